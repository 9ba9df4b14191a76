//! Who may fail over, and what happens when an election or its winner fails.
//!
//! `failover-timeout` is out of reach here, so no retry can be the one that follows from it.

use std::sync::OnceLock;

use crate::support::*;

/// The exit status of `SENTINEL SIMULATE-FAILURE`.
const SIMULATED_CRASH: Option<i32> = Some(99);

fn patient_group() -> GroupBuilder {
    Group::builder().failover_timeout(NEVER)
}

/// Kills the master, and has the first sentinel win the election and die at `moment`.
fn crash_the_leader(group: &mut Group, moment: &str) {
    group.appoint_leader(0);
    group.sentinels[0].ok(&format!("SENTINEL SIMULATE-FAILURE {moment}"));
    group.master.kill();
    assert_eq!(group.sentinels[0].wait_for_exit().code(), SIMULATED_CRASH);
}

/// A peer that sees the master down, and votes for itself in the first epoch that it is asked about.
fn rival(id: String) -> Impostor {
    let contested = OnceLock::new();
    Impostor::start(move |request| {
        let reply = match request {
            [_, _, _, _, _, "*"] => "*3\r\n:1\r\n$1\r\n*\r\n:0\r\n".into(),
            [_, _, _, _, epoch, candidate] => {
                let vote = if contested.get_or_init(|| epoch.to_string()) == epoch { &id } else { *candidate };
                format!("*3\r\n:1\r\n$40\r\n{vote}\r\n:{epoch}\r\n")
            }
            [_] => "+PONG\r\n".into(),
            [_, "__sentinel__:hello", _] => ":1\r\n".into(),
            _ => String::from_utf8(Client::encode(&["flags", "s_down,o_down,master"])).unwrap(),
        };
        Some(reply.into_bytes())
    })
}

#[test]
fn a_minority_does_not_fail_over_but_a_returning_majority_does() {
    let mut group = patient_group().quorum(1).start();
    let events = group.sentinels[0].events();
    group.sentinels[0].ok("SENTINEL DEBUG election-timeout 500");
    group.sentinels[1].ok(&format!("SENTINEL SET {GROUP} quorum 4"));
    group.sentinels[1].stop();
    group.sentinels[2].kill();

    group.master.kill();
    events.wait("+odown");
    holds_for(A_WHILE, "one of three promotes nothing", || group.is_unchanged());

    group.sentinels[1].start();
    group.wait_for_failover();
    events.wait("+elected-leader");
}

#[test]
fn a_majority_short_of_the_quorum_does_not_fail_over() {
    let mut group = patient_group().quorum(3).start();
    let events = group.sentinels[0].events();
    group.sentinels[2].kill();

    group.master.kill();

    events.wait_with("+sdown", &format!("master {GROUP}"));
    holds_for(A_WHILE, "two promote nothing under a quorum of three", || group.is_unchanged());
    assert!(!events.saw("+odown"));
}

#[test]
fn two_of_three_fail_over_and_the_third_catches_up() {
    let mut group = patient_group().start();
    group.sentinels[0].kill();
    group.master.kill();
    let master = group.wait_for_failover().port();

    group.sentinels[0].start();

    assert_eq!(group.wait_until_settled().port(), master);
    group.sentinels[0].wait_for_log("+config-update-from");
}

#[test]
fn a_leader_that_dies_after_winning_is_taken_over() {
    let mut group = patient_group().start();
    crash_the_leader(&mut group, "crash-after-election");

    group.set("quorum", 2);

    group.wait_for_failover();
    group.wait_until_settled();
}

#[test]
fn the_replica_promoted_by_a_dead_leader_is_adopted() {
    let mut group = patient_group().priorities(&[1, 2]).start();
    crash_the_leader(&mut group, "crash-after-promotion");
    let promoted = &group.replicas[0];
    promoted.ok("SET written after-promotion");

    group.set("quorum", 2);

    assert_eq!(group.wait_for_failover().port(), promoted.port());
    group.wait_until_settled();
    assert_eq!(promoted.query("GET written").text(), "after-promotion");
}

#[test]
fn a_leader_restarted_in_mid_failover_rejoins_and_the_failover_completes() {
    for moment in ["crash-after-election", "crash-after-promotion"] {
        let mut group = patient_group().start();
        let id = group.sentinels[0].id();
        crash_the_leader(&mut group, moment);

        group.sentinels[0].start();
        group.set("quorum", 2);

        group.wait_for_failover();
        group.wait_until_settled();
        assert_eq!(group.sentinels[0].id(), id);
    }
}

#[test]
fn a_split_vote_is_retried_at_once() {
    let ids = ["e", "f"].map(|digit| digit.repeat(40));
    let rivals = ids.clone().map(rival);
    let mut builder = patient_group().sentinels(1).quorum(2);
    for (rival, id) in rivals.iter().zip(&ids) {
        builder = builder.sentinel_line(format!("sentinel known-sentinel {GROUP} {} {id}", rival.ip_port()));
    }
    let mut group = builder.start();

    group.master.kill();

    group.wait_for_failover();
    assert_eq!(group.sentinels[0].master(GROUP)["config-epoch"], "2");
}

#[test]
fn votes_for_peers_that_are_not_at_work_hold_nobody_back() {
    let mut group = patient_group().start();
    for (voter, candidate) in [(0, 1), (1, 2), (2, 0)] {
        let id = group.sentinels[candidate].id();
        let request = format!("SENTINEL IS-MASTER-DOWN-BY-ADDR {} 1 {id}", group.master.ip_port());
        assert_eq!(group.sentinels[voter].call(&request).items()[1].text(), id);
    }

    group.master.kill();

    group.wait_for_failover();
}
