//! Watching one master or replica: its two links, and what it last said about itself.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::inspection::{Inspection, read_marker, read_settings};
use super::installation::Installation;
use super::introduction::Introduction;
use super::link::{Link, LinkError, OrderPart, Request, excerpt};
use super::order::{Manner, Order, OrderState};
use super::pause::Pause;
use super::probe::Probe;
use super::report::{Changes, Report};
use super::role::{Role, RoleRecord, StepDown};
use super::subscription::{Message, Subscription};
use crate::config::GroupOptions;
use crate::monitor::base::{Cadence, Context, Job, LinkId, Time, next_try};
use crate::wire::{Addr, Command, Configuration, Epoch, Fence, Frame, GroupName, Hello, Id, Info, Upstream};

/// A server with this many unanswered commands gets no more periodic ones.
const MAX_PENDING: usize = 100;
/// INFO costs a server about a tenth of a millisecond.
const FASTEST_POLL: Duration = Duration::from_millis(1);
/// Several times what load balancers take to notice a change of role.
const STRANDING_PERIOD: Duration = Duration::from_secs(60);

/// What a reply has told us, for the group to act on.
pub enum News {
    Report(Changes),
    Hello(Hello),
}

pub struct Server {
    addr: Addr,
    probe: Probe,
    subscription: Subscription,
    report: Option<Report>,
    /// It has refused `CONFIG REWRITE` or `CLIENT KILL` in its last order.
    refuses: Option<&'static str>,
    /// For the INFO that is on its way.
    inspection: Option<Box<Inspection>>,
    /// The first error with which it has answered our last installation.
    installation_error: Option<Box<str>>,
    /// Why the last INFO gave no report.
    info_error: Option<LinkError>,
    role: RoleRecord,
    down_since: Option<Time>,
    /// Since when it has been up, in one role and with one master, and has had no order from us.
    steady_since: Time,
    /// Only a seed or the master's upstream has led us to it. It may be named the master, but gets no other order.
    is_provisional: bool,
    introduction: Introduction,
    /// Its last INFO as the master, until it answers again.
    info_as_master: Option<Box<Info>>,
    /// When it was told to end the script that keeps it busy.
    script_kill_sent: Option<Time>,
    order: Option<Order>,
    pause: Option<Pause>,
    hello: Cadence,
    info: Cadence,
}

impl Server {
    pub fn new(addr: Addr, role: Role, owner: Job, options: &Arc<GroupOptions>, now: Time) -> Self {
        Self {
            addr,
            probe: Probe::new(Link::new(owner, Some(options.clone())), now),
            subscription: Subscription::new(Link::new(owner, Some(options.clone())), now),
            report: None,
            refuses: None,
            inspection: None,
            installation_error: None,
            info_error: None,
            role: RoleRecord::new(role, now),
            down_since: None,
            steady_since: now,
            info_as_master: None,
            script_kill_sent: None,
            is_provisional: false,
            introduction: Introduction::default(),
            order: None,
            pause: None,
            hello: Cadence::starting(now),
            info: Cadence::default(),
        }
    }

    pub fn addr(&self) -> &Addr {
        &self.addr
    }

    pub fn probe(&self) -> &Probe {
        &self.probe
    }

    pub fn report(&self) -> Option<&Report> {
        self.report.as_ref()
    }

    pub fn refuses(&self) -> Option<&'static str> {
        self.refuses
    }

    pub fn installation_error(&self) -> Option<&str> {
        self.installation_error.as_deref()
    }

    pub fn inspection(&self) -> Option<&Inspection> {
        self.report.as_ref()?.inspection.as_deref()
    }

    pub fn marker(&self) -> Option<&Arc<Configuration>> {
        self.inspection()?.marker.configuration()
    }

    pub fn info_error(&self) -> Option<&LinkError> {
        self.info_error.as_ref()
    }

    pub fn role(&self) -> Role {
        self.role.role
    }

    pub fn role_since(&self) -> Time {
        self.role.since
    }

    pub fn priority(&self) -> u32 {
        self.role.priority
    }

    pub fn down_since(&self) -> Option<Time> {
        self.down_since
    }

    pub fn steady_since(&self) -> Time {
        self.steady_since
    }

    pub fn is_deposed(&self) -> bool {
        self.role.deposed
    }

    pub fn is_provisional(&self) -> bool {
        self.is_provisional
    }

    pub fn step_down(&self) -> Option<StepDown> {
        self.role.step_down
    }

    pub fn script_kill_sent(&self) -> Option<Time> {
        self.script_kill_sent
    }

    pub fn pause(&self) -> Option<&Pause> {
        self.pause.as_ref()
    }

    pub fn info(&self) -> Option<&Info> {
        self.report.as_ref().map(|report| &report.info)
    }

    /// Also one from before it was deposed.
    pub fn last_info(&self) -> Option<&Info> {
        self.info().or(self.info_as_master.as_deref())
    }

    /// The last INFO, if it was asked for at `time` or later.
    pub fn info_since(&self, time: Time) -> Option<&Info> {
        self.report.as_ref().filter(|report| report.asked >= time).map(|report| &report.info)
    }

    /// The last INFO, if it came from the process that we are connected to now.
    pub fn info_on_this_link(&self) -> Option<&Info> {
        self.report.as_ref().filter(|report| report.came_over(&self.probe.link)).map(|report| &report.info)
    }

    pub fn upstream(&self) -> Option<&Upstream> {
        self.info()?.upstream.as_ref()
    }

    pub fn run_id(&self) -> Option<Id> {
        self.info()?.run_id
    }

    pub fn follows(&self, ctx: &Context, master: &Addr) -> bool {
        self.info().and_then(Info::master).is_some_and(|addr| ctx.names.same(addr, master))
    }

    /// Whether its last INFO named `replica` as attached.
    pub fn lists(&self, ctx: &Context, replica: &Self) -> bool {
        self.info().is_some_and(|info| info.replicas.iter().any(|listed| ctx.names.same(listed, &replica.addr)))
    }

    pub fn is_parked(&self) -> bool {
        self.upstream().is_some_and(Upstream::is_parking)
    }

    /// It follows `master`, or did until it was parked.
    pub fn belongs_to(&self, ctx: &Context, master: &Addr) -> bool {
        let left_it =
            self.is_parked() && self.role.parked_from.as_ref().is_some_and(|from| ctx.names.same(from, master));
        left_it || self.follows(ctx, master)
    }

    /// Whether both are one process, perhaps under two addresses.
    pub fn is_same_process(&self, ctx: &Context, other: &Self) -> bool {
        ctx.names.same(&self.addr, &other.addr) || (self.run_id().is_some() && self.run_id() == other.run_id())
    }

    /// Whether `addr` would lead it to its own host, which is not ours.
    pub fn would_mistake(&self, ctx: &Context, addr: &Addr) -> bool {
        ctx.names.is_loopback(&addr.host) && ctx.is_remote(&self.addr.host)
    }

    pub fn is_down(&self) -> bool {
        self.down_since.is_some()
    }

    pub fn is_reachable(&self) -> bool {
        self.probe.link.is_up() && !self.is_down()
    }

    /// It is a replica, and had just heard from its master when it was last asked.
    pub fn is_streaming(&self) -> bool {
        self.is_reachable() && self.upstream().is_some_and(Upstream::is_streaming)
    }

    /// Whether it has turned out to be dead, or a replica.
    pub fn is_no_live_master(&self) -> bool {
        self.has_shown_it_takes_no_writes() || self.is_down() || self.probe.link.error == Some(LinkError::TimedOut)
    }

    /// The same by its own word. One that is merely silent may go on serving clients that reach it.
    pub fn has_shown_it_takes_no_writes(&self) -> bool {
        self.role.role == Role::Replica || self.probe.link.error == Some(LinkError::Refused)
    }

    pub fn is_connected(&self) -> bool {
        self.probe.link.is_up() && self.subscription.link.is_up()
    }

    /// For clients, some of which shun a master that is flagged as disconnected.
    pub fn looks_connected(&self, now: Time) -> bool {
        self.probe.link.looks_up(now) && self.subscription.link.looks_up(now)
    }

    /// Whether it was a master until a moment ago, so that proxies and slow sentinels may still send it clients.
    pub fn may_strand_clients(&self, now: Time) -> bool {
        self.upstream().is_some()
            && self.role.step_down.is_some_and(|step_down| now.since(step_down.at) < STRANDING_PERIOD)
    }

    pub fn is_keeping_up(&self) -> bool {
        self.probe.link.is_up() && self.probe.link.pending() < MAX_PENDING
    }

    pub fn owns(&self, link: LinkId) -> bool {
        self.probe.link.id() == Some(link) || self.subscription.link.id() == Some(link)
    }

    pub fn link_error(&self) -> Option<&LinkError> {
        self.probe.link.error.as_ref().or(self.subscription.link.error.as_ref()).or(self.info_error.as_ref())
    }

    pub fn send(&mut self, ctx: &mut Context, command: Command, request: Request) {
        self.probe.link.send(ctx, command, request);
    }

    pub fn close(&mut self, ctx: &mut Context) {
        self.probe.link.close(ctx);
        self.subscription.link.close(ctx);
    }

    pub fn set_options(&mut self, ctx: &mut Context, options: &Arc<GroupOptions>) {
        let old = self.probe.link.options.replace(options.clone());
        self.subscription.link.options = Some(options.clone());
        let entry = |it: &GroupOptions| (it.auth_user.clone(), it.auth_pass.clone(), it.auth_pass_file.clone(), it.tls);
        if old.is_some_and(|old| entry(&old) != entry(options)) {
            self.close(ctx);
        }
    }

    pub fn step(&mut self, ctx: &mut Context, down_after: Duration, info_period: Duration) {
        self.probe.step(ctx, &self.addr, down_after);
        self.subscription.end_if_silent(ctx);
        // One link is enough to find out that a dead server is back.
        if self.probe.link.is_up() && self.probe.link.error.is_none() {
            self.subscription.link.maintain(ctx, &self.addr);
        }
        if self.probe.link.is_up()
            && self.info.fire(ctx, info_period, self.probe.link.phase())
            && !self.probe.link.awaits(Request::Info)
        {
            self.send(ctx, Command::Info, Request::Info);
        }
    }

    /// Asks for INFO, unless that was done at `since` or later.
    pub fn refresh(&mut self, ctx: &mut Context, since: Time) {
        if self.is_keeping_up() && self.probe.link.info_asked().is_none_or(|asked| asked < since) {
            self.send(ctx, Command::Info, Request::Info);
        }
    }

    /// Keeps asking for INFO, for a change that has been awaited `since`.
    pub fn poll(&mut self, ctx: &mut Context, since: Time) {
        let longest = ctx.tuning.ping_period;
        let next = self.probe.link.info_asked().map_or(since, |last| next_try(since, last, FASTEST_POLL, longest));
        if !self.probe.link.awaits(Request::Info) && ctx.due(next) {
            self.refresh(ctx, ctx.now());
        }
    }

    pub fn handle_connected(&mut self, ctx: &mut Context, link: LinkId, local_ip: IpAddr) {
        if self.probe.link.id() == Some(link) {
            self.probe.handle_connected(ctx, local_ip);
            self.info = Cadence::default();
        } else {
            self.subscription.handle_connected(ctx, local_ip);
        }
    }

    pub fn handle_lost(&mut self, ctx: &mut Context, link: LinkId, error: LinkError) {
        if self.subscription.link.id() == Some(link) {
            return self.subscription.link.fail(ctx, error);
        }
        if error == LinkError::TimedOut {
            // A subscriber never writes, so it would not notice that the path is dead.
            self.subscription.link.close(ctx);
        }
        self.probe.handle_lost(ctx, error);
    }

    pub fn handle_reply(&mut self, ctx: &mut Context, link: LinkId, reply: Frame) -> Option<News> {
        if self.subscription.link.id() == Some(link) {
            return self.handle_message(ctx, &reply).map(News::Hello);
        }
        let (request, asked) = self.probe.handle_reply(ctx, &reply)?;
        let news = if request.is_info() { self.record_report(ctx, &reply, asked).map(News::Report) } else { None };
        match request {
            Request::Marker => {
                self.inspection =
                    Some(Box::new(Inspection { marker: read_marker(&reply), settings: Err(String::new()) }))
            }
            Request::Settings => self.inspection.iter_mut().for_each(|it| it.settings = read_settings(&reply)),
            Request::Identity => self.introduction.handle_identity(&reply),
            // A seed's name may lead back to us, at an address that we do not announce.
            Request::Introduction => {
                return self.introduction.hello(&self.addr, &reply).filter(|hello| hello.id != ctx.id).map(News::Hello);
            }
            Request::Order(serial, part) => self.handle_order_reply(ctx, serial, part, &reply),
            Request::Pause | Request::InfoUnderPause => {
                let info = self.report.as_ref().filter(|_| news.is_some()).map(|report| &report.info);
                if let Some(pause) = self.pause.as_mut().filter(|pause| pause.since <= asked) {
                    pause.handle_reply(request, &reply, info);
                }
            }
            _ => {}
        }
        news
    }

    fn record_report(&mut self, ctx: &mut Context, reply: &Frame, asked: Time) -> Option<Changes> {
        let (report, inspection) = (Report::parse(ctx, reply, asked, self.report.as_ref()), self.inspection.take());
        self.info_error = report.is_none().then(|| self.probe.link.rejection("INFO", reply));
        let mut report = Report { inspection, ..report? };
        self.last_info().into_iter().for_each(|before| report.info.read_after(before));
        self.info_as_master = None;
        let (followed, follows) = (self.report.as_ref().and_then(|before| before.info.master()), report.info.master());
        follows.into_iter().for_each(|master| _ = ctx.admit(master));
        let role_changed = self.role.update(&report.info, followed, ctx.now());
        if role_changed || follows != followed {
            self.steady_since = ctx.now();
        }
        let before = self.report.replace(report);
        Some(Changes::between(before, self.report.as_ref()?, &self.probe.link, role_changed))
    }

    fn handle_message(&mut self, ctx: &mut Context, frame: &Frame) -> Option<Hello> {
        match self.subscription.handle_frame(ctx, frame)? {
            Message::Hello(hello) => return Some(hello),
            // Of two sentinels that each subscribe and then speak, at least one hears the other.
            Message::Subscribed => self.hurry_hello(),
        }
        None
    }
}

/// Its part in the group.
impl Server {
    /// The same server, by a better name.
    pub fn rename(&mut self, addr: Addr) {
        self.addr = addr;
    }

    pub fn set_provisional(&mut self, provisional: bool) {
        self.is_provisional = provisional;
    }

    pub fn set_down_since(&mut self, since: Option<Time>, now: Time) {
        if std::mem::replace(&mut self.down_since, since) != since {
            self.steady_since = now;
        }
    }

    /// It has been told to follow its successor.
    pub fn clear_deposed(&mut self) {
        self.role.deposed = false;
    }

    pub(super) fn become_master(&mut self, now: Time) {
        self.is_provisional = false;
        self.expect_role(Role::Master, now);
    }

    pub(super) fn depose(&mut self, now: Time) {
        self.info_as_master = self.report.take().map(|report| Box::new(report.info));
        self.expect_role(Role::Replica, now);
    }

    fn expect_role(&mut self, role: Role, now: Time) {
        self.role.expect(role, now);
        (self.down_since, self.info) = (None, Cadence::default());
        self.note_new_master(now);
    }

    /// An order that concerns the old master lapses.
    pub(super) fn note_new_master(&mut self, now: Time) {
        (self.order, self.steady_since) = (None, now);
    }
}

/// What it can be told.
impl Server {
    /// The order leaves with `deliver`, at the end of the group's step.
    pub fn give_order(&mut self, ctx: &Context, master: Option<Addr>, manner: Manner) {
        let process = self.last_info().and_then(|info| info.run_id);
        self.order = Some(Order::new(ctx, &self.probe.link, process, master, manner, self.role.deposed));
        (self.steady_since, self.refuses) = (ctx.now(), None);
    }

    /// To go with the order that has just been given.
    pub fn add_installation(&mut self, installation: Installation) {
        self.installation_error = None;
        if let Some(order) = &mut self.order {
            order.add(installation);
        }
    }

    /// With the order that has just been given.
    pub fn force_full_sync(&mut self) {
        self.order.iter_mut().for_each(Order::drop_history);
    }

    pub fn close_fence(&mut self, ctx: &mut Context) {
        self.send(ctx, Command::SetFence(Fence::CLOSED), Request::Unheeded);
    }

    /// Takes out what a managed group has put in, and saves the server's role.
    pub fn uninstall(&mut self, ctx: &mut Context, fence: Option<Fence>, marker: Option<Epoch>) {
        let commands = [fence.map(Command::SetFence), marker.map(Command::DeleteMarker), Some(Command::RewriteConfig)];
        commands.into_iter().flatten().for_each(|command| self.send(ctx, command, Request::Unheeded));
        self.send(ctx, Command::Info, Request::Info);
    }

    /// What has been sent may still take effect, but nothing is sent again.
    pub fn withdraw_order(&mut self) {
        self.order.iter_mut().for_each(Order::withdraw);
    }

    pub fn order_state(&self) -> Option<&OrderState> {
        self.order.as_ref().map(Order::state)
    }

    pub fn has_open_order(&self) -> bool {
        matches!(self.order_state(), Some(OrderState::Unsent | OrderState::Sent { .. }))
    }

    pub(super) fn deliver(&mut self, ctx: &mut Context) {
        self.order.iter_mut().for_each(|order| order.deliver(ctx, &mut self.probe.link, self.report.as_ref()));
        self.pause.take_if(|pause| pause.step(ctx, &mut self.probe.link));
    }

    fn handle_order_reply(&mut self, ctx: &mut Context, serial: u64, part: OrderPart, reply: &Frame) {
        let Some(order) = self.order.as_mut().filter(|order| order.awaits(serial)) else { return };
        match (part, &self.info_error, &self.report) {
            (OrderPart::Installation, ..) => {
                if let Frame::Error(error) = reply {
                    self.installation_error.get_or_insert_with(|| excerpt(error).into());
                    order.note_installation_error(error);
                }
            }
            (OrderPart::Verify, Some(error), _) => order.verify(ctx, &self.addr, Err(error)),
            (OrderPart::Verify, None, Some(report)) => order.verify(ctx, &self.addr, Ok(&report.info)),
            _ => self.refuses = order.handle_reply(ctx, &self.addr, part, reply).or(self.refuses),
        }
        if order.calls_for_unpause() && self.pause.is_none() {
            self.send(ctx, Command::Unpause, Request::Unheeded);
        }
    }

    pub fn pause_writes(&mut self, ctx: &mut Context, down_after: Duration, rehearsal: bool) {
        self.pause = Some(Pause::begin(ctx, &mut self.probe.link, down_after, rehearsal));
    }

    pub fn unbroken_pause(&self) -> Option<&Pause> {
        self.pause().filter(|pause| pause.is_unbroken(&self.probe.link))
    }

    pub fn lift_pause(&mut self) {
        self.pause.iter_mut().for_each(Pause::lift);
    }

    /// After a rehearsal, there is nothing to lift.
    pub fn forget_pause(&mut self) {
        self.pause = None;
    }

    pub fn kill_script(&mut self, ctx: &mut Context) {
        self.script_kill_sent = Some(ctx.now());
        self.send(ctx, Command::KillScript, Request::Unheeded);
    }

    pub fn forget_script_kill(&mut self) {
        self.script_kill_sent = None;
    }

    pub fn hurry_ping(&mut self) {
        self.probe.hurry_ping();
    }

    pub fn hurry_dials(&mut self, hurry: bool) {
        self.probe.link.hurry = hurry;
    }

    pub(super) fn set_inspected(&mut self, inspected: bool) {
        if std::mem::replace(&mut self.probe.link.inspects, inspected) != inspected {
            self.info = Cadence::default();
        }
    }

    pub fn hurry_hello(&mut self) {
        self.hello = Cadence::default();
    }

    /// If so, the next is due a publish period later.
    pub fn is_hello_due(&mut self, ctx: &mut Context, phase: u64) -> bool {
        self.is_keeping_up() && self.hello.fire(ctx, ctx.tuning.publish_period, phase)
    }

    pub fn ask_for_introduction(&mut self, ctx: &mut Context, group: &GroupName) {
        Introduction::ask(ctx, &mut self.probe.link, group);
    }

    /// Nothing says whether a seed takes the servers' password or the sentinels', so they get turns.
    pub fn try_other_login(&mut self, options: &Arc<GroupOptions>) {
        let link = &mut self.probe.link;
        if link.error.take_if(|error| matches!(error, LinkError::WrongPassword | LinkError::PasswordRequired)).is_some()
        {
            link.options = link.options.is_none().then(|| options.clone());
        }
    }
}
