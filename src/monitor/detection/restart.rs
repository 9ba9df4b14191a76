//! What is still open about the master's last restart: whether it has loaded, and whether it brought its data.

use std::time::Duration;

use super::cause::DownCause;
use super::finding::Finding;
use crate::monitor::base::{Context, Time};
use crate::monitor::data::{self, Memory, Order, Ownership, Position};
use crate::monitor::watch::{Roster, Server};
use crate::wire::{Id, Info, Upstream};

/// A master that has taken writes for longer than this, unseen by us, has a history of its own to lose.
const LATEST_NEWS: Duration = Duration::from_secs(60);
/// A replica that is back within one ping period has answered within this many.
const REDIAL_PERIODS: u32 = 2;

#[derive(Default)]
pub struct Restart {
    /// When it was noticed, until the master has finished loading.
    loading_since: Option<Time>,
    /// Why the master will count as down if a replica has what it lacks, and since when that is being looked into.
    suspicion: Option<(DownCause, Time)>,
    /// When the process before this one last answered.
    predecessor_heard: Option<Time>,
    /// The process that all this is about.
    process: Option<Id>,
    /// A replica has shown more than it has. That stands while the replica's link is redialled.
    is_outdone: bool,
    /// About this restart or an earlier one.
    finding: Option<Box<Finding>>,
}

impl Restart {
    pub fn is_suspect(&self) -> bool {
        self.suspicion.is_some()
    }

    /// When the restart was noticed, while it is an open matter.
    pub fn open_since(&self) -> Option<Time> {
        self.loading_since.or(self.suspicion.map(|(_, since)| since))
    }

    /// Whether the replicas have yet to show what a restart has cost. Those that are silent get a bounded time.
    pub fn awaits_replicas(&self, ctx: &Context) -> bool {
        self.suspicion.is_some_and(|(_, since)| ctx.now().since(since) < ctx.tuning.ping_period * REDIAL_PERIODS)
    }

    pub fn suspects(&self, cause: DownCause) -> bool {
        self.suspicion.is_some_and(|(suspected, _)| suspected == cause)
    }

    /// While the restart is an open matter: when the master last answered before it.
    pub fn last_heard_before(&self) -> Option<Time> {
        self.predecessor_heard.filter(|_| self.loading_since.is_some() || self.is_suspect())
    }

    pub fn is_rebooting(&self, roster: &Roster) -> bool {
        let loading = |since| roster.master.probe().last_pong.is_none_or(|pong| pong < since);
        roster.options().reboot_down_after.is_some() && self.loading_since.is_some_and(loading)
    }

    /// For a while after a restart that the master has outlasted: what that has cost, or may have.
    pub fn finding(&self, now: Time) -> Option<&str> {
        self.finding.as_ref()?.sentence(now)
    }

    pub(super) fn handle_report(&mut self, ctx: &mut Context, roster: &Roster, memory: &Memory, restarted: bool) {
        let started_anew = memory.has_master_restarted(roster);
        if restarted || (started_anew && self.process != roster.master.run_id()) {
            *self = Self {
                loading_since: Some(ctx.now()),
                process: roster.master.run_id(),
                predecessor_heard: Some(roster.master.probe().heard_before_outage),
                finding: self.finding.take(),
                ..Self::default()
            };
        }
        // Judged once: keys written after the restart do not bring the old ones back.
        let Some(info) = roster.master.info().filter(|info| !info.loading && self.loading_since.take().is_some())
        else {
            return;
        };
        let is_unrelated = memory.copies().is_unrelated(info);
        // After `SENTINEL RESET`, all of its replicas are new to us.
        let is_foreign = is_unrelated
            && !roster.replicas.is_empty()
            && info.has_keys
            && !info.started_empty
            && memory.owners().has_own_deployment(ctx, roster, &roster.master);
        let cause = match roster.policy().confirmations {
            _ if is_foreign => DownCause::Replaced,
            Some(_) if !started_anew => return,
            None if !info.is_master() || (info.has_keys && info.uptime > LATEST_NEWS) => return,
            _ if info.started_empty => DownCause::Emptied,
            Some(_) if info.forked_from.is_none() => DownCause::Untraceable,
            Some(_) => DownCause::Rewound,
            // A master that we have not heard as one may have restarted before it was promoted.
            None if self.predecessor_heard < Some(roster.master_since()) => return,
            None if !is_unrelated => DownCause::Rewound,
            // Its position is unknown, so it stays, as with stock Sentinel.
            None => return self.find(ctx, roster, memory),
        };
        self.suspicion = Some((cause, ctx.now()));
    }

    fn find(&mut self, ctx: &mut Context, roster: &Roster, memory: &Memory) {
        let finding = roster.master.info().and_then(|info| Finding::of(ctx, roster, memory, &start_of(memory, info)));
        self.finding = finding.map(Box::new).or(self.finding.take());
    }

    /// The master's next INFO makes its copy the group's.
    fn settle(&mut self, ctx: &mut Context, roster: &mut Roster) {
        self.suspicion = None;
        roster.master.refresh(ctx, ctx.now());
    }

    pub(super) fn excuse(&mut self) {
        self.suspicion = None;
    }

    pub(super) fn has_loaded_too_long(&self, ctx: &mut Context, roster: &Roster) -> bool {
        let limit = self.loading_since.zip(roster.options().reboot_down_after);
        self.is_rebooting(roster) && limit.is_some_and(|(since, period)| ctx.overdue(since + period))
    }

    pub(super) fn lost_data(&mut self, ctx: &mut Context, roster: &mut Roster, memory: &Memory) -> Option<DownCause> {
        let (cause, since) = self.suspicion?;
        if roster.policy().confirmations.is_some() && cause != DownCause::Replaced {
            return self.lost_confirmed_writes(ctx, roster, memory, since).then_some(cause);
        }
        let holder = |replica: &&Server| replica.priority() != 0 && self.lost_data_is_on(ctx, roster, memory, replica);
        let holder = roster.replicas.iter().find(holder).map(|replica| ctx.show(replica.addr()));
        let wanted = match cause {
            DownCause::Emptied => roster.options().empty_restart_failover,
            DownCause::Rewound => roster.options().rewound_restart_failover,
            _ => true,
        };
        if let (Some(holder), DownCause::Rewound, false) = (&holder, cause, wanted) {
            roster.warn(
                ctx,
                format_args!(
                    "The master restarted from an older snapshot, and {holder} is about to lose the later writes. \
                 That is taken for a deliberate restore, since rewound-restart-failover is off."
                ),
            );
        }
        // When a partition heals, the link to the master may be the first that is dialled again.
        let all_tried = !wanted || ctx.overdue(since + ctx.tuning.ping_period * REDIAL_PERIODS);
        let is_heard = |it: &Server| if it.is_down() { all_tried } else { it.info_since(since).is_some() };
        let all_heard = roster.replicas.iter().all(is_heard);
        let settled = if holder.is_some() { !wanted } else { all_heard };
        // If no failover comes, a master that has lost data is better than none. A foreign one is only if
        // no replica has anything else.
        if settled || (cause != DownCause::Replaced && ctx.due(since + ctx.tuning.election_timeout)) {
            self.find(ctx, roster, memory);
            self.settle(ctx, roster);
            return None;
        }
        roster.replicas.iter_mut().for_each(|replica| replica.poll(ctx, since));
        holder.map(|_| cause)
    }

    /// The suspicion lasts until the master is shown to have every confirmed write that is left, however long that takes.
    fn lost_confirmed_writes(&mut self, ctx: &mut Context, roster: &mut Roster, memory: &Memory, since: Time) -> bool {
        let heard = |server: &Server| data::answers(ctx, roster, memory, server) && server.info_since(since).is_some();
        let has_more = |replica: &Server| heard(replica) && data::is_ahead_of_master(roster, memory, replica);
        let is_heard = |server: &Server| heard(server) || server.addr() == roster.master.addr();
        let history = roster.master.info().and_then(|info| info.replication_id);
        // One that is not needed as a witness may still have more.
        let awaited =
            roster.replicas.iter().filter(|replica| replica.probe().link.looks_up(ctx.now()) && !heard(replica));
        let patience = awaited.map(|replica| replica.probe().patience_ends(since)).max();
        let complete = data::complete_copies(ctx, roster, memory, is_heard);
        let (lost, cleared) = match &complete {
            _ if history.is_some_and(|history| data::is_vouched_for(roster, history)) => (false, true),
            Ok(complete) => (!complete.includes(&roster.master), complete.includes(&roster.master)),
            Err(_) => (self.is_outdone || roster.replicas.iter().any(has_more), false),
        };
        self.is_outdone = lost;
        if !cleared || patience.is_some_and(|ends| !ctx.overdue(ends)) {
            roster.replicas.iter_mut().for_each(|replica| replica.poll(ctx, since));
            return lost;
        }
        // A replica that has copied it or has restarted too no longer shows what was confirmed.
        if !complete.is_ok_and(|complete| complete.by_witnesses && complete.includes(&roster.master)) {
            self.find(ctx, roster, memory);
        }
        self.settle(ctx, roster);
        false
    }

    /// Whether the master is under suspicion, and `replica` has said since that it has keys which the master lacks.
    pub fn lost_data_is_on(&self, ctx: &Context, roster: &Roster, memory: &Memory, replica: &Server) -> bool {
        let (Some((cause, since)), copies) = (self.suspicion, memory.copies()) else { return false };
        let report = replica.info_since(since).filter(|info| !info.loading).zip(copies.replica_position(replica));
        let Some(((info, position), master)) = report.zip(roster.master.info()) else { return false };
        let start = start_of(memory, master);
        let master_lacks_it = match (cause, copies.compare(&position, &start)) {
            _ if info.replication_id == master.replication_id => false,
            (_, Order::Level | Order::Behind) | (DownCause::Rewound, Order::Unprovable) => false,
            (DownCause::Rewound, Order::Ahead) => {
                data::estimate_lag(&start, &position, copies.chain()) > data::allowance(roster)
            }
            // It may be our own after all, with replicas that we have not found. So no stale copy may replace it.
            (DownCause::Replaced, _) if master.is_master() => {
                copies.streamed_at(ctx, roster, replica)
                    >= self.predecessor_heard.map(|went| went.minus(Upstream::STREAM_GAP))
            }
            _ => true,
        };
        let is_the_groups =
            copies.is_of_a_master(&position) || (memory.is_blank() && replica.follows(ctx, roster.master.addr()));
        let has_deleted_them = |other: Position| !other.has_keys() && copies.compare(&other, &position) == Order::Ahead;
        master_lacks_it
            && position.has_keys()
            && is_the_groups
            && !replica.is_down()
            && memory.ownership(replica) == Ownership::Ours
            && !roster.replicas.iter().filter_map(|other| copies.replica_position(other)).any(has_deleted_them)
    }
}

/// What a restarted master had before it took any write.
fn start_of(memory: &Memory, master: &Info) -> Position {
    match master.forked_from.filter(|&fork| memory.copies().chain().is_related(fork)) {
        Some(at) => Position::Streamed { at, has_keys: !master.started_empty },
        None if master.started_empty => Position::Empty,
        None => Position::Unknown { last_seen: None, has_keys: master.has_keys },
    }
}
