//! Which replication ids the group's masters have had, and which history continues which.

use crate::config::SavedHistory;
use crate::wire::{Id, Point};

/// A copy that is older than this many promotions and restarts is too old to matter.
const MOST_HISTORIES: usize = 8;

#[derive(Default)]
pub struct Chain {
    /// Oldest first. Only a master's own INFO adds one, and only while the master is trusted.
    masters: Vec<Segment>,
    branches: Vec<Branch>,
    /// An estimate: a history that the master has begun since we last heard it, as a replica suggests.
    missed: Option<Id>,
}

struct Segment {
    history: Id,
    /// The offset at which it leaves the segment before. `None` if nothing shows that it continues that.
    fork: Option<u64>,
    /// The furthest offset that was seen while it was the latest.
    furthest: u64,
}

/// A history outside the chain.
struct Branch {
    history: Id,
    parent: Option<Point>,
    /// It was in the chain, until a master took over from this earlier history.
    abandoned_for: Option<Id>,
}

impl Chain {
    pub fn restore(saved: &[SavedHistory]) -> Self {
        let segment =
            |&SavedHistory { history, from, to }| Segment { history, fork: (from > 0).then_some(from), furthest: to };
        let latest = &saved[saved.len().saturating_sub(MOST_HISTORIES)..];
        Self { masters: latest.iter().map(segment).collect(), ..Self::default() }
    }

    pub fn to_save(&self) -> Vec<SavedHistory> {
        let saved = |it: &Segment| SavedHistory { history: it.history, from: it.fork.unwrap_or(0), to: it.furthest };
        self.masters.iter().map(saved).collect()
    }

    /// The furthest point seen in the latest master's history.
    pub fn end(&self) -> Option<Point> {
        self.masters.last().map(|latest| Point { history: latest.history, offset: latest.furthest })
    }

    pub fn is_latest(&self, history: Id) -> bool {
        self.end().is_some_and(|end| end.history == history)
    }

    /// Whether a master of the group has ever had it.
    pub fn includes(&self, history: Id) -> bool {
        self.index_of(history).is_some() || self.branch(history).is_some_and(|branch| branch.abandoned_for.is_some())
    }

    pub fn is_related(&self, point: Point) -> bool {
        self.ancestry(point).any(|ancestor| self.includes(ancestor.history))
    }

    /// `point`, and then how far it reaches in each history that its own continues.
    pub fn ancestry(&self, point: Point) -> impl Iterator<Item = Point> + Clone {
        let parent = |child: &Point| {
            let fork = self.parent(child.history)?;
            Some(Point { offset: fork.offset.min(child.offset), ..fork })
        };
        // Servers may lie, and name each other's histories as their parents.
        std::iter::successors(Some(point), parent).take(MOST_HISTORIES * 2)
    }

    /// The last point before `point` that the group has not gone on without.
    pub fn shared(&self, point: Point) -> Option<Point> {
        let (index, point) = self.ancestry(point).find_map(|point| Some((self.index_of(point.history)?, point)))?;
        let later_forks = self.masters[index + 1..].iter().map_while(|later| later.fork);
        Some(Point { offset: later_forks.fold(point.offset, u64::min), ..point })
    }

    /// The most bytes that any master since that of `history` was seen to lack when it took over.
    pub fn given_up_since(&self, history: Id) -> u64 {
        let since = &self.masters[self.index_of(history).unwrap_or(0)..];
        let gaps = since.windows(2).filter_map(|pair| Some(pair[0].furthest.saturating_sub(pair[1].fork?)));
        gaps.max().unwrap_or(0)
    }

    /// An estimate, for copies that have no history in common: the later master's is the greater. Abandoned
    /// histories come, in their order, just after the one that they were abandoned for.
    pub fn generation(&self, point: Point) -> Option<(usize, Option<usize>)> {
        let of = |history| match self.branch(history).and_then(|branch| branch.abandoned_for) {
            Some(earlier) => Some((self.index_of(earlier)?, self.branches.iter().position(|it| it.history == history))),
            None if self.missed == Some(history) => Some((self.masters.len(), None)),
            None => Some((self.index_of(history)?, None)),
        };
        self.ancestry(point).find_map(|ancestor| of(ancestor.history))
    }

    pub fn has_missed_a_history(&self) -> bool {
        self.missed.is_some()
    }

    pub fn set_missed(&mut self, history: Option<Id>) {
        self.missed = history;
    }

    /// A server has shown that `history` holds all of its parent's up to `fork`. A replica may name too early a fork.
    pub fn learn_fork(&mut self, history: Id, fork: Point) {
        if self.index_of(history).is_some() || self.ancestry(fork).any(|ancestor| ancestor.history == history) {
            return;
        }
        match self.branches.iter_mut().find(|branch| branch.history == history) {
            Some(Branch { parent: Some(known), .. })
                if known.history != fork.history || known.offset >= fork.offset => {}
            Some(branch) => branch.parent = Some(fork),
            None => self.add_branch(Branch { history, parent: Some(fork), abandoned_for: None }),
        }
    }

    /// Some server has been seen at `point`.
    pub fn extend(&mut self, point: Point) {
        if let Some(latest) = self.masters.last_mut().filter(|latest| latest.history == point.history) {
            latest.furthest = latest.furthest.max(point.offset);
        }
    }

    /// The master is at `point`. Unless its offset `counts_bytes`, it may hold any amount more than its parent.
    /// Returns whether the chain has a new end.
    pub fn follow(&mut self, point: Point, counts_bytes: bool) -> bool {
        let is_news = !self.is_latest(point.history);
        if is_news {
            let new: Vec<_> = self.ancestry(point).take_while(|it| self.index_of(it.history).is_none()).collect();
            let continued = self.ancestry(point).find_map(|ancestor| self.index_of(ancestor.history));
            if let Some(index) = continued {
                self.abandon_after(index);
            }
            for Point { history, offset } in new.into_iter().rev() {
                let parent = self.parent(history).filter(|parent| self.is_latest(parent.history));
                let fork = parent.filter(|_| counts_bytes || history != point.history).map(|parent| parent.offset);
                self.branches.retain(|branch| branch.history != history);
                self.masters.reserve_exact(1);
                self.masters.push(Segment { history, fork, furthest: offset });
            }
            self.masters.drain(..self.masters.len().saturating_sub(MOST_HISTORIES));
        }
        self.extend(point);
        is_news
    }

    fn abandon_after(&mut self, index: usize) {
        let abandoned_for = Some(self.masters[index].history);
        let later = self.masters[index + 1..].iter().map(|segment| segment.history);
        let abandoned: Vec<_> =
            later.map(|history| Branch { history, parent: self.parent(history), abandoned_for }).collect();
        self.masters.truncate(index + 1);
        abandoned.into_iter().for_each(|branch| self.add_branch(branch));
    }

    fn add_branch(&mut self, branch: Branch) {
        self.branches.drain(..self.branches.len().saturating_sub(MOST_HISTORIES * 2 - 1));
        self.branches.reserve_exact(1);
        self.branches.push(branch);
    }

    fn parent(&self, history: Id) -> Option<Point> {
        let Some(index) = self.index_of(history) else { return self.branch(history)?.parent };
        Some(Point { history: self.masters[index.checked_sub(1)?].history, offset: self.masters[index].fork? })
    }

    fn index_of(&self, history: Id) -> Option<usize> {
        self.masters.iter().rposition(|segment| segment.history == history)
    }

    fn branch(&self, history: Id) -> Option<&Branch> {
        self.branches.iter().find(|branch| branch.history == history)
    }
}
