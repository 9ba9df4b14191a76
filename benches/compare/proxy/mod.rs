//! What forwarding costs: our proxy and HAProxy, in turn, before the same server.

mod libraries;
mod load;
mod pauses;

use self::load::{LOADS, Load};
use crate::Plan;
use crate::front::{Front, print_haproxy_version};
use crate::meter::{cpu_time, resident_kilobytes};
use crate::report::{Results, Sample, micros};
use crate::support::{Client, Group, NEVER, Node, Program};

const IDLE_CONNECTIONS: usize = 5000;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Forwarder {
    Ours,
    HAProxy,
}

const FORWARDERS: [Forwarder; 2] = [Forwarder::Ours, Forwarder::HAProxy];

impl Forwarder {
    fn start(self, group: &Group, threads: usize) -> Front {
        match self {
            Self::Ours => Front::proxy_with(group, &format!("--threads {threads}")),
            Self::HAProxy => Front::bare_haproxy(&group.master, threads),
        }
    }
}

pub fn run(plan: Plan) {
    print_haproxy_version();
    for threads in [1, 2] {
        println!("\nThreads: {threads}\n");
        run_with(plan, threads);
    }
}

fn run_with(plan: Plan, threads: usize) {
    let trial = plan.trial(Program::Ours);
    let group = Group::builder().replicas(0).sentinels(1).down_after(NEVER).start();
    let mut results = Results::new(&FORWARDERS);
    let mut order = FORWARDERS;
    for _ in 0..plan.rounds {
        let fronts = order.map(|forwarder| forwarder.start(&group, threads));
        for load in LOADS.map(|load| load.shrunk(trial)) {
            let samples = compare(load, &group.master, &fronts);
            order.into_iter().zip(samples).for_each(|(forwarder, sample)| results.add(forwarder, sample));
        }
        for forwarder in order {
            // A new process, since one that has been busy has freed memory to reuse.
            results.add(forwarder, when_idle(&forwarder.start(&group, threads), trial.count(IDLE_CONNECTIONS)));
        }
        order.reverse();
    }
    results.print();
}

/// Each round is a planned failover.
pub fn seamless(plan: Plan) {
    libraries::run(plan.rounds);
    pauses::run(plan.rounds);
}

fn compare(load: Load, server: &Node, [first, second]: &[Front; 2]) -> [Sample; 2] {
    load.prepare(server);
    let [direct_median, first_median, second_median] =
        load.median_micros_in_turns([server.addr(), first.addr, second.addr]);
    let mean = |addr| micros(load.with_one_client().apply(addr).mean_latency);
    let direct_mean = mean(server.addr());
    [(first, first_median), (second, second_median)].map(|(front, median)| {
        let cpu_before = cpu_time(front.process.pid());
        let per_second = load.apply(front.addr).per_second;
        let cpu = cpu_time(front.process.pid()) - cpu_before;
        Sample::default()
            .with(format!("{}: requests per s", load.name), per_second)
            .with(format!("{}: CPU per request, µs", load.name), micros(cpu) / load.requests as f64)
            .with(format!("{}: added to the first byte, µs", load.name), mean(front.addr) - direct_mean)
            .with(format!("{}: added to the last byte, µs", load.name), median - direct_median)
    })
}

fn when_idle(front: &Front, connections: usize) -> Sample {
    let served_once = |_| {
        let mut client = Client::connect(front.addr).unwrap();
        assert_eq!(client.call("PING").text(), "PONG");
        client
    };
    let before = resident_kilobytes(front.process.pid());
    let _clients: Vec<Client> = (0..connections).map(served_once).collect();
    let after = resident_kilobytes(front.process.pid());
    Sample::default()
        .with("Memory per idle connection, bytes", (after - before) * 1024.0 / connections as f64)
        .with("Resident with 5,000 of them, MB", after / 1024.0)
}
