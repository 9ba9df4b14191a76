//! What the runs reached and what the checkers excused, so that a simulator which has gone idle cannot pass.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use super::losses::Losses;
use super::scenario::Theme;

/// Declares `Reached`, and which of its kinds come up several times in a few hundred seeds of each theme.
macro_rules! reached {
    (usual: $($usual:ident),+; wait_replicas: $($waiting:ident),+; healing: $($healing:ident),+;
     managed: $($managed:ident),+; rare: $($rare:ident),+;) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Reached {
            $($usual,)+
            $($waiting,)+
            $($healing,)+
            $($managed,)+
            $($rare,)+
        }

        const USUAL: &[Reached] = &[$(Reached::$usual),+];
        const WAIT_REPLICAS: &[Reached] = &[$(Reached::$waiting),+];
        const HEALING: &[Reached] = &[$(Reached::$healing),+];
        const MANAGED: &[Reached] = &[$(Reached::$managed),+];
    };
}

reached! {
    usual: Elections, LostElections, SplitVotes, Aborts, Takeovers, Failovers, StockFailovers, ForcedFailovers,
        CoordinatedFailovers, CoordinatedGiveUps, Adoptions, Repairs, Tilts, EmptyRestarts, RefusedVerdicts,
        TrimmedOrders, Resets, BackOffs, ForeignServers, StalePromotions;
    wait_replicas: Parkings, Transfers, Reinstatements, Renewals;
    healing: DroppedSentinels, Abdications;
    managed: Markers, PowerCuts, LostFiles, Removals, Guesses;
    rare: TiesBroken, Rewinds;
}

/// Every exception that a checker makes. Each is worked out from the simulated state, and is a limit in the manual.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Excused {
    /// 1: a vote was given from memory.
    VotedWithASickDisk,
    /// 1: such a vote was lost in a crash, or a `RESET` had shrunk the majority.
    TwoLeadersAfterAForgottenVoteOrReset,
    /// 6: the master is gone, and no replica that may be promoted is left.
    NoReplicaLeft,
    /// 6: a `RESET` has dropped the server from every list; or its master or all its replicas, so that it looks foreign.
    Forgotten,
    /// 6: the replica follows the master, and cannot load its snapshot.
    ReplicaTooOld,
    /// 6, under `wait-replicas`: a member is gone for good, and too many are gone or have restarted.
    TooFewWitnesses,
    /// 6, under `wait-replicas`: too many have restarted, and replication ids do not order their copies.
    IncomparableCopies,
    /// 6, under `wait-replicas`: the last writes are on a server of priority 0, whose snapshot the others cannot load.
    LastWritesTooNew,
    /// 6, in a managed group with `wait-replicas`: too many sentinels have lost their files, and a member is gone for good.
    Uninformed,
    /// 6, in a managed group: the sentinels lost their files, and went on without a marker. One that returns is foreign,
    /// and so is a replica that follows it.
    FormerId,
    /// 17: the same, and they took the fence that they found for the user's.
    FormerFence,
    /// 10 and 11: the leader has been shown nothing that orders the two copies.
    UnplacedCopy,
    /// 11, and 10 after a restart of the master that the leader has missed: the replica had stopped streaming, and the
    /// leader has been shown no sign of that.
    UnseenStall,
    /// 11: the master is up again with less than the replica has, and would be copied during a wait.
    NoTimeToWait,
    /// 14: the writes were lost by all the servers that held them, in restarts.
    LostByEveryHolder,
    /// 14: the writes that a restarted master lacked, when a replica copied it with no order to.
    CopiedARestartedMasterUnasked,
    /// 14: the writes that the copy lacked which an operator picked by `FORCE`.
    Forced,
}

impl Excused {
    /// It may be used in one run of so many, so that no checker is excused into idleness.
    fn rarity(self) -> u64 {
        match self {
            Self::VotedWithASickDisk => 2,
            Self::TooFewWitnesses | Self::IncomparableCopies => 3,
            Self::Uninformed | Self::Forgotten | Self::LostByEveryHolder | Self::CopiedARestartedMasterUnasked => 5,
            _ => 15,
        }
    }
}

#[derive(Default)]
pub struct Coverage {
    pub simulated: Duration,
    /// In groups without our options, and with some.
    pub losses: [Losses; 2],
    counts: BTreeMap<Reached, u64>,
    /// In how many runs, and for how many writes.
    exceptions: BTreeMap<Excused, (u64, usize)>,
}

impl Coverage {
    pub fn count(&mut self, what: Reached) {
        *self.counts.entry(what).or_default() += 1;
    }

    /// For the coverage of a single run.
    pub fn excuse(&mut self, why: Excused, writes: usize) {
        self.exceptions.entry(why).or_insert((1, 0)).1 += writes;
    }

    pub fn add(&mut self, other: &Self) {
        self.simulated += other.simulated;
        self.losses.iter_mut().zip(other.losses).for_each(|(sum, more)| *sum += more);
        for (&what, count) in &other.counts {
            *self.counts.entry(what).or_default() += count;
        }
        for (&why, (runs, writes)) in &other.exceptions {
            let sum = self.exceptions.entry(why).or_default();
            *sum = (sum.0 + runs, sum.1 + writes);
        }
    }

    pub fn assert_thorough(&self, theme: Theme, seeds: u64) {
        let count = |what| self.counts.get(&what).copied().unwrap_or_default();
        let expected = match theme {
            Theme::Usual => USUAL,
            Theme::WaitReplicas => WAIT_REPLICAS,
            Theme::Healing => HEALING,
            Theme::Managed => MANAGED,
        };
        for &what in expected {
            assert!(count(what) > 0, "no run reached {what:?}");
        }
        assert!(count(Reached::Failovers) > seeds, "too few failovers");
        for (why, &(runs, _)) in &self.exceptions {
            assert!(runs < seeds / why.rarity(), "{runs} runs were excused as {why:?}");
        }
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:>12.1} simulated hours", self.simulated.as_secs_f64() / 3600.0)?;
        self.counts.iter().try_for_each(|(what, count)| writeln!(f, "{count:>12} {what:?}"))?;
        writeln!(f, "Runs in which a checker made an exception:")?;
        self.exceptions.iter().try_for_each(|(why, (runs, writes))| match writes {
            0 => writeln!(f, "{runs:>12} {why:?}"),
            _ => writeln!(f, "{runs:>12} {why:?}, for {writes} writes"),
        })?;
        writeln!(f, "Groups without our options: {}\nGroups with some: {}", self.losses[0], self.losses[1])
    }
}
