//! The verdict on a server or peer that does not answer.

use std::time::Duration;

use crate::monitor::base::{Context, EventKind, Time};
use crate::monitor::watch::{About, LinkError, PeerLinks, Probe, Roster, Server};

/// A killed script ends within milliseconds.
const REPRIEVE: Duration = Duration::from_millis(300);

pub fn judge_replicas(ctx: &mut Context, roster: &mut Roster) {
    let (down_after, may_kill) = (roster.options().down_after, !roster.is_paused());
    for index in 0..roster.replicas.len() {
        let replica = &mut roster.replicas[index];
        let silent = is_silent(ctx, replica.probe(), down_after, replica.is_down());
        if let Some(kind) = judge_server(ctx, replica, silent, may_kill) {
            roster.emit(ctx, kind, About::Replica(roster.replicas[index].addr()));
        }
    }
}

pub fn judge_peers(ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster) {
    let down_after = roster.options().down_after;
    for index in 0..roster.peers.len() {
        let peer = &mut roster.peers[index];
        let link = &mut links[peer.link];
        link.down_after = link.down_after.min(down_after);
        let silent = is_silent(ctx, &link.probe, down_after, peer.down_since.is_some());
        if let Some(kind) = set_down(ctx, &mut peer.down_since, silent) {
            roster.emit(ctx, kind, About::Peer(link.id, &link.addr));
        }
    }
}

/// Records the verdict. A server that a script keeps busy is first told to end that, and gets a moment to answer again.
pub fn judge_server(ctx: &mut Context, server: &mut Server, down: bool, may_kill: bool) -> Option<EventKind> {
    let stuck = down && server.probe().busy && server.probe().link.is_up();
    if !down {
        server.forget_script_kill();
    } else if stuck && server.script_kill_sent().is_none() && may_kill && !ctx.in_tilt() {
        server.kill_script(ctx);
    }
    let reprieved =
        stuck && !server.is_down() && server.script_kill_sent().is_some_and(|at| !ctx.overdue(at + REPRIEVE));
    if reprieved && ctx.due(server.probe().last_reply + REPRIEVE / 10) {
        server.hurry_ping();
        ctx.wake_at(ctx.now() + REPRIEVE / 10);
    }
    let mut since = server.down_since();
    let change = set_down(ctx, &mut since, down && !reprieved);
    server.set_down_since(since, ctx.now());
    change
}

/// While we cannot open connections, we know nothing new and the last verdict stands.
pub fn is_silent(ctx: &mut Context, probe: &Probe, down_after: Duration, was_down: bool) -> bool {
    match probe.link.error {
        Some(LinkError::Local(_)) if !probe.link.is_up() => was_down,
        Some(_) if was_down => true,
        _ => probe.is_silent_for(ctx, down_after),
    }
}

/// Records a verdict and returns the event for a change. In TILT nothing newly counts as down.
pub fn set_down(ctx: &Context, since: &mut Option<Time>, down: bool) -> Option<EventKind> {
    match (down, *since) {
        (true, None) if !ctx.in_tilt() => {
            *since = Some(ctx.now());
            Some(EventKind::Down)
        }
        (false, Some(_)) => {
            *since = None;
            Some(EventKind::Up)
        }
        _ => None,
    }
}
