//! The promotion, and what is left for the leader to do under the new master.

use super::account::Account;
use super::handover::Handover;
use super::repointing::{Progress, Repointing};
use super::stage::Mode;
use crate::monitor::base::{Context, EventKind, Output};
use crate::monitor::data::Memory;
use crate::monitor::watch::{About, PeerLinks, Roster};
use crate::wire::{Addr, Epoch};

/// A replica has become the master, and the group is to switch.
pub struct Promotion {
    pub master: Addr,
    pub epoch: Epoch,
    forced: bool,
    is_lossless: bool,
    old_master: Addr,
    handover: Option<Handover>,
}

impl Promotion {
    /// Clients switch now, not when the last replica has followed.
    pub fn announce(ctx: &mut Context, roster: &Roster, mut account: Account, promoted: Addr) -> Self {
        let (epoch, mode, began) = (account.epoch, account.mode, account.started);
        roster.emit(ctx, EventKind::Promoted, About::Replica(&promoted));
        if ctx.simulated_failures.crash_after_promotion {
            ctx.output(Output::Crash);
        }
        if let Some(caveat) = &account.caveat {
            roster.warn(ctx, format_args!("Writes may be lost in this failover: {caveat}."));
        }
        roster.emit(ctx, EventKind::Repointing, About::Master);
        let is_lossless = account.has_last_byte && account.caveat.is_none();
        let detail = account.caveat.take().map(|caveat| format!("writes may be lost: {caveat}"));
        account.record(ctx, roster, Ok(&promoted), detail);
        let handover = mode.is_planned().then(|| Handover::plan(ctx, roster, began));
        Self {
            master: promoted,
            epoch,
            forced: mode == Mode::Forced,
            is_lossless,
            old_master: roster.master.addr().clone(),
            handover,
        }
    }
}

#[derive(Default)]
pub struct Aftermath {
    handover: Option<Handover>,
    repointing: Option<Box<Repointing>>,
}

impl Aftermath {
    /// To be called after the switch.
    pub fn of(ctx: &Context, roster: &mut Roster, promotion: Promotion) -> Self {
        let Promotion { epoch, old_master, handover, forced, is_lossless, .. } = promotion;
        roster.proxies.lossless = is_lossless.then_some(epoch);
        if forced {
            roster.mandate.waive(ctx.now() + roster.options().failover_timeout);
        }
        Self { handover, repointing: Some(Box::new(Repointing::new(ctx, roster, old_master))) }
    }

    pub fn is_handing_over(&self) -> bool {
        self.handover.is_some()
    }

    pub fn is_repointing(&self) -> bool {
        self.repointing.is_some()
    }

    pub fn progress(&self) -> &[(Addr, Progress)] {
        self.repointing.as_ref().map_or(&[], |repointing| repointing.replicas())
    }

    /// Replicas are moved only while the new master is `unchallenged` by another failover, or by a peer that names another.
    pub fn step(
        &mut self,
        ctx: &mut Context,
        links: &mut PeerLinks,
        roster: &mut Roster,
        memory: &Memory,
        unchallenged: bool,
    ) {
        self.handover.take_if(|handover| handover.step(ctx, links, roster, memory));
        let handed_over = self.handover.is_none();
        self.repointing.take_if(|repointing| repointing.step(ctx, roster, memory, unchallenged, handed_over));
    }
}
