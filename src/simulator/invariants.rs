//! What must hold at every step. The checkers watch messages, files and events, and never look inside a monitor.
//!
//! 1. One vote per sentinel, group and epoch, saved before it is given; so at most one leader.
//! 2. No automatic promotion without ODOWN and the votes of both a majority and the quorum.
//! 3. A group's config epoch never goes back.
//! 4. Priority 0 is never promoted, nor a server that restarted after its selection; none is told to follow itself.
//! 5. Nothing is reconfigured during TILT.
//! 6. Once faults end, all converge: see `convergence`.
//! 7. A coordinated failover whose leader is not stalled loses no acknowledged write.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::coverage::Reached;
use super::ours::Ours;
use super::scenario::server_at;
use super::world::{Node, World, millis};
use crate::config::State;
use crate::monitor::{Event, EventKind, Time};
use crate::wire::{Command, Epoch, Frame, Id};

/// The monitor treats its disk as failing until a retry, a second later, has succeeded.
const DISK_RECOVERY: Duration = Duration::from_millis(1100);
/// Five ask periods, and the time that an answer may have spent in the network or in a stalled process.
const OPINION_LIFETIME: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Ledger {
    /// By group, epoch and voter.
    votes: BTreeMap<(usize, Epoch, usize), Id>,
    leaders: BTreeMap<(usize, Epoch), usize>,
    /// Groups in which the stated exceptions to having one leader apply: a vote from memory was lost
    /// in a crash, or a RESET shrank someone's idea of the majority.
    unguarded: BTreeSet<usize>,
    sentinels: BTreeMap<usize, Record>,
    /// By sentinel and group.
    views: BTreeMap<(usize, usize), View>,
}

#[derive(Default)]
struct Record {
    disk_excused_until: Time,
    stalled_since: Time,
    /// By our own reckoning, and by the sentinel's events.
    tilt_until: Time,
    says_tilt: bool,
}

#[derive(Default)]
struct View {
    configuration: Option<(usize, Epoch)>,
    /// When the sentinel started or last switched.
    since: Time,
    agreed_down: bool,
    /// When each peer last told it that the master is down.
    told_down: BTreeMap<usize, Time>,
    newest_vote: Epoch,
    requested: Option<Mode>,
    attempt: Option<Attempt>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Mode {
    #[default]
    Automatic,
    Forced,
    Coordinated,
}

#[derive(Clone, Copy, Default)]
struct Attempt {
    epoch: Epoch,
    mode: Mode,
    stalled: bool,
    old_master: usize,
    /// The selected server, and its run id at that time.
    chosen: Option<(usize, Id)>,
    fenced: bool,
}

pub fn read_opinion(reply: &Frame) -> (bool, Option<Id>, Epoch) {
    match reply {
        Frame::Array(items) => match &items[..] {
            [Frame::Integer(down), Frame::BulkString(candidate), Frame::Integer(epoch)] => {
                (*down == 1, Id::parse(candidate), Epoch::new(*epoch as u64).unwrap())
            }
            _ => panic!("a malformed opinion: {reply:?}"),
        },
        _ => panic!("a malformed opinion: {reply:?}"),
    }
}

impl Ledger {
    fn record(&mut self, sentinel: usize) -> &mut Record {
        self.sentinels.entry(sentinel).or_default()
    }

    fn view(&mut self, sentinel: usize, group: usize) -> &mut View {
        self.views.entry((sentinel, group)).or_default()
    }

    pub fn watching_since(&self, sentinel: usize, group: usize) -> Time {
        self.views.get(&(sentinel, group)).map_or(Time::ZERO, |view| view.since)
    }
}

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
            self.coverage.count(Reached::VotesFromMemory);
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
        let rival =
            self.ledger.leaders.insert((group, epoch), sentinel).filter(|_| !self.ledger.unguarded.contains(&group));
        assert!(rival.is_none(), "1: Sentinel({sentinel}) and {rival:?} both lead epoch {epoch}");
    }

    /// One of ours sends a command.
    pub fn check_command(&mut self, ours: &Ours, target: Node, command: &Command) {
        let (Node::Server(server), Command::Follow(_) | Command::PauseWrites(_)) = (target, command) else { return };
        let (sentinel, group) = (ours.index(), self.scenario.servers[server].group);
        let record = self.ledger.record(sentinel);
        assert!(!record.says_tilt && self.now >= record.tilt_until, "5: Sentinel({sentinel}) sent {command:?} in TILT");
        if *command != Command::Follow(None) {
            return;
        }
        assert_ne!(self.scenario.servers[server].priority, 0, "4: Server({server}) has priority 0");
        let view = self.ledger.view(sentinel, group);
        let Attempt { epoch, mode, .. } = view.attempt.expect("2: a promotion outside a failover");
        assert!(
            epoch >= view.newest_vote,
            "2: Sentinel({sentinel}) promotes in epoch {epoch} after voting in a later one"
        );
        assert!(mode != Mode::Automatic || view.agreed_down, "2: Sentinel({sentinel}) promotes without ODOWN");
        if mode == Mode::Automatic && self.servers[server].upstream.is_none() {
            self.coverage.count(Reached::Adoptions);
        }
    }

    fn check_votes(&mut self, ours: &Ours, group: usize, epoch: Epoch) {
        let (id, quorum) = (ours.monitor.id(), self.scenario.groups[group].options.quorum);
        let votes = self
            .ledger
            .votes
            .range((group, epoch, 0)..=(group, epoch, usize::MAX))
            .filter(|vote| *vote.1 == id)
            .count();
        if !self.ledger.unguarded.contains(&group) {
            assert!(
                votes > self.sentinels.len() / 2 && votes >= quorum,
                "2: elected in epoch {epoch} by {votes} votes"
            );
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
        let coordinated = |attempt: &&mut Attempt| attempt.mode == Mode::Coordinated && attempt.old_master == server;
        let Some(attempt) = self.ledger.view(sentinel, group).attempt.as_mut().filter(coordinated) else { return };
        let Some((promoted, run_id)) = attempt.chosen.filter(|&(promoted, _)| master == Some(promoted)) else {
            return;
        };
        let (old, new) = (&self.servers[server], &self.servers[promoted]);
        // A successor that has restarted or been demoted since has had a failure, or a failover, of its own.
        let undisturbed = !attempt.stalled && new.run_id == run_id && new.upstream.is_none() && old.upstream.is_none();
        if !std::mem::replace(&mut attempt.fenced, true) && undisturbed {
            assert!(
                new.data.starts_with(&old.data),
                "7: Server({server}) steps down with writes that Server({promoted}) lacks"
            );
        }
    }

    pub fn check_configurations(&mut self, ours: &Ours) {
        for group in 0..self.scenario.groups.len() {
            let (master, epoch) = ours.configuration(group);
            let view = self.ledger.view(ours.index(), group);
            if let Some((old_master, old_epoch)) = view.configuration.replace((master, epoch)) {
                assert!(epoch >= old_epoch, "3: the config epoch went from {old_epoch} to {epoch}");
                assert!(master == old_master || epoch > old_epoch, "3: a new master in the same epoch {epoch}");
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

    pub fn observe_event(&mut self, ours: &Ours, event: &Event) {
        let sentinel = ours.index();
        let Some(group) = event.group.as_ref().map(|name| self.scenario.group_named(name)) else {
            self.ledger.record(sentinel).says_tilt = event.kind == EventKind::Tilt;
            return self.count_if(event.kind == EventKind::Tilt, Reached::Tilts);
        };
        if let Some(ambush) = self.ambush.as_mut().filter(|ambush| ambush.awaited == event.kind) {
            ambush.victim = Some((sentinel, group));
        }
        let (now, view) = (self.now, self.ledger.view(sentinel, group));
        let attempt = view.attempt.unwrap_or_default();
        match event.kind {
            EventKind::AgreedDown => {
                view.agreed_down = true;
                let stall = self.ledger.record(sentinel).stalled_since;
                let fresh = |at: &&Time| now.since(**at) < OPINION_LIFETIME || stall.since(**at) < OPINION_LIFETIME;
                let agreeing = 1 + self.ledger.view(sentinel, group).told_down.values().filter(fresh).count();
                assert!(agreeing >= self.scenario.groups[group].options.quorum, "2: ODOWN on the word of {agreeing}");
            }
            EventKind::NoLongerAgreedDown => view.agreed_down = false,
            EventKind::SwitchMaster => (view.agreed_down, view.since) = (false, now),
            EventKind::TryFailover => {
                let (mode, old_master) = (view.requested.take().unwrap_or_default(), ours.configuration(group).0);
                view.attempt = Some(Attempt { mode, old_master, ..Attempt::default() });
            }
            EventKind::Vote => {
                view.newest_vote = event.payload.rsplit(|&byte| byte == b' ').next().and_then(Epoch::parse).unwrap();
                let starting = view.attempt.as_mut().filter(|attempt| attempt.epoch == Epoch::ZERO);
                starting.into_iter().for_each(|attempt| attempt.epoch = view.newest_vote);
            }
            EventKind::Elected if attempt.mode != Mode::Forced => {
                self.check_leader(sentinel, group, attempt.epoch);
                self.check_votes(ours, group, attempt.epoch);
            }
            EventKind::Selected => {
                let chosen = event.subject.as_ref().map(|(_, addr)| server_at(addr.port));
                view.attempt =
                    Some(Attempt { chosen: chosen.map(|server| (server, self.servers[server].run_id)), ..attempt });
            }
            EventKind::Promoted => {
                let stepped_down = attempt.fenced || self.servers[attempt.old_master].upstream.is_some();
                assert!(
                    attempt.mode != Mode::Coordinated || stepped_down,
                    "7: announced while the old master takes writes"
                );
                self.coverage.count(Reached::Failovers);
                self.count_if(attempt.mode == Mode::Forced, Reached::ForcedFailovers);
                self.count_if(attempt.mode == Mode::Coordinated, Reached::CoordinatedFailovers);
            }
            EventKind::AbortNotElected => {
                let epoch = attempt.epoch;
                let rivals = self
                    .ledger
                    .views
                    .iter()
                    .filter(|(key, view)| key.1 == group && view.attempt.is_some_and(|other| other.epoch == epoch));
                let split = rivals.count() > 1 && !self.ledger.leaders.contains_key(&(group, epoch));
                self.count_if(split, Reached::SplitVotes);
                self.coverage.count(Reached::LostElections);
            }
            EventKind::AbortNoGoodReplica | EventKind::AbortReplicaTimeout => self.coverage.count(Reached::Aborts),
            EventKind::AbortMasterTimeout => self.coverage.count(Reached::CoordinatedGiveUps),
            EventKind::ConvertToReplica | EventKind::FixReplica => self.coverage.count(Reached::Repairs),
            EventKind::Reset => drop(self.ledger.unguarded.insert(group)),
            _ => {}
        }
    }

    pub fn observe_log(&mut self, text: &str) {
        self.count_if(text.contains("counts as down: it restarted without"), Reached::EmptyRestarts);
        self.count_if(text.contains("counts as down: it refuses"), Reached::RefusedVerdicts);
        self.count_if(text.contains("is changed without that command"), Reached::TrimmedOrders);
        self.count_if(text.contains("were both made master"), Reached::TiesBroken);
    }

    fn count_if(&mut self, condition: bool, what: Reached) {
        if condition {
            self.coverage.count(what);
        }
    }

    pub fn observe_request(&mut self, sentinel: usize, group: usize, coordinated: bool) {
        self.ledger.view(sentinel, group).requested = Some(if coordinated { Mode::Coordinated } else { Mode::Forced });
    }

    pub fn observe_sick_disk(&mut self, sentinel: usize, write_ends: Time) {
        self.ledger.record(sentinel).disk_excused_until = write_ends + DISK_RECOVERY;
    }

    pub fn observe_start(&mut self, sentinel: usize) {
        self.ledger.sentinels.remove(&sentinel);
        for (group, saved) in self.sentinels[sentinel].file.groups.iter().enumerate() {
            let configuration = Some((server_at(saved.master.port), saved.config_epoch));
            *self.ledger.view(sentinel, group) = View { configuration, since: self.now, ..View::default() };
        }
    }

    /// The one exception to invariant 1: votes that a failing disk never got are forgotten.
    pub fn observe_crash(&mut self, sentinel: usize) {
        let (file, Ledger { votes, unguarded, .. }) = (&self.sentinels[sentinel].file, &mut self.ledger);
        votes.retain(|&(group, epoch, voter), _| {
            let forgotten = voter == sentinel && epoch > file.groups[group].leader_epoch;
            unguarded.extend(forgotten.then_some(group));
            !forgotten
        });
    }

    pub fn observe_stall(&mut self, sentinel: usize) {
        self.ledger.record(sentinel).stalled_since = self.now;
        for group in 0..self.scenario.groups.len() {
            self.ledger.view(sentinel, group).attempt.iter_mut().for_each(|attempt| attempt.stalled = true);
        }
    }

    pub fn observe_end_of_stall(&mut self, sentinel: usize) {
        let (tuning, record) = (&self.scenario.tuning, self.ledger.record(sentinel));
        // It could not retry its disk meanwhile.
        if record.disk_excused_until > record.stalled_since {
            record.disk_excused_until = record.disk_excused_until.max(self.now + DISK_RECOVERY);
        }
        if self.now.since(record.stalled_since) > tuning.tilt_trigger {
            record.tilt_until = self.now + tuning.tilt_period;
        }
    }

    pub fn observe_clock_step(&mut self, sentinel: usize, step_ms: i64) {
        let tuning = &self.scenario.tuning;
        if self.sentinels[sentinel].is_awake() && (step_ms < 0 || millis(step_ms as u64) > tuning.tilt_trigger) {
            self.ledger.record(sentinel).tilt_until = self.now + tuning.tilt_period;
        }
    }
}
