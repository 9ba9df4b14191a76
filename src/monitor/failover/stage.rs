//! The kinds of failover, and the stages that an attempt goes through.

use super::selection::Field;
use crate::monitor::watch::Roster;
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

    /// An operator who asks for a failover while the master is away has decided not to wait for it.
    pub(super) fn adjust<'a>(self, field: Field<'a>, roster: &Roster) -> Field<'a> {
        let master_is_away = roster.master.is_down()
            || roster.master.is_no_live_master()
            || roster.replicas.iter().any(|it| it.is_parked());
        let overrides = self == Self::Requested || (self == Self::Forced && master_is_away);
        Field { patient: field.patient && !overrides, ..field }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Coordinated failovers only. A vote keeps a stock peer from standing for twice failover-timeout,
    /// so none is asked for until the master has taken a pause of no length, and the replica has kept up.
    Rehearsing(Addr),
    Electing,
    Selecting,
    /// Planned failovers only: the master's writes stop, and the replica gets the last of them.
    CatchingUp(Addr),
    /// Under `wait-replicas`: the chosen replica copies the one that has the last writes.
    Copying(Transfer),
    /// Under `wait-replicas`: the master or that source is parked, and the chosen replica gets what was on its way.
    Draining(Transfer),
    /// Under `wait-replicas`: the master has only been parked, and has everything.
    Reinstating,
    Promoting(Addr),
    /// Coordinated failovers only: the old master steps down before anyone hears of the new one.
    Fencing(Addr),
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
            Self::CatchingUp(_) | Self::Copying(_) | Self::Draining(_) => "catch-up",
            Self::Promoting(_) | Self::Reinstating => "promotion",
            Self::Fencing(_) => "fencing",
        }
    }

    /// The servers that are made a master in this stage, or given one.
    pub(super) fn moved<'a>(&'a self, master: &'a Addr) -> Vec<&'a Addr> {
        match self {
            Self::Rehearsing(_) | Self::Electing | Self::Selecting | Self::CatchingUp(_) => Vec::new(),
            Self::Copying(transfer) => vec![&transfer.from, &transfer.to],
            Self::Draining(transfer) => vec![&transfer.to],
            Self::Reinstating => vec![master],
            Self::Promoting(chosen) | Self::Fencing(chosen) => vec![chosen],
        }
    }

    pub fn chosen(&self) -> Option<&Addr> {
        match self {
            Self::Rehearsing(_) | Self::Electing | Self::Selecting | Self::Reinstating => None,
            Self::Copying(transfer) | Self::Draining(transfer) => Some(&transfer.to),
            Self::CatchingUp(addr) | Self::Promoting(addr) | Self::Fencing(addr) => Some(addr),
        }
    }
}
