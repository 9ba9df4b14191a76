//! Before any failover, each sentinel names the master of its own `monitor` line, and no hello wins. Peers that name
//! another would not vote on ours either. So a line that the servers show to be off is put right without an election.

use crate::monitor::base::Context;
use crate::monitor::detection::Detection;
use crate::monitor::membership::Dissents;
use crate::monitor::watch::{Roster, Server};
use crate::wire::{Addr, Epoch};

/// The address that a peer names, if our master is that server's replica, or is that server under a loopback address.
pub fn true_master(ctx: &Context, roster: &Roster, dissents: &Dissents, detection: &Detection) -> Option<Addr> {
    let mut named = roster.peers.iter().filter_map(|peer| dissents.of(peer.id)).map(|dissent| &dissent.master);
    let is_true = |addr: &&Addr| {
        detection.successor().is_some_and(|successor| ctx.names.same(successor, addr))
            || roster.replicas.iter().any(|replica| reaches_master_at(ctx, roster, replica, addr))
    };
    named.find(is_true).filter(|_| roster.config_epoch() == Epoch::ZERO).cloned()
}

fn reaches_master_at(ctx: &Context, roster: &Roster, replica: &Server, addr: &Addr) -> bool {
    let history = |server: &Server| server.info()?.replication_id;
    replica.would_mistake(ctx, roster.master.addr())
        && replica.is_streaming()
        && replica.follows(ctx, addr)
        && !replica.would_mistake(ctx, addr)
        && roster.master.lists(ctx, replica)
        && history(replica) == history(&roster.master)
}
