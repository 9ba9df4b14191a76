//! What a sentinel costs at rest, and per request.

use std::thread::sleep;
use std::time::Duration;

use crate::meter::{cpu_percent, cpu_time, megabytes};
use crate::report::Sample;
use crate::stand_in::StandIns;
use crate::support::*;
use crate::{Trial, fleet};

/// The default, since the rate of PINGs can depend on it.
const DEFAULT_DOWN_AFTER: Duration = Duration::from_secs(30);

/// Lets the work of starting up pass.
pub const SETTLE_SECONDS: u64 = 5;
/// A whole number of the longest cycle, which is INFO's ten seconds.
pub const WINDOW_SECONDS: u64 = 20;

fn one_group(trial: Trial) -> Group {
    Group::builder().sentinel_programs(&[trial.program; 3]).down_after(DEFAULT_DOWN_AFTER).start()
}

fn at_rest(trial: Trial, sentinels: &[Node]) -> Sample {
    sleep(trial.seconds(SETTLE_SECONDS));
    Sample::default()
        .with("CPU, % of a core", cpu_percent(sentinels, trial.seconds(WINDOW_SECONDS)))
        .with("Resident memory, MB", megabytes(sentinels))
}

pub fn idle_one(trial: Trial) -> Sample {
    at_rest(trial, &one_group(trial).sentinels)
}

pub fn idle<const GROUPS: usize>(trial: Trial) -> Sample {
    idle_fleet(trial, GROUPS, false)
}

/// Stock has no such option, and runs without.
pub fn idle_managed(trial: Trial) -> Sample {
    idle_fleet(trial, 1000, trial.program == Program::Ours)
}

fn idle_fleet(trial: Trial, groups: usize, are_managed: bool) -> Sample {
    let masters = StandIns::start(trial.count(groups));
    let mut sentinels = fleet::prepare(trial.program, 3);
    fleet::watch(&sentinels, &masters.addrs);
    fleet::acquaint(&sentinels, masters.addrs.len());
    if are_managed {
        fleet::manage(&sentinels, masters.addrs.len());
    }
    sentinels.iter_mut().for_each(Node::start);
    if are_managed {
        wait_for("every group's first election", || masters.all_have_markers());
    }
    // The sentinels are not asked whether they are ready, because a long reply would count toward their memory.
    let sample = at_rest(trial, &sentinels);
    fleet::moment_in_touch(&sentinels);
    if are_managed {
        let elections = fleet::logged(&sentinels, "by the election of") / masters.addrs.len() as f64;
        assert!((1.0..3.0).contains(&elections), "the groups were not at rest: each had {elections} elections");
    }
    sample
}

pub fn queries(trial: Trial) -> Sample {
    const PIPELINE: usize = 100;
    let group = one_group(trial);
    let lookup = ["SENTINEL", "GET-MASTER-ADDR-BY-NAME", GROUP];
    let cost =
        |request: &[&str], depth, total| micros_per_request(&group.sentinels[0], request, depth, trial.count(total));
    Sample::default()
        .with("GET-MASTER-ADDR-BY-NAME, µs", cost(&lookup, 1, 50_000))
        .with("GET-MASTER-ADDR-BY-NAME pipelined, µs", cost(&lookup, PIPELINE, 1_000_000))
        .with("MASTERS pipelined, µs", cost(&["SENTINEL", "MASTERS"], PIPELINE, 200_000))
}

fn micros_per_request(sentinel: &Node, request: &[&str], depth: usize, total: usize) -> f64 {
    let mut client = sentinel.client();
    let batch = Client::encode(request).repeat(depth);
    let before = cpu_time(sentinel.pid());
    for _ in 0..total / depth {
        client.send_raw(&batch).unwrap();
        (0..depth).for_each(|_| assert!(!client.read().unwrap().items().is_empty()));
    }
    (cpu_time(sentinel.pid()) - before).as_secs_f64() * 1e6 / total as f64
}
