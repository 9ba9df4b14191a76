//! Sentinels that watch many groups.

use std::fmt::Write;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::meter::moment_when;
use crate::support::{Node, Program, Reply};

/// Listing thousands of groups is itself work for the sentinel, so it is asked for rarely.
const POLL: Duration = Duration::from_millis(100);

pub fn group_name(index: usize) -> String {
    format!("group-{index}")
}

pub fn prepare(program: Program, count: usize) -> Vec<Node> {
    (0..count).map(|_| Node::sentinel().program(program).prepare()).collect()
}

/// Adds a group for each master to the sentinels' files.
pub fn watch(sentinels: &[Node], masters: &[SocketAddr]) {
    let mut lines = String::new();
    for (index, master) in masters.iter().enumerate() {
        writeln!(lines, "sentinel monitor {} {} {} 2", group_name(index), master.ip(), master.port()).unwrap();
    }
    sentinels.iter().for_each(|sentinel| sentinel.append_config(&lines));
}

pub fn manage(sentinels: &[Node], groups: usize) {
    let lines: Vec<_> = (0..groups).map(|index| format!("sentinel managed {} yes", group_name(index))).collect();
    sentinels.iter().for_each(|sentinel| sentinel.append_config(&lines.join("\n")));
}

/// Writes into the files what the sentinels would learn of each other, which takes stock minutes.
pub fn acquaint(sentinels: &[Node], groups: usize) {
    let id = |sentinel: &Node| format!("{:040}", sentinel.port());
    for sentinel in sentinels {
        let mut lines = format!("sentinel myid {}\n", id(sentinel));
        for peer in sentinels.iter().filter(|peer| peer.port() != sentinel.port()) {
            for name in (0..groups).map(group_name) {
                writeln!(lines, "sentinel known-sentinel {name} {} {}", peer.ip_port(), id(peer)).unwrap();
            }
        }
        sentinel.append_config(&lines);
    }
}

/// Waits until every sentinel has both links to every master, its INFO, and all the other sentinels as peers.
pub fn moment_in_touch(sentinels: &[Node]) -> Instant {
    let peers = (sentinels.len() - 1).to_string();
    let in_touch = |master: &Reply| {
        master.field("flags").text() == "master"
            && !master.field("runid").text().is_empty()
            && master.field("num-other-sentinels").text() == peers
    };
    let moments = sentinels.iter().map(|sentinel| {
        moment_when("a sentinel to be in touch with all groups", POLL, || {
            sentinel.try_call("SENTINEL MASTERS").is_ok_and(|masters| masters.items().iter().all(in_touch))
        })
    });
    moments.max().unwrap()
}

/// How often the sentinels have logged an event.
pub fn logged(sentinels: &[Node], event: &str) -> f64 {
    sentinels.iter().map(|sentinel| sentinel.log().matches(&format!(" {event} ")).count()).sum::<usize>() as f64
}
