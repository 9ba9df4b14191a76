//! Every `SLAVEOF` that a sentinel sends starts here, and only with a permit.
//!
//! `SLAVEOF host port` is the one step that cannot be taken back: a full sync replaces the data, and its file too.

use std::sync::Arc;
use std::time::Duration;

use super::discards::{grace_reason, is_covered_by_master, report_discard};
use super::memory::Memory;
use super::ownership::Ownership;
use super::position::Order;
use crate::monitor::base::{Context, Time};
use crate::monitor::watch::{Installation, Manner, Roster, Server};
use crate::wire::{Addr, Configuration, Fence};

/// An order rests on INFO that was asked for at most this long ago.
const FRESH: Duration = Duration::from_secs(2);

/// What is to happen to a member, and on what grounds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RoleChange<'a> {
    Promote,
    /// The master of a planned failover is to follow its successor, or the successor to go back.
    HandOver,
    /// A replica is to follow the master that we have just promoted, or voted for.
    Repoint,
    /// A master is to follow, and a majority knows of no later epoch that could have promoted it.
    DemoteAtOnce,
    /// A replica that has no use for its present master is to follow ours, on the same word of a majority.
    RepointAtOnce,
    /// It has been out of line for as long as stock Sentinel waits.
    RepairAfterGrace,
    /// It is to take and acknowledge no more writes, even if it is the master.
    Park,
    /// The same for the master, which keeps its clients for a moment. Those that are blocked get `-UNBLOCKED`.
    Unblock,
    /// The parked master is to be a master again.
    Reinstate,
    /// A parked server feeds nobody. So the one with the last writes is made a master that no client is told of.
    ServeAsSource,
    /// The chosen replica is to get the last writes from that source.
    CopyFrom(&'a Addr),
    /// In a managed group: it is the master by this configuration, and is promoted unless it is one already.
    Install(&'a Arc<Configuration>, Fence),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// Ask again when there is news. If it takes fresher INFO to know, that has been asked for.
    NotYet,
    /// Only repair may do it, after its grace.
    NeedsGrace,
    /// The server is not ours to change in this way.
    Never,
}

pub fn change_role(
    ctx: &mut Context,
    roster: &mut Roster,
    memory: &Memory,
    addr: &Addr,
    change: RoleChange<'_>,
) -> Result<(), Refusal> {
    use RoleChange::*;
    let is_repair = matches!(change, Repoint | DemoteAtOnce | RepointAtOnce | RepairAfterGrace);
    if roster.policy().is_managed {
        permit_by_election(ctx, roster, memory, roster.server(addr).ok_or(Refusal::Never)?, change)?;
    } else {
        let needs_mandate = roster.policy().needs_mandate && (is_repair || change == HandOver);
        roster.server(addr).ok_or(Refusal::Never)?;
        if (is_repair || needs_mandate) && !is_freshly_known(ctx, roster, addr, change) {
            return Err(Refusal::NotYet);
        }
        permit(ctx, roster, memory, roster.server(addr).ok_or(Refusal::Never)?, change)?;
        if needs_mandate && !has_mandate(ctx, roster, memory, addr) {
            return Err(Refusal::NotYet);
        }
    }
    let server = roster.server(addr).ok_or(Refusal::Never)?;
    if is_repair {
        report_discard(ctx, roster, memory, server);
    }
    let is_serving = (server.is_provisional() || roster.master.follows(ctx, addr)) && server.upstream().is_none();
    let (master, manner) = match change {
        Promote if is_serving => (None, Manner::Confirming),
        Install(..) if server.upstream().is_none() => (None, Manner::Keeping),
        Promote | Reinstate | Install(..) => (None, Manner::Lasting),
        Park => (Some(Addr::PARKING), Manner::Parking),
        Unblock => (Some(Addr::PARKING), Manner::Unblocking),
        ServeAsSource => (None, Manner::Passing),
        CopyFrom(source) => (Some(source.clone()), Manner::Passing),
        HandOver | Repoint | DemoteAtOnce | RepointAtOnce | RepairAfterGrace => {
            (Some(roster.master.addr().clone()), Manner::Lasting)
        }
    };
    let is_managed = roster.policy().is_managed;
    let server = roster.server_mut(addr).ok_or(Refusal::Never)?;
    if is_managed && change == ServeAsSource {
        // It would take writes under another master's marker.
        server.close_fence(ctx);
    }
    let gets_a_master = master.is_some() && !matches!(change, Park | Unblock);
    server.give_order(ctx, master, manner);
    if is_managed && gets_a_master && server.info().is_some_and(|it| it.may_hide_a_flush() && it.has_ancestry()) {
        server.force_full_sync();
    }
    if let (Install(configuration, fence), Some(found)) = (change, server.inspection()) {
        let (old_marker, fence) = (found.marker.clone(), found.settings.is_ok().then_some(fence));
        server.add_installation(Installation { configuration: configuration.clone(), old_marker, fence });
    }
    Ok(())
}

/// In a managed group, parking is always safe. Any other order goes only over a connection that the election has read.
fn permit_by_election(
    ctx: &Context,
    roster: &Roster,
    memory: &Memory,
    server: &Server,
    change: RoleChange<'_>,
) -> Result<(), Refusal> {
    use RoleChange::*;
    let is_covered = server.probe().link.connection().is_some_and(|connection| roster.mandate.covers(connection.id));
    let may_follow =
        |master: &Server| !server.is_same_process(ctx, master) && !server.would_mistake(ctx, master.addr());
    let is_allowed = match change {
        _ if memory.ownership(server) != Ownership::Ours => false,
        Park | Unblock => true,
        Install(..) | ServeAsSource => is_covered,
        CopyFrom(source) => is_covered && roster.server(source).is_some_and(may_follow),
        HandOver | Repoint => is_covered && may_follow(&roster.master),
        Promote | Reinstate | DemoteAtOnce | RepointAtOnce | RepairAfterGrace => false,
    };
    if is_allowed { Ok(()) } else { Err(Refusal::Never) }
}

fn permit(
    ctx: &Context,
    roster: &Roster,
    memory: &Memory,
    server: &Server,
    change: RoleChange<'_>,
) -> Result<(), Refusal> {
    use RoleChange::*;
    let (ownership, is_master) = (memory.ownership(server), server.is_same_process(ctx, &roster.master));
    let is_allowed = match change {
        _ if ownership == Ownership::Foreign => false,
        Park | Unblock => ownership == Ownership::Ours,
        Reinstate => is_master,
        Install(..) => false,
        _ if is_master => false,
        Promote => true,
        ServeAsSource => server.is_parked(),
        CopyFrom(source) if server.would_mistake(ctx, source) => false,
        CopyFrom(source) => roster.server(source).is_some_and(|source| may_copy(ctx, memory, server, source)),
        _ => !server.is_provisional() && !server.would_mistake(ctx, roster.master.addr()),
    };
    let needs_grace = match change {
        // Another sentinel may have promoted it, and the hello that says so may be on its way.
        Repoint | RepointAtOnce if server.upstream().is_none() || ownership != Ownership::Ours => true,
        RepointAtOnce => !server.is_parked() && !is_covered_by_master(roster, memory, server),
        DemoteAtOnce => grace_reason(roster, memory, server).is_some(),
        _ => false,
    };
    match (is_allowed, needs_grace) {
        (false, _) => Err(Refusal::Never),
        (true, true) => Err(Refusal::NeedsGrace),
        (true, false) => Ok(()),
    }
}

/// The source is a master of ours by now, and the server is not ahead of it.
fn may_copy(ctx: &Context, memory: &Memory, server: &Server, source: &Server) -> bool {
    let copies = memory.copies();
    let positions = copies.position(server).map(|own| own.shared_with(copies.chain())).zip(copies.position(source));
    memory.ownership(source) == Ownership::Ours
        && source.upstream().is_none()
        && !source.is_same_process(ctx, server)
        && positions.is_some_and(|(own, theirs)| copies.compare(&own, &theirs) != Order::Ahead)
}

/// A master that has a replica can confirm writes. So it gets one only if it has all those that were confirmed before,
/// and a majority has saved our configuration and voted in no later epoch.
fn has_mandate(ctx: &Context, roster: &mut Roster, memory: &Memory, addr: &Addr) -> bool {
    let Some(connected) = roster.server(addr).and_then(connected_since) else { return false };
    let is_complete = memory.witnesses().includes(&roster.master) && roster.master.upstream().is_none();
    is_complete && roster.mandate.demand(ctx, connected.max(ctx.now().minus(FRESH)))
}

fn is_freshly_known(ctx: &mut Context, roster: &mut Roster, addr: &Addr, change: RoleChange<'_>) -> bool {
    let switched = if change == RoleChange::Repoint { Time::ZERO } else { roster.master_since() };
    let master_connected = connected_since(&roster.master);
    let Some(server) = roster.server_mut(addr).filter(|it| !it.is_down() && !it.has_open_order()) else { return false };
    let Some((connected, master_connected)) = connected_since(server).zip(master_connected) else { return false };
    // After a restart, one process under two addresses shows its new run id on one link before the other.
    let recently = connected.max(ctx.now().minus(FRESH));
    server.refresh(ctx, recently);
    let is_known = server.info_since(recently).is_some_and(|info| !info.loading);
    let recently = recently.max(master_connected).max(switched);
    roster.master.refresh(ctx, recently);
    is_known && roster.master.info_since(recently).is_some()
}

fn connected_since(server: &Server) -> Option<Time> {
    server.probe().link.connection().map(|connection| connection.since)
}
