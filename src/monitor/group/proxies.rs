//! What a proxy is told of our planned failovers.

use super::Group;
use crate::monitor::base::Context;
use crate::wire::Epoch;

/// The reply to `SENTINEL PROXY`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HandoverTerms {
    /// The epoch of the failover for which requests are to be held.
    pub handover: Option<Epoch>,
    /// That of the one which made the master, if it lost no write.
    pub lossless: Option<Epoch>,
    /// The process at the master's address has loaded, and no restart is held against it or being looked into.
    pub is_sound: bool,
}

impl Group {
    pub fn handle_proxy(&mut self, ctx: &Context, connection: u64, settled_for: Epoch) -> HandoverTerms {
        self.roster.proxies.note(ctx.now(), connection, settled_for);
        let election = self.managed().and_then(|managed| managed.failover()).map(|leader| leader.account.epoch);
        let led = self.failover().attempt().map(|attempt| attempt.epoch()).or(election);
        let (proxies, master) = (&self.roster.proxies, &self.roster.master);
        let is_sound = master.info_on_this_link().is_some_and(|info| info.is_master() && !info.loading)
            && !master.is_down()
            && !self.detection().restart().awaits_replicas(ctx);
        HandoverTerms { handover: led.filter(|&epoch| epoch == proxies.handover), lossless: proxies.lossless, is_sound }
    }
}
