//! Measures our sentinel and stock's in turn, and prints tables for each scenario. Run it with `scripts/bench`.

#[path = "../../tests/sentinel/support/mod.rs"]
pub mod support;

mod application;
mod chart;
mod cost;
mod failover;
mod fleet;
mod front;
mod meter;
mod proxy;
mod report;
mod scale;
mod stand_in;

use std::time::Duration;

use clap::Parser;
use clap::builder::PossibleValuesParser;
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use report::{Results, Sample};
use support::{Program, repository};

struct Scenario {
    name: &'static str,
    about: &'static str,
    /// More for what is noisy, fewer for what takes stock minutes.
    rounds: usize,
    run: Run,
}

enum Run {
    /// One round for one program, which gives one column of the usual table.
    Column(fn(Trial) -> Sample),
    /// All rounds, with tables of its own.
    Whole(fn(Plan)),
}

const fn scenario(name: &'static str, rounds: usize, run: fn(Trial) -> Sample, about: &'static str) -> Scenario {
    Scenario { name, about, rounds, run: Run::Column(run) }
}

const fn whole(name: &'static str, rounds: usize, run: fn(Plan), about: &'static str) -> Scenario {
    Scenario { name, about, rounds, run: Run::Whole(run) }
}

const SCENARIOS: &[Scenario] = &[
    whole("application", 3, application::run, "what clients see of a crash, a hang and a planned failover"),
    whole("proxy", 20, proxy::run, "our proxy beside HAProxy, on one thread and on two, under redis-benchmark"),
    whole("seamless", 20, proxy::seamless, "clients of the proxy that never connect again, in planned failovers"),
    scenario("crash", 9, failover::crash, "SIGKILL to the master; times are beyond down-after"),
    scenario("wait-replicas", 9, failover::guarded_crash, "the same crash, with wait-replicas 1"),
    scenario("managed", 9, failover::managed_crash, "the same crash, in a managed group with wait-replicas 1"),
    scenario("hang", 9, failover::hang, "SIGSTOP to the master; times are beyond down-after"),
    scenario("switchover", 5, failover::switchover, "SENTINEL FAILOVER while a client writes"),
    scenario("crowded", 5, failover::crowded, "a crash among 1,000 idle groups of stand-in masters"),
    scenario("flood", 5, failover::flood, "a crash while clients flood every sentinel with pipelined queries"),
    scenario("fan-out", 5, failover::fan_out, "events, then a crash, with 9,000 subscribers on the leader"),
    scenario("idle-1", 3, cost::idle_one, "each of three sentinels watching a master and two replicas"),
    scenario("idle-100", 3, cost::idle::<100>, "each of three sentinels watching 100 stand-in masters"),
    scenario("idle-1000", 3, cost::idle::<1000>, "each of three sentinels watching 1,000 stand-in masters"),
    scenario("idle-managed", 3, cost::idle_managed, "the same 1,000 groups, managed"),
    scenario("queries", 5, cost::queries, "the sentinel's CPU time per request"),
    scenario("discovery", 1, scale::discovery, "three sentinels find each other on 1,000 stand-in masters"),
    scenario("scaling", 1, scale::scaling, "one sentinel on 500, then 5,000 stand-in masters"),
    scenario("dead", 1, scale::dead, "one sentinel on 1,000 addresses that refuse connections"),
    scenario("soak", 1, scale::soak, "ten minutes of 1,000 dead servers, wrong passwords and client churn"),
];

/// Compares redis-sentinel with stock Sentinel. The figures mean something only on an otherwise idle machine.
#[derive(Parser)]
#[command(bin_name = "scripts/bench")]
struct Options {
    /// What to measure [default: everything, which takes about an hour]
    #[arg(value_parser = PossibleValuesParser::new(SCENARIOS.iter().map(|scenario| scenario.name)))]
    scenarios: Vec<String>,
    /// Measure Valkey's sentinel too
    #[arg(long)]
    valkey: bool,
    /// Measure only our sentinel
    #[arg(long, conflicts_with = "valkey")]
    alone: bool,
    /// Rounds of every scenario, instead of its own number
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: Option<u16>,
    /// Only check that the benchmark works: one round, with sizes and durations cut to a twentieth
    #[arg(long)]
    smoke: bool,
    /// Cargo passes this to every benchmark.
    #[arg(long = "bench", hide = true)]
    _bench: bool,
}

/// How much of one scenario to run.
#[derive(Clone, Copy)]
struct Plan {
    programs: &'static [Program],
    rounds: usize,
    shrink: u32,
}

impl Plan {
    /// The programs take turns, so that a change in the machine's mood hits them alike.
    fn measure(self, run: fn(Trial) -> Sample) -> Results<Program> {
        let mut results = Results::new(self.programs);
        for _ in 0..self.rounds {
            self.programs.iter().for_each(|&program| results.add(program, run(self.trial(program))));
        }
        results
    }

    fn trial(self, program: Program) -> Trial {
        Trial { program, shrink: self.shrink }
    }
}

/// One round for one program.
#[derive(Clone, Copy)]
struct Trial {
    program: Program,
    shrink: u32,
}

impl Trial {
    fn count(self, full: usize) -> usize {
        full / self.shrink as usize
    }

    fn seconds(self, full: u64) -> Duration {
        Duration::from_secs(full) / self.shrink
    }
}

impl Options {
    fn programs(&self) -> &'static [Program] {
        match (self.alone, self.valkey) {
            (true, _) => &[Program::Ours],
            (_, false) => &[Program::Ours, Program::Stock],
            (_, true) => &[Program::Ours, Program::Stock, Program::Valkey],
        }
    }

    fn plan(&self, scenario: &Scenario) -> Plan {
        let (rounds, shrink) = if self.smoke { (1, 20) } else { (scenario.rounds, 1) };
        Plan { programs: self.programs(), rounds: self.rounds.map_or(rounds, usize::from), shrink }
    }
}

fn main() {
    let options = Options::parse();
    let (_, most_descriptors) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most_descriptors, most_descriptors).unwrap();
    report::print_setting(options.programs());
    if options.smoke {
        println!("\nSmoke run: sizes are a twentieth of those named, and the figures mean nothing.");
    }

    let mut charted = Vec::new();
    let chosen = |name: &str| options.scenarios.is_empty() || options.scenarios.iter().any(|each| each == name);
    for scenario in SCENARIOS.iter().filter(|scenario| chosen(scenario.name)) {
        println!("\n### {}: {}\n", scenario.name, scenario.about);
        match scenario.run {
            Run::Whole(run) => run(options.plan(scenario)),
            Run::Column(run) => {
                let results = options.plan(scenario).measure(run);
                results.print();
                if matches!(scenario.name, "crash" | "hang") {
                    charted.push((scenario.name, results));
                }
            }
        }
    }

    if charted.len() == 2 && !options.alone {
        let path = repository().join(if options.smoke { "target" } else { "docs" }).join("failover-time.svg");
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, chart::draw(&charted)).unwrap();
        println!("\nDrew {}", path.display());
    }
}
