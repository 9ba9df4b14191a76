//! What the checkers remember of a run, and how events and faults update it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::coverage::Reached;
use super::ours::Ours;
use super::scenario::server_at;
use super::world::{World, millis};
use crate::monitor::{Event, EventKind, Time};
use crate::wire::{Epoch, Id};

/// The monitor treats its disk as failing until a retry has succeeded: a second, a tick and a write later.
const DISK_RECOVERY: Duration = Duration::from_millis(1120);
/// Five ask periods, and the time that an answer may have spent in the network or in a stalled process.
const OPINION_LIFETIME: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Ledger {
    /// By group, epoch and voter.
    pub votes: BTreeMap<(usize, Epoch, usize), Id>,
    pub leaders: BTreeMap<(usize, Epoch), usize>,
    /// Groups in which the stated exceptions to having one leader apply: a vote from memory was lost
    /// in a crash, or a RESET shrank someone's idea of the majority.
    pub unguarded: BTreeSet<usize>,
    pub sentinels: BTreeMap<usize, Record>,
    /// By sentinel and group.
    pub views: BTreeMap<(usize, usize), View>,
}

#[derive(Default)]
pub struct Record {
    pub disk_excused_until: Time,
    pub stalled_since: Time,
    /// By our own reckoning, and by the sentinel's events.
    pub tilt_until: Time,
    pub says_tilt: bool,
}

#[derive(Default)]
pub struct View {
    pub configuration: Option<(usize, Epoch)>,
    /// When the sentinel started or last switched.
    pub since: Time,
    pub agreed_down: bool,
    /// When each peer last told it that the master is down.
    pub told_down: BTreeMap<usize, Time>,
    pub newest_vote: Epoch,
    pub requested: Option<Mode>,
    pub attempt: Option<Attempt>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Automatic,
    Forced,
    Coordinated,
}

#[derive(Clone, Copy, Default)]
pub struct Attempt {
    pub epoch: Epoch,
    pub mode: Mode,
    pub stalled: bool,
    pub old_master: usize,
    /// The selected server, and its run id at that time.
    pub chosen: Option<(usize, Id)>,
    /// It has told the old master to step down, and has announced no master since.
    pub fencing: bool,
    pub fenced: bool,
}

impl Ledger {
    pub fn record(&mut self, sentinel: usize) -> &mut Record {
        self.sentinels.entry(sentinel).or_default()
    }

    pub fn view(&mut self, sentinel: usize, group: usize) -> &mut View {
        self.views.entry((sentinel, group)).or_default()
    }

    pub fn watching_since(&self, sentinel: usize, group: usize) -> Time {
        self.views.get(&(sentinel, group)).map_or(Time::ZERO, |view| view.since)
    }
}

impl World {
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
            EventKind::SwitchMaster => {
                (view.agreed_down, view.since) = (false, now);
                view.attempt.iter_mut().for_each(|attempt| attempt.fencing = false);
            }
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
