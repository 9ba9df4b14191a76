//! The topology and settings that a seed picks.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use rand::RngExt;
use rand::rngs::SmallRng;

use super::restart::Disk;
use super::world::{Node, millis, pick};
use crate::config::{GroupOptions, GroupState, Settings, State};
use crate::monitor::Tuning;
use crate::wire::{Addr, AddrPattern, GroupName, Host, Id};

const SERVER_PORTS: u16 = 7000;
const SENTINEL_PORTS: u16 = 26000;

/// None, snapshots, a volume that can get lost, and append-only files that are complete or lose their tail.
const PERSISTENCE: [&[Disk]; 5] = [
    &[Disk::Nothing, Disk::Nothing, Disk::OldSnapshot],
    &[Disk::Everything, Disk::Everything, Disk::OldSnapshot],
    &[Disk::Everything, Disk::Everything, Disk::Nothing],
    &[Disk::AppendOnlyFile],
    &[Disk::AppendOnlyFile, Disk::ShortAppendOnlyFile],
];

/// What a parked server follows.
pub const NOBODY: usize = usize::MAX;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Theme {
    Usual,
    /// With its conditions met: no stock peer, and servers that can save their role and drop their clients.
    WaitReplicas,
    /// The last sentinel replaces the one before it, and operators change roles by hand.
    Healing,
    /// Mostly with `wait-replicas` too. There are power cuts, lost files and changes of members.
    Managed,
}

pub struct Scenario {
    pub theme: Theme,
    pub hosts: usize,
    pub sentinels: Vec<SentinelPlan>,
    pub servers: Vec<ServerPlan>,
    pub groups: Vec<GroupPlan>,
    pub tuning: Tuning,
    /// One way, before jitter.
    pub latency: Duration,
    pub storm: Duration,
    pub has_clients: bool,
    /// A sick disk may be slow instead of failing.
    pub has_slow_disks: bool,
    /// Every other server is in the first of two.
    pub has_zones: bool,
}

pub struct SentinelPlan {
    pub id: Id,
    pub host: usize,
    pub stock: bool,
    /// Starts knowing only the masters.
    pub fresh: bool,
}

#[derive(Clone, Debug)]
pub struct ServerPlan {
    pub group: usize,
    pub host: usize,
    pub priority: u32,
    /// What it may find at a restart.
    pub disks: &'static [Disk],
    pub over_maxmemory: bool,
    /// It tells its master of a second address.
    pub announces_alias: bool,
    pub has_slaveof_command: bool,
    pub has_config_command: bool,
    pub has_client_command: bool,
    pub full_sync_takes: Duration,
    /// Redis 8 rather than 7.0. Its append-only file keeps the offset, and an older replica cannot load its snapshot.
    pub is_recent: bool,
}

pub struct GroupPlan {
    pub name: GroupName,
    pub options: GroupOptions,
    /// The first is the master to begin with.
    pub servers: Vec<usize>,
}

impl Scenario {
    pub fn pick(rng: &mut SmallRng, theme: Theme) -> Self {
        let count =
            pick(rng, if theme == Theme::Healing { &[4, 4, 4, 5, 6] } else { &[1, 2, 3, 3, 3, 3, 3, 4, 5, 5, 6, 7] });
        let (hosts, stock_share) = (count.max(3) + rng.random_range(0..2), pick(rng, &[0.0, 0.0, 0.3, 0.7]));
        let sentinels = (0..count).map(|host| SentinelPlan {
            id: Id::generate(|| rng.random()),
            host,
            stock: host > 0 && rng.random_bool(stock_share) && theme == Theme::Usual,
            fresh: rng.random_bool(0.3) && theme != Theme::Healing,
        });
        let mut scenario = Self {
            theme,
            hosts,
            sentinels: sentinels.collect(),
            servers: Vec::new(),
            groups: Vec::new(),
            tuning: Tuning { tilt_period: millis(pick(rng, &[1000, 3000, 3000, 30_000])), ..Tuning::default() },
            latency: Duration::from_micros(pick(rng, &[100, 100, 1000, 5000, 20_000])),
            storm: millis(rng.random_range(5000..25_000)),
            has_clients: rng.random_bool(0.9),
            has_slow_disks: true,
            has_zones: hosts % 2 == 0,
        };
        for _ in 0..pick(rng, &[1, 1, 1, 2, 3]) {
            scenario.add_group(rng, theme);
        }
        scenario
    }

    fn add_group(&mut self, rng: &mut SmallRng, theme: Theme) {
        let (group, first, majority) = (self.groups.len(), self.servers.len(), self.founders() / 2 + 1);
        let any_quorum = rng.random_range(1..=self.founders());
        let mut options = GroupOptions {
            down_after: millis(pick(rng, &[500, 1000, 2000, 2000, 3000, 5000])),
            failover_timeout: millis(pick(rng, &[3000, 5000, 10_000])),
            parallel_syncs: rng.random_range(1..3),
            refused_down_after: rng.random_bool(0.2).then(|| millis(50)),
            rewound_restart_failover: rng.random_bool(0.3),
            stale_promotion_after: pick(rng, &[None, None, None, Some(Duration::ZERO)]),
            ..GroupOptions::new(pick(rng, &[majority, majority, any_quorum]))
        };
        let (disks, restricted) = (pick(rng, &PERSISTENCE), rng.random_bool(0.15) && theme == Theme::Usual);
        let size =
            pick(rng, if matches!(theme, Theme::Usual | Theme::Healing) { &[2, 3, 3, 3, 4] } else { &[3, 3, 3, 4, 5] });
        options.managed = theme == Theme::Managed;
        if theme == Theme::WaitReplicas || (options.managed && rng.random_bool(0.8)) {
            options.wait_replicas = rng.random_range(1..size);
        }
        let (is_recent, mixes_disks, mixes_versions) = (rng.random(), rng.random_bool(0.2), rng.random_bool(0.1));
        for index in 0..size {
            self.servers.push(ServerPlan {
                group,
                host: rng.random_range(0..self.hosts),
                priority: if index < 2 { 100 } else { pick(rng, &[0, 10, 100]) },
                disks: if mixes_disks { pick(rng, &PERSISTENCE) } else { disks },
                over_maxmemory: rng.random_bool(0.05),
                announces_alias: false,
                has_slaveof_command: true,
                has_config_command: !restricted || rng.random(),
                has_client_command: !restricted || rng.random(),
                full_sync_takes: millis(pick(rng, &[100, 1000, 5000])),
                is_recent: if mixes_versions { rng.random() } else { is_recent },
            });
        }
        let servers = (first..self.servers.len()).collect();
        self.groups.push(GroupPlan { name: GroupName::new(format!("g{group}")), options, servers });
    }

    /// How many sentinels there are to begin with.
    pub fn founders(&self) -> usize {
        self.sentinels.len() - usize::from(self.theme == Theme::Healing)
    }

    pub fn host_of(&self, node: Node) -> usize {
        match node {
            Node::Server(index) => self.servers[index].host,
            Node::Sentinel(index) => self.sentinels[index].host,
        }
    }

    pub fn ip_of(&self, node: Node) -> IpAddr {
        Ipv4Addr::new(127, 0, 0, 1 + self.host_of(node) as u8).into()
    }

    pub fn addr_of(&self, node: Node) -> Addr {
        let port = match node {
            Node::Server(NOBODY) => return Addr::PARKING,
            Node::Server(index) => SERVER_PORTS + index as u16,
            Node::Sentinel(index) => SENTINEL_PORTS + index as u16,
        };
        Addr { host: Host::Ip(self.ip_of(node)), port }
    }

    pub fn announced_addr_of(&self, server: usize) -> Addr {
        let (addr, plan) = (self.addr_of(Node::Server(server)), &self.servers[server]);
        let alias = Host::Ip(Ipv4Addr::new(127, 0, 1, 1 + plan.host as u8).into());
        if plan.announces_alias { Addr { host: alias, ..addr } } else { addr }
    }

    pub fn group_named(&self, name: &GroupName) -> usize {
        self.groups.iter().position(|group| group.name == *name).expect("a known group")
    }

    pub fn settings(&self) -> Settings {
        let zone = |server: usize| {
            let Addr { host, port } = self.addr_of(Node::Server(server));
            (AddrPattern { host, port: Some(port) }, ["even", "odd"][server % 2].to_owned())
        };
        Settings {
            zones: (0..self.servers.len()).filter(|_| self.has_zones).map(zone).collect(),
            ..Settings::default()
        }
    }

    pub fn first_file(&self, sentinel: usize) -> State {
        let me = &self.sentinels[sentinel];
        let groups = self.groups.iter().map(|plan| {
            let mut servers = plan.servers.iter().map(|&server| self.addr_of(Node::Server(server)));
            let mut group = GroupState::new(plan.name.clone(), servers.next().unwrap(), plan.options.clone());
            // With a quorum below the majority, one that has yet to meet its peers could elect itself.
            if !me.fresh || (plan.options.managed && plan.options.quorum <= self.founders() / 2) {
                let others = self
                    .sentinels
                    .iter()
                    .enumerate()
                    .filter(|&(index, _)| index != sentinel && index < self.founders());
                group.census.surplus[0] = (sentinel >= self.founders()).into();
                group.peers = others.map(|(index, peer)| (peer.id, self.addr_of(Node::Sentinel(index)))).collect();
            }
            if !me.fresh || plan.options.managed {
                group.replicas = servers.collect();
            }
            group
        });
        State { my_id: Some(me.id), groups: groups.collect(), ..State::default() }
    }
}

/// Ports are unique, so a port says who listens on it.
pub fn node_at(port: u16) -> Node {
    match port.checked_sub(SENTINEL_PORTS) {
        Some(index) => Node::Sentinel(index.into()),
        None => Node::Server(server_at(port)),
    }
}

pub fn server_at(port: u16) -> usize {
    if port == Addr::PARKING.port { NOBODY } else { (port - SERVER_PORTS).into() }
}
