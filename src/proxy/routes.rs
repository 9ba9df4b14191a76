//! The proxy's HTTP routes.

use http::request::Parts;
use http::{Method, StatusCode};

use super::metrics;
use super::ports::{Ports, Served};
use crate::web::{METRICS_TYPE, Reply, content, read_only, text, unavailable};

/// With `labels_groups`, each series names its group.
pub fn respond(request: &Parts, ports: &Ports, is_responsive: bool, labels_groups: bool) -> Reply {
    if !matches!(request.method, Method::GET | Method::HEAD) {
        return read_only("GET, HEAD");
    }
    match request.uri.path() {
        _ if !is_responsive => unavailable("A thread of the proxy does not answer."),
        "/healthz" => text(StatusCode::OK, "ok"),
        "/readyz" if ports.is_closed() => unavailable("The proxy is stopping."),
        "/readyz" => readiness(request.uri.query().unwrap_or_default(), ports),
        "/metrics" => content(METRICS_TYPE, metrics::render(ports, labels_groups).into()),
        _ => text(StatusCode::NOT_FOUND, "There is no such page. Try /metrics, /healthz or /readyz."),
    }
}

fn readiness(query: &str, ports: &Ports) -> Reply {
    let wanted = form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == "group").map(|(_, name)| name);
    let is_meant = |it: &&Served| !it.is_removed && wanted.as_ref().is_none_or(|name| *name == it.group.name);
    let mut meant = ports.groups().filter(is_meant).map(|it| (&it.group.name, it.follower.status())).peekable();
    if meant.peek().is_none() {
        return text(StatusCode::NOT_FOUND, "The proxy serves no such group.");
    }
    match meant.find(|(_, status)| !status.is_trusted) {
        Some((name, status)) if status.master.is_none() => {
            unavailable(&format!("No sentinel has named a master of {name} yet."))
        }
        Some((name, _)) => unavailable(&format!("No sentinel names the last known master of {name} any more.")),
        None => text(StatusCode::OK, "ok"),
    }
}
