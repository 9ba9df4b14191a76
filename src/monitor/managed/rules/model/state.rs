//! The model's state, its bounds, and the rules that can be broken in it.

use std::net::Ipv4Addr;
use std::sync::Arc;

use crate::wire::{Addr, Configuration, Epoch, Fence, Host, Id, Member, Point};

pub const THREE: std::ops::Range<usize> = 0..3;

/// How much more may happen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Bound {
    pub wait_replicas: usize,
    pub writes: u8,
    pub elections: u8,
    pub restarts: u8,
    pub disks: &'static [Disk],
    pub lost_files: u8,
    pub changes_of_members: u8,
    pub refused_markers: u8,
    /// It begins after elections that left no marker, and one of whose two voters has since lost its file.
    pub has_forgotten_elections: bool,
}

/// In the order of the rules that they break.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    StartsAsMaster,
    BuildsOnOwnConfiguration,
    ReadsWithoutParking,
    DropsNoConnection,
    RestartedIsWitness,
    TrustsAnyFile,
    OneWitnessTooFew,
    IgnoresRemoval,
    Guesses,
    OrdersUnsaved,
    CountsRestartedVoter,
    KeepsOldMarker,
    CountsUninformed,
    EpochBelowMarker,
    ReusesAnEpoch,
}

/// Sets of servers and of writes are bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Write { master: usize, replicas: u8 },
    Sync(usize),
    Restart(usize, Disk),
    LoseFile(usize),
    Vote { leader: usize, voter: usize },
    Decide { election: usize, reached: u8, leaving: Option<usize> },
    Save(usize),
    Install { election: usize, has_memory: bool },
    Attach(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Disk {
    Nothing,
    Snapshot,
    OldSnapshot,
    AppendOnly,
    ShortAppendOnly,
    /// With `appendfsync always`: complete on a master, and perhaps not on a replica.
    Synced,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Master,
    Follows(usize),
    Parked,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Entry {
    Write(u8),
    Marker(Option<Arc<Configuration>>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Server {
    pub role: Role,
    pub restarts: u8,
    pub history: u8,
    pub forked_from: Option<(u8, usize)>,
    pub stream: Vec<Entry>,
}

impl Server {
    pub fn writes(&self) -> u8 {
        self.stream
            .iter()
            .fold(0, |writes, entry| if let Entry::Write(write) = entry { writes | write } else { writes })
    }

    pub fn marker(&self) -> Option<&Arc<Configuration>> {
        self.stream
            .iter()
            .rev()
            .find_map(|entry| if let Entry::Marker(marker) = entry { Some(marker) } else { None })?
            .as_ref()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Sentinel {
    pub vote: Epoch,
    pub saved: Option<Arc<Configuration>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Election {
    pub epoch: Epoch,
    pub leader: usize,
    pub voter: usize,
    pub phase: Phase,
    /// The latest that the two have saved, and later the proposal.
    pub configuration: Option<Arc<Configuration>>,
    pub is_informed: bool,
    /// The servers on which its orders can still land.
    pub connections: u8,
    pub old_marker: Option<Epoch>,
    pub stays: bool,
    /// None that has read the servers after it has been saved.
    pub is_latest: bool,
}

impl Election {
    /// It still depends on its sentinels.
    pub fn is_open(&self) -> bool {
        matches!(self.phase, Phase::Voted | Phase::Decided)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Phase {
    Voted,
    Decided,
    Saved,
    Installed,
    Over,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct State {
    pub left: Bound,
    pub servers: [Server; 3],
    pub sentinels: [Sentinel; 3],
    /// Stands in for the clock: no epoch has been higher.
    pub clock: Epoch,
    /// Those that have read the servers are in that order.
    pub elections: Vec<Election>,
    /// By the latest election that has been saved.
    pub members: u8,
    /// The same, once it has been promoted.
    pub master: Option<usize>,
    /// Without those that restarts have taken from every member.
    pub confirmed: u8,
}

impl State {
    /// Server 0 is the master of the others by the election of epoch 1, which all have saved.
    pub fn founded(left: Bound) -> Self {
        let epoch = Epoch::ZERO.next().unwrap();
        let configuration = Arc::new(Configuration {
            group: id(0),
            epoch,
            master: addr(0),
            members: THREE.map(|server| Member { addr: addr(server), process: Some(process(server, 0)) }).collect(),
            start: Point { history: id(0), offset: 0 },
            last_removal: Epoch::ZERO,
            is_synced: true,
            online: 2,
            own_fence: Fence::SERVERS_DEFAULT,
        });
        let server = |index| Server {
            role: if index == 0 { Role::Master } else { Role::Follows(0) },
            restarts: 0,
            history: 0,
            forked_from: None,
            stream: vec![Entry::Marker(Some(configuration.clone()))],
        };
        let sentinel = |_| Sentinel { vote: epoch, saved: Some(configuration.clone()) };
        let (servers, mut sentinels, mut clock) = (std::array::from_fn(server), std::array::from_fn(sentinel), epoch);
        if left.has_forgotten_elections {
            clock = Epoch::new(5).unwrap();
            let saved = Some(Arc::new(Configuration { epoch: clock, ..Configuration::clone(&configuration) }));
            (sentinels[0], sentinels[1]) = (Sentinel { vote: clock, saved }, Sentinel::default());
        }
        Self { left, servers, sentinels, clock, elections: Vec::new(), members: 0b111, master: Some(0), confirmed: 0 }
    }

    /// This also fails if a superseded master confirms a write that its successor lacks.
    pub fn keeps_promise(&self) -> bool {
        let master = self.master.map(|master| &self.servers[master]).filter(|master| master.role == Role::Master);
        self.confirmed & !master.map_or_else(|| self.writes_of_members(), Server::writes) == 0
    }

    pub fn writes_of_members(&self) -> u8 {
        each(self.members).fold(0, |writes, member| writes | self.servers[member].writes())
    }
}

pub fn each(set: u8) -> impl Iterator<Item = usize> + Clone {
    THREE.filter(move |index| set & (1 << index) != 0)
}

pub fn id(number: u8) -> Id {
    Id::parse(&[b'a' + number / 16, b'a' + number % 16]).unwrap()
}

pub fn process(server: usize, restarts: u8) -> Id {
    id(server as u8 * 16 + restarts)
}

pub fn addr(server: usize) -> Addr {
    Addr { host: Host::Ip(Ipv4Addr::LOCALHOST.into()), port: server as u16 + 1 }
}

pub fn server_at(addr: &Addr) -> usize {
    usize::from(addr.port) - 1
}
