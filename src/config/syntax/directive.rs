//! The names that a line can start with.

use std::ops::RangeInclusive;

use super::list_directive::{LIST_DIRECTIVES, ListDirective};
use super::setting_directive::{SETTERS, Setter};
use super::state_directive::Kind;
use crate::config::values::parse::{Names, lookup};

#[derive(Clone, Copy, Debug)]
pub enum Directive {
    /// States something that can change at run time.
    Fact(Kind),
    Fixed(Setter),
    Listed(&'static ListDirective),
    Include,
    StateFile,
    /// Renames one of our own commands, unlike `sentinel rename-command`.
    RenameCommand,
    /// Meant for a Redis server, and legal in a sentinel's file.
    ForServers,
}

const OTHERS: &Names<Directive> = &[
    ("include", Directive::Include),
    ("sentinel state-config-file", Directive::StateFile),
    ("rename-command", Directive::RenameCommand),
];

/// What the directives of Redis 6.2 to 8, Valkey and their bundled modules start with. New releases mostly add to
/// these families, so a list of beginnings outlasts a list of names.
const SERVER_PREFIXES: &str = "active always-show-logo aof append auto-aof- availability-zone bf- bgsave bio- bio_ \
    busy-reply- cf- client-default- client-output- client-query- \
    cluster- commandlog- crash- databases dbfilename debug- disable-thp dual-channel- \
    dynamic-hz enable- extended-redis- gopher- hash- hide-user-data- hll- hz ignore-warnings import-mode io-threads \
    jemalloc- key- latency- lazyexpire- lazyfree- lfu- list- loading- loadmodule locale- log-timestamp- lookahead \
    lua- masterauth masteruser max-new- maxmemory min-replicas- min-slaves- mptcp no-appendfsync- notify-keyspace- \
    oom-score- prefetch- primaryauth primaryuser proc-title- propagation- proto-max- rdb rdma- repl- \
    replica sanitize- save script- search- server- server_ set- shutdown- slave slot- slowlog- socket-mark- \
    stop-writes- stream- tls-auth-clients-user tls-auto-reload- tls-cluster tls-session- tracking- ts- \
    unixsocketgroup use-exit- vset- watchdog- zset-";

impl Directive {
    /// `name` is in lower case, and starts with `sentinel ` where the line does.
    pub fn named(name: &str) -> Option<Self> {
        (Kind::named(name).map(Self::Fact))
            .or_else(|| lookup(SETTERS, name.as_bytes()).map(Self::Fixed))
            .or_else(|| LIST_DIRECTIVES.iter().find(|it| it.name == name).map(Self::Listed))
            .or_else(|| lookup(OTHERS, name.as_bytes()))
            .or_else(|| is_for_servers(name).then_some(Self::ForServers))
    }

    /// How many words may follow the name.
    pub fn arity(self, name: &str) -> RangeInclusive<usize> {
        match self {
            Self::Fact(kind) => kind.arity(),
            Self::Listed(directive) => directive.arity.clone(),
            Self::Fixed(_) if name == "bind" => 1..=usize::MAX,
            Self::RenameCommand | Self::ForServers => 0..=usize::MAX,
            Self::Fixed(_) | Self::Include | Self::StateFile => 1..=1,
        }
    }

    pub fn usage(self) -> &'static str {
        match self {
            Self::Fact(kind) => kind.usage(),
            Self::Listed(directive) => directive.usage,
            Self::Include | Self::StateFile => "<path>",
            Self::RenameCommand => "<command> <new-name>",
            Self::Fixed(_) | Self::ForServers => "<value>",
        }
    }
}

fn is_for_servers(name: &str) -> bool {
    // A module's options are called `module.option`.
    let is_for_module = name.split_once('.').is_some_and(|(module, option)| {
        module != "sentinel" && [module, option].iter().all(|part| part.starts_with(|c: char| c.is_ascii_lowercase()))
    });
    let is_well_formed = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    is_well_formed && (is_for_module || SERVER_PREFIXES.split(' ').any(|prefix| name.starts_with(prefix)))
}

/// The directive that an unknown name was probably meant to be.
pub fn suggest(name: &str) -> Option<String> {
    let fixed = SETTERS.iter().map(|&(name, _)| name).chain(OTHERS.iter().map(|&(name, _)| name));
    let fixed = fixed.chain(LIST_DIRECTIVES.iter().map(|it| it.name));
    let known = Kind::names().chain(fixed.chain(["sentinel"]).map(String::from));
    // A forgotten or a needless `sentinel` is a slip too, so it is left out of the comparison.
    let bare = |name: &str| name.strip_prefix("sentinel ").unwrap_or(name).to_owned();
    let typed = bare(name);
    // One slip for every four letters.
    let tolerance = (typed.len() / 4).max(1);
    let distance = |known: &str| match bare(known) {
        known if known.strip_prefix(&typed).is_some_and(|left_out| left_out.starts_with('-')) => 1,
        // The exact distance is slow to find, and a wrong file asks for it on every line.
        known if known.len().abs_diff(typed.chars().count()) > tolerance => usize::MAX,
        known if typed.chars().filter(|&letter| !known.contains(letter)).count() > tolerance => usize::MAX,
        known => strsim::damerau_levenshtein(&typed, &known),
    };
    known.map(|known| (distance(&known), known)).filter(|(far, _)| *far <= tolerance).min().map(|(_, known)| known)
}

/// Whether a password follows this word, wherever on a line it stands.
pub fn precedes_secret(word: &str) -> bool {
    word.ends_with("-pass") || ["requirepass", "masterauth", "primaryauth", "rename-command", "webhook"].contains(&word)
}

/// Whether a password may follow this word at the start of a line, where it could be a slip for another.
pub fn may_precede_secret(word: &str) -> bool {
    let is_secret = |name: &str| name == "user" || precedes_secret(name);
    if Directive::named(word).or_else(|| Directive::named(&format!("sentinel {word}"))).is_some() {
        return is_secret(word);
    }
    ["pass", "auth", "secret", "hook"].iter().any(|hint| word.contains(hint))
        || suggest(word).is_some_and(|name| is_secret(&name))
}
