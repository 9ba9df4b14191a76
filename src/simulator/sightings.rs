//! What each sentinel has been shown of each server, read off the INFO replies that reached it.

use std::time::Duration;

use bstr::ByteSlice;

use super::scenario::server_at;
use super::world::World;
use crate::monitor::Time;
use crate::wire::{Id, Info, number};

/// A restarted server counts as caught up when it has been seen to stream for this long.
const CATCHING_UP: Duration = Duration::from_secs(2);

/// A server's last INFO.
#[derive(Clone, Copy, Debug)]
pub struct Sighting {
    pub run_id: Id,
    history: Id,
    pub writes: usize,
    /// When this process last showed no keys.
    pub empty_at: Option<Time>,
    pub as_master: bool,
    pub loading: bool,
    /// The last one at this address whose replication id said where its writes came from, and how many it had.
    pub placed: Option<(Id, usize)>,
    /// That is this one.
    pub is_placed: bool,
    /// It has restarted or lost its data, or may have, and has not been seen to catch up since.
    pub looks_restarted: bool,
    /// Since when every INFO has shown it to stream from the master.
    streams_since: Option<Time>,
    /// When the server at this address last looked as if it streamed: by its INFO, and by any answer after that.
    seemed_to_stream_at: Time,
}

impl Sighting {
    /// It last answered at `answered_at`.
    pub fn seemed_to_stream_at(&self, answered_at: Time) -> Time {
        if self.streams_since.is_some() { answered_at } else { self.seemed_to_stream_at }
    }
}

impl World {
    pub fn observe_info(&mut self, sentinel: usize, server: usize, text: &[u8]) {
        let Some(info) = Info::parse(text) else { return };
        let writes = text.split_once_str("db0:keys=").and_then(|(_, rest)| number(rest.split_once_str(",")?.0));
        let (history, writes) = (info.replication_id.unwrap(), writes.unwrap_or(0));
        let group = self.scenario.servers[server].group;
        let (view, saved) =
            (self.ledger.view(sentinel, group), &self.sentinels[sentinel].file.groups[group].data.histories);
        let source = match &info.upstream {
            _ if self.servers[server].foreign.is_some() => None,
            None => Some(server),
            Some(upstream) => upstream.master.as_ref().filter(|_| upstream.link_up).map(|addr| server_at(addr.port)),
        };
        let shows_master = view.configuration.is_some_and(|(master, _)| source == Some(master));
        let is_followed = !info.is_master() || info.feeds_a_replica;
        if shows_master && is_followed && !view.master_histories.contains(&history) {
            view.master_histories.push(history);
        }
        let earlier = view.sightings.get(&server);
        let before = earlier.filter(|seen| Some(seen.run_id) == info.run_id);
        let streams = shows_master && is_followed;
        let streams_since = streams.then(|| before.and_then(|seen| seen.streams_since).unwrap_or(self.now));
        let is_unlinked = info.upstream.as_ref().is_none_or(|upstream| upstream.silence().is_none());
        let looked_restarted = before.map_or(earlier.is_some() || (is_unlinked && !streams), |it| it.looks_restarted);
        let has_caught_up = streams_since.is_some_and(|since| self.now.since(since) >= CATCHING_UP);
        let is_placed = view.master_histories.contains(&history) && !info.loading;
        // A full sync from a server that this sentinel never knew as the master, as in a transfer that was cut short.
        let is_replaced = match before {
            _ if is_unlinked || view.master_histories.contains(&history) => false,
            Some(seen) => seen.history != history && !info.descends_from(seen.history),
            None => {
                !saved.is_empty() && saved.iter().all(|it| it.history != history && !info.descends_from(it.history))
            }
        };
        let answered_at = view.answered_at.get(&server).copied().unwrap_or_default();
        let sighting = Sighting {
            run_id: info.run_id.unwrap(),
            history,
            writes,
            empty_at: if info.has_keys { before.and_then(|seen| seen.empty_at) } else { Some(self.now) },
            as_master: info.is_master(),
            loading: info.loading,
            placed: if is_placed { Some((history, writes)) } else { earlier.and_then(|seen| seen.placed) },
            is_placed,
            looks_restarted: (looked_restarted && !has_caught_up) || info.has_dropped_its_copy || is_replaced,
            streams_since,
            seemed_to_stream_at: earlier.map_or(Time::ZERO, |seen| seen.seemed_to_stream_at(answered_at)),
        };
        view.sightings.insert(server, sighting);
    }
}
