//! The checkers that follow the writes themselves. They hold a sentinel to what servers have told it.
//!
//! 10. No copy is promoted while a clearly better one is within reach, or merely busy.
//! 11. A copy that is empty or far behind an absent one is promoted only after the wait.
//! 12. A master's data is replaced by unrelated data no sooner than stock Sentinel would.
//! 13. A stranger gets no order and no hello.

use std::time::Duration;

use bstr::ByteSlice;

use super::coverage::Reached;
use super::ours::Ours;
use super::redis::Redis;
use super::scenario::server_at;
use super::world::World;
use crate::monitor::{Monitor, Time};
use crate::wire::{Addr, Command, Id, Info, number};

/// More writes than "a moment apart", which is a second's 25, and than a round of hellos could be mistaken for.
const CLEARLY_MORE: usize = 40;
/// A replica that was fed this long before its master went may count as streaming until then.
const STREAMING: Duration = Duration::from_secs(5);
/// An order may rest on INFO of this age, even if a second link to the server has brought a later one.
const FRESH: Duration = Duration::from_secs(2);
const STOCK_GRACE: Duration = Duration::from_secs(8);

/// A server's last INFO, as one sentinel has read it.
#[derive(Clone, Copy, Debug)]
pub struct Sighting {
    at: Time,
    /// When it first saw this process.
    first_at: Time,
    pub run_id: Id,
    writes: usize,
    /// When this process last showed no keys.
    empty_at: Option<Time>,
    as_master: bool,
    /// Its replication id says where its writes came from, and the sentinel has seen its master under that id.
    traceable: bool,
    history: Id,
    /// It showed no link to a master when first seen, as after a restart, and the master has not fed it since.
    pub looks_restarted: bool,
}

impl World {
    pub fn observe_info(&mut self, monitor: &Monitor, sentinel: usize, server: usize, text: &[u8]) {
        let Some(info) = Info::parse(text) else { return };
        if let Some(group) = monitor.groups().nth(self.scenario.servers[server].group) {
            let is_member = |addr: &Addr| {
                group.master_addr() == *addr || group.replicas().any(|it| it.instance.addr == *addr && it.for_clients)
            };
            let upstream = info.upstream.as_ref().and_then(|upstream| upstream.master.as_ref());
            if !info.replicas.iter().chain(upstream.filter(|&addr| *addr != Addr::PARKING)).all(is_member) {
                self.ledger.in_unknown_company.extend(info.run_id);
            }
        }
        let writes = text.split_once_str("db0:keys=").and_then(|(_, rest)| number(rest.split_once_str(",")?.0));
        let (history, view) =
            (info.replication_id.unwrap(), self.ledger.view(sentinel, self.scenario.servers[server].group));
        let source = match &info.upstream {
            _ if self.servers[server].stranger.is_some() => None,
            None => Some(server),
            Some(upstream) => upstream.master.as_ref().filter(|_| upstream.link_up).map(|addr| server_at(addr.port)),
        };
        let shows_master = view.configuration.is_some_and(|(master, _)| source == Some(master));
        if shows_master && !view.master_histories.contains(&history) {
            view.master_histories.push(history);
        }
        let traceable =
            info.position().is_some_and(|position| position.has_ancestry()) && view.master_histories.contains(&history);
        let before = view.sightings.get(&server).filter(|seen| Some(seen.run_id) == info.run_id);
        let is_unlinked = info.upstream.as_ref().map_or(info.has_been_fed == Some(false), |it| it.silence().is_none());
        let sighting = Sighting {
            looks_restarted: !shows_master && before.map_or(is_unlinked, |seen| seen.looks_restarted),
            at: self.now,
            first_at: before.map_or(self.now, |seen| seen.first_at),
            empty_at: if info.has_keys { before.and_then(|seen| seen.empty_at) } else { Some(self.now) },
            run_id: info.run_id.unwrap(),
            writes: writes.unwrap_or(0),
            as_master: info.is_master(),
            traceable,
            history,
        };
        view.sightings.insert(server, sighting);
    }

    /// One of ours has selected `chosen` in an automatic failover.
    pub fn check_selection(&mut self, ours: &Ours, group: usize, chosen: usize) {
        let view = &self.ledger.views[&(ours.index(), group)];
        let (master, copy) = (ours.configuration(group).0, &self.servers[chosen]);
        // It has restarted since its last INFO. Checker 4 sees to it that the new process is not promoted.
        if view.sightings.get(&chosen).is_some_and(|seen| seen.run_id != copy.run_id) {
            return;
        }
        // A leader before this one has promoted it, and it may have taken writes.
        if copy.upstream.is_none() && !copy.data.writes.is_empty() {
            return;
        }
        // Under `wait-replicas`, what a master takes after a restart counts only once it is confirmed.
        let is_unvetted = |it: &Redis| self.wait_replicas(group) > 0 && it.has_restarted() && it.promoted_at.is_none();
        if is_unvetted(&self.servers[master]) {
            return;
        }
        let was_deposed_unvetted =
            |it: &Redis| is_unvetted(it) && it.fed_at == Time::ZERO && view.deposed_processes.contains(&it.run_id);
        let is_clearly_better = |other: usize| {
            let (seen, writes) = (view.sightings.get(&other), &self.servers[other].data.writes);
            let current = |seen: &&Sighting| seen.traceable && view.master_histories.last() == Some(&seen.history);
            let intact = seen
                .filter(current)
                .filter(|seen| seen.run_id == self.servers[other].run_id && seen.writes <= writes.len());
            let started_empty = copy.data.writes.first() != writes.first()
                && !view.sightings[&chosen].traceable
                && copy.fed_at == Time::ZERO
                && !copy.data.has_backlog
                && copy.keys_loaded == 0;
            let comparable =
                started_empty || (view.sightings[&chosen].traceable && writes.starts_with(&copy.data.writes));
            intact.is_some_and(|seen| seen.writes > copy.data.writes.len() + CLEARLY_MORE) && comparable
        };
        let mut absent = Vec::from_iter(is_clearly_better(master).then_some(master));
        for replica in ours.group(group).replicas() {
            let other = server_at(replica.instance.addr.port);
            if !is_clearly_better(other)
                || view.failed_promotions.contains(&other)
                || was_deposed_unvetted(&self.servers[other])
            {
                continue;
            }
            let within_reach = replica.instance.down_for.is_none() && self.scenario.servers[other].priority > 0;
            assert!(!within_reach, "10: Server({chosen}) is selected, and Server({other}) is better");
            absent.extend(replica.instance.down_for.map(|_| other));
        }
        // A link that was starved, unseen by this sentinel, and then broke cannot be told from one that streamed.
        let seems_current = |redis: &Redis| {
            let fed_at = redis.upstream.and_then(|upstream| upstream.lost_at).unwrap_or_default().max(redis.fed_at);
            fed_at > Time::ZERO && view.master_heard_at.since(fed_at) < STREAMING
        };
        let members = self.scenario.groups[group].servers.iter().map(|&server| &self.servers[server]);
        let was_streaming =
            members.filter(|redis| redis.data.writes.len() <= copy.data.writes.len()).any(seems_current);
        // The sentinel has not had the time to decide whether a restarted master's data is the group's.

        let has_restarted = view.sightings.get(&master).is_some_and(|seen| {
            seen.at > view.master_down_since
                || (view.master_histories.len() > 1 && seen.at.since(seen.first_at) < Duration::from_secs(1))
        });
        if let Some(holder) = absent.first().filter(|_| !was_streaming && !has_restarted) {
            let (waited, wait) =
                (self.now.since(view.master_down_since), self.scenario.groups[group].options.stale_promotion_wait());
            assert!(
                waited >= wait,
                "11: Server({chosen}) is selected after {waited:?}, and Server({holder}) is better"
            );
            self.coverage.count(Reached::StalePromotions);
        }
    }

    /// One of ours sends a command to a server.
    pub fn check_custody(&mut self, ours: &Ours, server: usize, command: &Command) {
        let (redis, group) = (&self.servers[server], self.scenario.servers[server].group);
        let view = self.ledger.view(ours.index(), group);
        let recognised = view.sightings.get(&server).is_some_and(|seen| seen.run_id == redis.run_id);
        let meddles = matches!(command, Command::Follow(_) | Command::PublishHello(_));
        assert!(
            !(meddles && recognised && redis.stranger.is_some()),
            "13: a stranger, Server({server}), gets {command:?}"
        );
        let Command::Follow(Some(master)) = command else { return };
        if *master == Addr::PARKING {
            return self.coverage.count(Reached::Parkings);
        }
        view.sent_on_sight_of.extend(view.sightings.get(&server_at(master.port)).map(|seen| (server, seen.run_id)));
        let master = &self.servers[server_at(master.port)];
        let seen_master =
            view.sightings.get(&ours.configuration(group).0).is_some_and(|seen| seen.run_id == master.run_id);
        let unrelated = redis.data.origin != master.data.origin;
        // A process that was deposed after starting empty, and a planned failover's own steps, need no proof by history.
        let own = (view.deposed_processes.contains(&redis.run_id) && redis.keys_loaded == 0)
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
