//! The threads that wait for sentinels and for names, so that the event loop never does.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use super::choice::Master;
use super::news::Subscription;
use crate::client::{Connection, Endpoint, Error, View};
use crate::daemon::threads;
use crate::proxy::Proxy;
use crate::proxy::mailbox::{Mailbox, Message};
use crate::wire::Addr;

/// Events do the work, and this catches what they miss.
const CALM_PERIOD: Duration = Duration::from_secs(1);
/// During a failover, and without events.
const ALERT_PERIOD: Duration = Duration::from_millis(50);
const REDIAL_PERIOD: Duration = Duration::from_millis(250);
/// After a sentinel has refused a login or a subscription, which it may log each time.
const REFUSED_PERIOD: Duration = Duration::from_secs(2);
const LOOK_UP_PERIOD: Duration = Duration::from_secs(2);
/// Sentinels ping at least once a second.
const RECENT: Duration = Duration::from_secs(3);

pub enum Finding {
    /// What a name in `--sentinels`, by its index, stands for now.
    Addresses(usize, io::Result<Vec<SocketAddr>>),
    Answer(Addr, Result<Box<Answer>, Error>),
    Subscription(Addr, Result<Subscription, Error>),
}

pub struct Answer {
    /// It tells nothing about what happened after this.
    pub asked: Instant,
    pub view: View,
    pub master: Master,
}

/// Keeps asking one sentinel, until it is dropped.
pub struct Poller(SyncSender<()>);

impl Poller {
    pub fn start(sentinel: Addr, proxy: Arc<Proxy>, mailbox: Mailbox) -> io::Result<Self> {
        let (sender, pokes) = mpsc::sync_channel(1);
        let task = Task { sentinel, proxy, mailbox, connection: None, subscription: None, refused: None };
        threads::spawn("poller", move || task.run(&pokes))?;
        Ok(Self(sender))
    }

    /// Has it ask now.
    pub fn poke(&self) {
        let _ = self.0.try_send(());
    }
}

struct Task {
    sentinel: Addr,
    proxy: Arc<Proxy>,
    mailbox: Mailbox,
    connection: Option<Connection>,
    /// The subscription holds the other reference, for as long as it lives.
    subscription: Option<Arc<()>>,
    refused: Option<Instant>,
}

impl Task {
    fn run(mut self, pokes: &Receiver<()>) {
        loop {
            let answer = self.ask();
            let pause = match &answer {
                Ok(answer) if answer.view.is_failing_over() || !self.is_subscribed() => ALERT_PERIOD,
                Ok(_) => CALM_PERIOD,
                Err(Error::Io(_)) => REDIAL_PERIOD,
                Err(_) => REFUSED_PERIOD,
            };
            self.mailbox.post(Message::Found(Finding::Answer(self.sentinel.clone(), answer)));
            if pokes.recv_timeout(pause) == Err(RecvTimeoutError::Disconnected) {
                return;
            }
        }
    }

    fn ask(&mut self) -> Result<Box<Answer>, Error> {
        let endpoint = Endpoint::from(&self.sentinel);
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => {
                // Whatever broke the connection may have broken the subscription in silence.
                self.subscription = None;
                Connection::open(&endpoint, &self.proxy.access)?
            }
        };
        // First, so that nothing can happen between the answer and the events.
        self.subscribe(&endpoint);
        let asked = Instant::now();
        let view = View::fetch(&mut connection, &endpoint, &self.proxy.name)?;
        self.connection = Some(connection);
        let master = Master {
            addr: view.master.clone(),
            sockets: resolve(&view.master).unwrap_or_default(),
            epoch: view.config_epoch,
            confirmed: view.watched.addr == view.master && view.watched.is_live_master(RECENT),
            electorate: view.peers.len() + 1,
        };
        Ok(Box::new(Answer { asked, view, master }))
    }

    fn is_subscribed(&self) -> bool {
        self.subscription.as_ref().is_some_and(|life| Arc::strong_count(life) > 1)
    }

    fn subscribe(&mut self, endpoint: &Endpoint) {
        if self.is_subscribed() || self.refused.is_some_and(|at| at.elapsed() < REFUSED_PERIOD) {
            return;
        }
        let life = self.subscription.insert(Arc::new(())).clone();
        let outcome = Connection::open(endpoint, &self.proxy.access).and_then(|it| Subscription::open(it, life));
        self.refused = outcome.is_err().then(Instant::now);
        self.mailbox.post(Message::Found(Finding::Subscription(self.sentinel.clone(), outcome)));
    }
}

/// Keeps looking up one of `--sentinels`.
pub fn watch_name(index: usize, name: Addr, mailbox: Mailbox) -> io::Result<()> {
    threads::spawn("look-up", move || {
        loop {
            mailbox.post(Message::Found(Finding::Addresses(index, resolve(&name))));
            std::thread::sleep(LOOK_UP_PERIOD);
        }
    })
}

fn resolve(addr: &Addr) -> io::Result<Vec<SocketAddr>> {
    let mut sockets: Vec<_> = (addr.host.to_string(), addr.port).to_socket_addrs()?.collect();
    // Name servers shuffle their answers.
    sockets.sort();
    Ok(sockets)
}
