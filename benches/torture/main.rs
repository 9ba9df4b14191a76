//! Puts real deployments through the same random faults, and counts their lost writes. Run it with `scripts/torture`.

#[path = "../../tests/sentinel/support/mod.rs"]
pub mod support;

mod deployment;
mod fault;
mod ledger;
mod operator;
mod options;
mod report;
mod schedule;
mod timeline;
mod trial;
mod writer;

use std::path::Path;
use std::process::ExitCode;
use std::{fs, thread};

use jiff::ZonedDateTime;

use options::Options;
use schedule::Schedule;
use support::{isolated_main, repository};
use trial::Outcome;

fn main() -> ExitCode {
    let options = Options::from_command_line();
    isolated_main(|| torture(&options))
}

fn torture(options: &Options) -> ExitCode {
    let schedule = Schedule::draw(options.seed, options.length(), options.hosts, options.restarts);
    let folder = format!("{}-seed-{}-", ZonedDateTime::now().strftime("%Y%m%d-%H%M%S"), options.seed);
    let all_logs = repository().join("target/torture");
    fs::create_dir_all(&all_logs).unwrap();
    // Runs side by side may share their second and their seed.
    let logs = tempfile::TempDir::with_prefix_in(folder, all_logs).unwrap().keep();
    report::print_plan(options, &schedule);

    let outcomes = run_side_by_side(options, &schedule, &logs);
    let finished: Vec<&Outcome> = outcomes.iter().flatten().collect();
    report::print_outcomes(&finished);

    let passed = outcomes.iter().all(|outcome| outcome.as_ref().is_some_and(|outcome| outcome.failure().is_none()));
    if passed && !options.keep_logs {
        fs::remove_dir_all(&logs).unwrap();
    } else {
        println!("\nLogs, files and timelines are in {}", logs.display());
    }
    if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// A trial that panics has said why, and has no outcome.
fn run_side_by_side(options: &Options, schedule: &Schedule, logs: &Path) -> Vec<Option<Outcome>> {
    thread::scope(|scope| {
        let start = |contender| scope.spawn(move || trial::run(contender, options, schedule, logs));
        let trials: Vec<_> = options.contenders().into_iter().map(start).collect();
        trials.into_iter().map(|trial| trial.join().ok()).collect()
    })
}
