//! After a promotion: moving the other replicas to the new master, `parallel-syncs` at a time.

use crate::monitor::context::Context;
use crate::monitor::group::{About, Group};
use crate::monitor::history::StageTime;
use crate::monitor::{EventKind, Time};
use crate::wire::Addr;

pub struct Repointing {
    /// The events name it, as stock Sentinel's do: there they come before the switch.
    old_master: Addr,
    since: Time,
    pub replicas: Vec<(Addr, Progress)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Waiting,
    Sent(Time),
    /// It follows the new master, and has been syncing since this time.
    Syncing(Time),
    Done,
}

impl Group {
    pub(super) fn start_repointing(&mut self, ctx: &Context, old_master: Addr) {
        let others = self.replicas.iter().filter(|replica| replica.addr != old_master);
        let replicas = others.map(|replica| (replica.addr.clone(), Progress::Waiting)).collect();
        self.repointing = Some(Box::new(Repointing { old_master, since: ctx.now(), replicas }));
    }

    pub(super) fn step_repointing(&mut self, ctx: &mut Context) {
        let Some(mut repointing) = self.repointing.take() else { return };
        let Repointing { old_master, since, replicas } = &mut *repointing;
        // If the new master is in trouble, the replicas are better left where they are.
        let may_order =
            !ctx.in_tilt() && self.master.is_reachable() && self.attempt.is_none() && self.deference.is_none();
        let timed_out = ctx.due(*since + self.options.failover_timeout);
        let mut open: Vec<_> = replicas
            .iter_mut()
            .filter(|(addr, _)| self.replica(addr).is_some_and(|replica| !replica.is_down()))
            .collect();
        for (addr, progress) in &mut open {
            while let Some((next, kind)) = self.track(ctx, addr, *progress) {
                *progress = next;
                self.emit_under(ctx, old_master, kind, About::Replica(addr), b"");
            }
        }
        open.retain(|(_, progress)| *progress != Progress::Done);
        let busy = open.iter().filter(|(_, progress)| *progress != Progress::Waiting).count();
        let (mut slots, kind) = if timed_out {
            (usize::MAX, EventKind::RepointBestEffort)
        } else {
            (self.options.parallel_syncs.saturating_sub(busy), EventKind::RepointSent)
        };
        for (addr, progress) in open.iter_mut().filter(|(_, progress)| *progress == Progress::Waiting) {
            if may_order && slots > 0 && self.send_to_new_master(ctx, addr) {
                (*progress, slots) = (Progress::Sent(ctx.now()), slots - 1);
                self.emit_under(ctx, old_master, kind, About::Replica(addr), b"");
            }
        }
        // `+failover-end` also promises that a planned failover's old master has stepped down.
        if timed_out || (open.is_empty() && self.handover.is_none()) {
            self.end_repointing(ctx, &repointing, timed_out);
        } else {
            self.repointing = Some(repointing);
        }
    }

    fn send_to_new_master(&mut self, ctx: &Context, addr: &Addr) -> bool {
        let master = self.master.addr.clone();
        let ready = self.replica(addr).is_some_and(|replica| self.can_reconfigure(ctx, replica));
        self.replica_mut(addr).filter(|_| ready).map(|replica| replica.give_order(ctx, Some(master))).is_some()
    }

    /// The replica's next step, if it has made one.
    fn track(&mut self, ctx: &mut Context, addr: &Addr, progress: Progress) -> Option<(Progress, EventKind)> {
        let master = self.master.addr.clone();
        let replica = self.replica_mut(addr)?;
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

    fn end_repointing(&self, ctx: &mut Context, repointing: &Repointing, timed_out: bool) {
        if timed_out {
            self.emit_under(ctx, &repointing.old_master, EventKind::FailoverEndForTimeout, About::Master, b"");
        }
        self.emit_under(ctx, &repointing.old_master, EventKind::FailoverEnd, About::Master, b"");
        let stage = StageTime::new("repointing", ctx.now().since(repointing.since));
        ctx.history.amend(&self.name.to_string(), self.config_epoch.get(), stage);
    }
}
