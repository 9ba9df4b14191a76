//! What the runs reached, so that a simulator which has gone idle cannot pass.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

/// Declares `Reached`, and which of its kinds come up several times in a few hundred seeds.
macro_rules! reached {
    (usual: $($usual:ident),+; rare: $($rare:ident),+;) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Reached { $($usual,)+ $($rare,)+ }
        const USUAL: &[Reached] = &[$(Reached::$usual),+];
    };
}

reached! {
    usual: Elections, LostElections, SplitVotes, Aborts, Takeovers, Failovers, StockFailovers, ForcedFailovers,
        CoordinatedFailovers, CoordinatedGiveUps, Adoptions, Repairs, Tilts, VotesFromMemory, EmptyRestarts,
        RefusedVerdicts, TrimmedOrders, Resets, BackOffs, Strangers, StalePromotions;
    rare: TiesBroken, Rewinds, HopelessGroups;
}

#[derive(Default)]
pub struct Coverage {
    pub simulated: Duration,
    counts: BTreeMap<Reached, u64>,
}

impl Coverage {
    pub fn count(&mut self, what: Reached) {
        *self.counts.entry(what).or_default() += 1;
    }

    pub fn add(&mut self, other: &Self) {
        self.simulated += other.simulated;
        for (&what, count) in &other.counts {
            *self.counts.entry(what).or_default() += count;
        }
    }

    pub fn assert_thorough(&self, seeds: u64) {
        let count = |what| self.counts.get(&what).copied().unwrap_or_default();
        for &what in USUAL {
            assert!(count(what) > 0, "no run reached {what:?}");
        }
        assert!(count(Reached::Failovers) > seeds, "too few failovers");
        assert!(count(Reached::HopelessGroups) < seeds / 10, "too many groups were excused from converging");
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:>12.1} simulated hours", self.simulated.as_secs_f64() / 3600.0)?;
        self.counts.iter().try_for_each(|(what, count)| writeln!(f, "{count:>12} {what:?}"))
    }
}
