//! What the members have shown: whether the master stays, who is a witness, and which copy is ahead.

use std::sync::Arc;

use crate::monitor::base::Preference;
use crate::monitor::data::{self, Chain, Order, Position};
use crate::wire::{Addr, Configuration, Epoch, Fence, Id, Point, Release};

/// What one server has answered.
#[derive(Clone, Debug)]
pub struct Reading {
    pub addr: Addr,
    pub process: Id,
    pub is_master: bool,
    /// Its link to a master is up, so its position is moving.
    pub is_streaming: bool,
    pub marker: Option<Arc<Configuration>>,
    pub at: Point,
    /// Left out unless its offset has counted every byte since.
    pub forked_from: Option<Point>,
    /// Its ids tie it to an earlier history, which they do not after a start from an append-only file.
    pub has_ancestry: bool,
    pub has_keys: bool,
    /// It may have run a FLUSHALL that its offset does not count, and not the rest of that transaction.
    pub may_hide_a_flush: bool,
    /// Its history is that of a master which we have seen the group go on without.
    pub is_superseded: bool,
    pub file: File,
    pub priority: u32,
    pub preference: Preference,
    pub fence: Option<Fence>,
    pub release: Option<Release>,
}

/// What it starts from, from the least complete to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum File {
    Snapshot,
    AppendOnly,
    /// With `appendfsync always`, and not waiting for its first rewrite.
    Synced,
}

impl Reading {
    pub(super) fn epoch(&self) -> Option<Epoch> {
        self.marker.as_ref().map(|marker| marker.epoch)
    }

    /// Whether its marker says that it was written at this address.
    pub(super) fn wrote_its_marker(&self) -> bool {
        self.marker.as_ref().is_some_and(|marker| marker.master == self.addr)
    }

    /// Whether it has started from a file with all that it wrote as the master. A replica confirms a write before its own
    /// file has it.
    fn has_complete_file(&self, latest: Option<&Configuration>) -> bool {
        // The marker is older than the configuration if it could not be replaced.
        let mut records = self.marker.as_deref().into_iter().chain(latest.filter(|latest| latest.master == self.addr));
        let is_the_writer = self.marker.as_ref().is_some_and(|marker| marker.master_process() == Some(self.process));
        let has_loaded_it = self.file == File::Synced && (is_the_writer || !self.has_ancestry);
        self.wrote_its_marker() && records.all(|it| it.is_synced) && has_loaded_it
    }

    fn position(&self, is_final: bool) -> Position {
        match self.epoch() {
            Some(epoch) => Position::Marked { epoch, at: self.at, is_final },
            None if !self.has_keys && !self.has_ancestry => Position::Empty,
            None => Position::at(self.at),
        }
    }
}

pub struct Situation {
    /// `None` before the first election.
    pub latest: Option<Arc<Configuration>>,
    /// The group has since gone on without elections, so neither it nor a marker shows who had the last writes.
    pub is_outdated: bool,
    /// A majority has vouched that there is no later one.
    pub is_informed: bool,
    /// By [`members`].
    pub members: Vec<Addr>,
    /// The server that `sentinel monitor` names.
    pub named: Addr,
    /// Also of servers that have yet to join.
    pub readings: Vec<Reading>,
    pub wait_replicas: usize,
}

/// Those of `latest`. Unless a majority vouches for that, any server that is `listed` may have joined since.
pub fn members(latest: Option<&Configuration>, is_informed: bool, listed: impl Iterator<Item = Addr>) -> Vec<Addr> {
    let known: Vec<_> = latest.iter().flat_map(|latest| &latest.members).map(|member| member.addr.clone()).collect();
    let others = listed.filter(|addr| (latest.is_none() || !is_informed) && !known.contains(addr));
    known.iter().cloned().chain(others).collect()
}

impl Situation {
    pub fn reading(&self, addr: &Addr) -> Option<&Reading> {
        self.readings.iter().find(|reading| reading.addr == *addr)
    }

    pub(super) fn heard(&self) -> impl Iterator<Item = &Reading> + Clone {
        self.readings.iter().filter(|reading| self.members.contains(&reading.addr))
    }

    pub fn missing(&self) -> Vec<Addr> {
        self.members.iter().filter(|addr| self.reading(addr).is_none()).cloned().collect()
    }

    fn in_force(&self) -> Option<&Configuration> {
        self.latest.as_deref().filter(|_| !self.is_outdated)
    }

    /// The master that stays: the very process that the latest election chose, if it is still a master, or else the one
    /// that is named. Unless a majority vouches for that, no other copy may rival its own.
    pub fn incumbent(&self) -> Option<&Reading> {
        let elected = self.in_force();
        let master = match elected {
            Some(latest) => self.reading(&latest.master).filter(|it| Some(it.process) == latest.master_process()),
            None => self.reading(&self.named),
        };
        let is_vouched_for = elected.is_some() && self.is_informed;
        master.filter(|master| master.is_master && (is_vouched_for || !self.has_rival(master)))
    }

    /// A replica that streams is left out: it has nothing that its master lacks.
    fn has_rival(&self, master: &Reading) -> bool {
        let copies = self.copies();
        self.heard().filter(|other| !other.is_streaming).any(|other| match copies.order(other, master) {
            Order::Ahead => true,
            Order::Level | Order::Behind => false,
            // A later master would have left it a later marker, or none.
            Order::Unprovable if other.marker.is_some() => other.is_master,
            // Only before the first election: after that, a switch that we remember may have gone by an old marker.
            Order::Unprovable if other.is_superseded && self.in_force().is_none() => false,
            Order::Unprovable => other.is_master || self.wait_replicas > 0,
        })
    }

    pub(super) fn copies(&self) -> Copies<'_> {
        let mut chain = Chain::default();
        for reading in &self.readings {
            reading.forked_from.into_iter().for_each(|fork| chain.learn_fork(reading.at.history, fork));
        }
        Copies { latest: self.in_force(), chain, trusts_files: false }
    }
}

/// Compares readings by their own word alone, and by nothing that a sentinel remembers.
pub(super) struct Copies<'a> {
    latest: Option<&'a Configuration>,
    chain: Chain,
    trusts_files: bool,
}

impl Copies<'_> {
    /// A master that is ahead only by its file would cost every replica a full sync, so that counts last.
    pub fn trusting_files(self) -> Self {
        Self { trusts_files: true, ..self }
    }

    pub fn order(&self, one: &Reading, other: &Reading) -> Order {
        let position = |copy: &Reading| copy.position(self.trusts_files && copy.has_complete_file(self.latest));
        let may_lack_keys = |copy: &Reading, of: &Reading| copy.may_hide_a_flush && of.has_keys;
        match data::compare(&position(one), &position(other), &self.chain) {
            Order::Ahead | Order::Level if may_lack_keys(one, other) => Order::Unprovable,
            Order::Behind | Order::Level if may_lack_keys(other, one) => Order::Unprovable,
            order => order,
        }
    }

    /// Whether the copy has all that the master had in the election of `epoch`: by its marker, or else by its ids.
    pub fn reaches(&self, copy: &Reading, epoch: Epoch) -> bool {
        let passes = |start| data::compare(&Position::at(copy.at), &Position::at(start), &self.chain).holds_all();
        copy.epoch() >= Some(epoch)
            || (!copy.may_hide_a_flush && self.latest.is_some_and(|latest| passes(latest.start)))
    }

    /// A process that was named in an election, and has all that the master then had, has lost no confirmed write.
    pub fn is_witness(&self, copy: &Reading) -> bool {
        copy.marker.as_ref().is_some_and(|marker| marker.names(copy.process))
            || self.latest.is_some_and(|latest| latest.names(copy.process) && self.reaches(copy, latest.epoch))
    }
}
