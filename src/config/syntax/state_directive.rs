//! The kinds of line that hold state, and how each is spelled.

use std::ops::RangeInclusive;

use crate::config::values::parse::{Names, lookup, name_of};
use crate::config::{GlobalOption, GroupOption};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    MyId,
    CurrentEpoch,
    Global(GlobalOption),
    User,
    /// Which rule of the `user default` line is a copy of `requirepass`.
    CopiedPassword,
    Drained,
    Monitor,
    /// Where the master is, and since which epoch, when we may not rewrite its `monitor` line.
    KnownMaster,
    /// What such a `monitor` line said when the group's replicas and peers were learned.
    DeclaredMaster,
    Option(GroupOption),
    ConfigEpoch,
    LeaderEpoch,
    Replica,
    Peer,
    /// The replication ids that the group's data has gone under.
    History,
    /// How much of that one server holds.
    Copy,
    Seed,
    /// How many listed members may be dropped once they are dead.
    Surplus,
    OutdatedPeer,
    FormerPeer,
    FormerMaster,
    Pause,
    Configuration,
    ReleasedConfiguration,
}

impl Kind {
    /// What follows `sentinel`, apart from the options.
    const NAMES: &Names<Self> = &[
        ("known-replica", Self::Replica),
        ("known-sentinel", Self::Peer),
        ("monitor", Self::Monitor),
        ("config-epoch", Self::ConfigEpoch),
        ("leader-epoch", Self::LeaderEpoch),
        ("current-epoch", Self::CurrentEpoch),
        ("myid", Self::MyId),
        ("known-slave", Self::Replica),
        ("known-master", Self::KnownMaster),
        ("declared-master", Self::DeclaredMaster),
        ("known-history", Self::History),
        ("known-copy", Self::Copy),
        ("seed", Self::Seed),
        ("surplus-members", Self::Surplus),
        ("outdated-sentinel", Self::OutdatedPeer),
        ("former-sentinel", Self::FormerPeer),
        ("former-master", Self::FormerMaster),
        ("paused-until", Self::Pause),
        ("managed-configuration", Self::Configuration),
        ("released-configuration", Self::ReleasedConfiguration),
        ("drained", Self::Drained),
        ("copied-pass", Self::CopiedPassword),
    ];
    const UNPREFIXED: &Names<Self> = &[("user", Self::User), ("loglevel", Self::Global(GlobalOption::LogLevel))];

    pub fn named(name: &str) -> Option<Self> {
        match name.strip_prefix("sentinel ") {
            Some(name) => Self::after_sentinel(name.as_bytes()),
            None => lookup(Self::UNPREFIXED, name.as_bytes()),
        }
    }

    pub fn after_sentinel(name: &[u8]) -> Option<Self> {
        lookup(Self::NAMES, name)
            .or_else(|| GroupOption::from_name(name).map(Self::Option))
            .or_else(|| GlobalOption::from_name(name).filter(|&it| it != GlobalOption::LogLevel).map(Self::Global))
    }

    /// The names that a user may write.
    pub fn names() -> impl Iterator<Item = String> {
        let options = GroupOption::NAMES.iter().map(|&(_, option)| Self::Option(option));
        let kinds = Self::NAMES.iter().map(|&(_, kind)| kind).chain(options);
        let kinds = kinds.chain(GlobalOption::all().map(Self::Global)).chain([Self::User]);
        kinds.filter(|kind| !kind.is_foreign_to_stock()).map(|kind| kind.name().concat())
    }

    /// In two parts, since most names start with `sentinel `.
    pub fn name(self) -> [&'static str; 2] {
        match self {
            Self::User | Self::Global(GlobalOption::LogLevel) => ["", name_of(Self::UNPREFIXED, &self)],
            Self::Global(option) => ["sentinel ", option.name()],
            Self::Option(option) => ["sentinel ", option.name()],
            _ => ["sentinel ", name_of(Self::NAMES, &self)],
        }
    }

    pub fn usage(self) -> &'static str {
        match self {
            Self::MyId => "<id>",
            Self::CurrentEpoch => "<epoch>",
            Self::Global(_) => "<value>",
            Self::User => "<name> <rule>...",
            Self::CopiedPassword => "<rule>",
            Self::Drained => "<host>[:<port>]",
            Self::Monitor => "<group> <host> <port> <quorum>",
            Self::KnownMaster => "<group> <host> <port> <epoch>",
            Self::Option(GroupOption::RenameCommand) => "<group> <command> <new-name>",
            Self::Option(_) => "<group> <value>",
            Self::ConfigEpoch | Self::LeaderEpoch => "<group> <epoch>",
            Self::Replica | Self::DeclaredMaster | Self::FormerMaster | Self::Seed => "<group> <host> <port>",
            Self::Surplus => "<group> <sentinels> <replicas>",
            Self::OutdatedPeer | Self::FormerPeer => "<group> <id>",
            Self::Pause => "<group> <unix-milliseconds>",
            Self::Configuration | Self::ReleasedConfiguration => "<group> <configuration>",
            Self::Peer => "<group> <host> <port> <id>",
            Self::History => "<group> <id> <from> <to> ...",
            Self::Copy => "<group> <host> <port> <id> <offset> [<presumed-offset>]",
        }
    }

    pub fn arity(self) -> RangeInclusive<usize> {
        match self {
            Self::MyId | Self::CurrentEpoch | Self::Global(_) | Self::CopiedPassword | Self::Drained => 1..=1,
            Self::User => 1..=usize::MAX,
            Self::Option(option) => 1 + option.arity()..=1 + option.arity(),
            Self::ConfigEpoch | Self::LeaderEpoch | Self::OutdatedPeer | Self::FormerPeer | Self::Pause => 2..=2,
            Self::Replica | Self::DeclaredMaster | Self::FormerMaster | Self::Seed | Self::Surplus => 3..=3,
            Self::Configuration | Self::ReleasedConfiguration => 2..=2,
            Self::Peer => 3..=4,
            Self::History => 4..=usize::MAX,
            Self::Copy => 5..=6,
            Self::Monitor | Self::KnownMaster => 4..=4,
        }
    }

    /// Which of the words after the name are numbers.
    pub fn number_positions(self) -> &'static [usize] {
        match self {
            Self::CurrentEpoch | Self::Global(GlobalOption::AnnouncePort) => &[0],
            Self::ConfigEpoch | Self::LeaderEpoch => &[1],
            Self::Option(option) if option.is_number() => &[1],
            Self::Replica | Self::Peer | Self::DeclaredMaster | Self::FormerMaster | Self::Seed => &[2],
            Self::Monitor | Self::KnownMaster => &[2, 3],
            Self::MyId | Self::User | Self::Global(_) | Self::Option(_) | Self::History | Self::Copy => &[],
            Self::Surplus | Self::OutdatedPeer | Self::FormerPeer | Self::Pause | Self::CopiedPassword => &[],
            Self::Configuration | Self::ReleasedConfiguration | Self::Drained => &[],
        }
    }

    pub fn is_of_group(self) -> bool {
        !matches!(
            self,
            Self::MyId | Self::CurrentEpoch | Self::Global(_) | Self::User | Self::CopiedPassword | Self::Drained
        )
    }

    /// Found out by the sentinel, not chosen by its user.
    pub fn is_learned(self) -> bool {
        !matches!(self, Self::Global(_) | Self::User | Self::Monitor | Self::Option(_) | Self::Seed)
    }

    /// Amends a `monitor` line that we may not rewrite, or holds state of our own. Stock has no such lines.
    pub fn is_foreign_to_stock(self) -> bool {
        matches!(
            self,
            Self::KnownMaster
                | Self::DeclaredMaster
                | Self::Option(GroupOption::Quorum)
                | Self::History
                | Self::Copy
                | Self::Surplus
                | Self::OutdatedPeer
                | Self::FormerPeer
                | Self::FormerMaster
                | Self::Pause
                | Self::Configuration
                | Self::ReleasedConfiguration
                | Self::CopiedPassword
                | Self::Drained
        )
    }

    /// Stock refuses a second line with the same key, where otherwise the last one wins.
    pub fn is_unique(self) -> bool {
        matches!(self, Self::Monitor | Self::User | Self::Replica | Self::Peer | Self::RENAME)
    }

    pub const RENAME: Self = Self::Option(GroupOption::RenameCommand);
}
