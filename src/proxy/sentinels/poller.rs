//! The tasks that keep asking one sentinel, or looking up one name.

use std::cell::Cell;
use std::future::pending;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::net::lookup_host;
use tokio::sync::Notify;
use tokio::sync::mpsc::UnboundedSender;
use tokio::task::{JoinHandle, spawn_local};
use tokio::time::sleep;

use super::choice::Master;
use super::events::{self, Notice};
use super::link::Link;
use crate::client::{Access, Endpoint, Error, Reply, View, explain};
use crate::wire::{Addr, Host};

/// Events do the work, and this catches what they miss.
const CALM_PERIOD: Duration = Duration::from_secs(1);
/// During a failover, and without events.
const ALERT_PERIOD: Duration = Duration::from_millis(50);
const REDIAL_PERIOD: Duration = Duration::from_millis(250);
/// After a sentinel has refused a login or a subscription, which it may log each time.
const REFUSED_PERIOD: Duration = Duration::from_secs(2);
/// After it has refused `SENTINEL PROXY`. A right may be granted later.
const UNHEARD_PERIOD: Duration = Duration::from_secs(30);
const LOOK_UP_PERIOD: Duration = Duration::from_secs(2);
/// Sentinels ping at least once a second.
const RECENT: Duration = Duration::from_secs(3);

pub enum Finding {
    /// What a name in `--sentinels` stands for now.
    Addresses(Addr, io::Result<Vec<SocketAddr>>),
    Answer(Addr, Result<Box<Answer>, Error>),
    /// With the moment at which it was heard of.
    Handover(Addr, Instant),
}

pub struct Answer {
    /// It tells nothing about what happened after this.
    pub asked: Instant,
    pub view: View,
    pub master: Master,
    /// Those that are up and in sync with that master.
    pub replicas: Vec<(Addr, Vec<SocketAddr>)>,
    /// The epoch of a planned failover for which it wants requests held.
    pub handover: Option<u64>,
    /// The epoch of the failover that made the master, if it led that and no write was lost.
    pub lossless: Option<u64>,
    /// The master is loading, or may have restarted without its data. Stock Sentinel does not say.
    pub doubts_master: bool,
}

/// What all of a group's pollers need.
pub struct Brief {
    pub group: String,
    pub access: Rc<Access>,
    pub findings: UnboundedSender<Finding>,
}

/// A task, which ends when this is dropped.
pub struct Running(JoinHandle<()>);

impl Running {
    pub fn start(task: impl Future<Output = ()> + 'static) -> Self {
        Self(spawn_local(task))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.abort();
    }
}

pub struct Poller {
    shared: Rc<Shared>,
    _task: Running,
}

#[derive(Default)]
struct Shared {
    poke: Notify,
    /// The epoch of the handover for which all connections have settled.
    settled_for: Cell<u64>,
    is_subscribed: Cell<bool>,
    is_hurried: Cell<bool>,
}

impl Poller {
    pub fn start(sentinel: Addr, brief: Rc<Brief>) -> Self {
        let shared = Rc::<Shared>::default();
        let (link, subscription, deaf_since, unheard_since) = Default::default();
        let task = Task { sentinel, brief, shared: shared.clone(), link, subscription, deaf_since, unheard_since };
        Self { shared, _task: Running::start(task.run()) }
    }

    /// Has it ask now.
    pub fn poke(&self) {
        self.shared.poke.notify_one();
    }

    /// Has it ask often, for news that no event brings.
    pub fn hurry(&self, is_hurried: bool) {
        if !self.shared.is_hurried.replace(is_hurried) && is_hurried {
            self.poke();
        }
    }

    pub fn settled_for(&self) -> u64 {
        self.shared.settled_for.get()
    }

    pub fn report_settled(&self, epoch: u64) {
        self.shared.settled_for.set(epoch);
        self.poke();
    }

    pub fn is_subscribed(&self) -> bool {
        self.shared.is_subscribed.get()
    }
}

struct Task {
    sentinel: Addr,
    brief: Rc<Brief>,
    shared: Rc<Shared>,
    link: Option<Link>,
    subscription: Option<Link>,
    deaf_since: Option<Instant>,
    unheard_since: Option<Instant>,
}

impl Task {
    async fn run(mut self) {
        let mut has_answered = false;
        loop {
            let answer = self.ask().await.map_err(|error| match error {
                Error::Io(error) => Error::Io(explain(error, has_answered)),
                error => error,
            });
            has_answered |= answer.is_ok();
            // Whatever broke the connection may have broken the subscription in silence.
            self.subscription.take_if(|_| answer.is_err());
            self.shared.is_subscribed.set(self.subscription.is_some());
            let pause = match &answer {
                Ok(answer) if answer.view.is_failing_over() || self.subscription.is_none() => ALERT_PERIOD,
                Ok(_) if self.shared.is_hurried.get() => ALERT_PERIOD,
                Ok(_) => CALM_PERIOD,
                Err(Error::Io(_)) => REDIAL_PERIOD,
                Err(_) => REFUSED_PERIOD,
            };
            _ = self.brief.findings.send(Finding::Answer(self.sentinel.clone(), answer));
            let shared = self.shared.clone();
            tokio::select! {
                biased;
                () = shared.poke.notified(), if self.link.is_some() => {}
                () = self.await_news() => {}
                () = sleep(pause) => {}
            }
        }
    }

    async fn await_news(&mut self) {
        let Some(subscription) = &mut self.subscription else { return pending().await };
        while let Ok(message) = subscription.message().await {
            let [_, channel, payload] = message.items() else { continue };
            match events::meaning(channel.text(), payload.text(), &self.brief.group) {
                Some(Notice::Handover) => {
                    return drop(self.brief.findings.send(Finding::Handover(self.sentinel.clone(), Instant::now())));
                }
                Some(Notice::Change) => return,
                None => {}
            }
        }
        self.subscription = None;
    }

    async fn ask(&mut self) -> Result<Box<Answer>, Error> {
        let mut link = match self.link.take() {
            Some(link) => link,
            None => {
                self.unheard_since = None;
                Link::open(&self.sentinel, &self.brief.access).await?
            }
        };
        // First, so that nothing can happen between the answer and the events.
        self.subscribe().await;
        let (asked, brief, settled_for) =
            (Instant::now(), self.brief.clone(), self.shared.settled_for.get().to_string());
        let reports = self.unheard_since.is_none_or(|since| since.elapsed() > UNHEARD_PERIOD);
        let report = reports.then(|| vec!["SENTINEL", "PROXY", &brief.group, &settled_for]);
        link.send(report.into_iter().chain(View::questions(&brief.group))).await?;
        let terms = if reports { Some(link.reply().await?) } else { None };
        let replies =
            [link.reply().await?, link.reply().await?, link.reply().await?, link.reply().await?, link.reply().await?];
        let view = View::of(&Endpoint::from(&self.sentinel), replies)?;
        self.link = Some(link);
        terms.iter().for_each(|terms| self.note_refusal(terms));
        let epoch = |name| terms.as_ref().map(|terms| terms.number(name)).filter(|&epoch| epoch > 0);
        let master = Master {
            addr: view.master.clone(),
            sockets: resolve(&view.master).await.unwrap_or_default(),
            epoch: view.config_epoch,
            confirmed: view.watched.addr == view.master && view.watched.is_live_master(RECENT),
            electorate: view.peers.len() + 1,
        };
        let (replicas, handover, lossless) = (in_sync(&view, &master).await, epoch("handover"), epoch("lossless"));
        let doubts_master = terms.as_ref().is_some_and(|terms| terms.field("sound") == "0");
        Ok(Box::new(Answer { asked, view, master, replicas, handover, lossless, doubts_master }))
    }

    /// That a sentinel has no such command is not worth a line in the log.
    fn note_refusal(&mut self, terms: &Reply) {
        let Reply::Error(error) = terms else { return self.unheard_since = None };
        if self.unheard_since.replace(Instant::now()).is_none() && error.starts_with("NOPERM") {
            tracing::warn!(
                "Sentinel {} refuses SENTINEL PROXY, so its planned failovers close the connections that are busy. \
                 Give the proxy's user +sentinel|proxy",
                self.sentinel
            );
        }
    }

    async fn subscribe(&mut self) {
        if self.subscription.is_some() || self.deaf_since.is_some_and(|since| since.elapsed() < REFUSED_PERIOD) {
            return;
        }
        let subscribed = async {
            let mut link = Link::open(&self.sentinel, &self.brief.access).await?;
            link.send([events::subscription()]).await?;
            link.reply().await?.accepted().map(|_| link)
        };
        match subscribed.await {
            Ok(link) => (self.subscription, self.deaf_since) = (Some(link), None),
            // The question that follows will fail for the same reason, and say so.
            Err(Error::Io(_)) => {}
            Err(error) if self.deaf_since.replace(Instant::now()).is_none() => {
                tracing::warn!("Cannot subscribe to the events of sentinel {}: {error}", self.sentinel);
            }
            Err(_) => {}
        }
    }
}

async fn in_sync(view: &View, master: &Master) -> Vec<(Addr, Vec<SocketAddr>)> {
    let mut replicas = Vec::new();
    for replica in view.replicas.iter().filter(|replica| replica.is_up()) {
        let Some(upstream) = replica.upstream() else { continue };
        if upstream == master.addr
            || resolve(&upstream).await.is_ok_and(|it| it.iter().any(|it| master.sockets.contains(it)))
        {
            replicas.extend(resolve(&replica.addr).await.map(|sockets| (replica.addr.clone(), sockets)));
        }
    }
    replicas.sort();
    replicas
}

/// Keeps looking up one of `--sentinels`.
pub fn watch_name(name: Addr, brief: Rc<Brief>) -> Running {
    Running::start(async move {
        loop {
            _ = brief.findings.send(Finding::Addresses(name.clone(), resolve(&name).await));
            sleep(LOOK_UP_PERIOD).await;
        }
    })
}

async fn resolve(addr: &Addr) -> io::Result<Vec<SocketAddr>> {
    if let Host::Ip(ip) = addr.host {
        return Ok(vec![SocketAddr::new(ip, addr.port)]);
    }
    let mut sockets: Vec<_> = lookup_host((addr.host.to_string(), addr.port)).await?.collect();
    // Name servers shuffle their answers.
    sockets.sort();
    Ok(sockets)
}
