//! The chain of replication ids that the group's data has gone under, and how far along it a copy is.

use crate::config::SavedHistory;
use crate::wire::{Id, Position};

/// A copy that is older than this many promotions and restarts is too old to matter.
const LONGEST: usize = 8;

#[derive(Default)]
pub struct Chain {
    histories: Vec<SavedHistory>,
    abandoned: Vec<Abandoned>,
    /// The latest era whose successor began well before the furthest point that we had seen in it.
    cut_short: Option<Id>,
    /// The offsets at which histories began that continue no other. They are not saved, which can only prolong a wait.
    inherited: Vec<(Id, u64)>,
}

/// An id that was the group's, until a master took over from an earlier point.
struct Abandoned {
    history: Id,
    /// Where it leaves the chain, unless a break lies between.
    root: Option<(Id, u64)>,
}

pub type Depth = (usize, u64);

/// Ordered from worse to better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    /// How many bytes of the whole chain the copy holds. Unlike offsets, marks compare across histories.
    pub mark: u64,
    /// Zero for the current one, -1 for the one before, and so on.
    pub era: isize,
    /// How many bytes it holds besides, which the chain went on without.
    pub beyond: u64,
}

impl Chain {
    pub fn restored(mut histories: Vec<SavedHistory>) -> Self {
        histories.drain(..histories.len().saturating_sub(LONGEST));
        Self { histories, ..Self::default() }
    }

    pub fn histories(&self) -> &[SavedHistory] {
        &self.histories
    }

    pub fn includes(&self, history: Id) -> bool {
        self.index_of(history).is_some() || self.has_abandoned(history)
    }

    /// Whether it is one of the chain's, but not the current one.
    pub fn is_past(&self, history: Id) -> bool {
        self.index_of(history).is_some_and(|index| index + 1 < self.histories.len())
    }

    pub fn is_related(&self, position: &Position) -> bool {
        self.includes(position.history) || position.forked_from.is_some_and(|(parent, _)| self.includes(parent))
    }

    /// How many bytes the stream has carried in it.
    pub fn length_of(&self, era: &SavedHistory) -> u64 {
        era.to.saturating_sub(self.first_offset(era))
    }

    /// The master is about to be followed into `history`, which it began at `offset` and not at zero.
    pub fn inherit(&mut self, history: Id, offset: u64) {
        // In the first era nothing lies before, and copies may be older than the master's backlog.
        if offset > 0 && !self.histories.is_empty() && self.index_of(history).is_none() {
            self.inherited.retain(|&(known, _)| self.histories.iter().any(|era| era.history == known));
            self.inherited.push((history, offset));
        }
    }

    pub fn first_offset(&self, era: &SavedHistory) -> u64 {
        self.inherited.iter().find(|&&(history, _)| history == era.history).map_or(era.from, |&(_, offset)| offset)
    }

    pub fn start_of_current(&self) -> u64 {
        self.start_of(self.histories.len().saturating_sub(1))
    }

    /// Whether every master since that of `place` was promoted from the one before, with all that it was known to hold.
    pub fn is_unbroken_since(&self, place: Place) -> bool {
        self.histories.iter().rev().take(place.era.unsigned_abs()).all(|era| era.from > 0)
            && self
                .cut_short
                .and_then(|id| self.index_of(id))
                .is_none_or(|index| index + place.era.unsigned_abs() + 1 < self.histories.len())
    }

    pub fn place(&self, position: &Position) -> Option<Place> {
        let (index, shared) = self.last_shared(position)?;
        Some(Place {
            mark: self.start_of(index).saturating_add(shared.saturating_sub(self.first_offset(&self.histories[index]))),
            era: (index + 1) as isize - self.histories.len() as isize,
            beyond: position.offset.saturating_sub(shared),
        })
    }

    pub fn has_abandoned(&self, history: Id) -> bool {
        self.abandoned.iter().any(|it| it.history == history)
    }

    /// The last point of the chain that a copy holds, if it is at `offset` in an abandoned `history`.
    pub fn root_of_abandoned(&self, history: Id, offset: u64) -> Option<(Id, u64)> {
        // A root that has been abandoned in its turn comes later in the list.
        let trace = |(history, offset): (Id, u64), next: &Abandoned| match next.history == history {
            true => next.root.map(|(parent, fork)| (parent, fork.min(offset))),
            false => Some((history, offset)),
        };
        self.abandoned.iter().try_fold((history, offset), trace).filter(|&(root, _)| self.index_of(root).is_some())
    }

    /// How much of the chain lies before `offset` in `history`, to the byte: which unbroken run of histories, and how far in it.
    pub fn depth(&self, history: Id, offset: u64) -> Option<Depth> {
        let (so_far, later) = self.histories.split_at(self.index_of(history)? + 1);
        let forks = later.iter().map(|era| era.from).take_while(|&fork| fork > 0);
        Some((so_far.iter().skip(1).filter(|era| era.from == 0).count(), forks.fold(offset, u64::min)))
    }

    /// The last history and offset that `position` has in common with the chain.
    pub fn common_point(&self, position: &Position) -> Option<(Id, u64)> {
        self.last_shared(position).map(|(index, offset)| (self.histories[index].history, offset))
    }

    /// Some server has been seen at `position`.
    pub fn extend(&mut self, position: &Position) {
        // A backlog that has overflowed and then been enlarged looks whole.
        let disproves = |&(history, first): &(Id, u64)| {
            history == position.history && position.has_ancestry() && position.offset < first
        };
        self.inherited.retain(|it| !disproves(it));
        if let Some((index, offset)) = self.last_shared(position) {
            self.histories[index].to = self.histories[index].to.max(offset);
        }
    }

    /// The master has been seen at `position`. Returns whether that makes another era the current one.
    pub fn follow(&mut self, position: &Position, slack: u64) -> bool {
        let Position { history, offset, forked_from, .. } = *position;
        let is_news = self.histories.last().is_none_or(|current| current.history != history);
        if let Some(index) = self.index_of(history) {
            self.abandon_after(index);
        } else {
            match forked_from.map(|(parent, fork)| (self.index_of(parent), parent, fork)) {
                Some((Some(index), parent, fork)) => {
                    self.abandon_after(index);
                    if std::mem::replace(&mut self.histories[index].to, fork).saturating_sub(fork) > slack {
                        self.cut_short = Some(parent);
                    }
                }
                // We have missed that one, and other copies may still be in it.
                Some((None, parent, fork)) => self.push(SavedHistory { history: parent, from: 0, to: fork }),
                None => {}
            }
            self.push(SavedHistory { history, from: forked_from.map_or(0, |(_, fork)| fork), to: offset });
        }
        self.extend(position);
        is_news
    }

    fn push(&mut self, era: SavedHistory) {
        self.histories.drain(..self.histories.len().saturating_sub(LONGEST - 1));
        self.histories.reserve_exact(1);
        self.histories.push(era);
    }

    fn abandon_after(&mut self, index: usize) {
        let mut root = Some((self.histories[index].history, u64::MAX));
        for era in self.histories.drain(index + 1..) {
            root = root.filter(|_| era.from > 0).map(|(history, fork)| (history, fork.min(era.from)));
            self.abandoned.push(Abandoned { history: era.history, root });
        }
        self.abandoned.drain(..self.abandoned.len().saturating_sub(LONGEST));
    }

    fn last_shared(&self, position: &Position) -> Option<(usize, u64)> {
        let (index, offset) =
            position.points().find_map(|(history, offset)| Some((self.index_of(history)?, offset)))?;
        let fork = self.histories.get(index + 1).map(|next| next.from).filter(|&fork| fork > 0);
        Some((index, fork.map_or(offset, |fork| offset.min(fork))))
    }

    fn index_of(&self, history: Id) -> Option<usize> {
        self.histories.iter().position(|era| era.history == history)
    }

    fn start_of(&self, index: usize) -> u64 {
        self.histories[..index].iter().map(|era| self.length_of(era)).fold(0, u64::saturating_add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(history: &str, offset: u64, forked_from: Option<(&str, u64)>) -> Position {
        let id = |name: &str| Id::parse(name.as_bytes()).unwrap();
        let forked_from = forked_from.map(|(parent, fork)| (id(parent), fork));
        Position { history: id(history), offset, forked_from, has_keys: true }
    }

    #[test]
    fn marks_compare_across_forks_and_breaks() {
        let mut chain = Chain::default();
        for master in [at("a", 120, None), at("b", 150, Some(("a", 100))), at("c", 10, None)] {
            assert!(chain.follow(&master, 0));
        }
        for (copy, expected) in [
            (at("a", 90, None), Some((90, -2, 0, false))),
            (at("a", 500, None), Some((100, -2, 400, false))),
            (at("x", 130, Some(("b", 110))), Some((110, -1, 20, false))),
            (at("c", 5, None), Some((155, 0, 0, true))),
            (at("x", 900, None), None),
        ] {
            let found = chain.place(&copy).map(|it| (it.mark, it.era, it.beyond, chain.is_unbroken_since(it)));
            assert_eq!(found, expected, "{copy:?}");
        }
    }

    #[test]
    fn an_inherited_offset_is_no_data_until_a_copy_turns_up_below_it() {
        let mut chain = Chain::default();
        chain.follow(&at("a", 100, None), 0);
        chain.inherit(at("b", 0, None).history, 900);
        chain.follow(&at("b", 950, None), 0);
        assert_eq!(chain.place(&at("b", 950, None)).unwrap().mark, 150);
        chain.extend(&at("b", 500, None));
        assert_eq!(chain.place(&at("b", 950, None)).unwrap().mark, 1050);
    }

    #[test]
    fn an_abandoned_history_stays_related() {
        let mut chain = Chain::default();
        for master in [at("a", 100, None), at("b", 150, Some(("a", 100))), at("c", 95, Some(("a", 90)))] {
            chain.follow(&master, 0);
        }
        assert_eq!(chain.start_of_current(), 90);
        assert!(chain.is_related(&at("b", 150, None)) && chain.place(&at("b", 150, None)).is_none());
    }

    #[test]
    fn an_abandoned_history_is_traced_to_where_it_left_the_chain() {
        let mut chain = Chain::default();
        let forks = [("b", "a", 100), ("c", "b", 150), ("d", "b", 140), ("e", "a", 90)];
        chain.follow(&at("a", 100, None), 0);
        for (history, parent, fork) in forks {
            chain.follow(&at(history, fork, Some((parent, fork))), 0);
        }
        let id = |name| at(name, 0, None).history;
        assert_eq!(chain.root_of_abandoned(id("c"), 500), Some((id("a"), 100)));
        assert_eq!(chain.root_of_abandoned(id("x"), 500), None);
    }
}
