//! What an election is asked to do, and the stages that its leader goes through.

use super::rules::{Resolve, Situation};
use crate::monitor::failover::{Mode, Transfer};
use crate::wire::Addr;

pub struct Plan {
    /// `None` unless it is a failover.
    pub mode: Option<Mode>,
    pub target: Option<Addr>,
    pub resolve: Resolve,
    pub may_lower_fence: bool,
    pub leaving: Vec<Addr>,
}

/// Addresses are spelled as in the roster.
pub enum Stage {
    Electing,
    /// Whether the latest configuration's master stays.
    Inspecting,
    /// It stays. Members that do not follow it are parked.
    Gathering(Addr),
    /// Its position is read, after the run ids of the others.
    Renewing(Addr, Box<Situation>),
    /// A planned failover: the proxies hold their requests.
    Holding(Addr),
    /// Then its writes are paused, and this replica gets the last of them.
    CatchingUp(Addr),
    Fencing(Transfer),
    /// It does not stay. Every member is parked, and then read.
    Selecting,
    Saving,
    Copying(Transfer),
    Draining(Transfer),
    Installing(Addr),
}

impl Stage {
    /// In the history.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Electing | Self::Inspecting => "election",
            Self::Gathering(_) | Self::Renewing(..) | Self::Selecting => "selection",
            Self::CatchingUp(_) | Self::Copying(_) | Self::Draining(_) => "catch-up",
            Self::Holding(_) => "proxies",
            Self::Fencing(_) => "fencing",
            Self::Saving => "saving",
            Self::Installing(_) => "promotion",
        }
    }

    /// Stock Sentinel's nearest `failover-state`.
    pub fn state(&self) -> &'static str {
        match self {
            Self::Electing => "wait_start",
            Self::Inspecting | Self::Gathering(_) | Self::Renewing(..) | Self::Selecting => "select_slave",
            Self::Installing(_) => "wait_promotion",
            _ => "send_slaveof_noone",
        }
    }

    pub fn awaits(&self) -> String {
        match self {
            Self::Electing => "the votes".to_owned(),
            Self::Inspecting | Self::Gathering(_) | Self::Renewing(..) | Self::Selecting => {
                "the members to be read".to_owned()
            }
            Self::Holding(_) => "the proxies to hold their requests".to_owned(),
            Self::CatchingUp(chosen) => format!("{chosen} to catch up with the paused master"),
            Self::Fencing(Transfer { from, to })
            | Self::Copying(Transfer { from, to })
            | Self::Draining(Transfer { from, to }) => {
                format!("{to} to get the last writes from {from}")
            }
            Self::Saving => "a majority to save the new configuration".to_owned(),
            Self::Installing(chosen) => format!("{chosen} to confirm its promotion"),
        }
    }
}
