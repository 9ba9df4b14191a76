//! The queue of happenings that is simulated time, and the three parts of a run.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::fmt;
use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::coverage::Coverage;
use super::dataset::Dataset;
use super::faults::Ambush;
use super::ledger::Ledger;
use super::network::{ConnId, Network, Way};
use super::redis::Redis;
use super::scenario::{Scenario, Theme};
use super::sentinel::Sentinel;
use crate::monitor::Time;

/// Long enough for fresh sentinels to find each other and save what they found.
pub const QUIET: Duration = Duration::from_secs(3);
/// Several rounds of the slowest way out: stock's wait after a lost vote, or a master that reports itself a replica.
const LONGEST_CALM: Duration = Duration::from_secs(240);
/// A group that may be excused runs on for this long, since it may yet do something, right or wrong.
const CALM_BEFORE_EXCUSES: Duration = Duration::from_secs(25);
/// Convergence has to last, since a late command or hello could still undo it.
const STABLE_FOR: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Node {
    Server(usize),
    Sentinel(usize),
}

impl Node {
    pub fn index(self) -> usize {
        let (Self::Server(index) | Self::Sentinel(index)) = self;
        index
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Happening {
    Syn(ConnId),
    Arrival(ConnId, Way),
    Timer { sentinel: usize },
    WriteDone { sentinel: usize, life: u32 },
    Replicate,
    Fault,
    Crash(Node),
    SlowCommand(usize),
    Recover(Node),
    HealNetwork,
    ReplaceSentinel,
    EndExile,
}

/// When chance decides something.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Occasion {
    Fault,
    Ambush,
    Calm,
    Server(usize),
}

pub struct World {
    pub now: Time,
    /// Picks the faults. See `roll_for`.
    pub rng: SmallRng,
    /// Picks delays and ids.
    pub noise: SmallRng,
    pub scenario: Scenario,
    pub network: Network,
    pub servers: Vec<Redis>,
    pub sentinels: Vec<Sentinel>,
    pub ledger: Ledger,
    pub coverage: Coverage,
    pub ambush: Option<Ambush>,
    /// The sentinel that has been replaced, and stays away.
    pub exile: Option<usize>,
    pub last_write: u32,
    pub storm_ends: Time,
    pub trace: Option<Vec<String>>,
    dice: BTreeMap<Occasion, SmallRng>,
    queue: BinaryHeap<Reverse<(Time, u64, Happening)>>,
    scheduled: u64,
}

impl World {
    pub fn from_seed(seed: u64, theme: Theme, traced: bool) -> Self {
        let mut rng = SmallRng::seed_from_u64(seed);
        Self::new(Scenario::pick(&mut rng, theme), rng, traced)
    }

    pub fn new(scenario: Scenario, mut rng: SmallRng, traced: bool) -> Self {
        Self {
            now: Time::ZERO,
            network: Network::default(),
            servers: Redis::in_sync(&scenario, &mut rng),
            sentinels: (0..scenario.sentinels.len()).map(|index| Sentinel::new(scenario.first_file(index))).collect(),
            ledger: Ledger::default(),
            coverage: Coverage::default(),
            ambush: None,
            exile: (scenario.theme == Theme::Healing).then(|| scenario.founders()),
            last_write: 0,
            storm_ends: Time::ZERO + QUIET + scenario.storm,
            trace: traced.then(Vec::new),
            dice: [Occasion::Fault, Occasion::Ambush, Occasion::Calm]
                .into_iter()
                .chain((0..scenario.servers.len()).map(Occasion::Server))
                .map(|occasion| (occasion, SmallRng::from_rng(&mut rng)))
                .collect(),
            queue: BinaryHeap::new(),
            scheduled: 0,
            noise: SmallRng::from_rng(&mut rng),
            scenario,
            rng,
        }
    }

    pub fn start(&mut self) {
        self.describe_scenario();
        for sentinel in 0..self.sentinels.len() {
            let delay = self.random_delay(0, 200);
            self.after(delay, Happening::Recover(Node::Sentinel(sentinel)));
        }
        self.after(Duration::ZERO, Happening::Replicate);
    }

    pub fn run(&mut self) {
        self.start();
        if self.scenario.theme == Theme::Healing {
            self.after(QUIET, Happening::ReplaceSentinel);
        }
        self.after(QUIET, Happening::Fault);
        self.run_until(self.storm_ends);
        self.begin_calm();
        let mut last_trouble = (self.now, String::new());
        while self.now.since(last_trouble.0) < STABLE_FOR && self.now < self.storm_ends + LONGEST_CALM {
            self.run_until(self.now + millis(500));
            let is_early = self.now < self.storm_ends + CALM_BEFORE_EXCUSES;
            if let Some(trouble) = self.divergences().into_iter().find(|it| it.excuse.is_none() || is_early) {
                last_trouble = (self.now, trouble.what);
            }
        }
        self.coverage.simulated = self.now.since(Time::ZERO);
        assert!(self.now.since(last_trouble.0) >= STABLE_FOR, "6: no convergence: {}", last_trouble.1);
        self.review_outcome();
    }

    pub fn run_until(&mut self, end: Time) {
        while self.step(end) {}
        self.now = end;
    }

    /// Returns whether anything was left to happen by `end`.
    pub fn step(&mut self, end: Time) -> bool {
        let Some(&Reverse((at, _, happening))) = self.queue.peek().filter(|next| next.0.0 <= end) else { return false };
        self.queue.pop();
        self.now = at;
        match happening {
            Happening::Fault | Happening::ReplaceSentinel | Happening::EndExile => self.roll_for(Occasion::Fault),
            Happening::Crash(Node::Server(server)) | Happening::SlowCommand(server) => {
                self.roll_for(Occasion::Server(server))
            }
            _ => {}
        }
        match happening {
            Happening::Syn(conn) => self.handle_syn(conn),
            Happening::Arrival(conn, way) => self.handle_arrival(conn, way),
            Happening::Timer { sentinel } => self.handle_timer(sentinel),
            Happening::WriteDone { sentinel, life } => self.finish_write(sentinel, life),
            Happening::Replicate => self.replicate(),
            Happening::Fault => self.inject_fault(),
            Happening::Crash(_) | Happening::SlowCommand(_) if self.now >= self.storm_ends => {}
            Happening::Crash(node) => self.crash_for_a_while(node),
            Happening::SlowCommand(server) => self.run_slow_command(server),
            Happening::Recover(node) => self.recover(node),
            Happening::HealNetwork => self.heal_network(),
            Happening::ReplaceSentinel => self.replace_sentinel(),
            Happening::EndExile => self.end_exile(),
        }
        self.spring_ambush();
        true
    }

    /// Each occasion has a sequence of its own, so that two versions of the monitor meet much the same faults on one seed.
    pub fn roll_for(&mut self, occasion: Occasion) {
        self.rng = SmallRng::from_rng(self.dice.get_mut(&occasion).expect("dice for every occasion"));
    }

    pub fn at(&mut self, time: Time, happening: Happening) {
        self.scheduled += 1;
        self.queue.push(Reverse((time.max(self.now), self.scheduled, happening)));
    }

    pub fn after(&mut self, delay: Duration, happening: Happening) {
        self.at(self.now + delay, happening);
    }

    pub fn random_delay(&mut self, shortest_ms: u64, longest_ms: u64) -> Duration {
        Duration::from_micros(self.rng.random_range(shortest_ms * 1000..=longest_ms * 1000))
    }

    pub fn noisy_delay(&mut self, shortest_ms: u64, longest_ms: u64) -> Duration {
        Duration::from_micros(self.noise.random_range(shortest_ms * 1000..=longest_ms * 1000))
    }

    pub fn note(&mut self, line: fmt::Arguments<'_>) {
        if let Some(trace) = &mut self.trace {
            trace.push(format!("{:10.4}  {line}", self.now.since(Time::ZERO).as_secs_f64()));
        }
    }

    /// For the end of a trace.
    pub fn describe_servers(&mut self) {
        let Some(trace) = &mut self.trace else { return };
        for (index, redis) in self.servers.iter().enumerate() {
            let Dataset { history, offset, writes, .. } = &redis.data;
            let (count, last, master) = (writes.len(), writes.last(), redis.master());
            trace.push(format!(
                "Server({index}) ends with {count} writes to {last:?}, at {history} {offset}, with the marker of {:?}, following {master:?}",
 redis.data.marker().map(|marker| marker.epoch)
            ));
        }
    }

    fn describe_scenario(&mut self) {
        let Some(trace) = &mut self.trace else { return };
        let Scenario { sentinels, servers, groups, latency, tuning, .. } = &self.scenario;
        trace.push(format!("latency {latency:?}, TILT lasts {:?}", tuning.tilt_period));
        for (index, plan) in sentinels.iter().enumerate() {
            let kind = if plan.stock { "stock" } else { "ours" };
            trace.push(format!("Sentinel({index}) {kind}, host {}, id {}", plan.host, plan.id));
        }
        trace.extend(servers.iter().enumerate().map(|(index, plan)| format!("Server({index}) {plan:?}")));
        trace.extend(groups.iter().map(|group| format!("{} {:?}", group.name, group.options)));
    }
}

pub fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub fn pick<T: Copy>(rng: &mut SmallRng, choices: &[T]) -> T {
    choices[rng.random_range(0..choices.len())]
}
