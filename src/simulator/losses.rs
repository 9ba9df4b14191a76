//! How many writes are missing in the end, in groups that make no promise. Failovers do lose some, so the check is a
//! ceiling on their sum.

use std::fmt;
use std::ops::{AddAssign, Range};

use super::world::World;
use crate::config::GroupOptions;

/// What the monitor of version 0.1.0 loses over these seeds, in this model: without our options, and with some.
/// Whoever changes the model measures them again, with that monitor.
const CEILINGS: [(Range<u64>, [Losses; 2]); 1] = [(
    0..2000,
    [
        Losses { acknowledged: 627_241, lost: 85_129, confirmed: 59_300 },
        Losses { acknowledged: 881_877, lost: 110_169, confirmed: 75_617 },
    ],
)];

#[derive(Clone, Copy, Default)]
pub struct Losses {
    acknowledged: usize,
    lost: usize,
    /// Of those, how many `WAIT 1` had confirmed.
    confirmed: usize,
}

impl Losses {
    /// `found` is the sum over `seeds`.
    pub fn assert_below_ceiling(found: [Self; 2], seeds: &Range<u64>) {
        let ceilings = CEILINGS.into_iter().filter(|(range, _)| range == seeds).flat_map(|(_, ceilings)| ceilings);
        for (found, ceiling) in found.into_iter().zip(ceilings) {
            assert!(found.lost <= ceiling.lost && found.confirmed <= ceiling.confirmed, "{found}; at most {ceiling}");
        }
    }
}

impl AddAssign for Losses {
    fn add_assign(&mut self, other: Self) {
        self.acknowledged += other.acknowledged;
        self.lost += other.lost;
        self.confirmed += other.confirmed;
    }
}

impl fmt::Display for Losses {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {} writes lost, {} of them confirmed by WAIT", self.lost, self.acknowledged, self.confirmed)
    }
}

impl World {
    /// The run is over, and `master` is left.
    pub fn count_losses(&mut self, group: usize, master: usize) {
        let Some(receipts) = self.ledger.receipts.get(&group) else { return };
        let is_lost = |write: &u32| !self.servers[master].holds(*write);
        let losses = Losses {
            acknowledged: receipts.acknowledged.len(),
            lost: receipts.acknowledged.iter().copied().filter(is_lost).count(),
            confirmed: receipts.confirmed.iter().map(|receipt| receipt.write).filter(is_lost).count(),
        };
        let options = &self.scenario.groups[group].options;
        let GroupOptions { quorum, down_after, failover_timeout, parallel_syncs, .. } = *options;
        let stocks = GroupOptions { down_after, failover_timeout, parallel_syncs, ..GroupOptions::new(quorum) };
        self.coverage.losses[usize::from(*options != stocks)] += losses;
        self.note(format_args!("g{group}: {losses}"));
    }
}
