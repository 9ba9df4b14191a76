//! Operators move a group by sending `SENTINEL REMOVE` and `MONITOR` to each sentinel in turn. That starts the
//! config epoch from zero, so the next hello of a peer that has not been told yet would undo it.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::monitor::base::{Context, Time};
use crate::monitor::watch::Roster;
use crate::wire::{Addr, Epoch, GroupName, Hello};

/// How long the operator has to tell the other sentinels.
const GRACE: Duration = Duration::from_secs(30);

/// The configuration that an operator has just removed.
pub struct Removed {
    master: Addr,
    config_epoch: Epoch,
    at: Time,
}

impl Removed {
    fn is_recent(&self, ctx: &Context) -> bool {
        ctx.now().since(self.at) < GRACE
    }

    /// Whether `hello` only repeats what was removed, while the master that we were given instead may be a good one.
    pub fn is_echoed_by(&self, ctx: &Context, roster: &Roster, hello: &Hello) -> bool {
        let echo = hello.config_epoch <= self.config_epoch && ctx.names.same(&hello.master, &self.master);
        echo && !roster.master.is_no_live_master() && self.is_recent(ctx)
    }
}

#[derive(Default)]
pub struct Removals(BTreeMap<GroupName, Removed>);

impl Removals {
    /// An operator that repeats itself is still moving away from the `earlier` configuration.
    pub fn note(&mut self, ctx: &Context, roster: &Roster, earlier: Option<Removed>) {
        if self.0.len().is_power_of_two() {
            self.0.retain(|_, removed| removed.is_recent(ctx));
        }
        let removed =
            Removed { master: roster.master.addr().clone(), config_epoch: roster.config_epoch(), at: ctx.now() };
        let earlier = earlier.filter(|earlier| earlier.is_recent(ctx) && earlier.config_epoch > removed.config_epoch);
        self.0.insert(roster.name().clone(), earlier.unwrap_or(removed));
    }

    pub fn take(&mut self, name: &GroupName) -> Option<Removed> {
        self.0.remove(name)
    }
}
