//! From the client to the server.

use std::io::Write;
use std::time::{Duration, Instant};

use super::command::{Awaited, Blocking, Command};
use super::framing::{Fault, Remainder, Words};
use super::ledger::Kind;
use super::scripts::Sha;
use super::state::Change;
use super::{MAX_HELD_BYTES, MAX_STATE_BYTES, Obstacle, Session, Sink, Unconfirmed, resume};
use crate::daemon::threads::lock;
use crate::wire::{encode_request, number, split_words};

/// The most that is held back to read a request's first words, such as a script's body.
const MAX_HEAD_BYTES: usize = 256 << 10;
/// As in Redis.
const MAX_INLINE_BYTES: usize = 64 << 10;
/// A timeout that rounds to zero would never end.
const LEAST_TIME_LEFT: Duration = Duration::from_millis(10);
/// A message is the one thing that enters the replication stream and leaves no data.
const BARRIER: &[u8] = b"*3\r\n$7\r\nPUBLISH\r\n$18\r\n__sentinel__:proxy\r\n$0\r\n\r\n";

/// Which requests may be sent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Gate {
    Open,
    /// The master is about to step down: only the rest of what cannot be taken back.
    Closing,
    Closed,
}

/// A request's first words.
struct Head {
    length: usize,
    /// What is sent in their place.
    replacement: Option<Vec<u8>>,
}

impl Session {
    pub fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }

    pub fn wants_requests(&self, gate: Gate) -> bool {
        self.obstacle.is_none() && (self.unsent.len() < MAX_HELD_BYTES || self.may_send(gate))
    }

    /// The client may have given up on what is held, and sent it anew elsewhere. So from now on only reads are sent.
    pub fn note_hang_up(&mut self) {
        self.has_hung_up = true;
        let may_write = self.unsent.starts_with(b"*") && may_write_first(&self.unsent) != Ok(false);
        if may_write || self.is_opaque || !self.request.is_empty() {
            self.obstacle = Some(Obstacle::Abandoned);
        }
    }

    /// Also to be called without `input`, whenever the gate or a reply may have let more through.
    pub fn pass_requests(&mut self, now: Instant, input: &[u8], gate: Gate, to_server: &mut impl Sink) {
        let unsent = std::mem::take(&mut self.unsent);
        self.unsent = resume(unsent, input, |requests| self.scan_requests(now, requests, gate, to_server));
    }

    fn may_send(&self, gate: Gate) -> bool {
        let is_let_through = gate == Gate::Open || (gate == Gate::Closing && self.must_finish());
        is_let_through && self.obstacle.is_none() && !self.is_withholding && !self.is_replaying()
    }

    /// Returns how much it has sent.
    fn scan_requests(&mut self, now: Instant, input: &[u8], gate: Gate, to_server: &mut impl Sink) -> usize {
        if !self.may_send(gate) {
            return 0;
        }
        if self.ledger.is_empty() {
            self.front_since = Some(now);
            if self.sent_multi.is_none() {
                self.scripts_under_way = Vec::new();
            }
        }
        let (mut at, mut sent) = (0, 0);
        while at < input.len() && !self.is_opaque {
            if self.request.is_empty() {
                if gate != Gate::Open && self.sent_multi.is_none() {
                    break;
                }
                let Some(head) = self.begin_request(now, &input[at..], self.ledger.end() + at as u64) else { break };
                if let Some(replacement) = head.replacement {
                    to_server.send(&input[sent..at]);
                    to_server.send(&replacement);
                    sent = at + head.length;
                }
                at += head.length;
            }
            match self.request.advance(&input[at..]) {
                Some(length) => at += length,
                None => self.stop_following(),
            }
            if !self.request.is_empty() {
                break;
            }
        }
        if self.ledger.bytes() > MAX_STATE_BYTES {
            self.stop_following();
        }
        match self.is_opaque {
            true if self.has_hung_up => self.obstacle = Some(Obstacle::Abandoned),
            true if gate == Gate::Open && self.obstacle.is_none() => at = input.len(),
            true => {}
            false => self.ledger.record(&input[..at]),
        }
        to_server.send(&input[sent..at]);
        at
    }

    /// `None` if it cannot be sent yet, or cannot be followed.
    #[inline(always)]
    fn begin_request(&mut self, now: Instant, input: &[u8], start: u64) -> Option<Head> {
        let (head, limit) = match input[0] {
            b'*' => (self.begin_array(now, input, start), MAX_HEAD_BYTES),
            _ => (self.begin_inline(now, input, start), MAX_INLINE_BYTES),
        };
        if head.as_ref().is_err_and(|&fault| fault == Fault::Malformed || input.len() >= limit) {
            self.stop_following();
        }
        head.ok().flatten()
    }

    #[cold]
    fn begin_inline(&mut self, now: Instant, input: &[u8], start: u64) -> Result<Option<Head>, Fault> {
        let end = memchr::memchr(b'\n', input);
        let line = &input[..end.unwrap_or(input.len())];
        if line.contains(&0) || !(input[0].is_ascii_graphic() || input[0].is_ascii_whitespace()) {
            return Err(Fault::Malformed);
        }
        let length = end.ok_or(Fault::Incomplete)? + 1;
        let words = split_words(line).map_err(|_| Fault::Malformed)?;
        let words: Vec<&[u8]> = words.iter().map(|word| word.as_slice()).collect();
        self.ledger.end_run();
        let Some((name, arguments)) = words.split_first() else { return Ok(Some(Head { length, replacement: None })) };
        let mut array = Vec::new();
        encode_request(name, arguments, &mut array);
        let head = self.begin_array(now, &array, start)?;
        self.ledger.end_run();
        self.request = Remainder::default();
        let whole = |head: Head| head.replacement.map(|replacement| [&replacement, &array[head.length..]].concat());
        Ok(head.map(|head| Head { length, replacement: whole(head) }))
    }

    #[inline(always)]
    fn begin_array(&mut self, now: Instant, input: &[u8], start: u64) -> Result<Option<Head>, Fault> {
        let mut words = Words::of(input)?;
        let mut replacement = None;
        if let Some(name) = words.take()? {
            let command = match Command::parse(name, &mut words) {
                // A script that is too large to keep runs all the same.
                Err(Fault::Incomplete) if input.len() >= MAX_HEAD_BYTES && carries_a_script(name) => Command::Write,
                command => command?,
            };
            self.obstacle = self.obstacle_to(&command);
            match command {
                _ if self.obstacle.is_some() => return Ok(None),
                Command::Read => self.ledger.push_plain(false, start),
                Command::Write => self.ledger.push_plain(true, start),
                command => replacement = self.enter(now, command, words.left(), start)?,
            }
        } else {
            // An empty array gets no reply.
            self.ledger.end_run();
        }
        let length;
        (length, self.request) = words.progress();
        Ok(Some(Head { length, replacement }))
    }

    #[inline]
    fn obstacle_to(&self, command: &Command) -> Option<Obstacle> {
        match command {
            _ if self.has_hung_up && command.may_write() => Some(Obstacle::Abandoned),
            Command::Scan(scan) => {
                lock(&self.caches.cursors).is_foreign(*scan, self.server).then_some(Obstacle::ForeignCursor)
            }
            Command::Block(Blocking { awaits: Awaited::Replicas(wanted), .. }) => match self.unconfirmed_by(*wanted) {
                Unconfirmed::Stranded => Some(Obstacle::UnconfirmedWrite),
                // A barrier would become a part of the transaction.
                Unconfirmed::Inherited if self.sent_multi.is_some() => Some(Obstacle::UnconfirmedWrite),
                _ => None,
            },
            _ => None,
        }
    }

    /// Enters a request that is not plain in the ledger. Returns what is to be sent in place of its head.
    #[inline(never)]
    fn enter(&mut self, now: Instant, command: Command, words_left: u64, start: u64) -> Result<Option<Vec<u8>>, Fault> {
        let (is_queued, mut replacement) = (self.sent_multi.is_some(), None);
        let kind = match command {
            Command::Multi if !is_queued => {
                self.sent_multi = Some(start);
                Some(Kind::Multi)
            }
            Command::Exec | Command::Discard if is_queued => {
                self.sent_multi = None;
                Some(match (command, std::mem::take(&mut self.has_lost_watch)) {
                    (Command::Exec, true) => {
                        replacement = Some(b"*1\r\n$7\r\nDISCARD\r\n".to_vec());
                        Kind::AbortedExec
                    }
                    (Command::Exec, false) => Kind::Exec,
                    _ => Kind::Discard,
                })
            }
            Command::Change(Change::Reset) => {
                (self.sent_multi, self.has_lost_watch) = (None, false);
                Some(Kind::Change(Box::new(Change::Reset)))
            }
            Command::EvalSha { sha, is_read_only } => Sha::parse(sha).and_then(|sha| {
                let body = lock(&self.caches.scripts).missing_from(self.server, sha)?;
                (!self.scripts_under_way.contains(&sha)).then(|| {
                    self.scripts_under_way.push(sha);
                    replacement = Some(eval_head(is_read_only, &body, words_left));
                    Kind::Script { sha, in_place: true }
                })
            }),
            Command::Script(body) => {
                let sha = Sha::of(body);
                let is_cached = lock(&self.caches.scripts).learn(sha, body, self.server);
                (!is_cached).then_some(Kind::Script { sha, in_place: false })
            }
            Command::FlushScripts => Some(Kind::FlushScripts),
            Command::Unfollowable => return Err(Fault::Malformed),
            // Whether it takes effect shows only deep in the reply to EXEC.
            Command::Change(_) | Command::Pin if is_queued => {
                self.is_pinned = true;
                None
            }
            _ if is_queued => None,
            Command::Change(change) => Some(Kind::Change(Box::new(change))),
            Command::Pin => Some(Kind::Pin),
            Command::Watch => Some(Kind::Watch),
            Command::Unwatch => {
                self.has_lost_watch = false;
                Some(Kind::Unwatch)
            }
            Command::Scan(scan) => Some(Kind::Scan(scan)),
            Command::Block(blocking) => {
                replacement = self.block(now, &blocking, start);
                Some(Kind::Block(blocking.awaits))
            }
            _ => None,
        };
        match kind {
            Some(kind) => self.ledger.push(kind, start, 1),
            None => self.ledger.push_plain(true, start),
        }
        Ok(replacement)
    }

    /// Returns what is to be sent in its place.
    fn block(&mut self, now: Instant, blocking: &Blocking, start: u64) -> Option<Vec<u8>> {
        let since = self.interrupted.take().map(|(_, since)| since);
        let needs_barrier = matches!(blocking.awaits, Awaited::Replicas(wanted) if self.unconfirmed_by(wanted) == Unconfirmed::Inherited);
        let mut requests = Vec::new();
        if needs_barrier {
            self.ledger.push(Kind::Barrier, start, 1);
            requests.extend(BARRIER);
        }
        let timeout = since.and_then(|since| time_left(blocking, now - since));
        if timeout.is_none() && !needs_barrier {
            return None;
        }
        let mut arguments = blocking.arguments.clone();
        timeout.iter().for_each(|timeout| arguments[blocking.timeout] = timeout.as_bytes());
        encode_request(blocking.name, &arguments, &mut requests);
        self.front_since = since.or(self.front_since);
        Some(requests)
    }
}

fn carries_a_script(name: &[u8]) -> bool {
    ["eval", "eval_ro", "script"].iter().any(|it| name.eq_ignore_ascii_case(it.as_bytes()))
}

fn may_write_first(requests: &[u8]) -> Result<bool, Fault> {
    let mut words = Words::of(requests)?;
    let name = words.take()?.unwrap_or_default();
    Ok(Command::parse(name, &mut words)?.may_write())
}

/// As the request spells it. `None` if it has no timeout.
fn time_left(blocking: &Blocking, waited: Duration) -> Option<String> {
    let timeout = number::<f64>(blocking.arguments[blocking.timeout]).filter(|&timeout| timeout > 0.0)?;
    let left = |seconds: f64| (seconds - waited.as_secs_f64()).max(LEAST_TIME_LEFT.as_secs_f64());
    Some(match blocking.awaits {
        Awaited::Element => format!("{:.3}", left(timeout)),
        _ => format!("{:.0}", left(timeout / 1000.0) * 1000.0),
    })
}

/// EVAL caches the script as it runs it, and unlike SCRIPT LOAD it fits into a transaction.
fn eval_head(is_read_only: bool, body: &[u8], words_left: u64) -> Vec<u8> {
    let (name, mut head) = (if is_read_only { "EVAL_RO" } else { "EVAL" }, Vec::new());
    _ = write!(head, "*{}\r\n${}\r\n{name}\r\n${}\r\n", words_left + 2, name.len(), body.len());
    [&head, body, b"\r\n"].concat()
}
