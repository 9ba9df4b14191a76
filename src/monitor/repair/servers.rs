//! Servers that do not follow the master.

use std::time::Duration;

use crate::monitor::base::{Context, EventKind, Time};
use crate::monitor::data::{self, GRACE_PERIODS, Memory, Ownership, RoleChange};
use crate::monitor::watch::{About, Activity, Description, PeerLinks, Roster, Server};
use crate::wire::{Epoch, Info};

/// A peer's word that it knows no newer epoch is good for this long.
const CONFIRMATION_LIFETIME: Duration = Duration::from_secs(1);
/// After a switch, its leader has this long to begin moving the replicas itself.
const LEADERS_TURN: Duration = Duration::from_secs(1);

/// Ours in the failover that chose the master.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// We led it, and are still moving the replicas. Just the deposed master is seen to meanwhile.
    Repointing,
    Voted,
    None,
}

/// For a healthy master only.
pub fn repair_servers(ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, memory: &Memory, part: Part) {
    for index in 0..roster.replicas.len() {
        let Some((kind, change)) = due_repair(ctx, links, roster, memory, index, part) else { continue };
        let addr = roster.replicas[index].addr().clone();
        if data::change_role(ctx, roster, memory, &addr, change).is_ok() {
            roster.replicas[index].clear_deposed();
            roster.emit(ctx, kind, About::Replica(&addr));
        }
    }
}

fn due_repair(
    ctx: &mut Context,
    links: &mut PeerLinks,
    roster: &mut Roster,
    memory: &Memory,
    index: usize,
    part: Part,
) -> Option<(EventKind, RoleChange<'static>)> {
    let replica = &mut roster.replicas[index];
    if replica.follows(ctx, roster.master.addr()) && !replica.info()?.failing_over {
        // If its step-down was confirmed too late for the failover, our pause is still on.
        replica.lift_pause();
        return None;
    }
    let replica = &roster.replicas[index];
    if !replica.is_reachable() || memory.ownership(replica) == Ownership::Foreign {
        return None;
    }
    let steady_since = replica.steady_since().max(roster.master.steady_since());
    let info = replica.info_on_this_link()?;
    let (kind, grace) = match info.upstream.as_ref().filter(|_| !info.failing_over) {
        None => (EventKind::ConvertToReplica, ctx.tuning.publish_period * GRACE_PERIODS),
        Some(upstream) => {
            // No link of ours may dial this name, and it may have come to mean the master.
            if let Some(other) = upstream.master.as_ref().filter(|_| ctx.options.resolve_hostnames) {
                ctx.look_up(&other.host);
            }
            (EventKind::FixReplica, roster.options().failover_timeout)
        }
    };
    let (deposed, since) = (data::grace_reason(roster, memory, replica).is_none(), replica.steady_since());
    if deposed && peers_know_no_newer_epoch(ctx, links, roster, since) {
        return Some((kind, RoleChange::DemoteAtOnce));
    }
    let repointing = part == Part::Repointing;
    if !repointing
        && is_next_to_repoint(ctx, roster, memory, index, part)
        && peers_know_no_newer_epoch(ctx, links, roster, since)
        && !is_peer_repointing(links, roster)
    {
        let is_leaders_work = was_due_to_move(roster, &roster.replicas[index], part);
        return Some((kind, if is_leaders_work { RoleChange::Repoint } else { RoleChange::RepointAtOnce }));
    }
    if repointing || !ctx.due(steady_since + grace) {
        return None;
    }
    let replica = &mut roster.replicas[index];
    replica.refresh(ctx, steady_since + grace);
    replica.info_since(steady_since + grace).map(|_| (kind, RoleChange::RepairAfterGrace))
}

/// Whether the replica is idle where it is, and `parallel-syncs` allows its sync. All sentinels take them in the same order.
fn is_next_to_repoint(ctx: &mut Context, roster: &Roster, memory: &Memory, index: usize, part: Part) -> bool {
    let (replica, master) = (&roster.replicas[index], roster.master.addr());
    if replica.is_parked() && replica.belongs_to(ctx, master) {
        // One that was parked while this master restarted would have come back by itself.
        return memory.ownership(replica) == Ownership::Ours;
    }
    let is_idle = |server: &Server| is_idle(ctx, roster, memory, server, part);
    if !is_idle(replica) {
        return false;
    }
    let is_syncing = |server: &Server| {
        !server.is_down() && server.follows(ctx, master) && server.upstream().is_some_and(|upstream| !upstream.link_up)
    };
    let ahead =
        roster.replicas.iter().filter(|other| is_syncing(other) || (is_idle(other) && other.addr() < replica.addr()));
    ahead.count() < roster.options().parallel_syncs && ctx.due(roster.master_since() + LEADERS_TURN)
}

/// It is parked; or it follows itself or a deposed master, or was deposed and follows a replica, and has nothing to lose.
fn is_idle(ctx: &Context, roster: &Roster, memory: &Memory, server: &Server, part: Part) -> bool {
    let upstream = server.upstream().and_then(|upstream| roster.find_replica(ctx, upstream.master.as_ref()?));
    let chain = memory.copies().chain();
    let is_of_an_earlier_master = server
        .info()
        .and_then(Info::point)
        .and_then(|at| chain.shared(at))
        .is_some_and(|at| !chain.is_latest(at.history));
    let leads_nowhere = upstream.map(|index| &roster.replicas[index]).is_some_and(|upstream| {
        let is_gone = !upstream.is_reachable() && (upstream.is_deposed() || is_of_an_earlier_master);
        // Later on, a chain is somebody's choice.
        let is_left_over =
            upstream.upstream().is_some() && [upstream, server].iter().any(|it| it.may_strand_clients(ctx.now()));
        upstream.addr() == server.addr() || is_gone || is_left_over
    });
    let may_move = || was_due_to_move(roster, server, part) || data::is_covered_by_master(roster, memory, server);
    let is_stray = server.is_parked() || (leads_nowhere && may_move());
    is_stray && !server.is_down() && memory.ownership(server) == Ownership::Ours
}

/// A leader moves every replica that is up, whatever it holds. Its voters finish that if it does not.
fn was_due_to_move(roster: &Roster, server: &Server, part: Part) -> bool {
    part == Part::Voted && server.steady_since() <= roster.master_since()
}

/// The leader takes the replicas in its own order, and counts `parallel-syncs` for itself.
fn is_peer_repointing(links: &PeerLinks, roster: &Roster) -> bool {
    let reachable = roster.peers.iter().filter(|peer| peer.is_reachable(links));
    reachable.filter_map(|peer| peer.description_since(Time::ZERO)).any(|said| said.repointing)
}

/// Every election involves a majority, and a failover without one shows on the sentinel that runs it.
fn peers_know_no_newer_epoch(ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, since: Time) -> bool {
    let (subject, config_epoch) = (roster.subject(), roster.config_epoch());
    let master = roster.master.addr().clone();
    let is_no_news = |ctx: &Context, said: &Description| {
        let agrees = said.master.as_ref().is_some_and(|named| ctx.names.same(named, &master));
        // A peer at epoch zero may have been told of a move that has not reached us yet.
        (agrees && said.config_epoch <= config_epoch)
            || (Epoch::ZERO < said.config_epoch && said.config_epoch < config_epoch)
    };
    let (mut confirmations, mut clear) = (1, true);
    for peer in &mut roster.peers {
        if !peer.is_reachable(links) {
            continue;
        }
        peer.inquire(ctx, links, &subject, since);
        match peer.description_since(since).filter(|said| ctx.now().since(said.asked) < CONFIRMATION_LIFETIME) {
            Some(said) if matches!(said.activity, Activity::NotWatching | Activity::Unknown) => {}
            Some(said) if said.activity == Activity::Idle && is_no_news(ctx, said) => confirmations += 1,
            Some(_) => clear = false,
            None => clear &= ctx.overdue(links[peer.link].probe.patience_ends(since)),
        }
    }
    clear && confirmations >= roster.majority()
}
