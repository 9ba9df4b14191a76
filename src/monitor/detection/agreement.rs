//! ODOWN: asking the peers whether they see the master down too, and counting those that do.

use std::collections::BTreeMap;
use std::time::Duration;

use super::silence::set_down;
use crate::monitor::base::{Context, EventKind, Time, next_try};
use crate::monitor::watch::{About, PeerLinks, Question, Request, Roster};
use crate::wire::{Command, Epoch, Id};

/// Peers reach SDOWN within a moment of each other, so one that says no is soon asked again.
const FASTEST_ASK: Duration = Duration::from_millis(2);
/// A peer's word that the master is down counts for this many ask periods.
const OPINION_PERIODS: u32 = 5;

#[derive(Default)]
pub struct Agreement {
    since: Option<Time>,
    opinions: BTreeMap<Id, Opinion>,
    config_epoch: Epoch,
}

#[derive(Default)]
struct Opinion {
    question: Question,
    /// When the peer last said that the master is down; `None` if it has since said otherwise.
    agreed_at: Option<Time>,
}

impl Agreement {
    /// Since when a quorum has held the master to be down.
    pub fn since(&self) -> Option<Time> {
        self.since
    }

    pub fn is_reached(&self) -> bool {
        self.since.is_some()
    }

    /// A quorum may be a minority, and cut off from a healthy master.
    pub fn has_majority(&self, roster: &Roster) -> bool {
        self.is_reached() && self.count(roster) >= roster.majority()
    }

    pub fn includes(&self, peer: Id) -> bool {
        self.opinions.get(&peer).is_some_and(|opinion| opinion.agreed_at.is_some())
    }

    /// How many sentinels hold the master to be down, if we do.
    pub fn count(&self, roster: &Roster) -> usize {
        1 + roster.peers.iter().filter(|peer| self.includes(peer.id)).count()
    }

    /// How many of the peers that we could ask do not agree, or not yet.
    pub fn doubters(&self, links: &PeerLinks, roster: &Roster) -> usize {
        roster.peers.iter().filter(|peer| peer.is_reachable(links) && !self.includes(peer.id)).count()
    }

    pub(super) fn forget_opinions(&mut self) {
        self.opinions.values_mut().for_each(|opinion| opinion.agreed_at = None);
    }

    pub(super) fn forget_former_peers(&mut self, roster: &Roster) {
        self.opinions.retain(|&id, _| roster.peer(id).is_some());
    }

    /// A peer that is `canvassed` for its vote gives its opinion along with it.
    pub(super) fn handle_opinion(&mut self, ctx: &Context, from: Id, down: bool, canvassed: bool) {
        let opinion = self.opinions.entry(from).or_default();
        opinion.agreed_at = down.then_some(ctx.now());
        if !canvassed {
            opinion.question.open_on = None;
        }
    }

    /// Whoever asks has just found the master down, so those who said no are worth asking again.
    pub(super) fn handle_being_asked(&mut self, ctx: &mut Context, roster: &Roster) {
        if roster.master.is_down() && !self.is_reached() {
            for opinion in self.opinions.values_mut().filter(|opinion| opinion.agreed_at.is_none()) {
                opinion.question.asked.take_if(|asked| ctx.now().since(*asked) >= FASTEST_ASK);
            }
            ctx.agenda.wake(roster.job());
        }
    }

    pub(super) fn step(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &Roster) {
        // An election has read the master since, and it may be another process than the one that the peers spoke of.
        let is_later = std::mem::replace(&mut self.config_epoch, roster.config_epoch()) != roster.config_epoch();
        if is_later && roster.policy().is_managed {
            self.forget_opinions();
        }
        self.ask_peers(ctx, links, roster);
        self.count_opinions(ctx, roster);
    }

    fn ask_peers(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &Roster) {
        let Some(since) = roster.master.down_since().filter(|_| !ctx.in_tilt()) else { return };
        let period = ctx.tuning.ask_period;
        for peer in &roster.peers {
            let (link, Opinion { question, agreed_at }) =
                (&mut links[peer.link], self.opinions.entry(peer.id).or_default());
            let next = match question.asked.filter(|&asked| asked >= since) {
                None => since,
                Some(last) if agreed_at.is_some() => last + period,
                Some(last) => next_try(since, last, FASTEST_ASK, period),
            };
            if question.may_ask(link) && !link.is_ourselves && ctx.due(next) {
                let master = ctx.show(roster.master.addr());
                let command = Command::IsMasterDown { master, epoch: ctx.current_epoch, candidate: None };
                question.ask(ctx, link, command, Request::Opinion(roster.topic(), None));
            }
        }
    }

    fn count_opinions(&mut self, ctx: &mut Context, roster: &Roster) {
        let lifetime = ctx.tuning.ask_period * OPINION_PERIODS;
        for opinion in self.opinions.values_mut() {
            opinion.agreed_at.take_if(|at| ctx.overdue(*at + lifetime));
        }
        let (have, need) = (self.count(roster), roster.options().quorum);
        match set_down(ctx, &mut self.since, roster.master.is_down() && have >= need) {
            Some(EventKind::Down) => {
                roster.emit_with(ctx, EventKind::AgreedDown, About::Master, format!("#quorum {have}/{need}"));
            }
            Some(_) => roster.emit(ctx, EventKind::NoLongerAgreedDown, About::Master),
            None => {}
        }
    }
}
