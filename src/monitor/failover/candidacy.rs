//! When to stand for election.

use std::time::Duration;

use super::Mode;
use crate::monitor::Time;
use crate::monitor::context::Context;
use crate::monitor::group::Group;
use crate::monitor::peer::PeerLinks;

/// The least time between two candidates' turns. It covers timer and scheduling jitter.
const TURN: Duration = Duration::from_millis(10);
/// A slow disk stretches a turn by at most this: a voter holds back before its vote is saved.
const DISK_ALLOWANCE: Duration = Duration::from_millis(20);
/// Whoever sees no fit replica goes after all the others, stock Sentinel and its random delay included.
const LAST_TURN: Duration = Duration::from_millis(1500);
/// The first wait after a failover that was won and then failed.
const FIRST_RETRY: Duration = Duration::from_millis(250);

#[derive(Default)]
pub struct Candidacy {
    /// Since when nothing but our place in the order has held us back.
    ready_since: Option<Time>,
    pub not_before: Time,
    lost_elections: u32,
    failed_promotions: u32,
    /// With no fit replica in sight, an election only serves to report that. After any vote, the next such
    /// election waits until this time, as in stock Sentinel.
    pub no_replica_until: Time,
}

impl Candidacy {
    pub(super) fn retry_election(&mut self, ctx: &mut Context) {
        let wait = doubled(TURN, &mut self.lost_elections).min(ctx.tuning.election_timeout);
        self.not_before = ctx.now() + ctx.jitter(wait);
    }

    pub(super) fn retry_promotion(&mut self, ctx: &mut Context, longest: Duration) {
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

impl Group {
    pub(super) fn consider_standing(&mut self, ctx: &mut Context, links: &PeerLinks) {
        if self.agreed_down_since.is_none() || self.votes_reachable(links) < self.votes_needed() {
            // Whatever made earlier attempts fail, the next one starts from a new situation.
            let no_replica_until = if self.master.is_down() { self.candidacy.no_replica_until } else { Time::ZERO };
            self.candidacy = Candidacy { no_replica_until, ..Candidacy::default() };
            return;
        }
        let has_replica = self.replicas.iter().any(|replica| self.fitness(ctx, replica).is_ok());
        let ready = self.attempt.is_none()
            && self.deference.is_none()
            && !ctx.in_tilt()
            && !self.is_calling_the_roll(ctx)
            && ctx.due(self.candidacy.not_before)
            && (has_replica || ctx.due(self.candidacy.no_replica_until));
        if !ready {
            self.candidacy.ready_since = None;
            return;
        }
        let ready_since = *self.candidacy.ready_since.get_or_insert(ctx.now());
        let wait = self.wait_for_turn(ctx, links) + if has_replica { Duration::ZERO } else { LAST_TURN };
        // An earlier candidate's request may be waiting to be read.
        let our_turn = wait.is_zero() || ctx.overdue(ready_since + wait);
        if let (true, Some(epoch)) = (our_turn, ctx.current_epoch.next()) {
            self.start_attempt(ctx, epoch, Mode::Automatic, None);
        }
    }

    /// After a crash every sentinel is ready in the same millisecond, and all would vote for themselves.
    /// So they stand in order of id, far enough apart for one's request to reach the next.
    fn wait_for_turn(&self, ctx: &Context, links: &PeerLinks) -> Duration {
        let reachable = self.peers.iter().filter(|peer| peer.is_reachable(links));
        let round_trip = reachable.clone().map(|peer| links[peer.link].probe.round_trip).max().unwrap_or_default();
        let turn = TURN + round_trip * 2 + ctx.disk.last_write_took.min(DISK_ALLOWANCE);
        turn * reachable.filter(|peer| peer.id < ctx.id).count() as u32
    }
}
