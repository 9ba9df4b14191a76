//! All connections, and the limits on them.

mod client;
mod outbox;
mod reserve;
mod topic;
mod tracking;
mod turns;

use std::collections::BTreeSet;
use std::ops::{Index, IndexMut};
use std::rc::Rc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

pub use client::{Client, Modes, Origin, Phase, Replies};
pub use outbox::{BACKLOG_BYTES, Hold, Outbox};
pub use reserve::TOO_MANY_CLIENTS;
use slab::Slab;
pub use topic::Topic;
pub use tracking::Tracking;
use turns::Turns;

use crate::monitor::{Durability, Ticket};

/// Stock's soft limit for a subscriber: tens of thousands of events.
const MAX_MESSAGE_BYTES: usize = 8 << 20;
/// What all clients together may hold. Without it, `maxclients` times one client's share would exhaust any machine.
const MAX_TOTAL_BYTES: usize = 256 << 20;
/// Past this, nobody takes more until the closed clients have let go.
const MAX_UNFREED_BYTES: usize = 2 << 20;

/// Stands for a client until its connection's task gives it back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ClientKey(usize);

/// CLIENT PAUSE.
#[derive(Clone, Copy, Debug)]
pub struct Pause {
    pub until: Instant,
    pub writes_only: bool,
}

#[derive(Default)]
pub struct Clients {
    /// Boxed, so that a slot costs next to nothing once a crowd has left.
    slots: Slab<Box<Client>>,
    /// How many of `slots` are closed, and wait only for their task to notice.
    closed: usize,
    /// `maxclients`, or what the descriptors allow.
    capacity: usize,
    /// How many more may connect beyond that, and those that have.
    reserve: usize,
    in_reserve: BTreeSet<ClientKey>,
    turns: Turns,
    /// Those with replies that wait for the disk.
    holding: BTreeSet<ClientKey>,
    idle_timeout: Option<Duration>,
    /// When each client could first have been idle for too long. Activity is looked at only then.
    idle_checks: BTreeSet<(Instant, ClientKey)>,
    pub pause: Option<Pause>,
    paused: BTreeSet<ClientKey>,
    spare_buffer: Vec<u8>,
    total_footprint: usize,
    /// What closed clients held. Their tasks free it, but only after all the tasks that were woken before them.
    closed_footprint: usize,
    /// Closed for being behind on messages.
    pub overflowed: u64,
    /// Closed to keep all clients within their joint limit.
    pub evicted: u64,
    /// Closed for being beyond `capacity`.
    pub rejected: u64,
}

impl Clients {
    pub fn new(capacity: usize, idle_timeout: Option<Duration>) -> Self {
        Self { capacity, idle_timeout, ..Self::default() }
    }

    pub fn add(&mut self, client: Client) -> ClientKey {
        let since = client.active_at;
        let key = ClientKey(self.slots.insert(Box::new(client)));
        self.schedule_idle_check(key, since);
        key
    }

    pub fn remove(&mut self, key: ClientKey) {
        let client = self.slots.remove(key.0);
        if client.phase == Phase::Closed {
            self.closed -= 1;
            self.closed_footprint -= client.footprint;
        } else {
            self.total_footprint -= client.footprint;
        }
        self.in_reserve.remove(&key);
        self.holding.remove(&key);
        self.paused.remove(&key);
        if let Some(at) = client.idle_check_at {
            self.idle_checks.remove(&(at, key));
        }
    }

    pub fn close(&mut self, key: ClientKey) {
        let client = &mut self.slots[key.0];
        if client.phase != Phase::Closed {
            self.closed += 1;
            self.total_footprint -= client.footprint;
            self.closed_footprint += client.footprint;
        }
        (client.phase, client.outbox) = (Phase::Closed, Outbox::default());
        client.waker.wake_by_ref();
        self.in_reserve.remove(&key);
    }

    /// Closes `key` on behalf of `caller`, who still gets its reply if it is the one to go.
    pub fn kill(&mut self, key: ClientKey, caller: ClientKey) {
        if key == caller { self[key].drain() } else { self.close(key) }
    }

    pub fn count(&self) -> usize {
        self.slots.len() - self.closed
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    pub fn paused_count(&self) -> usize {
        self.paused.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (ClientKey, &Client)> {
        let clients = self.slots.iter().map(|(key, client)| (ClientKey(key), &**client));
        clients.filter(|(_, client)| client.phase != Phase::Closed)
    }

    pub fn keys_where(&self, wanted: impl Fn(&Client) -> bool) -> Vec<ClientKey> {
        self.iter().filter(|(_, client)| wanted(client)).map(|(key, _)| key).collect()
    }

    pub fn set_waker(&mut self, key: ClientKey, waker: &Waker) {
        self[key].waker.clone_from(waker);
    }

    pub fn begin_turn(&mut self, key: ClientKey, waker: &Waker) {
        self.set_waker(key, waker);
        if self.closed_footprint > MAX_UNFREED_BYTES && self[key].phase == Phase::Open {
            self.turns.queue_busy(key);
        }
        self.slots[key.0].outbox.borrow_buffer(&mut self.spare_buffer);
    }

    pub fn end_turn(&mut self, key: ClientKey, input_footprint: usize) {
        let client = &mut self.slots[key.0];
        client.outbox.return_buffer(&mut self.spare_buffer);
        if client.phase == Phase::Closed {
            return;
        }
        let footprint = input_footprint + client.outbox.footprint() + client.topic_footprint();
        self.total_footprint = self.total_footprint + footprint - std::mem::replace(&mut client.footprint, footprint);
        self.keep_within_limit();
    }

    fn keep_within_limit(&mut self) {
        while self.total_footprint > MAX_TOTAL_BYTES && self.evict_largest() {}
    }

    /// A closed client's task may be waiting for a stalled disk, and must not hold the others up for that long.
    fn forget_unfreed(&mut self) {
        if std::mem::take(&mut self.closed_footprint) > 0 {
            let closed = self.slots.iter_mut().filter(|(_, client)| client.phase == Phase::Closed);
            closed.for_each(|(_, client)| client.footprint = 0);
        }
    }

    fn evict_largest(&mut self) -> bool {
        let evictable = self.iter().filter(|(_, client)| !client.modes.no_evict && client.footprint > 0);
        let Some((key, client)) = evictable.max_by_key(|(_, client)| client.footprint) else { return false };
        let (peer, limit) = (&client.origin.peer, MAX_TOTAL_BYTES >> 20);
        tracing::warn!("Closing the client {peer}: all clients hold over {limit} MB, and it holds the most.");
        self.evicted += 1;
        self.close(key);
        true
    }

    /// `sharers` is how many clients get the same copy of the message.
    pub fn deliver(&mut self, key: ClientKey, message: &Rc<[u8]>, sharers: usize) {
        let client = &mut self.slots[key.0];
        if client.phase != Phase::Open {
            return;
        }
        if client.outbox.len() + message.len() > MAX_MESSAGE_BYTES {
            let (peer, limit) = (&client.origin.peer, MAX_MESSAGE_BYTES >> 20);
            tracing::warn!("Closing the subscriber {peer}: it has left {limit} MB unread.");
            self.overflowed += 1;
            return self.close(key);
        }
        // Counted at once: its own turn may come only after thousands more.
        let share = message.len().div_ceil(sharers);
        client.outbox.push_message(message, share);
        client.footprint += share;
        self.total_footprint += share;
        self.turns.queue_subscriber(key);
        self.keep_within_limit();
    }

    pub fn reply(&mut self, key: ClientKey, reply: &[u8], hold: Option<Hold>) {
        self[key].outbox.push_reply(reply, hold);
        if hold.is_some() {
            self.holding.insert(key);
        }
    }

    pub fn release_held(&mut self, durability: impl Fn(Ticket) -> Durability) {
        self.holding.retain(|key| {
            let client = &mut self.slots[key.0];
            if client.outbox.release(&durability) {
                client.waker.wake_by_ref();
            }
            client.outbox.is_holding()
        });
    }

    /// Whether the client may have a request run now.
    pub fn may_run(&self, key: ClientKey) -> bool {
        let client = &self[key];
        client.phase == Phase::Open && client.outbox.len() < BACKLOG_BYTES && !self.turns.must_wait(key)
    }

    pub fn queue_busy(&mut self, key: ClientKey) {
        self.turns.queue_busy(key);
    }

    /// Whether a command that may take long can run now. If not, the client is woken when it can.
    pub fn claim_long_turn(&mut self, key: ClientKey) -> bool {
        self.turns.claim_long_turn(key)
    }

    pub fn poll_waiting(&mut self, context: &Context) -> Poll<()> {
        self.turns.poll_waiting(context)
    }

    pub fn wake_next_round(&mut self) {
        for client in self.turns.next_round(Instant::now()).filter_map(|key| self.slots.get(key.0)) {
            client.waker.wake_by_ref();
        }
    }

    pub fn wait_for_unpause(&mut self, key: ClientKey) {
        self.paused.insert(key);
    }

    pub fn unpause(&mut self) {
        self.pause = None;
        for key in std::mem::take(&mut self.paused) {
            self.turns.queue_busy(key);
        }
    }

    pub fn tick(&mut self, now: Instant) {
        self.reject_unnamed(now);
        self.forget_unfreed();
        if self.pause.is_none_or(|pause| pause.until <= now) {
            self.unpause();
        }
        while let Some(&(at, key)) = self.idle_checks.first().filter(|&&(at, _)| at <= now) {
            self.idle_checks.remove(&(at, key));
            self.check_idle(key, now);
        }
    }

    /// As in stock, a subscriber may be idle for ever; nor is it the client's doing if we keep it waiting.
    fn check_idle(&mut self, key: ClientKey, now: Instant) {
        let client = &self[key];
        let exempt = client.is_subscriber() || client.outbox.is_holding() || self.paused.contains(&key);
        let since = if exempt { now } else { client.active_at };
        if !exempt && self.idle_timeout.is_some_and(|timeout| now - since >= timeout) {
            self.close(key);
        } else {
            self.schedule_idle_check(key, since);
        }
    }

    fn schedule_idle_check(&mut self, key: ClientKey, since: Instant) {
        let at = self.idle_timeout.and_then(|timeout| since.checked_add(timeout));
        self[key].idle_check_at = at;
        self.idle_checks.extend(at.map(|at| (at, key)));
    }
}

impl Index<ClientKey> for Clients {
    type Output = Client;

    fn index(&self, key: ClientKey) -> &Client {
        &self.slots[key.0]
    }
}

impl IndexMut<ClientKey> for Clients {
    fn index_mut(&mut self, key: ClientKey) -> &mut Client {
        &mut self.slots[key.0]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::acl::User;

    fn add(clients: &mut Clients, now: Instant) -> ClientKey {
        let origin = Origin {
            peer: "peer".into(),
            local: "local".into(),
            fd: 0,
            is_unix: false,
            is_local: true,
            is_mapped: false,
        };
        clients.add(Client::new(1, origin, User::new(b"u", false).into(), true, now))
    }

    #[test]
    fn idleness_counts_from_the_last_activity() {
        let (start, seconds) = (Instant::now(), Duration::from_secs);
        let mut clients = Clients::new(3, Some(seconds(10)));
        let [idle, active, gone] = [(); 3].map(|()| add(&mut clients, start));
        clients.remove(gone);
        clients[active].active_at = start + seconds(5);
        clients.tick(start + seconds(14));
        assert_eq!((clients[idle].phase, clients[active].phase), (Phase::Closed, Phase::Open));
        clients.tick(start + seconds(15));
        assert_eq!(clients.count(), 0);
    }

    #[test]
    fn the_largest_client_goes_when_all_hold_too_much_unless_it_is_exempt() {
        let mut clients = Clients::default();
        let [exempt, large, small] = [(); 3].map(|()| add(&mut clients, Instant::now()));
        clients[exempt].modes.no_evict = true;
        clients.end_turn(exempt, MAX_TOTAL_BYTES - 1000);
        clients.end_turn(large, 900);
        assert_eq!(clients.count(), 3);
        clients.end_turn(small, 200);
        assert_eq!(clients.keys_where(|_| true), [exempt, small]);
    }

    #[test]
    fn a_closed_client_that_frees_nothing_holds_others_up_only_until_the_next_tick() {
        let mut clients = Clients::default();
        let [stuck, other] = [(); 2].map(|()| add(&mut clients, Instant::now()));
        clients.end_turn(stuck, MAX_UNFREED_BYTES + 1);
        clients.close(stuck);
        clients.begin_turn(other, Waker::noop());
        assert!(!clients.may_run(other));

        clients.tick(Instant::now());
        clients.wake_next_round();
        clients.begin_turn(other, Waker::noop());
        assert!(clients.may_run(other));
        clients.remove(stuck);
    }

    #[test]
    fn a_subscriber_that_does_not_read_is_closed() {
        let mut clients = Clients::default();
        let key = add(&mut clients, Instant::now());
        let message = vec![0; MAX_MESSAGE_BYTES / 8].into();
        (0..8).for_each(|_| clients.deliver(key, &message, 1));
        assert_eq!((clients[key].phase, Rc::strong_count(&message)), (Phase::Open, 9));
        clients.deliver(key, &message, 1);
        assert_eq!((clients[key].phase, Rc::strong_count(&message)), (Phase::Closed, 1));
    }
}
