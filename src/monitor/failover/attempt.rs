//! One try at a failover, stage by stage, up to the promotion. No stage waits for a tick.

use super::abort::Abort;
use super::account::Account;
use super::election::{Election, Tally};
use super::parking::{self, Parking};
use super::scope::Scope;
use super::selection::{Candidate, Field, Unfit};
use super::stage::{Mode, Plan, Stage, Transfer};
use super::survey::FailedPromotions;
use super::{handover, mandate, objections};
use crate::monitor::base::{Context, EventKind, Output, Time};
use crate::monitor::data::{self, RoleChange};
use crate::monitor::watch::{About, OrderState, Pause, Roster, Server};
use crate::wire::{Addr, Epoch, Id};

pub struct Attempt {
    plan: Plan,
    stage: Stage,
    account: Account,
    step_since: Time,
    pub(super) election: Election,
    /// A silent replica that selection is waiting for.
    awaited: Option<Addr>,
    /// The run id of the chosen replica when it was chosen.
    chosen_process: Option<Id>,
    /// That of `wait-replicas`.
    pub(super) keeps_promise: bool,
    pub(super) parking: Parking,
}

/// What a stage has come to, unless it aborts.
enum Next {
    Wait,
    Enter(Stage),
    Announce(Addr),
}

impl Attempt {
    pub(super) fn new(scope: &mut Scope<'_>, failed: &FailedPromotions, epoch: Epoch, plan: Plan) -> Self {
        let (now, mode) = (scope.ctx.now(), plan.mode);
        let mut account = Account::open(scope, epoch, mode);
        let Scope { ctx, roster, memory, detection, .. } = scope;
        let favourite = || failed.survey(ctx, roster, memory, detection).ranking().first().copied().cloned();
        let trial_replica = (mode == Mode::Coordinated).then(|| plan.target.clone().or_else(favourite)).flatten();
        if trial_replica.is_some() {
            handover::pause_master(ctx, roster, true);
        }
        let prospect = parking::prospect(ctx, roster, memory);
        let forced_past = prospect.as_ref().filter(|_| mode == Mode::Forced && !roster.master.is_reachable());
        account.caveat = forced_past.map(|prospect| match prospect {
            Ok(_) => {
                "FORCE gives up wait-replicas, so the replicas may confirm writes that the new master lacks".to_owned()
            }
            Err(doubt) => format!("FORCE gives up wait-replicas, and {doubt}"),
        });
        Self {
            plan,
            stage: trial_replica.map_or(Stage::Electing, Stage::Rehearsing),
            account,
            step_since: now,
            election: Election::new(epoch),
            awaited: None,
            chosen_process: None,
            keeps_promise: prospect.is_some() && mode != Mode::Forced,
            parking: Parking::default(),
        }
    }

    pub fn epoch(&self) -> Epoch {
        self.election.epoch()
    }

    pub fn mode(&self) -> Mode {
        self.plan.mode
    }

    pub fn stage(&self) -> &Stage {
        &self.stage
    }

    pub fn has_parked_master(&self) -> bool {
        self.plan.mode.is_planned() && matches!(self.stage, Stage::Fencing(_) | Stage::Promoting(_))
    }

    pub fn awaited(&self) -> Option<&Addr> {
        self.awaited.as_ref()
    }

    pub(super) fn into_account(mut self, now: Time) -> Account {
        self.account.close_stage(self.stage.name(), now);
        self.account
    }

    /// Goes through as many stages as it can. Returns the new master, once that can be announced.
    pub(super) fn step(&mut self, scope: &mut Scope<'_>, failed: &FailedPromotions) -> Result<Option<Addr>, Abort> {
        loop {
            match self.advance(scope, failed)? {
                Next::Wait => return Ok(None),
                Next::Enter(stage) => self.enter(scope, stage)?,
                Next::Announce(promoted) => return Ok(Some(promoted)),
            }
        }
    }

    fn advance(&mut self, scope: &mut Scope<'_>, failed: &FailedPromotions) -> Result<Next, Abort> {
        if scope.roster.config_epoch() >= self.epoch() {
            return Err(Abort::Superseded(scope.roster.config_epoch()));
        }
        if let Some(chosen) = self.stage.chosen()
            && scope.roster.replica(chosen).is_some_and(|replica| replica.run_id() != self.chosen_process)
        {
            return Err(Abort::PromotionFailed("it has restarted, perhaps without its data".to_owned()));
        }
        let licence = self.check_licence(scope);
        match self.stage.clone() {
            Stage::Rehearsing(replica) => licence.and_then(|()| rehearse(scope, &replica)),
            Stage::Electing => licence.and_then(|()| self.elect(scope)),
            Stage::Selecting => licence.and_then(|()| self.select(scope, failed)),
            Stage::Holding(chosen) => licence.map(|()| self.hold(scope, chosen)),
            Stage::CatchingUp(chosen) => licence.and_then(|()| self.catch_up(scope, failed, chosen)),
            Stage::Fencing(chosen) => licence.and_then(|()| self.fence(scope, chosen)),
            Stage::Copying(_) | Stage::Draining(_) => licence.and_then(|()| self.transfer(scope)),
            Stage::Reinstating if scope.roster.master.has_open_order() => licence.map(|()| Next::Wait),
            Stage::Reinstating => match scope.roster.master.order_state() {
                Some(OrderState::Failed(why)) => Err(Abort::PromotionFailed(why.clone())),
                _ => Err(Abort::Reinstated),
            },
            Stage::Promoting(chosen) => self.promote(scope, chosen, licence),
        }
    }

    /// Whether we may still promote.
    fn check_licence(&self, scope: &Scope<'_>) -> Result<(), Abort> {
        check_lead(scope, &self.account)?;
        let is_back = self.plan.mode == Mode::Automatic && !scope.detection.agreement().is_reached();
        if is_back { Err(Abort::MasterIsBack) } else { Ok(()) }
    }

    fn enter(&mut self, Scope { ctx, roster, memory, .. }: &mut Scope<'_>, stage: Stage) -> Result<(), Abort> {
        let (master, refused) = (roster.master.addr().clone(), |_| Abort::NoGoodReplica);
        if stage.name() != self.stage.name() {
            self.account.close_stage(self.stage.name(), ctx.now());
        }
        match &stage {
            Stage::Rehearsing(_) | Stage::Electing => {}
            Stage::Selecting => {
                roster.emit(ctx, EventKind::Elected, About::Master);
                if ctx.simulated_failures.crash_after_election {
                    ctx.output(Output::Crash);
                }
                roster.emit(ctx, EventKind::Selecting, About::Master);
            }
            Stage::Holding(_) => handover::hold_proxies(ctx, roster, self.epoch()),
            Stage::CatchingUp(_) => handover::pause_master(ctx, roster, false),
            Stage::Copying(Transfer { from, to }) => {
                roster.warn(
                    ctx,
                    format_args!("{} has the last writes, and passes them on to {}.", ctx.show(from), ctx.show(to)),
                );
                self.parking.make_source(ctx, roster, memory, from).map_err(refused)?;
            }
            Stage::Fencing(_) => self.parking.park_master(ctx, roster, memory).map_err(refused)?,
            Stage::Draining(Transfer { from, .. }) => self.parking.park(ctx, roster, memory, from).map_err(refused)?,
            Stage::Reinstating => {
                data::change_role(ctx, roster, memory, &master, RoleChange::Reinstate).map_err(refused)?
            }
            Stage::Promoting(chosen) => {
                roster.emit(ctx, EventKind::SendPromotion, About::Replica(chosen));
                roster.emit(ctx, EventKind::AwaitPromotion, About::Replica(chosen));
                data::change_role(ctx, roster, memory, chosen, RoleChange::Promote).map_err(refused)?;
            }
        }
        self.stage = stage;
        self.step_since = ctx.now();
        Ok(())
    }

    /// The requests for votes, our own vote's write and the replicas' INFO are all under way at once.
    fn elect(&mut self, Scope { ctx, links, roster, ballot, .. }: &mut Scope<'_>) -> Result<Next, Abort> {
        roster.replicas.iter_mut().for_each(|replica| replica.refresh(ctx, self.account.started));
        let tally = if self.plan.mode == Mode::Forced {
            Tally::Won
        } else if roster.votes_reachable(links) < roster.votes_needed() && self.election.is_unannounced() {
            Tally::Lost { rival: None }
        } else {
            self.election.canvass(ctx, links, roster);
            self.election.tally(ctx, links, roster)
        };
        let timeout = ctx.tuning.election_timeout.min(roster.options().failover_timeout);
        match tally {
            Tally::Won if ctx.disk.wait_for(ballot.ticket(), roster.job()) => Ok(Next::Enter(Stage::Selecting)),
            Tally::Lost { rival } => Err(Abort::NotElected { rival }),
            Tally::Open if ctx.overdue(self.account.started + timeout) => Err(Abort::NotElected { rival: None }),
            Tally::Won | Tally::Open => Ok(Next::Wait),
        }
    }

    fn select(&mut self, scope: &mut Scope<'_>, failed: &FailedPromotions) -> Result<Next, Abort> {
        let mut complete = None;
        if self.keeps_promise && !self.plan.mode.is_planned() {
            match self.parking.gather(scope, self.election.epoch(), self.account.stage_since)? {
                Some(copies) if copies.includes(&scope.roster.master) => return Ok(Next::Enter(Stage::Reinstating)),
                None => return Ok(Next::Wait),
                copies => complete = copies,
            }
        }
        let Scope { ctx, links, roster, memory, detection, .. } = scope;
        if self.plan.mode == Mode::Automatic {
            let field = failed.survey(ctx, roster, memory, detection);
            let best = field.ranking().first().and_then(|addr| field.candidate(addr));
            let beyond_doubt = best.is_some_and(Candidate::is_up_to_date) && !field.may_have_missed_writes;
            if !beyond_doubt && !objections::are_in(ctx, links, roster, self.account.stage_since) {
                return Ok(Next::Wait);
            }
        }
        roster.replicas.iter_mut().for_each(|replica| replica.refresh(ctx, self.account.started));
        let wanted = |replica: &&Server| self.plan.target.as_ref().is_none_or(|target| replica.addr() == target);
        let heard = |replica: &&Server| {
            replica.is_connected()
                && replica.info_since(self.account.started).is_some()
                && (complete.is_none() || self.parking.holds(replica))
        };
        let hopeful =
            roster.replicas.iter().filter(wanted).filter(|replica| !replica.is_down() && replica.priority() != 0);
        let silent = hopeful.filter(|replica| !heard(replica));
        let patience = silent.clone().map(|replica| replica.probe().patience_ends(self.account.started)).max();
        if patience.is_some_and(|ends| !ctx.overdue(ends)) {
            return Ok(Next::Wait);
        }
        let field = self.plan.adjust(failed.survey(ctx, roster, memory, detection));
        let parked_master = parking::parked_master(ctx, roster, memory)
            .filter(|_| self.plan.mode == Mode::Automatic && !self.keeps_promise);
        let can_be_completed = |replica: &&Server| match (&complete, parked_master) {
            (Some(complete), _) => complete.can_reach(roster, replica),
            (None, Some(master)) => {
                memory.copies().position(replica).is_some_and(|own| memory.copies().compare(&own, &master).holds_all())
            }
            (None, None) => true,
        };
        let ranked = field.ranking().into_iter().filter_map(|addr| roster.replica(addr));
        let best = ranked.filter(wanted).filter(can_be_completed).find(heard);
        let Some((chosen, candidate)) = best.and_then(|best| Some((best, field.candidate(best.addr())?))) else {
            // With no other choice, a silent replica is worth a longer wait.
            let hope = patience.is_some() && !ctx.overdue(self.account.stage_since + ctx.tuning.ping_period);
            return match parked_master {
                _ if hope => Ok(Next::Wait),
                Some(_) => Ok(Next::Enter(Stage::Reinstating)),
                None => Err(Abort::NoGoodReplica),
            };
        };
        let may_be_better =
            |replica: &&Server| field.candidate(replica.addr()).is_some_and(|it| field.may_be_better(it, candidate));
        self.awaited =
            silent.filter(|_| self.plan.mode == Mode::Automatic).find(may_be_better).map(|it| it.addr().clone());
        // One that answers PING and no INFO would never count as down.
        if self.awaited.is_some() && !ctx.overdue(self.account.stage_since + roster.options().down_after * 2) {
            return Ok(Next::Wait);
        }
        let source = complete.as_ref().and_then(|it| it.source_for(roster, chosen)).cloned();
        let candidate = source.as_ref().and_then(|source| field.candidate(source)).unwrap_or(candidate);
        // The chosen replica's data is replaced by its source's, which may be a worse copy that has to wait.
        if field.patient && field.shortfall(candidate).is_some() {
            return Err(Abort::NoGoodReplica);
        }
        self.note_risk(ctx, roster, &field, candidate, complete.is_some());
        self.chosen_process = chosen.run_id();
        roster.emit(ctx, EventKind::Selected, About::Replica(chosen.addr()));
        let to = chosen.addr().clone();
        Ok(Next::Enter(match source {
            Some(from) => Stage::Copying(Transfer { from, to }),
            None if self.plan.mode.is_planned() && handover::needs_proxies_held(ctx, roster) => Stage::Holding(to),
            None if self.plan.mode.is_planned() => Stage::CatchingUp(to),
            None => Stage::Promoting(to),
        }))
    }

    /// Says what is given up by promoting `copy`, or that this is not known. A `proven` one has every confirmed write.
    fn note_risk(&mut self, ctx: &mut Context, roster: &Roster, field: &Field<'_>, copy: &Candidate<'_>, proven: bool) {
        let addr = ctx.show(copy.addr);
        if roster.master.is_down() {
            self.account.lost_bytes = field.known_loss(copy);
        }
        if let Some(shortfall) = field.shortfall(copy) {
            let bytes = self.account.lost_bytes;
            let amount = if bytes > 0 { format!("at least {bytes} bytes") } else { "an unknown amount".to_owned() };
            roster.warn(ctx, format_args!("Promoting {addr} although {shortfall}. That gives up {amount} of writes."));
            self.account.caveat.get_or_insert(format!("{addr} was promoted although {shortfall}"));
        } else if let Some(other) =
            field.unprovable_against(copy).filter(|_| roster.master.is_down() && !proven && !copy.is_successor)
        {
            self.account
                .caveat
                .get_or_insert(format!("the position of {addr} against {} was unknown", ctx.show(other)));
        }
    }

    fn transfer(&mut self, Scope { ctx, roster, memory, .. }: &mut Scope<'_>) -> Result<Next, Abort> {
        let (parking, since) = (&mut self.parking, self.step_since);
        let when = |is_done: bool, stage| if is_done { Next::Enter(stage) } else { Next::Wait };
        Ok(match &self.stage {
            Stage::Copying(transfer) => {
                when(parking.has_copied(ctx, roster, memory, transfer, since)?, Stage::Draining(transfer.clone()))
            }
            Stage::Draining(transfer) => {
                let drained = parking.has_drained(ctx, roster, memory, transfer, since);
                when(drained.map_err(Abort::PromotionFailed)?, Stage::Promoting(transfer.to.clone()))
            }
            _ => Next::Wait,
        })
    }

    fn hold(&self, Scope { ctx, roster, .. }: &mut Scope<'_>, chosen: Addr) -> Next {
        let are_held = handover::are_proxies_held(ctx, roster, self.step_since);
        if are_held { Next::Enter(Stage::CatchingUp(chosen)) } else { Next::Wait }
    }

    fn catch_up(&mut self, scope: &mut Scope<'_>, failed: &FailedPromotions, chosen: Addr) -> Result<Next, Abort> {
        let up_to_date = !self.keeps_promise || mandate::is_up_to_date(scope, self.epoch(), self.account.stage_since);
        let Scope { ctx, roster, memory, detection, .. } = scope;
        // The plain form goes ahead in any case. So it should rather take another replica, if that has every write.
        let may_change = self.plan.mode == Mode::Forced && self.plan.target.is_none();
        match handover::has_caught_up(ctx, roster, &chosen) {
            Ok(false) => {
                roster.replicas.iter_mut().filter(|_| may_change).for_each(|it| it.poll(ctx, self.step_since));
                Ok(Next::Wait)
            }
            // The end of the pause ends this wait.
            Ok(true) if !up_to_date => Ok(Next::Wait),
            Ok(true) if self.keeps_promise && !memory.witnesses().includes(&roster.master) => {
                Err(Abort::WritesAtRisk("the master has restarted".to_owned()))
            }
            Ok(true) if !self.keeps_promise && !parking::stops_writes(roster) => {
                Ok(Next::Enter(Stage::Promoting(chosen)))
            }
            Ok(true) if !self.parking.detach_replicas(ctx, roster, memory, self.account.stage_since) => Ok(Next::Wait),
            Ok(true) => Ok(Next::Enter(Stage::Fencing(chosen))),
            Err(why) if self.plan.mode == Mode::Forced => {
                // The paused master's position may show that the replica lacks more than the last moments.
                let field = self.plan.adjust(failed.survey(ctx, roster, memory, detection));
                let complete = field.ranking().into_iter().find(|it| handover::has_every_write(roster, it));
                if let Some(other) = complete.filter(|_| may_change).cloned() {
                    self.chosen_process = roster.replica(&other).and_then(Server::run_id);
                    self.plan.target = Some(other.clone());
                    roster.emit(ctx, EventKind::Selected, About::Replica(&other));
                    return Ok(Next::Enter(Stage::CatchingUp(other)));
                }
                if let Some(Err(Unfit::Worse(shortfall))) = field.candidate(&chosen).map(|it| field.fitness(it)) {
                    return Err(Abort::WritesAtRisk(format!("{why}, and {shortfall}")));
                }
                self.account.caveat.get_or_insert(why);
                Ok(Next::Enter(Stage::Promoting(chosen)))
            }
            Err(why) if roster.master.pause().is_some_and(Pause::is_unconfirmed) => Err(Abort::PauseUnconfirmed(why)),
            Err(why) => Err(Abort::WritesAtRisk(why)),
        }
    }

    /// The pause may have run out before the master was parked, so the offsets are compared once more.
    fn fence(&mut self, Scope { ctx, roster, memory, .. }: &mut Scope<'_>, chosen: Addr) -> Result<Next, Abort> {
        let transfer = Transfer { from: roster.master.addr().clone(), to: chosen };
        match self.parking.has_drained(ctx, roster, memory, &transfer, self.step_since) {
            Ok(false) => return Ok(Next::Wait),
            Ok(true) => self.account.has_last_byte = true,
            Err(why) if self.plan.mode == Mode::Forced => _ = self.account.caveat.get_or_insert(why),
            Err(why) => return Err(Abort::WritesAtRisk(why)),
        }
        Ok(Next::Enter(Stage::Promoting(transfer.to)))
    }

    /// An order that has left cannot be called back, so without a licence we still see it through, but send no other.
    fn promote(&self, scope: &mut Scope<'_>, chosen: Addr, licence: Result<(), Abort>) -> Result<Next, Abort> {
        let Scope { ctx, roster, .. } = scope;
        let deadline = self.account.stage_since + roster.options().failover_timeout;
        // The old master is alive, and another leader may have given it its writes back.
        if self.plan.mode.is_planned() && roster.master.is_parked() {
            licence.clone()?;
        }
        let failed = |why: &str| Abort::PromotionFailed(why.to_owned());
        let replica = roster.replica_mut(&chosen).ok_or_else(|| failed("it has left the group"))?;
        if licence.is_err() {
            replica.withdraw_order();
        }
        match replica.order_state() {
            Some(OrderState::Obeyed) => Ok(Next::Announce(chosen)),
            Some(OrderState::Failed(why)) => licence.and(Err(failed(why))),
            _ if replica.is_down() => Err(failed("it went down")),
            _ if ctx.overdue(deadline) => Err(failed("it did not answer within failover-timeout")),
            _ => Ok(Next::Wait),
        }
    }
}

/// Whether the election is still the latest, as far as we can know.
pub fn check_lead(Scope { ctx, roster, ballot, .. }: &Scope<'_>, account: &Account) -> Result<(), Abort> {
    let (rival, newest) = ballot.newest_known(roster);
    if ctx.in_tilt() {
        Err(Abort::Tilt)
    } else if newest > account.epoch {
        Err(Abort::NewerElection { epoch: newest, rival })
    } else if ctx.clock.stalled_after(account.started, roster.options().down_after / 2) {
        // The peers take over after down-after of silence, and we may not have heard of it yet.
        Err(Abort::Stalled)
    } else {
        Ok(())
    }
}

fn rehearse(Scope { ctx, roster, .. }: &mut Scope<'_>, replica: &Addr) -> Result<Next, Abort> {
    let kept_up = handover::has_caught_up(ctx, roster, replica);
    if kept_up != Ok(false) {
        roster.master.forget_pause();
    }
    Ok(if kept_up.map_err(Abort::WritesAtRisk)? { Next::Enter(Stage::Electing) } else { Next::Wait })
}
