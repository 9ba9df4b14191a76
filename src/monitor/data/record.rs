//! What the file says about the data, and when that is worth a write.

use std::sync::Arc;
use std::time::Duration;

use super::by_address::ByAddress;
use super::chain::Chain;
use super::copies::{Copies, allowance};
use super::member::Member;
use super::position::Position;
use crate::config::{DataRecord, SavedCopy};
use crate::monitor::base::{Context, Time};
use crate::monitor::watch::{Roster, Server};
use crate::wire::{Point, Upstream};

const SHORTEST_INTERVAL: Duration = Duration::from_secs(1);

pub struct Record {
    saved: Arc<DataRecord>,
    saved_at: Time,
    /// How many replicas were last found not to be streaming, and when that number last grew.
    lagging: usize,
    lagging_since: Time,
}

impl Record {
    pub fn restore(saved: Arc<DataRecord>, roster: &Roster) -> (Self, Copies) {
        let record = Self { saved, saved_at: Time::ZERO, lagging: 0, lagging_since: Time::ZERO };
        let (chain, mut members) = (Chain::restore(&record.saved.histories), ByAddress::default());
        for server in roster.servers() {
            if let Some(&SavedCopy { history, offset, .. }) = record.copy_of(server) {
                let streamed_at = record.shows_streaming(roster, server).then(|| roster.master_since());
                *members.entry(roster, server.addr()) =
                    Member::restored(Position::at(Point { history, offset }), streamed_at);
            }
        }
        if let Some(at) = chain.end().filter(|_| record.saved.copies.is_empty()) {
            members.entry(roster, roster.master.addr()).trust(at, false);
        }
        let copies = Copies::new(chain, members, record.has_had_keys());
        (record, copies)
    }

    /// Members that have been dropped since the last save are left out.
    pub fn for_the_file(&self, roster: &Roster) -> Arc<DataRecord> {
        let is_of_member = |copy: &SavedCopy| roster.servers().any(|server| *server.addr() == copy.addr);
        let mut record = self.saved.clone();
        if !record.copies.iter().all(is_of_member) {
            Arc::make_mut(&mut record).copies.retain(is_of_member);
        }
        record
    }

    /// A group that has never had a key is saved without copies.
    pub fn has_had_keys(&self) -> bool {
        !self.saved.copies.is_empty()
    }

    /// After a restart it matters that a replica is behind, and little by how much. So while one is not streaming, the
    /// positions are saved at ever longer intervals, and again when it has caught up.
    pub fn is_outdated(&mut self, ctx: &Context, roster: &Roster, copies: &Copies) -> bool {
        let now = ctx.now();
        let lagging = roster.replicas.iter().filter(|replica| !replica.is_streaming()).count();
        if std::mem::replace(&mut self.lagging, lagging) < lagging {
            (self.lagging_since, self.saved_at) = (now, now);
        }
        let interval = self.saved_at.since(self.lagging_since).max(SHORTEST_INTERVAL);
        let is_due = lagging > 0 && (now.since(self.saved_at) >= interval || roster.master.is_down());
        let (saved_end, end) = (self.saved.histories.last().map_or(0, |latest| latest.to), copies.chain().end());
        let has_moved = end.is_some_and(|end| end.offset.saturating_sub(saved_end) > allowance(roster));
        let has_caught_up = |replica| keeps_up(ctx, roster, copies, replica) && !self.shows_streaming(roster, replica);
        (is_due && has_moved) || (self.has_had_keys() && roster.replicas.iter().any(has_caught_up))
    }

    pub fn save(&mut self, ctx: &mut Context, roster: &Roster, copies: &Copies) {
        let copy = |server: &Server| {
            let Point { history, offset } = copies.chain().shared(copies.position(server)?.last_seen()?)?;
            let end = copies.chain().end().filter(|_| keeps_up(ctx, roster, copies, server));
            let presumed = end.map(|end| end.offset).filter(|&end| end > offset);
            Some(SavedCopy { addr: server.addr().clone(), history, offset, presumed })
        };
        let has_keys = |server| copies.position(server).is_some_and(|position| position.has_keys());
        let had_keys = self.has_had_keys() || roster.servers().any(has_keys);
        let members = roster.servers().filter(|server| had_keys && !server.is_provisional());
        self.saved =
            Arc::new(DataRecord { histories: copies.chain().to_save(), copies: members.filter_map(copy).collect() });
        self.saved_at = ctx.now();
        ctx.save();
    }

    fn copy_of(&self, server: &Server) -> Option<&SavedCopy> {
        self.saved.copies.iter().find(|copy| copy.addr == *server.addr())
    }

    fn shows_streaming(&self, roster: &Roster, server: &Server) -> bool {
        self.copy_of(server).zip(self.saved.histories.last()).is_some_and(|(copy, latest)| {
            let reached = copy.presumed.unwrap_or(copy.offset);
            copy.history == latest.history && latest.to.saturating_sub(reached) <= allowance(roster)
        })
    }
}

/// Whether the replica was streaming the latest history when the master last answered.
fn keeps_up(ctx: &Context, roster: &Roster, copies: &Copies, replica: &Server) -> bool {
    let at = copies.position(replica).and_then(|position| position.last_seen());
    let lately = roster.master.probe().last_good_reply.minus(Upstream::STREAM_GAP);
    !replica.is_provisional()
        && at.is_some_and(|at| copies.chain().is_latest(at.history))
        && copies.streamed_at(ctx, roster, replica) >= Some(lately)
}
