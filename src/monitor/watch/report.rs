//! What a server's INFO says about it, and how that differs from what it said before.

use super::link::Link;
use crate::monitor::base::{Packed, Time};
use crate::wire::{Id, Info};

/// An INFO reply.
pub struct Report {
    pub info: Info,
    pub text: Packed,
    pub asked: Time,
    pub received: Time,
}

impl Report {
    /// Whether it is from the process that `link` is connected to now.
    pub(super) fn came_over(&self, link: &Link) -> bool {
        link.connection().is_some_and(|connection| self.asked >= connection.since)
    }
}

/// How an INFO differs from the one before.
#[derive(Clone, Copy)]
pub struct Changes {
    pub restarted: bool,
    /// Neither this nor `restarted` holds for the first INFO.
    pub same_process: bool,
    pub role_changed: bool,
    /// It has answered more writes with `-READONLY`.
    pub refused_writes: bool,
}

/// Where a master's data stood when it was first seen as a replica.
#[derive(Clone, Copy)]
pub struct StepDown {
    pub at: Time,
    pub history: Option<Id>,
    pub offset: u64,
}
