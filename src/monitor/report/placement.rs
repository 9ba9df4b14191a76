//! What zones and drained hosts mean for a group, in sentences.

use std::collections::BTreeMap;

use super::Observer;

impl Observer<'_> {
    pub(super) fn zone_problems(self) -> Vec<String> {
        let (Self { ctx, links, .. }, roster) = (self, self.group.roster());
        let zone_of = |addr: &_| ctx.placement.zone_of(&ctx.names, addr);
        let own = ctx.local_ips.iter().find_map(|&ip| zone_of(&ctx.own_addr(ip)));
        let mut sentinels = BTreeMap::<&str, usize>::new();
        for zone in roster.peers.iter().filter_map(|peer| zone_of(&links[peer.link].addr)).chain(own) {
            *sentinels.entry(zone).or_default() += 1;
        }
        let (known, needed) = (roster.peers.len() + 1, roster.votes_needed());
        // Where the loss of any sentinel is too much, other sentences say so.
        let vital = sentinels.into_iter().filter(|&(_, count)| known > needed && known - count < needed);
        let describe = |(zone, count)| {
            format!("Zone {zone} has {count} of the {known} sentinels, so its loss would stop every failover.")
        };
        vital.map(describe).collect()
    }

    pub(super) fn placement_notes(self) -> Vec<String> {
        let (ctx, roster) = (self.ctx, self.group.roster());
        let drained = roster.servers().filter_map(|server| {
            let (addr, hosts) = (ctx.show(server.addr()), ctx.placement.drains_of(&ctx.names, server.addr()).next()?);
            Some(format!(
                "{addr} is drained, and is promoted only as a last resort. `redis-sentinel undrain {hosts}` ends that."
            ))
        });
        let unknown = roster.options().unknown_zones(&ctx.placement.zones);
        drained
            .chain(
                unknown.map(|zone| format!("The preferred zone {zone} is ignored: no `sentinel zone` line names it.")),
            )
            .collect()
    }
}
