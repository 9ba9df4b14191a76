//! The configuration that a leader asks its voters to save, and the fence that goes with one.

use super::situation::{File, Reading, Situation};
use crate::wire::{Addr, Configuration, Epoch, Fence, Id, MAX_MEMBERS, Member, Point};

/// What the leader adds to the situation.
pub struct Draft<'a> {
    pub epoch: Epoch,
    /// For a group that has no id yet.
    pub new_group: Id,
    pub master: &'a Reading,
    pub start: Point,
    pub leaving: &'a [Addr],
    pub online: usize,
}

impl Situation {
    /// A listed server joins once it has been read.
    pub fn propose(&self, Draft { epoch, new_group, master, start, leaving, online }: Draft<'_>) -> Configuration {
        let latest = self.latest.as_deref();
        let joining = self.readings.iter().map(|it| &it.addr).filter(|addr| !self.members.contains(addr));
        let mut addrs: Vec<_> = self.members.iter().chain(joining).filter(|addr| !leaving.contains(addr)).collect();
        addrs.sort_by_key(|&addr| *addr != master.addr);
        let member = |addr: &Addr| {
            let known = || latest?.members.iter().find(|member| member.addr == *addr)?.process;
            Member { addr: addr.clone(), process: self.reading(addr).map(|it| it.process).or_else(known) }
        };
        let members: Vec<_> = addrs.into_iter().take(MAX_MEMBERS).map(member).collect();
        let is_dropped = |addr: &Addr| members.iter().all(|member| member.addr != *addr);
        // Every fence of ours has the same lag, so one with another is the user's.
        let shown = master.fence.filter(|fence| latest.is_none() || fence.max_lag != Fence::MAX_LAG);
        Configuration {
            group: latest.map_or(new_group, |latest| latest.group),
            epoch,
            master: master.addr.clone(),
            start,
            last_removal: match latest {
                Some(_) if self.members.iter().any(is_dropped) => epoch,
                _ => latest.map_or(Epoch::ZERO, |latest| latest.last_removal),
            },
            is_synced: master.file == File::Synced,
            online: online.min(members.len() - 1),
            own_fence: shown.or(latest.map(|latest| latest.own_fence)).unwrap_or(Fence::SERVERS_DEFAULT),
            members,
        }
    }
}

/// Half the members, so that a master on the smaller side of a partition stops: at most the replicas online, and at
/// least what the user asks for.
pub fn fence(Configuration { members, online, own_fence, .. }: &Configuration) -> Fence {
    let own = if own_fence.max_lag == 0 { 0 } else { own_fence.replicas };
    Fence { replicas: (members.len() / 2).min(*online).max(own), max_lag: Fence::MAX_LAG }
}
