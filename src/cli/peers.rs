//! Every sentinel that one of them knows, in any of its groups, asked side by side.

use std::collections::BTreeMap;
use std::{io, thread};

use crate::client::{Connection, Endpoint, Error, Reply, Target, parse_address};
use crate::monitor::Snapshot;

/// `SENTINEL SNAPSHOT`, which stock Sentinel lacks.
pub fn snapshot(target: &Target, group: Option<&str>) -> Result<Snapshot, Error> {
    let command: Vec<&str> = ["SENTINEL", "SNAPSHOT"].into_iter().chain(group).collect();
    Ok(serde_json::from_str(ours_only(target.connect()?.call(&command)?)?.text())?)
}

pub fn ours_only(reply: Reply) -> Result<Reply, Error> {
    reply.accepted_if_known("it is a stock sentinel, or an older one of ours")
}

/// One that is known to be down is not waited for.
pub fn ask_peers(target: &Target, snapshot: &Snapshot, command: &[&str]) -> Vec<(Endpoint, Result<Reply, Error>)> {
    let peers = snapshot.groups.iter().flat_map(|group| &group.peers);
    let peers: BTreeMap<_, _> = peers.map(|peer| (&peer.id, &peer.server)).collect();
    let peers = peers.into_values().filter_map(|it| Some((Endpoint::from(&parse_address(&it.addr).ok()?), it.is_up())));
    let ask = |peer: &Endpoint, is_up: bool| match is_up {
        true => ours_only(Connection::open_as_operator(peer, &target.access)?.call(command)?),
        false => Err(io::Error::other("it is down").into()),
    };
    thread::scope(|scope| {
        let start = |(peer, is_up): (Endpoint, bool)| (peer.clone(), scope.spawn(move || ask(&peer, is_up)));
        let threads: Vec<_> = peers.map(start).collect();
        let failed = |_| Err(io::Error::other("a thread failed").into());
        threads.into_iter().map(|(peer, thread)| (peer, thread.join().unwrap_or_else(failed))).collect()
    })
}
