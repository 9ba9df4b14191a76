//! What is still open about the master's last restart: whether it has loaded, and whether it brought its data.

use std::time::Duration;

use super::DownCause;
use crate::monitor::base::{Context, Time};
use crate::monitor::data::{self, CompleteCopies, Memory};
use crate::monitor::watch::{Ownership, Roster, STREAM_GAP, Server};
use crate::wire::Id;

/// A master that has taken writes for longer than this, unseen by us, has a history of its own to lose.
const LATEST_NEWS: Duration = Duration::from_secs(60);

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
}

impl Restart {
    pub fn is_suspect(&self) -> bool {
        self.suspicion.is_some()
    }

    /// When the restart was noticed, while it is an open matter.
    pub fn open_since(&self) -> Option<Time> {
        self.loading_since.or(self.suspicion.map(|(_, since)| since))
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

    pub(super) fn handle_report(&mut self, ctx: &Context, roster: &Roster, memory: &Memory, restarted: bool) {
        let (started_anew, guarded) = (memory.has_master_restarted(roster), roster.policy().confirmations.is_some());
        if restarted || (started_anew && self.process != roster.master.run_id()) {
            *self = Self {
                loading_since: Some(ctx.now()),
                suspicion: None,
                is_outdone: false,
                process: roster.master.run_id(),
                predecessor_heard: Some(roster.master.probe().heard_before_outage),
            };
        }
        // Judged once: keys written after the restart do not bring the old ones back.
        let Some(info) = roster.master.info().filter(|info| !info.loading && self.loading_since.take().is_some())
        else {
            return;
        };
        let unrelated = info.position().is_some_and(|position| memory.is_unrelated(&position));
        // Under `wait-replicas` the replicas are parked, so until one has copied it, nothing of its own is confirmed.
        let is_old_news = info.has_keys && info.uptime > LATEST_NEWS && (!guarded || info.feeds_a_replica);
        // A master that we have not heard as one may have restarted before it was promoted.
        let from_snapshot = !unrelated && self.predecessor_heard >= Some(roster.master_since());
        let cause = if unrelated
            && info.has_keys
            && !info.started_empty
            && data::has_own_deployment(ctx, roster, &roster.master)
        {
            DownCause::Replaced
        } else if !info.is_master() || is_old_news || (guarded && !started_anew) {
            return;
        } else if info.started_empty {
            DownCause::Emptied
        } else if guarded && info.forked_from.is_none() {
            DownCause::Untraceable
        } else if from_snapshot || guarded {
            DownCause::Rewound
        } else {
            // An append-only file says nothing of where it ends, and is taken to be complete.
            return;
        };
        self.suspicion = Some((cause, ctx.now()));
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
        let all_heard = roster.replicas.iter().all(|replica| replica.info_since(since).is_some() || replica.is_down());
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
        let settled = if holder.is_some() { !wanted } else { all_heard };
        // If no failover comes, a master that has lost data is better than none. A stranger is only if
        // no replica has anything else.
        if settled || (cause != DownCause::Replaced && ctx.due(since + ctx.tuning.election_timeout)) {
            self.suspicion = None;
            roster.master.refresh(ctx, ctx.now());
            return None;
        }
        roster.replicas.iter_mut().for_each(|replica| replica.poll(ctx, since));
        holder.map(|_| cause)
    }

    /// The suspicion lasts until enough witnesses have shown no more than the master has, or a replica has copied it.
    fn lost_confirmed_writes(&mut self, ctx: &mut Context, roster: &mut Roster, memory: &Memory, since: Time) -> bool {
        let heard = |server: &Server| data::answers(ctx, roster, server) && server.info_since(since).is_some();
        let has_more = |replica: &Server| heard(replica) && data::outreaches_master(ctx, roster, memory, replica);
        let is_heard = |server: &Server| heard(server) || server.addr() == roster.master.addr();
        let history = roster.master.info().and_then(|info| info.replication_id);
        // One that is not needed as a witness may still have more.
        let awaited =
            roster.replicas.iter().filter(|replica| replica.probe().link.looks_up(ctx.now()) && !heard(replica));
        let patience = awaited.map(|replica| replica.probe().patience_ends(since)).max();
        let (lost, cleared) = match data::complete_copies(ctx, roster, memory, is_heard) {
            _ if history.is_some_and(|history| data::is_vouched_for(roster, history)) => (false, true),
            Ok(CompleteCopies(complete)) => {
                (!complete.contains(roster.master.addr()), complete.contains(roster.master.addr()))
            }
            Err(_) => (self.is_outdone || roster.replicas.iter().any(has_more), false),
        };
        self.is_outdone = lost;
        let cleared = cleared && patience.is_none_or(|ends| ctx.overdue(ends));
        let copied = roster.master.info().is_some_and(|info| info.feeds_a_replica);
        let given_up = copied && ctx.due(since + ctx.tuning.election_timeout);
        if given_up && !cleared {
            roster.warn(
                ctx,
                "A replica has copied the restarted master before it could be parked. Confirmed writes may be lost.",
            );
        }
        if cleared || given_up {
            self.suspicion = None;
            roster.master.refresh(ctx, ctx.now());
            return false;
        }
        roster.replicas.iter_mut().for_each(|replica| replica.poll(ctx, since));
        lost
    }

    /// Whether the master is under suspicion, and `replica` has said since that it has what the master lacks.
    pub fn lost_data_is_on(&self, ctx: &Context, roster: &Roster, memory: &Memory, replica: &Server) -> bool {
        let Some((cause, since)) = self.suspicion else { return false };
        let theirs = replica.info_since(since).and_then(|info| info.position());
        let Some((theirs, masters)) = theirs.zip(roster.master.info().and_then(|info| info.position())) else {
            return false;
        };
        let place = memory.holding(replica).and_then(|holding| holding.place);
        let kept = memory.chain().place(&masters);
        let ours =
            place.is_some() || (memory.chain().histories().is_empty() && replica.follows(ctx, roster.master.addr()));
        let master_lacks_it = match cause {
            _ if theirs.history == masters.history => false,
            DownCause::Rewound => {
                place.zip(kept).is_some_and(|(place, kept)| place.mark > kept.mark.saturating_add(data::slack(roster)))
            }
            // It may be our own after all, with replicas that we have not found. So no stale copy may replace it.
            DownCause::Replaced if roster.master.upstream().is_none() => {
                replica.fed_at.zip(self.predecessor_heard).is_some_and(|(fed, went)| went.since(fed) <= STREAM_GAP)
            }
            _ => place.zip(kept).is_none_or(|(place, kept)| place.mark > kept.mark),
        };
        let is_sound = !replica.is_down() && replica.ownership == Ownership::Ours;
        ours && theirs.has_keys && master_lacks_it && is_sound && !were_keys_deleted(roster, memory, replica)
    }
}

/// Whether another replica has streamed on from where `replica` stands, and has no keys left.
fn were_keys_deleted(roster: &Roster, memory: &Memory, replica: &Server) -> bool {
    let Some(own) = memory.holding(replica).filter(|own| own.continued).and_then(|own| own.place) else { return false };
    let fed = roster.replicas.iter().filter(|other| other.fed_at.is_some() && other.fed_at > replica.fed_at);
    fed.filter_map(|other| memory.holding(other))
        .any(|other| !other.has_keys && other.place.is_some_and(|place| place.mark > own.mark))
}
