//! Deciding that something is down: alone (SDOWN), and for a master together with the peers (ODOWN).

mod abdication;
mod agreement;
mod cause;
mod finding;
mod restart;
mod silence;

use std::time::Duration;

use self::abdication::Trail;
pub use self::agreement::Agreement;
pub use self::cause::DownCause;
pub use self::restart::Restart;
use super::base::{Context, EventKind, TICK};
use super::data::Memory;
use super::watch::{About, PeerLinks, Role, Roster};
use crate::wire::{Addr, Id};

/// What we hold against the current master.
#[derive(Default)]
pub struct Detection {
    down_cause: Option<DownCause>,
    /// The master that it follows, if that is the cause.
    successor: Option<Addr>,
    restart: Restart,
    agreement: Agreement,
    /// In a managed group: the master is parked, or has restarted.
    is_unelected: bool,
}

impl Detection {
    /// Why the master is SDOWN.
    pub fn down_cause(&self) -> Option<DownCause> {
        self.down_cause
    }

    /// As a failover's cause. Silence has many, and the link's last error tells them apart.
    pub fn describe_cause(&self, roster: &Roster) -> Option<String> {
        let cause = self.down_cause?;
        Some(match roster.master.probe().link.error.as_ref().filter(|_| cause == DownCause::Silent) {
            Some(error) => format!("the master is down: {cause} ({error})"),
            None => format!("the master is down: {cause}"),
        })
    }

    pub fn successor(&self) -> Option<&Addr> {
        self.successor.as_ref().filter(|_| self.down_cause == Some(DownCause::Succeeded))
    }

    pub fn restart(&self) -> &Restart {
        &self.restart
    }

    pub fn agreement(&self) -> &Agreement {
        &self.agreement
    }

    /// The master is up, and has told us since it took the part that it is a master.
    pub fn has_healthy_master(&self, ctx: &Context, roster: &Roster) -> bool {
        let report = roster.master.report().filter(|report| report.info.is_master());
        let current = report.is_some_and(|report| ctx.now().since(report.received) < ctx.tuning.info_period * 2);
        roster.master.is_reachable() && current && !self.restart.is_suspect()
    }

    pub fn handle_master_report(&mut self, ctx: &mut Context, roster: &Roster, memory: &Memory, restarted: bool) {
        self.restart.handle_report(ctx, roster, memory, restarted);
    }

    /// A quorum holds the master to be down, or it has itself shown that it is not the one that was elected.
    pub fn is_beyond_dispute(&self) -> bool {
        self.agreement.is_reached() || self.down_cause == Some(DownCause::Unelected)
    }

    pub fn set_unelected(&mut self, is_unelected: bool) {
        self.is_unelected = is_unelected;
    }

    /// On an operator's word, the master's restart is no longer held against it.
    pub fn excuse_restart(&mut self) {
        self.restart.excuse();
    }

    pub fn handle_opinion(&mut self, ctx: &Context, from: Id, down: bool, canvassed: bool) {
        self.agreement.handle_opinion(ctx, from, down, canvassed);
    }

    pub fn handle_being_asked(&mut self, ctx: &mut Context, roster: &mut Roster) {
        // The asker may have seen a change of role that we would find only at the next INFO.
        if !roster.master.is_down() {
            roster.master.refresh(ctx, ctx.now().minus(TICK));
        }
        self.agreement.handle_being_asked(ctx, roster);
    }

    pub fn forget_former_peers(&mut self, roster: &Roster) {
        self.agreement.forget_former_peers(roster);
    }

    pub fn step(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, memory: &Memory) {
        // First, since a replica that is back may show what the master has lost.
        silence::judge_replicas(ctx, roster);
        self.judge_master(ctx, roster, memory);
        silence::judge_peers(ctx, links, roster);
        self.agreement.step(ctx, links, roster);
    }

    fn judge_master(&mut self, ctx: &mut Context, roster: &mut Roster, memory: &Memory) {
        let cause = self.find_down_cause(ctx, roster, memory);
        let may_kill = !roster.is_paused();
        let change = silence::judge_server(ctx, &mut roster.master, cause.is_some(), may_kill);
        self.down_cause = cause.filter(|_| roster.master.is_down());
        if let Some(kind) = change {
            roster.emit(ctx, kind, About::Master);
            self.agreement.forget_opinions();
        }
        if let (Some(EventKind::Down), Some(cause)) = (change, cause.filter(|&cause| cause != DownCause::Silent)) {
            roster.warn(ctx, format_args!("The master counts as down: {cause}."));
        }
        // From the moment that the link breaks, since a replica may itself be gone or busy by the time of the verdict.
        let master = &roster.master;
        if let Some(since) =
            master.down_since().or(master.probe().silent_since.filter(|_| !master.probe().link.is_up()))
        {
            roster.replicas.iter_mut().for_each(|replica| replica.refresh(ctx, since));
        }
    }

    fn find_down_cause(&mut self, ctx: &mut Context, roster: &mut Roster, memory: &Memory) -> Option<DownCause> {
        let down_after = roster.options().down_after;
        let is_managed = roster.policy().is_managed;
        let trail = if is_managed { Trail::Unknown } else { abdication::follow_trail(ctx, roster, memory) };
        let grace = if roster.master.is_parked() || trail == Trail::Circle {
            Duration::ZERO
        } else {
            ctx.tuning.info_period * 2
        };
        let demoted_at = roster.master.role_since() + down_after + grace;
        // Its silence as a replica does not count: the leader has just heard from it, and others may soon.
        let silent = silence::is_silent(ctx, roster.master.probe(), down_after, roster.master.is_down());
        if silent && ctx.overdue(roster.master_since() + down_after) {
            Some(DownCause::Silent)
        } else if self.master_refuses(ctx, roster) {
            Some(DownCause::Refusing)
        } else if is_managed {
            self.is_unelected.then_some(DownCause::Unelected)
        } else if roster.master.role() == Role::Replica && ctx.overdue(demoted_at) {
            Some(DownCause::Demoted)
        } else if let Trail::Successor(successor) = trail {
            self.successor = Some(successor);
            Some(DownCause::Succeeded)
        } else if self.restart.has_loaded_too_long(ctx, roster) {
            Some(DownCause::Rebooting)
        } else {
            self.restart.lost_data(ctx, roster, memory)
        }
    }

    /// A firewall can refuse connections too, so the replicas have to bear it out.
    fn master_refuses(&self, ctx: &mut Context, roster: &mut Roster) -> bool {
        let (Some(limit), Some(since)) = (roster.options().refused_down_after, roster.master.probe().refused_since)
        else {
            return false;
        };
        let since = since.max(roster.master_since());
        if self.down_cause == Some(DownCause::Refusing) {
            return true;
        }
        let (mut witnesses, mut unanimous) = (0, true);
        for replica in roster.replicas.iter_mut().filter(|replica| replica.is_reachable()) {
            replica.poll(ctx, since);
            match replica.info_since(since).map(|info| &info.upstream) {
                Some(_) if !replica.belongs_to(ctx, roster.master.addr()) => {}
                Some(Some(upstream)) if !upstream.link_up => witnesses += 1,
                Some(_) => unanimous = false,
                None => unanimous &= ctx.overdue(replica.probe().patience_ends(since)),
            }
        }
        ctx.overdue(since + limit) && unanimous && witnesses > 0
    }
}
