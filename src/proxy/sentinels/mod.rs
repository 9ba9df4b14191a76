//! What the sentinels say: where the master is, and whether traffic should wait.

mod choice;
mod news;
mod poller;
mod source;

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use self::choice::Master;
use self::news::{News, Notice, Subscription};
pub use self::poller::Finding;
use self::poller::Poller;
use self::source::Source;
use super::Proxy;
use super::mailbox::Mailbox;
use crate::client::Error;
use crate::wire::Addr;

/// Each costs a thread and two connections.
pub const MAX_SEATS: usize = 32;
/// From its event to the master's step-down, a leader needs several round trips and a rewritten file, which take longer.
const FRESH: Duration = Duration::from_micros(100);
/// Enough where a mistake is caught later. Looking every `FRESH` is a system call for every few requests.
const RECENT: Duration = Duration::from_millis(1);
/// Outlasts the longest pause that a leader puts on a master, and bounds the cost of a leader that dies.
const LONGEST_HANDOVER: Duration = Duration::from_secs(5);
/// At the start, how long a silent minority is waited for.
const FIRST_WAIT: Duration = Duration::from_secs(1);

pub struct Sentinels {
    proxy: Arc<Proxy>,
    mailbox: Mailbox,
    started: Instant,
    listed: Vec<Listed>,
    sources: BTreeMap<Addr, Source>,
    news: News,
    master: Option<Master>,
    /// When the sources' alarms run out. These are read for every request.
    handover_ends: Option<Instant>,
    down_ends: Option<Instant>,
}

/// One of `--sentinels`.
struct Listed {
    /// `None` until its name has been looked up once.
    addresses: Option<Vec<Addr>>,
    unresolved: bool,
}

impl Sentinels {
    pub fn start(proxy: Arc<Proxy>, mailbox: Mailbox) -> io::Result<Self> {
        let mut listed = Vec::new();
        for (index, addr) in proxy.sentinels.iter().enumerate() {
            if addr.host.is_name() {
                poller::watch_name(index, addr.clone(), mailbox.clone())?;
            }
            listed.push(Listed { addresses: (!addr.host.is_name()).then(|| vec![addr.clone()]), unresolved: false });
        }
        let (started, sources, news) = (Instant::now(), BTreeMap::new(), News::new()?);
        let mut sentinels =
            Self { proxy, mailbox, started, listed, sources, news, master: None, handover_ends: None, down_ends: None };
        sentinels.arrange_sources();
        Ok(sentinels)
    }

    pub fn master(&self) -> Option<&Master> {
        self.master.as_ref()
    }

    /// The master, if new connections should go to it.
    pub fn usable_master(&self, now: Instant) -> Option<&Master> {
        self.master().filter(|_| self.hold_ends(now).is_none())
    }

    /// When the next of the running holds runs out.
    pub fn hold_ends(&self, now: Instant) -> Option<Instant> {
        [self.handover_ends, self.down_ends].into_iter().flatten().filter(|&ends| ends > now).min()
    }

    /// Whether a sentinel is about to replace the master, as of this moment.
    pub fn is_handing_over(&mut self) -> bool {
        self.is_handing_over_as_of(FRESH)
    }

    /// The same, cheaper, and possibly a moment late.
    pub fn seems_to_hand_over(&mut self) -> bool {
        self.is_handing_over_as_of(RECENT)
    }

    fn is_handing_over_as_of(&mut self, age: Duration) -> bool {
        let now = Instant::now();
        if now - self.news.read_at() > age {
            self.read_news();
        }
        self.handover_ends.is_some_and(|ends| ends > now)
    }

    /// Whether a handover has begun, and this thread was kept off the processor since it last looked.
    pub fn handover_was_overlooked(&mut self) -> bool {
        self.news.read_at().elapsed() > 2 * FRESH && self.is_handing_over()
    }

    pub fn answering(&self) -> usize {
        self.claims().len()
    }

    pub fn news(&self) -> &News {
        &self.news
    }

    pub fn read_news(&mut self) {
        let mut alarmed = false;
        self.news.read(&self.proxy.name, |sentinel, notice| {
            let Some(source) = self.sources.get_mut(sentinel) else { return };
            if notice == Notice::Handover && source.answer().is_some() {
                (source.handover, alarmed) = (Some(Instant::now()), true);
            }
            source.poller.poke();
        });
        if alarmed {
            self.total_alarms();
        }
    }

    /// Returns whether the master has been replaced.
    pub fn learn(&mut self, finding: Finding) -> bool {
        match finding {
            Finding::Addresses(index, found) => {
                let (listed, name) = (&mut self.listed[index], &self.proxy.sentinels[index]);
                let was_unresolved = std::mem::replace(&mut listed.unresolved, found.is_err());
                let addresses = listed.addresses.get_or_insert_default();
                match found {
                    Ok(sockets) => *addresses = sockets.into_iter().map(Addr::from).collect(),
                    Err(error) if !was_unresolved => tracing::warn!("Cannot look up sentinel {name}: {error}"),
                    Err(_) => {}
                }
            }
            Finding::Answer(addr, outcome) => {
                let Some(source) = self.sources.get_mut(&addr) else { return false };
                source.record(&addr, outcome.map_err(|error| error.to_string()));
            }
            Finding::Subscription(addr, outcome) => self.subscribe(addr, outcome),
        }
        self.arrange_sources();
        let replaced = self.follow();
        if let Some(master) = &self.master {
            self.sources.values_mut().for_each(|source| source.review(master));
        }
        self.total_alarms();
        replaced
    }

    fn subscribe(&mut self, addr: Addr, outcome: Result<Subscription, Error>) {
        let Some(source) = self.sources.get_mut(&addr) else { return };
        self.news.remove(&addr);
        let outcome = outcome.and_then(|subscription| Ok(self.news.add(addr.clone(), subscription)?));
        if let (false, Err(error)) = (std::mem::replace(&mut source.deaf, outcome.is_err()), outcome) {
            tracing::warn!("Cannot subscribe to the events of sentinel {addr}: {error}");
        }
    }

    /// One for each sentinel that answers, at however many addresses.
    fn claims(&self) -> Vec<&Master> {
        let mut answers: Vec<_> = self.sources.values().filter_map(Source::answer).collect();
        answers.sort_by_key(|answer| (&answer.view.id, std::cmp::Reverse(answer.asked)));
        answers.dedup_by_key(|answer| &answer.view.id);
        answers.into_iter().map(|answer| &answer.master).collect()
    }

    fn follow(&mut self) -> bool {
        let claims = self.claims();
        if self.master.is_none() && !self.has_heard_enough(&claims) {
            return false;
        }
        let Some(mut chosen) = choice::choose(self.master(), &claims).cloned() else { return false };
        let (name, addr, epoch) = (&self.proxy.name, &chosen.addr, chosen.epoch);
        let mut replaced = false;
        match self.master.take() {
            Some(old) if old.is(&chosen) => {
                // A sentinel that has lost its file must not pass for all of them later.
                if chosen.epoch == old.epoch {
                    chosen.electorate = chosen.electorate.max(old.electorate);
                }
                // A name server's outage takes no master away.
                if chosen.sockets.is_empty() {
                    chosen.sockets = old.sockets;
                }
            }
            Some(old) => {
                tracing::warn!("The master of {name} is now {addr}, in epoch {epoch}. Leaving {}", old.addr);
                replaced = true;
                // The leader may be dead, and unable to call its handover off.
                self.sources.values_mut().for_each(|source| source.handover = None);
            }
            None => tracing::info!("The master of {name} is {addr}, in epoch {epoch}"),
        }
        self.master = Some(chosen);
        replaced
    }

    /// The first to answer may be the one that lags.
    fn has_heard_enough(&self, claims: &[&Master]) -> bool {
        let known = claims.iter().map(|claim| claim.electorate).fold(self.listed.len(), usize::max);
        let all_tried = self.listed.iter().all(|listed| listed.addresses.is_some())
            && self.sources.values().all(Source::has_been_tried);
        all_tried || (claims.len() > known / 2 && self.started.elapsed() > FIRST_WAIT)
    }

    fn total_alarms(&mut self) {
        let hold = Duration::from_secs(self.proxy.hold_timeout.into());
        let handover = self.sources.values().filter_map(|source| source.handover).max();
        self.handover_ends = handover.map(|since| since + hold.min(LONGEST_HANDOVER));
        self.down_ends = self.sources.values().filter_map(|source| source.down).min().map(|since| since + hold);
    }

    /// Adds those listed and their peers, since any of them can lead a failover.
    fn arrange_sources(&mut self) {
        let listed = || self.listed.iter().flat_map(|listed| listed.addresses.iter().flatten());
        let sources = || listed().filter_map(|addr| self.sources.get(addr));
        let is_heard = |id: &str| sources().filter_map(Source::answer).any(|answer| answer.view.id == id);
        let peers = sources().filter_map(|source| source.last_answer.as_ref()).flat_map(|answer| &answer.view.peers);
        let unlisted = peers.filter(|peer| !is_heard(peer.id())).map(|peer| (&peer.addr, Some(peer.id())));
        let mut wanted = BTreeMap::new();
        for (addr, id) in listed().map(|addr| (addr, None)).chain(unlisted) {
            if wanted.len() < MAX_SEATS {
                wanted.entry(addr.clone()).or_insert(id.map(str::to_owned));
            }
        }
        self.sources.keys().filter(|addr| !wanted.contains_key(addr)).for_each(|addr| self.news.remove(addr));
        self.sources.retain(|addr, _| wanted.contains_key(addr));
        for (addr, expected_id) in wanted {
            if !self.sources.contains_key(&addr) {
                match Poller::start(addr.clone(), self.proxy.clone(), self.mailbox.clone()) {
                    Ok(poller) => drop(self.sources.insert(addr.clone(), Source::new(poller))),
                    Err(error) => tracing::warn!("Cannot start a thread for sentinel {addr}: {error}"),
                }
            }
            self.sources.entry(addr).and_modify(|source| source.expected_id = expected_id);
        }
    }
}
