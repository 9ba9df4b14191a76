//! One named master with its replicas and peers. It holds the parts and runs them in order, and has no rules.

mod inputs;
mod managed;
mod proxies;
mod registry;

pub use self::proxies::HandoverTerms;
pub use self::registry::Registry;
use super::base::{Context, EventKind, GroupId, Review, Time};
use super::data::Memory;
use super::detection::{Detection, DownCause};
use super::failover::{Aftermath, BackOff, Ballot, Conclusion, Failover, Field, Scope};
use super::managed::Managed;
use super::membership::{self, Dissents, Membership};
use super::repair::{self, EarlyParking, Part, Settlement};
use super::watch::{About, PeerLinks, Roster, refresh_all};
use crate::config::GroupState;
use crate::wire::{Addr, Epoch};

pub struct Group {
    roster: Roster,
    current: PerMaster,
    // The rest outlasts a switch of master.
    ballot: Ballot,
    back_off: BackOff,
    memory: Memory,
    membership: Membership,
    review: Review,
    /// The beginning of the last TILT after which every server and peer has answered.
    refreshed_since: Option<Time>,
    /// While the option is on, and afterwards until the servers are rid of its traces.
    managed: Option<Box<Managed>>,
}

/// All that is true only under one master. A switch replaces it whole.
#[derive(Default)]
struct PerMaster {
    detection: Detection,
    dissents: Dissents,
    early_parking: EarlyParking,
    /// What is left of the failover that chose this master, if we led it.
    aftermath: Aftermath,
    /// The failover that would replace it.
    failover: Failover,
}

impl Group {
    pub fn new(ctx: &mut Context, links: &mut PeerLinks, id: GroupId, state: GroupState) -> Self {
        let (name, options, master) = (state.name.clone(), state.options.clone(), state.master.clone());
        let mut roster = Roster::new(ctx, id, name, options, master, state.config_epoch);
        let (ballot, data, paused_until) =
            (Ballot::restored(state.leader_epoch, ctx), state.data.clone(), state.paused_until);
        let (accepted, released) = (state.configuration.clone(), state.released_configuration.clone());
        let is_managed = state.options.managed || accepted.is_some() || released.is_some();
        let managed = is_managed.then(|| Box::new(Managed::new(ctx, accepted, released)));
        let membership = Membership::restore(ctx, links, &mut roster, state);
        let memory = Memory::restore(data, &roster);
        roster.emit_with(ctx, EventKind::Monitor, About::Master, format!("quorum {}", roster.options().quorum));
        roster.set_pause(ctx, paused_until.filter(|&until| until > ctx.clock.wall));
        Self {
            roster,
            current: PerMaster::default(),
            ballot,
            back_off: BackOff::default(),
            memory,
            membership,
            review: Review::default(),
            refreshed_since: None,
            managed,
        }
    }

    pub fn state(&self, links: &PeerLinks) -> GroupState {
        let roster = &self.roster;
        GroupState {
            name: roster.name().clone(),
            master: roster.master.addr().clone(),
            options: roster.options().clone(),
            config_epoch: roster.config_epoch(),
            leader_epoch: self.ballot.epoch(),
            replicas: roster
                .replicas
                .iter()
                .filter(|it| !it.is_provisional() && !self.managed().is_some_and(|managed| managed.is_tentative(it)))
                .map(|replica| replica.addr().clone())
                .collect(),
            peers: self.membership.peers_to_save(roster).map(|peer| (peer.id, links[peer.link].addr.clone())).collect(),
            data: self.memory.for_the_file(roster),
            seeds: self.membership.seeds().to_vec(),
            census: self.membership.census(roster),
            paused_until: roster.paused_until(),
            configuration: self.managed().and_then(Managed::accepted).cloned(),
            released_configuration: self.managed.as_ref().and_then(|managed| managed.released()).cloned(),
        }
    }

    pub fn roster(&self) -> &Roster {
        &self.roster
    }

    pub fn detection(&self) -> &Detection {
        &self.current.detection
    }

    pub fn dissents(&self) -> &Dissents {
        &self.current.dissents
    }

    pub fn failover(&self) -> &Failover {
        &self.current.failover
    }

    pub fn aftermath(&self) -> &Aftermath {
        &self.current.aftermath
    }

    pub fn ballot(&self) -> &Ballot {
        &self.ballot
    }

    pub fn memory(&self) -> &Memory {
        &self.memory
    }

    pub fn membership(&self) -> &Membership {
        &self.membership
    }

    pub fn managed(&self) -> Option<&Managed> {
        self.managed.as_deref().filter(|_| self.roster.policy().is_managed)
    }

    pub fn review_mut(&mut self) -> &mut Review {
        &mut self.review
    }

    pub fn survey(&self, ctx: &Context) -> Field<'_> {
        let field = self.current.failover.survey(ctx, &self.roster, &self.memory, &self.current.detection);
        // A managed group has its own reasons to wait.
        Field { patient: field.patient && self.managed().is_none(), ..field }
    }

    pub fn back_off_ends(&self, links: &PeerLinks) -> Time {
        self.back_off.ends(links, &self.roster, self.current.detection.agreement())
    }

    /// A peer names another master, and our hellos will not change its mind.
    fn is_challenged(&self, ctx: &Context) -> bool {
        self.current.dissents.challenges(ctx, &self.roster).next().is_some()
    }

    pub fn is_refreshed_since(&self, tilt_since: Time) -> bool {
        self.refreshed_since == Some(tilt_since)
    }

    pub fn is_mid_failover(&self) -> bool {
        let holds_writes =
            self.roster.replicas.iter().chain([&self.roster.master]).any(|server| server.pause().is_some());
        self.is_leading() || self.current.aftermath.is_handing_over() || holds_writes
    }

    /// From our standing in a failover until its promotion.
    pub fn is_leading(&self) -> bool {
        self.current.failover.attempt().is_some() || self.managed().is_some_and(|it| it.failover().is_some())
    }

    pub fn has_parked_master(&self) -> bool {
        let PerMaster { failover, aftermath, .. } = &self.current;
        failover.attempt().is_some_and(|attempt| attempt.has_parked_master())
            || self.managed().is_some_and(|managed| managed.failover().is_some())
            || aftermath.is_handing_over()
            || self.roster.master.has_open_order()
    }

    /// From our standing until `+failover-end`.
    pub fn is_failing_over(&self) -> bool {
        self.is_leading() || self.current.aftermath.is_handing_over() || self.current.aftermath.is_repointing()
    }

    /// Observe, judge, decide, and only then act: an order leaves last, after every chance to withdraw it.
    pub fn step(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        if let Some(hello) = self.membership.step_outsiders(ctx, &self.roster, &self.memory) {
            self.accept_hello(ctx, links, &hello);
        }
        if let Some(hello) = self.membership.step_roll_call(ctx, links, &mut self.roster) {
            self.accept_hello(ctx, links, &hello);
            ctx.agenda.wake(self.roster.job());
        }
        self.learn_configuration(ctx, links);
        let attempting = self.is_leading();
        let Self { roster, current, memory, membership, .. } = self;
        roster.end_pause_when_due(ctx);
        membership.step_seeds(ctx, links, roster, memory);
        membership.learn_upstreams(ctx, roster, memory);
        membership.merge_aliases(ctx, links, roster, !attempting && !current.aftermath.is_repointing());
        roster.watch_servers(ctx, memory.attention(roster), attempting);
        current.dissents.forget_former_peers(roster);
        current.detection.forget_former_peers(roster);
        membership.step_probation(ctx, links, roster, memory);
        membership::check_on_peers(ctx, links, roster);
        current.detection.step(ctx, links, roster, memory);
        membership::refresh_master_after_peer_loss(ctx, links, roster);
        let calm = current.failover.is_idle()
            && !current.aftermath.is_repointing()
            && current.detection.has_healthy_master(ctx, roster);
        membership.step_turnover(ctx, links, roster, memory, calm);
        if self.roster.policy().is_managed {
            self.manage(ctx, links);
        } else {
            self.fail_over(ctx, links);
            self.repair(ctx, links);
            self.seek_mandate(ctx, links);
            self.release(ctx, links);
        }
        if let Some(since) = ctx.clock.tilt_since {
            self.refreshed_since = refresh_all(ctx, links, &mut self.roster, since).then_some(since);
        }
        membership::send_hellos(ctx, links, &mut self.roster, &self.memory);
        self.roster.deliver_orders(ctx);
    }

    fn fail_over(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        let held_until = self.membership.roll_call_ends().max(self.back_off_ends(links));
        let (failover, mut scope) = self.failover_scope(ctx, links);
        match failover.step(&mut scope, held_until) {
            Some(Conclusion::Promoted(promotion)) => {
                self.switch_master(ctx, links, &promotion.master, promotion.epoch, "leader");
                self.current.aftermath = Aftermath::of(ctx, &mut self.roster, promotion);
            }
            Some(Conclusion::Reinstated(epoch)) => self.confirm_master(ctx, links, epoch),
            None => {}
        }
        self.step_aftermath(ctx, links);
    }

    fn step_aftermath(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        let unchallenged = self.current.failover.is_idle()
            && !self.is_challenged(ctx)
            && !self.current.detection.restart().is_suspect();
        self.current.aftermath.step(ctx, links, &mut self.roster, &self.memory, unchallenged);
    }

    fn repair(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        let challenged = self.is_challenged(ctx);
        let Self { roster, current, memory, ballot, .. } = self;
        if !current.failover.is_idle() || current.aftermath.is_handing_over() || ctx.in_tilt() || roster.is_paused() {
            return;
        }
        if roster.policy().parks_replicas {
            current.early_parking.step(ctx, roster, memory, &current.detection);
        }
        if let Some(master) = repair::true_master(ctx, roster, &current.dissents, &current.detection) {
            roster.warn(ctx, format_args!("The servers show that the master is {master}, as a peer says."));
            return self.switch_master(ctx, links, &master, Epoch::ZERO, "observer");
        }
        match repair::break_tie(ctx, links, roster, &current.dissents, current.detection.agreement()) {
            Some(Settlement { winner, epoch }) if winner == *roster.master.addr() => {
                self.confirm_master(ctx, links, epoch)
            }
            Some(Settlement { winner, epoch }) => self.switch_master(ctx, links, &winner, epoch, "leader"),
            None if !challenged && current.detection.has_healthy_master(ctx, roster) => {
                let part = match current.aftermath.is_repointing() {
                    true => Part::Repointing,
                    false if ballot.epoch() == roster.config_epoch() && ballot.candidate().is_some() => Part::Voted,
                    false => Part::None,
                };
                repair::repair_servers(ctx, links, roster, memory, part);
            }
            None => {}
        }
    }

    fn seek_mandate(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        let (failover, mut scope) = self.failover_scope(ctx, links);
        if let Some(epoch) = failover.seek_mandate(&mut scope) {
            ctx.notice(format!("{}: The master stays, by the vote of epoch {epoch}.", self.roster.name()));
            self.confirm_master(ctx, links, epoch);
        }
    }

    /// The master stays, and no configuration of an earlier epoch can replace it any more.
    fn confirm_master(&mut self, ctx: &mut Context, links: &mut PeerLinks, epoch: Epoch) {
        self.roster.confirm_master(ctx, epoch);
        self.membership.send_hellos_now(ctx, links, &mut self.roster, &self.memory);
    }

    fn failover_scope<'a>(
        &'a mut self,
        ctx: &'a mut Context,
        links: &'a mut PeerLinks,
    ) -> (&'a mut Failover, Scope<'a>) {
        let Self { roster, ballot, memory, current: PerMaster { failover, detection, .. }, .. } = self;
        (failover, Scope { ctx, links, roster, ballot, memory, detection })
    }

    /// Makes `addr` the master, and tells clients, the script and the peers at once.
    fn switch_master(&mut self, ctx: &mut Context, links: &mut PeerLinks, addr: &Addr, epoch: Epoch, part: &str) {
        let deposed = self.roster.master.addr().clone();
        self.back_off.note_switch(ctx, &self.roster);
        if self.detection().restart().suspects(DownCause::Emptied) {
            self.memory.owners_mut().note_emptied_master(&self.roster);
        }
        self.roster.replace_master(ctx, addr, epoch);
        self.current = PerMaster::default();
        self.memory.note_new_master(ctx, &self.roster);
        self.roster.announce_switch(ctx, &deposed, part);
        self.membership.send_hellos_now(ctx, links, &mut self.roster, &self.memory);
        ctx.agenda.wake(self.roster.job());
    }
}
