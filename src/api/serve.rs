//! What a connection's task calls: from bytes read to bytes to write.

use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use super::Api;
use super::clients::{Client, ClientKey, Origin, Phase};
use super::dispatch::Next;
use super::mistakes::Mistake;
use super::outcome::ErrandResult;
use super::reply::Reply;
use super::table::Traits;
use crate::monitor::Monitor;
use crate::wire::RequestParser;

/// How long one client may keep the thread, give or take a command: a small share of a failover's shortest step.
const SLICE: Duration = Duration::from_micros(250);
/// Requests with no more words than this need no allocation. A vote request has six.
const INLINE_WORDS: usize = 8;

const PROTECTED: &str = "DENIED This sentinel is in protected mode and its default user has no password, so it takes \
    connections from its own machine only. Set requirepass, or set protected-mode to no, and restart it.";

/// What a client's task should do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Readiness {
    Serve,
    /// It is woken when its turn comes, or when it has output.
    Wait,
    Close,
}

impl Api {
    pub fn connect(&mut self, origin: Origin) -> ClientKey {
        let protected = self.protects_from(origin.is_local);
        let (id, user) = (self.next_client_id, self.users.default_user().clone());
        self.next_client_id += 1;
        let client = Client::new(id, origin, user, self.users.is_open(), Instant::now());
        let key = if self.clients.is_full() {
            self.mistakes.report(Mistake::TooMany, &client.origin.peer, self.now);
            self.clients.add_to_reserve(client)
        } else {
            self.clients.add(client)
        };
        if protected {
            self.stats.totals.rejected_connections += 1;
            self.refuse_and_close(key, PROTECTED);
        } else {
            self.stats.totals.connections += 1;
        }
        key
    }

    /// Ends the key's life.
    pub fn disconnect(&mut self, key: ClientKey) {
        self.pubsub.unsubscribe_all(&mut self.clients, key);
        self.clients.remove(key);
    }

    /// Starts the client's slice of time. `waker` is how it hears of anything that happens after the turn.
    pub fn begin_turn(&mut self, key: ClientKey, waker: &Waker) {
        self.now = Instant::now();
        self.slice_ends = self.now + SLICE;
        self.clients.begin_turn(key, waker);
    }

    /// The numbers describe the buffer in which the task keeps requests that have not run.
    pub fn end_turn(&mut self, key: ClientKey, input_bytes: usize, input_capacity: usize) {
        self.clients[key].input_bytes = input_bytes;
        self.clients.end_turn(key, input_capacity);
    }

    pub fn readiness(&self, key: ClientKey) -> Readiness {
        match self.clients[key].phase {
            Phase::Closed => Readiness::Close,
            Phase::Draining if self.clients[key].outbox.is_empty() => Readiness::Close,
            _ if self.may_run(key) => Readiness::Serve,
            _ => Readiness::Wait,
        }
    }

    fn may_run(&self, key: ClientKey) -> bool {
        self.clients.may_run(key) && !self.shutdown_requested
    }

    /// Ready once the client has been closed from our side.
    pub fn poll_closed(&mut self, key: ClientKey, context: &Context) -> Poll<()> {
        self.clients.set_waker(key, context.waker());
        if self.clients[key].phase == Phase::Closed { Poll::Ready(()) } else { Poll::Pending }
    }

    /// Runs the requests at the start of `input`, and moves its start past them.
    pub fn serve(
        &mut self,
        monitor: &mut Monitor,
        key: ClientKey,
        parser: &mut RequestParser,
        input: &mut &[u8],
    ) -> Next {
        let mut out = std::mem::take(&mut self.reply);
        let next = loop {
            if input.is_empty() {
                break Next::Read;
            }
            if !self.may_run(key) {
                break Next::Continue;
            }
            if let Err(next) = self.serve_one(monitor, key, parser, input, &mut out) {
                break next;
            }
            // At most one read's worth of trivial commands goes by untimed.
            if !input.is_empty() && self.clients[key].last_command.is_some_and(|command| command.is(Traits::TRIVIAL)) {
                continue;
            }
            self.now = Instant::now();
            if self.now >= self.slice_ends {
                self.clients.queue_busy(key);
            }
        };
        out.clear();
        out.shrink_to(super::clients::BACKLOG_BYTES);
        self.reply = out;
        // A reply may have been held for a write that has already ended.
        self.clients[key].outbox.release(|ticket| monitor.durability(ticket));
        next
    }

    fn serve_one(
        &mut self,
        monitor: &mut Monitor,
        key: ClientKey,
        parser: &mut RequestParser,
        input: &mut &[u8],
        out: &mut Reply,
    ) -> Result<(), Next> {
        let request = parser.parse(input, !self.needs_login(key)).map_err(|error| {
            self.refuse_and_close(key, &format!("ERR {error}"));
            Next::Continue
        });
        let request = request?.ok_or(Next::Read)?;
        let count = request.words().len();
        if count <= INLINE_WORDS {
            let mut words = [&b""[..]; INLINE_WORDS];
            words.iter_mut().zip(request.words()).for_each(|(slot, word)| *slot = word);
            self.execute(monitor, key, &words[..count], out)?;
        } else {
            self.execute(monitor, key, &request.words().collect::<Vec<_>>(), out)?;
        }
        *input = &input[request.consumed..];
        Ok(())
    }

    fn refuse_and_close(&mut self, key: ClientKey, error: &str) {
        let mut reply = Reply::default();
        reply.error(error);
        self.stats.totals.errors += 1;
        self.clients.reply(key, reply.as_bytes(), None);
        self.clients[key].drain();
    }

    /// The client will send no more. It still gets the replies that it is owed.
    pub fn end_of_input(&mut self, key: ClientKey) {
        self.clients[key].drain();
    }

    pub fn finish_errand(&mut self, key: ClientKey, result: ErrandResult) {
        self.clients[key].errand_result = Some(result);
    }

    pub fn output(&mut self, key: ClientKey) -> &[u8] {
        self.clients[key].outbox.sendable()
    }

    pub fn note_read(&mut self, key: ClientKey, count: usize) {
        self.clients[key].active_at = self.now;
        self.stats.totals.reads += 1;
        self.stats.totals.input_bytes += count as u64;
    }

    pub fn note_written(&mut self, key: ClientKey, count: usize) {
        let client = &mut self.clients[key];
        client.active_at = self.now;
        client.outbox.mark_sent(count);
        self.stats.totals.writes += 1;
        self.stats.totals.output_bytes += count as u64;
    }

    /// Ready when some client waits for [`Self::wake_next_round`].
    pub fn poll_waiting(&mut self, context: &Context) -> Poll<()> {
        self.clients.poll_waiting(context)
    }

    pub fn wake_next_round(&mut self) {
        self.clients.wake_next_round();
    }
}
