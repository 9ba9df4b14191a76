//! The proxy's counts as Prometheus metrics.

use std::fmt;
use std::sync::Arc;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::text::encode_registry;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, MetricEncoder};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge, Histogram};
use prometheus_client::registry::Registry;

use super::group::{Closing, Group, Move};
use super::ports::Ports;
use super::sentinels::Status;
use crate::daemon::{Expiry, Tls};
use crate::web::CERTIFICATE_EXPIRY;

/// A name, a help text, and how to read the value.
type Reading = (&'static str, &'static str, fn(&Group, &Status) -> u64);

const OF_GROUP: [Reading; 12] = [
    ("sentinels", "Sentinels that answer.", |_, status| status.sentinels as u64),
    ("subscriptions", "Connections on which the sentinels' events arrive.", |_, status| status.subscriptions as u64),
    ("master_trusted", "Whether a sentinel has lately named the master in use.", |_, status| status.is_trusted.into()),
    ("replicas", "Replicas that reads are spread over.", |group, _| group.route().replicas.len() as u64),
    ("connections", "Open client connections.", |group, _| group.counts.open.get()),
    ("connections_held", "Connections that wait for a master.", |group, _| group.counts.held.get()),
    ("accepted_total", "Connections that were taken.", |group, _| group.counts.accepted.get()),
    ("refused_total", "Connections that were over the limit.", |group, _| group.counts.refused.get()),
    ("expired_total", "Connections that waited for a master in vain.", |group, _| {
        group.counts.closed(Closing::NoMaster).get()
    }),
    ("switches_total", "Changes of master.", |group, _| group.counts.switches.get()),
    ("request_bytes_total", "Bytes read from clients.", |group, _| group.counts.request_bytes.get()),
    ("reply_bytes_total", "Bytes read from servers.", |group, _| group.counts.reply_bytes.get()),
];

struct Metrics {
    limit: usize,
    certificates: Vec<Expiry>,
    /// With its label, if it has one.
    groups: Vec<(Option<String>, Arc<Group>, Status)>,
}

pub fn render(ports: &Ports, labels_groups: bool) -> String {
    let label = |group: &Group| labels_groups.then(|| group.name.clone());
    let groups = ports.groups().map(|it| (label(&it.group), it.group.clone(), it.follower.status())).collect();
    let (mut registry, mut out) = (Registry::default(), String::new());
    let policy = &ports.traffic.policy;
    let certificates =
        policy.tls_to_clients.iter().chain(&policy.tls_to_servers).take(1).flat_map(Tls::expiries).collect();
    registry.register_collector(Box::new(Metrics { limit: policy.limit, certificates, groups }));
    encode_registry(&mut out, &registry).expect("writing to a string cannot fail");
    out
}

impl Collector for Metrics {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        let help = "The most that are served at once, in all groups together.";
        out.encode_descriptor("sentinel_proxy_connections_limit", help, None, Gauge)?
            .encode_gauge(&(self.limit as f64))?;
        let (name, help) = CERTIFICATE_EXPIRY;
        let mut family = out.encode_descriptor(name, help, None, Gauge)?;
        for &(directive, end) in &self.certificates {
            family.encode_family(&[("directive", directive)])?.encode_gauge(&(end as f64))?;
        }
        for (name, help, read) in OF_GROUP {
            self.family(&mut out, name, help, |group, status| vec![(None, read(group, status))])?;
        }
        self.family(&mut out, "master_epoch", "The epoch of the master in use.", |_, status| {
            Vec::from_iter(status.master.iter().map(|(addr, epoch)| (Some(("addr", addr.clone())), *epoch)))
        })?;
        self.family(&mut out, "moved_total", "Connections that were kept when they left a server.", |group, _| {
            Move::ALL.map(|(it, name)| (Some(("reason", name.into())), group.counts.moved(it).get())).into()
        })?;
        self.family(&mut out, "closed_total", "Connections that have ended.", |group, _| {
            Closing::ALL.map(|(it, name)| (Some(("reason", name.into())), group.counts.closed(it).get())).into()
        })?;
        let help = "How long connections have waited for a master.";
        let mut family = out.encode_descriptor("sentinel_proxy_hold_seconds", help, None, Histogram)?;
        for (label, group, _) in &self.groups {
            let labels = Vec::from_iter(label.iter().map(|name| ("group", name.as_str())));
            group.counts.hold_seconds.encode(family.encode_family(&labels)?)?;
        }
        Ok(())
    }
}

/// A value, and the label that it has beside its group's.
type Sample = (Option<(&'static str, String)>, u64);

impl Metrics {
    fn family(
        &self,
        out: &mut DescriptorEncoder,
        name: &str,
        help: &str,
        samples: impl Fn(&Group, &Status) -> Vec<Sample>,
    ) -> fmt::Result {
        let (kind, name): (MetricType, _) =
            (if name.ends_with("_total") { Counter } else { Gauge }, format!("sentinel_proxy_{name}"));
        let mut family: MetricEncoder = out.encode_descriptor(&name, help, None, kind)?;
        for (group_label, group, status) in &self.groups {
            for (label, value) in samples(group, status) {
                // Written like a gauge, or the encoder would add a second `_total`.
                match Vec::from_iter(group_label.clone().map(|name| ("group", name)).into_iter().chain(label)) {
                    labels if labels.is_empty() => family.encode_gauge(&(value as f64))?,
                    labels => family.encode_family(&labels)?.encode_gauge(&(value as f64))?,
                }
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Metrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Metrics").finish_non_exhaustive()
    }
}
