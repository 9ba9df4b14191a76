//! One election, from the votes to the marker. No stage waits for a tick.

use std::sync::Arc;
use std::time::Duration;

use super::changes::is_stray;
use super::rules::{Draft, Resolve, Situation, Wait, fence};
use super::stage::{Plan, Stage};
use super::store::{Store, member_at};
use super::survey::{can_be_read, survey};
use super::votes::Votes;
use crate::monitor::base::{Context, EventKind, LinkId, Output, Time};
use crate::monitor::data::{self, RoleChange};
use crate::monitor::failover::{self, Abort, Account, Mode, Parking, Scope, Transfer};
use crate::monitor::watch::{About, OrderState, Roster, Server};
use crate::wire::{Addr, Configuration, Epoch, Point};

/// A routine election costs an operator's request one try, and each member that comes or goes calls for two.
const TRIES_OF_A_REQUEST: u32 = 4;

pub struct Leader {
    pub plan: Plan,
    pub stage: Stage,
    pub votes: Votes,
    pub account: Account,
    tries: u32,
    /// The least epoch that will do without an informed majority.
    clock_epoch: Epoch,
    since: Time,
    parking: Parking,
    decision: Option<Decision>,
}

pub struct Decision {
    pub proposal: Arc<Configuration>,
    /// Spelled as in the roster.
    pub master: Addr,
    source: Addr,
    pub stays: bool,
    /// On which the servers were read, and which alone may carry the orders.
    pub connections: Vec<LinkId>,
}

enum Next {
    Wait,
    Enter(Stage),
    Done,
}

impl Leader {
    pub fn new(scope: &Scope<'_>, epoch: Epoch, plan: Plan) -> Self {
        let (votes, account) = (
            Votes::new(scope.ctx, epoch, plan.mode),
            Account::open(scope, epoch, plan.mode.unwrap_or(Mode::Automatic)),
        );
        Self {
            plan,
            stage: Stage::Electing,
            votes,
            account,
            tries: 1,
            clock_epoch: scope.ctx.clock_epoch(),
            since: scope.ctx.now(),
            parking: Parking::default(),
            decision: None,
        }
    }

    pub fn chosen(&self) -> Option<&Addr> {
        self.decision.as_ref().map(|decision| &decision.master)
    }

    /// An operator's request may meet a routine election, which is over in a moment. Returns the epoch of the next try.
    pub fn stand_again(&mut self, ctx: &Context, abort: &Abort) -> Option<Epoch> {
        let is_requested = self.plan.mode.is_some_and(|mode| mode != Mode::Automatic);
        let is_worth_it = match (abort, &self.stage) {
            (Abort::NotElected { .. } | Abort::NewerElection { .. } | Abort::Superseded(_), Stage::Electing) => {
                is_requested && self.tries < TRIES_OF_A_REQUEST
            }
            (Abort::EpochMayBeTaken, Stage::Inspecting) => true,
            _ => false,
        };
        let epoch = ctx.current_epoch.next().filter(|_| is_worth_it)?;
        (self.votes, self.account.epoch) = (Votes::new(ctx, epoch, self.plan.mode), epoch);
        (self.stage, self.tries) = (Stage::Electing, self.tries + 1);
        Some(epoch)
    }

    /// Goes through as many stages as it can. Returns the decision once it has been carried out.
    pub fn step(&mut self, scope: &mut Scope<'_>, store: &mut Store) -> Result<Option<Decision>, Abort> {
        loop {
            self.check_epoch(scope, store)?;
            let is_deciding = !matches!(self.stage, Stage::Electing) && self.decision.is_none();
            if is_deciding && !self.votes.is_informed(scope.roster, store) {
                self.votes.list_voters_servers(scope.ctx, scope.roster);
                self.check_forgotten_epochs(scope)?;
            }
            match self.advance(scope, store)? {
                Next::Wait => return Ok(None),
                Next::Enter(stage) => self.enter(scope, stage)?,
                Next::Done => return Ok(self.decision.take()),
            }
        }
    }

    /// A new epoch is above that of every configuration and every marker.
    fn check_epoch(&self, scope: &mut Scope<'_>, store: &Store) -> Result<(), Abort> {
        let Scope { ctx, roster, .. } = scope;
        let proposal = self.decision.as_ref().map(|decision| &decision.proposal);
        let is_ours = |marker: &&Arc<Configuration>| store.latest().is_some_and(|latest| latest.group == marker.group);
        let known = roster.servers().filter_map(Server::marker).filter(is_ours).chain(store.latest());
        let epochs = known.filter(|&known| Some(known) != proposal).map(|known| known.epoch);
        let newest = epochs.filter(|&epoch| ctx.is_plausible(epoch)).fold(roster.config_epoch(), Epoch::max);
        if newest >= self.account.epoch {
            roster.raise_epoch(ctx, newest);
            return Err(Abort::Superseded(newest));
        }
        failover::check_lead(scope, &self.account)
    }

    /// Voters without a saved configuration may have forgotten or missed elections, of which an absent sentinel will tell later.
    /// Epochs grow more slowly than the clock's milliseconds, so those give one that is above them all.
    fn check_forgotten_epochs(&self, Scope { ctx, roster, .. }: &mut Scope<'_>) -> Result<(), Abort> {
        if self.account.epoch < self.clock_epoch {
            roster.raise_epoch(ctx, self.clock_epoch);
            return Err(Abort::EpochMayBeTaken);
        }
        Ok(())
    }

    fn advance(&mut self, scope: &mut Scope<'_>, store: &mut Store) -> Result<Next, Abort> {
        let when = |is_done: bool, stage| if is_done { Next::Enter(stage) } else { Next::Wait };
        let Scope { ctx, roster, memory, .. } = scope;
        Ok(match &self.stage {
            Stage::Electing => when(self.votes.elect(scope, store)?, Stage::Inspecting),
            Stage::Inspecting => self.inspect(scope, store)?,
            Stage::Gathering(master) => self.gather(scope, store, &master.clone())?,
            Stage::Renewing(..) => self.renew(scope, store)?,
            Stage::Holding(chosen) => {
                when(failover::are_proxies_held(ctx, roster, self.since), Stage::CatchingUp(chosen.clone()))
            }
            Stage::CatchingUp(chosen) => {
                let transfer = Transfer { from: roster.master.addr().clone(), to: chosen.clone() };
                when(self.unless_forced(failover::has_caught_up(ctx, roster, chosen))?, Stage::Fencing(transfer))
            }
            Stage::Fencing(transfer) => {
                let drained = self.parking.has_drained(ctx, roster, memory, transfer, self.since);
                self.account.has_last_byte = drained == Ok(true);
                when(self.unless_forced(drained)?, Stage::Selecting)
            }
            Stage::Selecting => self.select(scope, store)?,
            Stage::Saving => self.save(scope)?,
            Stage::Copying(transfer) => when(
                self.parking.has_copied(ctx, roster, memory, transfer, self.since)?,
                Stage::Draining(transfer.clone()),
            ),
            Stage::Draining(transfer) => {
                let drained = self.parking.has_drained(ctx, roster, memory, transfer, self.since);
                when(drained.map_err(Abort::PromotionFailed)?, Stage::Installing(transfer.to.clone()))
            }
            Stage::Installing(master) => await_installation(ctx, roster, master, self.since)?,
        })
    }

    fn unless_forced(&self, is_done: Result<bool, String>) -> Result<bool, Abort> {
        is_done
            .or_else(|why| if self.plan.resolve == Resolve::Forced { Ok(true) } else { Err(Abort::WritesAtRisk(why)) })
    }

    fn enter(&mut self, Scope { ctx, roster, memory, .. }: &mut Scope<'_>, stage: Stage) -> Result<(), Abort> {
        let refused = |_| Abort::PromotionFailed("the connection on which it was read is lost".to_owned());
        if stage.name() != self.stage.name() {
            self.account.close_stage(self.stage.name(), ctx.now());
        }
        if matches!(
            (&self.stage, &stage),
            (Stage::Inspecting, Stage::Holding(_) | Stage::CatchingUp(_) | Stage::Selecting)
        ) {
            self.begin_failover(ctx, roster);
        }
        match (&stage, &self.decision) {
            (Stage::Holding(_), _) => failover::hold_proxies(ctx, roster, self.account.epoch),
            (Stage::CatchingUp(_), _) => failover::pause_master(ctx, roster, false),
            (Stage::Copying(Transfer { from, to }), _) => {
                roster.warn(
                    ctx,
                    format_args!("{} has the last writes, and passes them on to {}.", ctx.show(from), ctx.show(to)),
                );
                self.parking.make_source(ctx, roster, memory, from).map_err(refused)?
            }
            (Stage::Fencing(_), _) => self.parking.park_master(ctx, roster, memory).map_err(refused)?,
            (Stage::Draining(transfer), _) => {
                self.parking.park(ctx, roster, memory, &transfer.from).map_err(refused)?
            }
            (Stage::Installing(master), Some(Decision { proposal, stays, .. })) => {
                let change = RoleChange::Install(proposal, fence(proposal));
                data::change_role(ctx, roster, memory, master, change).map_err(refused)?;
                if !stays && master != roster.master.addr() {
                    roster.emit(ctx, EventKind::SendPromotion, About::Replica(master));
                    roster.emit(ctx, EventKind::AwaitPromotion, About::Replica(master));
                }
            }
            _ => {}
        }
        (self.stage, self.since) = (stage, ctx.now());
        Ok(())
    }

    fn begin_failover(&mut self, ctx: &mut Context, roster: &Roster) {
        if self.plan.mode.is_none() {
            self.plan.mode = Some(Mode::Automatic);
            roster.emit(ctx, EventKind::TryFailover, About::Master);
        }
        roster.emit(ctx, EventKind::Elected, About::Master);
        if ctx.simulated_failures.crash_after_election {
            ctx.output(Output::Crash);
        }
        roster.emit(ctx, EventKind::Selecting, About::Master);
    }

    /// Of the servers that are `heard`.
    fn survey(&self, scope: &mut Scope<'_>, store: &Store, heard: impl Fn(&Server) -> bool) -> Situation {
        let Scope { ctx, roster, memory, .. } = scope;
        survey(ctx, roster, memory, store, self.votes.is_informed(roster, store), heard)
    }

    fn inspect(&mut self, scope: &mut Scope<'_>, store: &Store) -> Result<Next, Abort> {
        let started = self.account.started;
        let situation = self.survey(scope, store, |server| server.info_since(started).is_some());
        let Scope { ctx, roster, detection, .. } = scope;
        let latest_master = store.latest().map_or(roster.master.addr(), |latest| &latest.master).clone();
        // Without an informed majority, any member's marker may name a later master.
        let matters = |ctx: &Context, it: &Server| !situation.is_informed || ctx.names.same(it.addr(), &latest_master);
        if awaits_info(ctx, roster, started, matters) {
            return Ok(Next::Wait);
        }
        let is_named = ctx.names.same(&latest_master, roster.master.addr());
        let is_read = situation.readings.iter().any(|it| ctx.names.same(&it.addr, roster.master.addr()));
        let incumbent = incumbent(ctx, roster, &situation).map(|server| server.addr().clone());
        Ok(Next::Enter(match (incumbent, self.plan.target.clone()) {
            (Some(master), None) => Stage::Gathering(master),
            (Some(master), Some(target)) if master == target => Stage::Gathering(master),
            (Some(_), Some(target)) if is_named && failover::needs_proxies_held(ctx, roster) => Stage::Holding(target),
            (Some(_), Some(target)) if is_named => Stage::CatchingUp(target),
            (Some(_), Some(_)) => return Err(Abort::Superseded(store.latest().map_or(Epoch::ZERO, |it| it.epoch))),
            (None, _) if self.plan.mode.is_some_and(Mode::is_planned) && self.plan.resolve != Resolve::Forced => {
                return Err(Abort::WritesAtRisk("the master does not answer".to_owned()));
            }
            (None, _) if is_read || !is_named || detection.is_beyond_dispute() => Stage::Selecting,
            (None, _) if self.plan.mode.is_some_and(|mode| mode != Mode::Automatic) => Stage::Selecting,
            (None, _) => return Err(Abort::MasterIsBack),
        }))
    }

    /// Parks those that are `due`, and reads all. Returns whether each has answered or has had its time.
    fn park(
        &mut self,
        Scope { ctx, roster, memory, .. }: &mut Scope<'_>,
        due: impl Fn(&Context, &Roster, &Server) -> bool,
    ) -> bool {
        let is_due =
            |it: &&Server| due(ctx, roster, it) && can_be_read(ctx, roster, memory, it) && !self.parking.commands(it);
        for addr in roster.servers().filter(is_due).map(|server| server.addr().clone()).collect::<Vec<_>>() {
            // One that is not parked does not count as read.
            _ = self.parking.park(ctx, roster, memory, &addr);
        }
        !self.parking.awaits_any(ctx, roster, self.since)
            & !awaits_info(ctx, roster, self.since, |_, it| !self.parking.commands(it))
    }

    fn gather(&mut self, scope: &mut Scope<'_>, store: &Store, master: &Addr) -> Result<Next, Abort> {
        let leaving = self.plan.leaving.clone();
        let has_to_move = |ctx: &Context, roster: &Roster, server: &Server| {
            let is_leaving = server.addr() != master && leaving.iter().any(|addr| ctx.names.same(addr, server.addr()));
            is_leaving || roster.server(master).is_some_and(|master| is_stray(ctx, server, master))
        };
        if !self.park(scope, has_to_move) {
            return Ok(Next::Wait);
        }
        let Scope { ctx, roster, .. } = scope;
        let is_read = |it: &&Server| {
            self.parking.holds(it) || (it.info_since(self.since).is_some() && !has_to_move(ctx, roster, it))
        };
        let read: Vec<_> = roster.servers().filter(is_read).map(|server| server.addr().clone()).collect();
        let situation = self.survey(scope, store, |server| read.contains(server.addr()));
        situation.check_informed(self.plan.resolve).map_err(undecided)?;
        Ok(Next::Enter(Stage::Renewing(master.clone(), Box::new(situation))))
    }

    fn renew(&mut self, scope: &mut Scope<'_>, store: &mut Store) -> Result<Next, Abort> {
        let Stage::Renewing(master, situation) = &self.stage else { return Ok(Next::Wait) };
        let Scope { ctx, roster, .. } = scope;
        // Strictly later: a question of the same instant may have gone before the answers that name the processes.
        let since = self.since + Duration::from_micros(1);
        if !ctx.due(since) || awaits_info(ctx, roster, since, |_, server| server.addr() == master) {
            return Ok(Next::Wait);
        }
        let gone = || Abort::Undecided("the master has stopped answering".to_owned());
        let (reading, server) = situation.incumbent().zip(roster.server(master)).ok_or_else(gone)?;
        let info = server.info_since(since).filter(|info| info.is_master() && info.run_id == Some(reading.process));
        let (info, start) = info.and_then(|info| Some((info, info.point()?))).ok_or_else(gone)?;
        let floor = situation.latest.as_ref().filter(|_| !self.plan.may_lower_fence).map_or(0, |latest| latest.online);
        // One that we could not park may still acknowledge writes.
        let can_go = |addr: &&Addr| {
            **addr != reading.addr
                && roster.member(ctx, addr).is_none_or(|it| self.parking.holds(it) || !server.lists(ctx, it))
        };
        let leaving: Vec<_> = self.plan.leaving.iter().filter(can_go).cloned().collect();
        let online = usize::from(info.good_replicas).max(floor);
        let draft = Draft {
            epoch: self.account.epoch,
            new_group: ctx.new_id(),
            master: reading,
            start,
            leaving: &leaving,
            online,
        };
        let (proposal, informs_all) = (situation.propose(draft), informs_all(situation));
        let master = master.clone();
        Ok(self.decide(scope, store, proposal, informs_all, Transfer { from: master.clone(), to: master }))
    }

    fn select(&mut self, scope: &mut Scope<'_>, store: &mut Store) -> Result<Next, Abort> {
        // One that is not needed as a witness may still have more, or be the preferred one.
        if !self.park(scope, |_, _, _| true) {
            return Ok(Next::Wait);
        }
        let situation = self.survey(scope, store, |server| self.parking.holds(server));
        let Scope { ctx, roster, .. } = scope;
        let spelled = |addr| store.latest().and_then(|latest| member_at(ctx, latest, addr)).unwrap_or(addr).clone();
        let choice = match situation.choose(self.plan.resolve, self.plan.target.as_ref().map(spelled).as_ref()) {
            Ok(choice) => choice,
            Err(wait) if ctx.overdue(self.since + ctx.tuning.ping_period) => return Err(undecided(wait)),
            Err(_) => return Ok(Next::Wait),
        };
        let find = |addr| situation.reading(addr).zip(roster.member(ctx, addr).map(|server| server.addr().clone()));
        let ((master, to), (source, from)) =
            find(&choice.master).zip(find(&choice.source)).ok_or(Abort::NoGoodReplica)?;
        if to != *roster.master.addr() {
            roster.emit(ctx, EventKind::Selected, About::Replica(&to));
        }
        self.account.caveat =
            choice.despite.map(|wait| format!("the copy of {} was chosen although {wait}", ctx.show(&from)));
        let start: Point = source.at;
        let draft =
            Draft { epoch: self.account.epoch, new_group: ctx.new_id(), master, start, leaving: &[], online: 0 };
        Ok(self.decide(scope, store, situation.propose(draft), informs_all(&situation), Transfer { from, to }))
    }

    fn decide(
        &mut self,
        scope: &mut Scope<'_>,
        store: &mut Store,
        proposal: Configuration,
        informs_all: bool,
        Transfer { from: source, to: master }: Transfer,
    ) -> Next {
        let (proposal, stays) = (Arc::new(proposal), matches!(self.stage, Stage::Renewing(..)));
        let is_read = |server: &&Server| self.parking.holds(server) || (stays && *server.addr() == master);
        let connections = scope.roster.servers().filter(is_read).filter_map(|it| it.probe().link.id()).collect();
        self.votes.propose(scope, store, &proposal, informs_all);
        self.decision = Some(Decision { proposal, master, source, stays, connections });
        Next::Enter(Stage::Saving)
    }

    fn save(&mut self, scope: &mut Scope<'_>) -> Result<Next, Abort> {
        let Some(Decision { proposal, master, source, connections, .. }) = &self.decision else {
            return Ok(Next::Wait);
        };
        if !self.votes.save(scope, proposal)? {
            let limit = scope.roster.options().down_after.min(scope.ctx.tuning.election_timeout);
            let is_late = scope.ctx.overdue(self.since + limit.max(scope.ctx.tuning.ping_period));
            return if is_late { Err(Abort::Unsaved) } else { Ok(Next::Wait) };
        }
        scope.roster.mandate.grant_over(connections.clone());
        Ok(Next::Enter(match source == master {
            true => Stage::Installing(master.clone()),
            false => Stage::Copying(Transfer { from: source.clone(), to: master.clone() }),
        }))
    }
}

pub fn incumbent<'a>(ctx: &Context, roster: &'a Roster, situation: &Situation) -> Option<&'a Server> {
    roster.member(ctx, &situation.incumbent()?.addr)
}

/// Either every member has been read, or the election has gone ahead without an informed majority all the same.
fn informs_all(situation: &Situation) -> bool {
    situation.missing().is_empty() || !situation.is_informed
}

fn undecided(wait: Wait) -> Abort {
    Abort::Undecided(wait.to_string())
}

/// Asks for INFO. Returns whether a server that `matters` has yet to answer, and is still worth the wait.
fn awaits_info(
    ctx: &mut Context,
    roster: &mut Roster,
    since: Time,
    matters: impl Fn(&Context, &Server) -> bool,
) -> bool {
    let mut patience = None;
    for server in roster.servers_mut() {
        if matters(ctx, server) && server.info_since(since).is_none() {
            server.refresh(ctx, since);
            let may_answer = server.probe().link.looks_up(ctx.now()) || server.probe().link.error.is_none();
            patience = patience.max(may_answer.then(|| server.probe().patience_ends(since)));
        }
    }
    patience.is_some_and(|ends| !ctx.overdue(ends))
}

fn await_installation(ctx: &mut Context, roster: &Roster, master: &Addr, since: Time) -> Result<Next, Abort> {
    let failed = |why: &str| Err(Abort::PromotionFailed(why.to_owned()));
    match roster.server(master).and_then(Server::order_state) {
        Some(OrderState::Obeyed) => Ok(Next::Done),
        Some(OrderState::Failed(why)) => failed(why),
        None => failed("it has left the group"),
        _ if ctx.overdue(since + roster.options().down_after) => failed("it did not answer"),
        _ => Ok(Next::Wait),
    }
}
