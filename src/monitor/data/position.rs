//! Where a copy of the data stands, the one comparison that is proof, and the one estimate that is not.

use super::chain::Chain;
use crate::wire::{Epoch, Point};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Position {
    /// It started with nothing, and has had nothing from a master. What clients wrote to it since is not the group's.
    Empty,
    /// It holds the stream up to `at`. If it has no keys, the stream has deleted them.
    Streamed { at: Point, has_keys: bool },
    /// It holds a managed group's marker of `epoch`. If it `is_final`, it holds all that was written under that.
    Marked { epoch: Epoch, at: Point, is_final: bool },
    /// Nothing places its data, as after a start from an append-only file. `last_seen` is the process before it.
    Unknown { last_seen: Option<Point>, has_keys: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// It holds all that the other does, and more.
    Ahead,
    Level,
    Behind,
    /// Each may hold writes that the other lacks.
    Unprovable,
}

impl Position {
    /// Of a copy that may have keys.
    pub fn at(at: Point) -> Self {
        Self::Streamed { at, has_keys: true }
    }

    pub fn has_keys(&self) -> bool {
        matches!(
            self,
            Self::Streamed { has_keys: true, .. } | Self::Unknown { has_keys: true, .. } | Self::Marked { .. }
        )
    }

    pub fn is_unknown(&self) -> bool {
        matches!(self, Self::Unknown { .. })
    }

    /// Where it stands, or else where it was last seen.
    pub fn last_seen(&self) -> Option<Point> {
        match *self {
            Self::Empty => None,
            Self::Streamed { at, .. } | Self::Marked { at, .. } => Some(at),
            Self::Unknown { last_seen, .. } => last_seen,
        }
    }

    /// Without the writes that the group has gone on without.
    pub fn shared_with(self, chain: &Chain) -> Self {
        let shared = |point| chain.shared(point).unwrap_or(point);
        match self {
            Self::Empty | Self::Marked { .. } => self,
            Self::Streamed { at, has_keys } => Self::Streamed { at: shared(at), has_keys },
            Self::Unknown { last_seen, has_keys } => Self::Unknown { last_seen: last_seen.map(shared), has_keys },
        }
    }
}

impl Order {
    pub fn holds_all(self) -> bool {
        matches!(self, Self::Ahead | Self::Level)
    }
}

/// Where `a` stands against `b`.
pub fn compare(a: &Position, b: &Position, chain: &Chain) -> Order {
    use Position::*;
    let holds = |one: &Position, other: &Position| match (*one, *other) {
        (_, Empty) => true,
        (Marked { epoch: own, .. }, Marked { epoch: theirs, .. }) if own != theirs => own > theirs,
        (Marked { is_final: true, .. }, Marked { .. }) => true,
        (Streamed { at: one, .. } | Marked { at: one, .. }, Streamed { at: other, .. } | Marked { at: other, .. }) => {
            passes(one, other, chain)
        }
        _ => false,
    };
    match (holds(a, b), holds(b, a)) {
        (true, true) => Order::Level,
        (true, false) => Order::Ahead,
        (false, true) => Order::Behind,
        (false, false) => Order::Unprovable,
    }
}

/// Whether the stream that leads to `end` goes through `point`. Until it moves on, a fork is a point of its parent too.
fn passes(end: Point, point: Point, chain: &Chain) -> bool {
    let mut names = chain.ancestry(point).take_while(|ancestor| ancestor.offset == point.offset);
    names.any(|point| chain.ancestry(end).any(|own| own.history == point.history && own.offset >= point.offset))
}

/// About how many bytes `a` is behind `b`; `u64::MAX` for any amount. This may rank copies, or delay a step for a
/// bounded time, and nothing else.
pub fn estimate_lag(a: &Position, b: &Position, chain: &Chain) -> u64 {
    let root = |point| chain.ancestry(point).last().map(|root| root.history);
    let merit = |copy: &Position| (copy.has_keys(), copy.last_seen().and_then(|point| chain.generation(point)));
    match (compare(a, b, chain), a.last_seen(), b.last_seen()) {
        (Order::Ahead | Order::Level, ..) => 0,
        // Offsets run on across forks.
        (_, Some(own), Some(theirs)) if root(own) == root(theirs) => theirs.offset.saturating_sub(own.offset),
        (order, ..) if order == Order::Behind || merit(a) < merit(b) => u64::MAX,
        _ => 0,
    }
}
