//! The replicas, what they are judged against, and which are healthy enough to be judged at all.

use std::time::Duration;

use crate::monitor::base::{Preference, Time};
use crate::monitor::data::{self, Chain, Order, Position};
use crate::wire::{Addr, Info};

/// Stock Sentinel's limits, in ping periods and INFO periods.
const PING_PERIODS: u32 = 5;
const INFO_PERIODS: u32 = 3;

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

/// Why a copy has to wait. Each names the absent member that has more.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Shortfall {
    #[error("it is empty, and {0} is not")]
    Empty(Addr),
    #[error("it lacks data that {0} holds")]
    Behind(Addr),
    #[error("its position against {0} is unknown, and it stopped streaming first")]
    ProbablyBehind(Addr),
    #[error("it lost the master long before the master went down, so its data is too old")]
    Outdated(Addr),
    #[error("another sentinel knows that it lacks data of {0}")]
    Reported(Addr),
}

impl Shortfall {
    pub fn holder(&self) -> &Addr {
        let (Self::Empty(holder)
        | Self::Behind(holder)
        | Self::ProbablyBehind(holder)
        | Self::Outdated(holder)
        | Self::Reported(holder)) = self;
        holder
    }
}

pub struct Field<'a> {
    pub chain: &'a Chain,
    pub master: MasterState,
    pub candidates: Vec<Candidate<'a>>,
    /// Members that cannot be promoted now, and may come back with their data. The first is the master.
    pub absentees: Vec<Absentee>,
    /// Whether a worse copy still waits for those.
    pub patient: bool,
    /// The master has answered since we started. Otherwise only the file says where copies were last seen.
    pub has_heard_master: bool,
    /// It answers now, so a planned failover brings any replica that streams level with it.
    pub master_answers: bool,
    /// The master was down for us well before a quorum agreed, or has had a history that we did not see.
    pub may_have_missed_writes: bool,
    /// How far two copies can be apart without a write between them.
    pub allowance: u64,
    /// Bytes per second.
    pub write_rate: u64,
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

pub struct Absentee {
    /// In the form that clients are told.
    pub addr: Addr,
    pub position: Position,
}

#[derive(Clone)]
pub struct Candidate<'a> {
    pub addr: &'a Addr,
    pub down: bool,
    pub connected: bool,
    pub priority: u32,
    pub preference: Preference,
    pub ping_age: Duration,
    pub info: Option<&'a Info>,
    pub info_age: Duration,
    /// Without what it wrote as a stray or deposed master, and with that.
    pub position: Position,
    pub whole: Position,
    /// An estimate of when it last had something from the master.
    pub streamed_at: Option<Time>,
    /// That was after the master's last write, or it follows the same server as the master does.
    pub streamed_to_the_end: bool,
    /// Its link broke so long before the master went that stock Sentinel would never promote it.
    pub outdated: bool,
    pub foreign: bool,
    pub is_the_master: bool,
    /// It has a loopback address, and some member is on another host.
    pub is_local: bool,
    pub holds_lost_data: bool,
    /// It has been made the master by others, and we have only to name it.
    pub is_successor: bool,
    /// A provisional member that streams from a live master, which is the one to name.
    pub serves_another: bool,
    pub failed_promotion: Option<Time>,
    /// A peer knows of a better copy, which we may have missed.
    pub objected_to: bool,
}

impl Candidate<'_> {
    /// It streamed until the master went and has not restarted since, or it has succeeded the master.
    pub fn is_up_to_date(&self) -> bool {
        (self.streamed_to_the_end && self.info.is_some_and(Info::has_synced)) || self.is_successor
    }
}

impl<'a> Field<'a> {
    pub fn candidate(&self, addr: &Addr) -> Option<&Candidate<'a>> {
        self.candidates.iter().find(|candidate| candidate.addr == addr)
    }

    pub(super) fn check_health<'b>(&self, replica: &Candidate<'b>) -> Result<&'b Info, Unfit> {
        let require = |condition: bool, unfit| if condition { Ok(()) } else { Err(unfit) };
        require(!replica.down, Unfit::Down)?;
        require(!replica.foreign, Unfit::Foreign)?;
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

    pub(super) fn healthy(&self) -> impl Iterator<Item = &Candidate<'a>> {
        self.candidates.iter().filter(|candidate| self.check_health(candidate).is_ok())
    }

    pub(super) fn compare(&self, replica: &Candidate<'_>, other: &Position) -> Order {
        data::compare(&replica.position, other, self.chain)
    }

    pub(super) fn estimate_lag(&self, replica: &Candidate<'_>, other: &Position) -> u64 {
        data::estimate_lag(&replica.position, other, self.chain)
    }
}
