//! After `managed no`: the servers get their own settings back, and the marker is deleted.

use crate::monitor::base::{Context, Time};
use crate::monitor::data::{Memory, Ownership};
use crate::monitor::watch::{Management, PeerLinks, Roster};
use crate::wire::{Addr, Configuration, Fence};

/// When each server was last told.
#[derive(Default)]
pub struct Release(Vec<(Addr, Time)>);

impl Release {
    /// Returns whether no trace is left.
    pub fn step(
        &mut self,
        ctx: &mut Context,
        links: &PeerLinks,
        roster: &mut Roster,
        memory: &Memory,
        latest: &Configuration,
    ) -> bool {
        // Once a majority has it off, no election can put anything back.
        let off = roster.peers.iter().filter(|peer| peer.management == Some(Management::Off)).count();
        let is_still_on = roster.peers.iter().any(|peer| peer.is_managed() && peer.is_reachable(links));
        if is_still_on || off + 1 < roster.majority() || ctx.in_tilt() {
            return false;
        }
        let mut is_done = true;
        for server in roster.servers_mut().filter(|server| memory.ownership(server) != Ownership::Foreign) {
            // A replica's marker is its master's to delete, so one that has been promoted since is told anew.
            let is_news = |at: &Time| *at < server.role_since();
            let told =
                self.0.iter().find(|(addr, _)| addr == server.addr()).map(|&(_, at)| at).filter(|at| !is_news(at));
            let info = server.info_on_this_link().filter(|info| !info.loading);
            let Some((info, found)) = info.zip(server.inspection()) else {
                is_done = false;
                continue;
            };
            let is_ours = |fence: Fence| fence.max_lag == Fence::MAX_LAG && fence != latest.own_fence;
            let fence = found.settings.as_ref().is_ok_and(|it| is_ours(it.fence)).then_some(latest.own_fence);
            let marker = found.marker.configuration().filter(|_| info.is_master()).map(|marker| marker.epoch);
            if told.is_some_and(|at| server.info_since(at).is_some())
                && fence.is_none()
                && marker.is_none()
                && !server.is_parked()
            {
                continue;
            }
            is_done = false;
            // A parked one is first given its role, which has to be saved.
            if !server.is_parked() && told.is_none_or(|at| ctx.due(at + ctx.tuning.info_period)) {
                server.uninstall(ctx, fence, marker);
                self.0.retain(|(addr, _)| addr != server.addr());
                self.0.push((server.addr().clone(), ctx.now()));
            }
        }
        is_done
    }
}
