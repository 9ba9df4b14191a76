//! After a promotion: moving the other replicas to the new master, `parallel-syncs` at a time.

use crate::monitor::base::{Context, EventKind, StageTime, Time};
use crate::monitor::data::{self, Memory, Refusal, RoleChange};
use crate::monitor::watch::{About, Roster};
use crate::wire::Addr;

pub struct Repointing {
    /// The events name it, as stock Sentinel's do: there they come before the switch.
    old_master: Addr,
    since: Time,
    replicas: Vec<(Addr, Progress)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Waiting,
    Sent(Time),
    /// It follows the new master, and has been syncing since this time.
    Syncing(Time),
    Done,
}

impl Repointing {
    pub fn new(ctx: &Context, roster: &Roster, old_master: Addr) -> Self {
        let others = roster.replicas.iter().filter(|replica| *replica.addr() != old_master);
        let replicas = others.map(|replica| (replica.addr().clone(), Progress::Waiting)).collect();
        Self { old_master, since: ctx.now(), replicas }
    }

    pub fn replicas(&self) -> &[(Addr, Progress)] {
        &self.replicas
    }

    /// Returns whether it is done. `+failover-end` also promises that the old master has `handed_over`.
    pub fn step(
        &mut self,
        ctx: &mut Context,
        roster: &mut Roster,
        memory: &Memory,
        unchallenged: bool,
        handed_over: bool,
    ) -> bool {
        let Self { old_master, since, replicas } = self;
        // If the new master is in trouble, the replicas are better left where they are.
        let may_order = !ctx.in_tilt() && roster.master.is_reachable() && unchallenged;
        let timed_out = ctx.due(*since + roster.options().failover_timeout);
        let mut open: Vec<_> = replicas
            .iter_mut()
            .filter(|(addr, _)| roster.replica(addr).is_some_and(|replica| !replica.is_down()))
            .collect();
        for (addr, progress) in &mut open {
            while let Some((next, kind)) = track(ctx, roster, addr, *progress) {
                *progress = next;
                roster.emit_under(ctx, old_master, kind, About::Replica(addr));
            }
        }
        open.retain(|(_, progress)| *progress != Progress::Done);
        let busy = open.iter().filter(|(_, progress)| *progress != Progress::Waiting).count();
        let (mut slots, kind) = if timed_out {
            (usize::MAX, EventKind::RepointBestEffort)
        } else {
            (roster.options().parallel_syncs.saturating_sub(busy), EventKind::RepointSent)
        };
        for (addr, progress) in open.iter_mut().filter(|(_, progress)| *progress == Progress::Waiting) {
            if !may_order || slots == 0 {
                break;
            }
            match data::change_role(ctx, roster, memory, addr, RoleChange::Repoint) {
                Ok(()) => {
                    (*progress, slots) = (Progress::Sent(ctx.now()), slots - 1);
                    roster.emit_under(ctx, old_master, kind, About::Replica(addr));
                }
                Err(Refusal::NotYet) => {}
                Err(Refusal::NeedsGrace | Refusal::Never) => {
                    *progress = Progress::Done;
                    ctx.wake_at(ctx.now());
                }
            }
        }
        let done = timed_out || (open.is_empty() && handed_over);
        if done {
            self.end(ctx, roster, timed_out);
        }
        done
    }

    fn end(&self, ctx: &mut Context, roster: &Roster, timed_out: bool) {
        if timed_out {
            roster.emit_under(ctx, &self.old_master, EventKind::FailoverEndForTimeout, About::Master);
        }
        roster.emit_under(ctx, &self.old_master, EventKind::FailoverEnd, About::Master);
        let stage = StageTime::new("repointing", ctx.now().since(self.since));
        if let Some(record) = ctx.history.find(roster.name(), roster.config_epoch()) {
            record.stages.push(stage);
        }
    }
}

/// The replica's next step, if it has made one.
fn track(ctx: &mut Context, roster: &mut Roster, addr: &Addr, progress: Progress) -> Option<(Progress, EventKind)> {
    let master = roster.master.addr().clone();
    let replica = roster.replica_mut(addr)?;
    match progress {
        Progress::Sent(at) if replica.info_since(at).is_some() && replica.follows(ctx, &master) => {
            Some((Progress::Syncing(ctx.now()), EventKind::RepointInProgress))
        }
        Progress::Sent(at) if ctx.overdue(at + ctx.tuning.replica_reconf_timeout) => {
            Some((Progress::Done, EventKind::RepointTimeout))
        }
        Progress::Syncing(_) if replica.upstream().is_some_and(|upstream| upstream.link_up) => {
            Some((Progress::Done, EventKind::RepointDone))
        }
        Progress::Sent(since) | Progress::Syncing(since) => {
            if !replica.has_open_order() {
                replica.poll(ctx, since);
            }
            None
        }
        Progress::Waiting | Progress::Done => None,
    }
}
