//! How a command ends when it has no reply of its own.

use std::borrow::Cow;
use std::path::PathBuf;

pub type Outcome = Result<(), Stop>;

/// Why a command gave no reply of its own. Whatever it wrote is dropped.
#[derive(Debug)]
pub enum Stop {
    /// The client gets this error.
    Refusal(Cow<'static, str>),
    /// The request is run again once the errand is done.
    Errand(Box<Errand>),
    /// The request is run again once CLIENT PAUSE is over, or at the next tick if there is none.
    Paused,
    /// The request is run again when the client's turn comes.
    Queued,
}

/// Work on the disk that a command needs, and that must not block the main thread.
#[derive(Debug)]
pub enum Errand {
    ReadAclFile(PathBuf),
    WriteAclFile(PathBuf, Vec<u8>),
    /// Answered with one byte for each path: 1 if it can be executed.
    CheckScripts(Vec<PathBuf>),
    /// Answered with a line for each change.
    Reload,
}

pub type ErrandResult = std::io::Result<Vec<u8>>;

macro_rules! refusal {
    ($($text:tt)+) => { $crate::api::outcome::Stop::Refusal(format!($($text)+).into()) };
}
pub(super) use refusal;

impl Stop {
    pub const SYNTAX: Self = Self::fixed("ERR syntax error");
    pub const NOT_AN_INTEGER: Self = Self::fixed("ERR value is not an integer or out of range");

    pub const fn fixed(text: &'static str) -> Self {
        Self::Refusal(Cow::Borrowed(text))
    }

    pub fn arity(command: &str) -> Self {
        refusal!("ERR wrong number of arguments for '{command}' command")
    }
}
