//! Managed groups: the servers start parked, and only an election makes a master.
//!
//! The numbers are those of the rules in `docs/architecture.md`.
//!
//! | Rule | | Where |
//! |---|---|---|
//! | 1 | Which servers can be members | `survey` |
//! | 2 | Every change is an election, and builds on the latest configuration | `changes`, `store`, `rules::proposal` |
//! | 3 | Park, then read; the master stays if it is the elected process | `leader`, `rules::situation` |
//! | 4, 5 | Who is a witness, and which copy is ahead | `rules::situation` |
//! | 6, 7 | Which copy counts, or else the wait and the guess | `rules::choice` |
//! | 8 | A majority saves the decision before any order but to park | `votes` |
//! | 9 | The promotion, the marker and the fence in one packet | `watch::installation` |
//! | 10 | The fence | `rules::proposal`, `changes` |
//! | 11 | Sentinels that have lost their files | `votes`, `store`, `leader` |

mod changes;
mod conclusion;
mod leader;
mod release;
mod request;
mod rules;
mod stage;
mod store;
mod survey;
mod votes;

use std::sync::Arc;
use std::time::Duration;

pub use self::changes::Change;
use self::changes::{Changes, SETTLING, find_changes};
pub use self::conclusion::Conclusion;
pub use self::leader::Leader;
use self::release::Release;
pub use self::rules::{Resolve, Situation, Wait, fence};
use self::stage::Plan;
use self::store::{Store, member_at};
pub use self::survey::{answering_instead, implausible_epoch, unsupported_release};
use super::base::{Context, EventKind, Time};
use super::data::{Memory, OwnMarkers};
use super::detection::DownCause;
use super::failover::{self, Abort, Candidacy, Failover, FailoverRefusal, FailoverRequest, Mode, Scope};
use super::watch::{About, Management, Peer, PeerLinks, Roster, Server};
use crate::wire::{Addr, Configuration, Epoch, Id};

/// While there is no master, a server that is loading is asked this often whether it has finished.
const LOADING_POLL: Duration = Duration::from_millis(50);

pub struct Managed {
    store: Store,
    changes: Changes,
    candidacy: Candidacy,
    leader: Option<Box<Leader>>,
    started: Time,
    /// Some server has answered INFO since the last survey.
    has_news: bool,
    /// Since when the master has been due for replacement, and under which config epoch.
    masterless: Option<(Time, Epoch)>,
    /// Members that an operator has asked to drop.
    leaving: Vec<Addr>,
    /// The process that `FORCE TO` has named.
    adopted: Option<Id>,
    started_as_master: Vec<(Addr, Id)>,
    release: Release,
}

impl Managed {
    pub fn new(ctx: &Context, accepted: Option<Arc<Configuration>>, released: Option<Arc<Configuration>>) -> Self {
        Self {
            store: Store::restore(accepted, released),
            changes: Changes::default(),
            candidacy: Candidacy::default(),
            leader: None,
            started: ctx.now(),
            has_news: true,
            masterless: None,
            leaving: Vec::new(),
            adopted: None,
            started_as_master: Vec::new(),
            release: Release::default(),
        }
    }

    pub fn latest(&self) -> Option<&Arc<Configuration>> {
        self.store.latest()
    }

    /// What the peers are told.
    pub fn accepted(&self) -> Option<&Arc<Configuration>> {
        self.store.accepted()
    }

    /// With the option off, it is kept to take the marker and the fence out, and until the next election.
    pub fn released(&self) -> Option<&Arc<Configuration>> {
        self.store.released()
    }

    /// Whether an election has made the master what it is, which is when the promise begins.
    pub fn is_in_force(&self, roster: &Roster) -> bool {
        self.store.in_force(roster).is_some()
    }

    pub fn is_tentative(&self, server: &Server) -> bool {
        self.store.is_tentative(server)
    }

    pub fn leader(&self) -> Option<&Leader> {
        self.leader.as_deref()
    }

    /// Our election, if it is one that may change the master.
    pub fn failover(&self) -> Option<&Leader> {
        self.leader().filter(|leader| leader.plan.mode.is_some())
    }

    pub fn persists(&self, change: &Change) -> bool {
        self.changes.persists(change)
    }

    pub fn leaving(&self) -> &[Addr] {
        &self.leaving
    }

    pub fn has_started_as_master(&self, server: &Server) -> bool {
        self.started_as_master.iter().any(|(addr, process)| addr == server.addr() && Some(*process) == server.run_id())
    }

    pub fn survey(
        &self,
        ctx: &Context,
        links: &PeerLinks,
        roster: &Roster,
        memory: &Memory,
        heard: impl Fn(&Server) -> bool,
    ) -> Situation {
        survey::survey(ctx, roster, memory, &self.store, self.has_informed_majority(links, roster), heard)
    }

    fn has_informed_majority(&self, links: &PeerLinks, roster: &Roster) -> bool {
        // One that is out of reach will not vote.
        let is_informed = |it: &&Peer| {
            it.is_reachable(links) && matches!(it.management, Some(Management::On { is_informed: true, .. }))
        };
        let informed = usize::from(self.accepted().is_some()) + roster.peers.iter().filter(is_informed).count();
        informed >= roster.votes_needed()
    }

    /// When a worse copy stops waiting for a better one, and a group without `wait-replicas` guesses.
    pub fn patience_ends(&self, roster: &Roster) -> Time {
        self.masterless.map_or(self.started, |(since, _)| since) + roster.options().stale_promotion_wait()
    }

    pub fn note_report(&mut self) {
        self.has_news = true;
    }

    /// Takes in what peers and markers have told, before anything is judged.
    pub fn learn(&mut self, ctx: &mut Context, links: &PeerLinks, roster: &mut Roster, memory: &mut Memory) {
        if roster.policy().is_managed {
            self.store.learn_from_peers(ctx, roster);
            self.store.learn_from_markers(ctx, roster);
            if self.accepted().is_some() || self.has_informed_majority(links, roster) {
                self.store.confirm_members(ctx, roster);
            }
            self.note_unelected_masters(ctx, roster);
            self.poll_future_witnesses(ctx, roster);
            for server in roster.servers().filter(|server| answering_instead(roster, server).is_some()) {
                ctx.look_up(&server.addr().host);
            }
        }
        memory.owners_mut().set_markers(Some(OwnMarkers { latest: self.latest().cloned(), adopted: self.adopted }));
    }

    /// A replica counts as a witness only once it has been read at or beyond the master's position in the election.
    fn poll_future_witnesses(&self, ctx: &mut Context, roster: &mut Roster) {
        let Some(latest) = self.store.in_force(roster) else { return };
        let since = roster.mandate.configured_at();
        let is_short = |it: &Server| it.is_streaming() && it.info().is_some_and(|it| it.offset < latest.start.offset);
        roster.replicas.iter_mut().filter(|it| is_short(it)).for_each(|replica| replica.poll(ctx, since));
    }

    fn note_unelected_masters(&mut self, ctx: &mut Context, roster: &Roster) {
        let Some(latest) = self.store.accepted() else { return };
        for server in roster.servers().filter(|server| server.upstream().is_none()) {
            let Some(process) = server.run_id().filter(|&process| !latest.names(process)) else { continue };
            let is_ours = server.marker().is_none_or(|marker| marker.group == latest.group && !marker.names(process));
            let is_member = member_at(ctx, latest, server.addr()).is_some();
            if is_member
                && is_ours
                && !server.info().is_some_and(|it| it.loading)
                && !self.has_started_as_master(server)
            {
                self.started_as_master.retain(|(addr, _)| addr != server.addr());
                self.started_as_master.push((server.addr().clone(), process));
            }
        }
    }

    /// Whether the master has shown that it is parked, or is another process than the one that was elected.
    pub fn is_master_unelected(&self, ctx: &Context, roster: &Roster) -> bool {
        let Some(info) = roster.master.info_since(roster.master_since()) else { return false };
        // A marker may be later than what we have heard from the peers.
        let known = self.store.latest().into_iter().chain(roster.master.marker().filter(|marker| self.is_ours(marker)));
        let latest = known.max_by_key(|known| known.epoch).filter(|latest| latest.epoch >= roster.config_epoch());
        let is_another_process = latest.is_some_and(|latest| {
            ctx.names.same(&latest.master, roster.master.addr()) && latest.master_process() != info.run_id
        });
        !info.is_master() || is_another_process
    }

    fn is_ours(&self, marker: &Configuration) -> bool {
        self.store.latest().is_some_and(|latest| latest.group == marker.group)
    }

    /// We stand for election no sooner than `held_until`, unless the master has shown that it cannot stay.
    pub fn step(&mut self, scope: &mut Scope<'_>, failover: &mut Failover, held_until: Time) -> Option<Conclusion> {
        failover.step_deference(scope);
        if self.leader.is_none() {
            if !std::mem::take(&mut self.has_news) && self.is_at_rest(scope.roster) {
                return None;
            }
            let situation = self.survey(scope.ctx, scope.links, scope.roster, scope.memory, |_| true);
            if let Some(conclusion) = self.announce_marked_master(scope, failover, &situation) {
                return Some(conclusion);
            }
            let plan = self.plan(scope, &situation, held_until).filter(|_| failover.is_idle() && self.may_stand(scope));
            let Scope { ctx, links, roster, .. } = scope;
            let epoch = self.candidacy.take_turn(ctx, links, roster, plan.is_some(), Duration::ZERO)?;
            self.stand(scope, failover, epoch, plan?);
        }
        let result = self.leader.as_mut()?.step(scope, &mut self.store).transpose()?;
        scope.ctx.agenda.wake(scope.roster.job());
        if let (Err(abort), Some(leader)) = (&result, &mut self.leader)
            && let Some(epoch) = leader.stand_again(scope.ctx, abort)
        {
            scope.roster.raise_epoch(scope.ctx, epoch);
            failover.vote(scope, scope.ctx.id, epoch);
            return None;
        }
        let leader = *self.leader.take()?;
        match result {
            Ok(decision) => {
                self.candidacy = Candidacy::default();
                Some(Conclusion::of(scope.ctx, scope.roster, leader, decision))
            }
            Err(abort) => {
                if let Abort::NotElected { rival } | Abort::NewerElection { rival, .. } = abort {
                    failover.defer_to(scope.ctx, rival);
                }
                self.give_up(scope, leader, &abort);
                None
            }
        }
    }

    /// Whether only INFO could call for an election. Most steps are for a PING, and need no survey.
    fn is_at_rest(&self, roster: &Roster) -> bool {
        self.store.accepted().is_some_and(|accepted| accepted.epoch == roster.config_epoch())
            && !roster.master.is_down()
            && self.masterless.is_none()
            && self.changes.is_empty()
            && self.leaving.is_empty()
    }

    /// A marker is written only once a majority has saved it. So to a sentinel without a file it is as good as a hello.
    fn announce_marked_master(
        &self,
        scope: &mut Scope<'_>,
        failover: &Failover,
        situation: &Situation,
    ) -> Option<Conclusion> {
        let marker = situation.incumbent()?.marker.as_ref().filter(|&marker| Some(marker) == self.store.latest())?;
        let is_news =
            self.store.accepted().is_none() && failover.is_idle() && marker.epoch > scope.roster.config_epoch();
        is_news.then(|| Conclusion::observed(marker))
    }

    /// The election that is called for, if it could succeed.
    fn plan(&mut self, scope: &mut Scope<'_>, situation: &Situation, held_until: Time) -> Option<Plan> {
        let Scope { ctx, links, roster, detection, .. } = scope;
        let master = situation.incumbent();
        let is_named = situation.latest.as_ref().is_none_or(|it| ctx.names.same(&it.master, roster.master.addr()));
        let is_read = situation.readings.iter().any(|it| ctx.names.same(&it.addr, roster.master.addr()));
        let must_go = master.is_none() && (detection.is_beyond_dispute() || is_read || !is_named);
        self.masterless = self.masterless.filter(|&(_, epoch)| must_go && epoch == roster.config_epoch());
        roster.replicas.iter_mut().for_each(|replica| replica.hurry_dials(must_go));
        if situation.latest.is_none() || situation.is_outdated || !situation.is_informed {
            self.inquire(ctx, links, roster);
        }
        if let Some(master) = master {
            return self.plan_renewal(ctx, roster, situation, master);
        }
        self.changes.clear();
        if !must_go {
            return None;
        }
        let (since, _) = *self.masterless.get_or_insert((ctx.now(), roster.config_epoch()));
        roster.master.hurry_dials(true);
        for server in roster.servers_mut() {
            let is_loading = server.info_on_this_link().is_some_and(|info| info.loading);
            server.refresh(ctx, if is_loading { ctx.now().minus(LOADING_POLL) } else { since });
            is_loading.then(|| ctx.wake_at(ctx.now() + LOADING_POLL));
        }
        let is_due = match detection.down_cause() {
            Some(DownCause::Unelected) => roster.master.info_since(since).is_some() || ctx.due(since + SETTLING),
            _ if detection.agreement().is_reached() => ctx.due(held_until),
            _ => ctx.due(since + SETTLING),
        };
        let resolve = self.resolve(ctx, roster);
        let plan =
            Plan { mode: Some(Mode::Automatic), target: None, resolve, may_lower_fence: true, leaving: Vec::new() };
        (is_due && situation.choose(resolve, None).is_ok()).then_some(plan)
    }

    fn plan_renewal(
        &mut self,
        ctx: &mut Context,
        roster: &mut Roster,
        situation: &Situation,
        master: &rules::Reading,
    ) -> Option<Plan> {
        let mut found = find_changes(ctx, roster, situation, master);
        self.leaving.retain(|addr| situation.members.contains(addr));
        found.extend(self.leaving.iter().cloned().map(Change::Leaving));
        let can_be_informed = situation.missing().is_empty() || !situation.is_informed;
        found.extend((self.store.accepted().is_none() && can_be_informed).then_some(Change::Uninformed));
        self.changes.update(ctx, roster, found);
        if !self.changes.is_any_due(ctx, roster) {
            if self.changes.is_empty() {
                self.candidacy = Candidacy::default();
            }
            return None;
        }
        let (resolve, may_lower_fence) = (self.resolve(ctx, roster), self.changes.may_lower_fence(ctx.now(), roster));
        let plan = Plan { mode: None, target: None, resolve, may_lower_fence, leaving: self.leaving.clone() };
        situation.check_informed(resolve).is_ok().then_some(plan)
    }

    fn resolve(&self, ctx: &mut Context, roster: &Roster) -> Resolve {
        if ctx.due(self.patience_ends(roster)) { Resolve::WaitIsOver } else { Resolve::Patient }
    }

    /// For the configuration that we lack, or to find out who has one.
    fn inquire(&self, ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster) {
        let (subject, since) = (roster.subject(), roster.mandate.configured_at().max(self.started));
        roster.peers.iter_mut().for_each(|peer| peer.inquire(ctx, links, &subject, since));
    }

    fn may_stand(&self, Scope { ctx, links, roster, .. }: &mut Scope<'_>) -> bool {
        // A sentinel that starts without a file has yet to hear who else votes.
        let knows_its_peers = self.store.accepted().is_some() || ctx.due(self.started + ctx.tuning.ping_period);
        knows_its_peers && !ctx.in_tilt() && !roster.is_paused() && has_voters(links, roster)
    }

    fn stand(&mut self, scope: &mut Scope<'_>, failover: &mut Failover, epoch: Epoch, plan: Plan) {
        scope.roster.raise_epoch(scope.ctx, epoch);
        if plan.mode.is_some() {
            scope.roster.emit(scope.ctx, EventKind::TryFailover, About::Master);
        }
        failover.vote(scope, scope.ctx.id, epoch);
        scope.roster.servers_mut().for_each(|server| server.refresh(scope.ctx, scope.ctx.now()));
        self.leader = Some(Box::new(Leader::new(scope, epoch, plan)));
    }

    /// What it has parked is left to the next election, which follows at once.
    fn give_up(&mut self, Scope { ctx, roster, .. }: &mut Scope<'_>, mut leader: Leader, abort: &Abort) {
        roster.servers_mut().for_each(Server::withdraw_order);
        if failover::may_undo(abort) {
            roster.master.lift_pause();
        }
        match abort {
            Abort::PromotionFailed(_) | Abort::Undecided(_) | Abort::Unsaved => {
                self.candidacy.retry_promotion(ctx, roster.options().down_after)
            }
            _ => self.candidacy.retry_election(ctx),
        }
        let (epoch, (outcome, event)) = (leader.account.epoch, abort.classify());
        if leader.plan.mode.is_none() {
            return ctx.notice(format!("{}: Gave up the election of epoch {epoch}: {abort}.", roster.name()));
        }
        event.into_iter().for_each(|kind| roster.emit(ctx, kind, About::Master));
        roster.warn(ctx, format_args!("Gave up the failover of epoch {epoch}: {abort}."));
        leader.account.close_stage(leader.stage.name(), ctx.now());
        leader.account.record(ctx, roster, Err(outcome), Some(abort.to_string()));
    }

    pub fn interrupt(&mut self, scope: &mut Scope<'_>, abort: &Abort) {
        if let Some(leader) = self.leader.take() {
            self.give_up(scope, *leader, abort);
        }
    }

    /// Returns whether no trace of the option is left.
    pub fn step_release(&mut self, ctx: &mut Context, links: &PeerLinks, roster: &mut Roster, memory: &Memory) -> bool {
        roster.replicas.iter_mut().for_each(|replica| replica.hurry_dials(false));
        self.store.release();
        self.store.latest().is_none_or(|latest| self.release.step(ctx, links, roster, memory, latest))
    }
}

/// What peers and operators ask.
impl Managed {
    pub fn note_vote(&mut self, from: Id, epoch: Epoch) {
        self.leader.iter_mut().for_each(|leader| leader.votes.note_vote(from, epoch));
    }

    pub fn note_acceptance(&mut self, from: Id, epoch: Epoch, is_saved: bool) {
        self.leader.iter_mut().for_each(|leader| leader.votes.note_acceptance(from, epoch, is_saved));
    }

    /// Only from the leader that this process has last voted for. Returns whether it is being saved.
    pub fn accept(&mut self, Scope { ctx, roster, ballot, .. }: &mut Scope<'_>, proposal: &Arc<Configuration>) -> bool {
        let has_our_vote = ballot.epoch() == proposal.epoch && ballot.candidate().is_some_and(|it| it != ctx.id);
        has_our_vote && self.store.accept(ctx, roster, proposal)
    }

    /// `SENTINEL FORGET`. Returns whether it is a member, which takes an election to drop.
    pub fn forget(&mut self, ctx: &Context, addr: &Addr) -> bool {
        let Some(member) = self.store.latest().and_then(|latest| member_at(ctx, latest, addr)) else { return false };
        if !self.leaving.contains(member) {
            self.leaving.push(member.clone());
        }
        true
    }

    /// Takes a `SENTINEL FORGET` back.
    pub fn keep(&mut self, ctx: &Context, addr: &Addr) {
        self.leaving.retain(|leaving| !ctx.names.same(leaving, addr));
        self.store.keep(ctx, addr);
    }

    /// `SENTINEL FAILOVER`
    pub fn request(
        &mut self,
        scope: &mut Scope<'_>,
        failover: &mut Failover,
        request: &FailoverRequest,
    ) -> Result<(), FailoverRefusal> {
        let Scope { ctx, links, roster, memory, .. } = scope;
        match () {
            _ if roster.is_paused() => return Err(FailoverRefusal::Paused),
            _ if ctx.in_tilt() => return Err(FailoverRefusal::Tilt),
            _ if !has_voters(links, roster) => return Err(FailoverRefusal::NoElection),
            _ => {}
        }
        let situation = self.survey(ctx, links, roster, memory, |_| true);
        let plan = request::plan(scope, &situation, request)?;
        let epoch = scope.ctx.current_epoch.next().ok_or(FailoverRefusal::NoEpochLeft)?;
        self.interrupt(scope, &Abort::NewerElection { epoch, rival: None });
        scope.roster.warn(scope.ctx, "Executing user requested FAILOVER.");
        self.stand(scope, failover, epoch, plan);
        Ok(())
    }

    /// `FORCE TO` a parked server makes it ours, though its data be another group's.
    pub fn adopt(&mut self, server: &Server) {
        self.adopted = server.run_id().filter(|_| server.is_parked());
    }
}

/// A peer that lacks the option would vote, and then save nothing.
pub fn has_voters(links: &PeerLinks, roster: &Roster) -> bool {
    let managed = roster.peers.iter().filter(|peer| peer.is_reachable(links) && peer.is_managed()).count();
    managed + 1 >= roster.votes_needed()
}
