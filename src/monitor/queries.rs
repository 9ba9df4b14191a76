//! What can be asked without changing anything.

use std::time::Duration;

use super::base::{Job, LinkId};
use super::group::Group;
use super::membership::LONGEST_ROLL_CALL;
use super::report::Observer;
use super::{
    Durability, FailoverRecord, GroupSnapshot, GroupView, Monitor, Script, SimulatedFailures, Snapshot, Ticket, Time,
    Tuning,
};
use crate::config::GlobalOptions;
use crate::wire::{AddrPattern, GroupName, Id};

/// What a health check asks, at a cost that does not grow with the groups.
#[derive(Clone, Copy, Debug)]
pub struct Pulse {
    /// How long the next tick has been overdue.
    pub timer_late: Duration,
    pub tilt: bool,
    pub can_save: bool,
}

impl Monitor {
    pub fn id(&self) -> Id {
        self.ctx.id
    }

    pub fn now(&self) -> Time {
        self.ctx.now()
    }

    /// Only then can a group be unconfirmed.
    pub fn has_just_started(&self) -> bool {
        self.now() <= self.started_at + LONGEST_ROLL_CALL
    }

    pub fn options(&self) -> &GlobalOptions {
        &self.ctx.options
    }

    pub fn tuning(&self) -> &Tuning {
        &self.ctx.tuning
    }

    pub fn simulated_failures(&self) -> SimulatedFailures {
        self.ctx.simulated_failures
    }

    pub fn durability(&self, ticket: Ticket) -> Durability {
        self.ctx.disk.durability(ticket)
    }

    /// Whether every change has had its try at the disk.
    pub fn is_flushed(&self) -> bool {
        self.durability(self.latest_change()) != Durability::Pending
    }

    pub fn latest_change(&self) -> Ticket {
        self.ctx.disk.ticket()
    }

    pub fn drained(&self) -> &[AddrPattern] {
        &self.ctx.placement.drained
    }

    /// It rises whenever the history may have changed.
    pub fn history_revision(&self) -> u64 {
        self.ctx.history.revision
    }

    /// Whether we lead a failover that has yet to promote, or to release the old master's writes.
    pub fn is_mid_failover(&self) -> bool {
        self.groups.iter().any(Group::is_mid_failover)
    }

    /// Whether we lead a planned failover of this group, and have yet to give its parked master a role again.
    pub fn has_parked_master(&self, name: &[u8]) -> bool {
        self.groups.named(name).is_some_and(Group::has_parked_master)
    }

    /// How long this sentinel has been in TILT, if it is.
    pub fn tilt_age(&self) -> Option<Duration> {
        self.ctx.clock.tilt_since.map(|since| self.now().since(since))
    }

    pub fn total_tilts(&self) -> u64 {
        self.ctx.clock.tilts
    }

    pub fn scripts(&self) -> impl ExactSizeIterator<Item = &Script> {
        self.scripts.iter()
    }

    /// How many other sentinels are known, in all groups together. Each takes one link.
    pub fn peer_count(&self) -> usize {
        self.peer_links.len()
    }

    /// The group that a link to a server belongs to.
    pub fn group_of(&self, link: LinkId) -> Option<&GroupName> {
        let Job::Group(id) = link.owner else { return None };
        self.groups.get(id).map(|group| group.roster().name())
    }

    pub fn group(&self, name: &[u8]) -> Option<GroupView<'_>> {
        self.groups.named(name).map(|group| GroupView(self.observer(group)))
    }

    pub fn groups(&self) -> impl ExactSizeIterator<Item = GroupView<'_>> {
        self.groups.iter().map(|group| GroupView(self.observer(group)))
    }

    pub fn pulse(&self) -> Pulse {
        let ctx = &self.ctx;
        let timer_late = ctx.now().since(ctx.clock.next_tick());
        Pulse { timer_late, tilt: ctx.in_tilt(), can_save: ctx.disk.error.is_none() }
    }

    /// Of one group, or of all.
    pub fn snapshot(&self, name: Option<&[u8]>) -> Snapshot {
        let groups = match name {
            Some(name) => self.describe_named(name).into_iter().collect(),
            None => self.groups.iter().map(|group| self.observer(group).describe()).collect(),
        };
        self.snapshot_around(groups, name)
    }

    /// With the next two, takes a snapshot in steps, between which the monitor can go on working.
    pub fn group_names(&self) -> Vec<GroupName> {
        self.groups.iter().map(|group| group.roster().name().clone()).collect()
    }

    pub fn describe_named(&self, name: &[u8]) -> Option<GroupSnapshot> {
        self.groups.named(name).map(|group| self.observer(group).describe())
    }

    /// Adds the sentinel's own state, and the history of one group or of all.
    pub fn snapshot_around(&self, groups: Vec<GroupSnapshot>, name: Option<&[u8]>) -> Snapshot {
        let ctx = &self.ctx;
        Snapshot {
            id: ctx.id.to_string(),
            taken_at_ms: ctx.clock.wall.as_millis() as u64,
            current_epoch: ctx.current_epoch.get(),
            tilt: ctx.in_tilt(),
            tilts: ctx.clock.tilts,
            save_error: ctx.disk.error.clone(),
            save_failures: ctx.disk.failures,
            groups,
            history: self.history(name).cloned().collect(),
            totals: ctx.history.totals.clone(),
        }
    }

    /// The failovers of one group, or of all, newest first.
    pub fn history(&self, name: Option<&[u8]>) -> impl Iterator<Item = &FailoverRecord> {
        let name = name.map(|name| String::from_utf8_lossy(name).into_owned());
        self.ctx
            .history
            .records
            .iter()
            .rev()
            .filter(move |record| name.as_ref().is_none_or(|name| record.group == *name))
    }

    fn observer<'a>(&'a self, group: &'a Group) -> Observer<'a> {
        Observer { ctx: &self.ctx, links: &self.peer_links, group }
    }
}
