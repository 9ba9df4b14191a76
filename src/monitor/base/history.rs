//! Recent failovers, and running totals of all of them.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::wire::{Epoch, GroupName};

/// Enough for a host with hundreds of masters to fail, in well under a megabyte.
const CAPACITY: usize = 1024;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FailoverRecord {
    pub group: String,
    /// Milliseconds since the Unix epoch. An observed failover began at some time before this.
    pub started_at_ms: u64,
    pub cause: String,
    /// An id, or `unknown`.
    pub leader: String,
    pub epoch: u64,
    pub old_master: String,
    pub new_master: Option<String>,
    pub outcome: Outcome,
    /// Why it was given up, or why writes may have been lost.
    pub detail: Option<String>,
    pub stages: Vec<StageTime>,
    /// How much of the replication stream is known to have been lost. More may have been.
    #[serde(default)]
    pub lost_bytes: u64,
}

impl FailoverRecord {
    pub fn is_start_known(&self) -> bool {
        self.outcome != Outcome::Observed
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StageTime {
    pub stage: String,
    pub ms: f64,
}

impl StageTime {
    pub(in crate::monitor) fn new(stage: &str, took: Duration) -> Self {
        Self { stage: stage.to_owned(), ms: took.as_micros() as f64 / 1000.0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    /// This sentinel promoted a replica.
    Promoted,
    /// Another sentinel did.
    Observed,
    NotElected,
    NoGoodReplica,
    ReplicaTimeout,
    MasterTimeout,
    /// Overtaken by events: the master came back, a newer epoch appeared, this sentinel stalled.
    Abandoned,
}

impl Outcome {
    pub const ALL: [Self; 7] = [
        Self::Promoted,
        Self::Observed,
        Self::NotElected,
        Self::NoGoodReplica,
        Self::ReplicaTimeout,
        Self::MasterTimeout,
        Self::Abandoned,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Promoted => "promoted",
            Self::Observed => "observed",
            Self::NotElected => "not-elected",
            Self::NoGoodReplica => "no-good-replica",
            Self::ReplicaTimeout => "replica-timeout",
            Self::MasterTimeout => "master-timeout",
            Self::Abandoned => "abandoned",
        }
    }
}

/// Counts since start-up.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FailoverTotals {
    /// In the order of `Outcome::ALL`.
    pub by_outcome: [u64; Outcome::ALL.len()],
    /// How many of our promotions took at most each of `DURATION_BOUNDS`, and more than the one before.
    pub by_duration: [u64; FailoverTotals::DURATION_BOUNDS.len()],
    pub promotion_seconds: f64,
    #[serde(default)]
    pub lost_bytes: u64,
}

impl FailoverTotals {
    /// In seconds, from a failover on one rack to one that waits out stock Sentinel's timers.
    pub const DURATION_BOUNDS: [f64; 10] = [0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, f64::INFINITY];
}

#[derive(Default)]
pub struct History {
    /// Oldest first.
    pub records: VecDeque<FailoverRecord>,
    /// Rises whenever they may have changed.
    pub revision: u64,
    pub totals: FailoverTotals,
    /// Only groups that have lost any.
    lost_bytes: BTreeMap<String, u64>,
}

impl History {
    pub fn record(&mut self, record: FailoverRecord) {
        self.totals.by_outcome[record.outcome as usize] += 1;
        if record.outcome == Outcome::Promoted {
            let seconds = record.stages.iter().map(|stage| stage.ms).sum::<f64>() / 1000.0;
            self.totals.by_duration[FailoverTotals::DURATION_BOUNDS.partition_point(|&bound| bound < seconds)] += 1;
            self.totals.promotion_seconds += seconds;
        }
        self.count_loss(&record.group, record.lost_bytes);
        if self.records.len() == CAPACITY {
            self.records.pop_front();
        }
        self.records.push_back(record);
        self.revision += 1;
    }

    /// Those of an earlier run, which the totals leave out.
    pub fn restore(&mut self, mut records: Vec<FailoverRecord>) {
        self.records = records.split_off(records.len().saturating_sub(CAPACITY)).into();
    }

    /// The failover of `epoch` has turned out to have lost at least this much.
    pub fn note_loss(&mut self, group: &GroupName, epoch: Epoch, bytes: u64) {
        let Some(record) = self.find(group, epoch).filter(|record| record.lost_bytes < bytes) else { return };
        let more = bytes - std::mem::replace(&mut record.lost_bytes, bytes);
        record.detail.get_or_insert_with(|| "writes were lost".to_owned());
        self.count_loss(&group.to_string(), more);
    }

    pub fn count_loss(&mut self, group: &str, bytes: u64) {
        if bytes > 0 {
            for sum in [&mut self.totals.lost_bytes, self.lost_bytes.entry(group.to_owned()).or_default()] {
                *sum = sum.saturating_add(bytes);
            }
        }
    }

    pub fn lost_bytes_of(&self, group: &str) -> u64 {
        self.lost_bytes.get(group).copied().unwrap_or(0)
    }

    /// For adding what comes out after the promotion.
    pub fn find(&mut self, group: &GroupName, epoch: Epoch) -> Option<&mut FailoverRecord> {
        let group = group.to_string();
        self.revision += 1;
        self.records.iter_mut().rfind(|record| record.epoch == epoch.get() && record.group == group)
    }
}
