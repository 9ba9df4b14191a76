//! What a server's INFO says about it, and how that differs from what it said before.

use super::server::{Role, Server};
use crate::monitor::base::{Context, Packed, Time};
use crate::wire::{Addr, Frame, Id, Info, Position};

/// An INFO reply.
pub struct Report {
    pub info: Info,
    pub text: Packed,
    pub asked: Time,
    pub received: Time,
}

/// How an INFO differs from the one before.
#[derive(Clone, Copy)]
pub struct Changes {
    pub restarted: bool,
    /// Neither this nor `restarted` holds for the first INFO.
    pub same_process: bool,
    pub role_changed: bool,
    /// It has answered more writes with `-READONLY`.
    pub refused_writes: bool,
}

/// Where a master's data stood when it was first seen as a replica.
#[derive(Clone, Copy)]
pub struct StepDown {
    pub at: Time,
    pub history: Option<Id>,
    pub offset: u64,
}

impl Server {
    pub(super) fn record_report(&mut self, ctx: &mut Context, reply: &Frame, asked: Time) -> Option<Changes> {
        let parsed = match reply {
            Frame::BulkString(text) => Info::parse(text).map(|info| (info, text)),
            _ => None,
        };
        self.info_error = parsed.is_none().then(|| self.probe.link.rejection("INFO", reply));
        let (info, text) = parsed?;
        let now = ctx.now();
        let role = if info.is_master() { Role::Master } else { Role::Replica };
        let same_process = self.run_id().is_some_and(|known| info.run_id == Some(known));
        let restarted = self.run_id().is_some_and(|known| info.run_id != Some(known));
        // On a new link it may be another sentinel that has just dropped all clients, us among them.
        let refused_writes =
            self.info_on_this_link().is_some_and(|before| info.readonly_errors > before.readonly_errors);
        if !info.is_master() && (self.deposed || self.role == Role::Master) {
            self.step_down = Some(StepDown { at: now, history: info.replication_id, offset: info.offset });
        }
        let role_changed = std::mem::replace(&mut self.role, role) != role;
        if role_changed {
            self.role_since = now;
        }
        if role_changed || restarted {
            let as_replica = self.report.as_ref().filter(|before| !before.info.is_master() && !restarted);
            self.promoted_between = as_replica.map(|before| (before.asked, now));
        }
        let master = info.upstream.as_ref().and_then(|upstream| upstream.master.as_ref());
        let same_master = master == self.upstream().and_then(|upstream| upstream.master.as_ref());
        let has_new_history = self.info().is_some_and(|before| before.replication_id != info.replication_id);
        self.has_synced_here = info.upstream.as_ref().is_some_and(|upstream| {
            upstream.link_up || (same_process && same_master && (self.has_synced_here || has_new_history))
        });
        if role_changed || !same_master {
            self.steady_since = now;
        }
        if master == Some(&Addr::PARKING) && !self.is_parked() {
            self.parked_from = self.upstream().and_then(|upstream| upstream.master.clone()).map(Box::new);
        }
        if let Some(master) = master {
            ctx.admit(master);
        }
        if let Some(upstream) = &info.upstream {
            (self.priority, self.deposed) = (upstream.priority, false);
        }
        if restarted {
            self.outside_sentinels.clear();
        }
        self.fed_at = self.last_fed(&info, now);
        let has_moved =
            |before: &&Report| same_process && !before.info.is_master() && before.info.bytes_fed < info.bytes_fed;
        let over_live_link = self.fed_at.filter(|_| info.upstream.as_ref().is_some_and(|upstream| upstream.link_up));
        let since_last_report = self.report.as_ref().filter(has_moved).map(|before| before.asked);
        self.surely_fed_at = self.surely_fed_at.max(over_live_link).max(since_last_report);
        let keeps_its_past = |new: &Position| new.has_keys && !new.has_ancestry() && !info.started_empty;
        if let Some(position) = info.position().filter(|new| !keeps_its_past(new) || self.position.is_none()) {
            (self.position, self.kept_up_to) = (Some(position), 0);
        }
        self.report = Some(Report { info, text: ctx.packer.pack(text), asked, received: now });
        Some(Changes { restarted, same_process, role_changed, refused_writes })
    }

    /// How far it has probably got, which may be further than it last said.
    pub fn presumed_position(&self) -> Option<Position> {
        self.position.map(|at| Position { offset: at.offset.max(self.kept_up_to), ..at })
    }

    /// By the INFO that is about to replace the last one.
    fn last_fed(&self, info: &Info, now: Time) -> Option<Time> {
        let upstream = info.upstream.as_ref()?;
        let reported = now.minus(upstream.silence()?);
        match self.info().filter(|_| !upstream.link_up) {
            // The link that it tells of was one to another master.
            Some(before)
                if before.upstream.as_ref().is_some_and(|old| old.master != upstream.master)
                    && !upstream.is_parking() =>
            {
                None
            }
            // A link that carried nothing for long and then broke tells only of the time since it broke.
            Some(before) if before.offset == info.offset => self.fed_at.map(|earlier| earlier.min(reported)),
            _ => Some(reported),
        }
    }
}
