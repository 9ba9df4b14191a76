//! Which replicas may be promoted, and which is best. A function of plain values.

#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::time::Duration;

use crate::monitor::base::Time;
use crate::wire::{Addr, Id, Info};

/// Stock Sentinel's limits: in ping periods, INFO periods and times down-after.
const PING_PERIODS: u32 = 5;
const INFO_PERIODS: u32 = 3;
const LINK_DOWN_FACTOR: u32 = 10;
/// Servers report how long their link has been down in whole seconds.
const ROUNDING: Duration = Duration::from_secs(1);

/// Why a replica cannot be promoted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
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
    #[error("it lost the master long before the master went down, so its data is too old")]
    LinkDownTooLong,
    #[error("it is the master itself, under another address")]
    IsTheMaster,
    #[error("it no longer holds the data that the master lost")]
    DataLost,
}

impl Unfit {
    pub fn sentence(self, replica: &Addr) -> String {
        format!("Replica {replica} cannot be promoted: {self}.")
    }
}

/// The replicas, and what they are judged against.
pub struct Field<'a> {
    pub master: MasterState,
    pub master_gone_for: Option<Duration>,
    /// The replication id that the master was last seen with.
    pub history: Option<Id>,
    pub down_after: Duration,
    pub ping_period: Duration,
    pub info_period: Duration,
    pub candidates: Vec<Candidate<'a>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MasterState {
    Up,
    Down,
    /// Down, for having restarted without its data.
    Emptied,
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
    pub is_the_master: bool,
    pub follows_master: bool,
    pub holds_lost_data: bool,
    pub promoted_since_master_answered: bool,
    pub failed_promotion: Option<Time>,
}

/// The lowest is promoted.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    lineage: Lineage,
    /// A replica whose promotion has failed in this outage goes to the back, so that each gets its turn.
    failed_promotion: Option<Time>,
    priority: u32,
    offset: Reverse<u64>,
    run_id: (bool, Option<Id>),
}

/// How a replica's data relates to the master's. Offsets mean nothing across these.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Lineage {
    /// A leader that did not live to announce it has already promoted this one.
    Heir,
    Current,
    /// The master is up, and this replica cannot catch up with it.
    CutOff,
    OtherHistory,
    StrayMaster,
    NeverSynced,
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

    pub fn fitness(&self, replica: &Candidate<'_>) -> Result<Rank, Unfit> {
        let require = |condition: bool, unfit| if condition { Ok(()) } else { Err(unfit) };
        require(!replica.down, Unfit::Down)?;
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
        let longest_gap = self.master_gone_for.map(|gone| self.down_after * LINK_DOWN_FACTOR + gone + ROUNDING);
        let gap = info.upstream.as_ref().and_then(|upstream| upstream.link_down_for);
        require(gap.zip(longest_gap).is_none_or(|(gap, longest)| gap <= longest), Unfit::LinkDownTooLong)?;
        Ok(Rank {
            lineage: self.lineage(replica, info),
            failed_promotion: replica.failed_promotion,
            priority: replica.priority,
            offset: Reverse(info.offset),
            run_id: (info.run_id.is_none(), info.run_id),
        })
    }

    fn lineage(&self, replica: &Candidate<'_>, info: &Info) -> Lineage {
        // One that has been repointed but has not yet resynced may hold a long tail of another history.
        let synced = info.upstream.as_ref().is_some_and(|upstream| upstream.link_up);
        let shares_history = self.history.is_some() && info.replication_id == self.history;
        let ours = shares_history || (replica.follows_master && (synced || self.history.is_none()));
        match &info.upstream {
            None if self.is_heir(replica, info) => Lineage::Heir,
            None => Lineage::StrayMaster,
            Some(upstream) if upstream.never_synced() => Lineage::NeverSynced,
            Some(_) if !ours => Lineage::OtherHistory,
            Some(upstream) if !upstream.link_up && self.master == MasterState::Up => Lineage::CutOff,
            Some(_) => Lineage::Current,
        }
    }

    /// Whether it was promoted from the master's history when the master was already gone, or has missed nothing.
    fn is_heir(&self, server: &Candidate<'_>, info: &Info) -> bool {
        let Some((parent, fork)) = info.forked_from.filter(|_| self.master != MasterState::Up) else { return false };
        let followers = self.candidates.iter().filter(|other| other.follows_master).filter_map(|other| other.info);
        let furthest = followers.filter(|other| other.replication_id == Some(parent)).map(|other| other.offset).max();
        let related = self.history == Some(parent) || furthest.is_some();
        // A server restarted as a master from an old file reports the same ancestry as a promoted one.
        related && (server.promoted_since_master_answered || furthest.is_none_or(|offset| offset <= fork))
    }
}
