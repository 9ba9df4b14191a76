//! The order in which the healthy replicas would be promoted.

use std::cmp::Reverse;
use std::time::Duration;

use super::field::{Candidate, Field, MasterState, Shortfall, Unfit};
use crate::monitor::base::Time;
use crate::monitor::data::{Order, Position, compare, estimate_lag};
use crate::wire::{Addr, Id};

/// Replicas whose streams ended this far apart may be a second's writes apart: servers round to whole seconds.
const MOMENT: Duration = Duration::from_secs(2);

/// The lowest is promoted, so each field is a fault.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    /// It has no keys, and is more than a moment behind one that has.
    empty: bool,
    not_yet_promoted: bool,
    /// A replica whose promotion has failed in this outage goes to the back, so that each gets its turn.
    failed_promotion: Option<Time>,
    superseded: bool,
    /// Another holds all that it does, and more than a moment's writes besides.
    outdone: bool,
    /// How many seem to be more than a moment ahead of it.
    clearly_ahead: usize,
    /// Between empty copies, even keys that are not the group's are more than none.
    blank: bool,
    unknown: bool,
    claims_to_be_master: bool,
    local: bool,
    /// It is drained, and not needed for its data.
    drained: bool,
    priority: u32,
    /// Where the chosen replica first catches up, all that stream are level.
    zone_when_planned: usize,
    ahead: usize,
    offset: Reverse<u64>,
    zone: usize,
    run_id: (bool, Option<Id>),
}

impl<'a> Field<'a> {
    /// The fit replicas, best first.
    pub fn ranking(&self) -> Vec<&'a Addr> {
        let mut fit: Vec<_> =
            self.candidates.iter().filter_map(|one| Some((self.fitness(one).ok()?, one.addr))).collect();
        fit.sort_by_key(|&(rank, _)| rank);
        fit.into_iter().map(|(_, addr)| addr).collect()
    }

    pub fn unfit(&self) -> impl Iterator<Item = (&'a Addr, Unfit)> {
        self.candidates.iter().filter_map(|candidate| Some((candidate.addr, self.fitness(candidate).err()?)))
    }

    /// Those that wait for a better copy on our own knowledge: not on a peer's word, nor for a history that we lack.
    pub fn worse_copies(&self) -> impl Iterator<Item = &'a Addr> {
        let is_placed = |one: &Candidate<'_>| one.position.last_seen().is_some_and(|at| self.chain.is_related(at));
        let is_worse = move |one: &&Candidate<'a>| match self.fitness(one) {
            Err(Unfit::Worse(Shortfall::Reported(_))) => false,
            Err(Unfit::Worse(Shortfall::ProbablyBehind(_))) => is_placed(one),
            fitness => matches!(fitness, Err(Unfit::Worse(_))),
        };
        self.candidates.iter().filter(is_worse).map(|one| one.addr)
    }

    pub fn fitness(&self, replica: &Candidate<'_>) -> Result<Rank, Unfit> {
        let info = self.check_health(replica)?;
        if let Some(shortfall) = self.shortfall(replica).filter(|_| self.patient) {
            return Err(Unfit::Worse(shortfall));
        }
        let ahead = || self.healthy().filter(|other| self.estimate_lag(replica, &other.position) > 0);
        // Under a live master, any that streams can catch up.
        let streams = replica.streamed_to_the_end && info.upstream.as_ref().is_some_and(|upstream| upstream.link_up);
        Ok(Rank {
            empty: !replica.position.has_keys()
                && ahead().any(|other| other.position.has_keys() && self.is_clearly_ahead(other, replica)),
            not_yet_promoted: !self.is_promoted_already(replica),
            failed_promotion: replica.failed_promotion,
            superseded: self.rivals().any(|other| self.supersedes(other, replica)),
            outdone: self.master != MasterState::Up && self.rivals().any(|other| self.outdoes(other, replica)),
            clearly_ahead: match self.master {
                MasterState::Up => usize::from(!streams) * (1 + ahead().count()),
                _ => self.clearly_ahead_of(replica).count(),
            },
            blank: replica.position == Position::Empty && !info.has_keys,
            unknown: replica.position.is_unknown(),
            claims_to_be_master: info.is_master(),
            local: replica.is_local,
            drained: replica.preference.is_drained && (self.master_answers || self.has_substitute(replica)),
            priority: replica.priority,
            zone_when_planned: if self.master_answers && streams { replica.preference.zone } else { usize::MAX },
            ahead: ahead().count(),
            offset: Reverse(info.offset),
            zone: replica.preference.zone,
            run_id: (info.run_id.is_none(), info.run_id),
        })
    }

    /// Whether `silent`, which has not answered yet, is worth waiting for rather than promoting `best`.
    pub fn may_be_better(&self, silent: &Candidate<'_>, best: &Candidate<'_>) -> bool {
        let was_linked = silent.info.is_none_or(|info| info.upstream.as_ref().is_some_and(|upstream| upstream.link_up));
        let was_ahead = silent.position.has_keys() && self.estimate_lag(best, &silent.position) > self.allowance;
        !silent.foreign && !self.is_promoted_already(best) && (was_ahead || (was_linked && !best.is_up_to_date()))
    }

    /// Whether one that is not drained has all of its data.
    fn has_substitute(&self, replica: &Candidate<'_>) -> bool {
        self.rivals().any(|other| !other.preference.is_drained && self.estimate_lag(other, &replica.position) == 0)
    }

    fn rivals(&self) -> impl Iterator<Item = &Candidate<'a>> {
        self.healthy().filter(|other| other.failed_promotion.is_none())
    }

    /// Whether `other` has more than a moment's writes of a later master, so that the group has gone on without any
    /// that only `replica` has.
    pub(super) fn supersedes(&self, other: &Candidate<'_>, replica: &Candidate<'_>) -> bool {
        let [own, theirs] = [replica, other].map(|one| one.position.shared_with(self.chain));
        own != replica.position && estimate_lag(&own, &theirs, self.chain) > self.tolerance(replica, other)
    }

    fn outdoes(&self, other: &Candidate<'_>, replica: &Candidate<'_>) -> bool {
        compare(&replica.whole, &other.whole, self.chain) == Order::Behind
            && estimate_lag(&replica.whole, &other.whole, self.chain) > self.tolerance(replica, other)
    }

    fn clearly_ahead_of(&self, replica: &Candidate<'_>) -> impl Iterator<Item = &Candidate<'a>> {
        // The file has each where it last happened to be asked.
        let is_from_the_file = |one: &Candidate<'_>| !self.has_heard_master && one.position.is_unknown();
        self.rivals().filter(move |other| {
            self.is_clearly_ahead(other, replica)
                && !(is_from_the_file(replica) && is_from_the_file(other) && replica.streamed_to_the_end)
        })
    }

    fn is_clearly_ahead(&self, other: &Candidate<'_>, replica: &Candidate<'_>) -> bool {
        self.estimate_lag(replica, &other.position) > self.tolerance(replica, other)
    }

    /// By how many bytes `replica` may be behind `other`, for priority to decide.
    fn tolerance(&self, replica: &Candidate<'_>, other: &Candidate<'_>) -> u64 {
        let ended_together =
            replica.streamed_at.zip(other.streamed_at).is_some_and(|(own, theirs)| theirs < own + MOMENT);
        self.allowance.saturating_add(if ended_together { self.write_rate } else { 0 })
    }

    /// Whether others have made it the master, or a leader that did not live to announce it: from the master's history,
    /// and at most a moment behind the rest. One that restarted as a master from an old file has the same ancestry.
    fn is_promoted_already(&self, server: &Candidate<'_>) -> bool {
        let promoted = server.info.filter(|info| info.is_master() && info.has_been_fed != Some(false));
        let from_master =
            promoted.and_then(|info| info.forked_from).is_some_and(|fork| self.chain.is_latest(fork.history));
        server.is_successor
            || (self.master != MasterState::Up && from_master && self.clearly_ahead_of(server).next().is_none())
    }
}
