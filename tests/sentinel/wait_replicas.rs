//! `wait-replicas` on real servers: parking, passing writes on, and what the option does to files and commands.

use crate::support::*;

fn guarded() -> GroupBuilder {
    Group::builder().sentinel_line(format!("sentinel wait-replicas {GROUP} 1"))
}

fn wait_for_explanation(sentinel: &Node, text: &str) {
    wait_for_ok(text, || {
        let explanation = sentinel.call(&format!("SENTINEL EXPLAIN {GROUP}")).texts().join("\n");
        if explanation.contains(text) { Ok(()) } else { Err(explanation) }
    });
}

/// Only the first replica has the key `confirmed`.
fn confirm_on_the_first_replica(group: &Group) {
    group.replicas[1].cut_replication();
    group.write_replicated("SET confirmed yes", 1);
}

#[test]
fn the_failover_waits_for_the_only_replica_with_a_confirmed_write() {
    let mut group = guarded().start();
    confirm_on_the_first_replica(&group);

    group.replicas[0].signal(Signal::SIGSTOP);
    group.master.kill();
    group.replicas[1].resume_replication();

    wait_for_explanation(&group.sentinels[0], &format!("or {}. SENTINEL FAILOVER", group.replicas[0].addr()));
    holds_for(A_WHILE, "nobody is promoted", || !group.replicas[1].is_master());
    group.replicas[0].signal(Signal::SIGCONT);
    group.wait_for_failover();
    assert_eq!(group.wait_until_settled().query("GET confirmed").text(), "yes");
}

#[test]
fn a_replica_with_priority_zero_passes_the_last_writes_on() {
    let mut group = guarded().priorities(&[0, 100]).start();
    confirm_on_the_first_replica(&group);

    group.master.kill();
    group.replicas[1].resume_replication();

    assert_eq!(group.wait_for_failover().port(), group.replicas[1].port());
    assert_eq!(group.wait_until_settled().query("GET confirmed").text(), "yes");
}

#[test]
fn a_master_that_returns_from_an_older_snapshot_is_replaced() {
    let mut group = guarded().down_after(NEVER).start();
    group.master.ok("SAVE");
    group.write_replicated("SET confirmed yes", 2);

    group.master.kill();
    wait_for("the replicas to be parked", || group.replicas.iter().all(|replica| replica.info()["master_port"] == "0"));
    group.master.start();

    group.wait_for_failover();
    assert_eq!(group.wait_until_settled().query("GET confirmed").text(), "yes");
}

#[test]
fn a_master_that_returns_with_everything_gets_its_replicas_back() {
    let mut group = guarded().down_after(NEVER).server_line("save 3600 1").start();
    group.write_replicated("SET confirmed yes", 2);

    assert!(group.master.stop().success());
    wait_for("the replicas to be parked", || group.replicas.iter().all(|replica| replica.info()["master_port"] == "0"));
    group.master.start();

    assert_eq!(group.wait_until_settled().port(), group.master.port());
}

#[test]
fn a_planned_failover_loses_no_write() {
    let group = guarded().start();
    let writer = Writer::start(&group.sentinels[0], &group.master);

    group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP}"));

    group.wait_for_failover();
    assert_eq!(writer.finish(group.wait_until_settled()).lost, 0);
}

#[test]
fn only_force_gives_the_promise_up() {
    let mut group = guarded().start();
    confirm_on_the_first_replica(&group);
    group.replicas[0].kill();
    group.master.kill();
    let sentinel = &group.sentinels[0];
    wait_for_explanation(sentinel, "FORCE ends the wait");

    let refusal = sentinel.call(&format!("SENTINEL FAILOVER {GROUP}"));
    assert!(matches!(&refusal, Reply::Error(text) if text.contains("wait-replicas forbids")), "{refusal:?}");
    let port = sentinel.port().to_string();
    run(Program::Ours.command().args(["failover", GROUP, "--force", "--port", &port]));

    assert_eq!(group.wait_for_failover().port(), group.replicas[1].port());
    sentinel.wait_for_log("FORCE gives up wait-replicas, and a confirmed write may have reached only");
}

#[test]
fn the_option_can_be_set_at_run_time_and_explain_names_who_lacks_it() {
    let mut group = Group::start();

    group.sentinels[0].ok(&format!("SENTINEL SET {GROUP} wait-replicas 1"));
    wait_for_explanation(&group.sentinels[0], "is a stock one, or has it off");
    group.set("wait-replicas", 1);
    group.sentinels[0].restart();

    wait_for_explanation(&group.sentinels[0], "wait-replicas is in force");
}

#[test]
fn a_confirmed_deletion_that_only_append_only_files_hold_is_not_undone() {
    let mut group = guarded().down_after(NEVER).server_line("appendonly yes\nappendfsync always").start();
    group.write_replicated("RPUSH jobs pay", 2);
    group.replicas[1].cut_replication();
    group.write_replicated("LPOP jobs", 1);

    group.master.kill();
    group.replicas[0].kill();
    group.replicas[1].resume_replication();
    group.replicas[0].start();
    wait_for("the replicas to be parked", || group.replicas.iter().all(|replica| replica.info()["master_port"] == "0"));
    group.master.start();

    // Neither file shows where it ends, and the only copy with a position is the stale one.
    wait_for_explanation(&group.sentinels[0], "FORCE TO host port picks");
    holds_for(A_WHILE, "no copy is replaced", || group.replicas.iter().all(|it| it.info()["master_port"] == "0"));
    group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP} FORCE TO {}", group.master.ip_port()));
    assert_eq!(group.wait_until_settled().query("LLEN jobs").integer(), 0);
}

#[test]
fn an_empty_restart_that_the_replicas_copy_first_is_reported_as_not_covered() {
    let http = Http::reserve();
    let mut group = guarded().sentinels(1).sentinel_line(http.line()).down_after(NEVER).start();
    let in_force = || http.metric(&format!(r#"sentinel_group_wait_replicas_in_force{{group="{GROUP}"}}"#));
    group.write_replicated("SET confirmed yes", 2);
    wait_for_explanation(&group.sentinels[0], "is not covered if replicas copy it");
    wait_for("the promise", || in_force() == Some(1.0) && group.sentinels[0].config().contains("known-copy"));

    group.sentinels[0].signal(Signal::SIGSTOP);
    group.master.kill();
    group.master.start();
    wait_for("the replicas to copy it", || group.replicas.iter().all(|it| it.call("DBSIZE") == Reply::Integer(0)));
    group.sentinels[0].signal(Signal::SIGCONT);

    group.sentinels[0].wait_for_log("The master restarted empty, and the data that it had is lost.");
    wait_for_explanation(&group.sentinels[0], "wait-replicas did not cover that");
    wait_for("the metric", || in_force() == Some(0.0));
}

#[test]
fn role_starts_the_master_parked_so_that_its_copy_counts() {
    let mut group = guarded().server_line("save 3600 1").start();
    group.write_replicated("SET confirmed yes", 2);
    assert!(group.replicas[0].stop().success() && group.master.stop().success());

    let flags = format!("--self {} --sentinels {}", group.master.addr(), group.sentinels[0].addr());
    assert_eq!(Shown::of(&mut subcommand(&format!("role {GROUP} {flags}"))).stdout, "--replicaof 127.0.0.1 0\n");
    group.master.append_config("replicaof 127.0.0.1 0");
    group.master.start();
    group.replicas[0].start();

    assert_eq!(group.wait_until_settled().query("GET confirmed").text(), "yes");
}
