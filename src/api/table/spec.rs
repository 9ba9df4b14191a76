//! What the table records about a command.

use super::action::Action;

/// What a command is. ACL categories and COMMAND's flags both follow from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Traits(u16);

impl Traits {
    pub const NONE: Self = Self(0);
    pub const ADMIN: Self = Self(1);
    pub const DANGEROUS: Self = Self(1 << 1);
    pub const PUBSUB: Self = Self(1 << 2);
    pub const CONNECTION: Self = Self(1 << 3);
    pub const FAST: Self = Self(1 << 4);
    /// Anyone may run it, even before AUTH.
    pub const NO_AUTH: Self = Self(1 << 5);
    /// It may run on a RESP2 connection that has subscriptions.
    pub const WHILE_SUBSCRIBED: Self = Self(1 << 6);
    /// `CLIENT PAUSE … WRITE` holds it back.
    pub const WRITE: Self = Self(1 << 7);
    /// It answers with push messages, which `CLIENT REPLY` does not silence.
    pub const PUSHES: Self = Self(1 << 8);
    /// It takes little longer than reading the clock does, so a run of them is timed as one.
    pub const TRIVIAL: Self = Self(1 << 9);
    /// Its work grows with the groups, clients or users, or with the request.
    pub const LONG: Self = Self(1 << 10);
    /// A full sentinel runs it for a new client, which may be a peer logging in or an operator looking for a leak.
    pub const WHEN_FULL: Self = Self(1 << 11);

    pub const fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// Which arguments the user's channel rules apply to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channels {
    None,
    First,
    All,
    Patterns,
}

pub struct Spec {
    /// In lower case; `client|kill` for a subcommand.
    pub name: &'static str,
    /// The part of `name` before the bar, or all of it.
    pub family: &'static str,
    /// The part of `name` after the bar, or all of it.
    pub word: &'static str,
    /// The name that ACL rules know it by. Two spellings of one command share it, so neither gets round a rule.
    pub permission: &'static str,
    /// The number of words, the name included. A negative number is a minimum.
    pub arity: i8,
    pub traits: Traits,
    pub channels: Channels,
    pub action: Action,
    pub subcommands: &'static [Spec],
    pub usage: &'static str,
    pub summary: &'static str,
}

impl Spec {
    pub const fn help(name: &'static str, traits: Traits) -> Self {
        Self::new(name, 2, traits, Action::Help).doc("", "List the subcommands.")
    }

    /// A command that does nothing without a subcommand.
    pub const fn family(name: &'static str, traits: Traits, subcommands: &'static [Spec]) -> Self {
        Self::new(name, -2, traits, Action::Help).subcommands(subcommands)
    }

    pub const fn new(name: &'static str, arity: i8, traits: Traits, action: Action) -> Self {
        let mut bar = 0;
        while bar < name.len() && name.as_bytes()[bar] != b'|' {
            bar += 1;
        }
        let (family, word) = (name.split_at(bar).0, if bar < name.len() { name.split_at(bar + 1).1 } else { name });
        let (permission, channels) = (name, Channels::None);
        Self {
            name,
            family,
            word,
            permission,
            arity,
            traits,
            channels,
            action,
            subcommands: &[],
            usage: "",
            summary: "",
        }
    }

    pub const fn doc(self, usage: &'static str, summary: &'static str) -> Self {
        Self { usage, summary, ..self }
    }

    pub const fn subcommands(self, subcommands: &'static [Spec]) -> Self {
        Self { subcommands, ..self }
    }

    pub const fn channels(self, channels: Channels) -> Self {
        Self { channels, ..self }
    }

    pub const fn spelling_of(self, permission: &'static str) -> Self {
        Self { permission, ..self }
    }

    pub fn is(&self, traits: Traits) -> bool {
        self.traits.0 & traits.0 == traits.0
    }

    pub fn with_subcommands(&self) -> impl Iterator<Item = &Self> + Clone {
        std::iter::once(self).chain(self.subcommands)
    }

    pub fn is_subcommand(&self) -> bool {
        self.word.len() < self.name.len()
    }

    pub fn accepts(&self, words: usize) -> bool {
        let wanted = usize::from(self.arity.unsigned_abs());
        words == wanted || (self.arity < 0 && words > wanted)
    }

    /// The words of a request that follow the command's name.
    pub fn arguments<'a>(&self, words: &'a [&'a [u8]]) -> &'a [&'a [u8]] {
        words.get(1 + usize::from(self.is_subcommand())..).unwrap_or_default()
    }
}

/// An ACL category.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Category(&'static str);

impl Category {
    /// Most hold no command of a sentinel, but rules written for a Redis server name them.
    #[rustfmt::skip]
    const NAMES: [&str; 21] = [
        "keyspace", "read", "write", "set", "sortedset", "list", "hash", "string", "bitmap", "hyperloglog", "geo",
        "stream", "pubsub", "admin", "fast", "slow", "blocking", "dangerous", "connection", "transaction", "scripting",
    ];

    pub fn all() -> impl Iterator<Item = Self> + Clone {
        Self::NAMES.into_iter().map(Self)
    }

    pub fn named(name: &[u8]) -> Option<Self> {
        Self::all().find(|category| name.eq_ignore_ascii_case(category.0.as_bytes()))
    }

    pub fn name(self) -> &'static str {
        self.0
    }

    pub fn holds(self, command: &Spec) -> bool {
        match self.0 {
            "pubsub" => command.is(Traits::PUBSUB),
            "admin" => command.is(Traits::ADMIN),
            "fast" => command.is(Traits::FAST),
            "slow" => !command.is(Traits::FAST),
            "dangerous" => command.is(Traits::ADMIN) || command.is(Traits::DANGEROUS),
            "connection" => command.is(Traits::CONNECTION),
            _ => false,
        }
    }
}
