//! What to run.

use std::fmt::{self, Display};
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, ValueEnum, value_parser};

/// Counts the writes that real servers lose under random faults, with redis-sentinel and with stock Sentinel.
///
/// Fails if ours does not converge afterwards, or loses a confirmed write in spite of `wait-replicas`. It also
/// fails if ours waits for an operator where the manual says that it does not.
#[derive(Parser)]
#[command(bin_name = "scripts/torture")]
pub struct Options {
    /// Decides the faults and their times
    #[arg(default_value_t = 1)]
    pub seed: u64,
    /// How long the faults go on
    #[arg(default_value_t = 90, value_parser = value_parser!(u64).range(5..=3600))]
    seconds: u64,
    /// Each has a server, a sentinel and two writers
    #[arg(long, default_value_t = 3)]
    #[arg(value_parser = PossibleValuesParser::new(["3", "5"]).try_map(|count| count.parse::<usize>()))]
    pub hosts: usize,
    /// Ours also runs with `sentinel wait-replicas <group> W`, and is held to its promise
    #[arg(long, value_name = "W", default_value_t = 1)]
    wait_replicas: usize,
    /// How many replicas WAIT must count for a write to be confirmed [default: as --wait-replicas]
    #[arg(short = 'w', long, value_name = "W")]
    confirmations: Option<usize>,
    /// How the servers keep their data [default: aof for odd seeds, rdb for even ones]
    #[arg(long, value_enum)]
    persistence: Option<Persistence>,
    /// Our groups are managed: the servers start parked, and the sentinels list them
    #[arg(long)]
    managed: bool,
    /// Add empty restarts and restarts of the whole group, which makes another schedule of the same seed
    ///
    /// A server keeps its files instead while the last one that was erased has yet to get a copy again. So some member
    /// always has each confirmed write, and every loss counts. Only with --managed is ours held to its promise.
    #[arg(long)]
    pub restarts: bool,
    /// Leave stock out
    #[arg(long)]
    alone: bool,
    /// Keep the logs under target/torture even if the run passes
    #[arg(long)]
    pub keep_logs: bool,
    /// Cargo passes this to every benchmark.
    #[arg(long = "bench", hide = true)]
    _bench: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Persistence {
    /// An AOF with `appendfsync always`; a server is stopped by SIGKILL
    Aof,
    /// An RDB saved at shutdown; a server is stopped by SIGTERM
    Rdb,
    /// Hosts alternate between the two. With wait-replicas, that can leave copies which only an operator can pick from
    Mixed,
}

/// The sentinels of one deployment.
#[derive(Clone, Copy)]
pub enum Contender {
    Ours { is_managed: bool, wait_replicas: Option<usize> },
    Stock,
}

impl Options {
    pub fn from_command_line() -> Self {
        let options = Self::parse();
        let (promised, confirmations) = (options.wait_replicas, options.confirmations());
        let objection = if ![promised, confirmations].iter().all(|w| (1..options.hosts).contains(w)) {
            format!("W must be from 1 to {}, the number of replicas", options.hosts - 1)
        } else if confirmations < promised {
            format!("wait-replicas {promised} promises nothing about WAIT {confirmations}")
        } else {
            return options;
        };
        Self::command().error(ErrorKind::ValueValidation, objection).exit()
    }

    pub fn length(&self) -> Duration {
        Duration::from_secs(self.seconds)
    }

    pub fn confirmations(&self) -> usize {
        self.confirmations.unwrap_or(self.wait_replicas)
    }

    pub fn has_aof(&self, host: usize) -> bool {
        match self.persistence {
            None => self.seed % 2 == 1,
            Some(Persistence::Aof) => true,
            Some(Persistence::Rdb) => false,
            Some(Persistence::Mixed) => host as u64 % 2 != self.seed % 2,
        }
    }

    pub fn contenders(&self) -> Vec<Contender> {
        let ours = |wait_replicas| Contender::Ours { is_managed: self.managed, wait_replicas };
        let stock = (!self.alone).then_some(Contender::Stock);
        [ours(Some(self.wait_replicas)), ours(None)].into_iter().chain(stock).collect()
    }

    /// Outside a managed group, the replicas may copy a master that has restarted empty.
    pub fn holds_to_promise(&self, contender: Contender) -> bool {
        matches!(contender, Contender::Ours { is_managed, wait_replicas: Some(_) } if is_managed || !self.restarts)
    }
}

impl Contender {
    pub fn is_managed(self) -> bool {
        matches!(self, Self::Ours { is_managed: true, .. })
    }

    pub fn folder(self) -> &'static str {
        match self {
            Self::Ours { wait_replicas: Some(_), .. } => "wait-replicas",
            Self::Ours { wait_replicas: None, .. } => "ours",
            Self::Stock => "stock",
        }
    }
}

impl Display for Contender {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self::Ours { is_managed, wait_replicas } = *self else { return write!(out, "Stock") };
        write!(out, "Ours{}", if is_managed { ", managed" } else { "" })?;
        wait_replicas.map_or(Ok(()), |replicas| write!(out, ", wait-replicas {replicas}"))
    }
}
