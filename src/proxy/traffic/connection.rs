//! One client from its arrival to its end: finding it a server, and deciding what it means when that goes.

use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout_at};

use super::relay::{NEWS_WAIT, Parting, Upstream};
use super::socket::{Input, Socket};
use super::{Policy, Purpose, with_context};
use crate::proxy::group::{Closing, Membership, Move, Phase, Server};
use crate::proxy::session::{Gate, Obstacle, Session, Sink};

/// For so long, a replica that could not be reached is not tried again.
const REPLICA_RETRY: Duration = Duration::from_secs(1);
/// After a longer one, the client may have given up.
const SLOW_DIAL: Duration = Duration::from_millis(500);

/// A planned failover can drop a reader twice. After that, its own request may be what brings servers down.
const MOST_DROPS: u8 = 2;

pub struct Connection {
    pub member: Membership,
    pub policy: Arc<Policy>,
    pub purpose: Purpose,
    pub client: Socket,
    pub session: Session,
    pub has_client_ended: bool,
    pub hold: Hold,
    /// How often servers have closed it since its last reply.
    pub drops: u8,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hold {
    None,
    Since(Instant),
    /// Requests that were held are on their way, and none has been answered.
    Released,
}

/// How a connection has left its last server.
struct Departure {
    reason: Move,
    /// The last in which that server was the one to use.
    era: u64,
}

impl Connection {
    pub fn new(member: Membership, policy: Arc<Policy>, purpose: Purpose, client: Socket) -> Self {
        let session = Session::new(member.group.caches.clone(), policy.closes_at_switch);
        Self { member, policy, purpose, client, session, has_client_ended: false, hold: Hold::None, drops: 0 }
    }

    pub async fn serve(&mut self) -> Closing {
        let Err(closing) = self.serve_from_each_server().await;
        self.release();
        closing
    }

    /// The rare steps are boxed, or every idle client's task would be as large as they are.
    async fn serve_from_each_server(&mut self) -> Result<std::convert::Infallible, Closing> {
        let mut departure = None;
        loop {
            let mut upstream = Box::pin(self.connect(departure)).await?;
            let parting = poll_fn(|cx| self.poll_relay(cx, &mut upstream)).await?;
            departure = Some(Box::pin(self.depart(upstream, parting)).await?);
            if !self.session.is_listening() {
                // A thousand idle connections must not delay the few that have requests.
                while self
                    .attend(|it, _| if it.has_unsent() { Poll::Ready(()) } else { Poll::Pending })
                    .await?
                    .is_none()
                {}
            }
        }
    }

    async fn connect(&mut self, departure: Option<Departure>) -> Result<Upstream, Closing> {
        let (since, tls) = (Instant::now(), self.policy.tls_to_servers.clone());
        let deadline = (since + self.policy.hold_timeout).into();
        let (server, stream) = loop {
            let server = self.choose_server();
            if server.as_ref().is_none_or(|server| server.failed_at().is_some()) {
                self.hold(since);
            }
            let dial = async {
                let Some(server) = server else { return pending().await };
                (server.connect(tls.as_ref()).await, server)
            };
            let Some(outcome) = self.attend_during(timeout_at(deadline, dial)).await? else { continue };
            match outcome.map_err(|_| Closing::NoMaster)? {
                (Some(stream), server) => break (server, stream),
                (None, server) if server.is_master() => self.member.group.suspicion.notify_one(),
                (None, _) => {}
            }
        };
        if since.elapsed() > SLOW_DIAL {
            self.hold(since);
        }
        let route = &self.member.route;
        let has_all_writes =
            departure.is_some_and(|it| it.reason == Move::Failover && (route.whole_since..route.era).contains(&it.era));
        let mut upstream = Upstream::new(server, Socket::new(stream), route.era);
        with_context(|cx| self.session.attach(upstream.server.id, has_all_writes, &mut upstream.socket.sink(cx))).await;
        Ok(upstream)
    }

    fn choose_server(&self) -> Option<Arc<Server>> {
        static TURN: AtomicUsize = AtomicUsize::new(0);
        let route = &self.member.route;
        if self.purpose == Purpose::Reads {
            let is_usable = |it: &&Arc<Server>| it.failed_at().is_none_or(|at| at.elapsed() > REPLICA_RETRY);
            let usable: Vec<_> = route.replicas.iter().filter(is_usable).collect();
            if let Some(index) = TURN.fetch_add(1, Ordering::Relaxed).checked_rem(usable.len()) {
                return Some(usable[index].clone());
            }
        }
        let may_go =
            route.phase == Phase::Open || (route.phase == Phase::ListenersFirst && self.session.is_listening());
        route.master.clone().filter(|_| may_go)
    }

    async fn depart(&mut self, upstream: Upstream, parting: Parting) -> Result<Departure, Closing> {
        let has_gap = upstream.has_fallen_behind && self.session.is_subscribed();
        let (server, era) = upstream.close();
        self.drops = self.drops.saturating_add((parting == Parting::Closed).into());
        let may_repeat_reads = self.purpose == Purpose::Reads && self.drops <= MOST_DROPS;
        let verdict = match (self.session.check_detach(may_repeat_reads), parting) {
            _ if self.member.route.phase == Phase::Stopping => Err(Closing::Stopping),
            (_, Parting::Closed) if self.has_client_ended => Err(Closing::ByClient),
            (Err(Obstacle::Unmovable), Parting::Closed) if !self.is_replacing(&server) => Err(Closing::ByServer),
            (Err(obstacle), _) => Err(Closing::Obstacle(obstacle)),
            (Ok(()), _) if has_gap => Err(Closing::Obstacle(Obstacle::UnknownOutcome)),
            (Ok(()), _) => self.find_reason(&server, may_repeat_reads).await?.ok_or(Closing::ByServer),
        };
        if verdict.is_err() && !self.is_replacing(&server) {
            // Without a failover, a refusal that was withheld is the client's to see.
            with_context(|cx| self.session.pass_replies(Instant::now(), &[], false, &mut self.client.sink(cx))).await;
        }
        let reason = verdict?;
        self.session.detach(may_repeat_reads).map_err(Closing::Obstacle)?;
        self.member.group.counts.moved(reason).inc();
        if self.session.has_unsent() {
            self.hold(Instant::now());
        }
        Ok(Departure { reason, era })
    }

    /// `None` if the server is there to stay, and has meant to drop the client: for CLIENT KILL, or as a slow subscriber.
    async fn find_reason(&mut self, server: &Server, may_repeat_reads: bool) -> Result<Option<Move>, Closing> {
        let (group, tls) = (self.member.group.clone(), self.policy.tls_to_servers.clone());
        // The sentinels drop a replica's clients whenever they give it another master.
        let may_return = may_repeat_reads && !self.session.is_listening();
        let mut is_alive = pin!(async {
            let is_alive = server.is_alive(tls.as_ref()).await;
            if !may_return || !is_alive {
                group.suspicion.notify_one();
            }
            if is_alive && !may_return {
                sleep(NEWS_WAIT).await;
            }
            is_alive
        });
        while !self.is_replacing(server) {
            match self.attend_during(&mut is_alive).await? {
                None => {}
                Some(true) => return Ok(may_return.then_some(Move::Replicas)),
                Some(false) => {
                    group.caches.forget_server(server.id);
                    return Ok(Some(Move::Crash));
                }
            }
        }
        Ok(Some(if self.purpose == Purpose::Reads { Move::Replicas } else { Move::Failover }))
    }

    /// Whether the sentinels have given `server` another role, or may be about to.
    fn is_replacing(&self, server: &Server) -> bool {
        self.must_leave(server) || self.member.route.phase == Phase::Handover
    }

    pub fn must_leave(&self, server: &Server) -> bool {
        let route = &self.member.route;
        // A reader is on the master only for want of a replica, unless it cannot be moved.
        let has_replicas = self.purpose == Purpose::Reads && !route.replicas.is_empty();
        let is_wanted_elsewhere =
            server.is_master() && has_replicas && self.session.check_detach(true) != Err(Obstacle::Unmovable);
        let is_listed = route.master.iter().chain(&route.replicas).any(|listed| listed.id == server.id);
        !is_listed || is_wanted_elsewhere || route.phase == Phase::Stopping
    }

    async fn attend_during<T>(&mut self, work: impl Future<Output = T>) -> Result<Option<T>, Closing> {
        let mut work = pin!(work);
        self.attend(|_, cx| work.as_mut().poll(cx)).await
    }

    /// Looks after a client that has no server, until `is_done`. Returns `None` if the route changes first.
    async fn attend<T>(
        &mut self,
        mut is_done: impl FnMut(&Session, &mut Context) -> Poll<T>,
    ) -> Result<Option<T>, Closing> {
        poll_fn(|cx| {
            let has_changed = self.member.follow_route();
            self.client.flush(cx);
            self.hold_requests(cx)?;
            self.member.set_absent_listener(self.session.is_listening());
            match self.member.route.phase {
                Phase::Stopping => return Poll::Ready(Err(Closing::Stopping)),
                Phase::Handover => self.member.set_settled(true),
                _ => {}
            }
            if has_changed { Poll::Ready(Ok(None)) } else { is_done(&self.session, cx).map(|it| Ok(Some(it))) }
        })
        .await
    }

    fn hold_requests(&mut self, cx: &mut Context) -> Result<(), Closing> {
        struct Nowhere;
        impl Sink for Nowhere {
            fn send(&mut self, _: &[u8]) {}
        }
        while !self.has_client_ended && self.session.wants_requests(Gate::Closed) {
            let keep = |_: &mut Context, _: &Socket, bytes: &[u8]| {
                self.session.pass_requests(Instant::now(), bytes, Gate::Closed, &mut Nowhere);
            };
            match self.client.read(cx, keep) {
                Input::Bytes(length) => _ = self.member.group.counts.request_bytes.inc_by(length as u64),
                Input::Nothing => break,
                Input::Ended => self.has_client_ended = true,
            }
        }
        let is_full = !self.session.wants_requests(Gate::Closed);
        if self.hold != Hold::None && (self.has_client_ended || (is_full && self.client.has_hung_up())) {
            self.session.note_hang_up();
        }
        match self.session.obstacle() {
            Some(obstacle) => Err(Closing::Obstacle(obstacle)),
            None if self.has_client_ended && !self.session.has_unsent() => Err(Closing::ByClient),
            None => Ok(()),
        }
    }

    pub fn was_waiting(&self) -> bool {
        self.hold != Hold::None
    }

    pub fn into_client(self) -> Socket {
        self.client
    }

    pub fn hold(&mut self, since: Instant) {
        if !matches!(self.hold, Hold::Since(_)) {
            self.hold = Hold::Since(since);
            self.member.group.counts.held.inc();
        }
    }

    pub fn release(&mut self) {
        let Hold::Since(since) = self.hold else { return };
        self.hold = if self.session.has_unsent() { Hold::Released } else { Hold::None };
        self.member.group.counts.held.dec();
        self.member.group.counts.hold_seconds.observe(since.elapsed().as_secs_f64());
    }
}
