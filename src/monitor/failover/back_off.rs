//! Failovers that follow each other. In a partial partition each side finds the other's master down, and would
//! replace it at once, for ever. So the less the sentinels agree, the longer a new master is left alone.

use std::time::Duration;

use crate::config::GroupOptions;
use crate::monitor::base::{Context, Time};
use crate::monitor::detection::Agreement;
use crate::monitor::watch::{PeerLinks, Roster};

/// So many masters in a row may be replaced at once, if no sentinel within reach has doubts.
const UNDISPUTED_IN_A_ROW: u32 = 2;

/// Outlasts a switch of master, which is what it counts.
#[derive(Default)]
pub struct BackOff {
    /// How many switches there have been in a row, each soon after the one before.
    streak: u32,
}

impl BackOff {
    /// To be called before the switch.
    pub fn note_switch(&mut self, ctx: &Context, roster: &Roster) {
        let short_lived = ctx.now().since(roster.master_since()) < hold(roster.options(), self.streak) * 2;
        self.streak = if short_lived { self.streak.saturating_add(1) } else { 1 };
    }

    /// Until when we do not stand against the master.
    pub fn ends(&self, links: &PeerLinks, roster: &Roster, agreement: &Agreement) -> Time {
        let agreeing = agreement.count(roster);
        let doublings = if agreeing > roster.peers.len() {
            0
        } else if agreeing >= roster.majority() && agreement.doubters(links, roster) == 0 {
            self.streak.saturating_sub(UNDISPUTED_IN_A_ROW)
        } else {
            self.streak
        };
        if doublings == 0 { Time::ZERO } else { roster.master_since() + hold(roster.options(), doublings) }
    }
}

/// At most stock Sentinel's pause between two attempts, or else twice down-after.
fn hold(options: &GroupOptions, doublings: u32) -> Duration {
    let longest = options.failover_timeout.max(options.down_after) * 2;
    options.down_after.saturating_mul(2u32.saturating_pow(doublings)).min(longest)
}
