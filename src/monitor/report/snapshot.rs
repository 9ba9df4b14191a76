//! The one account of the sentinel's state from which EXPLAIN, `status`, the metrics and the page are drawn.

use serde::{Deserialize, Serialize};

use crate::monitor::base::{FailoverRecord, FailoverTotals};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    pub id: String,
    /// Milliseconds since the Unix epoch.
    pub taken_at_ms: u64,
    pub current_epoch: u64,
    pub tilt: bool,
    pub tilts: u64,
    pub save_error: Option<String>,
    pub save_failures: u64,
    pub groups: Vec<GroupSnapshot>,
    /// Newest first.
    pub history: Vec<FailoverRecord>,
    pub totals: FailoverTotals,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GroupSnapshot {
    pub name: String,
    pub health: Health,
    pub can_fail_over: bool,
    /// Whether a failover is possible, as one sentence.
    pub verdict: String,
    /// What a failover that is needed or under way is waiting for.
    pub waiting_for: Option<String>,
    /// While a failover waits for a better copy of the data: how long until a worse one is promoted.
    #[serde(default)]
    pub stale_promotion_in_ms: Option<u64>,
    /// How much longer the group is paused.
    #[serde(default)]
    pub paused_for_ms: Option<u64>,
    /// Whether the promise of `wait-replicas` is in force; `None` without that option.
    #[serde(default)]
    pub wait_replicas_in_force: Option<bool>,
    pub problems: Vec<String>,
    /// Worth knowing, and no fault.
    #[serde(default)]
    pub notes: Vec<String>,
    pub quorum: usize,
    pub votes_needed: usize,
    pub votes_reachable: usize,
    pub config_epoch: u64,
    pub master: ServerSnapshot,
    pub replicas: Vec<ReplicaSnapshot>,
    pub peers: Vec<PeerSnapshot>,
}

/// From best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Health {
    Ok,
    /// The master is up, but something is wrong or risky.
    Warning,
    FailingOver,
    /// The master is down for this sentinel.
    Sdown,
    /// The master is down for a quorum.
    Odown,
}

impl Health {
    pub const ALL: [Self; 5] = [Self::Ok, Self::Warning, Self::FailingOver, Self::Sdown, Self::Odown];

    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Warning => "warning",
            Self::FailingOver => "failing-over",
            Self::Sdown => "sdown",
            Self::Odown => "odown",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ServerSnapshot {
    pub addr: String,
    pub down: bool,
    pub connected: bool,
    pub link_error: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ReplicaSnapshot {
    #[serde(flatten)]
    pub server: ServerSnapshot,
    pub priority: u32,
    /// Its link to the group's master is up.
    pub replicating: bool,
    /// How far it was behind the master when both last answered INFO.
    pub lag_bytes: Option<u64>,
    /// 1 would be promoted first.
    pub rank: Option<usize>,
    pub unfit: Option<String>,
    /// Another deployment's server answers at this address.
    #[serde(default)]
    pub stranger: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PeerSnapshot {
    pub id: String,
    #[serde(flatten)]
    pub server: ServerSnapshot,
    pub sees_master_down: bool,
    /// The master that it names, if that is not ours.
    pub other_master: Option<String>,
}

impl ServerSnapshot {
    pub fn is_up(&self) -> bool {
        self.connected && !self.down
    }
}

impl GroupSnapshot {
    /// Sorts the worst first, and equals by name.
    pub fn urgency(&self) -> impl Ord + '_ {
        (std::cmp::Reverse(self.health), self.can_fail_over, &self.name)
    }

    /// All that an operator should act on or wait for, the gravest first.
    pub fn concerns(&self) -> impl Iterator<Item = String> + '_ {
        let verdict = (!self.can_fail_over).then(|| self.verdict.clone());
        verdict.into_iter().chain(self.waiting_sentence()).chain(self.problems.iter().cloned())
    }

    fn waiting_sentence(&self) -> Option<String> {
        self.waiting_for.as_ref().map(|what| format!("The failover is waiting for {what}."))
    }

    /// The lines of `SENTINEL EXPLAIN`.
    pub fn explanation(&self) -> Vec<String> {
        let mut lines = vec![self.verdict.clone()];
        lines.extend(self.waiting_sentence());
        let (known, reachable, needed) = (self.peers.len() + 1, self.votes_reachable, self.votes_needed);
        lines.push(format!("Votes: {reachable} of {known} reachable, {needed} needed. The quorum is {}.", self.quorum));
        for replica in &self.replicas {
            let addr = &replica.server.addr;
            let lag =
                replica.lag_bytes.map_or_else(|| "lag unknown".to_owned(), |bytes| format!("{bytes} bytes behind"));
            lines.extend(
                replica.rank.map(|rank| format!("Replica {addr} ranks {rank}: priority {}, {lag}.", replica.priority)),
            );
            lines.extend(replica.unfit.as_ref().map(|unfit| format!("Replica {addr} cannot be promoted: {unfit}.")));
        }
        let unsaid: Vec<_> = self.problems.iter().filter(|problem| !lines.contains(problem)).cloned().collect();
        lines.extend(unsaid);
        lines.extend(self.notes.iter().cloned());
        lines
    }
}
