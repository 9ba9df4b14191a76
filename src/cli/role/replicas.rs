//! Whether a replica has data that it would lose by syncing with a restarted master.

use std::time::Duration;

use crate::client::{Panel, Reply, View};
use crate::wire::Info;

/// What to wait for, unless each of this sentinel's replicas has said within `recent` that it is empty.
///
/// It reads the sentinel's copy of their INFO, which covers unannounced replicas and needs no login on the servers.
pub fn obstacle(panel: &mut Panel, view: &View, group: &str, recent: Duration) -> Option<String> {
    let sentinel = &view.sentinel;
    let cache = match panel.with(sentinel, |connection| connection.call(&["SENTINEL", "INFO-CACHE", group])?.accepted())
    {
        Ok(cache) => cache,
        Err(error) => return Some(format!("sentinel {sentinel} to say what the replicas hold: {error}")),
    };
    // The reply is `[name, [[age, text], ...]]`, with the master first.
    let servers = cache.items().get(1).map_or(&[][..], Reply::items);
    let reports: Vec<_> = servers.iter().skip(1).map(|entry| report(entry, recent)).collect();
    if reports.iter().flatten().any(|info| info.has_keys || info.loading) {
        return Some("a failover: the sentinels still name this server, and a replica holds the data".to_owned());
    }
    if reports.len() >= view.replica_count && reports.iter().all(Option::is_some) {
        return None;
    }
    Some(match view.replicas.iter().find(|replica| replica.is_down()) {
        Some(absent) => format!("replica {}, which may hold the data, to return or be forgotten", absent.addr),
        None => "the replicas to say whether they hold data".to_owned(),
    })
}

fn report(entry: &Reply, recent: Duration) -> Option<Info> {
    let [age, text] = entry.items() else { return None };
    let age = Duration::from_millis(age.text().parse().ok()?);
    Info::parse(text.text().as_bytes()).filter(|_| age < recent)
}
