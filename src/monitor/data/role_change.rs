//! Every `SLAVEOF` that a sentinel sends starts here, and only with a permit.
//!
//! `SLAVEOF host port` is the one step that cannot be taken back: a full sync replaces the data, and its file too.

use std::time::Duration;

use super::memory::{Memory, slack};
use crate::monitor::base::{Context, Time};
use crate::monitor::watch::{Manner, Ownership, Roster, Server, StepDown};
use crate::wire::{Addr, Position};

/// An order rests on INFO that was asked for at most this long ago.
const FRESH: Duration = Duration::from_secs(2);

/// What is to happen to a server that is listed as a replica, and on what grounds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RoleChange {
    Promote,
    /// The paused master is to follow this server, which has been promoted.
    SucceedMaster,
    /// The master of a planned failover is to follow its successor, or the successor to go back.
    HandOver,
    /// A replica is to follow the master that we have just promoted.
    Repoint,
    /// A master is to follow, and a majority knows of no later epoch that could have promoted it.
    DemoteAtOnce,
    /// A replica that has no use for its present master is to follow ours, on the same word of a majority.
    RepointAtOnce,
    /// It has been out of line for as long as stock Sentinel waits.
    RepairAfterGrace,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// Ask again when there is news. If it takes fresher INFO to know, that has been asked for.
    NotYet,
    /// Only repair may do it, after its grace.
    NeedsGrace,
    /// It is a stranger, a guest, or the master itself.
    Never,
}

pub fn change_role(
    ctx: &mut Context,
    roster: &mut Roster,
    memory: &Memory,
    addr: &Addr,
    change: RoleChange,
) -> Result<(), Refusal> {
    let index = roster.replicas.iter().position(|replica| replica.addr() == addr).ok_or(Refusal::Never)?;
    let unplanned = !matches!(change, RoleChange::Promote | RoleChange::SucceedMaster | RoleChange::HandOver);
    let guarded = roster.policy().needs_mandate && change != RoleChange::Promote;
    if (unplanned || guarded) && !is_freshly_known(ctx, roster, index, change) {
        return Err(Refusal::NotYet);
    }
    permit(ctx, roster, memory, &roster.replicas[index], change)?;
    if guarded && !has_mandate(ctx, roster, memory, index) {
        return Err(Refusal::NotYet);
    }
    if unplanned {
        report_discard(ctx, roster, memory, &roster.replicas[index]);
    }
    match change {
        RoleChange::Promote => {
            let chosen = &roster.replicas[index];
            let is_serving =
                (chosen.is_provisional() || roster.master.follows(ctx, addr)) && chosen.upstream().is_none();
            roster.replicas[index].give_order(ctx, None, if is_serving { Manner::Confirming } else { Manner::Lasting })
        }
        RoleChange::SucceedMaster => roster.master.fence(ctx, addr),
        _ => roster.replicas[index].give_order(ctx, Some(roster.master.addr().clone()), Manner::Lasting),
    }
    Ok(())
}

/// Stops a member, even the master, from taking or acknowledging writes. That destroys nothing, so it needs no permit.
pub fn park(ctx: &Context, server: &mut Server) {
    if server.ownership == Ownership::Ours {
        server.give_order(ctx, Some(Addr::PARKING), Manner::Parking);
    }
}

/// Makes the parked master a master again.
pub fn reinstate(ctx: &Context, roster: &mut Roster) {
    roster.master.give_order(ctx, None, Manner::Lasting);
}

/// A parked server feeds nobody. So the furthest is first made a master that nobody is told of, with `source` as `None`,
/// and then the chosen replica follows it.
pub fn arrange_transfer(ctx: &Context, server: &mut Server, source: Option<&Addr>) {
    server.give_order(ctx, source.cloned(), Manner::Passing);
}

/// A master that has a replica can confirm writes. So it gets one only if it has all those that were confirmed before,
/// and a majority has saved our configuration and voted in no later epoch.
fn has_mandate(ctx: &Context, roster: &mut Roster, memory: &Memory, index: usize) -> bool {
    let Some(connected) = roster.replicas[index].probe().link.connection().map(|connection| connection.since) else {
        return false;
    };
    let intact = memory.witnesses().includes(&roster.master) && roster.master.upstream().is_none();
    intact && roster.mandate.demand(ctx, connected.max(ctx.now().minus(FRESH)))
}

fn permit(ctx: &Context, roster: &Roster, memory: &Memory, server: &Server, change: RoleChange) -> Result<(), Refusal> {
    if server.ownership == Ownership::Foreign
        || (server.is_provisional() && change != RoleChange::Promote)
        || server.is_same_process(ctx, &roster.master)
    {
        return Err(Refusal::Never);
    }
    let needs_grace = match change {
        // Another sentinel may have promoted it, and the hello that says so may be on its way.
        RoleChange::Repoint | RoleChange::RepointAtOnce
            if server.upstream().is_none() || server.ownership != Ownership::Ours =>
        {
            true
        }
        RoleChange::RepointAtOnce => !server.is_parked() && !is_covered_by_master(roster, memory, server),
        RoleChange::DemoteAtOnce => grace_reason(roster, memory, server).is_some(),
        _ => false,
    };
    if needs_grace { Err(Refusal::NeedsGrace) } else { Ok(()) }
}

/// Why a server that claims to be a master cannot be demoted on first contact.
pub fn grace_reason(roster: &Roster, memory: &Memory, server: &Server) -> Option<&'static str> {
    let chain = memory.chain();
    let has_keys = server.info().is_none_or(|info| info.has_keys);
    if has_keys && !is_master_intact(roster, memory) {
        return Some("it has keys, and the master may have lost its own");
    }
    let unproven = Some("its history does not show that it is the one that was deposed");
    let Some(info) = server.info().filter(|info| info.is_master()) else { return unproven };
    let Some(position) = info.position() else { return unproven.filter(|_| !server.is_deposed() || info.has_keys) };
    let place = chain.place(&position);
    // What it kept may be the best copy again, if the one that replaced it has been lost since.
    let outdone =
        server.is_deposed_for_data_loss() && place.map_or(info.started_empty, |place| chain.is_unbroken_since(place));
    match place {
        _ if server.is_deposed() && (!position.has_keys || outdone) => None,
        Some(place) if !chain.is_unbroken_since(place) => Some("it may hold data that the master lacks"),
        Some(place) if place.era < 0 && (server.is_deposed() || chain.includes(position.history)) => None,
        _ => unproven,
    }
}

fn is_master_intact(roster: &Roster, memory: &Memory) -> bool {
    let is_current =
        |position: Position| memory.chain().histories().last().is_some_and(|era| era.history == position.history);
    roster.master.info().is_some_and(|info| info.has_keys && !info.loading && info.position().is_none_or(is_current))
}

/// Whether, as far as we last knew, `server` has no keys, or a copy that the master's data continues.
pub fn is_covered_by_master(roster: &Roster, memory: &Memory, server: &Server) -> bool {
    let Some(position) = server.position else { return false };
    let is_continued = memory
        .chain()
        .place(&position)
        .is_some_and(|place| place.beyond <= slack(roster) && memory.chain().is_unbroken_since(place));
    !position.has_keys || (is_continued && is_master_intact(roster, memory))
}

fn is_freshly_known(ctx: &mut Context, roster: &mut Roster, index: usize, change: RoleChange) -> bool {
    let switched = if change == RoleChange::Repoint { Time::ZERO } else { roster.master_since() };
    let Some(master_known_from) =
        roster.master.probe().link.connection().map(|connection| connection.since.max(switched))
    else {
        return false;
    };
    let server = &mut roster.replicas[index];
    let Some(connected) = server.probe().link.connection().map(|connection| connection.since) else { return false };
    if server.is_down() || server.has_open_order() {
        return false;
    }
    // After a restart, one process under two addresses shows its new run id on one link before the other.
    let recently = connected.max(ctx.now().minus(FRESH));
    server.refresh(ctx, recently);
    roster.master.refresh(ctx, recently.max(master_known_from));
    server.info_since(recently).is_some_and(|info| !info.loading)
        && roster.master.info_since(recently.max(master_known_from)).is_some()
}

fn report_discard(ctx: &mut Context, roster: &Roster, memory: &Memory, server: &Server) {
    let Some(position) = server.info().and_then(|info| info.position()).filter(|position| position.has_keys) else {
        return;
    };
    let addr = ctx.show(server.addr());
    match memory.chain().place(&position) {
        Some(place) if place.beyond > slack(roster) => {
            let bytes = place.beyond;
            roster.warn(
                ctx,
                format_args!("Telling {addr} to follow the master discards {bytes} bytes of its replication stream."),
            );
            if place.era == -1 {
                ctx.history.note_loss(roster.name(), roster.config_epoch(), bytes);
            }
        }
        Some(place) if memory.chain().is_unbroken_since(place) => {}
        _ => roster.warn(
            ctx,
            format_args!(
                "Telling {addr} to follow the master replaces its keys. How many of them the master lacks is not known."
            ),
        ),
    }
}

/// How many bytes of the stream an old master had taken beyond the point at which its successor was promoted from it.
pub fn bytes_left_behind(step_down: StepDown, roster: &Roster, memory: &Memory) -> Option<u64> {
    let last = Position::at(step_down.history?, step_down.offset);
    // The chain cannot tell a fork at offset zero from a break.
    match roster.master.info().and_then(|info| info.forked_from) {
        Some((parent, fork)) if parent == last.history => Some(last.offset.saturating_sub(fork)),
        _ => memory.chain().place(&last).map(|place| place.beyond),
    }
}
