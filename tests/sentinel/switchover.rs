//! `SENTINEL FAILOVER`: a planned change of master.

use crate::support::*;

fn request(group: &Group, options: &str) -> Reply {
    group.sentinels[0].call(format!("SENTINEL FAILOVER {GROUP} {options}").trim_end())
}

fn assert_lossless(group: &Group, options: &str) {
    let writer = Writer::start(&group.sentinels[1], &group.master);

    assert_eq!(request(group, options), Reply::ok());

    let master = group.wait_for_failover();
    assert_eq!(group.wait_until_settled().port(), master.port());
    let tally = writer.finish(master);
    assert_eq!(tally.lost, 0, "of {} acknowledged writes", tally.acknowledged);
    assert_eq!(master.info_number("sync_full"), 0, "every server should continue from its offset");
}

/// A group whose only replica is fit, but cannot catch up.
fn group_with_stuck_replica() -> Group {
    let group = Group::builder().replicas(1).start();
    group.replicas[0].cut_replication();
    group.master.ok("SET late write");
    group
}

fn peers_voted(group: &Group) -> bool {
    group.sentinels[1..].iter().any(|peer| peer.log().contains("+vote-for-leader"))
}

#[test]
fn the_plain_form_loses_no_write_and_asks_for_no_vote() {
    let group = Group::start();
    assert_lossless(&group, "");
    assert!(!peers_voted(&group));
}

#[test]
fn the_coordinated_form_loses_no_write_and_wins_an_election() {
    let group = Group::start();
    assert_lossless(&group, "COORDINATED");
    wait_for("a vote in a peer's log", || peers_voted(&group));
}

#[test]
fn no_write_is_lost_among_stock_peers() {
    for options in ["", "COORDINATED"] {
        let programs = [Program::Ours, Program::Stock, Program::Valkey];
        assert_lossless(&Group::builder().sentinel_programs(&programs).start(), options);
    }
}

#[test]
fn no_write_is_lost_on_redis_6_or_valkey() {
    for program in [Program::Redis6, Program::Valkey] {
        assert_lossless(&Group::builder().server_program(program).start(), "");
    }
}

#[test]
fn no_write_is_lost_going_back_and_forth() {
    let group = Group::builder().replicas(1).start();
    let writer = Writer::start(&group.sentinels[0], &group.master);
    let mut master = &group.master;

    for sentinel in group.sentinels.iter().cycle().take(4) {
        // It may have last read the former master before that was told to follow.
        wait_for("the sentinel to see its replica follow", || {
            let replica = &sentinel.replicas(GROUP)[0];
            replica["master-port"] == master.port().to_string() && replica["master-link-status"] == "ok"
        });
        sentinel.fail_over_again(GROUP);
        master = group.wait_for_failover_from(master.port());
        group.wait_until_settled();
    }

    assert_eq!(writer.finish(master).lost, 0);
}

#[test]
fn the_plain_form_needs_neither_peers_nor_the_master() {
    let mut group = Group::builder().down_after(NEVER).start();
    group.sentinels[1..].iter_mut().for_each(Node::kill);
    group.master.kill();

    assert_eq!(request(&group, ""), Reply::ok());

    group.wait_for_failover();
}

#[test]
fn the_plain_form_goes_ahead_when_the_replica_lags_and_says_so() {
    let group = group_with_stuck_replica();

    assert_eq!(request(&group, ""), Reply::ok());

    let master = group.wait_for_failover();
    wait_for("the old master to follow", || group.master.follows(master));
    group.sentinels[0].wait_for_log("may be lost");
}

#[test]
fn the_plain_form_goes_ahead_when_the_pause_is_forbidden_and_says_so() {
    let group = Group::builder().server_line("user default on nopass ~* &* +@all -client|pause").start();
    // The old master must not be left to the repair that follows four of these periods.
    group.tell_sentinels(&format!("SENTINEL DEBUG publish-period {}", NEVER.as_millis()));

    assert_eq!(request(&group, ""), Reply::ok());

    let master = group.wait_for_failover();
    wait_for("the old master to follow", || group.master.follows(master));
    group.sentinels[0].wait_for_log("may be lost");
}

#[test]
fn the_coordinated_form_gives_up_rather_than_lose_a_write() {
    let group = group_with_stuck_replica();
    let events = group.sentinels[0].events();

    assert_eq!(request(&group, "COORDINATED"), Reply::ok());

    events.wait("-failover-abort-master-timeout");
    group.master.ok("SET still writable");
    assert!(group.is_unchanged());
    assert!(!events.saw("+sdown"), "the pause made the master look dead");
}

#[test]
fn the_coordinated_form_does_nothing_without_a_majority() {
    let mut group = Group::start();
    group.sentinels[1..].iter_mut().for_each(Node::kill);

    request(&group, "COORDINATED");

    holds_for(A_WHILE, "the master stays", || group.is_unchanged() && group.master.call("SET a b") == Reply::ok());
}

#[test]
fn the_pause_ends_by_itself_when_the_sentinel_dies() {
    let mut group = group_with_stuck_replica();
    assert_eq!(request(&group, "COORDINATED"), Reply::ok());
    wait_for("the pause", || group.master.call("INFO commandstats").text().contains("client|pause"));

    group.sentinels[0].kill();

    group.master.ok("SET still writable");
    holds_for(A_WHILE, "the master stays", || group.is_unchanged());
}

#[test]
fn to_picks_the_replica() {
    for form in ["TO", "COORDINATED TO"] {
        let group = Group::builder().priorities(&[1, 2]).start();
        assert_lossless(&group, &format!("{form} {}", group.replicas[1].ip_port()));
        assert!(group.replicas[1].is_master());
    }
}

#[test]
fn to_refuses_an_unfit_replica_with_the_reason() {
    let mut group = Group::builder().sentinels(1).priorities(&[0, 1, 2]).start();
    let events = group.sentinels[0].events();
    group.replicas[1].kill();
    events.wait("+sdown");

    for (target, reason) in [(&group.replicas[0], "priority"), (&group.replicas[1], "down"), (&group.master, "replica")]
    {
        let refusal = request(&group, &format!("TO {}", target.ip_port()));
        assert!(refusal.error().contains(reason), "{refusal:?} should mention {reason}");
    }
    assert!(group.is_unchanged() && !events.saw("+try-failover"));
}

#[test]
fn a_slow_command_that_outlasts_the_pause_loses_no_write() {
    let group = Group::builder().replicas(1).server_line("enable-debug-command yes").start();
    let (writer, events) = (Writer::start(&group.sentinels[1], &group.master), group.sentinels[0].events());
    let mut slow_reader = group.master.client();

    assert_eq!(request(&group, "COORDINATED"), Reply::ok());
    events.wait("+selected-slave");
    // It may have been dropped already.
    _ = slow_reader.try_call(&format!("DEBUG SLEEP {}", DOWN_AFTER.as_secs_f64() * 0.6));

    wait_for("the attempt to end", || !group.sentinels[0].master_has_flag(GROUP, "failover_in_progress"));
    assert_eq!(writer.finish(group.wait_until_settled()).lost, 0);
}

#[test]
fn no_write_is_lost_when_the_leader_dies_as_it_promotes() {
    for options in ["", "COORDINATED"] {
        let mut group = Group::start();
        let writer = Writer::start(&group.sentinels[1], &group.master);
        group.sentinels[0].ok("SENTINEL SIMULATE-FAILURE crash-after-promotion");

        // The reply may die with it.
        _ = group.sentinels[0].try_call(format!("SENTINEL FAILOVER {GROUP} {options}").trim_end());
        group.sentinels[0].wait_for_exit();

        assert!(!group.master.is_master(), "the old master must take no write once its pause has ended");
        group.wait_for_failover();
        assert_eq!(writer.finish(group.wait_until_settled()).lost, 0);
    }
}

#[test]
fn a_master_is_not_parked_where_that_would_not_stop_its_writes() {
    let mut group = Group::builder().server_line("replica-read-only no").start();
    let explanation = group.sentinels[0].call(&format!("SENTINEL EXPLAIN {GROUP}"));
    assert!(format!("{explanation:?}").contains("With replica-read-only no"), "{explanation:?}");
    group.sentinels[0].ok("SENTINEL SIMULATE-FAILURE crash-after-promotion");

    _ = group.sentinels[0].try_call(&format!("SENTINEL FAILOVER {GROUP} COORDINATED"));
    group.sentinels[0].wait_for_exit();

    group.master.ok("SET late write");
    assert!(group.master.is_master());
    assert_eq!(group.wait_until_settled().query("GET late").text(), "write");
}

#[test]
fn remove_does_not_leave_the_master_parked() {
    let group = Group::builder().replicas(1).sentinels(1).down_after(NEVER).start();
    // The master hangs in the CONFIG REWRITE that parks it, until this pipe is opened.
    let pipe = group.master.config_path();
    std::fs::remove_file(&pipe).unwrap();
    nix::unistd::mkfifo(&pipe, nix::sys::stat::Mode::S_IRWXU).unwrap();
    assert_eq!(request(&group, ""), Reply::ok());
    let explain = || format!("{:?}", group.sentinels[0].call(&format!("SENTINEL EXPLAIN {GROUP}")));
    wait_for("the parking", || explain().contains("the master to be parked"));

    let mut operator = group.sentinels[0].client();
    operator.send(&format!("SENTINEL REMOVE {GROUP}")).unwrap();
    group.sentinels[0].call("PING");
    std::fs::write(&pipe, "").unwrap();

    assert_eq!(operator.read().unwrap(), Reply::ok());
    assert!(group.servers().any(Node::is_master));
}

#[test]
fn a_parked_master_with_more_than_any_replica_is_reinstated() {
    let group = group_with_stuck_replica();

    group.master.ok("REPLICAOF 127.0.0.1 0");
    group.master.call("CLIENT KILL TYPE normal");

    wait_for("the master to serve again", || group.master.is_master());
    assert!(group.is_unchanged());
    assert_eq!(group.master.query("GET late").text(), "write");
}

#[test]
fn a_blocked_client_sees_its_connection_closed_and_no_error() {
    for options in ["", "COORDINATED"] {
        let group = Group::start();
        let mut worker = group.master.client();
        worker.send("BLPOP jobs 0").unwrap();
        wait_for("the pop to block", || group.master.info_number("blocked_clients") == 1);

        assert_eq!(request(&group, options), Reply::ok());

        assert_eq!(worker.read_until_closed(), "");
    }
}

#[test]
fn redis_6_that_serves_no_stale_data_needs_no_full_sync() {
    for (replicas, options) in [(0, ""), (0, "COORDINATED"), (1, "")] {
        let builder = Group::builder().server_program(Program::Redis6).server_line("replica-serve-stale-data no");
        assert_lossless(&builder.sentinel_line(format!("sentinel wait-replicas {GROUP} {replicas}")).start(), options);
    }
}

#[test]
fn a_sentinel_that_is_told_to_stop_finishes_its_failover_first() {
    let mut group = Group::builder().replicas(1).down_after(NEVER).start();
    group.replicas[0].signal(Signal::SIGSTOP);
    assert_eq!(request(&group, ""), Reply::ok());

    group.sentinels[0].signal(Signal::SIGTERM);
    group.sentinels[0].wait_for_log("Received SIGTERM");
    group.replicas[0].signal(Signal::SIGCONT);

    assert!(group.sentinels[0].wait_for_exit().success());
    let log = group.sentinels[0].log();
    assert!(log.contains("+switch-master") || log.contains("Gave up the failover"), "{log}");
}
