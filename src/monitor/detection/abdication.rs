//! A master that reports itself a replica: where the trail of its upstreams ends.

use std::time::Duration;

use crate::monitor::base::{Context, Time};
use crate::monitor::data::{self, Memory};
use crate::monitor::watch::{Ownership, Role, Roster, Server};
use crate::wire::Addr;

/// If a sentinel has done this, its hello arrives within this, and saves us an election.
const HELLO_WAIT: Duration = Duration::from_millis(300);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Trail {
    /// At a live master with the group's data.
    Successor(Addr),
    /// The servers only follow each other.
    Circle,
    Unknown,
}

/// Keeps the INFO of every member on the trail fresh.
pub fn follow_trail(ctx: &mut Context, roster: &mut Roster, memory: &Memory) -> Trail {
    let since = roster.master.role_since();
    if roster.master.role() != Role::Replica || !roster.master.probe().link.looks_up(ctx.now()) {
        return Trail::Unknown;
    }
    roster.master.poll(ctx, since);
    let mut at = None;
    for _ in 0..=roster.replicas.len() {
        let server = at.map_or(&roster.master, |index: usize| &roster.replicas[index]);
        // In the servers' own FAILOVER, the two follow each other for a moment.
        let Some(info) =
            server.info_since(if at.is_some() { since } else { Time::ZERO }).filter(|info| !info.failing_over)
        else {
            return Trail::Unknown;
        };
        let Some(upstream) = &info.upstream else {
            let is_successor = roster.options().follow_upstream
                && has_succeeded(roster, memory, server)
                && ctx.due(since + HELLO_WAIT);
            return if is_successor { Trail::Successor(server.addr().clone()) } else { Trail::Unknown };
        };
        let Some(next) = upstream.master.as_ref() else { return Trail::Unknown };
        if ctx.names.same(next, roster.master.addr()) {
            return Trail::Circle;
        }
        at = roster.find_replica(ctx, next).filter(|&index| roster.replicas[index].is_reachable());
        let Some(index) = at else { return Trail::Unknown };
        roster.replicas[index].poll(ctx, since);
    }
    Trail::Circle
}

/// The former master has synced with it, and it continues what we know of the data, if we know anything.
fn has_succeeded(roster: &Roster, memory: &Memory, server: &Server) -> bool {
    let Some((info, former)) = server.info().zip(roster.master.info()) else { return false };
    let is_followed = former.upstream.as_ref().is_some_and(|upstream| upstream.link_up)
        && former.replication_id == info.replication_id;
    let has_the_data = match info.position().map(|at| memory.chain().place(&at)) {
        _ if memory.chain().histories().is_empty() => true,
        Some(Some(place)) => place.era == 0 && !has_more_than(roster, memory, place.mark),
        _ => false,
    };
    is_followed && has_the_data && server.ownership == Ownership::Ours && server.priority() != 0
}

/// Whether some other replica still holds writes that a master which took over at `mark` lacks.
fn has_more_than(roster: &Roster, memory: &Memory, mark: u64) -> bool {
    let places = roster
        .replicas
        .iter()
        .filter(|replica| replica.upstream().is_some())
        .filter_map(|replica| memory.holding(replica)?.place);
    places.map(|place| place.mark).max() > Some(mark.saturating_add(data::slack(roster)))
}
