//! A demotion drops the server's clients once. A proxy or a sentinel that has not noticed yet sends them back,
//! and many would then stay for good.

use crate::monitor::base::Context;
use crate::monitor::data::{Memory, Ownership};
use crate::monitor::watch::{Request, Roster};
use crate::wire::{ClientKind, Command};

/// The replica at `index` has refused more writes since we last looked.
pub fn drop_stranded_clients(ctx: &mut Context, roster: &mut Roster, memory: &Memory, index: usize) {
    let may_act = !ctx.in_tilt() && !roster.is_paused();
    let replica = &mut roster.replicas[index];
    if replica.may_strand_clients(ctx.now()) && memory.ownership(replica) == Ownership::Ours && may_act {
        replica.send(ctx, Command::KillClients(ClientKind::Normal), Request::Unheeded);
        let addr = roster.replicas[index].addr();
        ctx.notice(format!("{}: Dropping the clients of {addr}, which still take it for the master.", roster.name()));
    }
}
