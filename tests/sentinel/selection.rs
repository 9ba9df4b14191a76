//! Which replica is promoted.

use crate::support::*;

fn by_run_id(replicas: &[Node]) -> Vec<&Node> {
    let mut sorted: Vec<&Node> = replicas.iter().collect();
    sorted.sort_by_cached_key(|replica| replica.info()["run_id"].clone());
    sorted
}

#[test]
fn the_lowest_priority_wins_even_when_behind() {
    let mut group = Group::builder().sentinels(1).priorities(&[30, 10, 20]).start();
    group.replicas[1].cut_replication();
    group.write_replicated("SET late write", 2);

    group.master.kill();

    assert_eq!(group.wait_for_failover().port(), group.replicas[1].port());
}

#[test]
fn the_highest_offset_wins_among_equal_priorities() {
    let mut group = Group::builder().sentinels(1).start();
    let [behind, ahead] = by_run_id(&group.replicas)[..] else { unreachable!() };
    behind.cut_replication();
    group.write_replicated("SET late write", 1);

    group.master.kill();

    let master = group.wait_for_failover();
    assert_eq!(master.port(), ahead.port());
    assert_eq!(master.query("GET late").text(), "write");
}

#[test]
fn the_lowest_run_id_breaks_a_tie() {
    let mut group = Group::builder().sentinels(1).replicas(3).start();
    // A pause stops the replication stream, so that all replicas end at one offset.
    group.master.ok("CLIENT PAUSE 60000 WRITE");
    wait_for("equal offsets", || {
        let offset = group.master.info_number("master_repl_offset");
        group.replicas.iter().all(|replica| replica.info_number("slave_repl_offset") == offset)
    });

    group.master.kill();

    assert_eq!(group.wait_for_failover().port(), by_run_id(&group.replicas)[0].port());
}

#[test]
fn priority_zero_is_passed_over_even_when_ahead() {
    let mut group = Group::builder().sentinels(1).priorities(&[0, 100]).start();
    group.replicas[1].cut_replication();
    group.write_replicated("SET late write", 1);

    group.master.kill();

    assert_eq!(group.wait_for_failover().port(), group.replicas[1].port());
}

#[test]
fn with_only_priority_zero_nothing_is_promoted() {
    let mut group = Group::builder().sentinels(1).priorities(&[0, 0]).start();
    let events = group.sentinels[0].events();
    assert!(group.sentinels[0].call(&format!("SENTINEL FAILOVER {GROUP}")).error().starts_with("NOGOODSLAVE"));

    group.master.kill();

    events.wait("-failover-abort-no-good-slave");
    holds_for(A_WHILE, "nothing is promoted", || group.is_unchanged());
}

#[test]
fn a_priority_changed_just_before_the_crash_counts() {
    let mut group = Group::builder().sentinels(1).priorities(&[1, 2]).start();

    group.replicas[0].ok("CONFIG SET replica-priority 0");
    group.master.kill();

    assert_eq!(group.wait_for_failover().port(), group.replicas[1].port());
}

#[test]
fn dead_and_hung_replicas_are_passed_over() {
    let mut group = Group::builder().priorities(&[1, 2, 3]).start();

    group.replicas[0].kill();
    group.replicas[1].signal(Signal::SIGSTOP);
    group.master.kill();

    assert_eq!(group.wait_for_failover().port(), group.replicas[2].port());
}

#[test]
fn a_replica_that_has_never_synced_comes_last() {
    let mut group = Group::builder().sentinels(1).priorities(&[1, 2]).start();
    group.write_replicated("SET greeting hello", 2);
    group.replicas[0].kill();
    std::fs::remove_file(group.replicas[0].dir().join("dump.rdb")).unwrap();

    group.master.kill();
    group.replicas[0].start();

    assert_eq!(group.wait_for_failover().query("GET greeting").text(), "hello");
}

#[test]
fn an_unannounced_replica_is_hidden_but_can_be_promoted() {
    let mut group = Group::builder()
        .sentinels(1)
        .priorities(&[1, 2])
        .each_server(|index, server| if index == 1 { server.line("replica-announced no") } else { server })
        .start();
    wait_for("only the announced replica to be listed", || {
        let listed = group.sentinels[0].replicas(GROUP);
        listed.len() == 1 && listed[0]["port"] == group.replicas[1].port().to_string()
    });

    group.master.kill();

    assert_eq!(group.wait_for_failover().port(), group.replicas[0].port());
}

#[test]
fn a_server_restarted_as_a_master_from_an_old_file_is_not_taken_for_promoted() {
    let mut group = Group::builder().sentinels(1).start();
    group.forbid_candidacy();
    group.replicas[0].ok("SAVE");
    group.write_replicated("SET late write", 2);
    group.master.kill();
    let stale = &mut group.replicas[0];
    stale.kill();
    std::fs::write(stale.config_path(), stale.config().replace("replicaof", "# replicaof")).unwrap();
    stale.start();
    wait_for("the sentinel to meet it", || {
        let replicas = group.sentinels[0].replicas(GROUP);
        replicas.iter().any(|replica| replica["role-reported"] == "master" && replica["flags"] == "slave")
    });

    group.set("quorum", 1);

    assert_eq!(group.wait_for_failover().query("GET late").text(), "write");
}

#[test]
fn a_promotion_that_failed_earlier_is_not_held_against_a_replica() {
    let mut group = Group::builder().sentinels(1).priorities(&[1, 2]).start();
    let events = group.sentinels[0].events();
    group.replicas[0].ok("ACL SETUSER default -slaveof");
    group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP}"));
    events.wait("-failover-abort-slave-timeout");
    group.replicas[0].ok("ACL SETUSER default +slaveof");

    group.master.kill();

    assert_eq!(group.wait_for_failover().port(), group.replicas[0].port());
}
