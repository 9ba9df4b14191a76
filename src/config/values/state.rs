//! Everything that can change while the sentinel runs, and so is written back to the file.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bstr::BString;

use super::settings::LogLevel;
use crate::wire::{Addr, AddrPattern, Configuration, Epoch, GroupName, Host, Id, Secret};

/// Far above any real deployment; they bound what a forged hello or INFO can make us hold.
pub const MAX_REPLICAS_PER_GROUP: usize = 256;
pub const MAX_PEERS_PER_GROUP: usize = 128;
pub const MAX_SEEDS_PER_GROUP: usize = 32;
pub const MAX_DRAINED_HOSTS: usize = 1024;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct State {
    /// `None` until the first start.
    pub my_id: Option<Id>,
    pub current_epoch: Epoch,
    pub options: GlobalOptions,
    pub groups: Vec<GroupState>,
    pub drained: Vec<AddrPattern>,
    /// The words after `user` on each line, once users have been changed at run time.
    /// `None` leaves the file's own lines alone.
    pub users: Option<Vec<Vec<BString>>>,
}

impl State {
    pub fn has_tls_group(&self) -> bool {
        self.groups.iter().any(|group| group.options.tls == Some(true))
    }
}

/// What `SENTINEL CONFIG` reads and sets.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GlobalOptions {
    pub resolve_hostnames: bool,
    pub announce_hostnames: bool,
    pub announce_ip: Option<Host>,
    pub announce_port: Option<u16>,
    pub sentinel_user: Option<BString>,
    pub sentinel_pass: Option<Secret>,
    pub loglevel: LogLevel,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupState {
    pub name: GroupName,
    pub master: Addr,
    pub options: Arc<GroupOptions>,
    pub config_epoch: Epoch,
    /// The last epoch in which this sentinel voted for the group.
    pub leader_epoch: Epoch,
    pub replicas: Vec<Addr>,
    pub peers: Vec<(Id, Addr)>,
    pub data: Arc<DataRecord>,
    /// Further places to learn the group from: sentinels or servers.
    pub seeds: Vec<Addr>,
    pub census: Census,
    /// Since the Unix epoch.
    pub paused_until: Option<Duration>,
    /// Of a managed group: the latest that this sentinel has accepted.
    pub configuration: Option<Arc<Configuration>>,
    /// The latest from before the option was turned off, until the marker and the fence have been taken out.
    pub released_configuration: Option<Arc<Configuration>>,
}

/// What it takes to drop members, and to know them again.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Census {
    /// How many of the listed peers, and of the listed replicas, are beyond the most that were seen alive together.
    pub surplus: [u16; 2],
    /// Sentinels that get no vote until they know of the newcomers.
    pub outdated: Vec<Id>,
    /// Sentinels that `SENTINEL RESET` has dropped, and that are known to be ours if they come back.
    pub former: Vec<Id>,
    /// Servers that were dropped while dead, and may come back as masters.
    pub former_masters: Vec<Addr>,
}

/// Where the group's data stood when something about it last changed that is worth a write.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DataRecord {
    /// Oldest first.
    pub histories: Vec<SavedHistory>,
    pub copies: Vec<SavedCopy>,
}

/// How far a member had got in one of the histories.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SavedCopy {
    pub addr: Addr,
    pub history: Id,
    /// By its own word.
    pub offset: u64,
    /// How far the stream had gone while it kept up, if that is further.
    pub presumed: Option<u64>,
}

/// The stretch of the group's writes that went under one replication id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SavedHistory {
    pub history: Id,
    /// The offset at which it took over from the history before; zero if it does not continue that.
    pub from: u64,
    /// Where the next took over, or else the furthest offset seen.
    pub to: u64,
}

impl GroupState {
    pub fn new(name: GroupName, master: Addr, options: GroupOptions) -> Self {
        Self {
            name,
            master,
            options: Arc::new(options),
            config_epoch: Epoch::ZERO,
            leader_epoch: Epoch::ZERO,
            replicas: Vec::new(),
            peers: Vec::new(),
            data: Arc::default(),
            seeds: Vec::new(),
            census: Census::default(),
            paused_until: None,
            configuration: None,
            released_configuration: None,
        }
    }
}

/// What `SENTINEL SET` changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupOptions {
    pub quorum: usize,
    pub down_after: Duration,
    pub failover_timeout: Duration,
    pub parallel_syncs: usize,
    pub auth_user: Option<BString>,
    pub auth_pass: Option<Secret>,
    /// It takes the place of `auth_pass`.
    pub auth_pass_file: Option<PathBuf>,
    /// Toward the servers. `None` goes by `tls-replication`.
    pub tls: Option<bool>,
    /// Best first. With none, the master's own zone is preferred.
    pub preferred_zones: Vec<String>,
    pub notification_script: Option<PathBuf>,
    pub client_reconfig_script: Option<PathBuf>,
    /// A command's usual name, in any letter case, and what the servers call it.
    pub renamed_commands: Vec<(BString, BString)>,
    pub reboot_down_after: Option<Duration>,
    pub refused_down_after: Option<Duration>,
    pub empty_restart_failover: bool,
    pub rewound_restart_failover: bool,
    /// `None` is the default: see [`Self::stale_promotion_wait`].
    pub stale_promotion_after: Option<Duration>,
    /// A write is to survive every failover once `WAIT` has confirmed it on this many replicas. Zero is off.
    pub wait_replicas: usize,
    pub forget_replaced_members: bool,
    /// Name the server that the master follows, when it reports itself a replica.
    pub follow_upstream: bool,
    /// The servers start parked, and only an election makes a master.
    pub managed: bool,
}

impl GroupOptions {
    /// Those of its preferred zones that no `sentinel zone` line names.
    pub fn unknown_zones(&self, zones: &[(AddrPattern, String)]) -> impl Iterator<Item = &String> {
        self.preferred_zones.iter().filter(|zone| zones.iter().all(|(_, known)| known != *zone))
    }

    pub const DEFAULT_DOWN_AFTER: Duration = Duration::from_secs(30);
    pub const DEFAULT_FAILOVER_TIMEOUT: Duration = Duration::from_secs(180);

    pub fn new(quorum: usize) -> Self {
        Self {
            quorum,
            down_after: Self::DEFAULT_DOWN_AFTER,
            failover_timeout: Self::DEFAULT_FAILOVER_TIMEOUT,
            parallel_syncs: 1,
            auth_user: None,
            auth_pass: None,
            auth_pass_file: None,
            tls: None,
            preferred_zones: Vec::new(),
            notification_script: None,
            client_reconfig_script: None,
            renamed_commands: Vec::new(),
            reboot_down_after: None,
            refused_down_after: None,
            empty_restart_failover: true,
            rewound_restart_failover: false,
            stale_promotion_after: None,
            wait_replicas: 0,
            forget_replaced_members: true,
            follow_upstream: true,
            managed: false,
        }
    }

    /// By default, stock Sentinel's pause between two attempts.
    pub fn stale_promotion_wait(&self) -> Duration {
        self.stale_promotion_after.unwrap_or(self.failover_timeout * 2)
    }

    pub fn alias_of(&self, command: &str) -> Option<&BString> {
        let renamed = self.renamed_commands.iter().find(|(usual, _)| usual.eq_ignore_ascii_case(command.as_bytes()));
        renamed.map(|(_, alias)| alias)
    }
}
