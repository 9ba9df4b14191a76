//! Under `wait-replicas`: getting the majority's word that lets us give a server a master.
//!
//! After an election that came to nothing, its leader may still be counting on the replicas that it has parked.
//! Then the master's term is renewed first, by an election of its own, which makes that leader's work void.

use std::time::Duration;

use super::election::{Election, Tally, wait_for_turn};
use super::scope::Scope;
use crate::monitor::base::{Context, Durability, Ticket, Time};
use crate::monitor::watch::{Activity, Description, PeerLinks, Roster};
use crate::wire::{Epoch, Id};

/// Leaves a renewal by another sentinel the time to be announced.
const RENEWAL_DELAY: Duration = Duration::from_millis(100);

/// Keeps asking the peers. Returns whether a majority, asked `since`, is one that `backs` us, perhaps `with_us` in it.
fn has_majority(
    Scope { ctx, links, roster, .. }: &mut Scope<'_>,
    since: Time,
    with_us: bool,
    backs: impl Fn(&Description) -> bool,
) -> bool {
    let (subject, mut backers) = (roster.subject(), usize::from(with_us));
    let watches = |said: &&Description| !matches!(said.activity, Activity::NotWatching | Activity::Unknown);
    for peer in &mut roster.peers {
        if peer.description_since(since).filter(watches).is_some_and(&backs) {
            backers += 1;
        } else if peer.is_reachable(links) {
            peer.inquire(ctx, links, &subject, since);
        }
    }
    backers >= roster.majority()
}

/// For the winner of `epoch`: whether its voters, asked `since`, know of no later configuration than it does.
pub fn is_up_to_date(scope: &mut Scope<'_>, epoch: Epoch, since: Time) -> bool {
    let ours = scope.roster.config_epoch();
    let with_us = is_saved(scope.ctx, scope.roster, scope.ballot.ticket());
    let backs = |said: &Description| {
        said.config_epoch <= ours
            && said.vote_epoch.is_none_or(|it| it == epoch)
            && said.durability == Durability::Saved
    };
    has_majority(scope, since, with_us, backs)
}

/// What holds only in memory is forgotten in a crash, so it is not counted.
fn is_saved(ctx: &mut Context, roster: &Roster, ticket: Ticket) -> bool {
    ctx.disk.wait_for(ticket, roster.job()) && ctx.disk.durability(ticket) == Durability::Saved
}

#[derive(Default)]
pub struct Renewal {
    stand_at: Option<Time>,
    run: Option<Box<Run>>,
}

struct Run {
    election: Election,
    started: Time,
    won_at: Option<Time>,
}

impl Renewal {
    pub fn note_answer(&mut self, from: Id, epoch: Epoch) {
        self.run.iter_mut().for_each(|run| run.election.note_answer(from, epoch));
    }

    /// Returns the epoch in which the master has been confirmed, once it has. We `may_stand` if it is healthy and unopposed.
    pub fn step(&mut self, scope: &mut Scope<'_>, may_stand: bool) -> Option<Epoch> {
        let demand = scope.roster.mandate.take_demand();
        if self.run.is_none() {
            let outvoted = demand.is_some_and(|since| !obtain(scope, since) && is_outvoted(scope, since));
            self.stand_in_turn(scope, outvoted && may_stand);
        }
        let won = self.run.as_mut()?.step(scope, may_stand)?;
        let run = self.run.take()?;
        scope.ctx.agenda.wake(scope.roster.job());
        won.then(|| run.election.epoch())
    }

    fn stand_in_turn(&mut self, Scope { ctx, links, roster, ballot, .. }: &mut Scope<'_>, wanted: bool) {
        if !wanted || roster.votes_reachable(links) < roster.votes_needed() {
            return self.stand_at = None;
        }
        let at = *self.stand_at.get_or_insert_with(|| turn(ctx, links, roster));
        if let Some(epoch) = ctx.current_epoch.next().filter(|_| ctx.overdue(at)) {
            ballot.cast(ctx, roster, ctx.id, epoch);
            let run = Run { election: Election::new(epoch), started: ctx.now(), won_at: None };
            *self = Self { stand_at: None, run: Some(Box::new(run)) };
        }
    }
}

impl Run {
    /// Returns whether it has succeeded, once that is known.
    fn step(&mut self, scope: &mut Scope<'_>, may_stand: bool) -> Option<bool> {
        let (epoch, Scope { ctx, links, roster, ballot, .. }) = (self.election.epoch(), &mut *scope);
        let overtaken = ballot.newest_known(roster).1 > epoch || roster.config_epoch() >= epoch;
        if !may_stand
            || overtaken
            || ctx.overdue(self.started + ctx.tuning.election_timeout.min(roster.options().down_after * 2))
        {
            return Some(false);
        }
        self.election.canvass(ctx, links, roster);
        match self.election.tally(ctx, links, roster) {
            Tally::Won if ctx.disk.wait_for(ballot.ticket(), roster.job()) => {
                let since = *self.won_at.get_or_insert(ctx.now());
                is_up_to_date(scope, epoch, since).then_some(true)
            }
            Tally::Lost { .. } => Some(false),
            Tally::Won | Tally::Open => None,
        }
    }
}

fn turn(ctx: &mut Context, links: &PeerLinks, roster: &Roster) -> Time {
    ctx.now() + ctx.jitter(RENEWAL_DELAY) + wait_for_turn(ctx, links, roster) * 2
}

fn obtain(scope: &mut Scope<'_>, since: Time) -> bool {
    let Scope { ctx, roster, ballot, .. } = scope;
    let ours = roster.config_epoch();
    let with_us = ballot.epoch() <= ours && is_saved(ctx, roster, roster.mandate.ticket);
    // A master that was never promoted may have restarted. Any later leader must come to hear that it was cleared.
    let unelected =
        roster.master.info().filter(|info| info.has_been_fed != Some(true)).and_then(|info| info.replication_id);
    let backs = |said: &Description| {
        let trusts = unelected.is_none() || said.trusted_history == unelected;
        said.config_epoch == ours && said.durability == Durability::Saved && said.vote_epoch <= Some(ours) && trusts
    };
    let granted = has_majority(scope, since, with_us, backs);
    if granted {
        scope.roster.mandate.grant(since);
        scope.ctx.agenda.wake(scope.roster.job());
    }
    granted
}

/// Some vote is newer than the configuration, and no sentinel within reach is doing anything with it.
fn is_outvoted(Scope { links, roster, ballot, .. }: &Scope<'_>, since: Time) -> bool {
    let ours = roster.config_epoch();
    let reachable = roster.peers.iter().filter(|peer| peer.is_reachable(links));
    let mut answers = reachable.filter_map(|peer| peer.description_since(since));
    let at_work = |said: &Description| {
        matches!(said.activity, Activity::Standing | Activity::Leading) || said.config_epoch > ours
    };
    !answers.clone().any(at_work) && (ballot.epoch() > ours || answers.any(|said| said.vote_epoch > Some(ours)))
}
