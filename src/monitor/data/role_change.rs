//! Every `SLAVEOF` that a sentinel sends starts here.

use crate::monitor::base::Context;
use crate::monitor::watch::{Roster, Server};
use crate::wire::Addr;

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

/// Whether `replica` can be told to follow the master.
pub fn can_follow(ctx: &Context, roster: &Roster, replica: &Server) -> bool {
    replica.info_on_this_link().is_some_and(|info| !info.loading)
        && !replica.is_down()
        && !replica.has_open_order()
        && !replica.is_same_process(ctx, &roster.master)
}
