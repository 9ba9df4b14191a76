//! Managed groups: their own faults, and their checkers. Checker 14 holds for them with a single exception, for
//! writes that no member has any more.
//!
//! 16. No server is promoted, and no marker written, before a majority has that epoch's configuration on disk. No
//!     server with priority 0 is named, and a planned failover's new master has every write of the old one.
//! 17. Once faults end, the master takes writes, and has a fence of half the members or all that follow it.

use rand::RngExt;

use super::coverage::{Excused, Reached};
use super::ledger::Mode;
use super::ours::Ours;
use super::redis::Redis;
use super::restart::Disk;
use super::scenario::server_at;
use super::world::{Node, World, pick};
use crate::monitor::{Event, EventKind};
use crate::wire::{Command, Configuration, Epoch};

impl World {
    pub fn is_managed(&self, group: usize) -> bool {
        self.scenario.groups[group].options.managed
    }

    pub fn inject_managed_fault(&mut self, sentinel: usize, group: usize, master: usize) {
        match self.rng.random_range(0..10) {
            0..3 => self.cut_power(group),
            3..5 => self.lose_file(sentinel),
            5..7 => self.change_members(sentinel, group),
            7 if self.servers[master].upstream.is_none() && self.servers[master].is_working(self.now) => {
                self.note(format_args!("OPERATOR sends FUNCTION FLUSH to Server({master})"));
                self.set_marker(master, None);
            }
            _ => self.crash_for_a_while(Node::Server(master)),
        }
    }

    fn cut_power(&mut self, group: usize) {
        self.coverage.count(Reached::PowerCuts);
        for server in self.scenario.groups[group].servers.clone() {
            self.crash_for_a_while(Node::Server(server));
        }
        match self.rng.random_range(0..3) {
            0 => (0..self.sentinels.len()).for_each(|sentinel| self.crash_for_a_while(Node::Sentinel(sentinel))),
            1 => (0..self.sentinels.len()).for_each(|sentinel| self.lose_file(sentinel)),
            _ => {}
        }
    }

    fn lose_file(&mut self, sentinel: usize) {
        self.crash_for_a_while(Node::Sentinel(sentinel));
        self.reset_file(sentinel);
    }

    /// It will start from its template, which names the first master.
    pub fn reset_file(&mut self, sentinel: usize) {
        self.note(format_args!("FAULT Sentinel({sentinel}) loses its file"));
        self.coverage.count(Reached::LostFiles);
        self.sentinels[sentinel].file = self.scenario.first_file(sentinel);
        self.observe_crash(sentinel);
        self.ledger.recounted.extend((0..self.scenario.groups.len()).map(|group| (sentinel, group)));
    }

    fn change_members(&mut self, sentinel: usize, group: usize) {
        let (server, members) = (pick(&mut self.rng, &self.scenario.groups[group].servers), self.members(group));
        // A sentinel that knows no configuration would give up that server's copy.
        let may_remove = self.sentinels[sentinel].file.groups[group].configuration.is_some()
            && members.len() > (self.wait_replicas(group) + 1).max(2);
        if !members.contains(&server) || may_remove {
            self.set_member(sentinel, server, !members.contains(&server));
        }
    }

    /// `SENTINEL MEET` or `FORGET`.
    pub fn set_member(&mut self, sentinel: usize, server: usize, is_member: bool) {
        let name = self.scenario.groups[self.scenario.servers[server].group].name.clone();
        let (name, addr) = (name.as_bytes(), self.scenario.addr_of(Node::Server(server)));
        self.tell(sentinel, |monitor| {
            _ = if is_member { monitor.meet(name, &addr) } else { monitor.forget(name, &addr) }
        });
        self.note(format_args!("OPERATOR sends {} Server({server})", if is_member { "MEET" } else { "FORGET" }));
    }

    /// By the last configuration that a leader has begun to carry out.
    pub fn members(&self, group: usize) -> Vec<usize> {
        match self.ledger.configurations.get(&group) {
            Some(latest) => latest.members.iter().map(|member| server_at(member.addr.port)).collect(),
            None => self.scenario.groups[group].servers.clone(),
        }
    }

    /// By the latest configuration that is left in any file or marker.
    pub fn surviving_members(&self, group: usize) -> Vec<usize> {
        let saved = self.sentinels.iter().filter_map(|sentinel| sentinel.file.groups[group].configuration.as_ref());
        let markers = self.scenario.groups[group].servers.iter().filter_map(|&it| self.servers[it].data.marker());
        match saved.max_by_key(|it| it.epoch).or(markers.max_by_key(|it| it.epoch)) {
            Some(latest) => latest.members.iter().map(|member| server_at(member.addr.port)).collect(),
            None => self.scenario.groups[group].servers.clone(),
        }
    }

    /// One of ours sends a command to a server of a managed group.
    pub fn check_managed_command(&mut self, sentinel: usize, server: usize, command: &Command) {
        let group = self.scenario.servers[server].group;
        let epoch = self.ledger.view(sentinel, group).newest_vote;
        if matches!(command, Command::Follow(None) | Command::WriteMarker(_)) {
            let saved =
                self.ledger.saved_epochs.iter().filter(|&(&(_, of), &saved)| of == group && saved >= epoch).count();
            assert!(
                saved > self.sentinels.len() / 2,
                "16: Server({server}) gets an order of epoch {epoch}, which {saved} have saved"
            );
        }
        if let Command::WriteMarker(marker) = command {
            self.coverage.count(Reached::Markers);
            let earlier = self.ledger.configurations.insert(group, marker.clone());
            if earlier.as_ref().is_some_and(|earlier| earlier.group != marker.group) {
                self.ledger.founded_anew.insert(group);
            }
            if earlier.is_some_and(|earlier| earlier.members.len() > marker.members.len()) {
                self.coverage.count(Reached::Removals);
            }
        }
    }

    /// A sentinel's file has been written.
    pub fn observe_saved_configurations(&mut self, sentinel: usize) {
        for (group, saved) in self.sentinels[sentinel].file.groups.iter().enumerate() {
            let epoch = self.ledger.saved_epochs.entry((sentinel, group)).or_default();
            *epoch = saved.configuration.as_ref().map_or(Epoch::ZERO, |saved| saved.epoch).max(*epoch);
        }
    }

    /// Returns whether the event is one of a failover, which the other checkers would misread.
    pub fn observe_managed_event(&mut self, ours: &Ours, group: usize, event: &Event) -> bool {
        let (sentinel, subject) = (ours.index(), event.subject.as_ref().map(|(_, addr)| server_at(addr.port)));
        let (old_master, view) = (ours.configuration(group).0, self.ledger.view(sentinel, group));
        match (event.kind, subject) {
            (EventKind::TryFailover, _) => {
                view.planned_from = (view.requested.take().is_some_and(|mode| mode != Mode::Forced))
                    .then_some((old_master, self.servers[old_master].run_id))
                    .filter(|_| {
                        self.servers[old_master].upstream.is_none()
                            && view.sightings.get(&old_master).is_some_and(|it| it.as_master)
                    });
            }
            (EventKind::Elected, _) => {
                let epoch = view.newest_vote;
                self.check_votes(ours, group, epoch);
                self.check_leader(sentinel, group, epoch);
            }
            (EventKind::SendPromotion, Some(chosen)) => {
                assert!(self.scenario.servers[chosen].priority > 0, "16: Server({chosen}) has priority 0");
                let is_unchanged = view.sightings[&chosen].run_id == self.servers[chosen].run_id;
                let is_fenced = |&(old, process): &(usize, _)| {
                    self.servers[old].run_id == process && view.sightings.get(&old).is_some_and(|seen| !seen.as_master)
                };
                if let Some((old, _)) = view.planned_from.filter(is_fenced).filter(|_| is_unchanged) {
                    let (old, new) = (&self.servers[old], &self.servers[chosen]);
                    let has_all = old.upstream.is_none() || old.data.writes.last().is_none_or(|&last| new.holds(last));
                    assert!(has_all, "16: Server({chosen}) lacks writes of the master of a planned failover");
                    self.coverage.count(Reached::CoordinatedFailovers);
                }
            }
            (EventKind::Promoted, _) => self.coverage.count(Reached::Failovers),
            (EventKind::Selected | EventKind::FailoverEnd, _) => {}
            _ => return false,
        }
        true
    }

    /// For a master that serves.
    pub fn fence_fault(&self, group: usize, master: usize, followers: usize) -> Option<(String, Option<Excused>)> {
        let (wanted, found) = ((self.members(group).len() / 2).min(followers), self.servers[master].fence.replicas);
        let excuse = (found > wanted && self.ledger.founded_anew.contains(&group)).then_some(Excused::FormerFence);
        (found != wanted).then(|| (format!("17: Server({master}) has a fence of {found}, not {wanted}"), excuse))
    }

    fn informed_and_needed(&self, group: usize) -> (usize, usize) {
        let running = self.sentinels.iter().filter(|sentinel| sentinel.process.is_some());
        let informed = running.filter(|sentinel| sentinel.file.groups[group].configuration.is_some()).count();
        (informed, (self.sentinels.len() / 2 + 1).max(self.scenario.groups[group].options.quorum))
    }

    /// Sentinels that have lost their files hold no election while a member is gone.
    pub fn is_uninformed(&self, group: usize) -> bool {
        let (informed, needed) = self.informed_and_needed(group);
        // With every file lost, nothing shows whose data a master without a marker has, or a copy without a position.
        let is_unmarked = |it: &Redis| {
            (it.upstream.is_none() || it.has_aof && !it.data.has_backlog)
                && it.data.marker().is_none()
                && !it.data.writes.is_empty()
        };
        let is_missing = |&it: &usize| {
            self.servers[it].is_gone() || self.has_former_id(it) || (informed == 0 && is_unmarked(&self.servers[it]))
        };
        let lacks_something = self.scenario.groups[group].servers.iter().any(is_missing)
            || self.has_lost_an_election(group)
            || self.has_unmarked_rival(group);
        self.wait_replicas(group) > 0 && informed < needed && lacks_something
    }

    /// It has writes that the master lacks, and no marker to show that they are the earlier ones.
    fn has_unmarked_rival(&self, group: usize) -> bool {
        let servers = || self.scenario.groups[group].servers.iter().map(|&it| &self.servers[it]);
        let masters = || servers().filter(|it| it.upstream.is_none());
        let mut unmarked = servers().filter(|it| it.upstream.is_some() && it.data.marker().is_none());
        unmarked.any(|copy| masters().any(|master| copy.data.writes.last().is_some_and(|&last| !master.holds(last))))
    }

    /// A sentinel still has its epoch, but no file or marker its configuration. It looks like a failover without the option.
    fn has_lost_an_election(&self, group: usize) -> bool {
        let files = || self.sentinels.iter().map(|sentinel| &sentinel.file.groups[group]);
        let markers = self.scenario.groups[group].servers.iter().filter_map(|&it| self.servers[it].data.marker());
        let latest = files().filter_map(|file| file.configuration.as_ref()).chain(markers).map(|it| it.epoch).max();
        latest.is_some_and(|latest| files().any(|file| file.config_epoch > latest))
    }

    /// Its marker is from before the group was given a new id.
    pub fn has_former_id(&self, server: usize) -> bool {
        let saved = self.sentinels.iter().map(|it| &it.file.groups[self.scenario.servers[server].group].configuration);
        let latest = saved.flatten().max_by_key(|saved| saved.epoch);
        self.servers[server].data.marker().zip(latest).is_some_and(|(marker, latest)| marker.group != latest.group)
    }

    /// Why rule 6 gives no master, by the markers, ids and offsets that the members have.
    pub fn reason_for_no_election(&self, group: usize) -> Option<Excused> {
        let ((informed, needed), wanted) = (self.informed_and_needed(group), self.wait_replicas(group));
        // The templates list every server, also those that have been removed.
        let members =
            if informed < needed { self.scenario.groups[group].servers.clone() } else { self.surviving_members(group) };
        let living = || members.iter().copied().filter(|&it| !self.servers[it].is_gone() && !self.has_former_id(it));
        let marker = |server: usize| self.servers[server].data.marker();
        let epoch = |server| marker(server).map(|marker| marker.epoch);
        let is_final = |server: usize| {
            let wrote_it = |marker: &Configuration| server_at(marker.master.port) == server;
            self.scenario.servers[server].disks == [Disk::AppendOnlyFile]
                && marker(server).is_some_and(|it| wrote_it(it))
        };
        let holds = |one: usize, other: usize, trusts_files: bool| match (epoch(one), epoch(other)) {
            _ if one == other => true,
            (Some(own), Some(theirs)) if own != theirs => own > theirs,
            (Some(_), Some(_)) if trusts_files && is_final(one) => true,
            (_, theirs) => shows_all_of(&self.servers[one], &self.servers[other], theirs.is_some()),
        };
        let is_witness = |server: usize| marker(server).is_some_and(|marker| marker.names(self.servers[server].run_id));
        let saved = self.sentinels.iter().filter_map(|sentinel| sentinel.file.groups[group].configuration.as_ref());
        let latest = saved.max_by_key(|saved| saved.epoch);
        let (removal, size) = latest.map_or((Epoch::ZERO, 0), |latest| (latest.last_removal, latest.members.len()));
        let has_witnesses = |one: usize| {
            let held = living().filter(|&other| is_witness(other) && holds(one, other, false)).count();
            epoch(one) >= Some(removal) && held > 0 && held + wanted >= members.len().max(size)
        };
        let all_live = living().count() == members.len().max(size);
        let is_complete =
            |&one: &usize| has_witnesses(one) || (all_live && living().all(|other| holds(one, other, true)));
        let is_eligible = |server: usize| self.scenario.servers[server].priority > 0;
        let mixes_versions = living().any(|one| living().any(|other| self.is_too_old(one, other)));
        match living().find(is_complete) {
            _ if !living().any(is_eligible) => Some(Excused::NoReplicaLeft),
            _ if mixes_versions && living().any(|it| !is_eligible(it)) => Some(Excused::LastWritesTooNew),
            _ if wanted == 0 => None,
            _ if self.is_uninformed(group) => Some(Excused::Uninformed),
            None if all_live => Some(Excused::IncomparableCopies),
            None => Some(Excused::TooFewWitnesses),
            Some(_) => None,
        }
    }
}

/// Without a backlog, a server's offset does not count what it has written since its fork.
fn shows_all_of(one: &Redis, other: &Redis, other_has_marker: bool) -> bool {
    let is_blank =
        !other_has_marker && other.data.writes.is_empty() && other.data.offset <= 1 && other.data.forked_from.is_none();
    let is_counted = |redis: &Redis| redis.data.has_backlog || redis.data.forked_from.is_none();
    let is_streamed = other.data.has_backlog || !other.data.writes.is_empty();
    is_blank || (is_counted(one) && is_counted(other) && is_streamed && one.data.shows_all_of(&other.data))
}
