//! What has become of a group's connections.

use std::sync::atomic::AtomicU64;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;

use crate::proxy::session::Obstacle;

const HOLD_SECONDS: [f64; 11] = [0.001, 0.005, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 60.0];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Move {
    /// The sentinels have replaced its master, or are about to.
    Failover,
    /// Its server has stopped answering.
    Crash,
    /// A reader's server is no longer one of those to read from, or has dropped it.
    Replicas,
}

impl Move {
    pub const ALL: [(Self, &str); 3] =
        [(Self::Failover, "failover"), (Self::Crash, "crash"), (Self::Replicas, "replicas")];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Closing {
    ByClient,
    ByServer,
    NoMaster,
    Stopping,
    Obstacle(Obstacle),
}

impl Closing {
    pub const ALL: [(Self, &str); 10] = [
        (Self::ByClient, "client"),
        (Self::ByServer, "server"),
        (Self::NoMaster, "no-master"),
        (Self::Stopping, "stopping"),
        (Self::Obstacle(Obstacle::UnknownOutcome), "unknown-outcome"),
        (Self::Obstacle(Obstacle::Unmovable), "unmovable"),
        (Self::Obstacle(Obstacle::ReplayRefused), "replay-refused"),
        (Self::Obstacle(Obstacle::ForeignCursor), "foreign-cursor"),
        (Self::Obstacle(Obstacle::UnconfirmedWrite), "unconfirmed-write"),
        (Self::Obstacle(Obstacle::Abandoned), "abandoned"),
    ];
}

pub struct Counts {
    pub open: Gauge<u64, AtomicU64>,
    pub held: Gauge<u64, AtomicU64>,
    pub accepted: Counter,
    pub refused: Counter,
    pub switches: Counter,
    pub request_bytes: Counter,
    pub reply_bytes: Counter,
    pub hold_seconds: Histogram,
    moved: [(Move, Counter); Move::ALL.len()],
    closed: [(Closing, Counter); Closing::ALL.len()],
}

impl Counts {
    pub fn moved(&self, reason: Move) -> &Counter {
        find(&self.moved, reason)
    }

    pub fn closed(&self, reason: Closing) -> &Counter {
        find(&self.closed, reason)
    }
}

fn find<Reason: PartialEq>(counters: &[(Reason, Counter)], reason: Reason) -> &Counter {
    &counters.iter().find(|(counted, _)| *counted == reason).unwrap_or(&counters[0]).1
}

impl Default for Counts {
    fn default() -> Self {
        Self {
            open: Gauge::default(),
            held: Gauge::default(),
            accepted: Counter::default(),
            refused: Counter::default(),
            switches: Counter::default(),
            request_bytes: Counter::default(),
            reply_bytes: Counter::default(),
            hold_seconds: Histogram::new(HOLD_SECONDS),
            moved: Move::ALL.map(|(reason, _)| (reason, Counter::default())),
            closed: Closing::ALL.map(|(reason, _)| (reason, Counter::default())),
        }
    }
}
