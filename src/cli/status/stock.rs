//! A snapshot pieced together from what stock Sentinel can tell. It has no history, link errors or ranks.

use std::time::SystemTime;

use crate::client::{Connection, Error, Reply, join_address};
use crate::monitor::{GroupSnapshot, Health, PeerSnapshot, ReplicaSnapshot, ServerSnapshot, Snapshot};
use crate::wire::Info;

/// Groups asked about in one write: few round trips, and the requests fit any socket's buffer.
const BATCH: usize = 64;

pub fn snapshot(connection: &mut Connection, name: Option<&str>) -> Result<Snapshot, Error> {
    let masters = match name {
        Some(name) => Reply::List(vec![connection.call(&["SENTINEL", "MASTER", name])?.accepted()?]),
        None => connection.call(&["SENTINEL", "MASTERS"])?.accepted()?,
    };
    let info = connection.call(&["INFO", "sentinel"])?.accepted()?;
    let mut snapshot = Snapshot {
        id: connection.call(&["SENTINEL", "MYID"])?.text().to_owned(),
        taken_at_ms: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64,
        tilt: info.text().lines().any(|line| line == "sentinel_tilt:1"),
        ..Snapshot::default()
    };
    for batch in masters.items().chunks(BATCH) {
        let names = batch.iter().map(|master| master.field("name"));
        connection
            .send(names.flat_map(|name| ["SLAVES", "SENTINELS", "INFO-CACHE"].map(|ask| ["SENTINEL", ask, name])))?;
        for master in batch {
            let (replicas, peers) = (connection.receive()?.accepted()?, connection.receive()?.accepted()?);
            // Only lags and versions come from the cache, so a user who may not read it still gets the rest.
            let cache = connection.receive()?;
            let infos = infos(&cache);
            let replicas = replicas.items().iter().map(|entry| replica(entry, master, &infos)).collect();
            let peers = peers.items().iter().map(peer).collect();
            snapshot.groups.push(group(master, &infos, replicas, peers, snapshot.tilt));
        }
    }
    snapshot.current_epoch = snapshot.groups.iter().map(|group| group.config_epoch).max().unwrap_or_default();
    Ok(snapshot)
}

fn group(
    entry: &Reply,
    infos: &[&str],
    replicas: Vec<ReplicaSnapshot>,
    peers: Vec<PeerSnapshot>,
    tilt: bool,
) -> GroupSnapshot {
    let (master, quorum) = (server(entry, infos), entry.number::<usize>("quorum"));
    let known = peers.len() + 1;
    let votes_needed = quorum.max(known / 2 + 1);
    let votes_reachable = 1 + peers.iter().filter(|peer| peer.server.is_up()).count();
    // Replicas that are not announced are counted but not listed, and may well be fit.
    let all_are_listed = entry.number::<usize>("num-slaves") <= replicas.len();
    let obstacle = if tilt {
        Some("this sentinel is in TILT".to_owned())
    } else if votes_reachable < votes_needed {
        Some(format!("{votes_needed} votes are needed, with {votes_reachable} of {known} sentinels reachable"))
    } else if all_are_listed && replicas.iter().all(|replica| replica.unfit.is_some()) {
        Some("no replica is fit for promotion".to_owned())
    } else {
        None
    };
    let problems = problems(&master, &replicas, &peers);
    let health = match () {
        () if entry.has_flag("failover_in_progress") => Health::FailingOver,
        () if entry.has_flag("o_down") => Health::Odown,
        () if master.down => Health::Sdown,
        () if obstacle.is_some() || !problems.is_empty() => Health::Warning,
        () => Health::Ok,
    };
    GroupSnapshot {
        notes: Vec::new(),
        paused_for_ms: None,
        wait_replicas_in_force: None,
        managed_assumptions_hold: None,
        lost_bytes: 0,
        name: entry.field("name").to_owned(),
        health,
        can_fail_over: obstacle.is_none(),
        verdict: match obstacle {
            Some(obstacle) => format!("A failover is not possible: {obstacle}."),
            None => "A failover is possible.".to_owned(),
        },
        waiting_for: (health == Health::FailingOver).then(|| format!("its stage {}", entry.field("failover-state"))),
        problems,
        stale_promotion_in_ms: None,
        quorum,
        votes_needed,
        votes_reachable,
        config_epoch: entry.number("config-epoch"),
        master,
        master_is_replica: entry.field("role-reported") == "slave",
        replicas,
        peers,
    }
}

fn problems(master: &ServerSnapshot, replicas: &[ReplicaSnapshot], peers: &[PeerSnapshot]) -> Vec<String> {
    let silent = |role: &str, server: &ServerSnapshot| Some(format!("{role} {} is {}.", server.addr, fault(server)?));
    let mut problems = Vec::from_iter(silent("Master", master));
    for ReplicaSnapshot { server, replicating, .. } in replicas {
        let cut_off = !replicating && !master.down;
        let lost = cut_off.then(|| format!("Replica {} is not replicating from the master.", server.addr));
        let away = fault(server).map(|fault| format!("Replica {} cannot be promoted: it is {fault}.", server.addr));
        problems.extend(away.or(lost));
    }
    problems.extend(peers.iter().filter_map(|peer| silent("Sentinel", &peer.server)));
    if peers.len() < 2 {
        problems.push("With fewer than three sentinels, losing one stops every failover.".to_owned());
    }
    problems
}

fn fault(server: &ServerSnapshot) -> Option<&'static str> {
    (!server.is_up()).then_some(if server.down { "down" } else { "disconnected" })
}

fn replica(entry: &Reply, master: &Reply, infos: &[&str]) -> ReplicaSnapshot {
    let (server, priority) = (server(entry, infos), entry.number("slave-priority"));
    // The hosts are not compared: one side may give a name and the other an address.
    let follows = entry.field("master-link-status") == "ok" && entry.field("master-port") == master.field("port");
    let replicating = follows && !server.down;
    let unfit = fault(&server).map(|fault| format!("it is {fault}"));
    ReplicaSnapshot {
        priority,
        replicating,
        lag_bytes: infos.first().and_then(|master_info| lag(entry, master_info)).filter(|_| replicating),
        rank: None,
        stranger: false,
        unfit: unfit.or_else(|| (priority == 0).then(|| "its priority is 0".to_owned())),
        server,
    }
}

/// The cache is `[name, [[age, text], ...]]`, with the master first.
fn infos(cache: &Reply) -> Vec<&str> {
    let entries = cache.items().get(1).map_or(&[][..], Reply::items);
    entries.iter().map(|entry| entry.items().get(1).map_or("", Reply::text)).collect()
}

/// The cache names no addresses, so a server's INFO is found by its run id.
fn version(entry: &Reply, infos: &[&str]) -> Option<String> {
    let run_id = format!("\nrun_id:{}\r", entry.field("runid"));
    let info = infos.iter().find(|info| info.contains(&run_id))?;
    Some(Info::parse(info.as_bytes())?.release()?.to_string())
}

/// By the master's own account of what the replica has acknowledged.
fn lag(entry: &Reply, master_info: &str) -> Option<u64> {
    let head: u64 = master_info.lines().find_map(|line| line.strip_prefix("master_repl_offset:"))?.parse().ok()?;
    let address = format!(":ip={},port={},", entry.field("ip"), entry.field("port"));
    let line = master_info.lines().find(|line| line.contains(&address))?;
    let acknowledged = line.split(',').find_map(|pair| pair.strip_prefix("offset="))?.parse().ok()?;
    Some(head.saturating_sub(acknowledged))
}

fn peer(entry: &Reply) -> PeerSnapshot {
    PeerSnapshot {
        id: entry.field("runid").to_owned(),
        server: server(entry, &[]),
        stopped_watching: false,
        sees_master_down: entry.has_flag("master_down"),
        other_master: None,
    }
}

fn server(entry: &Reply, infos: &[&str]) -> ServerSnapshot {
    ServerSnapshot {
        addr: join_address(entry.field("ip"), entry.field("port")),
        down: entry.has_flag("s_down"),
        connected: !entry.has_flag("disconnected"),
        version: version(entry, infos),
        ..ServerSnapshot::default()
    }
}
