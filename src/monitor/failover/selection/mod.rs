//! Which replicas may be promoted, and which is best. A function of plain values.

#[cfg(test)]
mod tests;

mod shortfall;

use std::cmp::Reverse;
use std::time::Duration;

pub use self::shortfall::{Absentee, Shortfall};
use crate::monitor::base::Time;
use crate::monitor::data::{Holding, Place};
use crate::wire::{Addr, Id, Info};

/// Stock Sentinel's limits, in ping periods and INFO periods.
const PING_PERIODS: u32 = 5;
const INFO_PERIODS: u32 = 3;
/// Replicas this far apart count as level, so that priority decides between them.
const MOMENT: Duration = Duration::from_secs(1);

/// Why a replica cannot be promoted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unfit {
    #[error("it is down")]
    Down,
    #[error("it is disconnected")]
    Disconnected,
    #[error("it has not answered PING lately")]
    NoRecentPing,
    #[error("it has not answered INFO lately")]
    NoRecentInfo,
    #[error("its priority is 0")]
    PriorityZero,
    #[error("it is loading its data")]
    Loading,
    #[error("it belongs to another deployment")]
    Foreign,
    #[error(transparent)]
    Worse(Shortfall),
    #[error("it is the master itself, under another address")]
    IsTheMaster,
    #[error("it no longer holds the data that the master lost")]
    DataLost,
    #[error("another server is serving as the master")]
    NotTheSuccessor,
}

impl Unfit {
    pub fn sentence(&self, replica: &Addr) -> String {
        format!("Replica {replica} cannot be promoted: {self}.")
    }
}

/// The replicas, and what they are judged against.
pub struct Field<'a> {
    pub master: MasterState,
    pub candidates: Vec<Candidate<'a>>,
    /// Members that cannot be promoted now, and may come back with their data.
    pub absentees: Vec<Absentee>,
    /// Whether a worse copy still waits for those.
    pub patient: bool,
    /// The master was down for us well before a quorum agreed, so it may have served on without us.
    pub lost_master_early: bool,
    /// The mark from which a copy holds all that a master of a moment's reign can have had.
    pub brief_reign_from: Option<u64>,
    /// The latest era in which a master served for a while at an offset that stood still, taking unknown writes.
    pub blind_era: Option<isize>,
    /// How far two copies can be apart without a write between them, and the stream's bytes per second.
    pub slack: u64,
    pub rate: u64,
    pub down_after: Duration,
    pub ping_period: Duration,
    pub info_period: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MasterState {
    Up,
    Down,
    /// Down, for having restarted without its data.
    Emptied,
    /// It follows a live master with its data, and only that one may be named.
    Succeeded,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Certainty {
    No,
    Perhaps,
    Yes,
}

#[derive(Clone)]
pub struct Candidate<'a> {
    pub addr: &'a Addr,
    pub down: bool,
    pub connected: bool,
    pub priority: u32,
    pub ping_age: Duration,
    pub info: Option<&'a Info>,
    pub info_age: Duration,
    pub holding: Holding,
    /// For how long before the master went it had nothing from it; `None` if that is not known.
    pub missed: Option<Duration>,
    /// How long it has had nothing from the master by now.
    pub unfed_for: Option<Duration>,
    pub stranger: bool,
    pub is_the_master: bool,
    pub holds_lost_data: bool,
    /// It has been made the master by others, and we have only to name it.
    pub is_successor: bool,
    /// A guest that streams from a live master, which is the one to name.
    pub serves_another: bool,
    pub promoted_since_master_answered: Certainty,
    /// The master has become a replica, and this one is fed by the same server, or is that server.
    pub shares_masters_stream: bool,
    pub failed_promotion: Option<Time>,
    /// A peer knows of a better copy, which we may have missed.
    pub objected_to: bool,
}

impl Candidate<'_> {
    pub fn mark(&self) -> Option<u64> {
        self.holding.place.map(|place| place.mark)
    }

    fn era(&self) -> Option<isize> {
        self.holding.place.map(|place| place.era)
    }

    fn claims_to_be_master(&self) -> bool {
        self.info.is_some_and(Info::is_master)
    }
}

/// The lowest is promoted, so each field is a fault.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    empty: bool,
    not_yet_promoted: bool,
    /// A replica whose promotion has failed in this outage goes to the back, so that each gets its turn.
    failed_promotion: Option<Time>,
    /// `None` for all that are level with the best.
    behind: Option<Reverse<Option<Place>>>,
    assumed: bool,
    claims_to_be_master: bool,
    priority: u32,
    position: Reverse<(Option<Place>, u64)>,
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
        let is_worse = |unfit: &Unfit| matches!(unfit, Unfit::Worse(shortfall) if !matches!(shortfall, Shortfall::Reported(_) | Shortfall::Unrelated(_)));
        self.unfit().filter(move |(_, unfit)| is_worse(unfit)).map(|(addr, _)| addr)
    }

    pub fn candidate(&self, addr: &Addr) -> Option<&Candidate<'a>> {
        self.candidates.iter().find(|candidate| candidate.addr == addr)
    }

    pub fn fitness(&self, replica: &Candidate<'_>) -> Result<Rank, Unfit> {
        let info = self.check_health(replica)?;
        if let Some(shortfall) = self.shortfall(replica).filter(|_| self.patient) {
            return Err(Unfit::Worse(shortfall));
        }
        Ok(Rank {
            empty: self.is_emptier(replica),
            not_yet_promoted: !self.is_promoted_already(replica) && !replica.is_successor,
            failed_promotion: replica.failed_promotion,
            behind: (!self.is_level(replica)).then_some(Reverse(replica.holding.place)),
            assumed: replica.holding.assumed,
            claims_to_be_master: info.is_master(),
            priority: replica.priority,
            position: Reverse((replica.holding.place, info.offset)),
            run_id: (info.run_id.is_none(), info.run_id),
        })
    }

    /// Whether `silent`, which has not answered yet, is worth waiting for rather than promoting `best`.
    pub fn may_be_better(&self, silent: &Candidate<'_>, best: &Candidate<'_>) -> bool {
        let was_linked = silent.info.is_none_or(|info| info.upstream.as_ref().is_some_and(|upstream| upstream.link_up));
        let known_ahead = silent.holding.has_keys && (!best.holding.has_keys || silent.mark() > self.with_slack(best));
        !silent.stranger
            && !self.is_promoted_already(best)
            && !best.is_successor
            && (known_ahead || (was_linked && !self.was_streaming(best)))
    }

    fn check_health<'b>(&self, replica: &Candidate<'b>) -> Result<&'b Info, Unfit> {
        let require = |condition: bool, unfit| if condition { Ok(()) } else { Err(unfit) };
        require(!replica.down, Unfit::Down)?;
        require(!replica.stranger, Unfit::Foreign)?;
        require(replica.priority != 0, Unfit::PriorityZero)?;
        require(replica.connected, Unfit::Disconnected)?;
        require(replica.ping_age <= self.ping_period * PING_PERIODS, Unfit::NoRecentPing)?;
        let info_lifetime = match self.master {
            MasterState::Up => self.info_period * INFO_PERIODS,
            _ => self.ping_period * PING_PERIODS,
        };
        let info = replica.info.filter(|_| replica.info_age <= info_lifetime).ok_or(Unfit::NoRecentInfo)?;
        require(!info.loading, Unfit::Loading)?;
        require(!replica.is_the_master, Unfit::IsTheMaster)?;
        require(self.master != MasterState::Emptied || replica.holds_lost_data, Unfit::DataLost)?;
        require(self.master != MasterState::Succeeded || replica.is_successor, Unfit::NotTheSuccessor)?;
        require(!replica.serves_another, Unfit::NotTheSuccessor)?;
        Ok(info)
    }

    fn healthy(&self) -> impl Iterator<Item = &Candidate<'a>> {
        self.candidates.iter().filter(|candidate| self.check_health(candidate).is_ok())
    }

    fn with_slack(&self, replica: &Candidate<'_>) -> Option<u64> {
        replica.mark().map(|mark| mark.saturating_add(self.slack))
    }

    /// It has no keys and another has some, and not because it has streamed their deletion.
    fn is_emptier(&self, replica: &Candidate<'_>) -> bool {
        let has_streamed_past = |other: &Candidate<'_>| {
            let is_continued = other.holding.continued && other.era() < replica.era();
            self.was_streaming(replica) && (other.era() == replica.era() || is_continued)
        };
        !replica.holding.has_keys && self.healthy().any(|other| other.holding.has_keys && !has_streamed_past(other))
    }

    /// Whether it is at most a moment behind the best. Under a live master, any that streams can catch up.
    fn is_level(&self, replica: &Candidate<'_>) -> bool {
        if self.master == MasterState::Up {
            return self.was_streaming(replica)
                && replica.info.and_then(|info| info.upstream.as_ref()).is_some_and(|upstream| upstream.link_up);
        }
        let comparable = |other: &&Candidate<'a>| other.holding.has_keys == replica.holding.has_keys;
        let mut rivals = self.healthy().filter(comparable).filter(|other| other.failed_promotion.is_none());
        rivals.all(|other| self.is_level_with(replica, other))
    }

    fn is_level_with(&self, replica: &Candidate<'_>, other: &Candidate<'_>) -> bool {
        let (Some(mut own), Some(theirs)) = (replica.holding.place, other.holding.place) else {
            return other.holding.place.is_none();
        };
        // Where neither can say what it holds, the one that was asked later is not ahead for that.
        if other.holding.assumed {
            own.mark = own.mark.max(replica.holding.presumed_mark.unwrap_or(0));
        }
        // Servers round to whole seconds.
        let moment_apart =
            replica.unfed_for.zip(other.unfed_for).is_some_and(|(own, others)| own < others + MOMENT * 2);
        let tolerance = self.slack.saturating_add(if moment_apart { self.bytes_in_a_moment() } else { 0 });
        let reach = own.mark.saturating_add(tolerance);
        if own.era > theirs.era && own.mark > theirs.mark.saturating_add(self.slack) {
            return true;
        }
        if theirs.era > own.era && theirs.mark > reach {
            return false;
        }
        // No later master's writes decide. So what the chain went on without, or has not seen yet, counts too,
        // unless a stray master wrote that itself.
        let same_branch =
            replica.info.zip(other.info).is_some_and(|(own, others)| own.replication_id == others.replication_id);
        let besides = |one: &Candidate<'_>, place: Place| {
            if same_branch || !one.claims_to_be_master() { place.beyond } else { 0 }
        };
        reach.saturating_add(besides(replica, own)) >= theirs.mark.saturating_add(besides(other, theirs))
    }

    /// Whether a leader that did not live to announce it has already promoted this one: from the master's history,
    /// and when the master was already gone, or else without missing anything.
    fn is_promoted_already(&self, server: &Candidate<'_>) -> bool {
        let forked =
            server.info.is_some_and(|info| info.is_master() && info.forked_from.is_some()) && server.era() == Some(0);
        // A server restarted as a master from an old file reports the same ancestry as a promoted one.
        let missed_nothing =
            || self.candidates.iter().all(|other| other.claims_to_be_master() || other.mark() <= server.mark());
        self.master != MasterState::Up && forked && (self.outlasted_master(server) || missed_nothing())
    }

    /// Whether it was a replica until the master went. One that was detached by hand shows only at the next INFO,
    /// so unless we saw it later than the master, it must not be more than a moment behind.
    fn outlasted_master(&self, server: &Candidate<'_>) -> bool {
        let reach = self.with_slack(server).map(|mark| mark.saturating_add(self.bytes_in_a_moment()));
        let mut replicas = self.candidates.iter().filter(|other| !other.claims_to_be_master());
        match server.promoted_since_master_answered {
            Certainty::No => false,
            Certainty::Perhaps => replicas.all(|other| other.mark() <= reach),
            Certainty::Yes => true,
        }
    }

    fn bytes_in_a_moment(&self) -> u64 {
        self.rate.saturating_mul(MOMENT.as_secs())
    }
}
