//! Another sentinel may have won an election, so we start none.

use crate::monitor::base::{Context, Time};
use crate::monitor::watch::{Activity, PeerLinks, Roster};
use crate::wire::Id;

/// Stock Sentinel has its votes in within an ask period. One that still stands after two has lost,
/// though it will sit out its election timeout.
const STANDING_PERIODS: u32 = 2;

pub struct Deference {
    leader: Id,
    since: Time,
}

impl Deference {
    pub fn to(ctx: &Context, leader: Id) -> Option<Self> {
        (leader != ctx.id).then(|| Self { leader, since: ctx.now() })
    }

    pub fn leader(&self) -> Id {
        self.leader
    }

    /// We hold back while the leader is at work, and no longer.
    pub fn is_over(&self, ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster) -> bool {
        let (since, longest) = (self.since, roster.options().failover_timeout * 2);
        let may_transfer = roster.policy().parks_replicas || roster.policy().is_managed;
        let (subject, config_epoch) = (roster.subject(), roster.config_epoch());
        let Some(peer) = roster.peer_mut(self.leader) else {
            return ctx.due(since + longest.min(ctx.tuning.election_timeout));
        };
        peer.inquire(ctx, links, &subject, since);
        let gave_up = peer.description_since(since).is_some_and(|said| match said.activity {
            // With a newer configuration it has finished, and its hello is on the way.
            Activity::Idle => said.config_epoch <= config_epoch,
            Activity::Standing => said.asked.since(since) > ctx.tuning.ask_period * STANDING_PERIODS,
            Activity::NotWatching => true,
            Activity::Leading | Activity::Unknown => false,
        });
        let lately = ctx.now().minus(ctx.tuning.ask_period);
        let is_transferring =
            may_transfer && peer.description_since(lately).is_some_and(|said| said.activity == Activity::Leading);
        gave_up || peer.down_since.is_some() || (!is_transferring && ctx.due(since + longest))
    }
}
