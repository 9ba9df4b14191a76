//! How an attempt ends: with a new master, or with a reason.

use super::attempt::{Attempt, Mode, Stage};
use crate::monitor::context::Context;
use crate::monitor::group::{About, Group};
use crate::monitor::history::{FailoverRecord, Outcome};
use crate::monitor::pause::PauseState;
use crate::monitor::peer::PeerLinks;
use crate::monitor::{EventKind, Output};
use crate::wire::{Addr, Epoch, Hello, Id};

#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum Abort {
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
    #[error("the master went silent while stepping down")]
    HandoverInDoubt,
    #[error("the group was reset or removed")]
    Cancelled,
}

impl Abort {
    fn classify(&self) -> (Outcome, Option<EventKind>) {
        match self {
            Self::NotElected { .. } | Self::NewerElection { .. } => {
                (Outcome::NotElected, Some(EventKind::AbortNotElected))
            }
            Self::NoGoodReplica => (Outcome::NoGoodReplica, Some(EventKind::AbortNoGoodReplica)),
            Self::PromotionFailed(_) => (Outcome::ReplicaTimeout, Some(EventKind::AbortReplicaTimeout)),
            Self::WritesAtRisk(_) | Self::HandoverInDoubt => {
                (Outcome::MasterTimeout, Some(EventKind::AbortMasterTimeout))
            }
            // Stock Sentinel has no event for these. Its nearest tells a watcher that the attempt is over.
            Self::Tilt | Self::Stalled | Self::MasterIsBack => (Outcome::Abandoned, Some(EventKind::AbortNotElected)),
            Self::Superseded(_) | Self::Cancelled => (Outcome::Abandoned, None),
        }
    }
}

impl Group {
    /// Clients switch now, not when the last replica has followed.
    pub(super) fn announce(&mut self, ctx: &mut Context, links: &mut PeerLinks, mut attempt: Attempt, promoted: &Addr) {
        let (old_master, epoch) = (self.master.addr.clone(), attempt.epoch);
        let handover = self.plan_handover(ctx, &mut attempt);
        self.emit(ctx, EventKind::Promoted, About::Replica(promoted));
        if ctx.simulated_failures.crash_after_promotion {
            ctx.output(Output::Crash);
        }
        if let Some(caveat) = &attempt.caveat {
            self.warn(ctx, format_args!("Writes may be lost in this failover: {caveat}."));
        }
        self.emit(ctx, EventKind::Repointing, About::Master);
        let detail = attempt.caveat.take().map(|caveat| format!("writes may be lost: {caveat}"));
        self.record(ctx, attempt, Outcome::Promoted, detail);
        self.switch_master(ctx, links, promoted, epoch, "leader");
        self.handover = handover;
        self.start_repointing(ctx, old_master);
    }

    pub(super) fn abort(&mut self, ctx: &mut Context, attempt: Attempt, abort: &Abort) {
        let (outcome, event) = abort.classify();
        if let Some(kind) = event {
            self.emit(ctx, kind, About::Master);
        }
        self.warn(ctx, format_args!("Gave up the failover of epoch {}: {abort}.", attempt.epoch));
        self.undo(ctx, &attempt, abort);
        match abort {
            Abort::NoGoodReplica => {
                self.log_unfit_replicas(ctx);
                self.candidacy.retry_election(ctx);
            }
            Abort::PromotionFailed(_) => self.candidacy.retry_promotion(ctx, self.options.failover_timeout * 2),
            Abort::NotElected { rival } | Abort::NewerElection { rival, .. } => {
                if self.deference.is_none() {
                    self.defer_to(ctx, *rival);
                }
                self.candidacy.retry_election(ctx);
            }
            _ => self.candidacy.retry_election(ctx),
        }
        self.record(ctx, attempt, outcome, Some(abort.to_string()));
        ctx.agenda.wake(self.job());
    }

    /// Gives a live master its writes and its replica back. After an automatic failover there is
    /// no master to go back to, and the next leader adopts a replica that was promoted after all.
    fn undo(&mut self, ctx: &mut Context, attempt: &Attempt, abort: &Abort) {
        let master = self.master.addr.clone();
        let overtaken =
            matches!(abort, Abort::Superseded(_) | Abort::NewerElection { .. } | Abort::Stalled | Abort::Tilt);
        // A master that may have stepped down must not be followed, and one that was replaced must not be unpaused.
        let in_doubt = matches!(attempt.stage, Stage::Fencing(_)) && !matches!(abort, Abort::WritesAtRisk(_));
        let restore = attempt.mode != Mode::Automatic && self.master.is_reachable() && !overtaken && !in_doubt;
        // A server has one pause for all. Queued at a silent master, our UNPAUSE could end the next leader's.
        let silent = self.master.pause.as_ref().is_some_and(|pause| pause.state == PauseState::Asked)
            && matches!(abort, Abort::WritesAtRisk(_));
        if !overtaken && !silent {
            self.master.lift_pause();
        }
        let (Stage::Promoting(chosen) | Stage::Fencing(chosen)) = &attempt.stage else { return };
        let Some(replica) = self.replica_mut(chosen) else { return };
        if matches!(abort, Abort::PromotionFailed(_)) {
            replica.failed_promotion_at = Some(ctx.now());
        }
        if restore {
            replica.give_order(ctx, Some(master));
        } else {
            replica.withdraw_order();
        }
    }

    /// Drops any failover, at whatever stage, for `SENTINEL RESET` or `REMOVE`.
    pub fn cancel_failover(&mut self, ctx: &mut Context) {
        if let Some(attempt) = self.attempt.take() {
            self.abort(ctx, *attempt, &Abort::Cancelled);
        }
        (self.candidacy, self.handover, self.repointing) = Default::default();
    }

    /// Another sentinel has announced a new master.
    pub fn observe_failover(&mut self, ctx: &mut Context, hello: &Hello) {
        if let Some(attempt) = self.attempt.take() {
            self.abort(ctx, *attempt, &Abort::Superseded(hello.config_epoch));
        }
        let voted_for = self.ballot.candidate.filter(|&id| self.ballot.epoch == hello.config_epoch && id != ctx.id);
        let cause = match self.down_cause {
            Some(cause) => format!("the master is down: {cause}"),
            None => "announced by a peer".to_owned(),
        };
        let record = FailoverRecord {
            group: self.name.to_string(),
            started_at_ms: ctx.clock.wall.as_millis() as u64,
            cause,
            leader: voted_for.unwrap_or(hello.id).to_string(),
            epoch: hello.config_epoch.get(),
            old_master: ctx.show(&self.master.addr).to_string(),
            new_master: Some(ctx.show(&hello.master).to_string()),
            outcome: Outcome::Observed,
            detail: None,
            stages: Vec::new(),
        };
        ctx.history.record(record);
    }

    fn record(&self, ctx: &mut Context, mut attempt: Attempt, outcome: Outcome, detail: Option<String>) {
        attempt.close_stage(ctx.now());
        let promoted = attempt.stage.chosen().filter(|_| outcome == Outcome::Promoted);
        let record = FailoverRecord {
            group: self.name.to_string(),
            started_at_ms: ctx.clock.wall.saturating_sub(ctx.now().since(attempt.started)).as_millis() as u64,
            cause: attempt.cause,
            leader: ctx.id.to_string(),
            epoch: attempt.epoch.get(),
            old_master: ctx.show(&self.master.addr).to_string(),
            new_master: promoted.map(|addr| ctx.show(addr).to_string()),
            outcome,
            detail,
            stages: attempt.timeline,
        };
        ctx.history.record(record);
    }
}
