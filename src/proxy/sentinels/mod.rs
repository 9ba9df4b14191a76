//! Following one group's sentinels, and setting its route by what they say.
//!
//! A leader that answers `SENTINEL PROXY` can ask for requests to be held, and is told when all connections have settled.
//! It can then pause the master with nothing under way, so that no request's outcome is in doubt.

mod choice;
mod events;
mod link;
mod opinion;
mod poller;
mod source;
mod sources;

use std::cell::RefCell;
use std::future::pending;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc::{self, UnboundedReceiver};
use tokio::time::sleep_until;

use self::opinion::Opinion;
pub use self::poller::Running;
use self::poller::{Brief, Finding};
pub use self::sources::MAX_SOURCES;
use self::sources::Sources;
use super::group::{Group, Phase, Route, Server};
use super::session::ServerId;
use crate::client::Access;
use crate::wire::Addr;

/// How long the other connections wait for the listeners.
const LISTENERS_WAIT: Duration = Duration::from_millis(100);

/// It stops following when it is dropped.
pub struct Follower {
    router: Rc<RefCell<Router>>,
    _task: Running,
}

/// For the HTTP port.
#[derive(Clone, Debug)]
pub struct Status {
    /// Its address and epoch.
    pub master: Option<(String, u64)>,
    pub is_trusted: bool,
    pub sentinels: usize,
    pub subscriptions: usize,
}

impl Follower {
    pub fn start(group: Arc<Group>, access: Rc<Access>, hold_timeout: Duration) -> Self {
        let (findings, inbox) = mpsc::unbounded_channel();
        let sources = Sources::new(Rc::new(Brief { group: group.name.clone(), access, findings }));
        let opinion = Opinion::new(sources, group.name.clone(), hold_timeout);
        let router = Router { group: group.clone(), opinion, switches: 0, listeners_until: None, is_stopping: false };
        let router = Rc::new(RefCell::new(router));
        Self { _task: Running::start(follow(router.clone(), group, inbox)), router }
    }

    pub fn list(&self, sentinels: &[Addr]) {
        self.router.borrow_mut().opinion.sources.list(sentinels);
    }

    /// Has all connections end.
    pub fn stop_traffic(&self) {
        let mut router = self.router.borrow_mut();
        router.is_stopping = true;
        router.set_route(Instant::now());
    }

    pub fn status(&self) -> Status {
        let opinion = &self.router.borrow().opinion;
        Status {
            master: opinion.master().map(|master| (master.addr.to_string(), master.epoch)),
            is_trusted: opinion.is_trusted(),
            sentinels: opinion.sources.answers().len(),
            subscriptions: opinion.sources.iter().filter(|source| source.poller.is_subscribed()).count(),
        }
    }
}

async fn follow(router: Rc<RefCell<Router>>, group: Arc<Group>, mut inbox: UnboundedReceiver<Finding>) {
    loop {
        let now = Instant::now();
        let phase = router.borrow_mut().set_route(now);
        let (deadline, is_awaited) = (router.borrow().next_deadline(now), router.borrow().is_awaited());
        tokio::select! {
            biased;
            () = group.unsettled.emptied(), if phase == Phase::Handover && is_awaited => router.borrow().report_settled(),
            () = group.absent_listeners.emptied(), if phase == Phase::ListenersFirst => {}
            Some(finding) = inbox.recv() => router.borrow_mut().opinion.learn(finding),
            () = group.suspicion.notified() => router.borrow().opinion.sources.iter().for_each(|it| it.poller.poke()),
            () = async { if let Some(at) = deadline { sleep_until(at.into()).await } else { pending().await } } => {}
        }
    }
}

struct Router {
    group: Arc<Group>,
    opinion: Opinion,
    /// Those that the route shows.
    switches: u64,
    listeners_until: Option<Instant>,
    is_stopping: bool,
}

impl Router {
    fn next_deadline(&self, now: Instant) -> Option<Instant> {
        let doubt_ends = self.doubt_ends(&self.group.route());
        let deadlines = [self.opinion.handover_ends(), self.opinion.down_ends(), doubt_ends, self.listeners_until];
        deadlines.into_iter().flatten().filter(|&at| at > now).min()
    }

    fn doubt_ends(&self, route: &Route) -> Option<Instant> {
        self.opinion.doubt_ends(route.master.as_ref()?.gone_at()?)
    }

    fn is_awaited(&self) -> bool {
        self.opinion.sources.iter().any(|source| source.awaited_epoch().is_some())
    }

    fn report_settled(&self) {
        for source in self.opinion.sources.iter() {
            source.awaited_epoch().into_iter().for_each(|epoch| source.poller.report_settled(epoch));
        }
    }

    fn set_route(&mut self, now: Instant) -> Phase {
        let old = self.group.route();
        let (mut route, is_running) = ((*old).clone(), |ends: Option<Instant>| ends.is_some_and(|ends| ends > now));
        let is_handing_over = is_running(self.opinion.handover_ends());
        if !is_handing_over {
            self.take_servers(now, &mut route);
        }
        self.listeners_until.take_if(|_| self.group.absent_listeners.is_empty());
        let is_in_doubt = is_running(self.doubt_ends(&route));
        self.opinion.sources.iter().for_each(|source| source.poller.hurry(is_in_doubt));
        route.phase = match () {
            _ if self.is_stopping => Phase::Stopping,
            _ if is_handing_over => Phase::Handover,
            _ if is_in_doubt || is_running(self.opinion.down_ends()) => Phase::Down,
            _ if is_running(self.listeners_until) => Phase::ListenersFirst,
            _ => Phase::Open,
        };
        let servers = |route: &Route| Vec::from_iter(route.master.iter().chain(&route.replicas).map(Arc::as_ptr));
        let phase = route.phase;
        if phase != old.phase || servers(&route) != servers(&old) {
            self.group.set_route(route);
        }
        phase
    }

    fn take_servers(&mut self, now: Instant, route: &mut Route) {
        let Some(master) = self.opinion.master() else { return };
        let switches = self.opinion.switches() - std::mem::replace(&mut self.switches, self.opinion.switches());
        if switches > 0 || route.phase == Phase::Handover {
            let is_lossless = switches == 1 && self.opinion.sources.iter().any(|it| it.has_lost_nothing_for(master));
            route.era += 1;
            route.whole_since = if is_lossless { route.whole_since } else { route.era };
            self.listeners_until = Some(now + LISTENERS_WAIT);
            self.group.counts.switches.inc_by(switches);
        }
        let known = Vec::from_iter(route.master.iter().chain(&route.replicas).cloned());
        let server = |addr: &Addr, sockets: &Vec<SocketAddr>, is_master: bool| {
            // Sentinels may spell the master's address differently.
            let identity = (self.switches, (!is_master).then_some(addr));
            let id = ServerId(BuildHasherDefault::<DefaultHasher>::new().hash_one(identity));
            let same = known.iter().find(|known| known.id == id && known.sockets == *sockets).cloned();
            same.unwrap_or_else(|| Arc::new(Server::new(id, addr.clone(), sockets.clone(), is_master)))
        };
        route.master = Some(server(&master.addr, &master.sockets, true));
        match self.opinion.replicas() {
            Some(replicas) => route.replicas = replicas.iter().map(|(addr, it)| server(addr, it, false)).collect(),
            None if switches > 0 => route.replicas.clear(),
            None => {}
        }
    }
}
