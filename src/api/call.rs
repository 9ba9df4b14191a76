//! One request on its way through a command.

use std::borrow::Cow;
use std::path::PathBuf;

use bstr::{BStr, ByteSlice};

use super::Api;
use super::clients::{Client, ClientKey, Hold};
use super::reply::Reply;
use super::table::Spec;
use crate::monitor::{Monitor, Ticket};
use crate::wire::{self, Pattern};

/// Stock's limit on how much of a client's word an error repeats.
const SHOWN_BYTES: usize = 128;

pub struct Call<'a> {
    pub api: &'a mut Api,
    pub monitor: &'a mut Monitor,
    pub key: ClientKey,
    pub command: &'static Spec,
    /// The words after the command's name. The table has checked how many there are.
    pub args: &'a [&'a [u8]],
    pub out: &'a mut Reply,
    pub hold: Option<Hold>,
}

pub type Outcome = Result<(), Stop>;

/// Why a command gave no reply of its own. Whatever it wrote is dropped.
#[derive(Debug)]
pub enum Stop {
    /// The client gets this error.
    Refusal(Cow<'static, str>),
    /// The request is run again once the errand is done.
    Errand(Box<Errand>),
    /// The request is run again once CLIENT PAUSE is over.
    Paused,
}

/// Work on the disk that a command needs, and that must not block the main thread.
#[derive(Debug)]
pub enum Errand {
    ReadAclFile(PathBuf),
    WriteAclFile(PathBuf, Vec<u8>),
    /// Answered with one byte for each path: 1 if it can be executed.
    CheckScripts(Vec<PathBuf>),
}

pub type ErrandResult = std::io::Result<Vec<u8>>;

macro_rules! refusal {
    ($($text:tt)+) => { $crate::api::call::Stop::Refusal(format!($($text)+).into()) };
}
pub(super) use refusal;

impl Stop {
    pub const SYNTAX: Self = Self::fixed("ERR syntax error");
    pub const NOT_AN_INTEGER: Self = Self::fixed("ERR value is not an integer or out of range");

    pub const fn fixed(text: &'static str) -> Self {
        Self::Refusal(Cow::Borrowed(text))
    }

    pub fn arity(command: &Spec) -> Self {
        refusal!("ERR wrong number of arguments for '{}' command", command.name)
    }
}

impl Call<'_> {
    pub fn client(&mut self) -> &mut Client {
        &mut self.api.clients[self.key]
    }

    pub fn ok(&mut self) -> Outcome {
        self.out.ok();
        Ok(())
    }

    /// Answers OK once the change is on disk, or with an error if it cannot get there.
    pub fn ok_when_saved(&mut self, ticket: Ticket) -> Outcome {
        self.hold = Some(Hold::UntilSaved(ticket));
        self.ok()
    }

    /// The errand's result. The first time round, this stops the command and starts the errand.
    pub fn errand(&mut self, errand: impl FnOnce(&Api) -> Errand) -> Result<ErrandResult, Stop> {
        self.client().errand_result.take().ok_or_else(|| Stop::Errand(Box::new(errand(self.api))))
    }

    /// Stock's error for a subcommand that was given more words than it can use.
    pub fn surplus(&self) -> Stop {
        let (word, family) = (self.command.word.to_uppercase(), self.command.family.to_uppercase());
        refusal!("ERR unknown subcommand or wrong number of arguments for '{word}'. Try {family} HELP.")
    }

    /// The argument of a subcommand that takes one or none.
    pub fn optional_argument<'a>(&self, args: &[&'a [u8]]) -> Result<Option<&'a [u8]>, Stop> {
        if args.len() > 1 { Err(self.surplus()) } else { Ok(args.first().copied()) }
    }
}

/// A client's word, cut to a length that suits an error message.
pub fn shown(word: &[u8]) -> &BStr {
    word[..word.len().min(SHOWN_BYTES)].as_bstr()
}

pub fn is(word: &[u8], keyword: &str) -> bool {
    word.eq_ignore_ascii_case(keyword.as_bytes())
}

/// The value beside the keyword that `word` spells.
pub fn choose<T: Copy>(word: &[u8], choices: &[(&str, T)]) -> Option<T> {
    choices.iter().find(|(keyword, _)| is(word, keyword)).map(|&(_, value)| value)
}

pub fn integer(word: &[u8]) -> Result<i64, Stop> {
    wire::number(word).ok_or(Stop::NOT_AN_INTEGER)
}

pub fn pattern(word: &[u8], ignore_case: bool) -> Result<Pattern, Stop> {
    Pattern::new(word, ignore_case).map_err(|error| refusal!("ERR {error}"))
}
