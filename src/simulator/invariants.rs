//! What must hold at every step. The checkers watch messages, files and events, and never look inside a monitor.
//!
//! 1. One vote per sentinel, group and epoch, saved before it is given; so at most one leader.
//! 2. No automatic promotion without ODOWN and the votes of both a majority and the quorum.
//! 3. A group's config epoch never goes back, and only a later one has another master, unless the first names a replica.
//! 4. Priority 0 is never promoted, nor a server that restarted after its selection; none is told to follow itself.
//! 5. Nothing is reconfigured during TILT, which ends early only once every server and peer has answered.
//! 6. Once faults end, all converge: see `convergence`.
//! 7. A planned failover promotes only when the old master is parked and the replica has its last write, or else it is
//!    a plain one and says so. Whoever takes over from its leader promotes no replica that lacks a parked master's writes.
//! 8. No storms: a master's silence counts from the switch, and disputed failovers come ever further apart.
//! 9. Only a reply ends the verdict on a silent master.
//!
//! `custody`, `receipts` and `losses` have those about data, `healing` the one about members, and `managed` its own.

use super::coverage::{Excused, Reached};
use super::ledger::{Attempt, Mode};
use super::ours::Ours;
use super::scenario::node_at;
use super::scenario::{NOBODY, Theme, server_at};
use super::sentinel::read_opinion;
use super::world::{Node, World};
use crate::config::State;
use crate::wire::{Command, Epoch, Frame, Id};

impl World {
    /// An answer leaves `sentinel` for `asker`.
    pub fn check_answer(&mut self, sentinel: usize, asker: usize, question: &Command, answer: &Frame) {
        let Command::IsMasterDown { master, .. } = question else { return };
        let (group, (down, candidate, epoch)) =
            (self.scenario.servers[server_at(master.port)].group, read_opinion(answer));
        if down {
            self.ledger.view(asker, group).told_down.insert(sentinel, self.now);
        }
        // A candidate may name itself before that is saved: it alone could count that vote, and does not yet.
        if let Some(candidate) = candidate.filter(|&id| id != self.scenario.sentinels[sentinel].id) {
            self.check_vote(sentinel, group, epoch, candidate);
        }
    }

    fn check_vote(&mut self, voter: usize, group: usize, epoch: Epoch, candidate: Id) {
        if self.sentinels[voter].file.groups[group].leader_epoch < epoch {
            let excused = self.now < self.ledger.record(voter).disk_excused_until;
            assert!(excused, "1: Sentinel({voter}) gave its vote in epoch {epoch} before saving it");
            self.coverage.excuse(Excused::VotedWithASickDisk, 0);
        }
        let earlier = self.ledger.votes.insert((group, epoch, voter), candidate);
        assert!(
            earlier.is_none_or(|earlier| earlier == candidate),
            "1: Sentinel({voter}) voted twice in epoch {epoch}"
        );
    }

    /// `sentinel` counts itself elected.
    pub fn check_leader(&mut self, sentinel: usize, group: usize, epoch: Epoch) {
        self.coverage.count(Reached::Elections);
        self.check_vote(sentinel, group, epoch, self.scenario.sentinels[sentinel].id);
        let config_epoch = self.ledger.view(sentinel, group).configuration.map_or(Epoch::ZERO, |(_, epoch)| epoch);
        let mut unfinished = self.ledger.leaders.range((group, config_epoch)..(group, epoch));
        if unfinished.any(|(&(_, won), &leader)| won > config_epoch && leader != sentinel) {
            self.coverage.count(Reached::Takeovers);
        }
        let excused = [&self.ledger.forgetful_epochs, &self.ledger.shrunken_epochs]
            .iter()
            .any(|set| set.contains(&(group, epoch)));
        if let Some(rival) = self.ledger.leaders.insert((group, epoch), sentinel) {
            assert!(excused, "1: Sentinel({sentinel}) and Sentinel({rival}) both lead epoch {epoch}");
            self.coverage.excuse(Excused::TwoLeadersAfterAForgottenVoteOrReset, 0);
        }
    }

    pub fn check_end_of_tilt(&mut self, ours: &Ours) {
        let record = self.ledger.record(ours.index());
        if self.now >= std::mem::take(&mut record.tilt_until) {
            return;
        }
        for group in ours.monitor.groups() {
            let servers = group.replicas().chain([group.master()]).map(|server| server.instance);
            for node in servers.chain(group.peers().map(|peer| peer.instance)).map(|it| node_at(it.addr.port)) {
                let is_fresh = record.heard_at.get(&node).is_some_and(|&at| at >= record.tilt_since);
                assert!(is_fresh, "5: Sentinel({}) left TILT with no word from {node:?}", ours.index());
            }
        }
    }

    /// One of ours sends a command.
    pub fn check_command(&mut self, ours: &Ours, target: Node, command: &Command) {
        if let Node::Server(server) = target {
            self.check_custody(ours.index(), server, command);
            if self.is_managed(self.scenario.servers[server].group) {
                self.check_managed_command(ours.index(), server, command);
            }
        }
        let (Node::Server(server), Command::Follow(_) | Command::PauseWrites(_)) = (target, command) else { return };
        let (sentinel, group) = (ours.index(), self.scenario.servers[server].group);
        let record = self.ledger.record(sentinel);
        assert!(!record.says_tilt && self.now >= record.tilt_until, "5: Sentinel({sentinel}) sent {command:?} in TILT");
        if *command != Command::Follow(None) || self.is_managed(group) {
            return;
        }
        let (guarded, view) = (self.wait_replicas(group) > 0, self.ledger.view(sentinel, group));
        let is_reinstated = ours.configuration(group).0 == server;
        let Attempt { epoch, mode, chosen, .. } = view.attempt.expect("2: a promotion outside a failover");
        // Under `wait-replicas`, the source of a transfer is made a master too, and never announced.
        let is_chosen = !(guarded || is_reinstated) || chosen.is_some_and(|(chosen, _)| chosen == server);
        assert!(!is_chosen || self.scenario.servers[server].priority > 0, "4: Server({server}) has priority 0");
        assert!(
            epoch >= view.newest_vote,
            "2: Sentinel({sentinel}) promotes in epoch {epoch} after voting in a later one"
        );
        assert!(mode != Mode::Automatic || view.agreed_down, "2: Sentinel({sentinel}) promotes without ODOWN");
        if mode == Mode::Automatic && self.servers[server].upstream.is_none() {
            self.coverage.count(Reached::Adoptions);
        }
    }

    pub fn check_votes(&mut self, ours: &Ours, group: usize, epoch: Epoch) {
        let (id, quorum) = (ours.monitor.id(), self.scenario.groups[group].options.quorum);
        self.ledger.votes.entry((group, epoch, ours.index())).or_insert(id);
        let votes = self
            .ledger
            .votes
            .range((group, epoch, 0)..=(group, epoch, usize::MAX))
            .filter(|vote| *vote.1 == id)
            .count();
        let has_turnover = self.scenario.theme == Theme::Healing;
        let voters = if has_turnover || self.ledger.may_have_shrunk.contains(&(ours.index(), group)) {
            1 + ours.group(group).peers().len()
        } else {
            self.sentinels.len()
        };
        let forgotten = self.ledger.forgetful_epochs.contains(&(group, epoch));
        assert!(
            forgotten || (votes > voters / 2 && votes >= quorum),
            "2: elected in epoch {epoch} by {votes} of {voters} votes"
        );
        if votes <= self.sentinels.len() / 2 && !has_turnover {
            self.ledger.shrunken_epochs.insert((group, epoch));
        }
    }

    /// A server is about to obey `sentinel`.
    pub fn check_role_change(&mut self, sentinel: usize, server: usize, master: Option<usize>) {
        assert_ne!(master, Some(server), "4: Server({server}) is told to follow itself");
        let group = self.scenario.servers[server].group;
        let chosen = self.ledger.view(sentinel, group).attempt.and_then(|attempt| attempt.chosen);
        if let Some((_, run_id)) = chosen.filter(|&(chosen, _)| chosen == server && master.is_none()) {
            assert_eq!(run_id, self.servers[server].run_id, "4: Server({server}) has restarted since it was selected");
        }
        if let Some(handover) = &mut self.ledger.view(sentinel, group).unreported_loss
            && (handover.from, Some(handover.to)) == (server, master)
            && self.servers[server].master().is_none_or(|upstream| upstream == NOBODY)
            && self.servers[handover.to].run_id == handover.successor
            && !self.servers[handover.to].data.writes.starts_with(&self.servers[server].data.writes)
        {
            handover.lost_at = Some(self.now);
        }
        let attempt = self.ledger.view(sentinel, group).attempt.as_mut();
        if let Some(attempt) = attempt.filter(|attempt| (attempt.old_master, Some(NOBODY)) == (server, master)) {
            attempt.fenced_at = Some(self.servers[server].data.writes.last().copied());
        }
    }

    /// One of ours is about to promote `chosen`.
    pub fn check_handover(&mut self, sentinel: usize, group: usize, chosen: usize) {
        let (view, new) = (self.ledger.view(sentinel, group), &self.servers[chosen]);
        // The copy that was selected is gone. Checker 4 sees to it that the new process is not promoted.
        let has_restarted = view.sightings[&chosen].run_id != new.run_id;
        let attempt = view.attempt.as_mut().expect("2: a promotion outside a failover");
        let has = |last: Option<u32>| has_restarted || last.is_none_or(|write| new.holds(write));
        attempt.lossless = attempt.fenced_at.is_some_and(has);
        let (Attempt { mode, old_master, lossless, .. }, options) = (*attempt, &self.scenario.groups[group].options);
        assert!(mode != Mode::Coordinated || lossless, "7: Server({chosen}) is promoted past Server({old_master})");

        let old = &self.servers[old_master];
        let answers = view.answered_at.get(&old_master).is_some_and(|&at| self.now.since(at) < options.down_after / 2);
        let is_left_parked = old.master() == Some(NOBODY)
            && view.sightings.get(&old_master).is_some_and(|seen| seen.run_id == old.run_id && !seen.as_master)
            && !old.has_restarted()
            && answers;
        if mode == Mode::Automatic && is_left_parked && new.data.history == old.data.history {
            assert!(has(old.data.writes.last().copied()), "7: Server({chosen}) lacks writes of the parked master");
        }
    }

    /// One of ours has found its master down.
    pub fn check_down(&mut self, ours: &Ours, group: usize) {
        let (options, view) = (&self.scenario.groups[group].options, self.ledger.view(ours.index(), group));
        if ours.group(group).master().instance.last_good_reply >= options.down_after {
            let lasted = self.now.since(view.since);
            assert!(
                lasted >= options.down_after || options.refused_down_after.is_some(),
                "8: down {lasted:?} after the switch"
            );
            // After a stall the last reply is old too, and the verdict may be for a restart.
            let is_silent = ours.group(group).master().instance.ping_sent >= options.down_after;
            view.down_at = (is_silent && options.refused_down_after.is_none()).then_some(self.now);
        }
    }

    /// One of ours stands for election. On the word of a minority it deposes a master only once that has lasted
    /// twice as long as down-after, and four times if the one before it was short-lived too.
    pub fn check_back_off(&mut self, sentinel: usize, group: usize) {
        let (options, view) = (&self.scenario.groups[group].options, self.ledger.view(sentinel, group));
        let agreeing = 1 + view.told_down.values().filter(|&&at| at >= view.since).count();
        let factor = match view.switches[..] {
            _ if agreeing > self.scenario.founders() / 2 => return,
            [] => return,
            [.., (before, _), (last, true)] if last.since(before) < options.down_after * 4 => 4,
            _ => 2,
        };
        if !self.ledger.may_have_shrunk.contains(&(sentinel, group)) {
            let lasted = self.now.since(self.ledger.view(sentinel, group).since);
            assert!(
                lasted >= (options.down_after * factor).min(options.failover_timeout * 2),
                "8: a storm, after {lasted:?}"
            );
            self.coverage.count(Reached::BackOffs);
        }
    }

    pub fn check_configurations(&mut self, ours: &Ours) {
        for group in 0..ours.monitor.groups().len() {
            let (master, epoch) = ours.configuration(group);
            if 1 + ours.group(group).peers().len() == self.sentinels.len() {
                self.ledger.may_have_shrunk.remove(&(ours.index(), group));
            }
            let view = self.ledger.view(ours.index(), group);
            if let Some((old_master, old_epoch)) = view.configuration.replace((master, epoch)) {
                assert!(epoch >= old_epoch, "3: the config epoch went from {old_epoch} to {epoch}");
                let mends_monitor_line = epoch == Epoch::ZERO && self.servers[old_master].master() == Some(master);
                assert!(
                    master == old_master || epoch > old_epoch || mends_monitor_line,
                    "3: a new master in the same epoch {epoch}"
                );
            }
        }
    }

    /// `state` replaces the sentinel's file.
    pub fn check_file(&self, sentinel: usize, state: &State) {
        let file = &self.sentinels[sentinel].file;
        assert!(state.current_epoch >= file.current_epoch, "3: the saved current epoch went back");
        for (old, new) in file.groups.iter().zip(&state.groups) {
            assert!(new.config_epoch >= old.config_epoch, "3: the saved config epoch went back");
            assert!(new.leader_epoch >= old.leader_epoch, "1: the saved vote went back");
        }
    }
}
