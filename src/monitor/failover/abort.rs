//! Why an attempt is given up, and what may then be undone.

use super::attempt::Attempt;
use super::parking::Parking;
use super::stage::Stage;
use crate::monitor::base::{Context, EventKind, Outcome};
use crate::monitor::data::{self, Doubt, Memory, RoleChange};
use crate::monitor::watch::{Roster, Server};
use crate::wire::{Epoch, Id};

#[derive(Clone, Debug, thiserror::Error)]
pub enum Abort {
    #[error("too few sentinels voted for this one")]
    NotElected { rival: Option<Id> },
    #[error("an election in epoch {epoch} has begun")]
    NewerElection { epoch: Epoch, rival: Option<Id> },
    #[error("the configuration of epoch {0} has arrived")]
    Superseded(Epoch),
    #[error("this sentinel is in TILT")]
    Tilt,
    #[error("this sentinel was stalled, and another may have taken over")]
    Stalled,
    #[error("the master is no longer agreed to be down")]
    MasterIsBack,
    #[error("no replica is fit for promotion")]
    NoGoodReplica,
    #[error("the chosen replica was not promoted: {0}")]
    PromotionFailed(String),
    #[error("writes could have been lost: {0}")]
    WritesAtRisk(String),
    #[error("writes could have been lost: {0}")]
    PauseUnconfirmed(String),
    #[error("the master went silent while stepping down. Writes may be lost if it outlasts its pause")]
    HandoverInDoubt,
    #[error("wait-replicas forbids it, since {0}")]
    InDoubt(Doubt),
    #[error("the master had only been parked, and has every write")]
    Reinstated,
    #[error("the group was reset or removed")]
    Cancelled,
}

impl Abort {
    pub fn classify(&self) -> (Outcome, Option<EventKind>) {
        match self {
            Self::NotElected { .. } | Self::NewerElection { .. } => {
                (Outcome::NotElected, Some(EventKind::AbortNotElected))
            }
            Self::NoGoodReplica | Self::InDoubt(_) => (Outcome::NoGoodReplica, Some(EventKind::AbortNoGoodReplica)),
            Self::PromotionFailed(_) => (Outcome::ReplicaTimeout, Some(EventKind::AbortReplicaTimeout)),
            Self::WritesAtRisk(_) | Self::PauseUnconfirmed(_) | Self::HandoverInDoubt => {
                (Outcome::MasterTimeout, Some(EventKind::AbortMasterTimeout))
            }
            // Stock Sentinel has no event for these. Its nearest tells a watcher that the attempt is over.
            Self::Tilt | Self::Stalled | Self::MasterIsBack | Self::Reinstated => {
                (Outcome::Abandoned, Some(EventKind::AbortNotElected))
            }
            Self::Superseded(_) | Self::Cancelled => (Outcome::Abandoned, None),
        }
    }

    /// Whether the master may be unpaused, and the promoted replica told to follow it again.
    fn may_undo(&self, stage: &Stage) -> bool {
        match self {
            // Another leader may be at work, and a master that it has replaced must not be unpaused.
            Self::Superseded(_) | Self::NewerElection { .. } | Self::Stalled | Self::Tilt => false,
            // A server has one pause for all. Queued at a silent master, our UNPAUSE could end the next leader's.
            Self::PauseUnconfirmed(_) => false,
            // A master that may yet step down must take no writes, and must not be followed.
            Self::HandoverInDoubt => false,
            Self::Cancelled => !matches!(stage, Stage::Fencing(_)),
            Self::NotElected { .. }
            | Self::MasterIsBack
            | Self::NoGoodReplica
            | Self::InDoubt(_)
            | Self::Reinstated
            | Self::PromotionFailed(_)
            | Self::WritesAtRisk(_) => true,
        }
    }

    /// Gives a live master its writes and its replica back. After an automatic failover there is
    /// no master to go back to, and the next leader adopts a replica that was promoted after all.
    pub fn undo(&self, ctx: &mut Context, roster: &mut Roster, memory: &Memory, attempt: &Attempt) {
        // An order that has not left yet would cross the next leader's.
        for addr in attempt.stage().moved(&roster.master.addr.clone()) {
            roster.server_mut(addr).into_iter().for_each(Server::withdraw_order);
        }
        if !self.may_undo(attempt.stage()) {
            return;
        }
        roster.master.lift_pause();
        match (&attempt.parking, attempt.stage()) {
            (Some(parking), _) => undo_parked(ctx, roster, attempt, parking),
            (None, Stage::Promoting(chosen) | Stage::Fencing(chosen))
                if attempt.mode().is_planned() && roster.master.is_reachable() =>
            {
                // If that is refused, repair does it later.
                _ = data::change_role(ctx, roster, memory, chosen, RoleChange::HandOver);
            }
            (None, _) => {}
        }
    }
}

/// Whoever has been moved is parked again, for repair or the next leader. A master that we parked alive is reinstated.
fn undo_parked(ctx: &Context, roster: &mut Roster, attempt: &Attempt, parking: &Parking) {
    let planned = attempt.mode().is_planned();
    let moved = match attempt.stage() {
        Stage::Borrowing(transfer) | Stage::Draining(transfer) if !planned => vec![&transfer.from, &transfer.to],
        Stage::Promoting(chosen) => vec![chosen],
        _ => Vec::new(),
    };
    for server in roster.replicas.iter_mut().filter(|server| moved.contains(&&server.addr)) {
        if planned || parking.commands(server) {
            data::park(ctx, server);
        }
    }
    if planned && parking.commands(&roster.master) {
        data::reinstate(ctx, roster);
    }
}
