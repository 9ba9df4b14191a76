//! `sentinel seed`: further places to learn the group from, while we miss a master or a peer.
//!
//! A sentinel is asked what its hello would say, which is then screened like any outsider's. It gets none of ours, which
//! would move another deployment's master. A server passes on the hellos of others, and may be a member.

use super::replicas;
use crate::monitor::base::{Cadence, Context};
use crate::monitor::data::Memory;
use crate::monitor::watch::{PeerLinks, Role, Roster, Server};
use crate::wire::{Addr, Host};

/// However many addresses the names have.
const MAX_SERVERS: usize = 32;

pub struct Seeds {
    addrs: Vec<Addr>,
    /// One for each address of each seed that is no member.
    servers: Vec<Server>,
    look_up: Cadence,
}

impl Seeds {
    pub fn new(addrs: Vec<Addr>) -> Self {
        Self { addrs, servers: Vec::new(), look_up: Cadence::default() }
    }

    pub fn addrs(&self) -> &[Addr] {
        &self.addrs
    }

    pub fn servers_mut(&mut self) -> &mut [Server] {
        &mut self.servers
    }

    pub fn step(&mut self, ctx: &mut Context, links: &PeerLinks, roster: &mut Roster, memory: &Memory) {
        let lacks_master = !roster.master.is_reachable() || roster.master.role() == Role::Replica;
        let lacks_peer = roster.peers.is_empty() || roster.votes_reachable(links) <= roster.peers.len();
        let wanted = if lacks_master || lacks_peer { self.unknown_addresses(ctx, links, roster) } else { Vec::new() };
        self.servers.extract_if(.., |server| !wanted.contains(server.addr())).for_each(|mut server| server.close(ctx));
        for addr in wanted {
            if self.servers.iter().all(|server| *server.addr() != addr) {
                self.servers.push(roster.new_server(ctx, addr, Role::Replica));
            }
        }
        for server in &mut self.servers {
            server.try_other_login(roster.options());
            server.step(ctx, roster.options().down_after, ctx.tuning.ping_period);
            let is_due =
                (server.info_on_this_link().is_some() || server.info_error().is_some()) && server.is_hello_due(ctx, 0);
            match server.info_on_this_link() {
                None if is_due => server.ask_for_introduction(ctx, roster.name()),
                // A master that answers lists its replicas itself.
                Some(info)
                    if info.point().is_some()
                        && !memory.copies().is_unrelated(info)
                        && roster.master.is_no_live_master() =>
                {
                    replicas::add_provisional(ctx, roster, server.addr())
                }
                _ => {}
            }
        }
    }

    fn unknown_addresses(&mut self, ctx: &mut Context, links: &PeerLinks, roster: &Roster) -> Vec<Addr> {
        if self.look_up.fire(ctx, ctx.tuning.ping_period, 0) && ctx.options.resolve_hostnames {
            self.addrs.iter().for_each(|seed| ctx.look_up(&seed.host));
        }
        let addrs = self
            .addrs
            .iter()
            .flat_map(|seed| ctx.names.ips(&seed.host).iter().map(|&ip| Addr { host: Host::Ip(ip), port: seed.port }));
        let is_peer = |addr: &Addr| roster.peers.iter().any(|peer| ctx.names.same(&links[peer.link].addr, addr));
        addrs
            .filter(|addr| roster.member(ctx, addr).is_none() && !is_peer(addr) && !ctx.is_own_addr(addr))
            .take(MAX_SERVERS)
            .collect()
    }
}
