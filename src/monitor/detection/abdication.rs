//! A master that reports itself a replica: where the trail of its upstreams ends.

use std::time::Duration;

use crate::monitor::base::{Context, Time};
use crate::monitor::data::{self, Memory, Ownership, Position};
use crate::monitor::watch::{Role, Roster, Server};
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
    let has_the_data = memory.is_blank() || continues_the_data(roster, memory, server);
    is_followed && has_the_data && memory.ownership(server) == Ownership::Ours && server.priority() != 0
}

/// It took over from the latest master's history, and no replica still holds later writes of that.
fn continues_the_data(roster: &Roster, memory: &Memory, server: &Server) -> bool {
    let (copies, chain) = (memory.copies(), memory.copies().chain());
    let shared = |server: &Server| Some(copies.position(server)?.shared_with(chain));
    let Some(start @ Position::Streamed { at, .. }) = shared(server) else { return false };
    let mut others = roster.replicas.iter().filter(|replica| replica.upstream().is_some()).filter_map(shared);
    chain.is_latest(at.history)
        && others.all(|other| data::estimate_lag(&start, &other, chain) <= data::allowance(roster))
}
