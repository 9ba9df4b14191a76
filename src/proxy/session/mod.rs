//! One client's conversation, followed closely enough to carry it over to another server. Nothing here does I/O.
//!
//! Bytes pass straight through, and only what cannot be judged yet is held back. The rules are the table in
//! `docs/proxy.md`, and `stories` has a story for each row.

mod command;
mod cursors;
mod framing;
mod ledger;
mod replies;
mod requests;
mod scripts;
mod state;
#[cfg(test)]
mod stories;

use std::sync::{Arc, Mutex};
use std::time::Instant;

use self::command::Awaited;
use self::cursors::Cursors;
use self::framing::Remainder;
use self::ledger::{Kind, Ledger};
pub use self::requests::Gate;
use self::scripts::{Scripts, Sha};
use self::state::State;
use crate::daemon::threads::lock;

/// Of requests that wait, and of replies that are withheld. Beyond it, the sender has to wait.
const MAX_HELD_BYTES: usize = 64 << 10;
/// For the ledger, and again for the subscriptions. A connection that needs more is no longer followed.
const MAX_STATE_BYTES: usize = 4 << 20;

/// Where bytes go on to.
pub trait Sink {
    fn send(&mut self, bytes: &[u8]);
}

/// A server, for as long as it keeps its place in the group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ServerId(pub u64);

/// What all of a group's connections have left on its servers.
#[derive(Default)]
pub struct Caches {
    scripts: Mutex<Scripts>,
    cursors: Mutex<Cursors>,
}

impl Caches {
    /// Whatever answers in its place is another process.
    pub fn forget_server(&self, server: ServerId) {
        lock(&self.scripts).forget_server(server);
        lock(&self.cursors).forget_server(server);
    }
}

/// Why a conversation cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    UnknownOutcome,
    /// It is not RESP, has state that cannot be made again, or has a request that is too large to send again.
    Unmovable,
    ReplayRefused,
    ForeignCursor,
    UnconfirmedWrite,
    /// The client has gone while a write of its was held.
    Abandoned,
}

/// Where the connection's writes are that no WAIT has confirmed.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Unconfirmed {
    #[default]
    None,
    Here,
    /// On this server, which does not know that they are this connection's.
    Inherited,
    /// Perhaps only on an earlier master.
    Stranded,
}

/// From the reply to MULTI until the reply that ends it.
#[derive(Clone, Copy)]
struct Transaction {
    start: u64,
    replies: u32,
    has_error: bool,
}

#[derive(Default)]
pub struct Session {
    caches: Arc<Caches>,
    server: ServerId,
    /// It is no longer followed, and bytes only pass.
    is_opaque: bool,
    /// It has state that cannot be made again.
    is_pinned: bool,
    obstacle: Option<Obstacle>,
    state: State,
    ledger: Ledger,
    unconfirmed: Unconfirmed,
    /// How many replicas have confirmed the other writes, and where those are for a WAIT that wants more.
    confirmed: (u32, Unconfirmed),

    unsent: Vec<u8>,
    /// Of the request that is being sent.
    request: Remainder,
    /// The start of a MULTI that has been sent, and whose end has not.
    sent_multi: Option<u64>,
    /// Its keys were watched on another server, so the next EXEC has to fail.
    has_lost_watch: bool,
    has_hung_up: bool,
    /// Those whose body has gone along since the connection was last idle. A pipeline carries each once.
    scripts_under_way: Vec<Sha>,
    /// When the server began on the first unanswered request.
    front_since: Option<Instant>,
    /// A blocking request that is to be sent again, and since when it has waited.
    interrupted: Option<(Awaited, Instant)>,

    unread: Vec<u8>,
    /// Of the reply that is being received, and whether the client gets it.
    reply: (Remainder, bool),
    /// `unread` begins with a refusal.
    is_withholding: bool,
    transaction: Option<Transaction>,
    is_watching: bool,
    /// So many of the next replies, to a transaction that is queued anew, the client has had already.
    repeated_replies: u32,
}

impl Session {
    pub fn new(caches: Arc<Caches>, is_pinned: bool) -> Self {
        Self { caches, is_pinned, ..Self::default() }
    }

    /// Begins on a new connection to a server, which `has_all_writes` of the last one or may not.
    pub fn attach(&mut self, server: ServerId, has_all_writes: bool, to_server: &mut impl Sink) {
        self.server = server;
        for writes in [&mut self.unconfirmed, &mut self.confirmed.1] {
            *writes = match *writes {
                Unconfirmed::Here | Unconfirmed::Inherited if has_all_writes => Unconfirmed::Inherited,
                Unconfirmed::None => Unconfirmed::None,
                _ => Unconfirmed::Stranded,
            };
        }
        let (requests, replies) = self.state.replay();
        if replies > 0 {
            self.ledger.push(Kind::Replay, self.ledger.end(), replies);
            to_server.send(&requests);
        }
    }

    /// Leaves the server, and takes back what that has provably not run. With `may_repeat_reads`, reads count as such.
    pub fn detach(&mut self, may_repeat_reads: bool) -> Result<(), Obstacle> {
        self.check_detach(may_repeat_reads)?;
        let interrupted = self.ledger.front().and_then(|front| match front.kind {
            Kind::Block(awaited) => Some((awaited, self.front_since?)),
            _ => None,
        });
        let mut requests = self.ledger.take_back(self.transaction.map(|it| it.start)).ok_or(Obstacle::Unmovable)?;
        requests.append(&mut self.unsent);
        self.unsent = requests;
        self.interrupted = interrupted.or(self.interrupted);
        self.repeated_replies += self.transaction.take().map_or(0, |transaction| transaction.replies);
        self.has_lost_watch = self.is_watching;
        (self.request, self.sent_multi) = Default::default();
        (self.unread, self.reply, self.is_withholding) = Default::default();
        Ok(())
    }

    pub fn check_detach(&self, may_repeat_reads: bool) -> Result<(), Obstacle> {
        if self.is_opaque || self.is_pinned || self.transaction.is_some_and(|transaction| transaction.has_error) {
            return Err(Obstacle::Unmovable);
        }
        let (remainder, is_for_client) = self.reply;
        let has_half_a_message = self.is_subscribed() && !self.is_replaying() && !self.unread.is_empty();
        let is_harmless = |kind: &Kind| match kind {
            Kind::Replay => true,
            Kind::Run { may_write: false } | Kind::Scan(_) | Kind::Block(Awaited::Entry) => may_repeat_reads,
            _ => false,
        };
        let has_not_run = match self.is_withholding {
            true => self.has_refused_all(),
            false => self.owed().all(is_harmless) && (remainder.is_empty() || !is_for_client) && !has_half_a_message,
        };
        let start = self.transaction.map(|it| it.start).or(self.ledger.front().map(|front| front.start));
        match has_not_run {
            false => Err(Obstacle::UnknownOutcome),
            true if start.is_some_and(|start| !self.ledger.holds_from(start)) => Err(Obstacle::Unmovable),
            true => Ok(()),
        }
    }

    /// The replies that the server owes. It cannot have run a request whose end it has not got.
    fn owed(&self) -> impl Iterator<Item = &Kind> {
        let mut kinds = self.ledger.owed().peekable();
        std::iter::from_fn(move || kinds.next().filter(|_| self.request.is_empty() || kinds.peek().is_some()))
    }

    /// Whether the master can step down now, and leave no doubt about what it has run.
    pub fn is_settled(&self) -> bool {
        let mut owed = self.owed();
        let is_answered = match owed.next() {
            None => self.reply.0.is_empty(),
            // Stepping down ends it with an error. But its reply may come at any moment, and then the next request runs.
            Some(Kind::Block(_)) => owed.next().is_none(),
            Some(_) => false,
        };
        self.is_opaque || self.is_withholding || (is_answered && !self.must_finish())
    }

    /// Whether a request or a transaction has begun that is too large to take back.
    fn must_finish(&self) -> bool {
        let unfinished = self.ledger.front().filter(|_| !self.request.is_empty()).map(|front| front.start);
        self.sent_multi.or(unfinished).is_some_and(|start| !self.ledger.holds_from(start))
    }

    /// Whether nothing would be missed if it ended now.
    pub fn is_idle(&self) -> bool {
        !self.is_opaque && self.owed().next().is_none() && self.reply.0.is_empty()
    }

    pub fn is_subscribed(&self) -> bool {
        self.state.is_subscribed()
    }

    /// Whether it would miss what others send while it has no server.
    pub fn is_listening(&self) -> bool {
        let reads_a_stream = matches!(self.ledger.front().map(|front| &front.kind), Some(Kind::Block(Awaited::Entry)));
        self.state.is_subscribed() || reads_a_stream || matches!(self.interrupted, Some((Awaited::Entry, _)))
    }

    /// The client's requests wait for this to end, or they might run as another user or in another database.
    pub fn is_replaying(&self) -> bool {
        matches!(self.ledger.front().map(|front| &front.kind), Some(Kind::Replay))
    }

    /// Why it has to end, once the requests before that have their replies.
    pub fn obstacle(&self) -> Option<Obstacle> {
        self.obstacle.filter(|_| self.owed().next().is_none() && (self.reply.0.is_empty() || self.is_opaque))
    }

    /// Where the writes are that fewer than so many `replicas` have confirmed.
    fn unconfirmed_by(&self, replicas: u32) -> Unconfirmed {
        let (count, writes) = self.confirmed;
        if replicas > count { self.unconfirmed.max(writes) } else { self.unconfirmed }
    }

    /// What a move has left to be put right cannot be left to the server.
    fn stop_following(&mut self) {
        let awaits_own_reply =
            self.ledger.kinds().any(|it| matches!(it, Kind::Replay | Kind::Barrier | Kind::AbortedExec));
        let is_dropping = self.repeated_replies > 0 || (!self.reply.0.is_empty() && !self.reply.1);
        if awaits_own_reply
            || is_dropping
            || self.has_lost_watch
            || self.unconfirmed_by(u32::MAX) >= Unconfirmed::Inherited
        {
            self.obstacle.get_or_insert(Obstacle::Unmovable);
        }
        self.is_opaque = true;
        (self.state, self.ledger, self.request, self.transaction, self.sent_multi) = Default::default();
    }
}

/// Runs `scan` over what was `held` and then `input`, and holds what that does not take.
fn resume(mut held: Vec<u8>, input: &[u8], scan: impl FnOnce(&[u8]) -> usize) -> Vec<u8> {
    if held.is_empty() {
        return input[scan(input)..].to_vec();
    }
    held.extend_from_slice(input);
    match scan(&held) {
        0 => held,
        taken => held[taken..].to_vec(),
    }
}
