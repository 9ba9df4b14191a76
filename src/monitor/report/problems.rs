//! What is wrong or risky in a group, in sentences.

use super::Observer;
use crate::config::{MAX_PEERS_PER_GROUP, MAX_REPLICAS_PER_GROUP};
use crate::monitor::base::Context;
use crate::monitor::data::{self, Ownership};
use crate::monitor::failover::{Field, Unfit};
use crate::monitor::watch::{Role, Server};
use crate::wire::{Addr, Release};

impl Observer<'_> {
    /// Everything wrong or risky. The sentences hold no running figures, so a new sentence is a new fact.
    pub(super) fn problems(self, field: &Field<'_>) -> Vec<String> {
        let mut problems = Vec::new();
        self.server_problems(field, &mut problems);
        self.peer_problems(&mut problems);
        self.layout_problems(&mut problems);
        problems.extend(self.zone_problems());
        self.promise_problems(&mut problems);
        problems
    }

    fn server_problems(self, field: &Field<'_>, problems: &mut Vec<String>) {
        let (ctx, roster) = (self.ctx, self.group.roster());
        let master = &roster.master;
        if let Some(cause) = self.group.detection().down_cause() {
            problems.push(with_link_error(format!("Master {} is down: {cause}.", ctx.show(master.addr())), master));
        } else {
            if master.role() == Role::Replica {
                problems.push(format!("Master {} reports itself as a replica.", ctx.show(master.addr())));
            }
            problems.extend(broken_link(ctx, "master", master));
        }
        for (replica, candidate) in roster.replicas.iter().zip(&field.candidates) {
            let addr = ctx.show(replica.addr());
            let unfit = field.fitness(candidate).err();
            let absence = unfit.as_ref().filter(|unfit| is_absence(unfit));
            problems.extend(match absence {
                Some(absence) => Some(with_link_error(absence.sentence(&addr), replica)),
                None => broken_link(ctx, "replica", replica),
            });
            if self.group.memory().ownership(replica) == Ownership::Foreign {
                let Addr { host, port } = &addr;
                let way_in = match self.managed() {
                    Some(_) => "a restart without its files makes it a member",
                    None => "REPLICAOF on it makes it a member, and replaces its data",
                };
                problems.push(format!(
                    "{addr} belongs to another deployment, and is left alone. SENTINEL FORGET {} {host} {port} drops it; \
                     {way_in}.",
                    roster.name()
                ));
                continue;
            }
            // Priority 0 is a choice, not a fault.
            if let Some(unfit) = unfit.filter(|unfit| *unfit != Unfit::PriorityZero && !is_absence(unfit)) {
                problems.push(unfit.sentence(&addr));
            }
            if let Some((own, masters)) = self.releases(replica)
                && own.refuses_snapshots_of(masters)
            {
                problems.push(format!(
                    "Replica {addr} runs {own}, and cannot load a full sync from the master's {masters}. Upgrade it."
                ));
            }
            if let Some(why) = self.group.failover().recent_failure(ctx, roster, replica.addr()) {
                problems.push(format!("Replica {addr} could not be promoted: {why}."));
            }
            match replica.info().filter(|_| replica.is_reachable()).map(|info| &info.upstream) {
                Some(None) => {
                    problems.push(format!("Replica {addr} reports itself as a master."));
                    let has_grace = replica.is_deposed() && self.managed().is_none();
                    let reason = data::grace_reason(roster, self.group.memory(), replica).filter(|_| has_grace);
                    problems.extend(reason.map(|reason| {
                        format!("{addr} is demoted only after a grace period, or by REPLICAOF: {reason}.")
                    }));
                }
                Some(Some(upstream)) if upstream.is_parking() => {
                    problems.push(format!("Replica {addr} is parked, and confirms no writes."));
                }
                Some(Some(upstream)) if !replica.follows(ctx, master.addr()) => {
                    let other =
                        upstream.master.as_ref().map_or_else(|| "another master".to_owned(), ToString::to_string);
                    problems.push(format!("Replica {addr} follows {other}."));
                }
                Some(Some(upstream)) if upstream.silence().is_none() => {
                    problems.push(format!("Replica {addr} has not finished a sync since it started."));
                }
                Some(Some(upstream)) if !upstream.link_up && !master.is_down() => {
                    problems.push(format!("Replica {addr} has lost its link to the master."));
                }
                _ => {}
            }
        }
    }

    /// Those of a replica that answers, and of the master.
    pub(super) fn releases(self, replica: &Server) -> Option<(Release, Release)> {
        let release = |server: &Server| server.info()?.release();
        release(replica).filter(|_| replica.is_reachable()).zip(release(&self.group.roster().master))
    }

    fn peer_problems(self, problems: &mut Vec<String>) {
        let Self { ctx, links, group } = self;
        for peer in &group.roster().peers {
            let link = &links[peer.link];
            let addr = ctx.show(&link.addr);
            if let Some(error) = &link.probe.link.error {
                problems.push(format!("The link to sentinel {addr} is broken: {error}."));
            } else if peer.down_since.is_some() {
                problems.push(format!("Sentinel {addr} does not answer."));
            } else if peer.has_stopped_watching() {
                problems.push(format!("Sentinel {addr} no longer watches this group."));
            }
            if link.is_ourselves {
                problems.push(format!("Sentinel {} is listed at this sentinel's own address, {addr}.", peer.id));
            }
            if link.has_two_addresses(ctx.now()) {
                problems.push(format!(
                    "Sentinel {} is heard from two addresses: two sentinels may share a copied myid.",
                    peer.id
                ));
            }
            if let Some(dissent) = group.dissents().of(peer.id) {
                let (master, epoch) = (&dissent.master, dissent.config_epoch);
                problems.push(format!("Sentinel {addr} names another master: {master}, from epoch {epoch}."));
            }
        }
    }

    fn layout_problems(self, problems: &mut Vec<String>) {
        let (ctx, roster, membership) = (self.ctx, self.group.roster(), self.group.membership());
        match roster.peers.len() + 1 {
            1 => problems.push("No other sentinel is known, so this one is a single point of failure.".to_owned()),
            2 => problems.push("With two sentinels, losing either stops every failover. Run three.".to_owned()),
            _ => {}
        }
        if let Some(addr) = membership.twin(ctx) {
            problems.push(format!(
                "The sentinel at {addr} has the same myid as this one. Remove the copied line from one file."
            ));
        }
        if let Some(host) = ctx.ignored_announce_ip() {
            problems
                .push(format!("announce-ip {host} is ignored, since it would lead each peer to itself. Remove it."));
        }
        if roster.replicas.iter().any(|replica| replica.would_mistake(ctx, roster.master.addr())) {
            problems.push(format!(
                "The master is known as {}, which means another server on other hosts, so no replica there is told to \
                 follow it. Monitor it at an address that all can reach.",
                ctx.show(roster.master.addr())
            ));
        }
        if let Some(addr) = membership.refused_name().filter(|_| !ctx.options.resolve_hostnames) {
            problems.push(format!("{addr} is ignored, because resolve-hostnames is off."));
        }
        for master in membership.refused_masters() {
            problems.push(format!(
                "Unknown sentinels name {master} as the master, and are ignored: nothing ties it to this group's data. \
                 SENTINEL REMOVE and MONITOR would follow them."
            ));
        }
        if roster.replicas.len() >= MAX_REPLICAS_PER_GROUP {
            problems.push(format!("The limit of {MAX_REPLICAS_PER_GROUP} replicas is reached; more are ignored."));
        }
        if roster.peers.len() >= MAX_PEERS_PER_GROUP {
            problems.push(format!("The limit of {MAX_PEERS_PER_GROUP} other sentinels is reached; more are ignored."));
        }
    }
}

fn is_absence(unfit: &Unfit) -> bool {
    matches!(unfit, Unfit::Down | Unfit::Disconnected | Unfit::NoRecentPing | Unfit::NoRecentInfo)
}

/// That a server is away, and why, is one problem.
fn with_link_error(sentence: String, server: &Server) -> String {
    match server.link_error() {
        Some(error) => format!("{} ({error}).", sentence.trim_end_matches('.')),
        None => sentence,
    }
}

fn broken_link(ctx: &Context, role: &str, server: &Server) -> Option<String> {
    server.link_error().map(|error| format!("The link to {role} {} is broken: {error}.", ctx.show(server.addr())))
}
