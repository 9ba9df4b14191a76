//! Which server has given out each SCAN cursor. On another it would skip keys in silence.
//!
//! They are kept for the whole group, since a pool continues a scan on any of its connections.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::ServerId;
use crate::wire::number;

/// Beyond it, the oldest is taken to be abandoned.
const MAX_CURSORS: usize = 2048;

/// A place in the keys, or in one key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Scan {
    key_hash: u64,
    cursor: u64,
}

impl Scan {
    pub fn of(key: Option<&[u8]>, cursor: Option<&[u8]>) -> Option<Self> {
        let mut hasher = DefaultHasher::new();
        key.hash(&mut hasher);
        Some(Self { key_hash: hasher.finish(), cursor: number(cursor?)? })
    }
}

#[derive(Default)]
pub struct Cursors {
    /// Without a server once that has died.
    open: VecDeque<(Scan, Option<ServerId>)>,
}

impl Cursors {
    /// Whether only other servers have given it out.
    pub fn is_foreign(&self, scan: Scan, server: ServerId) -> bool {
        let mut givers = self.open.iter().filter(|(open, _)| *open == scan).map(|&(_, giver)| giver).peekable();
        givers.peek().is_some() && givers.all(|giver| giver != Some(server))
    }

    pub fn advance(&mut self, scan: Scan, next_cursor: u64, server: ServerId) {
        if let Some(index) = self.open.iter().rposition(|&open| open == (scan, Some(server))) {
            self.open.remove(index);
        }
        if next_cursor != 0 {
            self.open.drain(..self.open.len().saturating_sub(MAX_CURSORS - 1));
            self.open.push_back((Scan { cursor: next_cursor, ..scan }, Some(server)));
        }
    }

    pub fn forget_server(&mut self, server: ServerId) {
        self.open.iter_mut().for_each(|(_, giver)| _ = giver.take_if(|giver| *giver == server));
    }
}
