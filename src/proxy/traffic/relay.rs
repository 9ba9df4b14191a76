//! Moving bytes between a client and the server that it has.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::time::{Sleep, sleep};

use super::connection::{Connection, Hold};
use super::socket::{Input, Socket};
use super::{LEAVE_LIMIT, Purpose};
use crate::proxy::group::{Closing, Phase, Server};
use crate::proxy::session::{Gate, Obstacle, Session};

/// Then it is the next connection's turn.
const READS_PER_TURN: usize = 4;
/// So much is not left of a master's last moments, unless the proxy itself is behind.
const FAR_BEHIND_BYTES: usize = 16 << 10;
/// How long the sentinels get to tell of a failover that a server has shown first, by a refusal or by closing.
pub const NEWS_WAIT: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Parting {
    /// By the server.
    Closed,
    Replaced,
}

pub struct Upstream {
    pub server: Arc<Server>,
    pub socket: Socket,
    era: u64,
    /// It is no longer the one to use. Its replies that have arrived still pass.
    is_replaced: bool,
    /// Replies were piling up when the server went, so it may have dropped some.
    pub has_fallen_behind: bool,
    is_shut_down: bool,
    /// A refusal has been passed on in the end, so the next ones are not worth a wait.
    has_refused_for_good: bool,
    /// For leaving if it `is_replaced`, and else for a refusal that is withheld.
    timer: Option<Pin<Box<Sleep>>>,
}

impl Upstream {
    pub fn new(server: Arc<Server>, socket: Socket, era: u64) -> Self {
        let (is_replaced, has_fallen_behind, is_shut_down, has_refused_for_good, timer) = Default::default();
        Self { server, socket, era, is_replaced, has_fallen_behind, is_shut_down, has_refused_for_good, timer }
    }

    /// Returns the server, and the last era in which it was the one to use.
    pub fn close(self) -> (Arc<Server>, u64) {
        (self.server, self.era)
    }

    fn has_waited(&mut self, cx: &mut Context, limit: Duration) -> bool {
        self.timer.get_or_insert_with(|| Box::pin(sleep(limit))).as_mut().poll(cx).is_ready()
    }
}

impl Connection {
    pub fn poll_relay(&mut self, cx: &mut Context, upstream: &mut Upstream) -> Poll<Result<Parting, Closing>> {
        for _ in 0..READS_PER_TURN {
            if self.member.follow_route() && !upstream.is_replaced {
                (upstream.timer, upstream.has_refused_for_good) = (None, false);
                upstream.is_replaced = self.must_leave(&upstream.server);
                // A handover that is called off has dropped nothing.
                upstream.has_fallen_behind &= upstream.is_replaced || self.member.route.phase == Phase::Handover;
                upstream.era = if upstream.is_replaced { upstream.era } else { self.member.route.era };
            }
            let has_passed_replies = match self.pass_replies(cx, upstream) {
                Input::Ended => return Poll::Ready(Ok(Parting::Closed)),
                input => matches!(input, Input::Bytes(_)),
            };
            let has_passed_requests = !upstream.is_replaced && self.pass_requests(cx, upstream);
            if let Some(closing) = self.closing() {
                return Poll::Ready(Err(closing));
            }
            if upstream.is_replaced && (self.may_leave(upstream) || upstream.has_waited(cx, LEAVE_LIMIT)) {
                return Poll::Ready(Ok(Parting::Replaced));
            }
            if !has_passed_replies && !has_passed_requests && !self.stop_withholding(cx, upstream) {
                self.report(upstream);
                return Poll::Pending;
            }
        }
        self.report(upstream);
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    fn gate(&self, upstream: &Upstream) -> Gate {
        match self.member.route.phase {
            Phase::Handover if upstream.server.is_master() => Gate::Closing,
            _ => Gate::Open,
        }
    }

    fn pass_replies(&mut self, cx: &mut Context, upstream: &mut Upstream) -> Input {
        if !self.client.flush(cx) || !self.session.wants_replies() {
            upstream.has_fallen_behind |= upstream.is_replaced || self.member.route.phase == Phase::Handover;
            return Input::Nothing;
        }
        let (is_replay, may_withhold) =
            (self.session.is_replaying(), self.purpose == Purpose::Any && !upstream.has_refused_for_good);
        let input = upstream.socket.read(cx, |cx, _, replies| {
            self.session.pass_replies(Instant::now(), replies, may_withhold, &mut self.client.sink(cx));
        });
        if let Input::Bytes(length) = input {
            self.member.group.counts.reply_bytes.inc_by(length as u64);
            // A replica that is left is still being fed.
            upstream.has_fallen_behind |=
                upstream.is_replaced && upstream.server.is_master() && length >= FAR_BEHIND_BYTES;
            if !is_replay {
                self.drops = 0;
                self.hold = if self.hold == Hold::Released { Hold::None } else { self.hold };
            }
        }
        input
    }

    /// Returns whether the client had any.
    fn pass_requests(&mut self, cx: &mut Context, upstream: &mut Upstream) -> bool {
        let gate = self.gate(upstream);
        if gate == Gate::Open {
            self.release();
        }
        if !upstream.socket.flush(cx) {
            return false;
        }
        let (session, was_held) = (&mut self.session, self.hold != Hold::None);
        let mut pass = |cx: &mut Context, client: &Socket, requests: &[u8], session: &mut Session| {
            if was_held && client.has_hung_up() {
                session.note_hang_up();
            }
            session.pass_requests(Instant::now(), requests, gate, &mut upstream.socket.sink(cx));
        };
        let input = match !self.has_client_ended && session.wants_requests(gate) {
            true => self.client.read(cx, |cx, client, requests| pass(cx, client, requests, session)),
            false => Input::Nothing,
        };
        match input {
            Input::Bytes(length) => _ = self.member.group.counts.request_bytes.inc_by(length as u64),
            _ if session.has_unsent() => pass(cx, &self.client, &[], session),
            _ => {}
        }
        self.has_client_ended |= matches!(input, Input::Ended);
        if gate != Gate::Open && self.session.has_unsent() {
            self.hold(Instant::now());
        }
        let has_sent_all = gate == Gate::Open && !self.session.is_replaying() && !upstream.socket.has_backlog();
        if self.has_client_ended && has_sent_all && !upstream.is_shut_down && !self.session.is_idle() {
            upstream.is_shut_down = upstream.socket.poll_shutdown(cx).is_ready();
        }
        matches!(input, Input::Bytes(_))
    }

    fn closing(&self) -> Option<Closing> {
        let has_more = self.session.has_unsent() && (self.hold != Hold::None || self.session.is_replaying());
        let is_done = self.client.is_broken() || (self.has_client_ended && self.session.is_idle() && !has_more);
        self.session.obstacle().map(Closing::Obstacle).or(is_done.then_some(Closing::ByClient))
    }

    /// A master that has been replaced is not waited for: what it acknowledges from now on is lost.
    fn may_leave(&self, upstream: &Upstream) -> bool {
        let has_more = self.session.wants_replies() && upstream.socket.has_input();
        let awaits_reply =
            self.purpose == Purpose::Reads && self.session.check_detach(true) == Err(Obstacle::UnknownOutcome);
        !has_more && !awaits_reply
    }

    /// Returns whether a refusal has waited in vain for news of a failover, and has been passed on.
    fn stop_withholding(&mut self, cx: &mut Context, upstream: &mut Upstream) -> bool {
        if !self.session.is_withholding() || upstream.is_replaced || self.member.route.phase != Phase::Open {
            return false;
        }
        if upstream.timer.is_none() {
            self.member.group.suspicion.notify_one();
        }
        upstream.has_refused_for_good = upstream.has_waited(cx, NEWS_WAIT);
        if upstream.has_refused_for_good {
            self.session.pass_replies(Instant::now(), &[], false, &mut self.client.sink(cx));
        }
        upstream.has_refused_for_good
    }

    /// Tells the group what it may be waiting for.
    fn report(&mut self, upstream: &Upstream) {
        let (phase, is_on_master) = (self.member.route.phase, upstream.server.is_master());
        if phase == Phase::Handover {
            self.member.set_settled(!is_on_master || (self.session.is_settled() && !upstream.socket.has_backlog()));
        }
        let may_be_replaced = is_on_master && matches!(phase, Phase::Handover | Phase::Down);
        let is_absent = may_be_replaced || upstream.is_replaced || self.session.is_replaying();
        self.member.set_absent_listener(is_absent && self.session.is_listening());
    }
}
