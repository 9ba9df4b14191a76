//! What the sentinels say together: where the master is, and whether traffic should wait.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::choice::{self, Master};
use super::poller::{Answer, Finding};
use super::sources::Sources;
use crate::client::Error;
use crate::wire::Addr;

/// Outlasts the longest pause that a leader puts on a master, and bounds the cost of a leader that dies.
const LONGEST_HANDOVER: Duration = Duration::from_secs(5);
/// At the start, how long a silent minority is waited for.
const FIRST_WAIT: Duration = Duration::from_secs(1);
/// A master that no sentinel has named for this long may have been replaced.
const TRUST: Duration = Duration::from_secs(5);

pub struct Opinion {
    pub sources: Sources,
    group: String,
    hold_timeout: Duration,
    started: Instant,
    master: Option<Master>,
    switches: u64,
}

impl Opinion {
    pub fn new(sources: Sources, group: String, hold_timeout: Duration) -> Self {
        Self { sources, group, hold_timeout, started: Instant::now(), master: None, switches: 0 }
    }

    pub fn master(&self) -> Option<&Master> {
        self.master.as_ref()
    }

    pub fn switches(&self) -> u64 {
        self.switches
    }

    /// Those that most of the sentinels which name the master see in sync with it. `None` without such a sentinel.
    pub fn replicas(&self) -> Option<Vec<&(Addr, Vec<SocketAddr>)>> {
        let master = self.master()?;
        let answers: Vec<_> = self.sources.iter().filter_map(|source| source.answer_for(master)).collect();
        let mut votes: Vec<_> = answers.iter().flat_map(|answer| &answer.replicas).collect();
        votes.sort();
        let majorities = votes.chunk_by(|one, other| one.0 == other.0).filter(|votes| votes.len() * 2 > answers.len());
        (!answers.is_empty()).then(|| majorities.map(|votes| votes[0]).collect())
    }

    /// Whether a sentinel that names the master would by now have told of its replacement.
    pub fn is_trusted(&self) -> bool {
        let last_answers = self.sources.iter().filter_map(|source| source.last_answer.as_ref());
        let mut recent = last_answers.filter(|answer| answer.asked.elapsed() < TRUST);
        self.master().is_some_and(|master| recent.any(|answer| answer.master.is(master)))
    }

    pub fn handover_ends(&self) -> Option<Instant> {
        let since = self.sources.iter().filter_map(|source| source.handover).max()?;
        Some(since + self.hold_timeout.min(LONGEST_HANDOVER))
    }

    pub fn down_ends(&self) -> Option<Instant> {
        self.sources.iter().filter_map(|source| source.down).min().map(|since| since + self.hold_timeout)
    }

    /// The master was gone at `gone_at`, and may be back without its data. So it is not used until most of the sentinels
    /// that answer have heard it since, and keep it. One alone may have restarted with it, and know no better.
    pub fn doubt_ends(&self, gone_at: Instant) -> Option<Instant> {
        let (master, answers) = (self.master()?, self.sources.answers());
        let keeps_it = |it: &Answer| {
            let has_heard_it = it.master.confirmed && it.asked > gone_at + it.view.watched.silence();
            it.master.is(master) && has_heard_it && !it.doubts_master
        };
        let keepers = answers.iter().filter(|it| keeps_it(it)).count();
        (!answers.is_empty() && keepers * 2 <= answers.len()).then(|| gone_at + self.hold_timeout)
    }

    pub fn learn(&mut self, finding: Finding) {
        match finding {
            Finding::Addresses(name, found) => self.sources.note_addresses(&name, found),
            Finding::Answer(addr, outcome) => {
                let listed_are_mapped = self.sources.are_listed_mapped();
                let Some(source) = self.sources.get_mut(&addr) else { return };
                let outcome = outcome.and_then(|answer| match source.expected_id.as_ref().and(listed_are_mapped) {
                    Some(is_mapped) if is_mapped != answer.view.is_mapped() => Err(Error::OtherAddresses),
                    _ => Ok(answer),
                });
                source.record(&self.group, &addr, outcome.map_err(|error| error.to_string()));
            }
            Finding::Handover(addr, heard) => {
                let source = self.sources.get_mut(&addr).filter(|source| source.answer().is_some());
                return source.into_iter().for_each(|source| source.handover = Some(heard));
            }
        }
        self.sources.arrange();
        self.follow();
        if let Some(master) = &self.master {
            self.sources.iter_mut().for_each(|source| source.review(master));
        }
    }

    fn follow(&mut self) {
        let claims: Vec<_> = self.sources.answers().into_iter().map(|answer| &answer.master).collect();
        if self.master.is_none() && !self.has_heard_enough(&claims) {
            return;
        }
        let Some(mut chosen) = choice::choose(self.master(), &claims).cloned() else { return };
        let (name, addr, epoch) = (&self.group, &chosen.addr, chosen.epoch);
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
                self.switches += 1;
                // The leader may be dead, and unable to call its handover off.
                self.sources.iter_mut().for_each(|source| source.handover = None);
            }
            None => tracing::info!("The master of {name} is {addr}, in epoch {epoch}"),
        }
        self.master = Some(chosen);
    }

    /// The first to answer may be the one that lags.
    fn has_heard_enough(&self, claims: &[&Master]) -> bool {
        let known = claims.iter().map(|claim| claim.electorate).fold(self.sources.listed(), usize::max);
        self.sources.have_all_been_tried() || (claims.len() > known / 2 && self.started.elapsed() > FIRST_WAIT)
    }
}
