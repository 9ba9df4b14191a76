//! What is still open about the master's last restart: whether it has loaded, and whether it brought its data.

use crate::monitor::base::{Context, Time};
use crate::monitor::data::Memory;
use crate::monitor::watch::{Roster, Server};

#[derive(Default)]
pub struct Restart {
    /// When it was noticed, until the master has finished loading.
    loading_since: Option<Time>,
    /// When the master was found to have come back without keys.
    empty_since: Option<Time>,
}

impl Restart {
    pub fn is_suspect(&self) -> bool {
        self.empty_since.is_some()
    }

    pub fn is_rebooting(&self, roster: &Roster) -> bool {
        let loading = |since| roster.master.probe.last_pong.is_none_or(|pong| pong < since);
        roster.options().reboot_down_after.is_some() && self.loading_since.is_some_and(loading)
    }

    pub(super) fn handle_report(&mut self, ctx: &Context, roster: &Roster, restarted: bool) {
        if restarted {
            *self = Self { loading_since: Some(ctx.now()), empty_since: None };
        }
        let Some(info) = roster.master.info().filter(|info| !info.loading) else { return };
        // Judged once: keys written after the restart do not bring the old ones back.
        let just_restarted = self.loading_since.take().is_some();
        if just_restarted && info.is_master() && !info.has_keys && roster.options().empty_restart_failover {
            self.empty_since = Some(ctx.now());
        }
    }

    pub(super) fn has_loaded_too_long(&self, ctx: &mut Context, roster: &Roster) -> bool {
        let limit = self.loading_since.zip(roster.options().reboot_down_after);
        self.is_rebooting(roster) && limit.is_some_and(|(since, period)| ctx.overdue(since + period))
    }

    pub(super) fn has_lost_data(&mut self, ctx: &mut Context, roster: &mut Roster, memory: &Memory) -> bool {
        let Some(since) = self.empty_since else { return false };
        let all_heard = roster.replicas.iter().all(|replica| replica.info_since(since).is_some() || replica.is_down());
        let holder = |replica: &Server| replica.priority != 0 && self.lost_data_is_on(ctx, roster, memory, replica);
        let data_survives = roster.replicas.iter().any(holder);
        // If no failover comes, an empty master is better than none.
        if (all_heard && !data_survives)
            || !roster.options().empty_restart_failover
            || ctx.due(since + ctx.tuning.election_timeout)
        {
            self.empty_since = None;
            roster.master.refresh(ctx, ctx.now());
            return false;
        }
        roster.replicas.iter_mut().for_each(|replica| replica.poll(ctx, since));
        data_survives
    }

    /// Whether the master restarted empty, and `replica` has said since that it has what the master had.
    pub fn lost_data_is_on(&self, ctx: &Context, roster: &Roster, memory: &Memory, replica: &Server) -> bool {
        let Some(info) = self.empty_since.and_then(|since| replica.info_since(since)) else { return false };
        let ours =
            replica.follows(ctx, &roster.master.addr) || memory.history().is_some_and(|id| info.descends_from(id));
        let master_has_it =
            roster.master.info().zip(info.replication_id).is_some_and(|(master, id)| master.descends_from(id));
        ours && info.has_keys && !info.loading && !master_has_it && !replica.is_down()
    }
}
