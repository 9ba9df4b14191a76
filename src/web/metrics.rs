//! A snapshot as Prometheus metrics.

use std::fmt;
use std::sync::Arc;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge, Histogram};
use prometheus_client::registry::Registry;

use crate::monitor::{FailoverTotals, GroupSnapshot, Health, Outcome, ReplicaSnapshot, Snapshot};

/// The classic text format, which every scraper and promtool read.
pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// A name, a help text, and how to read the value.
type Reading<Of, Value = u64> = (&'static str, &'static str, fn(&Of) -> Value);

const OF_SENTINEL: [Reading<Metrics>; 8] = [
    ("sentinel_groups", "Groups that are watched.", |it| it.snapshot.groups.len() as u64),
    ("sentinel_clients", "Connections to the RESP port, peers included.", |it| it.figures.clients as u64),
    ("sentinel_current_epoch", "The highest epoch seen.", |it| it.snapshot.current_epoch),
    ("sentinel_tilt", "Whether the sentinel is in TILT.", |it| it.snapshot.tilt.into()),
    ("sentinel_tilts_total", "Times that TILT began.", |it| it.snapshot.tilts),
    ("sentinel_save_failing", "Whether the file cannot be saved.", |it| it.snapshot.save_error.is_some().into()),
    ("sentinel_save_failures_total", "Saves that failed or stalled.", |it| it.snapshot.save_failures),
    ("sentinel_lost_bytes_total", "Bytes of replication stream that are known to have been lost.", |it| {
        it.snapshot.totals.lost_bytes
    }),
];

const OF_GROUP: [Reading<GroupSnapshot>; 13] = [
    ("sentinel_group_can_fail_over", "Whether a failover could succeed now.", |it| it.can_fail_over.into()),
    ("sentinel_group_problems", "Problems that SENTINEL EXPLAIN lists.", |it| it.problems.len() as u64),
    ("sentinel_group_config_epoch", "The epoch of the current master.", |it| it.config_epoch),
    ("sentinel_group_quorum", "Sentinels that must see the master down.", |it| it.quorum as u64),
    ("sentinel_group_sentinels", "Known sentinels, this one included.", |it| it.peers.len() as u64 + 1),
    ("sentinel_group_votes_needed", "Votes that a leader needs.", |it| it.votes_needed as u64),
    ("sentinel_group_votes_reachable", "Reachable sentinels, this one included.", |it| it.votes_reachable as u64),
    ("sentinel_group_replicas", "Known replicas.", |it| it.replicas.len() as u64),
    ("sentinel_group_replicas_fit", "Replicas that could be promoted.", |it| {
        it.replicas.iter().filter(|replica| replica.rank.is_some()).count() as u64
    }),
    ("sentinel_group_awaiting_better_copy", "Whether a failover waits for a better copy of the data.", |it| {
        it.stale_promotion_in_ms.is_some().into()
    }),
    ("sentinel_group_lost_bytes_total", "Bytes of its replication stream that are known to have been lost.", |it| {
        it.lost_bytes
    }),
    ("sentinel_group_paused", "Whether failovers and repairs are paused.", |it| it.paused_for_ms.is_some().into()),
    ("sentinel_group_strangers", "Members' addresses at which another deployment's server answers.", |it| {
        it.replicas.iter().filter(|replica| replica.stranger).count() as u64
    }),
];

const OF_REPLICA: [Reading<ReplicaSnapshot, Option<u64>>; 3] = [
    ("sentinel_replica_up", "Whether the replica answers.", |it| Some(it.server.is_up().into())),
    ("sentinel_replica_replicating", "Whether its link to the master is up.", |it| Some(it.replicating.into())),
    ("sentinel_replica_lag_bytes", "How far it was behind the master at the last INFO.", |it| it.lag_bytes),
];

/// A name and a help text. The proxy has it too, so that one alert covers both.
pub const CERTIFICATE_EXPIRY: (&str, &str) =
    ("sentinel_certificate_expiry_timestamp_seconds", "When a certificate in use expires.");

/// What the monitor does not know.
#[derive(Clone, Debug, Default)]
pub struct ProcessFigures {
    pub clients: usize,
    /// A directive, and when its certificate expires.
    pub certificates: Vec<(&'static str, u64)>,
    /// How many events it has delivered, and dropped.
    pub webhook: Option<[u64; 2]>,
}

#[derive(Debug)]
struct Metrics {
    snapshot: Arc<Snapshot>,
    figures: ProcessFigures,
}

pub fn encode(snapshot: Arc<Snapshot>, figures: ProcessFigures) -> String {
    let (mut registry, mut out) = (Registry::default(), String::new());
    registry.register_collector(Box::new(Metrics { snapshot, figures }));
    text::encode_registry(&mut out, &registry).expect("writing to a string cannot fail");
    out
}

impl Collector for Metrics {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        self.encode_sentinel(&mut out)?;
        encode_failovers(&self.snapshot.totals, &mut out)?;
        encode_groups(&self.snapshot.groups, &mut out)?;
        encode_replicas(&self.snapshot.groups, &mut out)
    }
}

impl Metrics {
    fn encode_sentinel(&self, out: &mut DescriptorEncoder) -> fmt::Result {
        let identity = [("id", &*self.snapshot.id), ("version", env!("CARGO_PKG_VERSION"))];
        family(out, "sentinel_info", "The sentinel's id and version.", [(identity, 1)])?;
        let ends = self.figures.certificates.iter().map(|&(directive, end)| ([("directive", directive)], end));
        let (name, help) = CERTIFICATE_EXPIRY;
        family(out, name, help, ends)?;
        let outcomes = ["delivered", "dropped"].map(|outcome| [("outcome", outcome)]);
        let events = outcomes.into_iter().zip(self.figures.webhook.into_iter().flatten());
        family(out, "sentinel_webhook_events_total", "Events that the webhook is done with.", events)?;
        OF_SENTINEL.iter().try_for_each(|(name, help, read)| {
            out.encode_descriptor(name, help, None, kind_of(name))?.encode_gauge(&(read(self) as f64))
        })
    }
}

fn encode_failovers(totals: &FailoverTotals, out: &mut DescriptorEncoder) -> fmt::Result {
    let outcomes = Outcome::ALL.map(|outcome| [("outcome", outcome.name())]).into_iter().zip(totals.by_outcome);
    family(out, "sentinel_failovers_total", "Failovers that this sentinel led, tried or saw.", outcomes)?;
    let buckets: Vec<_> = FailoverTotals::DURATION_BOUNDS.into_iter().zip(totals.by_duration).collect();
    let help = "From SDOWN or the command to the promotion, of the failovers that this sentinel led.";
    let mut durations = out.encode_descriptor("sentinel_failover_duration_seconds", help, None, Histogram)?;
    durations.encode_histogram::<NoLabelSet>(totals.promotion_seconds, totals.by_duration.iter().sum(), &buckets, None)
}

fn encode_groups(groups: &[GroupSnapshot], out: &mut DescriptorEncoder) -> fmt::Result {
    let states = groups.iter().flat_map(|group| {
        Health::ALL.map(|state| ([("group", &*group.name), ("state", state.name())], (group.health == state).into()))
    });
    family(out, "sentinel_group_state", "1 for the state that the group is in.", states)?;
    let masters = groups
        .iter()
        .map(|group| ([("group", &*group.name), ("addr", &*group.master.addr)], (!group.master.down).into()));
    family(out, "sentinel_master_up", "Whether the current master is up for this sentinel.", masters)?;
    let promises = groups.iter().filter_map(|it| Some(([("group", &*it.name)], it.wait_replicas_in_force?.into())));
    family(
        out,
        "sentinel_group_wait_replicas_in_force",
        "Whether the promise of wait-replicas is in force.",
        promises,
    )?;
    let managed = groups.iter().filter_map(|it| Some(([("group", &*it.name)], it.managed_assumptions_hold?.into())));
    let help = "Whether every assumption of a managed group that can be seen holds.";
    family(out, "sentinel_group_managed_assumptions_hold", help, managed)?;
    OF_GROUP.iter().try_for_each(|(name, help, read)| {
        family(out, name, help, groups.iter().map(|group| ([("group", &*group.name)], read(group))))
    })
}

fn encode_replicas(groups: &[GroupSnapshot], out: &mut DescriptorEncoder) -> fmt::Result {
    let replicas = groups.iter().flat_map(|group| {
        group.replicas.iter().map(|replica| ([("group", &*group.name), ("addr", &*replica.server.addr)], replica))
    });
    OF_REPLICA.iter().try_for_each(|(name, help, read)| {
        family(out, name, help, replicas.clone().filter_map(|(labels, replica)| Some((labels, read(replica)?))))
    })
}

/// Counters are written like gauges: the classic format wants `_total` in the family's name, not added to each sample.
fn family<'a, const LABELS: usize>(
    out: &mut DescriptorEncoder,
    name: &str,
    help: &str,
    samples: impl IntoIterator<Item = ([(&'a str, &'a str); LABELS], u64)>,
) -> fmt::Result {
    let mut family = out.encode_descriptor(name, help, None, kind_of(name))?;
    samples.into_iter().try_for_each(|(labels, value)| family.encode_family(&labels)?.encode_gauge(&(value as f64)))
}

fn kind_of(name: &str) -> MetricType {
    if name.ends_with("_total") { Counter } else { Gauge }
}
