//! The one account of the sentinel's state from which EXPLAIN, `status`, the metrics and the page are drawn.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::explain::cannot_fail_over;
use super::group::Group;
use super::server::Server;
use super::{FailoverRecord, FailoverTotals, Monitor};
use crate::wire::GroupName;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    pub id: String,
    /// Milliseconds since the Unix epoch.
    pub taken_at_ms: u64,
    pub current_epoch: u64,
    pub tilt: bool,
    pub tilts: u64,
    pub save_error: Option<String>,
    pub save_failures: u64,
    pub groups: Vec<GroupSnapshot>,
    /// Newest first.
    pub history: Vec<FailoverRecord>,
    pub totals: FailoverTotals,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GroupSnapshot {
    pub name: String,
    pub health: Health,
    pub can_fail_over: bool,
    /// Whether a failover is possible, as one sentence.
    pub verdict: String,
    /// What a failover that is needed or under way is waiting for.
    pub waiting_for: Option<String>,
    pub problems: Vec<String>,
    pub quorum: usize,
    pub votes_needed: usize,
    pub votes_reachable: usize,
    pub config_epoch: u64,
    pub master: ServerSnapshot,
    pub replicas: Vec<ReplicaSnapshot>,
    pub peers: Vec<PeerSnapshot>,
}

/// From best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Health {
    Ok,
    /// The master is up, but something is wrong or risky.
    Warning,
    FailingOver,
    /// The master is down for this sentinel.
    Sdown,
    /// The master is down for a quorum.
    Odown,
}

impl Health {
    pub const ALL: [Self; 5] = [Self::Ok, Self::Warning, Self::FailingOver, Self::Sdown, Self::Odown];

    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Warning => "warning",
            Self::FailingOver => "failing-over",
            Self::Sdown => "sdown",
            Self::Odown => "odown",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ServerSnapshot {
    pub addr: String,
    pub down: bool,
    pub connected: bool,
    pub link_error: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ReplicaSnapshot {
    #[serde(flatten)]
    pub server: ServerSnapshot,
    pub priority: u32,
    /// Its link to the group's master is up.
    pub replicating: bool,
    /// How far it was behind the master when both last answered INFO.
    pub lag_bytes: Option<u64>,
    /// 1 would be promoted first.
    pub rank: Option<usize>,
    pub unfit: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PeerSnapshot {
    pub id: String,
    #[serde(flatten)]
    pub server: ServerSnapshot,
    pub sees_master_down: bool,
    /// The master that it names, if that is not ours.
    pub other_master: Option<String>,
}

/// What a health check asks, at a cost that does not grow with the groups.
#[derive(Clone, Copy, Debug)]
pub struct Pulse {
    /// How long the next tick has been overdue.
    pub timer_late: Duration,
    pub tilt: bool,
    pub can_save: bool,
}

impl Monitor {
    pub fn pulse(&self) -> Pulse {
        let ctx = &self.ctx;
        let timer_late = ctx.now().since(ctx.clock.next_tick());
        Pulse { timer_late, tilt: ctx.in_tilt(), can_save: ctx.disk.error.is_none() }
    }

    /// Of one group, or of all.
    pub fn snapshot(&self, name: Option<&[u8]>) -> Snapshot {
        let groups = match name {
            Some(name) => self.describe_named(name).into_iter().collect(),
            None => self.groups.iter().map(|group| self.describe(group)).collect(),
        };
        self.snapshot_around(groups, name)
    }

    /// With the next two, takes a snapshot in steps, between which the monitor can go on working.
    pub fn group_names(&self) -> Vec<GroupName> {
        self.groups.iter().map(|group| group.name.clone()).collect()
    }

    pub fn describe_named(&self, name: &[u8]) -> Option<GroupSnapshot> {
        self.groups.named(name).map(|group| self.describe(group))
    }

    /// Adds the sentinel's own state, and the history of one group or of all.
    pub fn snapshot_around(&self, groups: Vec<GroupSnapshot>, name: Option<&[u8]>) -> Snapshot {
        let ctx = &self.ctx;
        Snapshot {
            id: ctx.id.to_string(),
            taken_at_ms: ctx.clock.wall.as_millis() as u64,
            current_epoch: ctx.current_epoch.get(),
            tilt: ctx.in_tilt(),
            tilts: ctx.clock.tilts,
            save_error: ctx.disk.error.clone(),
            save_failures: ctx.disk.failures,
            groups,
            history: self.history(name).cloned().collect(),
            totals: ctx.history.totals.clone(),
        }
    }

    /// The failovers of one group, or of all, newest first.
    pub fn history(&self, name: Option<&[u8]>) -> impl Iterator<Item = &FailoverRecord> {
        let name = name.map(|name| String::from_utf8_lossy(name).into_owned());
        self.ctx
            .history
            .records
            .iter()
            .rev()
            .filter(move |record| name.as_ref().is_none_or(|name| record.group == *name))
    }

    fn describe(&self, group: &Group) -> GroupSnapshot {
        let (ctx, links) = (&self.ctx, &self.peer_links);
        let (obstacles, mut problems) = (group.obstacles(ctx, links), group.problems(ctx, links));
        problems.extend(ctx.disk.error.as_ref().map(|error| format!("The configuration cannot be saved: {error}.")));
        let ranking = group.ranking(ctx);
        let verdict = match ranking.first().filter(|_| obstacles.is_empty()) {
            Some(best) => format!("A failover is possible, and would promote {}.", ctx.show(&best.addr)),
            None => cannot_fail_over(&obstacles),
        };
        let health = match (group.master.is_down(), group.agreed_down_since) {
            _ if group.attempt.is_some() => Health::FailingOver,
            (true, Some(_)) => Health::Odown,
            (true, None) => Health::Sdown,
            _ if group.is_failing_over() => Health::FailingOver,
            _ if obstacles.is_empty() && problems.is_empty() => Health::Ok,
            _ => Health::Warning,
        };
        let peers = group.peers.iter().map(|peer| {
            let link = &links[peer.link];
            PeerSnapshot {
                id: peer.id.to_string(),
                server: ServerSnapshot {
                    addr: ctx.show(&link.addr).to_string(),
                    down: peer.down_since.is_some(),
                    connected: link.probe.link.is_up(),
                    link_error: link.probe.link.error.as_ref().map(ToString::to_string),
                },
                sees_master_down: peer.talk.agreed_at.is_some(),
                other_master: peer.talk.dissent.as_ref().map(|dissent| dissent.master.to_string()),
            }
        });
        GroupSnapshot {
            name: group.name.to_string(),
            health,
            can_fail_over: obstacles.is_empty(),
            verdict,
            waiting_for: group.waiting_for(ctx),
            problems,
            quorum: group.options.quorum,
            votes_needed: group.votes_needed(),
            votes_reachable: group.votes_reachable(links),
            config_epoch: group.config_epoch.get(),
            master: self.describe_server(&group.master),
            replicas: group.replicas.iter().map(|replica| self.describe_replica(group, replica, &ranking)).collect(),
            peers: peers.collect(),
        }
    }

    fn describe_server(&self, server: &Server) -> ServerSnapshot {
        ServerSnapshot {
            addr: self.ctx.show(&server.addr).to_string(),
            down: server.is_down(),
            connected: server.is_connected(),
            link_error: server.link_error().map(ToString::to_string),
        }
    }

    fn describe_replica(&self, group: &Group, replica: &Server, ranking: &[&Server]) -> ReplicaSnapshot {
        let follows = !replica.is_down() && replica.follows(&self.ctx, &group.master.addr);
        let reports = group.master.info().zip(replica.info()).filter(|_| follows);
        let comparable =
            reports.filter(|(master, replica)| replica.replication_id.is_some_and(|id| master.descends_from(id)));
        ReplicaSnapshot {
            server: self.describe_server(replica),
            priority: replica.priority,
            replicating: follows && replica.upstream().is_some_and(|upstream| upstream.link_up),
            lag_bytes: comparable.map(|(master, replica)| master.offset.saturating_sub(replica.offset)),
            rank: ranking.iter().position(|ranked| ranked.addr == replica.addr).map(|index| index + 1),
            unfit: group.fitness(&self.ctx, replica).err().map(|unfit| unfit.to_string()),
        }
    }
}

impl ServerSnapshot {
    pub fn is_up(&self) -> bool {
        self.connected && !self.down
    }
}

impl GroupSnapshot {
    /// Sorts the worst first, and equals by name.
    pub fn urgency(&self) -> impl Ord + '_ {
        (std::cmp::Reverse(self.health), self.can_fail_over, &self.name)
    }

    /// All that an operator should act on or wait for, the gravest first.
    pub fn concerns(&self) -> impl Iterator<Item = String> + '_ {
        let verdict = (!self.can_fail_over).then(|| self.verdict.clone());
        verdict.into_iter().chain(self.waiting_sentence()).chain(self.problems.iter().cloned())
    }

    fn waiting_sentence(&self) -> Option<String> {
        self.waiting_for.as_ref().map(|what| format!("The failover is waiting for {what}."))
    }

    /// The lines of `SENTINEL EXPLAIN`.
    pub fn explanation(&self) -> Vec<String> {
        let mut lines = vec![self.verdict.clone()];
        lines.extend(self.waiting_sentence());
        let (known, reachable, needed) = (self.peers.len() + 1, self.votes_reachable, self.votes_needed);
        lines.push(format!("Votes: {reachable} of {known} reachable, {needed} needed. The quorum is {}.", self.quorum));
        for replica in &self.replicas {
            let addr = &replica.server.addr;
            let lag =
                replica.lag_bytes.map_or_else(|| "lag unknown".to_owned(), |bytes| format!("{bytes} bytes behind"));
            lines.extend(
                replica.rank.map(|rank| format!("Replica {addr} ranks {rank}: priority {}, {lag}.", replica.priority)),
            );
            lines.extend(replica.unfit.as_ref().map(|unfit| format!("Replica {addr} cannot be promoted: {unfit}.")));
        }
        let unsaid: Vec<_> = self.problems.iter().filter(|problem| !lines.contains(problem)).cloned().collect();
        lines.extend(unsaid);
        lines
    }
}
