//! Which replicas may be promoted, and which is best.

use std::cmp::Reverse;
use std::time::Duration;

use crate::monitor::Time;
use crate::monitor::context::Context;
use crate::monitor::group::{DownCause, Group};
use crate::monitor::server::{Role, Server};
use crate::wire::{Id, Info};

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

impl Group {
    pub fn fitness(&self, ctx: &Context, replica: &Server) -> Result<Rank, Unfit> {
        let (now, tuning) = (ctx.now(), &ctx.tuning);
        let require = |condition: bool, unfit| if condition { Ok(()) } else { Err(unfit) };
        require(!replica.is_down(), Unfit::Down)?;
        require(replica.priority != 0, Unfit::PriorityZero)?;
        require(replica.is_connected(), Unfit::Disconnected)?;
        require(now.since(replica.probe.last_good_reply) <= tuning.ping_period * PING_PERIODS, Unfit::NoRecentPing)?;
        let info_lifetime =
            if self.master.is_down() { tuning.ping_period * PING_PERIODS } else { tuning.info_period * INFO_PERIODS };
        let report = replica.report.as_ref().filter(|report| now.since(report.received) <= info_lifetime);
        let info = &report.ok_or(Unfit::NoRecentInfo)?.info;
        require(!info.loading, Unfit::Loading)?;
        require(!replica.is_same_process(ctx, &self.master), Unfit::IsTheMaster)?;
        require(self.down_cause != Some(DownCause::Emptied) || self.holds_lost_data(ctx, replica), Unfit::DataLost)?;

        let demoted_since = (self.master.role == Role::Replica).then_some(self.master.role_since);
        let master_gone = [self.master.down_since, self.master.probe.silent_since, demoted_since];
        let master_gone = master_gone.into_iter().flatten().min().unwrap_or(now);
        let longest_gap = self.options.down_after * LINK_DOWN_FACTOR + now.since(master_gone) + ROUNDING;
        let gap = info.upstream.as_ref().and_then(|upstream| upstream.link_down_for);
        require(gap.is_none_or(|gap| gap <= longest_gap), Unfit::LinkDownTooLong)?;
        Ok(Rank {
            lineage: self.lineage(ctx, replica, info),
            failed_promotion: replica
                .failed_promotion_at
                .filter(|&at| self.master.down_since.is_some_and(|since| at >= since)),
            priority: replica.priority,
            offset: Reverse(info.offset),
            run_id: (info.run_id.is_none(), info.run_id),
        })
    }

    fn lineage(&self, ctx: &Context, replica: &Server, info: &Info) -> Lineage {
        // One that has been repointed but has not yet resynced may hold a long tail of another history.
        let synced = info.upstream.as_ref().is_some_and(|upstream| upstream.link_up);
        let shares_history = self.history.is_some() && info.replication_id == self.history;
        let ours = shares_history || (replica.follows(ctx, &self.master.addr) && (synced || self.history.is_none()));
        match &info.upstream {
            None if self.is_heir(ctx, replica, info) => Lineage::Heir,
            None => Lineage::StrayMaster,
            Some(upstream) if upstream.never_synced() => Lineage::NeverSynced,
            Some(_) if !ours => Lineage::OtherHistory,
            Some(upstream) if !upstream.link_up && !self.master.is_down() => Lineage::CutOff,
            Some(_) => Lineage::Current,
        }
    }

    /// Whether it was promoted from the master's history when the master was already gone, or has missed nothing.
    fn is_heir(&self, ctx: &Context, server: &Server, info: &Info) -> bool {
        let Some((parent, fork)) = info.forked_from.filter(|_| self.master.is_down()) else { return false };
        let followers = self.replicas.iter().filter(|replica| replica.follows(ctx, &self.master.addr));
        let siblings = followers.filter_map(Server::info).filter(|sibling| sibling.replication_id == Some(parent));
        let furthest = siblings.map(|sibling| sibling.offset).max();
        let related = self.history == Some(parent) || furthest.is_some();
        // A server restarted as a master from an old file reports the same ancestry as a promoted one.
        let promoted_since = server.promoted_at.is_some_and(|at| at > self.master.probe.last_good_reply);
        related && (promoted_since || furthest.is_none_or(|offset| offset <= fork))
    }

    /// The fit replicas, best first.
    pub fn ranking(&self, ctx: &Context) -> Vec<&Server> {
        let mut fit: Vec<_> =
            self.replicas.iter().filter_map(|replica| Some((self.fitness(ctx, replica).ok()?, replica))).collect();
        fit.sort_by_key(|&(rank, _)| rank);
        fit.into_iter().map(|(_, replica)| replica).collect()
    }
}
