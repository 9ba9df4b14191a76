//! The one account of the sentinel's state from which EXPLAIN, `status`, the metrics and the page are drawn.

use std::collections::BTreeMap;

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
    /// Whether every assumption of a managed group that can be seen holds; `None` without that option.
    #[serde(default)]
    pub managed_assumptions_hold: Option<bool>,
    /// How much of its replication stream is known to have been lost since this sentinel started.
    #[serde(default)]
    pub lost_bytes: u64,
    pub problems: Vec<String>,
    /// Worth knowing, and no fault.
    #[serde(default)]
    pub notes: Vec<String>,
    pub quorum: usize,
    pub votes_needed: usize,
    pub votes_reachable: usize,
    pub config_epoch: u64,
    pub master: ServerSnapshot,
    /// By its own account.
    #[serde(default)]
    pub master_is_replica: bool,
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

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ServerSnapshot {
    pub addr: String,
    pub down: bool,
    pub connected: bool,
    pub link_error: Option<String>,
    /// As in `Redis 7.0.15`, from its last INFO. A peer has none.
    #[serde(default)]
    pub version: Option<String>,
    #[serde(default)]
    pub zone: Option<String>,
    /// The arguments of `SENTINEL DRAIN` that it falls under.
    #[serde(default)]
    pub drained_by: Vec<String>,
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
    #[serde(default)]
    pub stopped_watching: bool,
    pub sees_master_down: bool,
    /// The master that it names, if that is not ours.
    pub other_master: Option<String>,
}

impl ServerSnapshot {
    pub fn is_up(&self) -> bool {
        self.connected && !self.down
    }

    /// A frozen server is connected for most of the time, since its kernel accepts connections.
    fn fault(&self) -> Option<&'static str> {
        first([(self.down, "down"), (!self.connected, "disconnected"), (self.link_error.is_some(), "link broken")])
    }
}

impl ReplicaSnapshot {
    /// What `status` and the page say of it in place of "up".
    pub fn fault(&self) -> Option<&'static str> {
        // Priority 0 is a choice, not a fault.
        let is_unfit = self.unfit.is_some() && self.priority > 0;
        let own = first([(self.stranger, "foreign"), (!self.replicating, "not replicating"), (is_unfit, "unfit")]);
        self.server.fault().or(own)
    }
}

impl PeerSnapshot {
    pub fn fault(&self) -> Option<&'static str> {
        let own = first([(self.stopped_watching, "not watching"), (self.other_master.is_some(), "disagrees")]);
        self.server.fault().or(own)
    }
}

fn first<const N: usize>(faults: [(bool, &'static str); N]) -> Option<&'static str> {
    faults.into_iter().find_map(|(holds, fault)| holds.then_some(fault))
}

impl GroupSnapshot {
    pub fn master_fault(&self) -> Option<&'static str> {
        self.master.fault().or(self.master_is_replica.then_some("not a master"))
    }

    /// The addresses of the servers that run each version.
    pub fn versions(&self) -> BTreeMap<&str, Vec<&str>> {
        let mut versions = BTreeMap::<_, Vec<_>>::new();
        for server in [&self.master].into_iter().chain(self.replicas.iter().map(|replica| &replica.server)) {
            if let Some(version) = &server.version {
                versions.entry(&**version).or_default().push(&*server.addr);
            }
        }
        versions
    }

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
            let zone = replica.server.zone.as_ref().map(|zone| format!("zone {zone}, ")).unwrap_or_default();
            let priority = replica.priority;
            lines.extend(
                replica.rank.map(|rank| format!("Replica {addr} ranks {rank}: priority {priority}, {zone}{lag}.")),
            );
            if let Some(unfit) = &replica.unfit {
                // As a problem it may go on to give the link's error.
                let start = format!("Replica {addr} cannot be promoted: {unfit}");
                let problem = self.problems.iter().find(|problem| problem.starts_with(&start));
                lines.push(problem.cloned().unwrap_or(start + "."));
            }
        }
        let unsaid: Vec<_> = self.problems.iter().filter(|problem| !lines.contains(problem)).cloned().collect();
        lines.extend(unsaid);
        lines.extend(self.notes.iter().cloned());
        lines.extend(self.versions().iter().map(|(version, addrs)| format!("{version} runs on {}.", addrs.join(", "))));
        lines
    }
}
