//! What waits to be sent to one client, in order.

use std::collections::VecDeque;
use std::rc::Rc;

use crate::monitor::{Durability, Ticket};

/// A client with this much unsent gets no further request run. It is also the most that one write gathers.
pub const BACKLOG_BYTES: usize = 64 << 10;
const SAVE_FAILED: &[u8] = b"-ERR Failed to save config file. Check server logs.\r\n";

/// Why a reply may not leave yet.
#[derive(Clone, Copy, Debug)]
pub enum Hold {
    /// If the write fails, an error takes the reply's place.
    UntilSaved(Ticket),
    /// The reply leaves once the write has ended, however it ended.
    UntilTried(Ticket),
}

struct Held {
    hold: Hold,
    reply_length: usize,
    /// The reply, then whatever followed it up to the next held one.
    bytes: Vec<u8>,
}

/// Output leaves in the order of the fields: `ready`, `held`, `messages`.
#[derive(Default)]
pub struct Outbox {
    ready: Vec<u8>,
    /// How much of `ready` has left.
    sent: usize,
    held: VecDeque<Held>,
    /// Published messages, each with this client's share of the memory that all its subscribers keep in use.
    messages: VecDeque<(Rc<[u8]>, usize)>,
    message_bytes: usize,
    message_shares: usize,
    /// Unsent bytes of all three kinds.
    length: usize,
}

impl Outbox {
    pub fn len(&self) -> usize {
        self.length
    }

    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    /// The memory that this client keeps in use.
    pub fn footprint(&self) -> usize {
        let held_bytes = self.length - self.message_bytes - (self.ready.len() - self.sent);
        let queues =
            self.held.capacity() * size_of::<Held>() + self.messages.capacity() * size_of::<(Rc<[u8]>, usize)>();
        self.ready.capacity() + held_bytes + self.message_shares + queues
    }

    pub fn push_reply(&mut self, reply: &[u8], hold: Option<Hold>) {
        while self.unshare_message() {}
        self.length += reply.len();
        match hold {
            Some(hold) => self.held.push_back(Held { hold, reply_length: reply.len(), bytes: reply.to_vec() }),
            None => self.tail().extend_from_slice(reply),
        }
    }

    pub fn push_message(&mut self, message: &Rc<[u8]>, share: usize) {
        self.length += message.len();
        self.message_bytes += message.len();
        self.message_shares += share;
        self.messages.push_back((message.clone(), share));
    }

    /// Lets go of the replies that no longer wait for the disk, and returns whether there were any.
    pub fn release(&mut self, durability: impl Fn(Ticket) -> Durability) -> bool {
        let before = self.held.len();
        while let Some(Held { hold, reply_length, bytes }) = self.held.front() {
            let (Hold::UntilSaved(ticket) | Hold::UntilTried(ticket)) = *hold;
            let (reply, later) = bytes.split_at(*reply_length);
            let reply = match (durability(ticket), hold) {
                (Durability::Pending, _) => break,
                (Durability::Failed, Hold::UntilSaved(_)) => SAVE_FAILED,
                _ => reply,
            };
            self.length = self.length - reply_length + reply.len();
            self.ready.extend_from_slice(reply);
            self.ready.extend_from_slice(later);
            self.held.pop_front();
        }
        self.held.len() < before
    }

    /// What may be written now. It starts with the same bytes until they are reported sent, as TLS demands.
    pub fn sendable(&mut self) -> &[u8] {
        while !self.is_holding() && self.ready.len() < BACKLOG_BYTES && self.unshare_message() {}
        &self.ready[self.sent..]
    }

    pub fn mark_sent(&mut self, count: usize) {
        self.sent += count;
        self.length -= count;
        // Moving the rest to the front costs no more than sending what went before it.
        if self.sent >= self.ready.len() - self.sent {
            self.ready.drain(..std::mem::take(&mut self.sent));
        }
    }

    /// Takes the buffer that all clients use in turn, so that a reply needs no allocation.
    pub fn borrow_buffer(&mut self, spare: &mut Vec<u8>) {
        if self.ready.capacity() == 0 {
            std::mem::swap(&mut self.ready, spare);
        }
    }

    /// Gives up all memory that holds nothing.
    pub fn return_buffer(&mut self, spare: &mut Vec<u8>) {
        if self.ready.is_empty() {
            let buffer = std::mem::take(&mut self.ready);
            if (spare.capacity()..=2 * BACKLOG_BYTES).contains(&buffer.capacity()) {
                *spare = buffer;
            }
        }
        if self.is_empty() {
            self.held.shrink_to_fit();
            self.messages.shrink_to_fit();
        }
    }

    fn unshare_message(&mut self) -> bool {
        let Some((message, share)) = self.messages.pop_front() else { return false };
        self.message_bytes -= message.len();
        self.message_shares -= share;
        self.tail().extend_from_slice(&message);
        true
    }

    fn tail(&mut self) -> &mut Vec<u8> {
        self.held.back_mut().map_or(&mut self.ready, |held| &mut held.bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drain(outbox: &mut Outbox) -> String {
        let mut text = String::new();
        while let [first, ..] = *outbox.sendable() {
            text.push(first.into());
            outbox.mark_sent(1);
        }
        text
    }

    fn filled() -> Outbox {
        let mut outbox = Outbox::default();
        outbox.push_message(&b"1".as_slice().into(), 1);
        outbox.push_reply(b"2", None);
        outbox.push_reply(b"+OK", Some(Hold::UntilSaved(Ticket::default())));
        outbox.push_message(&b"3".as_slice().into(), 1);
        outbox.push_reply(b"vote", Some(Hold::UntilTried(Ticket::default())));
        outbox.push_reply(b"4", None);
        outbox.push_message(&b"5".as_slice().into(), 1);
        outbox
    }

    #[test]
    fn nothing_overtakes_a_held_reply() {
        let mut outbox = filled();
        assert!(!outbox.release(|_| Durability::Pending));
        assert_eq!(drain(&mut outbox), "12");
        assert!(outbox.release(|_| Durability::Saved));
        assert_eq!(drain(&mut outbox), "+OK3vote45");
    }

    #[test]
    fn a_failed_write_fails_a_change_but_not_a_vote() {
        let mut outbox = filled();
        outbox.release(|_| Durability::Failed);
        assert_eq!(drain(&mut outbox).as_bytes(), [b"12", SAVE_FAILED, b"3vote45"].concat());
        assert!(outbox.is_empty());
    }

    #[test]
    fn an_idle_client_holds_no_memory() {
        let (mut outbox, mut spare) = (filled(), Vec::new());
        outbox.release(|_| Durability::Saved);
        drain(&mut outbox);
        outbox.return_buffer(&mut spare);
        assert_eq!(outbox.footprint(), 0);
        assert!(spare.capacity() > 0);
    }
}
