//! Paces the work that could otherwise crowd out the timer and the links.
//!
//! A fresh request runs at once. A client that has used up its slice, and a subscriber with new messages, wait here
//! and are let go a few at a time, with the rest of the daemon running in between. A request that may take long
//! waits too while others do, or many of them would run back to back.

use std::collections::VecDeque;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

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

    fn holds(&self, key: ClientKey) -> bool {
        self.waiting.get(key.0) == Some(&true)
    }

    fn is_empty(&self) -> bool {
        self.order.is_empty()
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
    long: Line,
    /// Who left `long` in the last round, and when.
    running_long: Option<(ClientKey, Instant)>,
    /// After a long request, the other lines get as much time as it took.
    next_long_at: Option<Instant>,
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

    /// A request that did take long has put its client in `busy`, which is how the next one knows to wait.
    pub fn claim_long_turn(&mut self, key: ClientKey) -> bool {
        let has_turn = self.running_long.is_some_and(|(running, _)| running == key);
        let may_run = has_turn || self.busy.is_empty() && self.long.is_empty();
        if !may_run {
            self.long.join(key);
            self.wake_pacer();
        }
        may_run
    }

    pub fn must_wait(&self, key: ClientKey) -> bool {
        self.busy.holds(key) || self.long.holds(key)
    }

    pub fn poll_waiting(&mut self, context: &Context) -> Poll<()> {
        if self.busy.is_empty() && self.subscribers.is_empty() && self.long.is_empty() {
            self.running_long = None;
            self.pacer = Some(context.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(())
    }

    pub fn next_round(&mut self, now: Instant) -> impl Iterator<Item = ClientKey> {
        if let Some((_, since)) = self.running_long.take() {
            self.next_long_at = Some(now + (now - since));
        }
        let others_wait = !self.busy.is_empty() || !self.subscribers.is_empty();
        let is_early = others_wait && self.next_long_at.is_some_and(|until| now < until);
        let (busy, long) = (self.busy.next(), if is_early { None } else { self.long.next() });
        self.running_long = long.map(|key| (key, now));
        std::iter::from_fn(|| self.subscribers.next()).take(SUBSCRIBERS_PER_ROUND).chain(busy).chain(long)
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

        let first: Vec<_> = turns.next_round(Instant::now()).map(|key| key.0).collect();
        assert_eq!(first, (0..SUBSCRIBERS_PER_ROUND).chain([1000]).collect::<Vec<_>>());
        assert!(!turns.must_wait(ClientKey(1000)) && turns.must_wait(ClientKey(1001)));
        let rest: usize = (0..1000).map(|_| turns.next_round(Instant::now()).count()).sum();
        assert_eq!(first.len() + rest, 1002);
    }

    #[test]
    fn long_requests_go_one_to_a_round_and_leave_half_the_time_to_others() {
        let (mut turns, start) = (Turns::default(), Instant::now());
        let round = |turns: &mut Turns, millis| -> Vec<_> {
            turns.next_round(start + std::time::Duration::from_millis(millis)).map(|key| key.0).collect()
        };
        assert!(turns.claim_long_turn(ClientKey(0)));
        turns.queue_busy(ClientKey(0));
        assert!((1..4).all(|key| !turns.claim_long_turn(ClientKey(key))));

        assert_eq!(round(&mut turns, 0), [0, 1]);
        assert!(turns.claim_long_turn(ClientKey(1)) && turns.must_wait(ClientKey(2)));
        for (millis, expected) in [(100, &[9][..]), (199, &[9]), (200, &[9, 2])] {
            turns.queue_busy(ClientKey(9));
            assert_eq!(round(&mut turns, millis), expected);
        }
        assert_eq!(round(&mut turns, 300), [3]);
    }
}
