//! How long a failover takes and what it loses: three sentinels, a real master and two real replicas.

use std::io::Read;
use std::thread::sleep;
use std::time::{Duration, Instant, SystemTime};

use crate::meter::{cpu_time, moment_when};
use crate::report::{Sample, millis};
use crate::stand_in::StandIns;
use crate::support::*;
use crate::{Trial, fleet};

/// The figure that clients feel, and the one that is charted.
pub const WRITABLE: &str = "All sentinels name a writable master, ms";

const STAGES: [&str; 5] = ["+sdown", "+odown", "+elected-leader", "+selected-slave", "+promoted-slave"];

/// The resolution of [`WRITABLE`]. Faster polling would compete with what it measures.
const POLL: Duration = Duration::from_millis(1);

fn builder(trial: Trial) -> GroupBuilder {
    Group::builder().sentinel_programs(&[trial.program; 3])
}

pub fn crash(trial: Trial) -> Sample {
    time_failover(&builder(trial).start(), Signal::SIGKILL)
}

/// Stock has no such option, and runs without.
pub fn guarded_crash(trial: Trial) -> Sample {
    let option =
        if trial.program == Program::Ours { format!("sentinel wait-replicas {GROUP} 1") } else { String::new() };
    time_failover(&builder(trial).sentinel_line(option).start(), Signal::SIGKILL)
}

/// Stock has neither option, and runs without.
pub fn managed_crash(trial: Trial) -> Sample {
    if trial.program != Program::Ours {
        return crash(trial);
    }
    let group = builder(trial).managed().sentinel_line(format!("sentinel wait-replicas {GROUP} 1")).start();
    time_failover(&group, Signal::SIGKILL)
}

pub fn hang(trial: Trial) -> Sample {
    time_failover(&builder(trial).start(), Signal::SIGSTOP)
}

pub fn crowded(trial: Trial) -> Sample {
    let crowd = StandIns::start(trial.count(1000));
    let mut group = builder(trial).prepare();
    fleet::watch(&group.sentinels, &crowd.addrs);
    fleet::acquaint(&group.sentinels, crowd.addrs.len());
    group.sentinels.iter_mut().for_each(Node::start);
    fleet::moment_in_touch(&group.sentinels);
    group.wait_until_settled();
    time_failover(&group, Signal::SIGKILL)
}

pub fn flood(trial: Trial) -> Sample {
    const PIPELINE: usize = 1000;
    let group = builder(trial).start();
    let flooder = |sentinel: &Node| {
        let requests = Client::encode(&["SENTINEL", "GET-MASTER-ADDR-BY-NAME", GROUP]).repeat(PIPELINE);
        // All ports have five digits, so replies keep their size and the cores need not be spent on parsing them.
        let mut replies = Client::encode(&["127.0.0.1", "12345"]).repeat(PIPELINE);
        Worker::repeat(sentinel.client(), move |client| {
            client.send_raw(&requests).unwrap();
            client.stream().read_exact(&mut replies).unwrap();
        })
    };
    let flooders: Vec<Worker<Client>> = group.sentinels.iter().map(flooder).collect();
    let sample = time_failover(&group, Signal::SIGKILL);
    flooders.into_iter().for_each(|flooder| drop(flooder.stop()));
    sample
}

pub fn fan_out(trial: Trial) -> Sample {
    const EVENTS: u32 = 10;
    let group = builder(trial).start();
    group.appoint_leader(0);
    let leader = &group.sentinels[0];
    let subscribe = |_| {
        let mut subscriber = leader.client();
        subscriber.call("PSUBSCRIBE *");
        subscriber
    };
    let mut subscribers: Vec<Client> = (0..trial.count(9000)).map(subscribe).collect();

    let (cpu_before, started) = (cpu_time(leader.pid()), Instant::now());
    for _ in 0..EVENTS {
        leader.ok(&format!("SENTINEL SET {GROUP} parallel-syncs 1"));
        for subscriber in &mut subscribers {
            while subscriber.read().unwrap().texts()[2] != "+set" {}
        }
    }
    let (elapsed, cpu) = (started.elapsed(), cpu_time(leader.pid()) - cpu_before);

    time_failover(&group, Signal::SIGKILL)
        .with("One event reaches every subscriber, ms", millis(elapsed / EVENTS))
        .with("CPU for one event, ms", millis(cpu / EVENTS))
}

pub fn switchover(trial: Trial) -> Sample {
    let group = builder(trial).start();
    let writer = Writer::start(&group.sentinels[0], &group.master);
    sleep_to_a_random_phase();

    group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP}"));

    let master = group.wait_for_failover();
    group.wait_until_settled();
    let tally = writer.finish(master);
    Sample::default()
        .with("Acknowledged writes", tally.acknowledged as f64)
        .with("Of those, lost", tally.lost as f64)
        .with("Longest wait between two writes, ms", millis(tally.longest_gap))
        .with("Full resyncs", master.info_number("sync_full") as f64)
}

/// A real fault does not come at a fixed point of the sentinels' one-second cycles.
pub fn sleep_to_a_random_phase() {
    let nanos = SystemTime::UNIX_EPOCH.elapsed().unwrap().subsec_nanos();
    sleep(Duration::from_millis((nanos / 1000 % 1000).into()));
}

/// Times count from `down-after` past the fault. Stock can be earlier than that, as it counts from its last PING.
fn time_failover(group: &Group, fault: Signal) -> Sample {
    let subscribers: Vec<Events> = group.sentinels.iter().map(Node::events).collect();
    sleep_to_a_random_phase();
    let struck_at = Instant::now();
    group.master.signal(fault);

    let writable_at = moment_writable(group);

    let switched_at = subscribers.iter().map(|events| events.wait("+switch-master").at).max().unwrap();
    let first = |name: &str| {
        let of_the_group = |event: &Event| event.payload.contains(GROUP) && event.at > struck_at;
        wait_for_some(name, || {
            subscribers.iter().flat_map(|events| events.named(name)).filter(of_the_group).map(|event| event.at).min()
        })
    };
    let beyond = |moment: Instant| millis(moment - struck_at) - millis(DOWN_AFTER);
    let stages = STAGES
        .iter()
        .fold(Sample::default(), |sample, name| sample.with(format!("First {name}, ms"), beyond(first(name))));
    stages
        .with(WRITABLE, beyond(writable_at))
        .with("All have published +switch-master, ms", beyond(switched_at))
        .with("+failover-end, ms", beyond(first("+failover-end")))
}

fn moment_writable(group: &Group) -> Instant {
    let question = format!("SENTINEL GET-MASTER-ADDR-BY-NAME {GROUP}");
    let mut named = group.master.port();
    for mut sentinel in group.sentinels.iter().map(Node::client).collect::<Vec<_>>() {
        moment_when("a sentinel to name a new master", POLL, || {
            named = sentinel.call(&question).texts()[1].parse().unwrap();
            named != group.master.port()
        });
    }
    moment_when("a write", POLL, || group.server(named).try_call("SET probe 1").is_ok_and(|reply| reply == Reply::ok()))
}
