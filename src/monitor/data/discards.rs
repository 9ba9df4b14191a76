//! What a server would lose by following the master, and whether that may happen sooner than stock Sentinel's grace.

use super::copies::allowance;
use super::memory::Memory;
use super::position::{Order, Position, estimate_lag};
use crate::monitor::base::Context;
use crate::monitor::watch::{Roster, Server, StepDown};
use crate::wire::Point;

/// The latest master's copy, however far it has got since its last INFO.
fn whole_chain(memory: &Memory) -> Option<Position> {
    memory.copies().chain().end().map(|end| Position::at(Point { offset: u64::MAX, ..end }))
}

/// The same, if the master that answers now has that history, and keys.
fn intact_master(roster: &Roster, memory: &Memory) -> Option<Position> {
    let master = roster.master.info().filter(|info| info.has_keys)?.point()?;
    whole_chain(memory).filter(|_| memory.copies().chain().is_latest(master.history))
}

/// How many bytes of the stream `master` has gone on without. `None` unless it provably holds all the rest of the copy.
fn bytes_beyond(memory: &Memory, master: &Position, position: &Position) -> Option<u64> {
    let copies = memory.copies();
    let shared = position.shared_with(copies.chain());
    copies.compare(master, &shared).holds_all().then(|| estimate_lag(&shared, position, copies.chain()))
}

/// Why a server that claims to be a master cannot be demoted on first contact.
pub fn grace_reason(roster: &Roster, memory: &Memory, server: &Server) -> Option<&'static str> {
    let (copies, chain) = (memory.copies(), memory.copies().chain());
    let unproven = Some("its history does not show that it is the one that was deposed");
    let Some(info) = server.info().filter(|info| info.is_master()) else { return unproven };
    if server.is_deposed() && !info.has_keys {
        return None;
    }
    let Some((master, position)) = intact_master(roster, memory).zip(copies.replica_position(server)) else {
        return Some("it has keys, and the master may have lost its own");
    };
    let was_the_master = server.is_deposed() || info.replication_id.is_some_and(|history| chain.includes(history));
    match (position, copies.compare(&master, &position)) {
        (Position::Unknown { .. }, _) => Some("its position is unknown"),
        (Position::Empty, _) if memory.owners().was_deposed_as_empty(server) => None,
        (Position::Streamed { at, .. }, Order::Ahead) if chain.given_up_since(at.history) <= allowance(roster) => {
            unproven.filter(|_| !was_the_master || chain.is_latest(at.history))
        }
        (Position::Streamed { .. } | Position::Marked { .. }, _) => Some("it may hold data that the master lacks"),
        (Position::Empty, _) => unproven,
    }
}

/// Whether, as far as we last knew, `server` has no keys, or none that the master lacks.
pub fn is_covered_by_master(roster: &Roster, memory: &Memory, server: &Server) -> bool {
    let Some(position) = memory.copies().position(server) else { return false };
    let beyond = intact_master(roster, memory).and_then(|master| bytes_beyond(memory, &master, &position));
    !position.has_keys() || beyond.is_some_and(|bytes| bytes <= allowance(roster))
}

/// `server` is about to be told to follow the master.
pub fn report_discard(ctx: &mut Context, roster: &Roster, memory: &Memory, server: &Server) {
    let position = memory.copies().position(server).filter(|_| server.info().is_some_and(|info| info.has_keys));
    let Some((position, master)) = position.zip(whole_chain(memory)) else { return };
    let (addr, epoch) = (ctx.show(server.addr()), roster.config_epoch());
    let has_restarted = server.info().is_some_and(|info| {
        let is_new = info.replication_id.is_some_and(|history| !memory.copies().chain().includes(history));
        info.is_master() && info.has_been_fed != Some(true) && is_new
    });
    let consequence = match bytes_beyond(memory, &master, &position) {
        _ if position == Position::Empty => "discards the keys that it has taken since its empty start".to_owned(),
        Some(bytes) if bytes <= allowance(roster) && !has_restarted => return,
        Some(bytes) if bytes <= allowance(roster) => {
            note_doubt(ctx, roster, format!("{addr} has restarted, so its last writes as the master are unknown"));
            "replaces the snapshot that it has started from, on disk too. To restore a backup, pause the group first"
                .to_owned()
        }
        Some(bytes) => {
            ctx.history.note_loss(roster.name(), epoch, bytes);
            format!("discards {bytes} bytes of its replication stream")
        }
        None => {
            note_doubt(ctx, roster, format!("the position of {addr} was unknown when its data was replaced"));
            "replaces its keys. Its position is unknown, so the master may lack some of them".to_owned()
        }
    };
    roster.warn(ctx, format_args!("Telling {addr} to follow the master {consequence}."));
}

fn note_doubt(ctx: &mut Context, roster: &Roster, doubt: String) {
    if let Some(record) = ctx.history.find(roster.name(), roster.config_epoch()) {
        record.detail.get_or_insert(doubt);
    }
}

/// How many bytes of the stream an old master had taken beyond the point at which its successor was promoted from it.
pub fn bytes_left_behind(step_down: StepDown, memory: &Memory) -> Option<u64> {
    let last = Position::at(Point { history: step_down.history?, offset: step_down.offset });
    bytes_beyond(memory, &whole_chain(memory)?, &last)
}
