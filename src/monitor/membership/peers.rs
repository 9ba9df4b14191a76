//! The list of other sentinels, which is also the list of voters.

use std::time::Duration;

use crate::config::MAX_PEERS_PER_GROUP;
use crate::monitor::base::{Context, EventKind, Time};
use crate::monitor::watch::{About, Management, Peer, PeerLinks, Roster, Settings};
use crate::wire::{Addr, Id};

/// A peer that has sent no hello for this many publish periods is asked whether it still watches the group.
const QUIET_PERIODS: u32 = 3;
/// Any other is asked once in this many INFO periods.
const SETTINGS_PERIODS: u32 = 3;
const GROUPS_PER_SECOND: u64 = 32;
const MOST_TURNS: u64 = 30;

/// Returns whether it was added, which a full list prevents.
pub fn add(ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, id: Id, addr: Addr) -> bool {
    let fits = roster.peers.len() < MAX_PEERS_PER_GROUP;
    if fits {
        let link = links.join(ctx, roster.topic().group, id, addr);
        roster.peers.reserve_exact(1);
        roster.peers.push(Peer::new(id, link, ctx.now()));
    }
    fits
}

/// Returns whether it was added, which a full list prevents.
pub fn welcome(ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, id: Id, addr: &Addr) -> bool {
    let added = add(ctx, links, roster, id, addr.clone());
    if added {
        roster.emit(ctx, EventKind::NewPeer, About::Peer(id, addr));
        ctx.save();
    }
    added
}

pub fn remove(ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, index: usize, kind: EventKind) {
    let peer = roster.peers.remove(index);
    roster.emit(ctx, kind, About::Peer(peer.id, &links[peer.link].addr));
    links.leave(ctx, roster.topic().group, peer.link);
    ctx.save();
}

/// One address is one voter, so any other id that we knew at `addr` has to go.
pub fn evict_others_at(ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, addr: &Addr, keep: Id) {
    while let Some(index) =
        roster.peers.iter().position(|peer| peer.id != keep && ctx.names.same(&links[peer.link].addr, addr))
    {
        remove(ctx, links, roster, index, EventKind::PeerInvalidAddress);
    }
}

/// Of several ids at one address, keeps the one that was heard last.
pub fn merge_aliases(ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster) {
    let mut freshest_last: Vec<_> = roster.peers.iter().map(|peer| (peer.last_hello, peer.id, peer.link)).collect();
    freshest_last.sort_unstable();
    while let Some((_, id, link)) = freshest_last.pop() {
        if roster.peer(id).is_some() {
            let addr = links[link].addr.clone();
            evict_others_at(ctx, links, roster, &addr, id);
        }
    }
}

/// A peer that is gone may have been a leader, and have made the master step down without dropping our link.
pub fn refresh_master_after_peer_loss(ctx: &mut Context, links: &PeerLinks, roster: &mut Roster) {
    let lost_at = |peer: &Peer| {
        let probe = &links[peer.link].probe;
        peer.down_since.or(probe.silent_since.filter(|_| probe.link.error.is_some()))
    };
    if let Some(since) = roster.peers.iter().filter_map(lost_at).max() {
        roster.master.refresh(ctx, since);
    }
}

/// A peer's link is shared by all groups, and stays healthy when it has dropped this one.
/// Every peer is also asked now and then for its settings, and under `wait-replicas` often.
pub fn check_on_peers(ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster) {
    let (ours, often) = (Settings::of(roster.options()), roster.policy().counts_members);
    let management = Management::of(roster.options());
    for index in 0..roster.peers.len() {
        let group = roster.topic().group.0 as u64;
        let peer = &mut roster.peers[index];
        // Groups take turns by the second, or the answers for thousands would all be in memory at once.
        let turns = (1 + links[peer.link].groups.len() as u64 / GROUPS_PER_SECOND).min(MOST_TURNS);
        let has_its_turn = (ctx.now().since(Time::ZERO).as_secs() + group).is_multiple_of(turns);
        let is_quiet = ctx.due(peer.last_hello + ctx.tuning.publish_period * QUIET_PERIODS);
        let period = match peer.settings {
            _ if often => ctx.tuning.publish_period,
            _ if peer.management.is_some_and(|theirs| theirs != management) => ctx.tuning.publish_period,
            Some(theirs) if theirs != ours => ctx.tuning.publish_period,
            _ if is_quiet
                && peer.last_inquiry() < Some(peer.last_hello + ctx.tuning.publish_period * QUIET_PERIODS) =>
            {
                Duration::ZERO
            }
            _ if is_quiet => ctx.tuning.info_period,
            _ => ctx.tuning.info_period * SETTINGS_PERIODS,
        };
        if !often {
            peer.drop_idle_description(ctx.now().minus(ctx.tuning.publish_period * QUIET_PERIODS));
        }
        let due = peer.last_inquiry().map_or(Time::ZERO, |asked| asked + period);
        if (often || is_quiet || has_its_turn) && ctx.due(due) {
            let subject = roster.subject();
            roster.peers[index].inquire(ctx, links, &subject, due);
        }
    }
}
