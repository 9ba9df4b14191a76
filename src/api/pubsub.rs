//! Who is subscribed to what, and the fan-out of events.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::clients::{ClientKey, Clients, Topic};
use super::outcome::{Stop, refusal};
use super::reply::{Protocol, Reply};
use crate::wire::Pattern;

/// Twenty times the number of events there are.
const MAX_SUBSCRIPTIONS_PER_CLIENT: usize = 1024;
/// Different patterns among all clients. Every event is tried against each.
const MAX_PATTERNS: usize = 1024;
/// Different channels among all clients, which keeps their names within some tens of megabytes.
const MAX_CHANNELS: usize = 1 << 16;

type Subscribers = BTreeSet<ClientKey>;

#[derive(Default)]
pub struct PubSub {
    channels: BTreeMap<Rc<[u8]>, Subscribers>,
    patterns: BTreeMap<Pattern, Subscribers>,
}

impl PubSub {
    pub fn channel_count(&self) -> usize {
        self.channels.len()
    }

    pub fn pattern_count(&self) -> usize {
        self.patterns.len()
    }

    /// Refuses unless a client that has `subscribed` can have all of `wanted` too.
    pub fn check_limits(&self, subscribed: &BTreeSet<Topic>, wanted: &[Topic]) -> Result<(), Stop> {
        let added: BTreeSet<_> = wanted.iter().filter(|topic| !subscribed.contains(topic)).collect();
        if subscribed.len() + added.len() > MAX_SUBSCRIPTIONS_PER_CLIENT {
            return Err(refusal!("ERR a client can have at most {MAX_SUBSCRIPTIONS_PER_CLIENT} subscriptions"));
        }
        let (mut channels, mut patterns) = (self.channels.len(), self.patterns.len());
        for topic in added {
            match topic {
                Topic::Channel(name) => channels += usize::from(!self.channels.contains_key(name)),
                Topic::Pattern(pattern) => patterns += usize::from(!self.patterns.contains_key(pattern)),
            }
        }
        if channels > MAX_CHANNELS || patterns > MAX_PATTERNS {
            return Err(refusal!(
                "ERR all clients together can have at most {MAX_CHANNELS} channels and {MAX_PATTERNS} patterns"
            ));
        }
        Ok(())
    }

    pub fn subscribe(&mut self, clients: &mut Clients, key: ClientKey, topic: &Topic) {
        let shared = match topic {
            Topic::Channel(name) => Topic::Channel(join(&mut self.channels, name, key)),
            Topic::Pattern(pattern) => Topic::Pattern(join(&mut self.patterns, pattern, key)),
        };
        clients[key].subscriptions.insert(shared);
    }

    pub fn unsubscribe(&mut self, clients: &mut Clients, key: ClientKey, topic: &Topic) {
        clients[key].subscriptions.remove(topic);
        match topic {
            Topic::Channel(name) => leave(&mut self.channels, name, key),
            Topic::Pattern(pattern) => leave(&mut self.patterns, pattern, key),
        }
    }

    pub fn unsubscribe_all(&mut self, clients: &mut Clients, key: ClientKey) {
        for topic in std::mem::take(&mut clients[key].subscriptions) {
            self.unsubscribe(clients, key, &topic);
        }
    }

    /// The second of the `payloads` is for clients of `mapped-port`.
    pub fn publish(&self, clients: &mut Clients, channel: &[u8], payloads: [&[u8]; 2]) {
        if let Some(subscribers) = self.channels.get(channel) {
            fan_out(clients, subscribers, &[b"message", channel], payloads);
        }
        for (pattern, subscribers) in self.patterns.iter().filter(|(pattern, _)| pattern.matches(channel)) {
            fan_out(clients, subscribers, &[b"pmessage", pattern.as_bytes(), channel], payloads);
        }
    }
}

/// Returns the copy of `name` that all its subscribers share.
fn join<T: Clone + Ord>(topics: &mut BTreeMap<T, Subscribers>, name: &T, key: ClientKey) -> T {
    let entry = topics.entry(name.clone());
    let shared = entry.key().clone();
    entry.or_default().insert(key);
    shared
}

fn leave<T: Ord>(topics: &mut BTreeMap<T, Subscribers>, name: &T, key: ClientKey) {
    if topics.get_mut(name).is_some_and(|subscribers| subscribers.remove(&key) && subscribers.is_empty()) {
        topics.remove(name);
    }
}

fn fan_out(clients: &mut Clients, subscribers: &Subscribers, head: &[&[u8]], payloads: [&[u8]; 2]) {
    let mut messages: [[Option<Rc<[u8]>>; 2]; 2] = Default::default();
    for &key in subscribers {
        let (protocol, side) = (clients[key].modes.protocol, usize::from(clients[key].origin.is_mapped));
        let message = &mut messages[side][usize::from(protocol != Protocol::Resp2)];
        clients.deliver(key, message.get_or_insert_with(|| encode(protocol, head, payloads[side])), subscribers.len());
    }
}

fn encode(protocol: Protocol, head: &[&[u8]], payload: &[u8]) -> Rc<[u8]> {
    let mut message = Reply::new(protocol);
    message.push(head.len() + 1);
    head.iter().chain([&payload]).for_each(|word| message.bulk(word));
    message.as_bytes().into()
}
