//! Thousands of groups, alive and dead.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::cost::{SETTLE_SECONDS, WINDOW_SECONDS};
use crate::meter::{cpu_percent, dials, megabytes};
use crate::report::{Sample, millis};
use crate::stand_in::{StandIns, vacant_addrs};
use crate::support::*;
use crate::{Trial, fleet};

/// Just past the default `down-after`, so that a master which was going to be called down has been.
const PAST_DOWN_AFTER_SECONDS: u64 = 35;

pub fn discovery(trial: Trial) -> Sample {
    let masters = StandIns::start(trial.count(1000));
    let mut sentinels = fleet::prepare(trial.program, 3);
    fleet::watch(&sentinels, &masters.addrs);
    let started = Instant::now();
    sentinels.iter_mut().for_each(Node::spawn);
    let elapsed = fleet::moment_in_touch(&sentinels) - started;
    Sample::default()
        .with("From start until all know each other, s", elapsed.as_secs_f64())
        .with("Times in TILT", fleet::logged(&sentinels, "+tilt"))
}

pub fn scaling(trial: Trial) -> Sample {
    let [small, large] = [500, 5000].map(|groups| costs_at(trial, trial.count(groups)));
    small.into_iter().zip(large).fold(Sample::default(), |sample, ((name, small), (_, large))| {
        let sample = sample.with(format!("500: {name}"), small).with(format!("5,000: {name}"), large);
        if name.contains(',') { sample.with(format!("Growth: {name}"), large / small) } else { sample }
    })
}

/// Quantities have a unit after a comma; counts have none.
fn costs_at(trial: Trial, groups: usize) -> Vec<(&'static str, f64)> {
    let masters = StandIns::start(groups);
    let mut from_file = fleet::prepare(trial.program, 1);
    fleet::watch(&from_file, &masters.addrs);
    let started = Instant::now();
    from_file[0].start();
    from_file[0].call("PING");
    let serving = started.elapsed();
    sleep(trial.seconds(PAST_DOWN_AFTER_SECONDS - WINDOW_SECONDS));
    let (cpu, memory) = (cpu_percent(&from_file, trial.seconds(WINDOW_SECONDS)), megabytes(&from_file));
    fleet::moment_in_touch(&from_file);
    let rewrite = time_rewrite(&from_file[0]);

    from_file[0].kill();
    let started = Instant::now();
    from_file[0].start();
    let in_touch = fleet::moment_in_touch(&from_file) - started;
    from_file[0].kill();

    let by_command = [Node::sentinel().program(trial.program).start()];
    let monitor = time_monitor_calls(&by_command[0], &masters);
    fleet::moment_in_touch(&by_command);
    let logged = |event| fleet::logged(&from_file, event) + fleet::logged(&by_command, event);
    vec![
        ("idle CPU, % of a core", cpu),
        ("resident memory, MB", memory),
        ("start until it answers, ms", millis(serving)),
        ("start until linked to all, ms", millis(in_touch)),
        ("one rewrite, ms", millis(rewrite)),
        ("adding all by pipelined MONITOR, ms", millis(monitor)),
        ("times in TILT", logged("+tilt")),
        ("false SDOWNs", logged("+sdown")),
    ]
}

fn time_rewrite(sentinel: &Node) -> Duration {
    const REWRITES: u32 = 10;
    let mut client = sentinel.client();
    let started = Instant::now();
    (0..REWRITES).for_each(|_| client.ok("SENTINEL FLUSHCONFIG"));
    started.elapsed() / REWRITES
}

fn time_monitor_calls(sentinel: &Node, masters: &StandIns) -> Duration {
    let request = |(index, master): (usize, &std::net::SocketAddr)| {
        let (name, ip, port) = (fleet::group_name(index), master.ip().to_string(), master.port().to_string());
        Client::encode(&["SENTINEL", "MONITOR", &name, &ip, &port, "2"])
    };
    let requests: Vec<u8> = masters.addrs.iter().enumerate().flat_map(request).collect();
    let mut client = sentinel.client();
    // Stock rewrites its file for each of these, and may be silent for minutes.
    client.stream().set_read_timeout(None).unwrap();
    client.stream().set_write_timeout(None).unwrap();
    let started = Instant::now();
    client.send_raw(&requests).unwrap();
    masters.addrs.iter().for_each(|_| assert_eq!(client.read().unwrap(), Reply::ok()));
    started.elapsed()
}

pub fn dead(trial: Trial) -> Sample {
    let mut sentinels = fleet::prepare(trial.program, 1);
    fleet::watch(&sentinels, &vacant_addrs(trial.count(1000)));
    let dial_rate = |since: Instant, before: u64| (dials() - before) as f64 / since.elapsed().as_secs_f64();

    let (started, before) = (Instant::now(), dials());
    sentinels[0].start();
    sleep(trial.seconds(SETTLE_SECONDS));
    let young = dial_rate(started, before);

    sleep(trial.seconds(PAST_DOWN_AFTER_SECONDS));
    let (started, before) = (Instant::now(), dials());
    let cpu = cpu_percent(&sentinels, trial.seconds(WINDOW_SECONDS));
    Sample::default()
        .with("Dials in the first five seconds, per s", young)
        .with("Dials once down, per s", dial_rate(started, before))
        .with("CPU once down, % of a core", cpu)
}

pub fn soak(trial: Trial) -> Sample {
    let locked: Vec<Node> = (0..10).map(|_| Node::server().password("right").start()).collect();
    let mut sentinel = Node::sentinel().program(trial.program).password("right");
    for server in &locked {
        let name = format!("locked-{}", server.port());
        sentinel = sentinel.monitor(&name, server.addr(), 2).line(format!("sentinel auth-pass {name} wrong"));
    }
    let mut sentinels = [sentinel.prepare()];
    fleet::watch(&sentinels, &vacant_addrs(trial.count(1000)));
    sentinels[0].start();

    let addr = sentinels[0].addr();
    let churn = Worker::repeat(0, move |visits: &mut u32| {
        visit(Client::connect(addr).unwrap(), *visits);
        *visits += 1;
        // Slow enough that closed connections do not use up the ephemeral ports.
        sleep(Duration::from_millis(5));
    });
    let mut sample = Sample::default();
    for minute in 1..=10 {
        sleep(trial.seconds(60));
        if [1, 2, 5, 10].contains(&minute) {
            sample = sample.with(format!("Resident memory after minute {minute}, MB"), megabytes(&sentinels));
        }
    }
    sample.with("Clients that came and went", churn.stop().into())
}

/// Leaves something behind that a leak would keep: a failed login, a name, a subscription, half a request.
fn visit(mut client: Client, number: u32) {
    assert!(client.call(&format!("AUTH user-{number} wrong")).is_error());
    client.ok("AUTH right");
    client.ok(&format!("CLIENT SETNAME visitor-{number}"));
    client.call(&format!("SENTINEL MASTER {}", fleet::group_name(0)));
    client.call(&format!("PSUBSCRIBE pattern-{number}-*"));
    client.send_raw(b"*2\r\n$4\r\nPING\r\n$1000\r\nhalf").unwrap();
}
