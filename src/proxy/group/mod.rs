//! What a group's connections share, across threads, with each other and with the task that follows its sentinels.

mod counts;
mod server;

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::task::Waker;

use slab::Slab;
use tokio::sync::Notify;

pub use self::counts::{Closing, Counts, Move};
pub use self::server::Server;
use super::session::Caches;
use crate::daemon::threads::lock;

/// Where requests go.
#[derive(Clone, Default)]
pub struct Route {
    pub phase: Phase,
    /// In a handover it stays the old one.
    pub master: Option<Arc<Server>>,
    /// Those that are in sync.
    pub replicas: Vec<Arc<Server>>,
    /// Counts the switches, and the handovers that were called off.
    pub era: u64,
    /// The master has every write that was acknowledged in this era or a later one.
    pub whole_since: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    #[default]
    Open,
    /// A quorum sees the master down, or it may have restarted. Connections that have reached it go on.
    Down,
    /// A leader is about to replace the master. Requests wait.
    Handover,
    /// Subscribers and readers of streams go ahead, so that they miss nothing that the others send.
    ListenersFirst,
    Stopping,
}

#[derive(Default)]
pub struct Group {
    pub name: String,
    pub caches: Arc<Caches>,
    pub counts: Counts,
    /// Connections that may yet send the master a request, or wait for its reply.
    pub unsettled: Tally,
    /// Listeners that have yet to reach the next master.
    pub absent_listeners: Tally,
    /// A connection has seen a sign of a failover.
    pub suspicion: Notify,
    route: Mutex<Arc<Route>>,
    /// Looking at this for each request costs less than any channel would.
    version: AtomicU64,
    connections: Mutex<Slab<Waker>>,
}

impl Group {
    pub fn new(name: String) -> Self {
        Self { name, ..Self::default() }
    }

    pub fn route(&self) -> Arc<Route> {
        lock(&self.route).clone()
    }

    pub fn set_route(&self, route: Route) {
        *lock(&self.route) = Arc::new(route);
        self.version.fetch_add(1, Ordering::SeqCst);
        lock(&self.connections).iter().for_each(|(_, connection)| connection.wake_by_ref());
    }
}

/// A count that can be awaited to reach zero.
#[derive(Default)]
pub struct Tally {
    count: AtomicUsize,
    emptied: Notify,
}

impl Tally {
    pub fn is_empty(&self) -> bool {
        self.count.load(Ordering::SeqCst) == 0
    }

    /// For one task only.
    pub async fn emptied(&self) {
        while !self.is_empty() {
            self.emptied.notified().await;
        }
    }

    fn set(&self, is_counted: &mut bool, is_to_count: bool) {
        match (std::mem::replace(is_counted, is_to_count), is_to_count) {
            (false, true) => _ = self.count.fetch_add(1, Ordering::SeqCst),
            (true, false) if self.count.fetch_sub(1, Ordering::SeqCst) == 1 => self.emptied.notify_one(),
            _ => {}
        }
    }
}

/// One connection's part in its group. Its task is woken whenever the route changes.
pub struct Membership {
    pub group: Arc<Group>,
    pub route: Arc<Route>,
    version: Option<u64>,
    key: usize,
    is_unsettled: bool,
    is_absent_listener: bool,
}

impl Membership {
    pub fn new(group: Arc<Group>, waker: Waker) -> Self {
        let (key, route) = (lock(&group.connections).insert(waker), group.route());
        let mut membership = Self { group, route, version: None, key, is_unsettled: false, is_absent_listener: false };
        membership.follow_route();
        membership
    }

    /// Returns whether it has changed.
    #[inline]
    pub fn follow_route(&mut self) -> bool {
        let version = Some(self.group.version.load(Ordering::SeqCst));
        let has_changed = std::mem::replace(&mut self.version, version) != version;
        if has_changed {
            // First, so that a handover either waits for this connection or shows in the route that it gets.
            self.group.unsettled.set(&mut self.is_unsettled, true);
            self.route = self.group.route();
        }
        has_changed
    }

    /// In a handover. It sends the master nothing more until the route changes.
    pub fn set_settled(&mut self, is_settled: bool) {
        self.group.unsettled.set(&mut self.is_unsettled, !is_settled);
    }

    pub fn set_absent_listener(&mut self, is_absent: bool) {
        self.group.absent_listeners.set(&mut self.is_absent_listener, is_absent);
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        lock(&self.group.connections).remove(self.key);
        self.set_settled(true);
        self.set_absent_listener(false);
    }
}
