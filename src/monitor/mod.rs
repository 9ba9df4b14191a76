//! Every decision, and no I/O.
//!
//! The monitor is a state machine. Its driver sets the time with [`Monitor::advance`], reports what has
//! happened with the `handle_*` calls, and then carries out all that [`Monitor::poll_output`] and
//! [`Monitor::poll_save`] give it. The same seed and the same inputs give the same outputs.

mod admin;
mod base;
mod data;
mod detection;
mod failover;
mod group;
mod inputs;
mod managed;
mod membership;
mod queries;
mod reload;
mod repair;
mod report;
#[cfg(test)]
mod tests;
mod watch;

pub use admin::AdminError;
pub use base::{
    Clocks, Durability, Event, EventKind, FailoverRecord, FailoverTotals, LinkId, Outcome, Output, Script, ScriptExit,
    ScriptId, ScriptState, Setup, SimulatedFailures, TICK, Ticket, Time, Tuning,
};
pub use failover::FailoverRequest;
pub use group::HandoverTerms;
pub use inputs::Opinion;
pub use queries::Pulse;
pub use report::{snapshot::*, view::*};
pub use watch::LinkError;

use self::base::{Context, GroupId, Job, Scripts};
use self::group::{Group, Registry};
use self::membership::Removals;
use self::report::Observer;
use self::watch::PeerLinks;
use crate::config::{GroupState, State};

pub struct Monitor {
    ctx: Context,
    groups: Registry,
    peer_links: PeerLinks,
    removals: Removals,
    scripts: Scripts,
    started_at: Time,
}

impl Monitor {
    pub fn new(state: State, setup: Setup, clocks: Clocks) -> Self {
        let mut ctx = Context::new(&state, setup, clocks);
        ctx.save();
        state.drained.iter().for_each(|hosts| ctx.look_up(&hosts.host));
        let mut monitor = Self {
            ctx,
            groups: Registry::default(),
            peer_links: PeerLinks::default(),
            removals: Removals::default(),
            scripts: Scripts::default(),
            started_at: clocks.now,
        };
        state.groups.into_iter().for_each(|group| monitor.insert_group(group));
        monitor
    }

    fn insert_group(&mut self, state: GroupState) {
        let mut group = Group::new(&mut self.ctx, &mut self.peer_links, self.groups.next_id(), state);
        if let Some(removed) = self.removals.take(group.roster().name()) {
            group.note_move(removed);
        }
        self.ctx.agenda.wake(group.roster().job());
        self.groups.insert(&self.ctx.names, group);
    }

    /// Sets the time for the inputs that follow. This is where a stall or a jump of the clock begins TILT.
    pub fn advance(&mut self, clocks: Clocks) {
        if let Some(reason) = self.ctx.clock.advance(clocks, &self.ctx.tuning) {
            self.ctx.emit(EventKind::Tilt, "#tilt mode entered".to_owned());
            self.ctx.warn(format!(
                "No action is taken until every server and peer has answered, or time has run calmly for a while: {reason}."
            ));
            self.wake_all_groups();
        }
    }

    /// When [`Self::handle_timeout`] is next needed: at most a tick away.
    pub fn next_deadline(&self) -> Time {
        self.ctx.agenda.next_deadline().min(self.ctx.clock.next_tick())
    }

    /// Judges deadlines. The caller promises to have handed in everything that arrived before the current time.
    pub fn handle_timeout(&mut self) {
        let calm_since = self.ctx.clock.calm_tilt_since();
        let is_refreshed = calm_since.is_some_and(|since| self.groups.iter().all(|it| it.is_refreshed_since(since)));
        if self.ctx.clock.handle_timeout(&self.ctx.tuning, is_refreshed) {
            self.ctx.emit(EventKind::TiltOver, "#tilt mode exited".to_owned());
            self.wake_all_groups();
        }
        self.ctx.agenda.wake_due(self.ctx.now());
    }

    /// Whether `poll_output` or `poll_save` needs calling.
    pub fn has_work(&self) -> bool {
        !self.ctx.outbox.is_empty() || self.ctx.agenda.has_ready() || self.ctx.disk.wants_write(self.now())
    }

    /// The next thing to do. After any input, call it until it returns `None`.
    pub fn poll_output(&mut self) -> Option<Output> {
        while self.ctx.outbox.is_empty() {
            let job = self.ctx.agenda.next_ready()?;
            self.run(job);
        }
        self.ctx.outbox.pop_front()
    }

    /// The state to write, if a write should start. There is no other until [`Self::handle_saved`].
    pub fn poll_save(&mut self) -> Option<State> {
        self.ctx.disk.begin_write(self.ctx.clock.now, &mut self.ctx.agenda).then(|| self.state())
    }

    pub fn state(&self) -> State {
        State {
            my_id: Some(self.ctx.id),
            current_epoch: self.ctx.current_epoch,
            options: self.ctx.options.clone(),
            groups: self.groups.iter().map(|group| group.state(&self.peer_links)).collect(),
            drained: self.ctx.placement.drained.clone(),
            users: None,
        }
    }

    fn run(&mut self, job: Job) {
        self.ctx.alarm = Time::NEVER;
        match job {
            Job::Disk => self.watch_write(),
            Job::Scripts => self.scripts.step(&mut self.ctx),
            Job::Group(id) => {
                self.with_group(id, |group, ctx, links| {
                    group.step(ctx, links);
                    review(group, ctx, links);
                });
            }
            Job::PeerLink(id) => {
                if let Some(peer) = self.peer_links.get_mut(id) {
                    peer.probe.step(&mut self.ctx, &peer.addr, peer.down_after);
                }
            }
        }
        self.ctx.agenda.schedule(job, self.ctx.alarm);
    }

    fn watch_write(&mut self) {
        let ctx = &mut self.ctx;
        if ctx.disk.deadline().is_some_and(|deadline| ctx.overdue(deadline))
            && let Some(warning) = ctx.disk.miss_deadline(&mut ctx.agenda)
        {
            ctx.warn(warning);
        }
    }

    fn with_group<T>(
        &mut self,
        id: GroupId,
        act: impl FnOnce(&mut Group, &mut Context, &mut PeerLinks) -> T,
    ) -> Option<T> {
        let result = act(self.groups.get_mut(id)?, &mut self.ctx, &mut self.peer_links);
        self.groups.reindex(&self.ctx.names, id);
        Some(result)
    }

    fn wake_all_groups(&mut self) {
        self.groups.iter().for_each(|group| self.ctx.agenda.wake(group.roster().job()));
    }
}

/// Now and then, logs what is newly wrong with the group.
fn review(group: &mut Group, ctx: &mut Context, links: &PeerLinks) {
    let phase = group.roster().master.probe().link.phase();
    if group.review_mut().is_due(ctx, phase) {
        let (name, findings) = (group.roster().name().clone(), Observer { ctx, links, group }.findings());
        group.review_mut().log(ctx, &name, findings);
    }
}
