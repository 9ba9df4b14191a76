//! The table in `docs/proxy.md`, row by row. Each story is told twice: in whole messages, and a byte at a time.

mod framing;
mod limits;
mod moves;

use std::sync::Arc;
use std::time::{Duration, Instant};

use bstr::ByteSlice;

use super::{Caches, Gate, Obstacle, ServerId, Session, Sink};
use crate::wire::{encode_request, split_words};

const READ_ONLY: &str = "-READONLY You can't write against a read only replica.\r\n";
const UNBLOCKED: &str =
    "-UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)\r\n";

impl Sink for Vec<u8> {
    fn send(&mut self, bytes: &[u8]) {
        self.extend(bytes);
    }
}

struct Story {
    session: Session,
    piece: usize,
    gate: Gate,
    now: Instant,
    server: ServerId,
    to_server: Vec<u8>,
    to_client: Vec<u8>,
}

fn tell(story: impl Fn(&mut Story)) {
    for piece in [usize::MAX, 1] {
        story(&mut Story::new(Arc::default(), piece));
    }
}

/// Requests are separated by semicolons.
fn encode(requests: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    for request in requests.split(';').filter(|request| !request.is_empty()) {
        let words = split_words(request.as_bytes()).unwrap();
        encode_request(&words[0], &words[1..].iter().map(|word| word.as_slice()).collect::<Vec<_>>(), &mut bytes);
    }
    bytes
}

impl Story {
    fn new(caches: Arc<Caches>, piece: usize) -> Self {
        let (session, (server, to_server, to_client)) = (Session::new(caches, false), Default::default());
        Self { session, piece, gate: Gate::Open, now: Instant::now(), server, to_server, to_client }
    }

    /// Another of the group's connections, to the same server.
    fn neighbour(&self) -> Self {
        let mut other = Self::new(self.session.caches.clone(), self.piece);
        other.session.attach(self.server, false, &mut other.to_server);
        Self { server: self.server, ..other }
    }

    fn client_sends_bytes(&mut self, bytes: &[u8]) -> &mut Self {
        for piece in bytes.chunks(self.piece) {
            self.session.pass_requests(self.now, piece, self.gate, &mut self.to_server);
        }
        self
    }

    fn client_sends(&mut self, requests: &str) -> &mut Self {
        self.client_sends_bytes(&encode(requests))
    }

    fn server_sends(&mut self, replies: &str) -> &mut Self {
        for piece in replies.as_bytes().chunks(self.piece) {
            self.session.pass_replies(self.now, piece, true, &mut self.to_client);
        }
        self.set_gate(self.gate)
    }

    fn set_gate(&mut self, gate: Gate) -> &mut Self {
        self.gate = gate;
        self.session.pass_requests(self.now, &[], gate, &mut self.to_server);
        self
    }

    #[track_caller]
    fn server_gets_bytes(&mut self, bytes: &[u8]) -> &mut Self {
        assert_eq!(std::mem::take(&mut self.to_server).as_bstr(), bytes.as_bstr());
        self
    }

    #[track_caller]
    fn server_gets(&mut self, requests: &str) -> &mut Self {
        self.server_gets_bytes(&encode(requests))
    }

    #[track_caller]
    fn client_gets(&mut self, replies: &str) -> &mut Self {
        assert_eq!(std::mem::take(&mut self.to_client).as_bstr(), replies);
        self
    }

    /// Both pass unchanged.
    #[track_caller]
    fn exchange(&mut self, requests: &str, replies: &str) -> &mut Self {
        self.client_sends(requests).server_gets(requests).server_sends(replies).client_gets(replies)
    }

    fn pass(&mut self, ms: u64) -> &mut Self {
        self.now += Duration::from_millis(ms);
        self
    }

    #[track_caller]
    fn move_on(&mut self, has_all_writes: bool) -> &mut Self {
        assert_eq!(self.session.detach(false), Ok(()));
        (self.server.0, self.to_server) = (self.server.0 + 1, Vec::new());
        self.session.attach(self.server, has_all_writes, &mut self.to_server);
        self.set_gate(Gate::Open)
    }

    #[track_caller]
    fn moves(&mut self) -> &mut Self {
        self.move_on(true)
    }

    #[track_caller]
    fn moves_after_a_crash(&mut self) -> &mut Self {
        self.move_on(false)
    }

    #[track_caller]
    fn cannot_move(&mut self, obstacle: Obstacle) {
        assert_eq!(self.session.detach(false), Err(obstacle));
    }

    #[track_caller]
    fn is_closed(&mut self, obstacle: Obstacle) {
        assert_eq!(self.session.obstacle(), Some(obstacle));
        self.server_gets("").client_gets("");
    }

    #[track_caller]
    fn is_settled(&mut self, expected: bool) -> &mut Self {
        assert_eq!(self.session.is_settled(), expected);
        self
    }
}
