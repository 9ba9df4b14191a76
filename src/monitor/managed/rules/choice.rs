//! Which copy is to count, and which server is to be the master, when the last one does not stay.
//!
//! A confirmed write is on *w* + 1 members. So if all but *w* are witnesses, one of those has it.

use std::cmp::Reverse;
use std::fmt;

use super::situation::{Copies, Reading, Situation};
use crate::monitor::base::Preference;
use crate::monitor::data::Order;
use crate::wire::{Addr, Epoch};

/// How far a leader may go without proof.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resolve {
    Patient,
    /// `stale-promotion-after-milliseconds` has passed, or an operator has ended that wait.
    WaitIsOver,
    Forced,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Choice {
    pub master: Addr,
    /// The copy that counts. If it is not the master's own, the master first gets it.
    pub source: Addr,
    /// The wait that was given up for it.
    pub despite: Option<Wait>,
}

/// Why no master can be chosen.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Wait {
    Uninformed {
        missing: Vec<Addr>,
    },
    TooFewWitnesses {
        missing: Vec<Addr>,
        restarted: Vec<Addr>,
    },
    Incomparable(Addr, Addr),
    /// Those that answer had fallen behind, so one of these may have many unconfirmed writes more.
    BetterCopy {
        missing: Vec<Addr>,
    },
    NoneEligible,
}

impl fmt::Display for Wait {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |addrs: &[Addr]| addrs.iter().map(ToString::to_string).collect::<Vec<_>>();
        match self {
            Self::Uninformed { missing } => write!(
                f,
                "too few sentinels have saved the group's configuration to go on without {}",
                list(missing).join(" and ")
            ),
            Self::TooFewWitnesses { missing, restarted } => {
                let restarted = restarted.iter().map(|addr| format!("{addr} (before its restart)"));
                let holders: Vec<_> = list(missing).into_iter().chain(restarted).collect();
                write!(f, "the last writes may have reached only {}", holders.join(" and "))
            }
            Self::Incomparable(one, other) => write!(f, "nothing shows whether {one} or {other} has the last writes"),
            Self::BetterCopy { missing } => {
                write!(f, "the members that answer have fallen behind {}", list(missing).join(" or "))
            }
            Self::NoneEligible => f.write_str("no member that answers may be promoted and can get the last writes"),
        }
    }
}

impl Situation {
    /// Whether an election may go ahead at all: sentinels that have lost their files may have forgotten one.
    pub fn check_informed(&self, resolve: Resolve) -> Result<(), Wait> {
        let missing = self.missing();
        let may_go_ahead = self.is_informed || missing.is_empty() || self.may_guess(resolve);
        if may_go_ahead { Ok(()) } else { Err(Wait::Uninformed { missing }) }
    }

    /// The answer lasts only if the members that were read can take and acknowledge nothing more.
    pub fn choose(&self, resolve: Resolve, target: Option<&Addr>) -> Result<Choice, Wait> {
        let complete = self.complete_copies();
        if let (Resolve::Forced, Some(target)) = (resolve, target) {
            let despite = match complete {
                Ok(copies) if copies.iter().any(|copy| copy.addr == *target) => None,
                Ok(copies) => Some(Wait::BetterCopy { missing: copies.iter().map(|it| it.addr.clone()).collect() }),
                Err(wait) => Some(wait),
            };
            let chosen = self.reading(target).filter(|it| it.priority != 0).ok_or(Wait::NoneEligible)?;
            return Ok(Choice { master: chosen.addr.clone(), source: chosen.addr.clone(), despite });
        }
        let (copies, despite) = match complete {
            Ok(copies) => match self.staleness(copies[0]) {
                Some(wait) if resolve == Resolve::Patient => return Err(wait),
                despite => (copies, despite),
            },
            Err(wait) if self.may_guess(resolve) => (self.guess().into_iter().collect(), Some(wait)),
            Err(wait) => return Err(wait),
        };
        let (master, source) = self.pick(&copies, target).ok_or(Wait::NoneEligible)?;
        Ok(Choice { master: master.addr.clone(), source: source.addr.clone(), despite })
    }

    /// Whether some copy would count.
    pub fn check_witnesses(&self) -> Result<(), Wait> {
        self.complete_copies().map(drop)
    }

    /// Without `wait-replicas` a guess is better than no master, once there is nobody left to wait for or no time.
    fn may_guess(&self, resolve: Resolve) -> bool {
        let has_waited = resolve == Resolve::WaitIsOver || self.missing().is_empty();
        resolve == Resolve::Forced || (self.wait_replicas == 0 && has_waited)
    }

    /// The copies that have every confirmed write which any member still holds. There is at least one.
    fn complete_copies(&self) -> Result<Vec<&Reading>, Wait> {
        let (missing, copies) = (self.missing(), self.copies());
        if !self.is_informed && !missing.is_empty() {
            return Err(Wait::Uninformed { missing });
        }
        let needed = if self.wait_replicas == 0 { 1 } else { self.members.len().saturating_sub(self.wait_replicas) };
        let most = self.furthest(&copies).map(|copy| self.witnesses_held_by(copy, &copies)).max().unwrap_or(0);
        if most >= needed.max(1) {
            return Ok(self.furthest(&copies).filter(|copy| self.witnesses_held_by(copy, &copies) == most).collect());
        }
        if !missing.is_empty() {
            let restarted = self.heard().filter(|it| !copies.is_witness(it));
            return Err(Wait::TooFewWitnesses { missing, restarted: restarted.map(|it| it.addr.clone()).collect() });
        }
        let copies = copies.trusting_files();
        let rival_of = |copy| self.heard().find(|other| !copies.order(copy, other).holds_all());
        let complete: Vec<_> = self.heard().filter(|&copy| rival_of(copy).is_none()).collect();
        match self.furthest(&copies).find_map(|copy| Some((copy, rival_of(copy)?))) {
            _ if !complete.is_empty() => Ok(complete),
            Some((one, other)) => Err(Wait::Incomparable(one.addr.clone(), other.addr.clone())),
            None => Err(Wait::NoneEligible),
        }
    }

    fn furthest<'a>(&'a self, copies: &Copies<'_>) -> impl Iterator<Item = &'a Reading> {
        self.heard().filter(move |copy| self.heard().all(|other| copies.order(copy, other) != Order::Behind))
    }

    /// For how many members `copy` provably has every confirmed write.
    fn witnesses_held_by(&self, copy: &Reading, copies: &Copies<'_>) -> usize {
        // A member that has since been removed may have confirmed writes that the copy lacks.
        let removal = self.latest.as_ref().map_or(Epoch::ZERO, |latest| latest.last_removal);
        if removal > Epoch::ZERO && !copies.reaches(copy, removal) {
            return 0;
        }
        self.heard().filter(|other| copies.is_witness(other) && copies.order(copy, other).holds_all()).count()
    }

    /// This only delays. If the master alone is no witness, the replica that kept up with it has been read.
    fn staleness(&self, copy: &Reading) -> Option<Wait> {
        let (latest, copies, missing) = (self.latest.as_ref()?, self.copies(), self.missing());
        let witnesses = self.heard().filter(|it| copies.is_witness(it)).count();
        let has_kept_up =
            copies.reaches(copy, latest.epoch) || (latest.online > 0 && witnesses + 1 >= self.members.len());
        (!has_kept_up && !missing.is_empty()).then_some(Wait::BetterCopy { missing })
    }

    /// The copy that is likeliest to have the most.
    pub fn guess(&self) -> Option<&Reading> {
        let was_master = |it: &Reading| it.wrote_its_marker() || (it.marker.is_none() && it.addr == self.named);
        let copies = self.copies().trusting_files();
        self.furthest(&copies)
            .max_by_key(|it| (it.epoch(), it.file, was_master(it), it.at.offset, copies.is_witness(it)))
    }

    /// The master, and whose copy it is to have. Priority and zone decide only between level copies.
    fn pick<'a>(&'a self, complete: &[&'a Reading], target: Option<&Addr>) -> Option<(&'a Reading, &'a Reading)> {
        let copies = self.copies();
        let source_for = |master: &'a Reading| {
            let can_load = |source: &Reading| {
                source.at.history == master.at.history
                    || source.release.zip(master.release).is_none_or(|(its, own)| own.loads_snapshots_of(its))
            };
            let own = complete.iter().find(|copy| copy.addr == master.addr);
            own.or_else(|| complete.iter().find(|source| can_load(source))).map(|&source| (master, source))
        };
        let eligible = self.heard().filter(|it| it.priority != 0 && target.is_none_or(|target| it.addr == *target));
        eligible.filter_map(source_for).min_by_key(|(master, source)| {
            let is_first_choice = self.latest.is_none() && master.addr == self.named;
            // A witness still has its backlog, so the others need no full sync.
            let merits = [master.addr == source.addr, is_first_choice, copies.is_witness(master)];
            let Preference { is_drained, zone } = master.preference;
            (is_drained, Reverse(merits), master.priority, zone, master.process)
        })
    }
}
