//! From the server to the client.

use std::time::Instant;

use super::command::Awaited;
use super::framing::{Fault, Remainder, Words};
use super::ledger::Kind;
use super::state::Change;
use super::{MAX_HELD_BYTES, MAX_STATE_BYTES, Obstacle, Session, Sink, Transaction, Unconfirmed, resume};
use crate::daemon::threads::lock;
use crate::wire::number;

/// This much of a reply says all that is needed.
const MAX_HEAD_BYTES: usize = 64;

/// Errors by which a server that is no longer the master shows that it has not run a request.
const READ_ONLY: &[u8] = b"-READONLY ";
const READ_ONLY_AT_EXEC: &[u8] = b"-EXECABORT Transaction discarded because of: READONLY ";
/// It then closes the connection, and runs nothing that came behind.
const UNBLOCKED: &[u8] = b"-UNBLOCKED force unblock";

enum Verdict {
    Pass,
    Drop,
    Replace(&'static [u8]),
    Wait,
}

impl Session {
    pub fn wants_replies(&self) -> bool {
        self.unread.len() < MAX_HELD_BYTES
    }

    /// Whether a refusal, and all behind it, waits for the outcome of a failover.
    pub fn is_withholding(&self) -> bool {
        self.is_withholding
    }

    /// Unless it `may_withhold`, what was withheld passes too.
    pub fn pass_replies(&mut self, now: Instant, input: &[u8], may_withhold: bool, to_client: &mut impl Sink) {
        self.is_withholding &= may_withhold;
        let unread = std::mem::take(&mut self.unread);
        self.unread = resume(unread, input, |replies| self.scan_replies(now, replies, may_withhold, to_client));
        self.ledger.trim(self.transaction.map(|transaction| transaction.start));
    }

    /// Whether the withheld replies show that no request has run.
    pub(super) fn has_refused_all(&self) -> bool {
        let mut lines = self.unread.split_inclusive(|&byte| byte == b'\n');
        let has_not_run = |kind: &Kind| match (kind, lines.next()) {
            (Kind::Multi | Kind::Discard | Kind::AbortedExec, Some(b"+OK\r\n")) | (_, Some(b"+QUEUED\r\n")) => true,
            (_, line) => line.is_some_and(|line| line.starts_with(READ_ONLY) || line.starts_with(b"-EXECABORT ")),
        };
        self.unread.starts_with(UNBLOCKED) || self.owed().all(has_not_run)
    }

    /// Returns how much it is done with.
    fn scan_replies(&mut self, now: Instant, input: &[u8], may_withhold: bool, to_client: &mut impl Sink) -> usize {
        let (mut at, mut sent) = (0, 0);
        while at < input.len() && !self.is_opaque && !self.is_withholding {
            if self.reply.0.is_empty() {
                let is_for_client = match self.begin_reply(now, &input[at..], may_withhold) {
                    Verdict::Wait => break,
                    Verdict::Pass => true,
                    Verdict::Drop => false,
                    Verdict::Replace(replacement) => {
                        to_client.send(&input[std::mem::replace(&mut sent, at)..at]);
                        to_client.send(replacement);
                        false
                    }
                };
                self.reply = (Remainder::WHOLE_FRAME, is_for_client);
            }
            let Some(length) = self.reply.0.advance(&input[at..]) else {
                self.stop_following();
                break;
            };
            if !self.reply.1 {
                to_client.send(&input[sent..at]);
                sent = at + length;
            }
            at += length;
            if !self.reply.0.is_empty() {
                break;
            }
        }
        if self.is_opaque && self.obstacle.is_none() {
            at = input.len();
        }
        to_client.send(&input[sent..at]);
        at
    }

    #[inline]
    fn begin_reply(&mut self, now: Instant, input: &[u8], may_withhold: bool) -> Verdict {
        let head = &input[..input.len().min(MAX_HEAD_BYTES)];
        let front = self.ledger.front().map(|front| &front.kind);
        let may_be_message = input[0] == b'>' || (self.state.is_subscribed() && !self.state.is_resp3());
        // An error's text, WAIT's count, a cursor, or a message's kind.
        let word = match (input[0], front) {
            (b'-', _) | (b':', Some(Kind::Block(_))) => line(head),
            (b'*' | b'>', _) if may_be_message => first_word(head),
            (b'*', Some(Kind::Scan(_))) => first_word(head),
            _ => Ok(&[][..]),
        };
        let word = match word {
            Err(Fault::Incomplete) if head.len() < MAX_HEAD_BYTES => return Verdict::Wait,
            word => word.unwrap_or(head),
        };
        match input[0] {
            b'>' if !word.ends_with(b"subscribe") => return Verdict::Pass,
            b'*' if may_be_message && matches!(word, b"message" | b"pmessage" | b"smessage") => return Verdict::Pass,
            b'-' if may_withhold && front.is_some() && self.repeated_replies == 0 => {
                self.is_withholding = [READ_ONLY, READ_ONLY_AT_EXEC, UNBLOCKED].iter().any(|it| word.starts_with(it));
                if self.is_withholding {
                    return Verdict::Wait;
                }
            }
            _ => {}
        }
        let start = self.ledger.front().map_or(0, |front| front.start);
        match self.ledger.answer() {
            Some(kind) => self.conclude(now, kind, start, matches!(input[0], b'-' | b'!'), word),
            None => {
                self.stop_following();
                Verdict::Wait
            }
        }
    }

    /// Takes in the reply to a request that began at `start`.
    #[inline]
    fn conclude(&mut self, now: Instant, kind: Kind, start: u64, is_error: bool, word: &[u8]) -> Verdict {
        match (&kind, is_error) {
            (Kind::Replay, false) => return Verdict::Drop,
            (Kind::Barrier, false) => {
                self.unconfirmed = Unconfirmed::Here;
                self.confirmed.1 =
                    if self.confirmed.1 == Unconfirmed::Stranded { self.confirmed.1 } else { Unconfirmed::Here };
                return Verdict::Drop;
            }
            (Kind::Barrier, true) => return self.fail(Obstacle::UnconfirmedWrite),
            (Kind::Replay | Kind::AbortedExec, true) => return self.fail(Obstacle::ReplayRefused),
            (_, true) if self.repeated_replies > 0 => return self.fail(Obstacle::ReplayRefused),
            _ => self.front_since = Some(now),
        }
        if let Some(transaction) = &mut self.transaction {
            transaction.replies = transaction.replies.saturating_add(1);
            transaction.has_error |= is_error;
        }
        let is_aborted_exec = matches!(kind, Kind::AbortedExec);
        match kind {
            Kind::Run { may_write: false } => {}
            Kind::Run { may_write: true } => self.note_write(),
            kind => self.apply(kind, start, is_error, word),
        }
        match self.repeated_replies {
            0 if is_aborted_exec => Verdict::Replace(if self.state.is_resp3() { b"_\r\n" } else { b"*-1\r\n" }),
            0 => Verdict::Pass,
            _ => {
                self.repeated_replies -= 1;
                Verdict::Drop
            }
        }
    }

    #[inline(never)]
    fn apply(&mut self, kind: Kind, start: u64, is_error: bool, word: &[u8]) {
        match (kind, is_error) {
            (Kind::Block(Awaited::Replicas(wanted)), _) => {
                let count = word.strip_prefix(b":").and_then(number::<u32>);
                if let Some(count) = count.filter(|&count| wanted > 0 && count >= wanted) {
                    self.note_confirmation(count);
                }
            }
            (Kind::Block(_), _) => self.note_write(),
            (Kind::Script { sha, in_place }, _) => {
                self.note_write();
                let has_run = !is_error && (self.transaction.is_none() || !in_place);
                // A user who may not EVAL gets NOSCRIPT the next time, and knows what to do.
                if has_run || (in_place && word.starts_with(b"-NOPERM")) {
                    lock(&self.caches.scripts).note_cached(sha, self.server);
                }
            }
            (Kind::FlushScripts, false) => *lock(&self.caches.scripts) = Default::default(),
            (Kind::Scan(scan), false) => {
                lock(&self.caches.cursors).advance(scan, number(word).unwrap_or(0), self.server);
            }
            (Kind::Multi, false) => self.transaction = Some(Transaction { start, replies: 1, has_error: false }),
            (Kind::Exec | Kind::AbortedExec, _) | (Kind::Discard, false) => {
                (self.transaction, self.is_watching) = (None, false);
            }
            (Kind::Watch, false) => self.is_watching = true,
            (Kind::Unwatch, false) => self.is_watching = false,
            (Kind::Change(change), false) => self.change(*change),
            (Kind::Change(change), true) if !change.can_fail_halfway() && !matches!(*change, Change::Reset) => {}
            // What was sent behind these was judged as if they had succeeded.
            (Kind::Change(_) | Kind::Multi | Kind::Discard, true) | (Kind::Pin, false) => self.is_pinned = true,
            _ => {}
        }
    }

    fn change(&mut self, change: Change) {
        if matches!(change, Change::Reset) {
            (self.transaction, self.is_watching) = (None, false);
        }
        let replies = self.state.apply(change);
        self.ledger.expect_more(replies - 1);
        if self.state.subscription_bytes() > MAX_STATE_BYTES {
            self.stop_following();
        }
    }

    /// It says nothing new about the writes that an earlier master took.
    fn note_confirmation(&mut self, count: u32) {
        let writes = std::mem::take(&mut self.unconfirmed);
        self.confirmed = match self.confirmed {
            (earlier, moved @ (Unconfirmed::Inherited | Unconfirmed::Stranded)) => (earlier.min(count), moved),
            (_, earlier) => (count, earlier.max(writes)),
        };
    }

    fn note_write(&mut self) {
        if self.unconfirmed == Unconfirmed::None {
            self.unconfirmed = Unconfirmed::Here;
        }
    }

    /// Neither this reply nor any later one reaches the client.
    fn fail(&mut self, obstacle: Obstacle) -> Verdict {
        self.obstacle = Some(obstacle);
        self.stop_following();
        Verdict::Wait
    }
}

fn line(head: &[u8]) -> Result<&[u8], Fault> {
    memchr::memchr(b'\r', head).map(|end| &head[..end]).ok_or(Fault::Incomplete)
}

fn first_word(head: &[u8]) -> Result<&[u8], Fault> {
    Ok(Words::of(head)?.take()?.unwrap_or_default())
}
