//! One contender's way through the schedule, and the verdict on it.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::deployment::Deployment;
use crate::fault::Kind;
use crate::ledger::Ledger;
use crate::operator::{Calls, Operator};
use crate::options::{Contender, Options};
use crate::schedule::{Schedule, Step};
use crate::support::{GROUP, Worker, poll, wait_for_ok};
use crate::timeline::Timeline;
use crate::writer::Writer;

const WATCH_PERIOD: Duration = Duration::from_millis(200);

struct Trial {
    deployment: Deployment,
    timeline: Timeline,
    /// Only a managed group has one.
    operator: Option<Operator>,
    erasures: usize,
}

pub struct Outcome {
    pub contender: Contender,
    is_held_to_promise: bool,
    pub erasures: usize,
    pub calls: Calls,
    pub ledger: Ledger,
    /// How long the group took to settle after the schedule, or what was still wrong when patience ran out.
    pub convergence: Result<Duration, String>,
    pub timeline: Timeline,
}

pub fn run(contender: Contender, options: &Options, schedule: &Schedule, logs: &Path) -> Outcome {
    let logs = logs.join(contender.folder());
    fs::create_dir_all(&logs).unwrap();
    let deployment = Deployment::start(contender, options, logs.clone());
    let timeline = Timeline::start();
    let writers = start_writers(&deployment, options, timeline.started);

    let mut trial = Trial {
        deployment,
        timeline,
        operator: (contender.is_managed() || matches!(contender, Contender::Ours { wait_replicas: Some(_), .. }))
            .then(Operator::default),
        erasures: 0,
    };
    trial.follow(schedule, options.hosts);
    trial.watch_until(options.length());
    let settling = poll(|| {
        trial.watch();
        trial.deployment.settled_master().map(|_| trial.timeline.now() - options.length())
    });
    let Trial { mut deployment, mut timeline, operator, erasures } = trial;
    if settling.is_err() && contender.is_managed() {
        deployment.awake_sentinels().for_each(|sentinel| timeline.note(sentinel.explanation(GROUP)));
    }

    let acknowledged = writers.into_iter().flat_map(|writer| writer.stop().acknowledged).collect();
    let agreement = settling.and_then(|took| Ok((took, poll(|| deployment.agreed_writes())?)));
    let (convergence, survivors) = match agreement {
        Ok((took, survivors)) => (Ok(took), survivors),
        Err(obstacle) => (Err(obstacle), wait_for_ok("any master's writes", || deployment.newest_masters_writes())),
    };

    let ledger = Ledger::new(acknowledged, &survivors, options.length());
    for loss in ledger.confirmed_losses() {
        timeline.note_at(*loss.span.start(), format!("LOST until {:.2} s: {loss}", loss.span.end().as_secs_f64()));
    }
    fs::write(logs.join("timeline.txt"), timeline.to_string()).unwrap();
    let calls = operator.map(|operator| operator.calls).unwrap_or_default();
    let is_held_to_promise = options.holds_to_promise(contender);
    Outcome { contender, is_held_to_promise, erasures, calls, ledger, convergence, timeline }
}

/// A plain one and a confirming one on each host.
fn start_writers(deployment: &Deployment, options: &Options, started: Instant) -> Vec<Worker<Writer>> {
    let start = |host, wait| Writer::start(deployment.lan, host, deployment.sentinel_addrs(), wait, started);
    (0..options.hosts).flat_map(|host| [start(host, None), start(host, Some(options.confirmations()))]).collect()
}

impl Trial {
    fn follow(&mut self, schedule: &Schedule, hosts: usize) {
        let name = |host| format!("host {host}");
        let mut in_force = BTreeMap::new();
        let (mut master, mut aimed_at) = (0, None);
        for (due, step) in schedule.steps() {
            self.watch_until(due);
            let mut to_erase = None;
            match step {
                Step::Begin(index) => {
                    let fault = &schedule.0[index].fault;
                    // An erasure that comes with another fault hits the same master, however fast that is replaced.
                    if !matches!(fault.kind, Kind::EraseServer) || aimed_at != Some(due) {
                        (master, aimed_at) = (self.deployment.find_master(), Some(due));
                    }
                    let fault = fault.aimed_from(master, hosts);
                    self.timeline.note(format!("{} (the master is on host {master})", fault.describe(name)));
                    to_erase = matches!(fault.kind, Kind::EraseServer).then_some(fault.victims[0]);
                    if let Kind::PlannedFailover = fault.kind {
                        self.timeline.note(format!("answer: {}", self.deployment.ask_for_failover(fault.victims[0])));
                    } else {
                        in_force.insert(index, fault);
                    }
                }
                Step::End(index) => {
                    self.timeline.note(format!("undo: {}", in_force.remove(&index).unwrap().describe(name)));
                }
            }
            self.deployment.suffer(&in_force.values().collect::<Vec<_>>());
            match to_erase.map(|host| self.deployment.erase(host)) {
                Some(true) => self.erasures += 1,
                Some(false) => self.timeline.note("it keeps its data, which may be the last copy".into()),
                None => {}
            }
        }
    }

    fn watch_until(&mut self, due: Duration) {
        while due.saturating_sub(self.timeline.now()) > WATCH_PERIOD {
            sleep(WATCH_PERIOD);
            self.watch();
        }
        sleep(due.saturating_sub(self.timeline.now()));
    }

    fn watch(&mut self) {
        self.deployment.look_for_recovery();
        if let Some(operator) = &mut self.operator {
            operator.attend(&self.deployment, &mut self.timeline);
        }
    }
}

impl Outcome {
    /// Why this fails the run, if it does. Stock is there only for comparison.
    pub fn failure(&self) -> Option<String> {
        let lost = self.ledger.lost_although_confirmed();
        match (self.contender, &self.convergence) {
            (Contender::Stock, _) => None,
            (_, Err(obstacle)) => Some(format!("it did not converge: {obstacle}")),
            _ if self.is_held_to_promise && lost > 0 => Some(format!("it lost {lost} confirmed writes")),
            _ if self.calls.undocumented > 0 => Some("it needed an operator where the manual says not".into()),
            _ if self.ledger.confirmed() == 0 => Some("no write was confirmed, so the run shows nothing".into()),
            _ => None,
        }
    }
}
