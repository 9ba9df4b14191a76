//! One copy of a group's data, in memory or in a snapshot, and the rules by which one continues another.

use std::sync::Arc;

use crate::wire::{Configuration, Id};

/// What a client's write, a hello and the master's own PING add to the replication stream.
pub const WRITE_BYTES: u64 = 200;
pub const HELLO_BYTES: u64 = 130;
pub const PING_BYTES: u64 = 14;
pub const MARKER_BYTES: u64 = 300;

#[derive(Clone)]
pub struct Dataset {
    /// The replication id.
    pub history: Id,
    /// Copies that go back to one empty start share this, whatever their histories say.
    pub origin: Id,
    pub forked_from: Option<(Id, u64)>,
    pub offset: u64,
    /// Without a backlog the offset counts no bytes, and no other copy can be continued.
    pub has_backlog: bool,
    pub backlog_from: u64,
    /// Every write that it holds, each with a number of its own, in rising order.
    pub writes: Vec<u32>,
    /// Each change of the marker, and how many writes came before it.
    pub markers: Arc<Vec<(usize, Option<Arc<Configuration>>)>>,
}

impl Dataset {
    /// What a start from nothing, or from an append-only file, gives.
    pub fn without_ancestry(history: Id, writes: Vec<u32>) -> Self {
        let markers = Arc::default();
        Self {
            history,
            origin: history,
            forked_from: None,
            offset: 0,
            has_backlog: false,
            backlog_from: 0,
            writes,
            markers,
        }
    }

    pub fn marker(&self) -> Option<&Arc<Configuration>> {
        self.markers.last()?.1.as_ref()
    }

    pub fn advance(&mut self, bytes: u64) {
        self.offset += if self.has_backlog { bytes } else { 0 };
    }

    /// What is left when the load of a full sync fails. The replication id stays.
    pub fn drop_for_sync(&mut self) {
        *self = Self { origin: self.origin, offset: 1, ..Self::without_ancestry(self.history, Vec::new()) };
    }

    pub fn fork(&mut self, history: Id) {
        self.forked_from = Some((std::mem::replace(&mut self.history, history), self.offset));
    }

    /// Whether `other` can catch up with this copy by a partial resync.
    pub fn continues(&self, other: &Self) -> bool {
        let shared = match self.forked_from {
            _ if self.history == other.history => self.offset,
            Some((parent, fork)) if parent == other.history => fork,
            _ => return false,
        };
        self.has_backlog && (self.backlog_from..=shared).contains(&other.offset)
    }

    /// By the two replication ids and offsets that each reports.
    pub fn shows_all_of(&self, other: &Self) -> bool {
        let points = || std::iter::once((self.history, self.offset)).chain(self.forked_from);
        let holds = |(history, offset)| points().any(|(own, reach)| own == history && reach >= offset);
        let is_blank = other.writes.is_empty() && !other.has_backlog && other.origin == other.history;
        is_blank
            || holds((other.history, other.offset))
            || other.forked_from.is_some_and(|fork| fork.1 == other.offset && holds(fork))
    }
}
