//! The state that the event loop and the clients' tasks share, on their one thread.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::{Instant, SystemTime};

use tokio::sync::{mpsc, oneshot};

use crate::api::Api;
use crate::config::{PasswordFiles, Store};
use crate::monitor::{Clocks, Monitor, Time};

pub struct Node {
    pub monitor: Monitor,
    pub api: Api,
    /// Shared with the thread that writes.
    pub store: Arc<Mutex<Store>>,
}

/// A sentence for each change, or why there is none.
pub type Reloaded = Result<Vec<String>, String>;
pub type ReloadRequest = oneshot::Sender<Reloaded>;

impl Node {
    pub fn set_passwords(&mut self, passwords: PasswordFiles) {
        self.monitor.configure(self.api.settings(), &passwords);
        self.api.set_passwords(passwords);
    }

    fn needs_the_loop(&self) -> bool {
        self.monitor.has_work() || self.api.shutdown_requested()
    }
}

/// Turns the system's clocks into the monitor's time, and back.
#[derive(Clone, Copy)]
pub struct Timebase(Instant);

impl Timebase {
    pub fn starting_now() -> Self {
        Self(Instant::now())
    }

    pub fn read(self) -> Clocks {
        Clocks { now: Time::ZERO + self.0.elapsed(), wall: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default() }
    }

    pub fn instant(self, time: Time) -> Instant {
        self.0 + time.since(Time::ZERO)
    }
}

#[derive(Clone)]
pub struct Shared(Rc<Inner>);

struct Inner {
    node: RefCell<Node>,
    timebase: Timebase,
    event_loop: RefCell<Option<Waker>>,
    /// A client has at most one request here.
    reloads: mpsc::UnboundedSender<ReloadRequest>,
}

impl Shared {
    pub fn new(node: Node, timebase: Timebase, reloads: mpsc::UnboundedSender<ReloadRequest>) -> Self {
        Self(Rc::new(Inner { node: RefCell::new(node), timebase, event_loop: RefCell::default(), reloads }))
    }

    pub async fn reload(&self) -> Reloaded {
        let (reply, outcome) = oneshot::channel();
        _ = self.0.reloads.send(reply);
        outcome.await.map_err(|_| "the sentinel is stopping".to_owned())?
    }

    /// Gives access to the node, with the monitor's clock up to date. The event loop carries out whatever follows from it.
    pub fn with<R>(&self, act: impl FnOnce(&mut Node) -> R) -> R {
        let node = &mut *self.0.node.borrow_mut();
        node.monitor.advance(self.0.timebase.read());
        let result = act(node);
        if node.needs_the_loop()
            && let Some(event_loop) = self.0.event_loop.take()
        {
            event_loop.wake();
        }
        result
    }

    /// Ready when a client has left something for the event loop to do.
    pub(super) fn poll_work(&self, cx: &Context<'_>) -> Poll<()> {
        if self.0.node.borrow().needs_the_loop() {
            return Poll::Ready(());
        }
        self.0.event_loop.replace(Some(cx.waker().clone()));
        Poll::Pending
    }
}
