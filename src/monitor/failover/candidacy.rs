//! When to stand for election.

use std::time::Duration;

use super::election::{TURN, wait_for_turn};
use super::parking;
use super::scope::Scope;
use super::survey::{self, FailedPromotions};
use crate::config::GroupOptions;
use crate::monitor::base::{Context, Time};
use crate::monitor::watch::{PeerLinks, Roster};
use crate::wire::Epoch;

/// Whoever sees no fit replica goes after all the others, stock Sentinel and its random delay included.
const LAST_TURN: Duration = Duration::from_millis(1500);
/// The first wait after a failover that was won and then failed.
const FIRST_RETRY: Duration = Duration::from_millis(250);

#[derive(Default)]
pub struct Candidacy {
    /// Since when nothing but our place in the order has held us back.
    ready_since: Option<Time>,
    not_before: Time,
    lost_elections: u32,
    failed_promotions: u32,
    /// With no fit replica in sight, an election only serves to report that. After any vote, the next such
    /// election waits until this time, as in stock Sentinel.
    no_replica_until: Time,
}

impl Candidacy {
    /// The epoch for our own attempt, once one is called for and it is our turn. We are `free` if none is under way.
    pub(super) fn epoch_to_stand_in(
        &mut self,
        Scope { ctx, links, roster, memory, detection, .. }: &mut Scope<'_>,
        failed: &FailedPromotions,
        free: bool,
        held_until: Time,
    ) -> Option<Epoch> {
        if !detection.agreement().is_reached() || roster.votes_reachable(links) < roster.votes_needed() {
            // Whatever made earlier attempts fail, the next one starts from a new situation.
            let no_replica_until = if roster.master.is_down() { self.no_replica_until } else { Time::ZERO };
            *self = Self { no_replica_until, ..Self::default() };
            return None;
        }
        // A worse copy becomes fit when its wait is over.
        ctx.due(survey::patience_ends(roster, detection));
        let has_replica = !failed.survey(ctx, roster, memory, detection).ranking().is_empty();
        let (has_replica, witnessed) = match parking::prospect(ctx, roster, memory) {
            Some(Ok(complete)) => (has_replica || complete.includes(&roster.master), true),
            Some(Err(_)) => (has_replica, false),
            None => (has_replica || parking::parked_master(ctx, roster, memory).is_some(), true),
        };
        let ready = free
            && !roster.is_paused()
            && witnessed
            && !ctx.in_tilt()
            && ctx.due(held_until)
            && ctx.due(self.not_before)
            && (has_replica || ctx.due(self.no_replica_until));
        self.take_turn(ctx, links, roster, ready, if has_replica { Duration::ZERO } else { LAST_TURN })
    }

    /// The epoch to stand in, once we have been `ready` for as long as our place in the order asks, and a `delay`.
    pub fn take_turn(
        &mut self,
        ctx: &mut Context,
        links: &PeerLinks,
        roster: &Roster,
        ready: bool,
        delay: Duration,
    ) -> Option<Epoch> {
        if !(ready && ctx.due(self.not_before)) {
            self.ready_since = None;
            return None;
        }
        let ready_since = *self.ready_since.get_or_insert(ctx.now());
        let wait = wait_for_turn(ctx, links, roster) + delay;
        // An earlier candidate's request may be waiting to be read.
        let our_turn = wait.is_zero() || ctx.overdue(ready_since + wait);
        ctx.current_epoch.next().filter(|_| our_turn)
    }

    pub fn is_pausing(&self, ctx: &Context) -> bool {
        ctx.now() < self.not_before
    }

    pub fn note_vote(&mut self, ctx: &Context, options: &GroupOptions) {
        self.no_replica_until = ctx.now() + options.failover_timeout * 2;
    }

    pub fn retry_election(&mut self, ctx: &mut Context) {
        let wait = doubled(TURN, &mut self.lost_elections).min(ctx.tuning.election_timeout);
        self.not_before = ctx.now() + ctx.jitter(wait);
    }

    pub fn retry_promotion(&mut self, ctx: &mut Context, longest: Duration) {
        let wait = doubled(FIRST_RETRY, &mut self.failed_promotions).min(longest);
        self.not_before = ctx.now() + ctx.jitter(wait);
    }
}

/// `first`, doubled for each earlier setback. Counts this one.
fn doubled(first: Duration, setbacks: &mut u32) -> Duration {
    let wait = first.saturating_mul(2u32.saturating_pow(*setbacks));
    *setbacks = setbacks.saturating_add(1);
    wait
}
