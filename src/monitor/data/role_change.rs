//! Every `SLAVEOF` that a sentinel sends starts here.

use std::time::Duration;

use crate::monitor::base::Context;
use crate::monitor::watch::{Roster, Server, StepDown};
use crate::wire::Addr;

/// An order rests on INFO that was asked for at most this long ago.
const FRESH: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
pub enum RoleChange<'a> {
    Promote(&'a Addr),
    /// This replica is to follow the master.
    Follow(&'a Addr),
    /// The paused master is to follow this replica, which has been promoted.
    StepDownFor(&'a Addr),
}

pub fn change_role(ctx: &mut Context, roster: &mut Roster, change: RoleChange<'_>) {
    let (addr, upstream) = match change {
        RoleChange::Promote(addr) => (addr, None),
        RoleChange::Follow(addr) => (addr, Some(roster.master.addr.clone())),
        RoleChange::StepDownFor(successor) => return roster.master.fence(ctx, successor),
    };
    if let Some(replica) = roster.replica_mut(addr) {
        replica.give_order(ctx, upstream);
    }
}

/// Whether the replica at `addr` can be told to follow the master. If it takes fresher INFO to know, that is asked for.
pub fn can_follow(ctx: &mut Context, roster: &mut Roster, addr: &Addr) -> bool {
    let Some(replica) = roster.replicas.iter_mut().find(|replica| replica.addr == *addr) else { return false };
    let Some(connected) = replica.probe.link.connection().map(|connection| connection.since) else { return false };
    if replica.is_down() || replica.has_open_order() {
        return false;
    }
    // After a restart, one process under two addresses shows its new run id on one link before the other.
    roster.master.refresh(ctx, connected);
    let recently = connected.max(ctx.now().minus(FRESH));
    replica.refresh(ctx, recently);
    replica.info_since(recently).is_some_and(|info| !info.loading)
        && roster.master.info_since(connected).is_some()
        && !replica.is_same_process(ctx, &roster.master)
}

/// How many bytes of the stream an old master had taken beyond the point at which `master` was promoted from it.
pub fn bytes_left_behind(step_down: StepDown, master: &Server) -> Option<u64> {
    let (parent, fork) = master.info()?.forked_from?;
    (step_down.history == Some(parent)).then(|| step_down.offset.saturating_sub(fork))
}
