//! What is left of an election once its master has the marker: the announcement, and attaching the replicas.

use super::changes::free_syncs;
use super::leader::{Decision, Leader};
use crate::monitor::base::{Context, EventKind, LinkId};
use crate::monitor::data::{self, Memory, RoleChange};
use crate::monitor::failover::Promotion;
use crate::monitor::watch::{About, Roster, Server};
use crate::wire::{Addr, Configuration, Epoch};

pub struct Conclusion {
    pub master: Addr,
    pub epoch: Epoch,
    /// Ours in it, as `client-reconfig-script` is told.
    pub part: &'static str,
    /// If a replica has taken the master's place. Its aftermath then attaches the others.
    pub promotion: Option<Promotion>,
    connections: Vec<LinkId>,
}

impl Conclusion {
    pub(super) fn observed(marker: &Configuration) -> Self {
        Self {
            master: marker.master.clone(),
            epoch: marker.epoch,
            part: "observer",
            promotion: None,
            connections: Vec::new(),
        }
    }

    pub(super) fn of(ctx: &mut Context, roster: &Roster, leader: Leader, decision: Decision) -> Self {
        let (Leader { mut account, stage, plan, .. }, Decision { proposal, master, stays, connections, .. }) =
            (leader, decision);
        let (members, online, epoch) = (proposal.members.len(), proposal.online, proposal.epoch);
        let verb = if stays { "stays" } else { "is" };
        ctx.notice(format!(
            "{}: {} {verb} the master by the election of epoch {epoch}, with {members} members and {online} replicas online.",
            roster.name(),
            ctx.show(&master)
        ));
        account.close_stage(stage.name(), ctx.now());
        let mut promotion = None;
        if !stays && master != *roster.master.addr() {
            promotion = Some(Promotion::announce(ctx, roster, account, master.clone()));
        } else if plan.mode.is_some() {
            roster.emit(ctx, EventKind::FailoverEnd, About::Master);
            if let Some(caveat) = account.caveat.take() {
                roster.warn(ctx, format_args!("Writes may be lost in this failover: {caveat}."));
                account.record(ctx, roster, Ok(&master), Some(format!("writes may be lost: {caveat}")));
            } else if roster.config_epoch() > Epoch::ZERO {
                account.record(ctx, roster, Ok(&master), None);
            }
        }
        Self { master, epoch, part: "leader", promotion, connections }
    }

    /// To be called after the announcement. What `parallel-syncs` leaves over calls for another election.
    pub fn attach_replicas(self, ctx: &mut Context, roster: &mut Roster, memory: &Memory, has_aftermath: bool) {
        let is_due =
            |it: &&Server| it.is_parked() && it.probe().link.id().is_some_and(|id| self.connections.contains(&id));
        let parked: Vec<_> = roster.replicas.iter().filter(is_due).map(|replica| replica.addr().clone()).collect();
        roster.mandate.grant_over(self.connections);
        for addr in parked.iter().take(if has_aftermath { 0 } else { free_syncs(roster, &roster.master) }) {
            if data::change_role(ctx, roster, memory, addr, RoleChange::Repoint).is_ok() {
                roster.emit(ctx, EventKind::FixReplica, About::Replica(addr));
            }
        }
    }
}
