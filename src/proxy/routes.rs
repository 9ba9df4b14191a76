//! The proxy's health and metrics routes.

use std::fmt;

use http::request::Parts;
use http::{Method, StatusCode};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::DescriptorEncoder;
use prometheus_client::encoding::text::encode_registry;
use prometheus_client::metrics::MetricType::{Counter, Gauge};
use prometheus_client::registry::Registry;

use super::traffic::Counts;
use crate::web::{METRICS_TYPE, Reply, content, read_only, text, unavailable};

#[derive(Debug)]
pub struct Status {
    /// Its address and epoch.
    pub master: Option<(String, u64)>,
    pub sentinels: usize,
    pub subscriptions: usize,
    pub draining: bool,
    pub counts: Counts,
}

pub fn respond(request: &Parts, status: Option<Status>) -> Reply {
    if !matches!(request.method, Method::GET | Method::HEAD) {
        return read_only("GET, HEAD");
    }
    let Some(status) = status else { return unavailable("The proxy's event loop does not answer.") };
    match request.uri.path() {
        "/readyz" if status.draining => unavailable("The proxy is stopping."),
        "/readyz" if status.master.is_none() => unavailable("No sentinel has named a master yet."),
        "/healthz" | "/readyz" => text(StatusCode::OK, "ok"),
        "/metrics" => content(METRICS_TYPE, metrics(status).into()),
        _ => text(StatusCode::NOT_FOUND, "There is no such page. Try /metrics, /healthz or /readyz."),
    }
}

fn metrics(status: Status) -> String {
    let (mut registry, mut out) = (Registry::default(), String::new());
    registry.register_collector(Box::new(status));
    encode_registry(&mut out, &registry).expect("writing to a string cannot fail");
    out
}

impl Collector for Status {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        let counts = &self.counts;
        for (name, help, value) in [
            ("sentinels", "Sentinels that answer.", self.sentinels as u64),
            ("subscriptions", "Connections on which the sentinels' events arrive.", self.subscriptions as u64),
            ("connections", "Open client connections.", counts.open as u64),
            ("connections_limit", "The most that are served at once.", counts.limit as u64),
            ("connections_held", "Connections that wait for a master.", counts.held as u64),
            ("accepted_total", "Connections that were taken.", counts.accepted),
            ("refused_total", "Connections that were over the limit.", counts.refused),
            ("expired_total", "Connections that waited for a master in vain.", counts.expired),
            ("switches_total", "Changes of master.", counts.switches),
            ("request_bytes_total", "Bytes read from clients.", counts.request_bytes),
            ("reply_bytes_total", "Bytes read from masters.", counts.reply_bytes),
        ] {
            // Written like a gauge, or the encoder would add a second `_total`.
            let kind = if name.ends_with("_total") { Counter } else { Gauge };
            out.encode_descriptor(&format!("sentinel_proxy_{name}"), help, None, kind)?
                .encode_gauge(&(value as f64))?;
        }
        let Some((addr, epoch)) = &self.master else { return Ok(()) };
        out.encode_descriptor("sentinel_proxy_master_epoch", "The epoch of the master in use.", None, Gauge)?
            .encode_family(&[("addr", addr.as_str())])?
            .encode_gauge(&(*epoch as f64))
    }
}
