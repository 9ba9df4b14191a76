//! Paces the work that could otherwise crowd out the timer and the links.
//!
//! A fresh request runs at once. A client that has used up its slice, and a subscriber with new messages, wait here
//! and are let go a few at a time, with the rest of the daemon running in between.

use std::collections::VecDeque;
use std::task::{Context, Poll, Waker};

use super::ClientKey;

/// Waking a subscriber costs one write of some 10 µs, so a batch takes about as long as a busy client's slice.
const SUBSCRIBERS_PER_ROUND: usize = 24;

/// A queue that holds no key twice.
#[derive(Default)]
struct Line {
    order: VecDeque<ClientKey>,
    /// By key.
    waiting: Vec<bool>,
}

impl Line {
    fn join(&mut self, key: ClientKey) {
        if self.waiting.len() <= key.0 {
            self.waiting.resize(key.0 + 1, false);
        }
        if !std::mem::replace(&mut self.waiting[key.0], true) {
            self.order.push_back(key);
        }
    }

    fn next(&mut self) -> Option<ClientKey> {
        self.order.pop_front().inspect(|key| self.waiting[key.0] = false)
    }
}

/// A key stays in line when its client leaves. A newcomer that gets the key inherits the place, which harms nobody.
#[derive(Default)]
pub struct Turns {
    busy: Line,
    subscribers: Line,
    pacer: Option<Waker>,
}

impl Turns {
    pub fn queue_busy(&mut self, key: ClientKey) {
        self.busy.join(key);
        self.wake_pacer();
    }

    pub fn queue_subscriber(&mut self, key: ClientKey) {
        self.subscribers.join(key);
        self.wake_pacer();
    }

    pub fn must_wait(&self, key: ClientKey) -> bool {
        self.busy.waiting.get(key.0) == Some(&true)
    }

    pub fn poll_waiting(&mut self, context: &Context) -> Poll<()> {
        if self.busy.order.is_empty() && self.subscribers.order.is_empty() {
            self.pacer = Some(context.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(())
    }

    pub fn next_round(&mut self) -> impl Iterator<Item = ClientKey> {
        let busy = self.busy.next();
        std::iter::from_fn(|| self.subscribers.next()).take(SUBSCRIBERS_PER_ROUND).chain(busy)
    }

    fn wake_pacer(&mut self) {
        if let Some(pacer) = self.pacer.take() {
            pacer.wake();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crowd_of_subscribers_does_not_hold_up_a_busy_client() {
        let mut turns = Turns::default();
        (0..1000).chain(0..1000).for_each(|key| turns.queue_subscriber(ClientKey(key)));
        [1000, 1001].into_iter().for_each(|key| turns.queue_busy(ClientKey(key)));

        let first: Vec<_> = turns.next_round().map(|key| key.0).collect();
        assert_eq!(first, (0..SUBSCRIBERS_PER_ROUND).chain([1000]).collect::<Vec<_>>());
        assert!(!turns.must_wait(ClientKey(1000)) && turns.must_wait(ClientKey(1001)));
        let rest: usize = (0..1000).map(|_| turns.next_round().count()).sum();
        assert_eq!(first.len() + rest, 1002);
    }
}
