//! The state as a set of facts, one to a line.
//!
//! Loading merges the facts of several files by key, and saving compares them by key with what the file already says.
//! An option at its default and a thing that does not exist are the same here: a key without a value.

use std::borrow::Cow;
use std::io::Write;
use std::sync::Arc;

use bstr::BString;

use super::line::{Line, UNSET};
use super::loose_number;
use super::state_directive::Kind;
use crate::config::values::parse::{self, Expected, whole};
use crate::config::{
    Cause, GlobalOption, GlobalOptions, GroupOption, GroupOptions, MAX_OPTION_NUMBER, SavedCopy, SavedHistory,
};
use crate::wire::{Addr, AddrPattern, Configuration, Epoch, GroupName, Id, number, quote};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Key {
    pub kind: Kind,
    pub group: Option<GroupName>,
    pub item: Item,
}

/// Tells apart the facts of a kind that comes in lists.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Item {
    Only,
    Name(BString),
    Addr(Addr),
    Id(Id),
}

impl Key {
    pub fn global(kind: Kind) -> Self {
        Self { kind, group: None, item: Item::Only }
    }

    pub fn user(name: &BString) -> Self {
        Self { kind: Kind::User, group: None, item: Item::Name(name.clone()) }
    }

    pub fn of(group: &GroupName, kind: Kind) -> Self {
        Self { kind, group: Some(group.clone()), item: Item::Only }
    }

    pub fn rename(group: &GroupName, command: &[u8]) -> Self {
        Self { item: Item::Name(command.to_ascii_uppercase().into()), ..Self::of(group, Kind::RENAME) }
    }
}

/// The words after the group's name, or after the directive's where there is no group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    Id(Id),
    Epoch(Epoch),
    Addr(Addr),
    Monitor(Addr, usize),
    KnownMaster(Addr, Epoch),
    Peer(Addr, Id),
    History(Vec<SavedHistory>),
    Copy(SavedCopy),
    Surplus([u16; 2]),
    Milliseconds(u64),
    Configuration(Arc<Configuration>),
    /// Spelled the one way that the options give them back, so that equal values compare equal.
    Words(Vec<BString>),
}

impl Value {
    pub fn addr(&self) -> Option<&Addr> {
        match self {
            Self::Addr(addr)
            | Self::Monitor(addr, _)
            | Self::KnownMaster(addr, _)
            | Self::Peer(addr, _)
            | Self::Copy(SavedCopy { addr, .. }) => Some(addr),
            Self::Id(_)
            | Self::Epoch(_)
            | Self::History(_)
            | Self::Surplus(_)
            | Self::Milliseconds(_)
            | Self::Configuration(_)
            | Self::Words(_) => None,
        }
    }

    pub fn of_global(options: &GlobalOptions, option: GlobalOption) -> Option<Self> {
        let word = options.get(option);
        (word != GlobalOptions::default().get(option)).then(|| Self::Words(vec![word]))
    }

    pub fn of_option(options: &GroupOptions, option: GroupOption) -> Option<Self> {
        let word = options.get(option);
        (word != blank_options().get(option)).then(|| Self::Words(vec![word]))
    }
}

/// The quorum has no default, so it gets one that no line can state.
pub fn blank_options() -> GroupOptions {
    GroupOptions::new(0)
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fact {
    pub key: Key,
    pub value: Option<Value>,
}

impl Fact {
    pub fn drained(hosts: &AddrPattern) -> Self {
        let word = BString::from(hosts.to_string());
        Self {
            key: Key { item: Item::Name(word.clone()), ..Key::global(Kind::Drained) },
            value: Some(Value::Words(vec![word])),
        }
    }

    /// Writes the fact as a line, without its line end.
    pub fn write(key: &Key, value: &Value, out: &mut Vec<u8>) {
        let put = |word: &[u8], out: &mut Vec<u8>| {
            out.push(b' ');
            quote(word, out);
        };
        key.kind.name().iter().for_each(|part| out.extend_from_slice(part.as_bytes()));
        key.group.iter().for_each(|group| put(group.as_bytes(), out));
        // Writing to a `Vec` cannot fail.
        if let Some(addr) = value.addr() {
            let _ = write!(out, " {} {}", addr.host, addr.port);
        }
        match value {
            Value::Addr(_) => {}
            Value::History(histories) => histories
                .iter()
                .for_each(|SavedHistory { history, from, to }| drop(write!(out, " {history} {from} {to}"))),
            Value::Surplus([peers, replicas]) => drop(write!(out, " {peers} {replicas}")),
            Value::Milliseconds(count) => drop(write!(out, " {count}")),
            Value::Configuration(configuration) => drop(write!(out, " {configuration}")),
            Value::Copy(SavedCopy { history, offset, presumed, .. }) => {
                drop(write!(out, " {history} {offset}"));
                presumed.iter().for_each(|presumed| drop(write!(out, " {presumed}")));
            }
            Value::Id(id) | Value::Peer(_, id) => put(id.as_bytes(), out),
            Value::Epoch(epoch) | Value::KnownMaster(_, epoch) => put(epoch.to_string().as_bytes(), out),
            Value::Monitor(_, quorum) => put((*quorum).min(MAX_OPTION_NUMBER as usize).to_string().as_bytes(), out),
            Value::Words(words) if key.kind == Kind::User => {
                for (index, word) in words.iter().enumerate() {
                    // A hash cannot be taken for a comment, and stock writes it bare.
                    match word.as_slice() {
                        [b'#', digits @ ..] if index > 0 && is_hex(digits) => {
                            out.extend(b" ".iter().chain(word.iter()))
                        }
                        _ => put(word, out),
                    }
                }
            }
            Value::Words(words) => words.iter().for_each(|word| put(word, out)),
        }
    }

    /// Writes a line that takes back the `inherited` value, and repeats no password.
    pub fn write_undoing(key: &Key, inherited: Option<&Value>, out: &mut Vec<u8>) {
        let words = match (key.kind, &key.item, inherited) {
            (Kind::Global(option), ..) => vec![GlobalOptions::default().get(option)],
            (Kind::RENAME, Item::Name(command), _) => vec![command.clone(), command.clone()],
            (Kind::Option(option), ..) if option != GroupOption::Quorum => vec![blank_options().get(option)],
            (kind, item, inherited) => {
                out.extend([UNSET, " "].concat().bytes());
                match (item, inherited) {
                    (Item::Name(user), _) => vec![user.clone()],
                    (_, Some(value)) if kind != Kind::Monitor => return Self::write(key, value, out),
                    _ => vec![],
                }
            }
        };
        Self::write(key, &Value::Words(words), out);
    }

    /// Reads a line of the right arity. There is no fact in a line that stock ignores too.
    pub fn parse(kind: Kind, line: &Line<'_>, mut warn: impl FnMut(Cause)) -> Result<Option<Self>, Expected> {
        let words = loose_number::tighten(&line.arguments, kind.number_positions());
        if matches!(words, Cow::Owned(_)) {
            warn(Cause::LooseNumber);
        }
        let of_group = |item| Key { item, ..Key::of(&GroupName::new(&words[0]), kind) };
        let addr = || Ok::<_, Expected>(Addr { host: parse::host(&words[1])?, port: parse::port(&words[2])? });
        let (key, value) = match kind {
            Kind::MyId => (Key::global(kind), Some(Value::Id(own_id(&words[0])?))),
            Kind::CurrentEpoch => (Key::global(kind), Some(Value::Epoch(epoch(&words[0])?))),
            Kind::Global(option) => (Key::global(kind), global_option(option, &words[0])?),
            Kind::User => (Key::user(&words[0]), Some(Value::Words(words.to_vec()))),
            Kind::CopiedPassword => (Key::global(kind), Some(Value::Words(words.to_vec()))),
            Kind::Drained => {
                parse::addr_pattern(&words[0]).map(|it| Self::drained(&it)).map(|it| (it.key, it.value))?
            }
            Kind::Monitor if line.unset => (of_group(Item::Only), None),
            Kind::Monitor => (of_group(Item::Only), Some(Value::Monitor(addr()?, quorum(&words[3])?))),
            Kind::KnownMaster => (of_group(Item::Only), Some(Value::KnownMaster(addr()?, epoch(&words[3])?))),
            Kind::DeclaredMaster => (of_group(Item::Only), Some(Value::Addr(addr()?))),
            Kind::RENAME => (Key::rename(&GroupName::new(&words[0]), &words[1]), renaming(&words[1..])?),
            Kind::Option(option) => (of_group(Item::Only), group_option(option, &words[1], warn)?),
            Kind::ConfigEpoch | Kind::LeaderEpoch => (of_group(Item::Only), Some(Value::Epoch(epoch(&words[1])?))),
            Kind::Surplus => {
                let count = |word: &BString| number(word).ok_or_else(|| Expected::new("a number of members"));
                (of_group(Item::Only), Some(Value::Surplus([count(&words[1])?, count(&words[2])?])))
            }
            Kind::OutdatedPeer | Kind::FormerPeer => {
                any_id(&words[1]).map(|id| (of_group(Item::Id(id)), Some(Value::Id(id))))?
            }
            Kind::Pause => {
                let until = number(&words[1]).ok_or_else(|| Expected::new("a time in Unix milliseconds"))?;
                (of_group(Item::Only), Some(Value::Milliseconds(until)))
            }
            Kind::Configuration | Kind::ReleasedConfiguration => {
                let parsed = Configuration::parse(&words[1]).map(Arc::new).map(Value::Configuration);
                (of_group(Item::Only), Some(parsed.ok_or_else(|| Expected::new("a managed group's configuration"))?))
            }
            Kind::Replica | Kind::FormerMaster | Kind::Seed => {
                addr().map(|addr| (of_group(Item::Addr(addr.clone())), Some(Value::Addr(addr))))?
            }
            Kind::History => (
                of_group(Item::Only),
                Some(Value::History(words[1..].chunks(3).map(saved_history).collect::<Result<_, _>>()?)),
            ),
            Kind::Copy => {
                let copy = SavedCopy {
                    addr: addr()?,
                    history: any_id(&words[3])?,
                    offset: offset(&words[4])?,
                    presumed: words.get(5).map(|word| offset(word)).transpose()?,
                };
                (of_group(Item::Addr(addr()?)), Some(Value::Copy(copy)))
            }
            Kind::Peer => {
                let Some(id) = words.get(3) else {
                    warn(Cause::PeerWithoutId);
                    return Ok(None);
                };
                let id = any_id(id)?;
                (of_group(Item::Id(id)), Some(Value::Peer(addr()?, id)))
            }
        };
        Ok(Some(Self { key, value: value.filter(|_| !line.unset) }))
    }
}

fn is_hex(digits: &[u8]) -> bool {
    !digits.is_empty() && digits.iter().all(u8::is_ascii_hexdigit)
}

fn own_id(word: &[u8]) -> Result<Id, Expected> {
    Id::parse(word).filter(|_| word.len() == Id::LENGTH).ok_or_else(|| Expected::new("an id of 40 characters"))
}

fn any_id(word: &[u8]) -> Result<Id, Expected> {
    Id::parse(word).ok_or_else(|| Expected::new("an id of at most 40 characters"))
}

fn offset(word: &[u8]) -> Result<u64, Expected> {
    number(word).ok_or_else(|| Expected::new("a replication offset"))
}

fn saved_history(words: &[BString]) -> Result<SavedHistory, Expected> {
    let [history, from, to] = words else { return Err(Expected::new("two offsets after each replication id")) };
    Ok(SavedHistory { history: any_id(history)?, from: offset(from)?, to: offset(to)? })
}

fn epoch(word: &[u8]) -> Result<Epoch, Expected> {
    Epoch::parse(word).ok_or_else(|| Expected(format!("an epoch from 0 to {}", Epoch::MAX)))
}

fn quorum(word: &[u8]) -> Result<usize, Expected> {
    whole(word, 1..=MAX_OPTION_NUMBER as usize).map_err(|Expected(what)| Expected(format!("{what} as the quorum")))
}

fn global_option(option: GlobalOption, word: &[u8]) -> Result<Option<Value>, Expected> {
    let mut options = GlobalOptions::default();
    options.set(option, word)?;
    Ok(Value::of_global(&options, option))
}

fn renaming(names: &[BString]) -> Result<Option<Value>, Expected> {
    let mut options = blank_options();
    options.set(GroupOption::RenameCommand, names).map_err(|invalid| invalid.expected)?;
    Ok(options.renamed_commands.pop().map(|(usual, alias)| Value::Words(vec![usual, alias])))
}

fn group_option(option: GroupOption, word: &[u8], warn: impl FnOnce(Cause)) -> Result<Option<Value>, Expected> {
    let mut options = blank_options();
    if let Err(invalid) = options.set(option, &[word]) {
        // Stock starts with these numbers in its file, so we must too.
        let nearest = match number::<i128>(word) {
            Some(..=0) if option == GroupOption::ParallelSyncs => 1,
            Some(huge) if huge > MAX_OPTION_NUMBER.into() => MAX_OPTION_NUMBER,
            _ => return Err(invalid.expected),
        };
        options.set(option, &[nearest.to_string()]).map_err(|_| invalid.expected)?;
        warn(Cause::Clamped(nearest));
    }
    Ok(Value::of_option(&options, option))
}
