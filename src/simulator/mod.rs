//! Runs the shipped monitor, unchanged, through faults in a modelled world. A seed decides everything.
//!
//! A run has three parts: a few quiet seconds, a storm of faults, and a calm in which all must converge.
//! `scripts/simulate` runs any range of seeds, and prints the trace of a single one.

mod convergence;
mod coverage;
mod custody;
mod dataset;
mod faults;
mod fidelity;
mod foreign;
mod healing;
mod invariants;
mod ledger;
mod losses;
mod managed;
mod marker;
mod network;
mod ours;
mod receipts;
mod redis;
mod replication;
mod restart;
mod scenario;
mod sentinel;
mod sightings;
mod stock;
mod stories;
mod story;
mod world;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;

use self::coverage::Coverage;
use self::losses::Losses;
use self::scenario::Theme;
use self::world::World;

/// Enough to reach everything that `Coverage` counts, and quick in an unoptimised build.
const DEFAULT_SEEDS: Range<u64> = 0..200;

/// Checkers report a violation by panicking, so that a panic in the monitor is caught the same way.
fn run_seed(seed: u64, theme: Theme, traced: bool) -> (World, bool) {
    let mut world = World::from_seed(seed, theme, traced);
    let passed = catch_unwind(AssertUnwindSafe(|| world.run())).is_ok();
    world.describe_servers();
    (world, passed)
}

/// `SEEDS=7` or `SEEDS=0..100000`.
fn wanted_seeds() -> Range<u64> {
    let Ok(text) = std::env::var("SEEDS") else { return DEFAULT_SEEDS };
    let number = |text: &str| text.parse::<u64>().expect("SEEDS is a number, or a range such as 0..1000");
    text.split_once("..").map_or_else(|| number(&text)..number(&text) + 1, |(from, to)| number(from)..number(to))
}

#[test]
fn every_seed_keeps_the_invariants_and_converges() {
    run_seeds(Theme::Usual, "scripts/simulate");
}

#[test]
fn confirmed_writes_survive_every_seed() {
    run_seeds(Theme::WaitReplicas, "scripts/simulate --wait-replicas");
}

#[test]
fn healing_works_on_every_seed() {
    run_seeds(Theme::Healing, "scripts/simulate --healing");
}

#[test]
fn managed_groups_keep_their_promise_on_every_seed() {
    run_seeds(Theme::Managed, "scripts/simulate --managed");
}

fn run_seeds(theme: Theme, script: &str) {
    let seeds = wanted_seeds();
    let count = seeds.end - seeds.start;
    let (remaining, results) = (Mutex::new(seeds.clone()), Mutex::new((Coverage::default(), Vec::new())));
    let work = || {
        while let Some(seed) = { remaining.lock().unwrap().next() } {
            let (world, passed) = run_seed(seed, theme, count == 1);
            world.trace.iter().flatten().for_each(|line| println!("{line}"));
            let (coverage, failed) = &mut *results.lock().unwrap();
            coverage.add(&world.coverage);
            if !passed {
                println!("seed {seed} failed; replay it with: {script} {seed}");
                failed.push(seed);
            }
        }
    };
    std::thread::scope(|threads| {
        (0..std::thread::available_parallelism().map_or(1, usize::from)).for_each(|_| drop(threads.spawn(work)));
    });
    let (coverage, mut failed) = results.into_inner().unwrap();
    println!("{count} seeds\n{coverage}");
    failed.sort_unstable();
    assert!(failed.is_empty(), "{} seeds failed: {failed:?}", failed.len());
    if count >= DEFAULT_SEEDS.end {
        coverage.assert_thorough(theme, count);
    }
    if theme == Theme::Usual {
        Losses::assert_below_ceiling(coverage.losses, &seeds);
    }
}

#[test]
fn a_seed_replays_exactly() {
    for seed in 0..5 {
        let trace = run_seed(seed, Theme::Usual, true).0.trace;
        assert!(trace.as_ref().is_some_and(|lines| lines.len() > 10));
        assert_eq!(trace, run_seed(seed, Theme::Usual, true).0.trace);
    }
}
