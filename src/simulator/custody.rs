//! The checkers that follow the writes themselves. They hold a sentinel to what servers have told it.
//!
//! 10. No copy is promoted while a clearly better one is within reach, or merely busy.
//! 11. A copy that is empty or far behind an absent one is promoted only after the wait.
//! 12. A master's data is replaced by unrelated data no sooner than stock Sentinel would.
//! 13. A foreign server gets no order and no hello.

use std::time::Duration;

use super::coverage::{Excused, Reached};
use super::ledger::View;
use super::ours::Ours;
use super::redis::Redis;
use super::scenario::server_at;
use super::world::World;
use crate::monitor::Time;
use crate::wire::{Addr, Command};

/// More writes than "a moment apart", which is a second's 25, and than a round of hellos could be mistaken for.
const CLEARLY_MORE: usize = 40;
/// A replica that was fed this long before its master went may count as streaming until then.
const STREAMING: Duration = Duration::from_secs(5);
/// An order may rest on INFO of this age, even if a second link to the server has brought a later one.
const FRESH: Duration = Duration::from_secs(2);
const STOCK_GRACE: Duration = Duration::from_secs(8);

impl World {
    /// One of ours is about to promote `chosen` in an automatic failover.
    pub fn check_selection(&mut self, ours: &Ours, group: usize, chosen: usize) {
        let sentinel = ours.index();
        let (view, plan) = (&self.ledger.views[&(sentinel, group)], &self.scenario.groups[group]);
        // The copy that was selected is gone. Checker 4 sees to it that the new process is not promoted.
        if view.sightings[&chosen].run_id != self.servers[chosen].run_id {
            return;
        }
        // A RESET may have dropped one.
        let members = ours.group(group).replicas().chain([ours.group(group).master()]);
        let listed = members.map(|it| server_at(it.instance.addr.port));
        let better: Vec<_> = listed.filter(|&it| self.is_clearly_better(view, it, chosen)).collect();
        // Under `wait-replicas`, a copy counts only if it can show that it has the confirmed writes.
        let is_from_its_file = |redis: &Redis| redis.has_restarted() && redis.fed_at == Time::ZERO;
        let is_unproven = |redis: &Redis| {
            redis.copied_unasked || (is_from_its_file(redis) && !redis.data.shows_all_of(&self.servers[chosen].data))
        };
        let may_count = |&other: &usize| plan.options.wait_replicas == 0 || !is_unproven(&self.servers[other]);
        let shown: Vec<_> =
            better.iter().copied().filter(may_count).filter(|&it| is_shown_ahead(view, it, chosen)).collect();
        let answers = |other: &usize| {
            view.answered_at.get(other).is_some_and(|&at| self.now.since(at) < plan.options.down_after / 2)
                && view.configuration.is_some_and(|(master, _)| master != *other)
                && self.servers[*other].crashed_at.is_none()
                && !view.sightings[other].loading
                && !view.failed_promotions.contains(other)
        };
        let (present, absent): (Vec<usize>, Vec<usize>) = shown.iter().copied().partition(answers);
        let (waited, wait) = (self.now.since(view.master_down_since), plan.options.stale_promotion_wait());
        let no_further = || plan.servers.iter().filter(|&&it| self.writes(it).len() <= self.writes(chosen).len());
        let is_late = |at: Time| at > Time::ZERO && view.master_heard_at.since(at) < STREAMING;
        let was_streaming = no_further().any(|&server| is_late(self.servers[server].fed_at));
        let seemed_to = no_further().any(|&server| is_late(seemed_to_stream_at(view, server, &self.servers[server])));
        let is_master_back_with_less = view.configuration.is_some_and(|(master, _)| {
            let redis = &self.servers[master];
            let has_just_answered =
                view.answered_at.get(&master).is_some_and(|&at| self.now.since(at) < plan.options.down_after);
            let is_back = !redis.is_gone() || has_just_answered && view.sightings[&master].run_id == redis.run_id;
            redis.has_restarted() && is_back && self.writes(chosen).iter().any(|&write| !redis.holds(write))
        });
        let has_missed_a_restart = view.configuration.is_some_and(|(master, _)| {
            view.sightings.get(&master).is_none_or(|seen| seen.run_id != self.servers[master].run_id)
        });
        match present.iter().find(|&&other| self.scenario.servers[other].priority > 0) {
            Some(&other) if seemed_to && has_missed_a_restart && self.servers[other].copied_unasked => {
                return self.coverage.excuse(Excused::UnseenStall, 0);
            }
            Some(other) => panic!("10: Server({chosen}) is selected, and Server({other}) is better"),
            None => {}
        }
        match absent.first() {
            Some(_) if was_streaming => {}
            Some(_) if waited >= wait => self.coverage.count(Reached::StalePromotions),
            Some(_) if seemed_to => self.coverage.excuse(Excused::UnseenStall, 0),
            Some(_) if is_master_back_with_less => self.coverage.excuse(Excused::NoTimeToWait, 0),
            Some(holder) => panic!("11: Server({chosen}) is selected after {waited:?}, and Server({holder}) is better"),
            None if shown.len() < better.len() && !was_streaming && waited < wait => {
                self.coverage.excuse(Excused::UnplacedCopy, 0)
            }
            None => {}
        }
    }

    fn writes(&self, server: usize) -> &[u32] {
        &self.servers[server].data.writes
    }

    /// Whether `other` has shown the sentinel far more writes than `chosen` has, and still has those and all of `chosen`'s.
    /// A copy that has only the writes of clients that found it empty has none of the group's.
    fn is_clearly_better(&self, view: &View, other: usize, chosen: usize) -> bool {
        let (copy, writes) = (&self.servers[chosen], self.writes(other));
        let Some(seen) = view.sightings.get(&other).filter(|_| self.servers[other].foreign.is_none()) else {
            return false;
        };
        let started_empty = copy.data.origin == copy.data.history && !view.sightings[&chosen].is_placed;
        let has_all = writes.starts_with(&copy.data.writes)
            || (started_empty && !copy.has_aof && !self.servers[other].copied_unasked);
        // A deposed master that has restarted since does not count for writes that the group has gone on without.
        let is_deposed = |&(master, _): &(usize, _)| master != other && seen.as_master && !seen.is_placed;
        let successor = view.configuration.filter(is_deposed).map(|(master, _)| &self.servers[master]);
        let counted = writes.iter().filter(|&&write| successor.is_none_or(|master| master.holds(write))).count();
        has_all && seen.writes.min(counted) > copy.data.writes.len() + CLEARLY_MORE
    }

    /// One of ours sends a command to a server.
    pub fn check_custody(&mut self, sentinel: usize, server: usize, command: &Command) {
        let (redis, group) = (&self.servers[server], self.scenario.servers[server].group);
        let view = self.ledger.view(sentinel, group);
        let recognised = view.sightings.get(&server).is_some_and(|seen| seen.run_id == redis.run_id);
        let meddles = matches!(command, Command::Follow(_) | Command::PublishHello(_) | Command::SetFence(_));
        assert!(
            !(meddles && recognised && redis.foreign.is_some()),
            "13: a foreign server, Server({server}), gets {command:?}"
        );
        let Command::Follow(Some(master)) = command else { return };
        if *master == Addr::PARKING {
            return self.coverage.count(Reached::Parkings);
        }
        if self.scenario.groups[group].options.managed {
            return;
        }
        let (seen, master) = (view.sightings.get(&server_at(master.port)), &self.servers[server_at(master.port)]);
        view.sent_on_sight_of.extend(seen.map(|seen| (server, seen.run_id)));
        let seen_master = seen.is_some_and(|seen| seen.run_id == master.run_id);
        let unrelated = redis.data.origin != master.data.origin;
        // A process that was deposed after starting empty, and a planned failover's own steps, need no proof by history.
        let own = (view.deposed_processes.contains(&redis.run_id) && redis.started_empty)
            || view.attempt.is_some_and(|attempt| attempt.is_planned_for(server));
        let had_keys = view.sightings.get(&server).is_some_and(|seen| {
            seen.as_master && seen.writes > 0 && seen.empty_at.is_none_or(|at| self.now.since(at) > FRESH)
        });
        // An order is sent again when the server refuses a part of it.
        let first_order = view.ordered.insert(redis.run_id);
        if first_order && recognised && seen_master && had_keys && redis.upstream.is_none() && unrelated && !own {
            let waited = self.now.since(view.since);
            assert!(
                waited >= STOCK_GRACE,
                "12: Server({server}) has the only copy of its data, and is demoted after {waited:?}"
            );
        }
    }
}

/// Whether the sentinel has seen `other` well ahead of all that it has seen of `chosen`, under its masters' replication
/// ids. That holds over restarts that hide a position.
fn is_shown_ahead(view: &View, other: usize, chosen: usize) -> bool {
    let rank = |history| view.master_histories.iter().position(|&it| it == history);
    let (own, Some((history, writes))) = (&view.sightings[&chosen], view.sightings[&other].placed) else {
        return false;
    };
    match own.placed {
        _ if own.writes == 0 && !own.is_placed => true,
        Some((own_history, own_writes)) => {
            rank(history) >= rank(own_history) && writes > own_writes.max(own.writes) + CLEARLY_MORE
        }
        None => false,
    }
}

/// A link that carried nothing and then broke looks as if it had streamed until then.
fn seemed_to_stream_at(view: &View, server: usize, redis: &Redis) -> Time {
    let answered_at = view.answered_at.get(&server).copied().unwrap_or_default();
    let seen = view.sightings.get(&server).map_or(Time::ZERO, |seen| seen.seemed_to_stream_at(answered_at));
    seen.max(redis.upstream.and_then(|upstream| upstream.lost_at).unwrap_or_default())
}
