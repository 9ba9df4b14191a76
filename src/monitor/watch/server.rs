//! Watching one master or replica: its two links, and what it last said about itself.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::link::{Link, LinkError, Request};
use super::order::Order;
use super::pause::Pause;
use super::probe::Probe;
use super::report::{Changes, Report, StepDown};
use crate::config::GroupOptions;
use crate::monitor::base::{Cadence, Context, Job, LinkId, Time, next_try};
use crate::wire::{Addr, Command, Frame, Hello, Id, Info, Position, Upstream};

/// A server with this many unanswered commands gets no more periodic ones.
const MAX_PENDING: usize = 100;
/// INFO costs a server about a tenth of a millisecond.
const FASTEST_POLL: Duration = Duration::from_millis(1);
/// Hellos cross a working replication link every two seconds, and servers round to whole ones.
pub const STREAM_GAP: Duration = Duration::from_secs(3);
/// Several times what load balancers take to notice a change of role.
const STRANDING_PERIOD: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Master,
    Replica,
}

impl Role {
    pub fn wire_name(self) -> &'static str {
        match self {
            Self::Master => "master",
            Self::Replica => "slave",
        }
    }
}

/// What a reply has told us, for the group to act on.
pub enum News {
    Report(Changes),
    Hello(Hello),
}

/// Whose a server is. The `data` room judges it, from every INFO.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kinship {
    Ours,
    /// Nothing ties it to the group's data, and nothing shows yet that it has another owner.
    Doubtful,
    Stranger,
}

pub struct OutsideSentinel {
    pub addr: Addr,
    pub heard: Time,
    /// It is at a peer's address and has seen no failover, like a peer that has restarted from its template.
    pub may_be_a_peer: bool,
}

pub struct Server {
    pub addr: Addr,
    pub probe: Probe,
    pub subscription: Link,
    pub report: Option<Report>,
    /// Its last known position. It outlasts an absence, and a restart that brings keys without their ancestry.
    pub position: Option<Position>,
    /// How far the stream was seen to go while it kept up, which its own INFO may be seconds too old to show.
    pub kept_up_to: u64,
    /// When it last had something from the master that it follows now, if it ever has.
    pub fed_at: Option<Time>,
    /// That can be too late, since a link may be dead long before it breaks. It surely had something at this time or after.
    pub surely_fed_at: Option<Time>,
    /// This process has been seen to sync with the master that it follows now.
    pub has_synced_here: bool,
    /// Whom it followed before it was last parked.
    pub(super) parked_from: Option<Box<Addr>>,
    /// It has refused `CONFIG REWRITE` or `CLIENT KILL` in its last order.
    pub refuses: Option<&'static str>,
    pub kinship: Kinship,
    /// Sentinels outside the group that name this process as their master.
    pub outside_sentinels: Vec<OutsideSentinel>,
    /// Why the last INFO gave no report.
    pub info_error: Option<LinkError>,
    /// As last reported, or as expected until there is a report.
    pub role: Role,
    pub role_since: Time,
    /// A master does not report its priority, so this is the last one seen.
    pub priority: u32,
    pub down_since: Option<Time>,
    /// Since when it has been up, in one role and with one master, and has had no order from us.
    pub steady_since: Time,
    /// It was the group's master, and has not been seen to follow another since.
    pub deposed: bool,
    /// Only a seed or the master's upstream has led us to it. It may be named the master, but gets no other order.
    pub is_guest: bool,
    /// Its id, if it is a seed and a sentinel.
    pub(super) sentinel_id: Option<Box<Id>>,
    /// Its run id when it last was the master.
    pub reigned_as: Option<Id>,
    /// That process was deposed for having come back without the data.
    pub lost_its_data: bool,
    /// It has turned from a replica into a master without restarting: when it was last the one, and first the other.
    pub promoted_between: Option<(Time, Time)>,
    /// The last time that it was seen to turn from a master into a replica.
    pub step_down: Option<StepDown>,
    /// When it was told to end the script that keeps it busy.
    pub script_kill_sent: Option<Time>,
    pub(super) order: Option<Order>,
    pub pause: Option<Pause>,
    pub hello: Cadence,
    last_heard: Time,
    info: Cadence,
    info_asked: Option<Time>,
}

impl Server {
    pub fn new(addr: Addr, role: Role, owner: Job, options: &Arc<GroupOptions>, now: Time) -> Self {
        Self {
            addr,
            probe: Probe::new(Link::new(owner, Some(options.clone())), now),
            subscription: Link::new(owner, Some(options.clone())),
            report: None,
            position: None,
            kept_up_to: 0,
            fed_at: None,
            surely_fed_at: None,
            has_synced_here: false,
            parked_from: None,
            refuses: None,
            kinship: Kinship::Ours,
            outside_sentinels: Vec::new(),
            info_error: None,
            role,
            role_since: now,
            priority: Upstream::DEFAULT_PRIORITY,
            down_since: None,
            steady_since: now,
            deposed: false,
            reigned_as: None,
            lost_its_data: false,
            promoted_between: None,
            step_down: None,
            script_kill_sent: None,
            is_guest: false,
            sentinel_id: None,
            order: None,
            pause: None,
            hello: Cadence::starting(now),
            last_heard: now,
            info: Cadence::default(),
            info_asked: None,
        }
    }

    pub fn info(&self) -> Option<&Info> {
        self.report.as_ref().map(|report| &report.info)
    }

    /// The last INFO, if it was asked for at `time` or later.
    pub fn info_since(&self, time: Time) -> Option<&Info> {
        self.report.as_ref().filter(|report| report.asked >= time).map(|report| &report.info)
    }

    /// The last INFO, if it came from the process that we are connected to now.
    pub fn info_on_this_link(&self) -> Option<&Info> {
        self.info_since(self.probe.link.connection()?.since)
    }

    pub fn upstream(&self) -> Option<&Upstream> {
        self.info()?.upstream.as_ref()
    }

    pub fn run_id(&self) -> Option<Id> {
        self.info()?.run_id
    }

    pub fn follows(&self, ctx: &Context, master: &Addr) -> bool {
        self.upstream().and_then(|upstream| upstream.master.as_ref()).is_some_and(|addr| ctx.names.same(addr, master))
    }

    /// Whether its last INFO named `replica` as attached.
    pub fn lists(&self, ctx: &Context, replica: &Self) -> bool {
        self.info().is_some_and(|info| info.replicas.iter().any(|listed| ctx.names.same(listed, &replica.addr)))
    }

    /// Whether this process is known to have had anything from a master.
    pub fn has_been_fed(&self) -> bool {
        self.fed_at.is_some() || self.info().is_some_and(|info| info.has_been_fed == Some(true))
    }

    /// Its start brought some state of the group's, or a master has. What clients wrote after an empty start is not that.
    pub fn has_data(&self) -> bool {
        self.info().is_some_and(|info| !info.started_empty || (info.has_keys && self.has_been_fed()))
    }

    pub fn is_parked(&self) -> bool {
        self.upstream().is_some_and(Upstream::is_parking)
    }

    /// It follows `master`, or did until it was parked.
    pub fn belongs_to(&self, ctx: &Context, master: &Addr) -> bool {
        let left_it = self.is_parked() && self.parked_from.as_ref().is_some_and(|from| ctx.names.same(from, master));
        left_it || self.follows(ctx, master)
    }

    /// Whether both are one process, perhaps under two addresses.
    pub fn is_same_process(&self, ctx: &Context, other: &Self) -> bool {
        ctx.names.same(&self.addr, &other.addr) || (self.run_id().is_some() && self.run_id() == other.run_id())
    }

    pub fn is_deposed_for_data_loss(&self) -> bool {
        self.lost_its_data && self.run_id() == self.reigned_as
    }

    pub fn is_down(&self) -> bool {
        self.down_since.is_some()
    }

    pub fn is_reachable(&self) -> bool {
        self.probe.link.is_up() && !self.is_down()
    }

    /// It is a replica, and had just heard from its master when it was last asked.
    pub fn is_streaming(&self) -> bool {
        self.is_reachable()
            && self.upstream().is_some_and(|upstream| upstream.link_up && upstream.last_heard <= STREAM_GAP)
    }

    /// Whether it has turned out to be dead, or a replica.
    pub fn is_no_live_master(&self) -> bool {
        let unreachable = matches!(self.probe.link.error, Some(LinkError::Refused | LinkError::TimedOut));
        self.role == Role::Replica || self.is_down() || unreachable
    }

    pub fn is_connected(&self) -> bool {
        self.probe.link.is_up() && self.subscription.is_up()
    }

    /// For clients, some of which shun a master that is flagged as disconnected.
    pub fn looks_connected(&self, now: Time) -> bool {
        self.probe.link.looks_up(now) && self.subscription.looks_up(now)
    }

    /// Whether it was a master until a moment ago, so that proxies and slow sentinels may still send it clients.
    pub fn may_strand_clients(&self, now: Time) -> bool {
        self.upstream().is_some() && self.step_down.is_some_and(|step_down| now.since(step_down.at) < STRANDING_PERIOD)
    }

    pub fn is_keeping_up(&self) -> bool {
        self.probe.link.is_up() && self.probe.link.pending() < MAX_PENDING
    }

    pub fn owns(&self, link: LinkId) -> bool {
        self.probe.link.id() == Some(link) || self.subscription.id() == Some(link)
    }

    pub fn link_error(&self) -> Option<&LinkError> {
        self.probe.link.error.as_ref().or(self.subscription.error.as_ref()).or(self.info_error.as_ref())
    }

    pub fn send(&mut self, ctx: &mut Context, command: Command, request: Request) {
        if command == Command::Info && self.probe.link.is_up() {
            self.info_asked = Some(ctx.now());
        }
        self.probe.link.send(ctx, command, request);
    }

    pub fn close(&mut self, ctx: &mut Context) {
        self.probe.link.close(ctx);
        self.subscription.close(ctx);
    }

    pub fn set_options(&mut self, ctx: &mut Context, options: &Arc<GroupOptions>) {
        let old = self.probe.link.options.replace(options.clone());
        self.subscription.options = Some(options.clone());
        if old.is_some_and(|old| (&old.auth_user, &old.auth_pass) != (&options.auth_user, &options.auth_pass)) {
            self.close(ctx);
        }
    }

    pub fn step(&mut self, ctx: &mut Context, down_after: Duration, info_period: Duration) {
        self.probe.step(ctx, &self.addr, down_after);
        self.maintain_subscription(ctx);
        if self.probe.link.is_up()
            && self.info.fire(ctx, info_period, self.probe.link.phase())
            && !self.probe.link.awaits(Request::Info)
        {
            self.send(ctx, Command::Info, Request::Info);
        }
    }

    fn maintain_subscription(&mut self, ctx: &mut Context) {
        if let Some(connection) = self.subscription.connection() {
            let old_enough = connection.since + ctx.tuning.min_link_reconnect_period;
            if ctx.overdue(old_enough.max(self.last_heard + ctx.tuning.publish_period * 3)) {
                self.subscription.fail(ctx, LinkError::TimedOut);
            }
        }
        // One link is enough to find out that a dead server is back.
        if self.probe.link.is_up() && self.probe.link.error.is_none() {
            self.subscription.maintain(ctx, &self.addr);
        }
    }

    /// Asks for INFO, unless that was done at `since` or later.
    pub fn refresh(&mut self, ctx: &mut Context, since: Time) {
        if self.is_keeping_up() && self.info_asked.is_none_or(|asked| asked < since) {
            self.send(ctx, Command::Info, Request::Info);
        }
    }

    /// Keeps asking for INFO, for a change that has been awaited `since`.
    pub fn poll(&mut self, ctx: &mut Context, since: Time) {
        let longest = ctx.tuning.ping_period;
        let next = self.info_asked.map_or(since, |last| next_try(since, last, FASTEST_POLL, longest));
        if !self.probe.link.awaits(Request::Info) && ctx.due(next) {
            self.refresh(ctx, ctx.now());
        }
    }

    pub fn handle_connected(&mut self, ctx: &mut Context, link: LinkId, local_ip: IpAddr) {
        if self.probe.link.id() == Some(link) {
            self.probe.handle_connected(ctx, local_ip);
            (self.info, self.info_asked) = (Cadence::default(), None);
        } else {
            self.subscription.handle_connected(ctx, local_ip, "pubsub");
            self.subscription.send(ctx, Command::SubscribeToHellos, Request::Subscribe);
        }
    }

    pub fn handle_lost(&mut self, ctx: &mut Context, link: LinkId, error: LinkError) {
        if self.subscription.id() == Some(link) {
            return self.subscription.fail(ctx, error);
        }
        if error == LinkError::TimedOut {
            // A subscriber never writes, so it would not notice that the path is dead.
            self.subscription.close(ctx);
        }
        self.probe.handle_lost(ctx, error);
    }

    pub fn handle_reply(&mut self, ctx: &mut Context, link: LinkId, reply: Frame) -> Option<News> {
        if self.subscription.id() == Some(link) {
            return self.handle_message(ctx, &reply).map(News::Hello);
        }
        let (request, asked) = self.probe.handle_reply(ctx, &reply)?;
        let news = if request.is_info() { self.record_report(ctx, &reply, asked).map(News::Report) } else { None };
        match request {
            Request::Identity => self.handle_identity(&reply),
            // A seed's name may lead back to us, at an address that we do not announce.
            Request::Introduction => {
                return self.introduction(&reply).filter(|hello| hello.id != ctx.id).map(News::Hello);
            }
            Request::Order(serial, part) => self.handle_order_reply(ctx, serial, part, &reply),
            Request::Pause | Request::InfoUnderPause | Request::Fence | Request::InfoAfterFence => {
                self.handle_pause_reply(request, asked, &reply)
            }
            _ => {}
        }
        news
    }

    fn handle_message(&mut self, ctx: &mut Context, frame: &Frame) -> Option<Hello> {
        self.last_heard = ctx.now();
        match (self.subscription.match_reply(frame), frame) {
            (Some((Request::Subscribe, _)), Frame::Array(_)) => {
                self.subscription.proven();
                // Of two sentinels that each subscribe and then speak, at least one hears the other.
                self.hello = Cadence::default();
            }
            (Some((Request::Subscribe, _)), _) => {
                let error = self.subscription.rejection("SUBSCRIBE", frame);
                self.subscription.fail(ctx, error);
            }
            (None, Frame::Array(parts)) => {
                if let [_kind, _channel, Frame::BulkString(text)] = &parts[..] {
                    return Hello::parse(text);
                }
            }
            _ => {}
        }
        None
    }

    /// The group has a new master, and this server the given part in it.
    pub(super) fn recast(&mut self, role: Role, now: Time) {
        (self.role, self.role_since, self.steady_since) = (role, now, now);
        (self.down_since, self.order, self.promoted_between) = (None, None, None);
        self.info = Cadence::default();
    }
}
