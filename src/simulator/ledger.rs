//! What the checkers remember of a run, and how events and faults update it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use super::coverage::Reached;
use super::ours::Ours;
use super::receipts::Receipts;
use super::scenario::server_at;
use super::sightings::Sighting;
use super::world::{Node, World, millis};
use crate::monitor::{Event, EventKind, FailoverRequest, Time};
use crate::wire::{Configuration, Epoch, Frame, GroupName, Id};

/// The monitor treats its disk as failing until a retry has succeeded: a second, a tick and a write later.
const DISK_RECOVERY: Duration = Duration::from_millis(1120);
/// Five ask periods, and the time that an answer may have spent in the network or in a stalled process.
const OPINION_LIFETIME: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Ledger {
    /// By group, epoch and voter.
    pub votes: BTreeMap<(usize, Epoch, usize), Id>,
    pub leaders: BTreeMap<(usize, Epoch), usize>,
    /// The one stated exception to having one leader: epochs in which a vote from memory was lost in a crash.
    pub forgetful_epochs: BTreeSet<(usize, Epoch)>,
    /// Epochs won by a majority of fewer than all sentinels, after a RESET had rightly dropped some.
    pub shrunken_epochs: BTreeSet<(usize, Epoch)>,
    /// By sentinel and group: the master has answered after a RESET, which may then drop silent peers.
    pub may_have_shrunk: BTreeSet<(usize, usize)>,
    /// The same, for good: a RESET starts the count of those seen alive together again.
    pub recounted: BTreeSet<(usize, usize)>,
    /// By group.
    pub receipts: BTreeMap<usize, Receipts>,
    /// By managed group: the last that a leader has begun to carry out.
    pub configurations: BTreeMap<usize, Arc<Configuration>>,
    /// The groups that have been given a second id.
    pub founded_anew: BTreeSet<usize>,
    /// By sentinel and group: the latest configuration that has ever been on its disk.
    pub saved_epochs: BTreeMap<(usize, usize), Epoch>,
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
    /// When its last cause arose.
    pub tilt_since: Time,
    /// When the last reply of each server and peer reached it.
    pub heard_at: BTreeMap<Node, Time>,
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
    /// In a managed group: the master and process that its planned failover has started from.
    pub planned_from: Option<(usize, Id)>,
    /// By server: the process that it had seen at the master's address, when it last sent an order to follow that.
    pub sent_on_sight_of: BTreeMap<usize, Id>,
    /// It has been reset, and the master has not answered its INFO since.
    pub reset: bool,
    /// When it switched masters in this life, and whether the old one was agreed to be down.
    pub switches: Vec<(Time, bool)>,
    pub sightings: BTreeMap<usize, Sighting>,
    /// When each server's last reply reached it.
    pub answered_at: BTreeMap<usize, Time>,
    /// The replication ids that it has seen its masters under, oldest first.
    pub master_histories: Vec<Id>,
    pub master_heard_at: Time,
    pub master_down_since: Time,
    pub deposed_processes: BTreeSet<Id>,
    /// The processes that it has told to follow its master.
    pub ordered: BTreeSet<Id>,
    pub failed_promotions: BTreeSet<usize>,
    /// When it last stood, voted or switched.
    pub active_at: Time,
    /// A plain failover of its own that has not said that it may have lost writes.
    pub unreported_loss: Option<Handover>,
    /// Since when the master has been down for its silence, if nothing has come from it since.
    pub down_at: Option<Time>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Automatic,
    Forced,
    Coordinated,
    /// A plain `SENTINEL FAILOVER` under `wait-replicas`, which needs votes.
    Requested,
}

#[derive(Clone, Copy, Default)]
pub struct Attempt {
    pub epoch: Epoch,
    pub mode: Mode,
    pub old_master: usize,
    /// The selected server, and its run id at that time.
    pub chosen: Option<(usize, Id)>,
    /// Its order has parked the old master, which then had this as its last write.
    pub fenced_at: Option<Option<u32>>,
    /// When it sent the promotion, the old master was parked and the chosen server had its last write.
    pub lossless: bool,
    pub warned: bool,
}

#[derive(Clone, Copy)]
pub struct Handover {
    pub from: usize,
    pub to: usize,
    /// One that restarts has had a failure of its own.
    pub successor: Id,
    pub lost_at: Option<Time>,
}

impl Attempt {
    pub fn is_planned_for(&self, server: usize) -> bool {
        self.mode != Mode::Automatic
            && (self.old_master == server || self.chosen.is_some_and(|(chosen, _)| chosen == server))
    }
}

impl Ledger {
    /// No order of a failover can still be on its way.
    pub fn is_quiet(&self, group: usize, now: Time) -> bool {
        self.views.iter().all(|(key, view)| key.1 != group || now.since(view.active_at) > Duration::from_secs(3))
    }

    pub fn record(&mut self, sentinel: usize) -> &mut Record {
        self.sentinels.entry(sentinel).or_default()
    }

    pub fn view(&mut self, sentinel: usize, group: usize) -> &mut View {
        self.views.entry((sentinel, group)).or_default()
    }
}

impl World {
    pub fn observe_event(&mut self, ours: &Ours, event: &Event) {
        let sentinel = ours.index();
        let Some(group) = event.group.as_ref().map(|name| self.scenario.group_named(name)) else {
            self.ledger.record(sentinel).says_tilt = event.kind == EventKind::Tilt;
            if event.kind == EventKind::TiltOver {
                self.check_end_of_tilt(ours);
            }
            return self.count_if(event.kind == EventKind::Tilt, Reached::Tilts);
        };
        if let Some(ambush) = self.ambush.as_mut().filter(|ambush| ambush.awaited == event.kind) {
            ambush.victim = Some((sentinel, group));
        }
        if self.is_managed(group) && self.observe_managed_event(ours, group, event) {
            return;
        }
        let (now, view) = (self.now, self.ledger.view(sentinel, group));
        let attempt = view.attempt.unwrap_or_default();
        let about_master = matches!(event.subject, Some(("master", _)));
        match event.kind {
            EventKind::AgreedDown => {
                view.agreed_down = true;
                let stall = self.ledger.record(sentinel).stalled_since;
                let fresh = |at: &&Time| now.since(**at) < OPINION_LIFETIME || stall.since(**at) < OPINION_LIFETIME;
                let agreeing = 1 + self.ledger.view(sentinel, group).told_down.values().filter(fresh).count();
                assert!(agreeing >= self.scenario.groups[group].options.quorum, "2: ODOWN on the word of {agreeing}");
            }
            EventKind::Down if about_master => {
                view.master_down_since = now;
                self.check_down(ours, group);
            }
            EventKind::Up if about_master => {
                assert!(view.down_at.take().is_none(), "9: Sentinel({sentinel}) holds a silent master to be up");
            }
            EventKind::NoLongerAgreedDown => view.agreed_down = false,
            EventKind::SwitchMaster => {
                view.switches.push((now, view.agreed_down));
                (view.agreed_down, view.since, view.down_at) = (false, now, None);

                view.deposed_processes
                    .extend(view.configuration.and_then(|(old, _)| view.sightings.get(&old)).map(|seen| seen.run_id));
                (view.failed_promotions, view.ordered) = Default::default();
                view.active_at = now;
                view.unreported_loss.take_if(|handover| handover.to != ours.configuration(group).0);
            }
            EventKind::TryFailover => {
                let (mode, old_master) = (view.requested.take().unwrap_or_default(), ours.configuration(group).0);
                view.attempt = Some(Attempt { mode, old_master, ..Attempt::default() });
                if mode == Mode::Automatic {
                    self.check_back_off(sentinel, group);
                }
            }
            EventKind::Vote => {
                view.active_at = now;
                view.newest_vote = event.payload.rsplit(|&byte| byte == b' ').next().and_then(Epoch::parse).unwrap();
                let starting = view.attempt.as_mut().filter(|attempt| attempt.epoch == Epoch::ZERO);
                starting.into_iter().for_each(|attempt| attempt.epoch = view.newest_vote);
            }
            EventKind::Elected if attempt.mode != Mode::Forced => {
                self.check_votes(ours, group, attempt.epoch);
                self.check_leader(sentinel, group, attempt.epoch);
            }
            EventKind::Selected => {
                let chosen = event.subject.as_ref().map(|(_, addr)| server_at(addr.port));
                view.attempt =
                    Some(Attempt { chosen: chosen.map(|server| (server, self.servers[server].run_id)), ..attempt });
            }
            // Not at the selection, since under `wait-replicas` another server may first pass its writes on.
            EventKind::SendPromotion => {
                let (chosen, _) = attempt.chosen.expect("a selection before the promotion");
                if attempt.mode == Mode::Automatic {
                    self.check_selection(ours, group, chosen);
                }
                self.check_handover(sentinel, group, chosen);
            }
            EventKind::Promoted => {
                if let (Mode::Forced, Some((chosen, successor))) = (attempt.mode, attempt.chosen) {
                    let lost_at = (!attempt.lossless).then_some(now);
                    view.unreported_loss = Some(Handover { from: attempt.old_master, to: chosen, successor, lost_at });
                    view.unreported_loss.take_if(|_| attempt.warned);
                    self.observe_force(chosen);
                }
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
            // The handover goes on, and reports when it ends.
            EventKind::FailoverEndForTimeout => view.unreported_loss = None,
            EventKind::FailoverEnd => {
                let silent = view.unreported_loss.take().and_then(|handover| handover.lost_at);
                assert!(silent.is_none(), "7: Sentinel({sentinel}) does not report the writes lost at {silent:?}");
            }
            EventKind::AbortNoGoodReplica | EventKind::AbortReplicaTimeout => {
                view.failed_promotions.extend(attempt.chosen.map(|(chosen, _)| chosen));
                self.coverage.count(Reached::Aborts);
            }
            EventKind::AbortMasterTimeout => self.coverage.count(Reached::CoordinatedGiveUps),
            EventKind::ConvertToReplica | EventKind::FixReplica => self.coverage.count(Reached::Repairs),
            EventKind::Reset => view.reset = true,
            EventKind::ForgotPeer => self.check_dropped_peer(ours, group),
            _ => {}
        }
    }

    /// `sentinel` is about to read a reply from `server`.
    pub fn observe_reply(&mut self, sentinel: usize, server: usize, reply: &Frame) {
        if let Frame::BulkString(text) = reply {
            self.observe_info(sentinel, server, text);
        }
        let view = self.ledger.view(sentinel, self.scenario.servers[server].group);
        if !matches!(reply, Frame::Array(_)) {
            view.answered_at.insert(server, self.now);
        }
        if view.configuration.is_some_and(|(master, _)| master == server) {
            view.down_at = None;
            // A hello that it passes on is no answer.
            if self.servers[server].upstream.is_none() && !matches!(reply, Frame::Array(_)) {
                view.master_heard_at = self.now;
            }
            if matches!(reply, Frame::BulkString(_)) && std::mem::take(&mut view.reset) {
                let key = (sentinel, self.scenario.servers[server].group);
                self.ledger.may_have_shrunk.insert(key);
                self.ledger.recounted.insert(key);
            }
        }
    }

    pub fn observe_log(&mut self, sentinel: usize, text: &str) {
        if let Some((name, _)) = text.split_once(": Writes may") {
            let view = self.ledger.view(sentinel, self.scenario.group_named(&GroupName::new(name)));
            view.attempt.iter_mut().for_each(|attempt| attempt.warned = true);
            view.unreported_loss = None;
        }
        self.count_if(text.contains("counts as down: it restarted without"), Reached::EmptyRestarts);
        self.count_if(text.contains("counts as down: it refuses"), Reached::RefusedVerdicts);
        self.count_if(text.contains("is changed without that command"), Reached::TrimmedOrders);
        self.count_if(text.contains("from an older snapshot"), Reached::Rewinds);
        self.count_if(text.contains("has the last writes, and passes"), Reached::Transfers);
        self.count_if(text.contains("had only been parked"), Reached::Reinstatements);
        self.count_if(text.contains("The master stays, by the vote"), Reached::Renewals);
        self.count_if(text.contains("counts as down: it has become a replica of"), Reached::Abdications);
        self.count_if(text.contains("was chosen although"), Reached::Guesses);
        self.count_if(text.contains("were both made master"), Reached::TiesBroken);
    }

    fn count_if(&mut self, condition: bool, what: Reached) {
        if condition {
            self.coverage.count(what);
        }
    }

    pub fn observe_request(&mut self, sentinel: usize, group: usize, request: &FailoverRequest) {
        let kept = request.to.as_ref().map(|addr| server_at(addr.port)).filter(|_| request.force);
        kept.into_iter().for_each(|master| self.observe_force(master));
        let mode = match request {
            FailoverRequest { coordinated: true, .. } => Mode::Coordinated,
            FailoverRequest { force: false, .. } if self.wait_replicas(group) > 0 || self.is_managed(group) => {
                Mode::Requested
            }
            _ => Mode::Forced,
        };
        self.ledger.view(sentinel, group).requested = Some(mode);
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
        let (file, Ledger { votes, forgetful_epochs, .. }) = (&self.sentinels[sentinel].file, &mut self.ledger);
        votes.retain(|&(group, epoch, voter), _| {
            let forgotten = voter == sentinel && epoch > file.groups[group].leader_epoch;
            forgetful_epochs.extend(forgotten.then_some((group, epoch)));
            !forgotten
        });
    }

    pub fn observe_stall(&mut self, sentinel: usize) {
        self.ledger.record(sentinel).stalled_since = self.now;
    }

    pub fn observe_end_of_stall(&mut self, sentinel: usize) {
        let (tuning, record) = (&self.scenario.tuning, self.ledger.record(sentinel));
        // It could not retry its disk meanwhile.
        if record.disk_excused_until > record.stalled_since {
            record.disk_excused_until = record.disk_excused_until.max(self.now + DISK_RECOVERY);
        }
        if self.now.since(record.stalled_since) > tuning.tilt_trigger {
            (record.tilt_since, record.tilt_until) = (self.now, self.now + tuning.tilt_period);
        }
    }

    pub fn observe_clock_step(&mut self, sentinel: usize, step_ms: i64) {
        let tuning = &self.scenario.tuning;
        if self.sentinels[sentinel].is_awake() && (step_ms < 0 || millis(step_ms as u64) > tuning.tilt_trigger) {
            let record = self.ledger.record(sentinel);
            (record.tilt_since, record.tilt_until) = (self.now, self.now + tuning.tilt_period);
        }
    }
}
