//! One set of permissions: commands, channels, keys and databases.

use std::collections::BTreeSet;
use std::num::IntErrorKind;

use bstr::{BString, ByteSlice, ByteVec};

use super::{Denial, RuleError};
use crate::api::table::{self, Category, Channels, Spec};
use crate::wire::Pattern;

#[derive(Clone, Debug, PartialEq, Eq)]
enum Target {
    Category(Category),
    /// A command with all its subcommands, or one subcommand.
    Command(&'static str),
    /// A command without subcommands, when its first argument is this.
    FirstArgument(&'static str, BString),
}

impl Target {
    fn parse(text: &[u8], allow: bool) -> Result<Self, RuleError> {
        if let Some(name) = text.strip_prefix(b"@") {
            return Category::named(name).map(Self::Category).ok_or(RuleError::UnknownCommand);
        }
        if let Some(command) = table::named(text) {
            return Ok(Self::Command(command.permission));
        }
        let (name, argument) = text.rsplit_once_str("|").filter(|_| allow).ok_or(RuleError::UnknownCommand)?;
        match table::named(name).ok_or(RuleError::UnknownCommand)? {
            command if command.is_subcommand() => Err(RuleError::ArgumentOfSubcommand),
            _ if argument.is_empty() => Err(RuleError::Syntax),
            command if !command.subcommands.is_empty() => Err(RuleError::UnknownCommand),
            command => Ok(Self::FirstArgument(command.name, argument.to_ascii_lowercase().into())),
        }
    }

    fn covers(&self, command: &Spec, arguments: &[&[u8]]) -> bool {
        match self {
            // As in stock, a category that holds a command holds its subcommands.
            Self::Category(category) => category.holds(command) || category.holds(table::family_of(command)),
            Self::Command(name) => *name == command.permission || *name == command.family,
            Self::FirstArgument(name, first) => {
                *name == command.name && arguments.first().is_some_and(|given| given.eq_ignore_ascii_case(first))
            }
        }
    }

    fn rule(&self, allow: bool) -> BString {
        let sign = if allow { '+' } else { '-' };
        match self {
            Self::Category(category) => format!("{sign}@{}", category.name()).into(),
            Self::Command(name) => format!("{sign}{name}").into(),
            Self::FirstArgument(name, first) => [format!("{sign}{name}|").as_bytes(), first].concat().into(),
        }
    }
}

/// A sentinel has no keys. Rules about them are kept only to be listed and saved.
#[derive(Clone, Debug, PartialEq, Eq)]
struct KeyRule {
    pattern: BString,
    read: bool,
    write: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Selector {
    all_commands: bool,
    /// Exceptions to `all_commands`, each with whether it allows. The last one that covers a command decides.
    commands: Vec<(Target, bool)>,
    all_channels: bool,
    channels: Vec<Pattern>,
    all_keys: bool,
    keys: Vec<KeyRule>,
    /// `None` is all of them. As in Valkey, no command of a sentinel touches a database, so none is refused for it.
    databases: Option<BTreeSet<i32>>,
}

impl Selector {
    pub fn new(all_channels: bool) -> Self {
        Self { all_channels, ..Self::default() }
    }

    pub fn unrestricted() -> Self {
        Self { all_commands: true, all_channels: true, all_keys: true, ..Self::default() }
    }

    pub fn apply(&mut self, rule: &[u8]) -> Result<(), RuleError> {
        if !super::is_one_word(rule) {
            return Err(RuleError::Syntax);
        }
        match &rule.to_ascii_lowercase()[..] {
            b"allcommands" | b"+@all" => (self.all_commands, self.commands) = (true, Vec::new()),
            b"nocommands" | b"-@all" => (self.all_commands, self.commands) = (false, Vec::new()),
            b"allchannels" | b"&*" => (self.all_channels, self.channels) = (true, Vec::new()),
            b"resetchannels" => (self.all_channels, self.channels) = (false, Vec::new()),
            b"allkeys" | b"~*" => (self.all_keys, self.keys) = (true, Vec::new()),
            b"resetkeys" => (self.all_keys, self.keys) = (false, Vec::new()),
            b"alldbs" => self.databases = None,
            b"resetdbs" => self.databases = Some(BTreeSet::new()),
            [b'd', b'b', b'=', list @ ..] => {
                self.databases = Some(list.split_str(",").map(parse_database).collect::<Result<_, _>>()?);
            }
            [sign @ (b'+' | b'-'), target @ ..] => self.add_command(target, *sign == b'+')?,
            [b'&', ..] => self.add_channel(&rule[1..])?,
            [b'~', ..] => self.add_key(b"RW", &rule[1..])?,
            [b'%', ..] => {
                let (access, pattern) = rule[1..].split_once_str("~").ok_or(RuleError::Syntax)?;
                self.add_key(&access.to_ascii_uppercase(), pattern)?;
            }
            _ => return Err(RuleError::Syntax),
        }
        Ok(())
    }

    fn add_command(&mut self, target: &[u8], allow: bool) -> Result<(), RuleError> {
        let target = Target::parse(target, allow)?;
        self.commands.retain(|(earlier, _)| *earlier != target);
        self.commands.push((target, allow));
        Ok(())
    }

    fn add_channel(&mut self, pattern: &[u8]) -> Result<(), RuleError> {
        if self.all_channels {
            return Err(RuleError::AfterAllChannels);
        }
        let pattern = Pattern::new(pattern, false)?;
        if !self.channels.contains(&pattern) {
            self.channels.push(pattern);
        }
        Ok(())
    }

    fn add_key(&mut self, access: &[u8], pattern: &[u8]) -> Result<(), RuleError> {
        if self.all_keys {
            return Err(RuleError::AfterAllKeys);
        }
        if access.is_empty() || access.find_not_byteset("RW").is_some() {
            return Err(RuleError::Syntax);
        }
        let known = self.keys.iter().position(|rule| rule.pattern == pattern).unwrap_or_else(|| {
            self.keys.push(KeyRule { pattern: pattern.into(), read: false, write: false });
            self.keys.len() - 1
        });
        let rule = &mut self.keys[known];
        rule.read |= access.contains(&b'R');
        rule.write |= access.contains(&b'W');
        if rule.read && rule.write && pattern == b"*" {
            (self.all_keys, self.keys) = (true, Vec::new());
        }
        Ok(())
    }

    pub fn check<'a>(&self, command: &Spec, arguments: &[&'a [u8]]) -> Result<(), Denial<'a>> {
        let deciding = self.commands.iter().rev().find(|(target, _)| target.covers(command, arguments));
        if !deciding.map_or(self.all_commands, |&(_, allow)| allow) {
            return Err(Denial::Command);
        }
        let refused = match command.channels {
            Channels::None => None,
            Channels::First => arguments.first().filter(|channel| !self.allows_channel(channel)),
            Channels::All => arguments.iter().find(|channel| !self.allows_channel(channel)),
            Channels::Patterns => arguments.iter().find(|pattern| !self.allows_pattern(pattern)),
        };
        refused.map_or(Ok(()), |channel| Err(Denial::Channel(channel)))
    }

    pub fn allows_channel(&self, channel: &[u8]) -> bool {
        self.all_channels || self.channels.iter().any(|allowed| allowed.matches(channel))
    }

    /// A pattern must be granted letter for letter: one that merely matches a grant could reach beyond it.
    pub fn allows_pattern(&self, pattern: &[u8]) -> bool {
        self.all_channels || self.channels.iter().any(|allowed| allowed.as_bytes() == pattern)
    }

    pub fn rule_count(&self) -> usize {
        self.commands.len() + self.channels.len() + self.keys.len()
    }

    /// Rules that rebuild this selector, whatever `acl-pubsub-default` says.
    pub fn rules(&self) -> Vec<BString> {
        let reset = if self.all_channels { Vec::new() } else { vec!["resetchannels".into()] };
        let databases = self.database_rule().map(|rule| if rule.is_empty() { "resetdbs".into() } else { rule });
        [self.key_rules(), reset, self.channel_rules(), Vec::from_iter(databases), self.command_rules()].concat()
    }

    /// Empty if no database is allowed. `None` if all are: `alldbs` is never spelled out, since Redis cannot read it.
    pub fn database_rule(&self) -> Option<BString> {
        let numbers: Vec<_> = self.databases.as_ref()?.iter().map(i32::to_string).collect();
        Some(if numbers.is_empty() { BString::default() } else { format!("db={}", numbers.join(",")).into() })
    }

    pub fn command_rules(&self) -> Vec<BString> {
        let base = if self.all_commands { "+@all" } else { "-@all" };
        std::iter::once(base.into()).chain(self.commands.iter().map(|(target, allow)| target.rule(*allow))).collect()
    }

    pub fn channel_rules(&self) -> Vec<BString> {
        if self.all_channels {
            return vec!["&*".into()];
        }
        self.channels.iter().map(|pattern| [b"&", pattern.as_bytes()].concat().into()).collect()
    }

    pub fn key_rules(&self) -> Vec<BString> {
        if self.all_keys {
            return vec!["~*".into()];
        }
        let written = |rule: &KeyRule| {
            let mut text = BString::from(match (rule.read, rule.write) {
                (true, true) => "~",
                (true, false) => "%R~",
                (false, _) => "%W~",
            });
            text.push_str(&rule.pattern);
            text
        };
        self.keys.iter().map(written).collect()
    }
}

fn parse_database(number: &[u8]) -> Result<i32, RuleError> {
    match number.to_str_lossy().parse::<i32>().map_err(|error| *error.kind()) {
        Ok(database @ 0..) => Ok(database),
        Ok(_) | Err(IntErrorKind::PosOverflow | IntErrorKind::NegOverflow) => Err(RuleError::DatabaseOutOfRange),
        Err(_) => Err(RuleError::Syntax),
    }
}
