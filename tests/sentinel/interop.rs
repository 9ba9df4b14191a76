//! Working beside other sentinels, on other servers, and in their place.

use crate::support::Program::{Ours, Redis6, Stock, Valkey};
use crate::support::*;

/// The first sentinel leads, and needs the report and the vote of every other.
#[track_caller]
fn assert_first_leads(programs: &[Program]) {
    let mut group = Group::builder().sentinel_programs(programs).start();
    group.appoint_leader(0);
    let events = group.sentinels[0].events();

    group.master.kill();

    group.wait_for_failover();
    events.wait("+elected-leader");
    group.wait_until_settled();
    let epochs: Vec<String> = group.sentinels.iter().map(|each| each.master(GROUP)["config-epoch"].clone()).collect();
    assert!(epochs.iter().all(|epoch| *epoch == epochs[0]), "{epochs:?}");
}

#[track_caller]
fn assert_fails_over_on(servers: Program) {
    let mut group = Group::builder().server_program(servers).start();
    group.write_replicated("SET greeting hello", 2);

    group.master.kill();
    group.wait_for_failover();
    group.master.start();

    group.wait_until_settled();
    assert_eq!(group.master.query("GET greeting").text(), "hello");
}

/// Kills the current master, and brings it back as a replica of its successor.
fn fail_over(group: &mut Group) {
    let old = group.wait_until_settled().port();
    group.server_mut(old).kill();
    let new = group.wait_for_failover_from(old).ip_port();
    group.server(old).append_config(&format!("replicaof {new}"));
    group.server_mut(old).start();
    group.wait_until_settled();
}

#[test]
fn ours_leads_stock_peers() {
    assert_first_leads(&[Ours, Stock, Stock]);
}

#[test]
fn stock_leads_our_peers() {
    assert_first_leads(&[Stock, Ours, Ours]);
}

#[test]
fn ours_leads_valkey_and_redis_6_peers() {
    assert_first_leads(&[Ours, Valkey, Redis6]);
}

#[test]
fn valkey_leads_our_peers() {
    assert_first_leads(&[Valkey, Ours, Ours]);
}

#[test]
fn our_sentinels_follow_a_planned_failover_by_valkey() {
    let group = Group::builder().server_program(Valkey).sentinel_programs(&[Valkey, Ours, Ours]).start();

    group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP} COORDINATED"));

    let master = group.wait_for_failover();
    assert_eq!(group.wait_until_settled().port(), master.port());
}

#[test]
fn redis_6_servers_fail_over() {
    assert_fails_over_on(Redis6);
}

#[test]
fn valkey_servers_fail_over() {
    assert_fails_over_on(Valkey);
}

#[test]
fn stock_is_swapped_for_ours_and_back_with_a_failover_at_every_stage() {
    let mut group = Group::builder().sentinel_programs(&[Stock; 3]).start();
    group.write_replicated("SET greeting hello", 2);
    let ids: Vec<String> = group.sentinels.iter().map(Node::id).collect();
    fail_over(&mut group);

    for program in [Ours, Stock] {
        for (index, id) in ids.iter().enumerate() {
            let sentinel = &mut group.sentinels[index];
            let before = sentinel.master(GROUP);
            sentinel.swap_to(program);
            let after = sentinel.master(GROUP);
            for field in ["port", "config-epoch", "num-slaves", "num-other-sentinels", "quorum", "failover-timeout"] {
                assert_eq!(after[field], before[field], "{field} after swapping sentinel {index} to {program:?}");
            }
            assert_eq!(sentinel.id(), *id);
            fail_over(&mut group);
        }
    }

    assert_eq!(group.wait_until_settled().query("GET greeting").text(), "hello");
}
