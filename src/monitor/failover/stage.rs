//! The kinds of failover, and the stages that an attempt goes through.

use super::selection::Field;
use crate::wire::Addr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The master is down.
    Automatic,
    /// `SENTINEL FAILOVER`: no votes, and it goes ahead even if writes may be lost.
    Forced,
    /// `SENTINEL FAILOVER … COORDINATED`: an election first, and it gives up rather than lose a write.
    /// Under `wait-replicas` the plain command means this too.
    Coordinated,
    /// `SENTINEL FAILOVER` under `wait-replicas`, with the master away: an automatic one that needs no ODOWN.
    Requested,
}

impl Mode {
    /// Whether it starts from a master that is taken to be alive.
    pub fn is_planned(self) -> bool {
        matches!(self, Self::Forced | Self::Coordinated)
    }
}

/// What an attempt is asked to do.
#[derive(Clone)]
pub struct Plan {
    pub mode: Mode,
    /// The replica that `TO` names.
    pub target: Option<Addr>,
    /// An operator has decided not to wait for a better copy.
    pub ends_wait: bool,
}

impl Plan {
    pub const AUTOMATIC: Self = Self { mode: Mode::Automatic, target: None, ends_wait: false };

    /// Without an election, the passing of time ends no wait.
    pub fn adjust<'a>(&self, field: Field<'a>) -> Field<'a> {
        Field { patient: !self.ends_wait && (field.patient || self.mode == Mode::Forced), ..field }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Coordinated failovers only. A vote keeps a stock peer from standing for twice failover-timeout,
    /// so none is asked for until the master has taken a pause of no length, and the replica has kept up.
    Rehearsing(Addr),
    Electing,
    Selecting,
    /// Planned failovers only: the proxies hold their requests, and wait for the replies to those under way.
    Holding(Addr),
    /// Planned failovers only: the master's writes stop, and the replica gets the last of them.
    CatchingUp(Addr),
    /// Planned failovers only: a pause ends by itself, so the master is parked before another is promoted.
    Fencing(Addr),
    /// Under `wait-replicas`: the chosen replica copies the one that has the last writes.
    Copying(Transfer),
    /// Under `wait-replicas`: that source is parked, and the chosen replica gets what was on its way.
    Draining(Transfer),
    /// The master has only been parked, and has everything.
    Reinstating,
    Promoting(Addr),
}

/// The last writes are on their way from one server to the chosen one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transfer {
    pub from: Addr,
    pub to: Addr,
}

impl Stage {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Rehearsing(_) | Self::Electing => "election",
            Self::Selecting => "selection",
            Self::Holding(_) => "proxies",
            Self::CatchingUp(_) | Self::Copying(_) | Self::Draining(_) => "catch-up",
            Self::Promoting(_) | Self::Reinstating => "promotion",
            Self::Fencing(_) => "fencing",
        }
    }

    /// The servers whose orders must not outlast this stage.
    pub(super) fn moved<'a>(&'a self, master: &'a Addr) -> Vec<&'a Addr> {
        match self {
            Self::Rehearsing(_) | Self::Electing | Self::Selecting | Self::Holding(_) | Self::CatchingUp(_) => {
                Vec::new()
            }
            Self::Copying(transfer) => vec![&transfer.from, &transfer.to],
            Self::Draining(transfer) => vec![&transfer.to],
            Self::Fencing(_) | Self::Reinstating => vec![master],
            Self::Promoting(chosen) => vec![chosen],
        }
    }

    pub fn chosen(&self) -> Option<&Addr> {
        match self {
            Self::Rehearsing(_) | Self::Electing | Self::Selecting | Self::Reinstating => None,
            Self::Copying(transfer) | Self::Draining(transfer) => Some(&transfer.to),
            Self::Holding(addr) | Self::CatchingUp(addr) | Self::Promoting(addr) | Self::Fencing(addr) => Some(addr),
        }
    }
}
