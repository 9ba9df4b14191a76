//! Managed groups on real servers, as docs/managed.md describes them.

mod assumptions;
mod members;
mod refusals;
mod restarts;
mod running;

use crate::support::*;

/// The manual's set-up.
fn managed() -> GroupBuilder {
    Group::builder().managed().sentinel_line(format!("sentinel wait-replicas {GROUP} 1"))
}

#[track_caller]
fn wait_for_explanation(sentinel: &Node, text: &str) -> String {
    wait_for_ok(text, || match sentinel.explanation(GROUP) {
        explanation if explanation.contains(text) => Ok(explanation),
        explanation => Err(explanation),
    })
}

/// Waits until the group has settled on a master that takes a write and has it confirmed.
#[track_caller]
fn wait_until_writable(group: &Group) -> &Node {
    wait_for_ok("a confirmed write", || {
        let explained =
            |obstacle| format!("{obstacle}\n{}", group.running_sentinels().next().unwrap().explanation(GROUP));
        let master = group.settled_master().map_err(explained)?;
        let mut client = master.client();
        match ["INCR probes", "WAIT 1 100"].map(|command| client.try_call(command)) {
            [Ok(Reply::Integer(_)), Ok(Reply::Integer(1..))] => Ok(master),
            replies => Err(explained(format!("{replies:?}"))),
        }
    })
}

#[track_caller]
fn wait_for_members(master: &Node, count: usize) {
    wait_for(&format!("a marker with {count} members"), || master.marker().is_some_and(|it| it.members() == count));
}

fn is_parked(server: &Node) -> bool {
    server.info().get("master_port").is_some_and(|port| port == "0")
}

/// `min-replicas-to-write` and `min-replicas-max-lag`.
#[track_caller]
fn wait_for_fence(server: &Node, wanted: [&str; 2]) {
    wait_for_ok(&format!("the fence {wanted:?} on {}", server.addr()), || {
        let fence = server.query("CONFIG GET min-replicas-*").fields();
        let is_set = fence["min-replicas-to-write"] == wanted[0] && fence["min-replicas-max-lag"] == wanted[1];
        if is_set { Ok(()) } else { Err(format!("{fence:?}")) }
    });
}

#[track_caller]
fn assert_refused(sentinel: &Node, command: &str, words: &str) {
    let reply = sentinel.call(command);
    assert!(matches!(&reply, Reply::Error(text) if text.contains(words)), "{reply:?} in reply to {command}");
}

/// Repeats a `SENTINEL FAILOVER` until it is taken.
#[track_caller]
fn insist(sentinel: &Node, command: &str) {
    wait_for_ok(command, || match sentinel.call(command) {
        reply if reply == Reply::ok() => Ok(()),
        reply => Err(format!("{reply:?}")),
    });
}

/// The snapshot for a replica's sync may still be in the way.
fn save(server: &Node) {
    wait_for("a snapshot", || server.query("SAVE") == Reply::ok());
}
