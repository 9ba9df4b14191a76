//! The requests that have been sent and not answered, and as many of their bytes as it is cheap to keep.

use std::collections::VecDeque;

use super::command::Awaited;
use super::cursors::Scan;
use super::framing::Remainder;
use super::scripts::Sha;
use super::state::Change;

/// Of the latest bytes. What is older, or part of a larger read, cannot be sent again.
const MAX_KEPT_BYTES: usize = 32 << 10;
/// A run's bytes are let go together, so it has to end for a connection that is never idle.
const LONGEST_RUN: u64 = 8 << 10;
/// An idle connection keeps buffers up to these sizes, which serve one small request at a time.
const IDLE_BYTES: usize = 256;
const IDLE_ENTRIES: usize = 4;

/// What a reply will mean.
pub enum Kind {
    /// Requests that leave nothing behind on the connection.
    Run {
        may_write: bool,
    },
    Block(Awaited),
    Scan(Scan),
    /// The body has gone along, `in_place` of the hash or because the client sent it.
    Script {
        sha: Sha,
        in_place: bool,
    },
    FlushScripts,
    Multi,
    Exec,
    /// An EXEC that was sent as DISCARD.
    AbortedExec,
    Discard,
    Watch,
    Unwatch,
    Change(Box<Change>),
    Pin,
    /// A further channel's, of a change of subscriptions that has been applied.
    Confirmation,
    /// Our own, which set the connection up again.
    Replay,
    /// Our own write, which makes WAIT count only replicas that have all before it.
    Barrier,
}

pub struct Entry {
    pub kind: Kind,
    /// Its offset in all that the client has sent.
    pub start: u64,
    replies: u32,
    answered: u32,
    /// The next request may join it, if that is plain too.
    is_open: bool,
}

#[derive(Default)]
pub struct Ledger {
    entries: VecDeque<Entry>,
    change_bytes: usize,
    /// The last bytes before `end`.
    kept: VecDeque<u8>,
    end: u64,
}

impl Ledger {
    /// The offset after the last byte that was recorded.
    pub fn end(&self) -> u64 {
        self.end
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn front(&self) -> Option<&Entry> {
        self.entries.front()
    }

    /// One for each reply that is owed.
    pub fn owed(&self) -> impl Iterator<Item = &Kind> {
        self.entries.iter().flat_map(|it| std::iter::repeat_n(&it.kind, (it.replies - it.answered) as usize))
    }

    pub fn kinds(&self) -> impl Iterator<Item = &Kind> {
        self.entries.iter().map(|entry| &entry.kind)
    }

    pub fn bytes(&self) -> usize {
        self.entries.len() * size_of::<Entry>() + self.change_bytes
    }

    pub fn holds_from(&self, offset: u64) -> bool {
        offset >= self.end - self.kept.len() as u64
    }

    pub fn push(&mut self, kind: Kind, start: u64, replies: usize) {
        if let Kind::Change(change) = &kind {
            self.change_bytes += change.bytes();
        }
        self.entries.push_back(Entry { kind, start, replies: replies as u32, answered: 0, is_open: false });
    }

    /// However long a pipeline of these is, it takes few entries.
    #[inline]
    pub fn push_plain(&mut self, may_write: bool, start: u64) {
        let first_kept = self.end - self.kept.len() as u64;
        let has_room =
            |run: &Entry| start - run.start < LONGEST_RUN || (run.start < first_kept && run.replies < 1 << 30);
        match self.entries.back_mut().filter(|last| last.is_open && has_room(last)) {
            Some(Entry { kind: Kind::Run { may_write: any_may }, replies, .. }) => {
                (*any_may, *replies) = (*any_may | may_write, *replies + 1);
            }
            _ => {
                let kind = Kind::Run { may_write };
                self.entries.push_back(Entry { kind, start, replies: 1, answered: 0, is_open: true });
            }
        }
    }

    /// Only arrays that follow each other directly can be told apart again.
    pub fn end_run(&mut self) {
        self.entries.back_mut().into_iter().for_each(|last| last.is_open = false);
    }

    /// Takes one reply off what is owed, and returns what it is for.
    #[inline]
    pub fn answer(&mut self) -> Option<Kind> {
        let front = self.entries.front_mut()?;
        front.answered += 1;
        if front.answered < front.replies {
            return Some(match front.kind {
                Kind::Run { may_write } => Kind::Run { may_write },
                Kind::Replay => Kind::Replay,
                _ => Kind::Confirmation,
            });
        }
        let kind = self.entries.pop_front()?.kind;
        if let Kind::Change(change) = &kind {
            self.change_bytes -= change.bytes();
        }
        Some(kind)
    }

    /// The request that has just been answered gets so many replies more.
    pub fn expect_more(&mut self, replies: usize) {
        if replies > 0 {
            let (kind, start) = (Kind::Confirmation, self.front().map_or(self.end, |next| next.start));
            self.entries.push_front(Entry { kind, start, replies: replies as u32, answered: 0, is_open: false });
        }
    }

    pub fn record(&mut self, bytes: &[u8]) {
        self.end += bytes.len() as u64;
        if bytes.len() > MAX_KEPT_BYTES {
            self.kept = VecDeque::new();
        } else {
            self.kept.drain(..(self.kept.len() + bytes.len()).saturating_sub(MAX_KEPT_BYTES));
            self.kept.extend(bytes);
        }
    }

    /// Lets go of the bytes that neither an entry needs, nor a transaction that began at `needed_from`.
    pub fn trim(&mut self, needed_from: Option<u64>) {
        let needed = self.end - needed_from.or(self.front().map(|front| front.start)).unwrap_or(self.end);
        self.kept.drain(..self.kept.len().saturating_sub(usize::try_from(needed).unwrap_or(usize::MAX)));
        if self.kept.is_empty() && self.kept.capacity() > IDLE_BYTES {
            self.kept = VecDeque::new();
        }
        if self.entries.is_empty() && self.entries.capacity() > IDLE_ENTRIES {
            self.entries = VecDeque::new();
        }
    }

    /// Forgets all entries, and returns the bytes from the first unanswered request on, or from `transaction`'s start.
    pub fn take_back(&mut self, transaction: Option<u64>) -> Option<Vec<u8>> {
        let (start, answered) = match (transaction, self.front()) {
            (Some(start), _) => (start, 0),
            (None, Some(Entry { kind: Kind::Run { .. }, start, answered, .. })) => (*start, *answered),
            (None, front) => (front.map_or(self.end, |front| front.start), 0),
        };
        let skipped = self.kept.len().checked_sub(usize::try_from(self.end - start).ok()?)?;
        let mut bytes = &self.kept.make_contiguous()[skipped..];
        for _ in 0..answered {
            let mut frame = Remainder::WHOLE_FRAME;
            bytes = &bytes[frame.advance(bytes)?..];
        }
        let bytes = bytes.to_vec();
        *self = Self::default();
        Some(bytes)
    }
}
