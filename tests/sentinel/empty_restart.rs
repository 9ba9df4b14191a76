//! A master without persistence that comes back, empty, before `down-after` has passed.

use crate::support::*;

fn group_with_data(builder: GroupBuilder) -> Group {
    let group = builder.down_after(NEVER).start();
    group.write_replicated("SET greeting hello", 2);
    group
}

/// Restarts the master, whose replicas cannot copy it until [`let_replicas_sync`].
fn restart_master(group: &mut Group) {
    group.master.append_config(&format!("repl-diskless-sync-delay {}", NEVER.as_secs()));
    group.master.restart();
}

fn let_replicas_sync(group: &Group) {
    group.master.ok("CONFIG SET repl-diskless-sync-delay 0");
}

fn assert_master_stays_up(group: &Group) {
    holds_for(A_WHILE, "the master counts as up", || {
        group.is_unchanged() && group.sentinels.iter().all(|sentinel| !sentinel.log().contains("+sdown"))
    });
}

#[test]
fn a_replica_that_has_the_data_takes_over() {
    let mut group = group_with_data(Group::builder());

    restart_master(&mut group);

    group.wait_for_failover();
    group.wait_until_settled();
    for server in group.servers() {
        assert_eq!(server.query("GET greeting").text(), "hello");
    }
}

#[test]
fn the_option_turns_it_off() {
    let off = format!("sentinel empty-restart-failover {GROUP} no");
    let mut group = group_with_data(Group::builder().sentinel_line(off));

    restart_master(&mut group);

    assert_master_stays_up(&group);
}

#[test]
fn flushall_is_no_restart() {
    let group = group_with_data(Group::builder());
    group.tell_sentinels("SENTINEL DEBUG info-period 200");
    group.replicas[0].cut_replication();

    group.master.ok("FLUSHALL");

    assert_master_stays_up(&group);
}

#[test]
fn a_restart_from_a_saved_file_is_not_empty() {
    let mut group = group_with_data(Group::builder());
    group.master.ok("SAVE");

    restart_master(&mut group);

    group.sentinels[0].wait_for_log("+reboot");
    assert_master_stays_up(&group);
}

#[test]
fn a_group_that_had_no_keys_has_nothing_to_save() {
    let mut group = Group::builder().down_after(NEVER).start();

    restart_master(&mut group);

    group.sentinels[0].wait_for_log("+reboot");
    assert_master_stays_up(&group);
}

#[test]
fn the_master_is_up_again_once_the_replicas_have_copied_it() {
    let mut group = group_with_data(Group::builder());
    group.forbid_candidacy();
    let events = group.sentinels[0].events();
    restart_master(&mut group);
    events.wait_with("+sdown", &format!("master {GROUP}"));

    let_replicas_sync(&group);

    events.wait_with("-sdown", &format!("master {GROUP}"));
    assert_eq!(group.wait_until_settled().port(), group.master.port());
}

#[test]
fn the_master_is_up_again_when_no_failover_comes() {
    let programs = [Program::Ours, Program::Stock, Program::Stock];
    let mut group = group_with_data(Group::builder().sentinel_programs(&programs));
    let events = group.sentinels[0].events();

    restart_master(&mut group);

    events.wait_with("+sdown", &format!("master {GROUP}"));
    events.wait_with("-sdown", &format!("master {GROUP}"));
    assert!(group.is_unchanged());
}

#[test]
fn a_complete_append_only_file_is_not_empty_and_a_lost_one_is() {
    for program in [Program::Stock, Program::Redis6, Program::Valkey] {
        let builder = Group::builder().server_program(program).server_line("appendonly yes\nappendfsync always");
        let mut group = group_with_data(builder);
        restart_master(&mut group);
        assert_master_stays_up(&group);

        group.master.kill();
        group.master.append_config("appendfilename lost.aof");
        group.master.start();
        // It may have been demoted already.
        let _ = group.master.try_call("SET early bird");

        assert_eq!(group.wait_for_failover().query("GET greeting").text(), "hello");
    }
}

#[test]
fn an_append_only_file_that_has_lost_its_tail_is_not_empty() {
    let mut group = group_with_data(Group::builder().server_line("appendonly yes\nappendfsync always"));
    group.replicas.iter().for_each(Node::cut_replication);
    (0..200).for_each(|key| group.master.ok(&format!("SET key:{key} {}", "value".repeat(20))));
    let size = format!("aof_current_size:{}", group.master.info_number("aof_current_size"));
    let has_seen_it =
        |sentinel: &Node| format!("{:?}", sentinel.call(&format!("SENTINEL INFO-CACHE {GROUP}"))).contains(&size);
    wait_for("the sentinels to see its size", || group.sentinels.iter().all(has_seen_it));
    group.master.kill();
    let tail = group.master.dir().join("appendonlydir/appendonly.aof.1.incr.aof");
    let file = std::fs::OpenOptions::new().write(true).open(tail).unwrap();
    file.set_len(file.metadata().unwrap().len() - 500).unwrap();

    restart_master(&mut group);

    assert_master_stays_up(&group);
}

#[test]
fn a_file_without_the_preamble_is_not_empty_and_one_without_keys_is() {
    let plain = "appendonly yes\nappendfsync always\naof-use-rdb-preamble no";
    let mut group = group_with_data(Group::builder().server_line(plain));
    group.replicas.iter().for_each(Node::cut_replication);
    restart_master(&mut group);
    group.sentinels[0].wait_for_log("+reboot");
    assert_master_stays_up(&group);

    let mut group = group_with_data(Group::builder().server_line("appendonly yes"));
    let mut blank = Node::server().line("appendonly yes").start();
    blank.stop();
    group.master.kill();
    group.master.append_config(&format!("dir {}", blank.dir().display()));
    restart_master(&mut group);
    assert_eq!(group.wait_for_failover().query("GET greeting").text(), "hello");
}
