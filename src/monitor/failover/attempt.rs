//! One try at a failover, stage by stage, up to the promotion. No stage waits for a tick.

use super::ending::Abort;
use super::voting::Tally;
use crate::monitor::context::Context;
use crate::monitor::group::{About, Group};
use crate::monitor::history::StageTime;
use crate::monitor::order::OrderState;
use crate::monitor::peer::PeerLinks;
use crate::monitor::server::Server;
use crate::monitor::{EventKind, Output, Time};
use crate::wire::{Addr, Epoch, Id};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The master is down.
    Automatic,
    /// `SENTINEL FAILOVER`: no votes, and it goes ahead even if writes may be lost.
    Forced,
    /// `SENTINEL FAILOVER … COORDINATED`: an election first, and it gives up rather than lose a write.
    Coordinated,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stage {
    Electing,
    Selecting,
    /// Planned failovers only: the master's writes stop, and the replica gets the last of them.
    CatchingUp(Addr),
    Promoting(Addr),
    /// Coordinated failovers only: the old master steps down before anyone hears of the new one.
    Fencing(Addr),
}

impl Stage {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Electing => "election",
            Self::Selecting => "selection",
            Self::CatchingUp(_) => "catch-up",
            Self::Promoting(_) => "promotion",
            Self::Fencing(_) => "fencing",
        }
    }

    pub fn chosen(&self) -> Option<&Addr> {
        match self {
            Self::Electing | Self::Selecting => None,
            Self::CatchingUp(addr) | Self::Promoting(addr) | Self::Fencing(addr) => Some(addr),
        }
    }
}

pub struct Attempt {
    pub epoch: Epoch,
    pub mode: Mode,
    pub stage: Stage,
    pub started: Time,
    pub(super) stage_since: Time,
    pub(super) cause: String,
    pub(super) timeline: Vec<StageTime>,
    /// Why writes may be lost.
    pub(super) caveat: Option<String>,
    /// The run id of the chosen replica when it was chosen.
    chosen_process: Option<Id>,
    /// The replica that `TO` named.
    target: Option<Addr>,
}

impl Attempt {
    pub(super) fn close_stage(&mut self, now: Time) {
        self.timeline.push(StageTime::new(self.stage.name(), now.since(self.stage_since)));
        self.stage_since = now;
    }
}

/// What a stage has come to, unless it aborts.
pub(super) enum Next {
    Wait,
    Enter(Stage),
    Announce(Addr),
}

impl Group {
    pub fn start_attempt(&mut self, ctx: &mut Context, epoch: Epoch, mode: Mode, target: Option<Addr>) {
        let now = ctx.now();
        let (cause, down_since) = match (mode, self.down_cause) {
            (Mode::Automatic, Some(cause)) => (format!("the master is down: {cause}"), self.master.down_since),
            (Mode::Coordinated, _) => ("SENTINEL FAILOVER COORDINATED".to_owned(), None),
            _ => ("SENTINEL FAILOVER".to_owned(), None),
        };
        self.raise_epoch(ctx, epoch);
        self.emit(ctx, EventKind::TryFailover, About::Master);
        self.vote(ctx, ctx.id, epoch);
        self.attempt = Some(Box::new(Attempt {
            epoch,
            mode,
            stage: Stage::Electing,
            started: now,
            stage_since: now,
            cause,
            timeline: down_since.map(|since| StageTime::new("agreement", now.since(since))).into_iter().collect(),
            caveat: None,
            chosen_process: None,
            target,
        }));
    }

    pub(super) fn step_attempt(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        let Some(mut attempt) = self.attempt.take() else { return };
        loop {
            match self.advance(ctx, links, &mut attempt) {
                Ok(Next::Wait) => return self.attempt = Some(attempt),
                Ok(Next::Enter(stage)) => self.enter(ctx, &mut attempt, stage),
                Ok(Next::Announce(promoted)) => return self.announce(ctx, links, *attempt, &promoted),
                Err(abort) => return self.abort(ctx, *attempt, &abort),
            }
        }
    }

    fn advance(&mut self, ctx: &mut Context, links: &mut PeerLinks, attempt: &mut Attempt) -> Result<Next, Abort> {
        if self.config_epoch >= attempt.epoch {
            return Err(Abort::Superseded(self.config_epoch));
        }
        if let Stage::CatchingUp(chosen) | Stage::Promoting(chosen) = &attempt.stage
            && self.replica(chosen).is_some_and(|replica| replica.run_id() != attempt.chosen_process)
        {
            return Err(Abort::PromotionFailed("it has restarted, perhaps without its data".to_owned()));
        }
        let mandate = self.check_mandate(ctx, attempt);
        match attempt.stage.clone() {
            Stage::Electing => mandate.and_then(|()| self.elect(ctx, links, attempt)),
            Stage::Selecting => mandate.and_then(|()| self.select(ctx, attempt)),
            Stage::CatchingUp(chosen) => mandate.and_then(|()| self.catch_up(ctx, attempt, chosen)),
            Stage::Promoting(chosen) => self.promote(ctx, attempt, chosen, mandate),
            Stage::Fencing(chosen) => self.fence(ctx, attempt, chosen),
        }
    }

    /// Whether we may still promote.
    fn check_mandate(&self, ctx: &Context, attempt: &Attempt) -> Result<(), Abort> {
        let (rival, newest) = self.newest_vote();
        if ctx.in_tilt() {
            Err(Abort::Tilt)
        } else if newest > attempt.epoch {
            Err(Abort::NewerElection { epoch: newest, rival })
        } else if ctx.clock.stalled_after(attempt.started, self.options.down_after / 2) {
            // The peers take over after down-after of silence, and we may not have heard of it yet.
            Err(Abort::Stalled)
        } else if attempt.mode == Mode::Automatic && self.agreed_down_since.is_none() {
            Err(Abort::MasterIsBack)
        } else {
            Ok(())
        }
    }

    fn enter(&mut self, ctx: &mut Context, attempt: &mut Attempt, stage: Stage) {
        attempt.close_stage(ctx.now());
        match &stage {
            Stage::Electing => {}
            Stage::Selecting => {
                self.emit(ctx, EventKind::Elected, About::Master);
                if ctx.simulated_failures.crash_after_election {
                    ctx.output(Output::Crash);
                }
                self.emit(ctx, EventKind::Selecting, About::Master);
            }
            Stage::CatchingUp(_) if !self.master.is_reachable() => {}
            Stage::CatchingUp(_) => self.master.pause_writes(ctx, self.options.down_after),
            Stage::Promoting(chosen) => {
                self.emit(ctx, EventKind::SendPromotion, About::Replica(chosen));
                self.emit(ctx, EventKind::AwaitPromotion, About::Replica(chosen));
                if let Some(replica) = self.replica_mut(chosen) {
                    replica.give_order(ctx, None);
                }
            }
            Stage::Fencing(chosen) => self.master.fence(ctx, chosen),
        }
        attempt.stage = stage;
    }

    /// The requests for votes, our own vote's write and the replicas' INFO are all under way at once.
    fn elect(&mut self, ctx: &mut Context, links: &mut PeerLinks, attempt: &Attempt) -> Result<Next, Abort> {
        self.replicas.iter_mut().for_each(|replica| replica.refresh(ctx, attempt.started));
        let tally = if attempt.mode == Mode::Forced {
            Tally::Won
        } else {
            self.canvass(ctx, links, attempt.epoch);
            self.tally(ctx, links, attempt.epoch)
        };
        let timeout = ctx.tuning.election_timeout.min(self.options.failover_timeout);
        match tally {
            Tally::Won if ctx.await_disk(self.ballot.ticket, self.job()) => Ok(Next::Enter(Stage::Selecting)),
            Tally::Lost { rival } => Err(Abort::NotElected { rival }),
            Tally::Open if ctx.overdue(attempt.started + timeout) => Err(Abort::NotElected { rival: None }),
            Tally::Won | Tally::Open => Ok(Next::Wait),
        }
    }

    fn select(&mut self, ctx: &mut Context, attempt: &mut Attempt) -> Result<Next, Abort> {
        self.replicas.iter_mut().for_each(|replica| replica.refresh(ctx, attempt.started));
        let wanted = |replica: &&Server| attempt.target.as_ref().is_none_or(|target| replica.addr == *target);
        let heard = |replica: &&Server| replica.is_connected() && replica.info_since(attempt.started).is_some();
        let hopeful = self.replicas.iter().filter(wanted).filter(|replica| !replica.is_down() && replica.priority != 0);
        let patience =
            hopeful.filter(|replica| !heard(replica)).map(|replica| replica.probe.patience_ends(attempt.started)).max();
        if patience.is_some_and(|ends| !ctx.overdue(ends)) {
            return Ok(Next::Wait);
        }
        match self.ranking(ctx).into_iter().filter(wanted).find(heard).map(|replica| replica.addr.clone()) {
            Some(chosen) => {
                attempt.chosen_process = self.replica(&chosen).and_then(Server::run_id);
                self.emit(ctx, EventKind::Selected, About::Replica(&chosen));
                let stage = if attempt.mode == Mode::Automatic { Stage::Promoting } else { Stage::CatchingUp };
                Ok(Next::Enter(stage(chosen)))
            }
            // With no other choice, a silent replica is worth a longer wait.
            None if patience.is_some() && !ctx.overdue(attempt.stage_since + ctx.tuning.ping_period) => Ok(Next::Wait),
            None => Err(Abort::NoGoodReplica),
        }
    }

    /// An order that has left cannot be called back, so without a mandate we still see it through, but send no other.
    fn promote(
        &mut self,
        ctx: &mut Context,
        attempt: &Attempt,
        chosen: Addr,
        mandate: Result<(), Abort>,
    ) -> Result<Next, Abort> {
        let deadline = attempt.stage_since + self.options.failover_timeout;
        if attempt.mode == Mode::Coordinated {
            mandate.clone().and_then(|()| self.check_time_to_fence(ctx))?;
        }
        let failed = |why: &str| Abort::PromotionFailed(why.to_owned());
        let replica = self.replica_mut(&chosen).ok_or_else(|| failed("it has left the group"))?;
        if mandate.is_err() {
            replica.withdraw_order();
        }
        match replica.order_state() {
            Some(OrderState::Obeyed) if attempt.mode == Mode::Coordinated => Ok(Next::Enter(Stage::Fencing(chosen))),
            Some(OrderState::Obeyed) => Ok(Next::Announce(chosen)),
            Some(OrderState::Failed(why)) => mandate.and(Err(failed(why))),
            _ if replica.is_down() => Err(failed("it went down")),
            _ if ctx.overdue(deadline) => Err(failed("it did not answer within failover-timeout")),
            _ => Ok(Next::Wait),
        }
    }
}
