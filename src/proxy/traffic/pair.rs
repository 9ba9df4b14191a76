//! One client, and its connection to the master.
//!
//! A master that steps down in a coordinated failover answers new writes with READONLY, before any sentinel names its
//! successor. So requests stop at the leader's earlier event, its choice of a replica. One that slipped through is
//! caught by its reply, which is withheld: dropped at the switch, or passed on if the failover is called off.

use std::io;
use std::net::Shutdown;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use memchr::memmem::Finder;
use mio::net::TcpStream;
use socket2::SockRef;

use super::Counts;
use super::flow::{Backlog, End, Input};
use crate::proxy::sentinels::Sentinels;

/// Then it is the next connection's turn.
const READS_PER_TURN: usize = 4;
static REFUSED_WRITE: LazyLock<Finder> = LazyLock::new(|| Finder::new("-READONLY "));
/// Up to this many bytes, searching replies costs less than looking for news.
const QUICK_TO_SEARCH: usize = 16 << 10;
/// This much of a long reply is sent ahead, so that the client wakes while the rest is being copied.
const HEAD_START: usize = 4 << 10;
/// The first byte of every TLS connection, and of no request.
const TLS_HANDSHAKE: u8 = 0x16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    /// For a master. Its requests stay in the kernel.
    Waiting,
    Dialling,
    Open,
    /// It gets the replies that have arrived, and no more.
    Leaving,
    /// It has been sent its end of file. Closing on unread requests would reset it, and could destroy those replies.
    Lingering,
}

pub enum Progress {
    Blocked,
    /// It has used up its turn.
    Unfinished,
    /// It has something that waits for the end of the handover.
    Frozen,
    MasterLeft,
    Done,
}

pub struct Pair {
    pub phase: Phase,
    pub client: End,
    pub master: Option<End>,
    pub arrived: Instant,
    pub deadline: Option<Instant>,
    pub queued: bool,
    requests: Backlog,
    replies: Backlog,
    requests_ended: bool,
    /// No reply has been passed on since its last request.
    awaits_reply: bool,
    /// `None` until its first byte.
    encrypted: Option<bool>,
    /// A request may have left well after the handover began.
    sent_late: bool,
    /// The backlog of replies may hold a READONLY, after this many bytes.
    withheld_from: Option<usize>,
}

/// What all pairs share while they move bytes.
pub struct Turn<'a> {
    pub buffer: &'a mut [u8],
    pub sentinels: &'a mut Sentinels,
    pub counts: &'a mut Counts,
}

impl Pair {
    pub fn new(client: TcpStream, arrived: Instant) -> Self {
        Self {
            phase: Phase::Waiting,
            client: End::new(client),
            master: None,
            arrived,
            deadline: None,
            queued: false,
            requests: Backlog::default(),
            replies: Backlog::default(),
            requests_ended: false,
            awaits_reply: false,
            encrypted: None,
            sent_late: false,
            withheld_from: None,
        }
    }

    /// Whether the client has gone without a request. With one, it may only have closed its half.
    pub fn is_abandoned(&self) -> bool {
        self.client.failed || (self.client.hung_up && matches!(self.client.socket.peek(&mut [0]), Ok(0)))
    }

    pub fn leave(&mut self) {
        (self.phase, self.requests) = (Phase::Leaving, Backlog::default());
        if let Some(master) = &mut self.master {
            // Closing then resets the connection, so the kernel cannot deliver a stale request later.
            let _ = SockRef::from(&master.socket).set_linger(Some(Duration::ZERO));
            master.readable = true;
        }
        if let Some(length) = self.withheld_from.take() {
            self.replies.truncate(length);
            self.master = None;
        }
    }

    /// For a client that never reached a master.
    pub fn turn_away(&mut self, error: &str) {
        self.master = None;
        self.replies.keep(error.as_bytes());
        self.leave();
    }

    pub fn pump(&mut self, turn: &mut Turn) -> Progress {
        if self.client.failed {
            return Progress::Done;
        }
        let progress = match self.phase {
            Phase::Waiting | Phase::Dialling => Ok(Progress::Blocked),
            Phase::Open => self.pass_replies(turn).map(|replies| match (replies, self.pass_requests(turn)) {
                (Progress::Blocked, requests) | (Progress::Frozen, requests @ Progress::Unfinished) => requests,
                (replies, _) => replies,
            }),
            Phase::Leaving => self.pass_last_replies(turn),
            Phase::Lingering => Ok(self.discard_requests(turn)),
        };
        progress.unwrap_or(Progress::Done)
    }

    fn pass_requests(&mut self, turn: &mut Turn) -> Progress {
        let Some(master) = self.master.as_mut().filter(|_| !self.requests_ended) else { return Progress::Blocked };
        for _ in 0..READS_PER_TURN {
            if !(if self.requests.is_empty() { self.client.readable } else { master.writable }) {
                return Progress::Blocked;
            }
            let is_handing_over = match self.encrypted {
                Some(false) => turn.sentinels.seems_to_hand_over(),
                // Its reply cannot be searched, so it must not slip through.
                _ => turn.sentinels.is_handing_over(),
            };
            if is_handing_over {
                return Progress::Frozen;
            }
            let sent = match self.requests.is_empty().then(|| self.client.read(turn.buffer)) {
                None => self.requests.flush(master),
                Some(Input::Bytes(bytes)) => {
                    self.encrypted.get_or_insert(bytes[0] == TLS_HANDSHAKE);
                    self.awaits_reply = true;
                    turn.counts.request_bytes += bytes.len() as u64;
                    self.requests.send(bytes, master)
                }
                Some(Input::Nothing) => return Progress::Blocked,
                Some(Input::Ended) => {
                    self.requests_ended = true;
                    master.socket.shutdown(Shutdown::Write)
                }
            };
            self.sent_late = self.encrypted == Some(true) && turn.sentinels.handover_was_overlooked();
            // A master that takes no more may have said why, so its replies are still read.
            self.requests_ended |= sent.is_err();
            if self.requests_ended {
                return Progress::Blocked;
            }
        }
        Progress::Unfinished
    }

    /// An error is the client's.
    fn pass_replies(&mut self, turn: &mut Turn) -> io::Result<Progress> {
        if self.withheld_from.is_some() && turn.sentinels.is_handing_over() {
            return Ok(Progress::Frozen);
        }
        self.withheld_from = None;
        self.replies.flush(&mut self.client)?;
        for _ in 0..READS_PER_TURN {
            let Some(master) = self.master.as_mut().filter(|_| self.replies.is_empty()) else {
                return Ok(Progress::Blocked);
            };
            let bytes = match master.read(turn.buffer) {
                Input::Bytes(bytes) => bytes,
                Input::Nothing => return Ok(Progress::Blocked),
                Input::Ended => {
                    self.master = None;
                    return Ok(Progress::MasterLeft);
                }
            };
            turn.counts.reply_bytes += bytes.len() as u64;
            let refusal = || if self.sent_late { Some(0) } else { REFUSED_WRITE.find(bytes) };
            let is_harmless = bytes.len() <= QUICK_TO_SEARCH && refusal().is_none();
            if !is_harmless && (self.phase == Phase::Leaving || turn.sentinels.is_handing_over()) {
                self.withheld_from = refusal();
            }
            if self.withheld_from.is_some() {
                self.replies.keep(bytes);
                return Ok(Progress::Frozen);
            }
            self.sent_late = false;
            let begins_long_reply = std::mem::take(&mut self.awaits_reply) && master.readable;
            let (head, rest) = bytes.split_at(if begins_long_reply { HEAD_START.min(bytes.len()) } else { 0 });
            self.replies.send(head, &mut self.client)?;
            self.replies.send(rest, &mut self.client)?;
        }
        Ok(Progress::Unfinished)
    }

    fn pass_last_replies(&mut self, turn: &mut Turn) -> io::Result<Progress> {
        match self.pass_replies(turn)? {
            Progress::Unfinished => {}
            Progress::Frozen => self.leave(),
            _ if !self.replies.is_empty() => return Ok(Progress::Blocked),
            _ => {
                (self.phase, self.master) = (Phase::Lingering, None);
                self.client.socket.shutdown(Shutdown::Write)?;
            }
        }
        Ok(Progress::Unfinished)
    }

    fn discard_requests(&mut self, turn: &mut Turn) -> Progress {
        match self.client.read(turn.buffer) {
            Input::Bytes(_) => Progress::Unfinished,
            Input::Nothing => Progress::Blocked,
            Input::Ended => Progress::Done,
        }
    }
}
