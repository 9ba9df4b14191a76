//! Failovers that follow each other. In a partial partition each side finds the other's master down, and would
//! replace it at once, for ever. So the less the sentinels agree, the longer a new master is left alone.

use std::time::Duration;

use crate::config::GroupOptions;
use crate::monitor::base::{Context, Time};
use crate::monitor::detection::Agreement;
use crate::monitor::watch::{PeerLinks, Roster};

/// So many masters in a row may be replaced at once, if no sentinel within reach has doubts.
const UNDISPUTED_IN_A_ROW: u32 = 2;
const MOST_UNDISPUTED_DOUBLINGS: u32 = 2;

/// Outlasts a switch of master, which is what it counts.
#[derive(Default)]
pub struct BackOff {
    /// How many switches there have been in a row, each soon after the one before.
    switches: u32,
    /// How many of those replaced a master that we saw down.
    failures: u32,
}

impl BackOff {
    /// To be called before the switch.
    pub fn note_switch(&mut self, ctx: &Context, roster: &Roster) {
        if ctx.now().since(roster.master_since()) >= hold(roster.options(), self.streak()) * 4 {
            *self = Self::default();
        }
        self.switches = self.switches.saturating_add(1);
        self.failures = self.failures.saturating_add(roster.master.is_down().into());
    }

    /// In a storm we see every second master fail. Switches beyond that were an operator's.
    fn streak(&self) -> u32 {
        self.switches.min(self.failures.saturating_mul(2).saturating_add(1))
    }

    /// Until when we do not stand against the master.
    pub fn ends(&self, links: &PeerLinks, roster: &Roster, agreement: &Agreement) -> Time {
        let agreeing = agreement.count(roster);
        let doublings = if agreeing > roster.peers.len() {
            0
        } else if agreeing >= roster.majority() && agreement.doubters(links, roster) == 0 {
            self.failures.saturating_sub(UNDISPUTED_IN_A_ROW).min(MOST_UNDISPUTED_DOUBLINGS)
        } else {
            self.streak()
        };
        if doublings == 0 { Time::ZERO } else { roster.master_since() + hold(roster.options(), doublings) }
    }
}

/// At most stock Sentinel's pause between two attempts, or else twice down-after.
fn hold(options: &GroupOptions, doublings: u32) -> Duration {
    let longest = options.failover_timeout.max(options.down_after) * 2;
    options.down_after.saturating_mul(2u32.saturating_pow(doublings)).min(longest)
}
