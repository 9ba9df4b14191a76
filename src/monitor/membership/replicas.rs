//! The list of replicas.

use std::cmp::Reverse;

use crate::config::MAX_REPLICAS_PER_GROUP;
use crate::monitor::base::{Context, EventKind};
use crate::monitor::watch::{About, Role, Roster, Server};
use crate::wire::Addr;

/// Returns whether it is new, and the list was not full.
pub fn add(ctx: &Context, roster: &mut Roster, addr: Addr) -> bool {
    let known = ctx.names.same(roster.master.addr(), &addr) || roster.find_replica(ctx, &addr).is_some();
    let added = !known && roster.replicas.len() < MAX_REPLICAS_PER_GROUP;
    if added {
        roster.replicas.reserve_exact(1);
        roster.replicas.push(roster.new_server(ctx, addr, Role::Replica));
    }
    added
}

pub fn welcome(ctx: &mut Context, roster: &mut Roster, addr: &Addr) {
    if add(ctx, roster, addr.clone()) {
        roster.emit(ctx, EventKind::NewReplica, About::Replica(addr));
        ctx.save();
        ctx.agenda.wake(roster.job());
    }
}

/// Lists a server that nothing shows to be a member yet.
pub fn add_provisional(ctx: &mut Context, roster: &mut Roster, addr: &Addr) {
    if add(ctx, roster, addr.clone()) {
        roster.replica_mut(addr).into_iter().for_each(|replica| replica.set_provisional(true));
        ctx.agenda.wake(roster.job());
    }
}

/// A provisional member that follows the master stays. The others go once the master serves as one.
pub fn review_provisional(ctx: &mut Context, roster: &mut Roster) {
    let has_master =
        roster.master.is_reachable() && roster.master.info_on_this_link().is_some_and(|info| info.is_master());
    for index in (0..roster.replicas.len()).rev() {
        let replica = &mut roster.replicas[index];
        if replica.is_provisional() && replica.follows(ctx, roster.master.addr()) {
            replica.set_provisional(false);
            roster.emit(ctx, EventKind::NewReplica, About::Replica(roster.replicas[index].addr()));
            ctx.save();
        } else if replica.is_provisional() && has_master {
            roster.replicas.remove(index).close(ctx);
        }
    }
}

/// Takes a server back with its links and any order that it is owed.
pub fn readmit(ctx: &mut Context, roster: &mut Roster, mut server: Server) {
    welcome(ctx, roster, server.addr());
    if let Some(newcomer) = roster.replica_mut(server.addr()) {
        std::mem::swap(newcomer, &mut server);
    }
    server.close(ctx);
}

pub fn remove(ctx: &mut Context, roster: &mut Roster, index: usize) -> Server {
    let mut replica = roster.replicas.remove(index);
    replica.close(ctx);
    roster.emit(ctx, EventKind::ForgotReplica, About::Replica(replica.addr()));
    ctx.save();
    replica
}

/// If the list is full and lacks `newcomer`: the one that has been dead for longest, and has to make way.
pub fn displaced_by(ctx: &Context, roster: &Roster, newcomer: &Addr) -> Option<usize> {
    if roster.replicas.len() < MAX_REPLICAS_PER_GROUP || roster.member(ctx, newcomer).is_some() {
        return None;
    }
    let unlisted = roster.replicas.iter().enumerate().filter(|(_, replica)| !roster.master.lists(ctx, replica));
    unlisted.filter_map(|(index, replica)| Some((replica.down_since()?, index))).min().map(|(_, index)| index)
}

/// Keeps a name over a bare address, if it `may_rename`.
pub fn merge_aliases(ctx: &mut Context, roster: &mut Roster, may_rename: bool) {
    for mut replica in std::mem::take(&mut roster.replicas) {
        let Some(twin) = roster.servers_mut().find(|server| ctx.names.same(server.addr(), replica.addr())) else {
            roster.replicas.reserve_exact(1);
            roster.replicas.push(replica);
            continue;
        };
        replica.close(ctx);
        if may_rename && !twin.addr().host.is_name() {
            twin.rename(replica.addr().clone());
        }
        ctx.save();
    }
}

/// One process is one member. Of its addresses we keep the master's, or else the one that the master lists.
pub fn drop_second_addresses(ctx: &mut Context, roster: &mut Roster) {
    let listed = |server: &Server| {
        roster.master.info().is_some_and(|info| info.replicas.iter().any(|addr| ctx.names.same(addr, server.addr())))
    };
    let merit = |index: usize| (roster.replicas[index].is_reachable(), listed(&roster.replicas[index]), Reverse(index));
    let is_second = |&index: &usize| {
        let Some(process) = roster.replicas[index].run_id() else { return false };
        let mut twins = (0..roster.replicas.len())
            .filter(|&other| other != index && roster.replicas[other].run_id() == Some(process));
        // While the master is out of reach, its other address may be the only one that works.
        (roster.master.run_id() == Some(process) && roster.master.is_reachable())
            || twins.any(|twin| merit(twin) > merit(index))
    };
    if let Some(index) = (0..roster.replicas.len()).find(is_second) {
        let addr = roster.replicas[index].addr();
        ctx.notice(format!("{}: {addr} is a second address of a known server, and is dropped.", roster.name()));
        remove(ctx, roster, index);
    }
}
