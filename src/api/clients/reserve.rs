//! Connections beyond `maxclients`, so that leaked clients shut out neither peers nor an operator.
//!
//! Nothing shows who has connected. So a full sentinel accepts a new client for a moment and for a few commands, and
//! keeps it only if it sets a sentinel's name.

use std::time::{Duration, Instant};

use super::{Client, ClientKey, Clients};

pub const TOO_MANY_CLIENTS: &str = "ERR max number of clients reached";
/// Enough for a TLS handshake and a login between continents.
const TIME_TO_SET_NAME: Duration = Duration::from_secs(2);

impl Clients {
    pub fn is_full(&self) -> bool {
        self.count() - self.in_reserve.len() >= self.capacity
    }

    /// A full reserve closes the client that is idle longest, unnamed ones first: a dead peer's connection lingers.
    pub fn add_to_reserve(&mut self, client: Client) -> ClientKey {
        let priority = |key: &&ClientKey| (self[**key].has_sentinel_name(), self[**key].active_at);
        if self.in_reserve.len() >= self.reserve
            && let Some(&lowest) = self.in_reserve.iter().min_by_key(priority)
        {
            self.reject(lowest);
        }
        let key = self.add(client);
        self.in_reserve.insert(key);
        key
    }

    pub fn is_restricted(&self, key: ClientKey) -> bool {
        self.in_reserve.contains(&key) && !self[key].has_sentinel_name()
    }

    pub(super) fn reject_unnamed(&mut self, now: Instant) {
        let is_late = |key: &ClientKey| self.is_restricted(*key) && now - self[*key].connected_at >= TIME_TO_SET_NAME;
        let late: Vec<_> = self.in_reserve.iter().copied().filter(is_late).collect();
        late.into_iter().for_each(|key| self.reject(key));
    }

    /// If new links need descriptors that clients hold, those idle longest go. Peers and subscribers go last.
    pub fn set_capacity(&mut self, capacity: usize, reserve: usize) {
        (self.capacity, self.reserve) = (capacity, reserve);
        let surplus = (self.count() - self.in_reserve.len()).saturating_sub(capacity);
        if surplus == 0 {
            return;
        }
        tracing::warn!("Closing {surplus} of the clients: links to servers need their descriptors.");
        let mut ordinary: Vec<_> =
            self.iter().map(|(key, _)| key).filter(|key| !self.in_reserve.contains(key)).collect();
        ordinary.sort_by_key(|&key| (self[key].has_sentinel_name(), self[key].is_subscriber(), self[key].active_at));
        ordinary[..surplus].iter().for_each(|&key| self.close(key));
    }

    /// The reason gets one try at the socket, since the descriptor is needed now.
    fn reject(&mut self, key: ClientKey) {
        let is_between_replies = self[key].outbox.is_empty();
        self.close(key);
        self.rejected += 1;
        if is_between_replies {
            self.reply(key, format!("-{TOO_MANY_CLIENTS}\r\n").as_bytes(), None);
        }
    }
}
