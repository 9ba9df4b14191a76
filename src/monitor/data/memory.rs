//! What the group remembers about its data, and when that is worth a write to the file.

use std::sync::Arc;
use std::time::Duration;

use super::chain::{Chain, Place};
use super::witnesses::Witnesses;
use crate::config::{DataRecord, SavedCopy, SavedHistory};
use crate::monitor::base::{Context, Time};
use crate::monitor::watch::{Ownership, Roster, STREAM_GAP, Server};
use crate::wire::{Id, Position};

/// What one hello adds to the replication stream, with room for host names.
const HELLO_BYTES: u64 = 200;
/// The stream's speed is measured over at least this long.
const SHORTEST_SAMPLE: Duration = Duration::from_secs(1);

/// How far two copies can be apart without a write between them: a round of hellos, and the master's PING.
pub fn slack(roster: &Roster) -> u64 {
    HELLO_BYTES * (roster.peers.len() as u64 + 2)
}

/// A replica that streams a history which we lack shows that the master has begun one. It is asked before it can go.
pub fn check_on_master(ctx: &mut Context, roster: &mut Roster, memory: &Memory, index: usize) {
    let replica = &roster.replicas[index];
    let is_news = replica.position.is_some_and(|at| !memory.chain.includes(at.history));
    if is_news && replica.is_streaming() && replica.follows(ctx, roster.master.addr()) {
        roster.master.refresh(ctx, ctx.now());
    }
}

/// What a server holds of the group's data.
#[derive(Clone, Copy, Debug)]
pub struct Holding {
    /// `None` if its history is not one that we know.
    pub place: Option<Place>,
    pub has_keys: bool,
    /// It has started from an append-only file, and is only taken to be where it was before.
    pub assumed: bool,
    /// The mark that it had probably reached by then. That spares it a wait, and gives it rank only among its like.
    pub presumed_mark: Option<u64>,
    /// The group's data has gone on from this copy, without a break.
    pub continued: bool,
}

/// Outlasts a switch of master, and as `record` a restart.
pub struct Memory {
    chain: Chain,
    witnesses: Witnesses,
    /// When the current era was first seen in this run.
    era_began: Time,
    /// It had taken at most a moment's writes by then.
    was_era_young: bool,
    /// Two recent readings of the master's offset, the older first.
    samples: [Option<(Time, u64)>; 2],
    blind_history: Option<Id>,
    record: Arc<DataRecord>,
    saved_at: Time,
    /// How many replicas were last found not to be streaming, and when that number last grew.
    lagging: usize,
    lagging_since: Time,
}

impl Memory {
    pub fn restore(record: Arc<DataRecord>, roster: &mut Roster) -> Self {
        let (began, current) = (roster.master_since(), record.histories.last().map(|era| era.history));
        for server in roster.servers_mut() {
            let saved = record.copies.iter().find(|copy| copy.addr == *server.addr());
            server.position = saved.map(|copy| Position::at(copy.history, copy.offset));
            server.kept_up_to = saved.and_then(|copy| copy.presumed).unwrap_or(0);
            server.surely_fed_at = saved.filter(|copy| Some(copy.history) == current).map(|_| began);
        }
        if let (Some(era), []) = (record.histories.last(), &record.copies[..]) {
            roster.master.position = Some(Position { has_keys: false, ..Position::at(era.history, era.to) });
        }
        Self {
            chain: Chain::restored(record.histories.clone()),
            witnesses: Witnesses::default(),
            era_began: began,
            was_era_young: false,
            blind_history: None,
            samples: [None; 2],
            record,
            saved_at: Time::ZERO,
            lagging: 0,
            lagging_since: Time::ZERO,
        }
    }

    /// What the file is to hold. Members that have been dropped since the last save are left out.
    pub fn record(&self, roster: &Roster) -> Arc<DataRecord> {
        let is_of_member = |copy: &SavedCopy| roster.servers().any(|server| *server.addr() == copy.addr);
        let mut record = self.record.clone();
        if !record.copies.iter().all(is_of_member) {
            Arc::make_mut(&mut record).copies.retain(is_of_member);
        }
        record
    }

    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    pub fn witnesses(&self) -> &Witnesses {
        &self.witnesses
    }

    /// Replicas that keep up are taken to have all that has been seen, should they lose their position in a restart.
    pub fn presume_level(&self, ctx: &Context, roster: &mut Roster) {
        for index in 0..roster.replicas.len() {
            if let Some(era) = self.era_kept_up_with(ctx, roster, &roster.replicas[index]) {
                roster.replicas[index].kept_up_to = era.to;
            }
        }
    }

    /// The current era, if `replica` streams that from a live master and was at most a moment behind when last asked.
    fn era_kept_up_with(&self, ctx: &Context, roster: &Roster, replica: &Server) -> Option<&SavedHistory> {
        let (era, at) = (self.chain.histories().last()?, replica.position?);
        // One that hangs is still listed by its master, and up for us until down-after is over.
        let answers = ctx.now().since(replica.probe().last_reply) <= STREAM_GAP;
        let is_fed = replica.is_streaming() && roster.master.is_reachable() && roster.master.lists(ctx, replica);
        let age = ctx.now().since(replica.report()?.asked) + SHORTEST_SAMPLE;
        let explicable = (self.stream_rate(ctx.now()) as f64 * age.as_secs_f64()) as u64;
        let lag = era.to.saturating_sub(at.offset).saturating_sub(explicable);
        (answers && is_fed && at.history == era.history && lag <= slack(roster)).then_some(era)
    }

    /// `server` has just answered INFO.
    pub fn observe(&mut self, ctx: &Context, roster: &Roster, server: &Server) {
        match roster.policy().confirmations.is_some() {
            true => self.witnesses.observe(ctx.now(), roster, &self.chain, server),
            false => self.witnesses = Witnesses::default(),
        }
    }

    /// Under `wait-replicas`: whether the master has restarted, even if we did not see the process before it.
    pub fn has_master_restarted(&self, roster: &Roster) -> bool {
        roster.policy().confirmations.is_some() && self.witnesses.has_restarted(&self.chain, &roster.master)
    }

    /// A master that has never had a replica does not show how much it is written.
    /// This is the latest era in which one served for a while or counted a write, as `Place` counts them.
    pub fn blind_era(&self, now: Time) -> Option<isize> {
        let history = self.blind_history_at(now)?;
        self.chain.place(&Position::at(history, 0)).map(|place| place.era)
    }

    fn blind_history_at(&self, now: Time) -> Option<Id> {
        let lasted = now.since(self.era_began) > STREAM_GAP;
        let current =
            self.chain.histories().last().filter(|era| lasted && self.chain.length_of(era) <= u64::from(era.from == 0));
        current.map(|era| era.history).or(self.blind_history)
    }

    /// When the current era began, if we were there to see it.
    pub fn era_began(&self) -> Option<Time> {
        self.was_era_young.then_some(self.era_began)
    }

    /// Whether `server` has been in the current era or a later one, so that a history which we lack is no earlier one.
    pub fn has_been_current(&self, server: &Server) -> bool {
        server.surely_fed_at >= Some(self.era_began)
    }

    /// Whether `position` is known to have nothing to do with the group's data.
    pub fn is_unrelated(&self, position: &Position) -> bool {
        !self.chain.histories().is_empty() && !self.chain.is_related(position)
    }

    /// As of its last INFO. `None` if we have never known.
    pub fn holding(&self, server: &Server) -> Option<Holding> {
        let position = server.position?;
        let place = self.chain.place(&position);
        // What clients wrote to a master that started empty is not the group's data.
        let has_synced = server.upstream().is_some_and(|upstream| upstream.silence().is_some());
        let was_a_replica = server.info().is_some_and(|info| info.has_been_fed == Some(true))
            && (server.upstream().is_none() || server.is_parked());
        let afresh = !self.chain.is_related(&position)
            && !has_synced
            && !was_a_replica
            && server.info().is_some_and(|info| info.started_empty);
        let assumed = server.info().and_then(|info| info.position()).is_some_and(|own| own.history != position.history);
        let continued = place.is_some_and(|place| self.chain.is_unbroken_since(place));
        let presumed = server.presumed_position().filter(|_| assumed).and_then(|at| self.chain.place(&at));
        let presumed_mark = presumed.map(|place| place.mark);
        Some(Holding { place, has_keys: position.has_keys && !afresh, assumed, presumed_mark, continued })
    }

    /// Bytes per second, in the time before the stream was last known to flow, at `until`.
    pub fn stream_rate(&self, until: Time) -> u64 {
        let mut samples = self.samples.iter().rev().flatten();
        let (Some(&(at, offset)), Some(era)) =
            (samples.find(|(at, _)| until.since(*at) >= SHORTEST_SAMPLE), self.chain.histories().last())
        else {
            return 0;
        };
        (era.to.saturating_sub(offset) as f64 / until.since(at).as_secs_f64()) as u64
    }

    /// Takes what the master holds for the group's data.
    pub fn trust_master(&mut self, ctx: &mut Context, roster: &Roster) {
        let Some(report) = roster.master.report().filter(|report| report.info.is_master()) else { return };
        let Some(position) = report.info.position() else { return };
        // A reply that was held up may be a dead process's, whose successor a replica has shown us since.
        if report.asked < self.era_began && self.chain.is_past(position.history) {
            return;
        }
        self.chain.inherit(position.history, report.info.inherited_offset());
        self.follow(ctx, roster, &position);
        if report.info.write_count() > self.chain.histories().last().map(|era| self.chain.first_offset(era)) {
            self.blind_history = Some(position.history);
        }
        if roster.policy().confirmations.is_some() {
            self.witnesses.trust_master(roster, &position);
        }
        if self.samples[1].is_none_or(|(at, _)| ctx.now().since(at) >= SHORTEST_SAMPLE) {
            self.samples = [self.samples[1], Some((ctx.now(), position.offset))];
        }
        let has_first_keys = position.has_keys
            && self.record.copies.is_empty()
            && self.holding(&roster.master).is_some_and(|it| it.place.is_some());
        if has_first_keys || self.has_someone_caught_up(ctx, roster) {
            self.save(ctx, roster);
        }
        self.save_if_someone_lags(ctx, roster);
    }

    /// A replica shows its master's history, which we may have missed. That counts while the master is `trusted`.
    pub fn learn_from_replica(&mut self, ctx: &mut Context, roster: &Roster, replica: &Server, trusted: bool) {
        let (Some(position), Some(upstream)) = (replica.info().and_then(|info| info.position()), replica.upstream())
        else {
            return;
        };
        self.chain.extend(&position);
        if self.lagging > 0 && roster.master.is_down() && self.has_moved_since_save(roster) {
            self.save(ctx, roster);
        }
        if !trusted || roster.master.is_reachable() || !replica.follows(ctx, roster.master.addr()) {
            return;
        }
        // The master went while its restart was being looked into, and this replica had already copied it.
        let masters = roster.master.info().filter(|info| info.is_master()).and_then(|info| info.position());
        if let Some(masters) = masters.filter(|at| at.history == position.history && !self.chain.includes(at.history)) {
            self.follow(ctx, roster, &masters);
        }
        // A link that broke before the replica was pointed at this master was a link to another,
        // and one that broke before we last saw the master carried nothing newer than we saw.
        let under_this_master = |silence| {
            roster.master.report().is_none_or(|seen| {
                (replica.has_synced_here || silence + SHORTEST_SAMPLE < ctx.now().since(replica.steady_since()))
                    && silence <= ctx.now().since(seen.asked) + SHORTEST_SAMPLE
            })
        };
        let synced_lately = upstream.link_up
            || (upstream.silence().is_some_and(under_this_master) && !self.chain.is_related(&position));
        let nothing_to_go_by = self.chain.histories().is_empty() && position.has_ancestry();
        if (synced_lately || nothing_to_go_by)
            && !self.chain.includes(position.history)
            && !self.has_later_copy(ctx, roster, replica)
        {
            self.follow(ctx, roster, &position);
        }
    }

    /// Whether the master has fed the current era to another replica since it last fed `replica`.
    /// A link can be dead long before it breaks, so one that is up wins over one that has only just broken.
    fn has_later_copy(&self, ctx: &Context, roster: &Roster, replica: &Server) -> bool {
        let current = self.chain.histories().last().map(|era| era.history);
        roster.replicas.iter().filter(|other| other.follows(ctx, roster.master.addr())).any(|other| {
            let lead = if other.is_streaming() && !replica.is_streaming() { SHORTEST_SAMPLE } else { Duration::ZERO };
            other.position.map(|at| at.history) == current && other.fed_at.map(|at| at + lead) > replica.fed_at
        })
    }

    fn follow(&mut self, ctx: &mut Context, roster: &Roster, position: &Position) {
        let blind_history = self.blind_history_at(ctx.now());
        let moment = slack(roster).saturating_add(self.stream_rate(ctx.now()));
        if self.chain.follow(position, slack(roster)) {
            self.was_era_young = self.chain.histories().last().is_some_and(|era| self.chain.length_of(era) <= moment);
            self.blind_history = blind_history;
            (self.era_began, self.samples) = (ctx.now(), [None; 2]);
            self.save(ctx, roster);
        }
    }

    /// After a restart it matters that a replica is behind, and little by how much. So while one is not streaming,
    /// the master's position is saved at ever longer intervals.
    fn save_if_someone_lags(&mut self, ctx: &mut Context, roster: &Roster) {
        let lagging = roster.replicas.iter().filter(|replica| !replica.is_streaming()).count();
        if std::mem::replace(&mut self.lagging, lagging) < lagging {
            (self.lagging_since, self.saved_at) = (ctx.now(), ctx.now());
        }
        let interval = self.saved_at.since(self.lagging_since).max(SHORTEST_SAMPLE);
        if lagging > 0 && self.has_moved_since_save(roster) && ctx.now().since(self.saved_at) >= interval {
            self.save(ctx, roster);
        }
    }

    /// Whether a replica that keeps up is missing from the file, or stands there as behind.
    fn has_someone_caught_up(&self, ctx: &Context, roster: &Roster) -> bool {
        let saved_mark = |server: &Server| {
            let copy = self.record.copies.iter().find(|copy| copy.addr == *server.addr())?;
            Some(self.chain.place(&Position::at(copy.history, copy.presumed.unwrap_or(copy.offset)))?.mark)
        };
        let Some(masters) = saved_mark(&roster.master) else { return false };
        let mut keeping_up = roster.replicas.iter().filter(|it| self.era_kept_up_with(ctx, roster, it).is_some());
        keeping_up.any(|replica| saved_mark(replica).is_none_or(|mark| masters.saturating_sub(mark) > slack(roster)))
    }

    fn has_moved_since_save(&self, roster: &Roster) -> bool {
        let furthest = |histories: &[SavedHistory]| histories.last().map_or(0, |era| era.to);
        furthest(self.chain.histories()).saturating_sub(furthest(&self.record.histories)) > slack(roster)
    }

    /// A group that has never had a key is saved without copies.
    fn save(&mut self, ctx: &mut Context, roster: &Roster) {
        let copy = |server: &Server| {
            let (history, offset) = self.chain.common_point(&server.position?)?;
            let level = self.era_kept_up_with(ctx, roster, server).map(|era| era.to);
            let presumed = level.or_else(|| Some(self.chain.common_point(&server.presumed_position()?)?.1));
            Some(SavedCopy {
                addr: server.addr().clone(),
                history,
                offset,
                presumed: presumed.filter(|&it| it > offset),
            })
        };
        let had_keys = !self.record.copies.is_empty()
            || roster.servers().any(|server| server.position.is_some_and(|at| at.has_keys));
        let copies = roster
            .servers()
            .filter(|server| had_keys && server.ownership != Ownership::Foreign && !server.is_provisional())
            .filter_map(copy)
            .collect();
        self.record = Arc::new(DataRecord { histories: self.chain.histories().to_vec(), copies });
        self.saved_at = ctx.now();
        ctx.save();
    }
}
