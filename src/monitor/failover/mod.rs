//! From "the master is down", or "please move it", to a new master that everyone follows.

mod abort;
mod account;
mod aftermath;
mod attempt;
mod back_off;
mod ballot;
mod candidacy;
mod deference;
mod election;
mod handover;
mod mandate;
mod objections;
mod parking;
mod record;
mod repointing;
mod request;
mod scope;
mod selection;
mod stage;
mod survey;
mod undo;

pub use self::abort::Abort;
pub use self::account::Account;
pub use self::aftermath::{Aftermath, Promotion};
pub use self::attempt::{Attempt, check_lead};
pub use self::back_off::BackOff;
pub use self::ballot::Ballot;
pub use self::candidacy::Candidacy;
use self::deference::Deference;
pub use self::election::{Election, Tally};
pub use self::handover::{are_proxies_held, has_caught_up, hold_proxies, needs_proxies_held, pause_master};
use self::mandate::Renewal;
pub use self::parking::{Parking, parked_master, prospect, stops_writes};
pub use self::repointing::Progress;
pub use self::request::{FailoverRefusal, FailoverRequest, keep_master};
pub use self::scope::Scope;
pub use self::selection::{Field, Unfit};
use self::stage::Plan;
pub use self::stage::{Mode, Stage, Transfer};
use self::survey::FailedPromotions;
pub use self::survey::patience_ends;
pub use self::undo::may_undo;
use super::base::{Context, EventKind, Time};
use super::data::Memory;
use super::detection::Detection;
use super::watch::{About, Roster};
use crate::wire::{Addr, Epoch, Hello, Id};

/// What an attempt has made of the group's configuration.
pub enum Conclusion {
    Promoted(Promotion),
    /// The master was parked, and serves again by the election of this epoch.
    Reinstated(Epoch),
}

/// Our part in replacing the current master, up to the promotion.
#[derive(Default)]
pub struct Failover {
    candidacy: Candidacy,
    deference: Option<Deference>,
    attempt: Option<Box<Attempt>>,
    failed: FailedPromotions,
    renewal: Renewal,
}

impl Failover {
    pub fn attempt(&self) -> Option<&Attempt> {
        self.attempt.as_deref()
    }

    /// The sentinel that may have won an election, and that we hold back for.
    pub fn deferring_to(&self) -> Option<Id> {
        self.deference.as_ref().map(Deference::leader)
    }

    /// No failover is under way that we know of, here or on a peer.
    pub fn is_idle(&self) -> bool {
        self.attempt.is_none() && self.deference.is_none()
    }

    pub fn is_pausing(&self, ctx: &Context) -> bool {
        self.candidacy.is_pausing(ctx)
    }

    /// The replicas as candidates for promotion.
    pub fn survey<'a>(
        &self,
        ctx: &Context,
        roster: &'a Roster,
        memory: &'a Memory,
        detection: &Detection,
    ) -> Field<'a> {
        self.failed.survey(ctx, roster, memory, detection)
    }

    /// Why the replica could not be promoted, if that was in this outage or a moment ago.
    pub fn recent_failure(&self, ctx: &Context, roster: &Roster, replica: &Addr) -> Option<&str> {
        self.failed.recent(ctx, roster, replica)
    }

    /// We stand for election no sooner than `held_until`.
    pub fn step(&mut self, scope: &mut Scope<'_>, held_until: Time) -> Option<Conclusion> {
        self.step_deference(scope);
        objections::follow_up(scope.ctx, scope.links, scope.roster);
        let free = self.is_idle();
        if let Some(epoch) = self.candidacy.epoch_to_stand_in(scope, &self.failed, free, held_until) {
            self.start(scope, epoch, Plan::AUTOMATIC);
        }
        let result = self.attempt.as_mut()?.step(scope, &self.failed).transpose()?;
        let attempt = *self.attempt.take()?;
        match result {
            Ok(promoted) => {
                let account = attempt.into_account(scope.ctx.now());
                Some(Conclusion::Promoted(Promotion::announce(scope.ctx, scope.roster, account, promoted)))
            }
            Err(abort) => {
                let epoch = attempt.epoch();
                self.give_up(scope, attempt, &abort);
                matches!(abort, Abort::Reinstated).then_some(Conclusion::Reinstated(epoch))
            }
        }
    }

    /// After an election that the `rival` may have won.
    pub fn defer_to(&mut self, ctx: &Context, rival: Option<Id>) {
        if self.deference.is_none() {
            self.deference = rival.and_then(|rival| Deference::to(ctx, rival));
        }
    }

    pub fn step_deference(&mut self, scope: &mut Scope<'_>) {
        self.deference.take_if(|deference| deference.is_over(scope.ctx, scope.links, scope.roster));
    }

    /// Seeks the mandate that this step's orders have asked for. Returns the epoch in which the master has been confirmed, if so.
    pub fn seek_mandate(&mut self, scope: &mut Scope<'_>) -> Option<Epoch> {
        let may_stand =
            self.is_idle() && !scope.ctx.in_tilt() && scope.detection.has_healthy_master(scope.ctx, scope.roster);
        self.renewal.step(scope, may_stand)
    }

    /// `SENTINEL FAILOVER`
    pub fn request(&mut self, scope: &mut Scope<'_>, request: &FailoverRequest) -> Result<(), FailoverRefusal> {
        let (epoch, plan) = request::check(scope, &self.failed, request)?;
        scope.roster.warn(scope.ctx, "Executing user requested FAILOVER.");
        self.start(scope, epoch, plan);
        Ok(())
    }

    fn start(&mut self, scope: &mut Scope<'_>, epoch: Epoch, plan: Plan) {
        scope.roster.raise_epoch(scope.ctx, epoch);
        scope.roster.emit(scope.ctx, EventKind::TryFailover, About::Master);
        self.vote(scope, scope.ctx.id, epoch);
        self.attempt = Some(Box::new(Attempt::new(scope, &self.failed, epoch, plan)));
    }

    pub fn vote(&mut self, Scope { ctx, roster, ballot, .. }: &mut Scope<'_>, candidate: Id, epoch: Epoch) {
        if ballot.cast(ctx, roster, candidate, epoch) {
            self.candidacy.note_vote(ctx, roster.options());
            self.deference = Deference::to(ctx, candidate);
            ctx.agenda.wake(roster.job());
        }
    }

    /// A peer has answered our request for its vote in `epoch`.
    pub fn handle_canvassed(
        &mut self,
        scope: &mut Scope<'_>,
        from: Id,
        epoch: Epoch,
        vote: Option<(Option<Id>, Epoch)>,
    ) {
        let Some(peer) = scope.roster.peer_mut(from) else { return };
        self.attempt.iter_mut().for_each(|attempt| attempt.election.note_answer(from, epoch));
        self.renewal.note_answer(from, epoch);
        if let Some(vote) = vote {
            peer.vote = vote;
            scope.roster.raise_epoch(scope.ctx, vote.1);
        }
    }

    /// Drops any attempt, at whatever stage, on an operator's word.
    pub fn cancel(&mut self, scope: &mut Scope<'_>, abort: &Abort) {
        self.interrupt(scope, abort);
        self.candidacy = Candidacy::default();
    }

    /// Another sentinel has announced a new master.
    pub fn observe(&mut self, scope: &mut Scope<'_>, hello: &Hello) {
        self.interrupt(scope, &Abort::Superseded(hello.config_epoch));
        record::observed(scope, hello);
    }

    fn interrupt(&mut self, scope: &mut Scope<'_>, abort: &Abort) {
        if let Some(attempt) = self.attempt.take() {
            self.give_up(scope, *attempt, abort);
        }
    }

    fn give_up(&mut self, scope: &mut Scope<'_>, attempt: Attempt, abort: &Abort) {
        let Scope { ctx, roster, memory, detection, .. } = scope;
        let (outcome, event) = abort.classify();
        if let Some(kind) = event {
            roster.emit(ctx, kind, About::Master);
        }
        roster.warn(ctx, format_args!("Gave up the failover of epoch {}: {abort}.", attempt.epoch()));
        undo::undo(ctx, roster, memory, &attempt, abort);
        match abort {
            Abort::NoGoodReplica => {
                for (addr, unfit) in self.survey(ctx, roster, memory, detection).unfit() {
                    roster.warn(ctx, unfit.sentence(&ctx.show(addr)));
                }
                self.candidacy.retry_election(ctx);
            }
            Abort::PromotionFailed(why) => {
                if let Some(chosen) = attempt.stage().chosen().filter(|_| {
                    !matches!(attempt.stage(), Stage::Holding(_) | Stage::CatchingUp(_) | Stage::Fencing(_))
                }) {
                    self.failed.note(chosen, ctx.now(), why);
                }
                self.candidacy.retry_promotion(ctx, roster.options().failover_timeout * 2);
            }
            Abort::InDoubt(_) | Abort::Reinstated => self.candidacy.retry_promotion(ctx, roster.options().down_after),
            Abort::NotElected { rival } | Abort::NewerElection { rival, .. } => {
                self.defer_to(ctx, *rival);
                self.candidacy.retry_election(ctx);
            }
            _ => self.candidacy.retry_election(ctx),
        }
        attempt.into_account(ctx.now()).record(ctx, roster, Err(outcome), Some(abort.to_string()));
        ctx.agenda.wake(roster.job());
    }
}
