//! What the monitor asks of the world.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use bstr::BString;

use super::agenda::Job;
use super::event::Event;
use crate::config::LogLevel;
use crate::wire::Command;

/// Names one connection. A redial gets a new id, so news of an old connection finds no taker.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId {
    pub(in crate::monitor) serial: u64,
    pub(in crate::monitor) owner: Job,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ScriptId(pub(super) u64);

#[derive(Debug)]
pub enum Output {
    /// Answer with `handle_connected` or, within a few seconds, `handle_link_lost`.
    Connect {
        link: LinkId,
        addr: SocketAddr,
        name: Option<Arc<str>>,
        /// `None` goes by `tls-replication`.
        tls: Option<bool>,
    },
    Send {
        link: LinkId,
        command: Command,
        alias: Option<BString>,
    },
    /// Drop the link and whatever it has not yet delivered.
    Close(LinkId),
    /// Answer with `handle_resolved`.
    Resolve(Arc<str>),
    /// Log it and publish it.
    Event(Event),
    Log(LogLevel, String),
    /// Answer with `handle_script_started`, and later `handle_script_exit`.
    RunScript {
        script: ScriptId,
        path: PathBuf,
        args: Vec<BString>,
    },
    KillScript {
        pid: u32,
    },
    /// A failure armed by `SENTINEL SIMULATE-FAILURE`: exit without acting on any later output.
    Crash,
}
