//! The proxies that have lately asked about a group, and how far each is with a handover.
//!
//! Their word only delays a planned failover, for a bounded time. The pause of the master is what keeps its writes safe.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::monitor::base::Time;
use crate::wire::Epoch;

/// A proxy asks every second.
const MEMORY: Duration = Duration::from_secs(3);
/// Further ones are not waited for.
const MAX_PROXIES: usize = 1024;

#[derive(Default)]
pub struct Proxies {
    /// By connection: when it last asked, and the handover for which none of its requests is under way.
    heard: BTreeMap<u64, (Time, Epoch)>,
    /// The last failover of ours for which they were asked to hold requests.
    pub handover: Epoch,
    /// The one that made the present master, if that had every write of the old.
    pub lossless: Option<Epoch>,
}

impl Proxies {
    pub fn note(&mut self, now: Time, connection: u64, settled_for: Epoch) {
        self.heard.retain(|&known, &mut (at, _)| known != connection && now.since(at) < MEMORY);
        if self.heard.len() < MAX_PROXIES {
            self.heard.insert(connection, (now, settled_for));
        }
    }

    pub fn are_present(&self, now: Time) -> bool {
        self.settled_epochs(now).next().is_some()
    }

    pub fn have_settled(&self, now: Time) -> bool {
        self.settled_epochs(now).all(|epoch| epoch == self.handover)
    }

    fn settled_epochs(&self, now: Time) -> impl Iterator<Item = Epoch> {
        self.heard.values().filter(move |(at, _)| now.since(*at) < MEMORY).map(|&(_, epoch)| epoch)
    }
}
