//! What a proxy is told of our planned failovers.

use super::Group;
use crate::monitor::base::Time;
use crate::wire::Epoch;

/// The reply to `SENTINEL PROXY`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HandoverTerms {
    /// The epoch of the failover for which requests are to be held.
    pub handover: Option<Epoch>,
    /// That of the one which made the master, if it lost no write.
    pub lossless: Option<Epoch>,
}

impl Group {
    pub fn handle_proxy(&mut self, now: Time, connection: u64, settled_for: Epoch) -> HandoverTerms {
        self.roster.proxies.note(now, connection, settled_for);
        let election = self.managed().and_then(|managed| managed.failover()).map(|leader| leader.account.epoch);
        let led = self.failover().attempt().map(|attempt| attempt.epoch()).or(election);
        let proxies = &self.roster.proxies;
        HandoverTerms { handover: led.filter(|&epoch| epoch == proxies.handover), lossless: proxies.lossless }
    }
}
