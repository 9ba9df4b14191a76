//! What is taken back when an attempt is given up.

use super::abort::Abort;
use super::attempt::Attempt;
use super::parking::Parking;
use super::stage::Stage;
use crate::monitor::base::Context;
use crate::monitor::data::{self, Memory, RoleChange};
use crate::monitor::watch::{Roster, Server};

/// Whether the master may be unpaused, and the promoted replica told to follow it again.
fn may_undo(abort: &Abort, stage: &Stage) -> bool {
    match abort {
        // Another leader may be at work, and a master that it has replaced must not be unpaused.
        Abort::Superseded(_) | Abort::NewerElection { .. } | Abort::Stalled | Abort::Tilt => false,
        // A server has one pause for all. Queued at a silent master, our UNPAUSE could end the next leader's.
        Abort::PauseUnconfirmed(_) => false,
        // A master that may yet step down must take no writes, and must not be followed.
        Abort::HandoverInDoubt => false,
        Abort::Cancelled => !matches!(stage, Stage::Fencing(_)),
        Abort::NotElected { .. }
        | Abort::MasterIsBack
        | Abort::NoGoodReplica
        | Abort::InDoubt(_)
        | Abort::Reinstated
        | Abort::PromotionFailed(_)
        | Abort::WritesAtRisk(_) => true,
    }
}

/// Gives a live master its writes and its replica back. After an automatic failover there is
/// no master to go back to, and the next leader adopts a replica that was promoted after all.
pub fn undo(ctx: &mut Context, roster: &mut Roster, memory: &Memory, attempt: &Attempt, abort: &Abort) {
    // An order that has not left yet would cross the next leader's.
    for addr in attempt.stage().moved(&roster.master.addr().clone()) {
        roster.server_mut(addr).into_iter().for_each(Server::withdraw_order);
    }
    if !may_undo(abort, attempt.stage()) {
        return;
    }
    roster.master.lift_pause();
    match (&attempt.parking, attempt.stage()) {
        (Some(parking), _) => undo_parked(ctx, roster, memory, attempt, parking),
        (None, Stage::Promoting(chosen) | Stage::Fencing(chosen))
            if attempt.mode().is_planned() && roster.master.is_reachable() =>
        {
            // If that is refused, repair does it later.
            _ = data::change_role(ctx, roster, memory, chosen, RoleChange::HandOver);
        }
        (None, _) => {}
    }
}

/// Whoever has been moved is parked again, for repair or the next leader. A master that we parked alive is reinstated.
fn undo_parked(ctx: &mut Context, roster: &mut Roster, memory: &Memory, attempt: &Attempt, parking: &Parking) {
    let planned = attempt.mode().is_planned();
    let moved = match attempt.stage() {
        Stage::Copying(transfer) | Stage::Draining(transfer) if !planned => vec![&transfer.from, &transfer.to],
        Stage::Promoting(chosen) => vec![chosen],
        _ => Vec::new(),
    };
    // What is refused here is left to repair, or to the next leader.
    for addr in moved {
        if planned || roster.replica(addr).is_some_and(|server| parking.commands(server)) {
            _ = data::change_role(ctx, roster, memory, addr, RoleChange::Park);
        }
    }
    if planned && parking.commands(&roster.master) {
        let master = roster.master.addr().clone();
        _ = data::change_role(ctx, roster, memory, &master, RoleChange::Reinstate);
    }
}
