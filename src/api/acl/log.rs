//! Recent refusals, for ACL LOG.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bstr::BString;

/// As in stock, a refusal that repeats one of the last ten within a minute is counted, not listed again.
const MERGE_DEPTH: usize = 10;
const MERGE_WINDOW: Duration = Duration::from_secs(60);
/// Clients that have not logged in choose these words, so only this much of each is kept.
const KEPT_BYTES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Auth,
    Command,
    Channel,
}

impl Reason {
    pub fn name(self) -> &'static str {
        match self {
            Self::Auth => "auth",
            Self::Command => "command",
            Self::Channel => "channel",
        }
    }
}

pub struct Entry {
    pub reason: Reason,
    pub object: BString,
    pub user: BString,
    pub client: String,
    pub count: u64,
    pub last: Instant,
}

pub struct Log {
    /// The newest first.
    entries: VecDeque<Entry>,
    capacity: usize,
    /// Since start-up, by [`Reason`].
    totals: [u64; 3],
}

impl Log {
    pub fn new(capacity: usize) -> Self {
        Self { entries: VecDeque::new(), capacity, totals: [0; 3] }
    }

    pub fn record(&mut self, reason: Reason, object: &[u8], user: &[u8], client: String, now: Instant) {
        self.totals[reason as usize] += 1;
        let [object, user] = [object, user].map(|text| BString::from(&text[..text.len().min(KEPT_BYTES)]));
        let repeats = |entry: &Entry| {
            (entry.reason, &entry.object, &entry.user) == (reason, &object, &user) && now - entry.last < MERGE_WINDOW
        };
        let earlier = self.entries.iter().take(MERGE_DEPTH).position(repeats);
        let count = 1 + earlier.and_then(|index| self.entries.remove(index)).map_or(0, |entry| entry.count);
        self.entries.push_front(Entry { reason, object, user, client, count, last: now });
        self.entries.truncate(self.capacity);
    }

    pub fn entries(&self) -> impl ExactSizeIterator<Item = &Entry> {
        self.entries.iter()
    }

    pub fn total(&self, reason: Reason) -> u64 {
        self.totals[reason as usize]
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }
}
