//! Takes a group's snapshot.

use super::Observer;
use super::explain::cannot_fail_over;
use super::snapshot::{GroupSnapshot, Health, PeerSnapshot, ReplicaSnapshot, ServerSnapshot};
use crate::monitor::data::Ownership;
use crate::monitor::failover::Unfit;
use crate::monitor::watch::{Peer, Role, Server};
use crate::wire::{Addr, Info};

impl Observer<'_> {
    pub fn describe(self) -> GroupSnapshot {
        let Self { ctx, group, .. } = self;
        let (roster, field) = (group.roster(), group.survey(ctx));
        let (obstacles, mut problems, mut ranking) = (self.obstacles(&field), self.problems(&field), field.ranking());
        if let Some(Ok(chosen)) = self.managed_choice() {
            ranking.sort_by_key(|&addr| addr != chosen);
        }
        let wait_left = self.awaited_copy(&field).map(|(_, left)| left).or_else(|| self.managed_wait_left());
        problems.extend(ctx.disk.error.as_ref().map(|error| format!("The configuration cannot be saved: {error}.")));
        let verdict = match self.favourite(&field).filter(|_| obstacles.is_empty()) {
            Some(best) => format!("A failover is possible, and would promote {}.", ctx.show(best)),
            None => cannot_fail_over(&obstacles),
        };
        let replicas = roster.replicas.iter().zip(&field.candidates);
        let replicas = replicas
            .map(|(replica, candidate)| self.describe_replica(replica, field.fitness(candidate).err(), &ranking));
        GroupSnapshot {
            name: roster.name().to_string(),
            health: self.health(obstacles.is_empty() && problems.is_empty()),
            can_fail_over: obstacles.is_empty(),
            verdict,
            waiting_for: self.waiting_for(&field),
            stale_promotion_in_ms: wait_left.map(|left| left.as_millis() as u64),
            wait_replicas_in_force: self.is_promise_in_force(),
            managed_assumptions_hold: self.managed().map(|managed| self.managed_breaches(managed).is_empty()),
            lost_bytes: ctx.history.lost_bytes_of(&roster.name().to_string()),
            problems,
            notes: self.notes().into_iter().chain(self.placement_notes()).chain(self.release_notes()).collect(),
            paused_for_ms: self.pause_left().map(|left| left.as_millis() as u64),
            quorum: roster.options().quorum,
            votes_needed: roster.votes_needed(),
            votes_reachable: self.votes_to_be_had(),
            config_epoch: roster.config_epoch().get(),
            master: self.describe_server(&roster.master),
            master_is_replica: roster.master.role() == Role::Replica,
            replicas: replicas.collect(),
            peers: roster.peers.iter().map(|peer| self.describe_peer(peer)).collect(),
        }
    }

    /// Where the formats are known to differ, it is a problem instead.
    fn release_notes(self) -> impl Iterator<Item = String> {
        self.group.roster().replicas.iter().filter_map(move |replica| {
            let (addr, (own, masters)) = (self.ctx.show(replica.addr()), self.releases(replica)?);
            (!own.loads_snapshots_of(masters) && !own.refuses_snapshots_of(masters)).then(|| {
                format!("Replica {addr} runs {own}, and may be unable to load a full sync from the master's {masters}.")
            })
        })
    }

    fn health(self, flawless: bool) -> Health {
        let group = self.group;
        match (self.group.roster().master.is_down(), group.detection().agreement().is_reached()) {
            _ if group.is_leading() => Health::FailingOver,
            (true, true) => Health::Odown,
            (true, false) => Health::Sdown,
            _ if self.group.is_failing_over() => Health::FailingOver,
            _ if flawless => Health::Ok,
            _ => Health::Warning,
        }
    }

    fn describe_peer(self, peer: &Peer) -> PeerSnapshot {
        let (link, group) = (&self.links[peer.link], self.group);
        PeerSnapshot {
            id: peer.id.to_string(),
            server: ServerSnapshot {
                addr: self.ctx.show(&link.addr).to_string(),
                down: peer.down_since.is_some(),
                connected: link.probe.link.is_up(),
                link_error: link.probe.link.error.as_ref().map(ToString::to_string),
                version: None,
                zone: self.ctx.placement.zone_of(&self.ctx.names, &link.addr).map(str::to_owned),
                drained_by: Vec::new(),
            },
            stopped_watching: peer.has_stopped_watching(),
            sees_master_down: group.detection().agreement().includes(peer.id),
            other_master: group.dissents().of(peer.id).map(|dissent| dissent.master.to_string()),
        }
    }

    fn describe_server(self, server: &Server) -> ServerSnapshot {
        let (placement, names) = (&self.ctx.placement, &self.ctx.names);
        ServerSnapshot {
            addr: self.ctx.show(server.addr()).to_string(),
            down: server.is_down(),
            connected: server.looks_connected(self.ctx.now()),
            link_error: server.link_error().map(ToString::to_string),
            version: server.last_info().and_then(Info::release).map(|release| release.to_string()),
            zone: placement.zone_of(names, server.addr()).map(str::to_owned),
            drained_by: placement.drains_of(names, server.addr()).map(ToString::to_string).collect(),
        }
    }

    fn describe_replica(self, replica: &Server, unfit: Option<Unfit>, ranking: &[&Addr]) -> ReplicaSnapshot {
        let master = &self.group.roster().master;
        let follows = !replica.is_down() && replica.follows(self.ctx, master.addr());
        let reports = master.info().zip(replica.info()).filter(|_| follows);
        let comparable =
            reports.filter(|(master, replica)| replica.replication_id.is_some_and(|id| master.descends_from(id)));
        ReplicaSnapshot {
            server: self.describe_server(replica),
            priority: replica.priority(),
            replicating: follows && replica.upstream().is_some_and(|upstream| upstream.link_up),
            lag_bytes: comparable.map(|(master, replica)| master.offset.saturating_sub(replica.offset)),
            rank: ranking.iter().position(|ranked| **ranked == *replica.addr()).map(|index| index + 1),
            unfit: unfit.map(|unfit| unfit.to_string()),
            stranger: self.group.memory().ownership(replica) == Ownership::Foreign,
        }
    }
}
