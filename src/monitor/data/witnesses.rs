//! Under `wait-replicas`: which servers still hold all that they have ever acknowledged, and where stray histories began.

use std::collections::BTreeMap;

use super::chain::Chain;
use crate::monitor::base::Time;
use crate::monitor::watch::{Roster, Server};
use crate::wire::{Addr, Id, Info, Position};

/// More promotions than this hardly fail in a row.
const MOST_BRANCHES: usize = 8;

#[derive(Default)]
pub struct Witnesses {
    processes: BTreeMap<Addr, Process>,
    branches: Vec<Branch>,
    /// The roster's generation, if the chain's last era is known to be that master's.
    knows_master_of: Option<u64>,
    /// When that was last seen.
    pub(super) trusted_at: Time,
}

/// The process that last answered at an address.
struct Process {
    id: Option<Id>,
    was_a_replica: bool,
    /// Where it stood at its last INFO, unless it followed a master then.
    idle_at: Option<(Id, u64)>,
    bytes_fed: u64,
    recall: Recall,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Recall {
    Whole,
    /// It may have lost writes in a restart. It has them all again at `goal`, where the master stood after `since`.
    Relearning {
        since: Time,
        goal: Option<(Id, u64)>,
    },
}

/// A history outside the chain, whose master we have seen.
#[derive(Clone, Copy)]
pub(super) struct Branch {
    history: Id,
    /// Where it leaves the chain, if it comes from there.
    pub root: Option<(Id, u64)>,
    /// The point that it continues, in the chain or outside it.
    parent: Option<(Id, u64)>,
    /// It is our master's and another server has copied it, so it may hold confirmed writes.
    is_copied: bool,
    /// It is our master's, since a restart. Any other was never given a replica.
    pub of_master: bool,
    /// It continues some history, though perhaps one that we have missed, or that an append-only file does not name.
    pub has_parent: bool,
    /// The master has been trusted under another history since.
    pub superseded: bool,
}

impl Branch {
    /// Whether we know what it started from: a point in the chain, or nothing of the group's.
    pub fn is_traced(self) -> bool {
        self.root.is_some() || !self.has_parent
    }
}

impl Witnesses {
    pub fn includes(&self, server: &Server) -> bool {
        self.process_of(server).is_some_and(|process| process.recall == Recall::Whole)
    }

    /// For a server that has restarted: a point by which the master had every write that it confirmed before.
    pub(super) fn goal(&self, server: &Server) -> Option<(Id, u64)> {
        match self.process_of(server)?.recall {
            Recall::Relearning { goal, .. } => goal,
            Recall::Whole => None,
        }
    }

    pub(super) fn branch(&self, history: Id) -> Option<Branch> {
        self.branches.iter().find(|branch| branch.history == history).copied()
    }

    pub(super) fn knows_master(&self, roster: &Roster) -> bool {
        self.knows_master_of == Some(roster.topic().generation)
    }

    /// Whether it is a master that started as one, under a history that is new to us.
    pub(super) fn has_restarted(&self, chain: &Chain, server: &Server) -> bool {
        let is_new = |at: Position| !chain.histories().is_empty() && !chain.includes(at.history);
        let vetted = self.process_of(server).is_some_and(|it| it.was_a_replica || it.recall == Recall::Whole);
        let started_as_master = |info: &&Info| info.is_master() && info.has_been_fed != Some(true);
        !vetted && server.info().filter(started_as_master).and_then(Info::position).is_some_and(is_new)
    }

    fn process_of(&self, server: &Server) -> Option<&Process> {
        self.processes.get(server.addr()).filter(|process| server.info().is_some_and(|info| info.run_id == process.id))
    }

    /// `server` has just answered INFO.
    pub(super) fn observe(&mut self, now: Time, roster: &Roster, chain: &Chain, server: &Server) {
        let Some(info) = server.info() else { return };
        if self.process_of(server).is_none() {
            let unbroken = !self.processes.contains_key(server.addr()) && shows_no_gap(chain, info);
            let recall = if unbroken { Recall::Whole } else { Recall::Relearning { since: now, goal: None } };
            self.processes.retain(|addr, _| roster.servers().any(|member| member.addr() == addr));
            self.processes.insert(
                server.addr().clone(),
                Process { id: info.run_id, was_a_replica: false, idle_at: None, bytes_fed: 0, recall },
            );
        }
        let (Some(process), Some(at)) = (self.processes.get_mut(server.addr()), info.position()) else { return };
        process.was_a_replica |= !info.is_master();
        if info.has_dropped_its_copy && process.recall == Recall::Whole {
            process.recall = Recall::Relearning { since: now, goal: None };
        }
        if let Recall::Relearning { goal: Some((history, offset)), .. } = process.recall
            && at.history == history
            && at.offset >= offset
        {
            process.recall = Recall::Whole;
        }
        // Each promotion gives a server a new history, and its first replica may give it one without ancestry.
        let is_idle = info.is_master() || server.is_parked();
        let before = std::mem::replace(&mut process.idle_at, is_idle.then_some((at.history, at.offset)));
        let was_fed_meanwhile = std::mem::replace(&mut process.bytes_fed, info.bytes_fed) != info.bytes_fed;
        let continues = before.filter(|_| is_idle && server.fed_at.is_none() && !was_fed_meanwhile);
        if (info.is_master() || continues.is_some_and(|(history, _)| history != at.history))
            && chain.depth(at.history, 0).is_none()
            && self.branch(at.history).is_none()
        {
            let root = at.points().chain(continues).find_map(|point| self.root_of(chain, point));
            self.add_branch(Branch {
                history: at.history,
                root,
                parent: at.forked_from.or(continues),
                is_copied: false,
                of_master: server.addr() == roster.master.addr(),
                has_parent: at.forked_from.is_some() || !info.started_empty,
                superseded: false,
            });
        }
        if server.addr() != roster.master.addr() && server.has_been_fed() {
            let copied = self.branches.iter_mut().filter(|it| it.of_master && info.descends_from(it.history));
            copied.for_each(|branch| branch.is_copied = true);
        }
    }

    /// The offset up to which a copy `at` this position holds a branch of the master's that has been copied.
    pub(super) fn copied_until(&self, at: &Position) -> u64 {
        let parent = |&(history, offset): &(Id, u64)| {
            let (parent, fork) = self.branch(history)?.parent?;
            Some((parent, fork.min(offset)))
        };
        let mut ancestry = std::iter::successors(Some((at.history, at.offset)), parent).take(MOST_BRANCHES);
        let copied =
            ancestry.find(|&(history, _)| self.branch(history).is_some_and(|it| it.is_copied && !it.superseded));
        copied.map_or(0, |(_, offset)| offset)
    }

    /// The last point of the chain that lies before the given one.
    pub(super) fn root_of(&self, chain: &Chain, (history, offset): (Id, u64)) -> Option<(Id, u64)> {
        match chain.depth(history, offset) {
            Some(_) => Some((history, offset)),
            None if chain.has_abandoned(history) => chain.root_of_abandoned(history, offset),
            None => self.branch(history)?.root.map(|(parent, fork)| (parent, fork.min(offset))),
        }
    }

    fn add_branch(&mut self, branch: Branch) {
        self.branches.drain(..self.branches.len().saturating_sub(MOST_BRANCHES - 1));
        self.branches.push(branch);
    }

    /// What the master holds, `at` its last INFO, is taken for the group's data.
    pub(super) fn trust_master(&mut self, roster: &Roster, at: &Position) {
        let (master, Some(report)) = (&roster.master, &roster.master.report()) else { return };
        (self.knows_master_of, self.trusted_at) = (Some(roster.topic().generation), report.asked);
        self.branches.retain(|branch| branch.history != at.history);
        self.branches.iter_mut().for_each(|branch| branch.superseded = true);
        let process =
            Process { id: master.run_id(), was_a_replica: false, idle_at: None, bytes_fed: 0, recall: Recall::Whole };
        self.processes.insert(master.addr().clone(), process);
        for process in self.processes.values_mut() {
            if let Recall::Relearning { since, goal } = &mut process.recall
                && report.asked >= *since
                && goal.is_none_or(|(history, _)| history != at.history)
            {
                *goal = Some((at.history, at.offset));
            }
        }
    }
}

/// For a process whose start we have missed. A master takes a new history at every start.
fn shows_no_gap(chain: &Chain, info: &Info) -> bool {
    match &info.upstream {
        Some(upstream) => upstream.silence().is_some(),
        None => info.has_been_fed == Some(true) || info.replication_id.is_some_and(|id| chain.includes(id)),
    }
}
