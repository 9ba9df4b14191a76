//! Every member's copy of the data, and the chain that orders them.

use std::time::Duration;

use super::by_address::ByAddress;
use super::chain::Chain;
use super::member::{Member, learn_ancestry};
use super::position::{Order, Position, compare};
use crate::monitor::base::{Context, Time};
use crate::monitor::watch::{Changes, Roster, Server};
use crate::wire::{Info, Point, Upstream};

/// What one hello adds to the replication stream, even with host names.
const HELLO_BYTES: u64 = 200;
/// The stream's speed is measured over at least this long.
const SHORTEST_SAMPLE: Duration = Duration::from_secs(1);

/// How far two copies can be apart without a write between them: a round of hellos, and the master's PING.
pub fn allowance(roster: &Roster) -> u64 {
    HELLO_BYTES * (roster.peers.len() as u64 + 2)
}

pub struct Copies {
    chain: Chain,
    members: ByAddress<Member>,
    /// The master had keys when it was last trusted.
    has_keys: bool,
    /// Two recent readings of the master's offset, the older first.
    samples: [Option<(Time, u64)>; 2],
}

impl Copies {
    pub fn new(chain: Chain, members: ByAddress<Member>, has_keys: bool) -> Self {
        Self { chain, members, has_keys, samples: [None; 2] }
    }

    /// The furthest that the group's data has been seen to go.
    pub fn furthest(&self) -> Option<Position> {
        self.chain.end().map(|at| Position::Streamed { at, has_keys: self.has_keys })
    }

    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    pub fn compare(&self, a: &Position, b: &Position) -> Order {
        compare(a, b, &self.chain)
    }

    /// As of its last INFO. `None` if we have never known.
    pub fn position(&self, server: &Server) -> Option<Position> {
        self.members.get(server.addr())?.position()
    }

    /// Whether the server wrote its history itself, as a master.
    pub fn is_author(&self, server: &Server) -> bool {
        self.members.get(server.addr()).is_some_and(Member::is_author)
    }

    /// What a listed replica holds of the group's data. That leaves out what it wrote as a stray or deposed master.
    pub fn replica_position(&self, replica: &Server) -> Option<Position> {
        let position = self.position(replica)?;
        Some(if self.is_author(replica) { position.shared_with(&self.chain) } else { position })
    }

    /// Whether `info` is known to have nothing to do with the group's data.
    pub fn is_unrelated(&self, info: &Info) -> bool {
        self.chain.end().is_some() && info.point().is_some() && !self.is_related(info)
    }

    /// For any server, even one that is no member.
    pub fn is_related(&self, info: &Info) -> bool {
        info.point().is_some_and(|at| [at].into_iter().chain(info.forked_from).any(|it| self.chain.is_related(it)))
    }

    /// Whether the history is one of the masters', or the one that they seem to have gone on to.
    pub fn is_of_a_master(&self, position: &Position) -> bool {
        position.last_seen().is_some_and(|point| self.chain.generation(point).is_some())
    }

    /// An estimate of when `replica` last had something from the master.
    pub fn streamed_at(&self, ctx: &Context, roster: &Roster, replica: &Server) -> Option<Time> {
        // Under a live master, a link that streamed at the last INFO is taken to do so while the replica answers.
        let is_fed =
            replica.is_streaming() && roster.master.is_reachable() && replica.follows(ctx, roster.master.addr());
        self.members.get(replica.addr())?.streamed_at().max(is_fed.then(|| replica.probe().last_good_reply))
    }

    /// An estimate of the stream's bytes per second, in the time before it was last known to flow, at `until`.
    pub fn write_rate(&self, until: Time) -> u64 {
        let sample = self.samples.iter().rev().flatten().find(|(at, _)| until.since(*at) >= SHORTEST_SAMPLE);
        let Some((&(at, offset), end)) = sample.zip(self.chain.end()) else { return 0 };
        // Servers round `until` to whole seconds, and too high a rate would let priority cost more data.
        (end.offset.saturating_sub(offset) as f64 / (until.since(at).as_secs_f64() + 1.0)) as u64
    }

    /// `server` has just answered INFO.
    pub(super) fn observe(&mut self, ctx: &Context, roster: &Roster, server: &Server, changes: &Changes) {
        let Some(info) = server.info() else { return };
        learn_ancestry(&mut self.chain, server, changes);
        let member = self.members.entry(roster, server.addr());
        member.update_position(&self.chain, info, changes.before.as_deref());
        member.update_stream(ctx.now(), server, changes, server.belongs_to(ctx, roster.master.addr()));
    }

    /// If the replica that streamed last did so since we heard the master, and in a history that is new to us, then the
    /// master has probably restarted. What a master `under_suspicion` has fed does not count.
    pub(super) fn look_for_missed_history(&mut self, roster: &Roster, under_suspicion: bool) {
        let heard = roster.master.report().map_or(Time::ZERO, |report| report.asked.minus(Upstream::STREAM_GAP));
        let streams = roster.replicas.iter().filter_map(|replica| {
            // Behind a partition, a link to a master that is gone still looks up.
            let link_up = replica.is_streaming() && roster.master.is_reachable();
            let member = self.members.get(replica.addr())?;
            Some((member.streamed_at()?, link_up, member.position()?.last_seen()?))
        });
        let latest = streams.max_by_key(|&(at, link_up, _)| (link_up, at)).filter(|&(at, ..)| at >= heard);
        let missed = latest.map(|(.., point)| point).filter(|&point| !under_suspicion && !self.chain.is_related(point));
        self.chain.set_missed(missed.map(|point| point.history));
    }

    /// Takes what the master holds `at` its last INFO for the group's data. Returns whether the chain has a new end.
    pub(super) fn trust_master(&mut self, now: Time, roster: &Roster, info: &Info, at: Point) -> bool {
        self.members.entry(roster, roster.master.addr()).trust(at, info.has_keys);
        self.has_keys = info.has_keys;
        let is_news = self.chain.follow(at, !info.lacks_backlog());
        if is_news {
            self.samples = [None; 2];
        }
        if self.samples[1].is_none_or(|(taken, _)| now.since(taken) >= SHORTEST_SAMPLE) {
            self.samples = [self.samples[1], Some((now, at.offset))];
        }
        is_news
    }

    pub(super) fn note_new_master(&mut self) {
        self.members.values_mut().for_each(Member::note_new_master);
    }
}
