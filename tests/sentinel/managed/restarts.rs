//! The first start, and servers and sentinels that come back with more or less than they had.

use std::fs;

use super::*;

#[test]
fn the_first_election_needs_every_member_and_prefers_the_one_that_is_named() {
    let mut group = managed().prepare();
    group.replicas[1].kill();
    group.sentinels.iter_mut().for_each(Node::start);

    wait_for_explanation(&group.sentinels[0], &format!("to go on without {}", group.replicas[1].addr()));
    assert!(group.master.query("SET early yes").error().starts_with("READONLY"));
    group.replicas[1].start();

    assert_eq!(wait_until_writable(&group).port(), group.master.port());
    wait_for_members(&group.master, 3);
    wait_for_fence(&group.master, ["1", "2"]);
    wait_for("the marker to be replicated", || group.servers().all(|it| it.marker() == group.master.marker()));
    wait_for_explanation(&group.sentinels[0], "wait-replicas is in force");
}

/// The server that the sentinels' files name is a master, and a parked one has other writes.
fn start_with_a_rival_copy(builder: GroupBuilder) -> Group {
    let mut group = builder.prepare();
    for (server, key) in [(&group.master, "named"), (&group.replicas[0], "parked")] {
        server.ok("REPLICAOF NO ONE");
        server.ok(&format!("SET {key} yes"));
    }
    group.replicas[0].ok("REPLICAOF 127.0.0.1 0");
    group.sentinels.iter_mut().for_each(Node::start);
    group
}

#[test]
fn the_first_election_discards_no_copy_that_may_hold_confirmed_writes() {
    let group = start_with_a_rival_copy(managed());

    let explanation = wait_for_explanation(&group.sentinels[0], "No election is possible, since nothing shows whether");
    assert!(explanation.contains(&format!("SENTINEL FAILOVER {GROUP} FORCE TO")), "{explanation}");
    assert!(group.master.is_master() && is_parked(&group.replicas[0]));

    insist(&group.sentinels[0], &format!("SENTINEL FAILOVER {GROUP} FORCE TO {}", group.replicas[0].ip_port()));
    group.wait_for_failover();
    assert_eq!(wait_until_writable(&group).query("GET parked").text(), "yes");
}

#[test]
fn without_wait_replicas_the_first_election_keeps_the_master_that_is_named() {
    let group = start_with_a_rival_copy(Group::builder().managed());
    assert_eq!(wait_until_writable(&group).query("GET named").text(), "yes");
}

/// `stop` leaves the master with the files that it restarts from. No timeout helps the sentinels.
fn replace_a_restarted_master(stop: fn(&mut Node)) {
    let mut group = managed().down_after(NEVER).start();
    group.write_replicated("SET early yes", 2);
    save(&group.master);
    group.write_replicated("SET late yes", 2);

    stop(&mut group.master);
    group.master.start();

    group.wait_for_failover();
    let master = wait_until_writable(&group);
    for server in group.servers() {
        assert_eq!(server.query("EXISTS early late").integer(), 2, "on {}", server.addr());
    }
    let other = group.replicas.iter().find(|replica| replica.port() != master.port()).unwrap();
    assert_eq!(other.log().matches("Full resync from").count(), 1, "only its first sync should be a full one");
    assert!(master.info_number("sync_partial_ok") >= 1);
}

#[test]
fn a_master_that_restarts_with_all_its_data_follows_a_replica() {
    replace_a_restarted_master(|master| {
        save(master);
        master.kill();
    });
}

#[test]
fn a_master_that_restarts_with_some_of_its_data_follows_a_replica() {
    replace_a_restarted_master(Node::kill);
}

#[test]
fn a_master_that_restarts_empty_follows_a_replica() {
    replace_a_restarted_master(|master| {
        master.kill();
        master.erase_data();
    });
}

/// Stops every server, with the key `last` on all but the second replica.
fn stop_all_with_one_behind(group: &mut Group) {
    wait_for("the files to be written", || group.servers().all(|it| it.info_number("aof_rewrite_in_progress") == 0));
    group.replicas[1].cut_replication();
    group.write_replicated("SET last yes", 1);
    group.servers().for_each(save);
    group.servers_mut().for_each(Node::kill);
}

fn restart_every_server(builder: GroupBuilder) {
    let mut group = builder.start();
    stop_all_with_one_behind(&mut group);

    group.replicas[1].start();
    group.replicas[0].start();
    group.master.start();

    assert_eq!(wait_until_writable(&group).query("GET last").text(), "yes");
}

#[test]
fn the_latest_snapshot_wins_when_every_server_restarts() {
    restart_every_server(managed());
}

#[test]
fn the_masters_synced_file_wins_when_every_server_restarts() {
    restart_every_server(managed().server_line("appendonly yes\nappendfsync always"));
}

#[track_caller]
fn assert_no_master_is_elected(group: &Group) {
    let has_master = || group.servers().any(Node::is_master);
    wait_for("a verdict", || has_master() || group.sentinels[0].explanation(GROUP).contains("nothing shows whether"));
    assert!(!has_master());
}

#[test]
fn a_file_that_is_synced_only_since_the_restart_does_not_count_as_complete() {
    let mut group = managed().server_line("appendonly yes").start();
    stop_all_with_one_behind(&mut group);

    group.servers().for_each(|server| server.append_config("appendfsync always"));
    group.servers_mut().for_each(Node::start);

    assert_no_master_is_elected(&group);
}

#[test]
fn a_synced_file_that_the_master_has_stopped_writing_does_not_count_as_complete() {
    let mut group = managed().server_line("appendonly yes\nappendfsync always").start();
    group.master.ok("CONFIG SET appendonly no");
    wait_for("the marker to tell", || group.master.query("FCALL_RO sentinel_marker 0").text().contains("synced=0"));
    stop_all_with_one_behind(&mut group);

    group.servers_mut().for_each(Node::start);

    assert_no_master_is_elected(&group);
}

#[test]
fn a_synced_file_that_is_still_being_made_anew_does_not_count_as_complete() {
    let group = managed().server_line("appendonly yes\nappendfsync always").start();
    group.write_replicated("SET early yes", 2);
    // A rewrite waits for the snapshot that is under way.
    for command in ["CONFIG SET rdb-key-save-delay 600000000", "BGSAVE SCHEDULE"] {
        group.master.call(command);
    }
    wait_for("the snapshot", || group.master.info_number("rdb_bgsave_in_progress") == 1);
    let mut client = group.master.client();
    client.send_raw(b"CONFIG SET appendonly no\r\nCONFIG SET appendonly yes\r\n").unwrap();

    wait_for("the marker to tell", || group.master.query("FCALL_RO sentinel_marker 0").text().contains("synced=0"));

    group.master.ok("CONFIG SET rdb-key-save-delay 0");
    group.master.call("FLUSHALL");
    wait_for("the file to count again", || {
        group.master.query("FCALL_RO sentinel_marker 0").text().contains("synced=1")
    });
}

#[test]
fn a_marker_that_could_not_be_replaced_does_not_make_a_file_count_as_complete() {
    let mut group = managed().server_line("appendonly yes\nappendfsync always").start();
    group.master.ok("CONFIG SET maxmemory 1 appendonly no");
    wait_for("the election", || group.sentinels.iter().all(|sentinel| sentinel.config().contains("synced=0")));
    group.master.ok("CONFIG SET maxmemory 0");
    stop_all_with_one_behind(&mut group);

    group.servers_mut().for_each(Node::start);

    assert_no_master_is_elected(&group);
}

#[test]
fn a_file_that_the_master_has_not_started_from_does_not_count_as_complete() {
    let with_a_file = |index, server: NodeBuilder| if index > 0 { server.line("appendonly yes") } else { server };
    let mut group = managed().server_line("appendfsync always").each_server(with_a_file).start();
    let turn_on = |master: &Node| {
        master.ok("CONFIG SET appendonly yes");
        wait_for("the file", || master.info_number("aof_base_size") > 0);
    };
    turn_on(&group.master);
    wait_for("the marker to tell", || group.master.query("FCALL_RO sentinel_marker 0").text().contains("synced=1"));
    save(&group.master);
    group.write_replicated("SET last yes", 2);
    group.sentinels.iter_mut().for_each(Node::kill);
    group.servers_mut().for_each(Node::kill);

    group.servers_mut().for_each(Node::start);
    turn_on(&group.master);
    group.sentinels.iter_mut().for_each(Node::start);

    assert_no_master_is_elected(&group);
}

/// With save points, FLUSHALL saves a snapshot that has no keys and the offset from before it, even amid a transaction.
fn flush_and_die_unheard(group: &mut Group, requests: &str) {
    let snapshots = |server: &Node| server.log().matches("DB saved on disk").count();
    let (mut client, before) = (group.master.client(), snapshots(&group.master));
    client.send_raw(format!("{requests};").replace(';', "\r\n").as_bytes()).unwrap();
    wait_for("the snapshot", || snapshots(&group.master) > before);
    group.master.kill();
}

#[test]
fn a_member_that_restarts_from_the_snapshot_of_a_flush_gets_a_full_sync() {
    let mut group = managed().down_after(NEVER).server_line("save 3600 1\nenable-debug-command yes").start();
    group.write_replicated("SET last yes", 2);
    flush_and_die_unheard(&mut group, "FLUSHALL;DEBUG SLEEP 600");

    group.master.start();

    let master = wait_until_writable(&group);
    assert_ne!(master.port(), group.master.port());
    group.servers().for_each(|server| assert_eq!(server.query("EXISTS last").integer(), 1, "on {}", server.addr()));
}

#[test]
fn the_snapshot_of_a_flush_gets_a_full_sync_even_where_it_has_to_be_the_master() {
    let lines = "save 3600 1\nenable-debug-command yes";
    let mut group = managed().down_after(NEVER).priorities(&[0, 0]).server_line(lines).start();
    group.write_replicated("SET last yes", 2);
    flush_and_die_unheard(&mut group, "FLUSHALL;DEBUG SLEEP 600");

    group.master.start();

    assert_eq!(wait_until_writable(&group).port(), group.master.port());
    group.servers().for_each(|server| assert_eq!(server.query("EXISTS last").integer(), 1, "on {}", server.addr()));
}

#[test]
fn the_snapshot_of_a_flush_is_not_level_with_a_copy_that_has_keys() {
    let mut group = managed().down_after(NEVER).server_line("save 3600 1\nenable-debug-command yes").start();
    group.write_replicated("SET last yes", 2);
    flush_and_die_unheard(&mut group, "FLUSHALL;DEBUG SLEEP 600");
    group.replicas.iter().for_each(save);
    group.replicas.iter_mut().for_each(Node::kill);

    group.servers_mut().for_each(Node::start);

    assert_no_master_is_elected(&group);
}

#[test]
fn the_snapshot_of_a_flush_is_not_ahead_of_a_copy_that_has_keys() {
    let mut group = managed().down_after(NEVER).server_line("save 3600 1\nenable-debug-command yes").start();
    group.write_replicated("SET last yes", 2);
    flush_and_die_unheard(&mut group, "INCR hits;MULTI;FLUSHALL;SET last again;DEBUG SLEEP 600;EXEC");

    group.master.start();

    assert_eq!(wait_until_writable(&group).query("GET last").text(), "yes");
}

#[test]
fn the_snapshot_of_a_flush_is_not_ahead_by_its_marker_either() {
    let lines = "save 3600 1\nenable-debug-command yes\nrepl-backlog-ttl 1";
    let mut group = managed().server_line(lines).start();
    group.write_replicated("SET last yes", 2);
    group.replicas.iter().for_each(Node::cut_replication);
    wait_for_fence(&group.master, ["0", "2"]);
    wait_for("the backlog to go", || group.master.info_number("repl_backlog_active") == 0);
    flush_and_die_unheard(&mut group, "MULTI;FLUSHALL;SET last again;DEBUG SLEEP 600;EXEC");

    group.master.start();

    wait_for("an election", || group.servers().any(Node::is_master));
    group.replicas.iter().for_each(Node::resume_replication);
    assert_eq!(wait_until_writable(&group).query("GET last").text(), "yes");
}

fn rewrite(server: &Node) {
    wait_for("no rewrite to be under way", || server.info_number("aof_rewrite_in_progress") == 0);
    let before = server.info_number("aof_rewrites");
    server.call("BGREWRITEAOF");
    wait_for("the rewrite", || {
        server.info_number("aof_rewrites") > before && server.info_number("aof_rewrite_in_progress") == 0
    });
}

/// Before Redis 8, a transaction in an append-only file is replayed with that user's rights.
fn deny_the_default_user(server: &Node, command: &str) {
    let config: Vec<_> = server.config().lines().filter(|it| !it.starts_with("user ")).map(str::to_owned).collect();
    let user = format!("user default on nopass ~* &* +@all -{command}");
    fs::write(server.config_path(), format!("{}\n{user}\n", config.join("\n"))).unwrap();
}

#[test]
fn a_file_whose_replay_has_met_errors_does_not_count_as_complete() {
    let mut group = managed().server_line("appendonly yes\nappendfsync always").start();
    rewrite(&group.master);
    let mut client = group.master.client();
    ["MULTI", "SET last yes", "SET also yes", "EXEC", "WAIT 2 0"].iter().for_each(|request| _ = client.call(request));
    group.servers_mut().for_each(Node::kill);
    deny_the_default_user(&group.master, "set");

    group.servers_mut().for_each(Node::start);

    assert_eq!(group.master.query("EXISTS last").integer(), 0);
    assert_no_master_is_elected(&group);
}

#[test]
fn markers_do_not_count_when_a_replay_may_have_skipped_one() {
    let mut group = managed().server_line("appendonly yes\nappendfsync always").start();
    wait_for_fence(&group.master, ["1", "2"]);
    wait_for("the marker to be replicated", || group.replicas[1].marker() == group.master.marker());
    rewrite(&group.replicas[1]);
    stop_all_with_one_behind(&mut group);
    group.servers().for_each(|server| deny_the_default_user(server, "function|delete -function|load"));

    group.servers_mut().for_each(Node::start);

    wait_for_explanation(&group.sentinels[0], "has met errors in its append-only file");
    assert_no_master_is_elected(&group);
}

#[test]
fn a_group_without_keys_comes_back_from_its_snapshots() {
    let mut group = managed().server_line("save 3600 1").start();
    wait_for_fence(&group.master, ["1", "2"]);
    group.write_replicated("FLUSHALL", 2);
    group.sentinels.iter_mut().for_each(Node::kill);
    group.servers_mut().for_each(|server| _ = server.stop());

    group.servers_mut().for_each(Node::start);
    group.sentinels.iter_mut().for_each(Node::start);

    wait_until_writable(&group);
}

#[test]
fn a_snapshot_and_a_replicas_append_only_file_cannot_be_compared() {
    let mut group =
        managed().each_server(|index, server| if index == 1 { server.line("appendonly yes") } else { server }).start();
    stop_all_with_one_behind(&mut group);

    group.servers_mut().for_each(Node::start);

    wait_for_explanation(&group.sentinels[0], "waiting for an operator");
    let command = format!("SENTINEL FAILOVER {GROUP} FORCE TO {}", group.master.ip_port());
    wait_for("the command to be taken", || group.sentinels[0].call(&command) == Reply::ok());
    assert_eq!(wait_until_writable(&group).query("GET last").text(), "yes");
}

#[test]
fn sentinels_that_restart_from_a_template_do_not_return_to_the_stale_master_that_it_names() {
    let mut group = managed().prepare();
    let templates: Vec<String> = group.sentinels.iter().map(Node::config).collect();
    group.sentinels.iter_mut().for_each(Node::start);
    save(wait_until_writable(&group));
    group.master.kill();
    group.wait_for_failover();
    let master = wait_until_writable(&group);
    master.ok("SET last yes");
    save(master);
    let (port, marker) = (master.port(), master.marker().unwrap());

    group.sentinels.iter_mut().chain(&mut group.replicas).for_each(Node::kill);
    group.servers_mut().for_each(Node::start);
    for (sentinel, template) in group.sentinels.iter_mut().zip(templates) {
        fs::write(sentinel.config_path(), template).unwrap();
        sentinel.start();
    }

    let master = wait_until_writable(&group);
    assert_eq!((master.port(), master.query("GET last").text()), (port, "yes"));
    let new_marker = master.marker().unwrap();
    assert!(new_marker.epoch() > marker.epoch() && new_marker.group_id() == marker.group_id(), "{new_marker:?}");
}

#[test]
fn the_saved_configuration_outlasts_a_sentinels_restart() {
    let mut group = managed().sentinels(1).start();
    let saved = |sentinel: &Node| {
        let (config, prefix) = (sentinel.config(), format!("#sentinel-rs: sentinel managed-configuration {GROUP} "));
        config.lines().filter_map(|line| Some(Marker(line.strip_prefix(&prefix)?.to_owned()))).collect::<Vec<_>>()
    };
    let marker = wait_for_some("the file to have what the marker has", || {
        group.master.marker().filter(|marker| saved(&group.sentinels[0]).first() == Some(marker))
    });

    // With no server to read it from, the sentinel has only its file.
    group.sentinels[0].kill();
    group.servers_mut().for_each(Node::kill);
    group.sentinels[0].start();

    wait_for_explanation(&group.sentinels[0], "with 3 members since epoch");
    group.sentinels[0].ok("SENTINEL FLUSHCONFIG");
    let after = saved(&group.sentinels[0]);
    assert!(after.len() == 1 && after[0].group_id() == marker.group_id() && after[0].epoch() >= marker.epoch());
}

#[test]
fn a_wait_prints_the_command_that_ends_it() {
    let mut group = managed().start();
    group.write_replicated("SET early yes", 2);
    group.replicas[0].kill();
    group.master.kill();
    let (sentinel, survivor) = (&group.sentinels[0], &group.replicas[1]);

    let explanation = wait_for_explanation(sentinel, " ends the wait, and may lose writes.");
    let line = explanation.lines().find(|line| line.contains(" ends the wait")).unwrap();
    assert!(line.contains("The failover is waiting for") && line.contains(&group.master.addr().to_string()), "{line}");
    assert!(!survivor.is_master());
    let command = &line[line.find("SENTINEL FAILOVER").unwrap()..line.find(" ends the wait").unwrap()];
    assert_eq!(command, format!("SENTINEL FAILOVER {GROUP} FORCE TO {}", survivor.ip_port()));
    sentinel.ok(command);

    assert_eq!(group.wait_for_failover().port(), survivor.port());
    wait_for("a write", || survivor.query("SET late yes") == Reply::ok());
    assert_eq!(survivor.query("GET early").text(), "yes");
}

#[test]
fn a_guess_says_what_it_gave_up() {
    let mut group = Group::builder().managed().sentinels(1).server_line("appendonly yes").start();
    stop_all_with_one_behind(&mut group);

    group.servers_mut().for_each(Node::start);

    wait_until_writable(&group);
    let (sentinel, doubt) = (&group.sentinels[0], "although nothing shows whether");
    sentinel.wait_for_log("Writes may be lost in this failover");
    sentinel.wait_for_log(doubt);
    wait_for_explanation(sentinel, doubt);
    let history = format!("{:?}", sentinel.call(&format!("SENTINEL HISTORY {GROUP}")));
    assert!(history.contains(doubt), "{history}");
}

#[test]
fn role_starts_every_server_parked() {
    let group = managed().sentinels(1).start();
    for server in group.servers() {
        let flags = format!("--self {} --sentinels {}", server.addr(), group.sentinels[0].addr());
        let shown = Shown::of(&mut subcommand(&format!("role {GROUP} {flags}")));
        assert_eq!((shown.code, &*shown.stdout), (0, "--replicaof 127.0.0.1 0\n"), "{}", shown.text);
    }
}

fn write_confirmed(master: &Node, key: &str) {
    wait_for("a confirmed write", || {
        let mut client = master.client();
        let replies = [&format!("SET {key} yes"), "WAIT 1 100"].map(|command| client.try_call(command).ok());
        replies == [Some(Reply::ok()), Some(Reply::Integer(1))]
    });
}

#[test]
fn a_majority_that_has_missed_an_election_learns_of_it_from_the_markers() {
    let mut group = managed().start();
    let old_file = group.sentinels[1].config();
    group.sentinels[2].kill();
    group.master.signal(nix::sys::signal::Signal::SIGSTOP);
    write_confirmed(group.wait_for_failover(), "last");

    group.sentinels[..2].iter_mut().for_each(Node::kill);
    fs::write(group.sentinels[1].config_path(), old_file).unwrap();
    group.master.signal(nix::sys::signal::Signal::SIGCONT);
    group.sentinels[1..].iter_mut().for_each(Node::start);

    assert_eq!(wait_until_writable(&group).query("EXISTS last").integer(), 1);
}

#[test]
fn elections_that_only_an_absent_sentinel_remembers_do_not_undo_later_ones() {
    let mut group = managed().prepare();
    let template = group.sentinels[1].config();
    group.sentinels.iter_mut().for_each(Node::start);
    wait_until_writable(&group);
    group.sentinels[2].kill();
    // Each round takes an election, to write the marker again.
    for _ in 0..5 {
        group.master.ok("FUNCTION FLUSH");
        wait_for("the marker", || group.master.marker().is_some());
    }
    group.sentinels[..2].iter_mut().for_each(Node::kill);
    group.write_replicated("FUNCTION FLUSH", 2);
    fs::write(group.sentinels[1].config_path(), template).unwrap();
    group.sentinels[1..].iter_mut().for_each(Node::start);
    wait_for("the marker", || group.servers().all(|server| server.marker().is_some()));

    group.master.signal(nix::sys::signal::Signal::SIGSTOP);
    write_confirmed(group.wait_for_failover(), "last");
    group.sentinels[1..].iter_mut().for_each(Node::kill);
    group.master.signal(nix::sys::signal::Signal::SIGCONT);
    group.sentinels.iter_mut().for_each(Node::start);

    assert_eq!(wait_until_writable(&group).query("EXISTS last").integer(), 1);
}

#[test]
fn the_first_election_outranks_failovers_that_only_an_absent_sentinel_remembers() {
    let mut group = managed().prepare();
    group.sentinels[0].append_config(&format!("sentinel config-epoch {GROUP} 50"));
    group.sentinels[1..].iter_mut().for_each(Node::start);
    let first = wait_until_writable(&group).marker().unwrap();
    assert!(first.epoch() > 50, "{first:?}");
}
