//! Telling our own servers from another deployment's, which may have taken a member's address.
//!
//! A member that restarts from an append-only file has an unrelated history too. So it takes company to be a stranger.

use super::memory::Memory;
use crate::monitor::base::Context;
use crate::monitor::watch::{Changes, Ownership, Roster, Server};

/// An unexpected master gets this many publish periods, in which a hello may show it to be the rightful one.
pub const GRACE_PERIODS: u32 = 4;
/// One sentinel may be a newcomer of ours, made from a template that names an old master.
const FEWEST_SENTINELS: usize = 2;
/// A sentinel counts for this many publish periods after its hello, so that one does not add to its own successor.
const HEARD_PERIODS: u32 = 2;

/// Judges the replica at `index` by the INFO that has just come.
pub fn judge_ownership(ctx: &mut Context, roster: &mut Roster, memory: &Memory, index: usize, changes: Changes) {
    let server = &roster.replicas[index];
    let Some(info) = server.info() else { return };
    let unless_known = if server.ownership == Ownership::Foreign && !changes.restarted {
        Ownership::Foreign
    } else {
        Ownership::Doubtful
    };
    let follows_one_of_ours = info.upstream.as_ref().and_then(|upstream| roster.member(ctx, upstream.master.as_ref()?));
    let ownership = match info.position() {
        _ if follows_one_of_ours.is_some_and(|master| master.ownership != Ownership::Foreign) => Ownership::Ours,
        _ if server.is_parked() && unless_known != Ownership::Foreign => Ownership::Ours,
        _ if server.is_deposed_for_data_loss() && server.ownership == Ownership::Ours => Ownership::Ours,
        None if info.loading => unless_known,
        Some(position) if memory.is_unrelated(&position) => match position.has_keys {
            true if has_own_deployment(ctx, roster, server) => Ownership::Foreign,
            false if info.is_master() => Ownership::Ours,
            true if is_needed_as_witness(ctx, roster, server, changes) => Ownership::Ours,
            _ => unless_known,
        },
        _ => Ownership::Ours,
    };
    roster.replicas[index].ownership = ownership;
}

/// Under `wait-replicas`, for a master without company: it was ours a moment ago, or stock Sentinel would demote it by now.
fn is_needed_as_witness(ctx: &Context, roster: &Roster, server: &Server, changes: Changes) -> bool {
    let presumed = match server.ownership {
        Ownership::Ours => changes.same_process,
        Ownership::Doubtful => {
            ctx.now().since(server.steady_since()) >= ctx.tuning.publish_period * GRACE_PERIODS && !changes.restarted
        }
        Ownership::Foreign => false,
    };
    presumed && roster.policy().confirmations.is_some() && server.upstream().is_none()
}

/// The master is ours by definition, unless it is about to be failed over for being a `stranger`.
pub fn judge_master(roster: &mut Roster, stranger: bool) {
    roster.master.ownership = if stranger { Ownership::Foreign } else { Ownership::Ours };
}

/// Whether `server` has a master, replicas or a quorum of sentinels that are not ours.
pub fn has_own_deployment(ctx: &Context, roster: &Roster, server: &Server) -> bool {
    let Some(info) = server.info() else { return false };
    let master =
        info.upstream.as_ref().filter(|upstream| upstream.link_up).and_then(|upstream| upstream.master.as_ref());
    let is_outsider = |addr| roster.member(ctx, addr).is_none_or(|member| member.ownership == Ownership::Foreign);
    // Ours may have a replica that we have not found yet, but hardly only such, and in sync already.
    let has_own_replicas = info.feeds_a_replica && info.replicas.iter().all(is_outsider);
    let lately = ctx.now().minus(ctx.tuning.publish_period * HEARD_PERIODS);
    let sentinels = || server.outside_sentinels.iter().filter(|sentinel| sentinel.heard >= lately);
    let has_own_sentinels = sentinels().count() >= roster.options().quorum.max(FEWEST_SENTINELS)
        && !sentinels().all(|sentinel| sentinel.may_be_a_peer);
    master.is_some_and(is_outsider) || has_own_replicas || has_own_sentinels
}
