//! Ends a group's waits for an operator, and judges whether the manual predicts them.
//!
//! It picks the best copy, so a confirmed write that is lost afterwards still counts.

use std::time::{Duration, Instant};

use crate::deployment::Deployment;
use crate::support::{GROUP, Marker, Node, Reply};
use crate::timeline::Timeline;
use crate::writer::KEY;

/// A shorter wait may only be a sentinel's view lagging behind a restart.
const REACTION_TIME: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Operator {
    waiting_since: Option<Instant>,
    pub calls: Calls,
}

#[derive(Default)]
pub struct Calls {
    pub documented: usize,
    pub undocumented: usize,
}

struct Copy<'a> {
    server: &'a Node,
    marker: Option<Marker>,
    has_aof: bool,
    writes: i64,
}

impl Operator {
    pub fn attend(&mut self, deployment: &Deployment, timeline: &mut Timeline) {
        let is_waiting = |sentinel: &&Node| {
            let explanation = sentinel.explanation(GROUP);
            ["waiting for an operator", "picks the copy that is to count"].iter().any(|&it| explanation.contains(it))
        };
        let servers = deployment.all_servers_in_reach();
        let Some((servers, sentinel)) =
            servers.and_then(|it| Some((it, deployment.awake_sentinels().find(is_waiting)?)))
        else {
            self.waiting_since = None;
            return;
        };
        if self.waiting_since.get_or_insert_with(Instant::now).elapsed() < REACTION_TIME {
            return;
        }
        let Some(copies) = servers.into_iter().map(Copy::read).collect::<Option<Vec<_>>>() else { return };
        self.waiting_since = None;
        // Without markers it is the master's, since a server that has restarted as a second one takes writes too.
        let named = sentinel.master_addr(GROUP);
        let rank = |it: &&Copy| (it.epoch(), it.marker.is_none() && it.server.addr() == named, it.writes);
        let best = copies.iter().max_by_key(rank).unwrap();
        let (is_documented, state) = (is_documented(&copies, best.epoch()), copies.iter().map(Copy::describe));
        let state = state.collect::<Vec<_>>().join("; ");

        let answer = sentinel.call(&format!("SENTINEL FAILOVER {GROUP} FORCE TO {}", best.server.ip_port()));
        let verdict = if is_documented { "as documented" } else { "NOT AS DOCUMENTED" };
        timeline.note(format!("waits for an operator, {verdict}: {state}"));
        timeline.note(format!("FORCE TO {}: {answer:?}", best.server.addr()));
        if answer == Reply::ok() {
            *(if is_documented { &mut self.calls.documented } else { &mut self.calls.undocumented }) += 1;
        }
    }
}

/// A member with the latest marker has restarted from an append-only file, and the last master is not back with its own.
/// All such files have `appendfsync always` here. In a group without markers, none of them shows where it ends.
fn is_documented(copies: &[Copy], last_epoch: Option<u64>) -> bool {
    let from_files = || copies.iter().filter(|it| it.epoch() == last_epoch && it.has_aof && it.has_restarted());
    from_files().next().is_some() && !from_files().any(Copy::was_master)
}

impl<'a> Copy<'a> {
    fn read(server: &'a Node) -> Option<Self> {
        let Reply::Integer(writes) = server.query(&format!("SCARD {KEY}")) else { return None };
        Some(Self { server, marker: server.marker(), has_aof: server.info_number("aof_enabled") == 1, writes })
    }

    fn epoch(&self) -> Option<u64> {
        self.marker.as_ref().map(Marker::epoch)
    }

    fn has_restarted(&self) -> bool {
        !self.marker.as_ref().is_some_and(|marker| marker.names_process_of(self.server))
    }

    fn was_master(&self) -> bool {
        self.marker.as_ref().is_some_and(|marker| marker.has_master(self.server))
    }

    fn describe(&self) -> String {
        let marker = self.epoch().map_or("no marker".into(), |epoch| format!("marker {epoch}"));
        let role = if self.was_master() { " as its master" } else { "" };
        let file = if self.has_aof { "AOF" } else { "RDB" };
        let restart = if self.has_restarted() { ", restarted" } else { "" };
        format!("{} has {} writes, {marker}{role}, {file}{restart}", self.server.ip(), self.writes)
    }
}
