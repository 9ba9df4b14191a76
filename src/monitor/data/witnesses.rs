//! Under `wait-replicas`: which servers still hold all that they have ever acknowledged.

use super::by_address::ByAddress;
use super::copies::Copies;
use super::position::Position;
use crate::monitor::base::{Context, Time};
use crate::monitor::watch::{Changes, Report, Roster, Server};
use crate::wire::{Id, Info, Point};

#[derive(Default)]
pub struct Witnesses(ByAddress<Process>);

/// The process that last answered at an address.
#[derive(Default)]
struct Process {
    id: Option<Id>,
    was_a_replica: bool,
    /// Since when it may lack writes that were acknowledged at this address. `None` for a witness.
    gap_since: Option<Time>,
    /// Where the master stood after that, so with every such write that was confirmed.
    goal: Option<Point>,
    /// The same for the process that will follow: when the master last said where it stood, while this one was dead.
    goal_while_dead: Option<(Time, Point)>,
}

impl Witnesses {
    pub fn includes(&self, server: &Server) -> bool {
        self.process_of(server).is_some_and(|process| process.gap_since.is_none())
    }

    /// For a server that is no witness: a copy that holds this has every confirmed write that the server has lost.
    pub(super) fn goal(&self, server: &Server) -> Option<Position> {
        self.process_of(server)?.goal.map(Position::at)
    }

    /// Whether it is a master that started as one, under a history that is new to us.
    pub(super) fn has_restarted(&self, copies: &Copies, server: &Server) -> bool {
        let is_new = |at: Point| copies.chain().end().is_some() && !copies.chain().includes(at.history);
        let is_known = self.process_of(server).is_some_and(|it| it.was_a_replica || it.gap_since.is_none());
        let started_as_master = |info: &&Info| info.is_master() && info.has_been_fed != Some(true);
        !is_known && server.info().filter(started_as_master).and_then(Info::point).is_some_and(is_new)
    }

    fn process_of(&self, server: &Server) -> Option<&Process> {
        self.0.get(server.addr()).filter(|process| server.info().is_some_and(|info| info.run_id == process.id))
    }

    /// `server` has just answered INFO, which `copies` have seen.
    pub(super) fn observe(&mut self, now: Time, roster: &Roster, copies: &Copies, server: &Server, changes: &Changes) {
        let Some(info) = server.info() else { return };
        let is_first_sight = self.0.get(server.addr()).is_none();
        let process = self.0.entry(roster, server.addr());
        let goal_while_dead = process.goal_while_dead.take();
        if is_first_sight && shows_no_gap(copies, info) {
            process.id = info.run_id;
        } else if is_first_sight || process.id != info.run_id {
            let stayed_dead = |&(asked, _): &(Time, Point)| server.probe().was_closed_since(asked);
            let goal = goal_while_dead.filter(stayed_dead).map(|(_, goal)| goal);
            *process = Process { id: info.run_id, gap_since: Some(now), goal, ..Process::default() };
        } else if has_replaced_its_copy(copies, info, changes.before.as_deref()) {
            (process.gap_since, process.goal) = (Some(now), None);
        }
        process.was_a_replica |= !info.is_master();
        let has_reached = |(own, goal)| copies.compare(&Position::at(own), &Position::at(goal)).holds_all();
        if info.point().zip(process.goal).is_some_and(has_reached) {
            (process.gap_since, process.goal) = (None, None);
        }
    }

    /// What the master holds, `at` this `report`, is the group's data.
    pub(super) fn trust_master(&mut self, ctx: &Context, roster: &Roster, copies: &Copies, report: &Report, at: Point) {
        *self.0.entry(roster, roster.master.addr()) = Process { id: report.info.run_id, ..Process::default() };
        let is_held = |goal| copies.compare(&Position::at(at), &Position::at(goal)).holds_all();
        for replica in &roster.replicas {
            // A firewall can refuse connections too, so the master has to bear it out.
            let is_dead = !replica.probe().link.is_up()
                && replica.probe().was_closed_since(report.asked)
                && !roster.master.lists(ctx, replica);
            if !is_dead && self.0.get(replica.addr()).is_none() {
                continue;
            }
            let process = self.0.entry(roster, replica.addr());
            process.goal_while_dead = is_dead.then_some((report.asked, at));
            if process.gap_since.is_some_and(|since| since <= report.asked) && !process.goal.is_some_and(is_held) {
                process.goal = Some(at);
            }
        }
    }

    /// The old master may have been deposed long before we knew.
    pub(super) fn note_new_master(&mut self) {
        self.0.values_mut().for_each(|process| (process.goal, process.goal_while_dead) = (None, None));
    }
}

/// For a process whose start we have missed. A master takes a new history at every start.
fn shows_no_gap(copies: &Copies, info: &Info) -> bool {
    match &info.upstream {
        Some(upstream) => upstream.silence().is_some() && !copies.is_unrelated(info),
        None => info.has_been_fed == Some(true) || info.replication_id.is_some_and(|id| copies.chain().includes(id)),
    }
}

/// By a full sync that failed, or by one from a master that was not shown to hold every confirmed write.
fn has_replaced_its_copy(copies: &Copies, info: &Info, before: Option<&Info>) -> bool {
    let Some((old, new)) = before.and_then(|before| before.replication_id).zip(info.replication_id) else {
        return false;
    };
    let may_have_synced = info.upstream.as_ref().is_some_and(|upstream| upstream.silence().is_some());
    old != new
        && (info.has_dropped_its_copy || (may_have_synced && !info.descends_from(old) && !copies.chain().includes(new)))
}
