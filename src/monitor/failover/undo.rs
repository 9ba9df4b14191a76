//! What is taken back when an attempt is given up.

use super::abort::Abort;
use super::attempt::Attempt;
use super::stage::Stage;
use crate::monitor::base::Context;
use crate::monitor::data::{self, Memory, RoleChange};
use crate::monitor::watch::{Roster, Server};

/// Whether the master may take writes again, and the promoted replica be told to follow it.
pub fn may_undo(abort: &Abort) -> bool {
    match abort {
        // Another leader may be at work, and a master that it has replaced must stay as it is.
        Abort::Superseded(_) | Abort::NewerElection { .. } | Abort::Stalled | Abort::Tilt => false,
        // A server has one pause for all. Queued at a silent master, our UNPAUSE could end the next leader's.
        Abort::PauseUnconfirmed(_) => false,
        Abort::NotElected { .. }
        | Abort::MasterIsBack
        | Abort::NoGoodReplica
        | Abort::InDoubt(_)
        | Abort::Undecided(_)
        | Abort::EpochMayBeTaken
        | Abort::Unsaved
        | Abort::Reinstated
        | Abort::PromotionFailed(_)
        | Abort::WritesAtRisk(_)
        | Abort::Cancelled
        | Abort::Reconfigured => true,
    }
}

/// Gives a live master its writes and its replica back. After an automatic failover there is
/// no master to go back to, and the next leader adopts a replica that was promoted after all.
pub fn undo(ctx: &mut Context, roster: &mut Roster, memory: &Memory, attempt: &Attempt, abort: &Abort) {
    let (master, planned, parking) = (roster.master.addr().clone(), attempt.mode().is_planned(), &attempt.parking);
    // An order that has not left yet would cross the next leader's.
    for addr in attempt.stage().moved(&master) {
        roster.server_mut(addr).into_iter().for_each(Server::withdraw_order);
    }
    if !may_undo(abort) {
        return;
    }
    roster.master.lift_pause();
    let moved = match attempt.stage() {
        Stage::Copying(transfer) | Stage::Draining(transfer) => vec![&transfer.from, &transfer.to],
        Stage::Promoting(chosen) => vec![chosen],
        _ => Vec::new(),
    };
    // What is refused here is left to repair, or to the next leader.
    for addr in moved {
        if attempt.keeps_promise && (planned || roster.replica(addr).is_some_and(|server| parking.commands(server))) {
            _ = data::change_role(ctx, roster, memory, addr, RoleChange::Park);
        } else if planned && roster.master.is_reachable() {
            _ = data::change_role(ctx, roster, memory, addr, RoleChange::HandOver);
        }
    }
    if planned && parking.commands(&roster.master) {
        _ = data::change_role(ctx, roster, memory, &master, RoleChange::Reinstate);
    }
}
