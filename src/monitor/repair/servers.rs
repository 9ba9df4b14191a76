//! Servers that do not follow the master.

use std::time::Duration;

use crate::monitor::base::{Context, EventKind, Time};
use crate::monitor::data::{self, RoleChange};
use crate::monitor::watch::{About, Activity, PeerLinks, Roster};

/// An unexpected master gets this many publish periods, in which a hello may show it to be the rightful one.
const GRACE_PERIODS: u32 = 4;
/// A peer's word that it knows no newer epoch is good for this long.
const CONFIRMATION_LIFETIME: Duration = Duration::from_secs(1);

/// For a healthy master only. While we are `repointing` after a failover, just the deposed master is seen to.
pub fn repair_servers(ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, repointing: bool) {
    for index in 0..roster.replicas.len() {
        if let Some(kind) = due_repair(ctx, links, roster, index, repointing) {
            let addr = roster.replicas[index].addr.clone();
            roster.replicas[index].deposed = false;
            data::change_role(ctx, roster, RoleChange::Follow(&addr));
            roster.emit(ctx, kind, About::Replica(&addr));
        }
    }
}

fn due_repair(
    ctx: &mut Context,
    links: &mut PeerLinks,
    roster: &mut Roster,
    index: usize,
    repointing: bool,
) -> Option<EventKind> {
    let replica = &roster.replicas[index];
    if replica.follows(ctx, &roster.master.addr) || !data::can_follow(ctx, roster, replica) {
        return None;
    }
    let steady_since = replica.steady_since.max(roster.master.steady_since);
    let (kind, grace) = match &replica.info()?.upstream {
        None => (EventKind::ConvertToReplica, ctx.tuning.publish_period * GRACE_PERIODS),
        Some(upstream) => {
            // No link of ours may dial this name, and it may have come to mean the master.
            if let Some(other) = upstream.master.as_ref().filter(|_| ctx.options.resolve_hostnames) {
                ctx.look_up(&other.host);
            }
            (EventKind::FixReplica, roster.options().failover_timeout)
        }
    };
    if replica.deposed && peers_know_no_newer_epoch(ctx, links, roster, roster.replicas[index].steady_since) {
        return Some(kind);
    }
    let replica = &mut roster.replicas[index];
    if repointing || !ctx.due(steady_since + grace) {
        return None;
    }
    replica.refresh(ctx, steady_since + grace);
    replica.info_since(steady_since + grace).map(|_| kind)
}

/// Every election involves a majority, and a failover without one shows on the sentinel that runs it.
fn peers_know_no_newer_epoch(ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, since: Time) -> bool {
    let (subject, config_epoch) = (roster.subject(), roster.config_epoch());
    let (mut confirmations, mut clear) = (1, true);
    for peer in &mut roster.peers {
        if !peer.is_reachable(links) {
            continue;
        }
        peer.inquire(ctx, links, &subject, since);
        match peer.description_since(since).filter(|said| ctx.now().since(said.asked) < CONFIRMATION_LIFETIME) {
            Some(said) if matches!(said.activity, Activity::Stranger | Activity::Unknown) => {}
            Some(said) if said.activity == Activity::Idle && said.config_epoch <= config_epoch => confirmations += 1,
            Some(_) => clear = false,
            None => clear &= ctx.overdue(links[peer.link].probe.patience_ends(since)),
        }
    }
    clear && confirmations >= roster.majority()
}
