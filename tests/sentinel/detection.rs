//! When a server counts as down, and when the sentinel distrusts itself instead.

use std::time::{Duration, Instant};

use crate::support::*;

/// Past the two seconds between ticks that mean TILT, and past `down-after`.
const STALL: Duration = Duration::from_millis(2500);

fn lone_sentinel() -> GroupBuilder {
    Group::builder().sentinels(1).replicas(1)
}

fn stall(sentinel: &Node) {
    sentinel.signal(Signal::SIGSTOP);
    std::thread::sleep(STALL);
    sentinel.signal(Signal::SIGCONT);
}

/// Nothing but `refused-down-after-milliseconds` can make this group's master down.
fn group_that_heeds_refusals() -> Group {
    Group::builder()
        .down_after(NEVER)
        .sentinel_line(format!("sentinel refused-down-after-milliseconds {GROUP} 100"))
        .start()
}

fn master_counts_as_up(group: &Group) -> bool {
    group.sentinels.iter().all(|sentinel| !sentinel.master_has_flag(GROUP, "s_down")) && group.is_unchanged()
}

#[test]
fn a_silent_server_is_down_no_sooner_than_asked_and_up_when_it_answers() {
    let group = lone_sentinel().quorum(2).start();
    let events = group.sentinels[0].events();
    let stopped_at = Instant::now();

    group.servers().for_each(|server| server.signal(Signal::SIGSTOP));

    let subjects =
        [format!("master {GROUP} {}", group.master.ip_port()), format!("slave {}", group.replicas[0].addr())];
    for subject in &subjects {
        // A PING may have been on its way at the moment of the stop.
        let allowance = DOWN_AFTER / 10;
        assert!(events.wait_with("+sdown", subject).at - stopped_at >= DOWN_AFTER - allowance);
    }
    group.servers().for_each(|server| server.signal(Signal::SIGCONT));
    for subject in &subjects {
        events.wait_with("-sdown", subject);
    }
}

#[test]
fn a_script_that_blocks_the_master_is_killed() {
    let group = lone_sentinel().quorum(2).server_line("lua-time-limit 10").start();
    let events = group.sentinels[0].events();

    let outcome = group.master.client().call_args(&["EVAL", "while true do end", "0"]);

    assert!(outcome.error().contains("SCRIPT KILL"), "{outcome:?}");
    holds_for(A_WHILE, "it never counts as down", || !events.saw("+sdown"));
}

#[test]
fn a_master_that_has_become_a_replica_is_replaced() {
    let stranger = Node::server().start();
    let group = lone_sentinel().start();
    group.tell_sentinels("SENTINEL DEBUG info-period 1000");

    group.master.ok(&format!("REPLICAOF {}", stranger.ip_port()));

    group.wait_for_failover();
}

#[test]
fn a_master_still_loading_after_the_reboot_period_is_replaced() {
    let period = format!("sentinel master-reboot-down-after-period {GROUP} 500");
    let mut group = lone_sentinel().down_after(NEVER).sentinel_line(period).server_line("rdbcompression no").start();
    let fill = "for i = 1, 2000 do redis.call('SET', i, string.rep('x', 1024)) end";
    assert_eq!(group.master.client().call_args(&["EVAL", fill, "0"]), Reply::Null);
    group.write_replicated("SAVE", 1);
    // Loading takes 100 s, and the server answers after every key.
    group.master.append_config("key-load-delay 50000\nloading-process-events-interval-bytes 1024");

    group.master.restart();

    group.wait_for_failover();
    assert_eq!(group.master.info()["loading"], "1");
}

#[test]
fn tilt_ends_once_every_server_and_peer_has_answered() {
    let group = Group::builder().down_after(NEVER).start();
    let events = group.sentinels[0].events();
    group.tell_sentinels(&format!("SENTINEL DEBUG tilt-period {}", NEVER.as_millis()));
    group.sentinels[1].signal(Signal::SIGSTOP);

    stall(&group.sentinels[0]);

    events.wait("+tilt");
    holds_for(A_WHILE, "TILT lasts while a peer is silent", || !events.saw("-tilt"));
    group.sentinels[1].signal(Signal::SIGCONT);
    events.wait("-tilt");
}

/// It has a dead replica, so only time ends its TILT.
fn lone_sentinel_that_stays_in_tilt() -> Group {
    let mut group = lone_sentinel().replicas(2).start();
    group.replicas[1].kill();
    group
}

#[test]
fn a_stalled_sentinel_tilts_and_acts_only_afterwards() {
    let mut group = lone_sentinel_that_stays_in_tilt();
    let events = group.sentinels[0].events();

    stall(&group.sentinels[0]);

    assert_eq!(events.wait("+tilt").payload, "#tilt mode entered");
    assert_eq!(group.sentinels[0].info()["sentinel_tilt"], "1");
    assert!(!group.sentinels[0].master_has_flag(GROUP, "s_down"), "the sentinel took its own stall for the master's");

    group.master.kill();
    holds_for(DOWN_AFTER + A_WHILE, "nothing is promoted in TILT", || group.is_unchanged());
    let question = format!("SENTINEL IS-MASTER-DOWN-BY-ADDR {} 0 *", group.master.ip_port());
    assert_eq!(group.sentinels[0].call(&question).items()[0].integer(), 0);

    group.tell_sentinels("SENTINEL DEBUG tilt-period 100");
    assert_eq!(events.wait("-tilt").payload, "#tilt mode exited");
    group.wait_for_failover();
}

#[test]
fn a_tilted_sentinel_reconfigures_nothing() {
    let group = lone_sentinel_that_stays_in_tilt();
    let events = group.sentinels[0].events();
    group.tell_sentinels("SENTINEL DEBUG info-period 200 publish-period 200");
    stall(&group.sentinels[0]);
    events.wait("+tilt");

    assert!(group.sentinels[0].call(&format!("SENTINEL FAILOVER {GROUP}")).is_error());
    group.replicas[0].ok("REPLICAOF NO ONE");

    holds_for(A_WHILE, "no repair in TILT", || group.replicas[0].is_master() && group.master.is_master());
    group.tell_sentinels("SENTINEL DEBUG tilt-period 100");
    events.wait("+convert-to-slave");
}

#[test]
fn a_refusing_port_can_end_the_wait_early() {
    let mut group = group_that_heeds_refusals();

    group.master.kill();

    group.wait_for_failover();
}

#[test]
fn a_refusing_port_waits_for_down_after_by_default() {
    let mut group = Group::builder().down_after(NEVER).start();

    group.master.kill();

    holds_for(A_WHILE, "the master is not down yet", || master_counts_as_up(&group));
    group.set("refused-down-after-milliseconds", 100);
    group.wait_for_failover();
}

#[test]
fn a_hang_is_no_refusal() {
    let group = group_that_heeds_refusals();

    group.master.signal(Signal::SIGSTOP);

    holds_for(A_WHILE, "the master is not down yet", || master_counts_as_up(&group));
}

#[test]
fn a_refusing_master_whose_replicas_are_still_linked_is_not_down() {
    let group = group_that_heeds_refusals();
    let mut admin = group.master.client();

    admin.ok(&format!("CONFIG SET port {}", free_port()));
    assert!(admin.call("CLIENT KILL TYPE normal").integer() >= 3);

    holds_for(A_WHILE, "the master is not down yet", || master_counts_as_up(&group));
}
