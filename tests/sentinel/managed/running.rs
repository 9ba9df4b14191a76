//! The manual's recipes: turning the option on and off, moving the master, restoring data, and ACL users.

use std::fs;

use nix::sys::signal::Signal;

use super::*;
use crate::manual::example;

#[test]
fn turning_it_on_and_off_drops_no_client_and_gives_the_users_fence_back() {
    let group = Group::builder().server_line("min-replicas-to-write 0\nmin-replicas-max-lag 7").start();
    let mut clients: Vec<Client> = group.servers().map(Node::client).collect();
    clients.iter_mut().for_each(|client| client.ok("CLIENT SETNAME bystander"));

    group.set("managed", "yes");
    wait_for_members(&group.master, 3);
    wait_for_fence(&group.master, ["1", "2"]);
    clients[0].ok("SET managed yes");

    group.set("managed", "no");
    wait_for("the log", || group.sentinels.iter().any(|it| it.log().contains("The group is no longer managed")));
    for server in group.servers() {
        wait_for("the marker to go", || server.query("FUNCTION LIST").items().is_empty());
        wait_for_fence(server, ["0", "7"]);
        wait_for("the file to have the user's fence", || server.config().contains("min-replicas-max-lag 7"));
    }
    clients[0].ok("SET managed no");
    clients.iter_mut().for_each(|client| assert_eq!(client.call("CLIENT GETNAME").text(), "bystander"));
    assert!(group.is_unchanged());
}

#[test]
fn servers_that_started_parked_save_their_roles_when_it_is_turned_off() {
    let mut group = managed().start();
    group.servers_mut().for_each(Node::clear_args);

    group.set("managed", "no");

    wait_for("the log", || group.sentinels.iter().any(|it| it.log().contains("The group is no longer managed")));
    let role = format!("replicaof {}", group.master.ip_port());
    wait_for("the roles to be saved", || group.replicas.iter().all(|replica| replica.config().contains(&role)));
    wait_for_fence(&group.master, ["0", "10"]);
    assert!(!group.master.config().contains("replicaof"), "{}", group.master.config());
    group.replicas[0].restart();
    assert_eq!(wait_until_writable(&group).port(), group.master.port());
}

#[test]
fn a_planned_failover_loses_no_write() {
    let group = managed().down_after(NEVER).start();
    let writer = Writer::start(&group.sentinels[0], &group.master);

    insist(&group.sentinels[0], &format!("SENTINEL FAILOVER {GROUP} TO {}", group.replicas[1].ip_port()));

    assert_eq!(group.wait_for_failover().port(), group.replicas[1].port());
    let master = wait_until_writable(&group);
    let tally = writer.finish(master);
    assert!(tally.acknowledged > 0);
    assert_eq!((tally.lost, master.info_number("sync_full")), (0, 0));
    assert!(master.marker().unwrap().has_master(master));
}

/// Follows the recipe with a snapshot whose key `restored` is `yes`.
fn restore(mut group: Group, snapshot: &[u8]) {
    group.write_replicated("SET discarded yes", 2);
    group.servers().for_each(save);
    let group_id = group.master.marker().unwrap().group_id().to_owned();

    group.servers_mut().for_each(Node::kill);
    fs::write(group.replicas[0].snapshot_path(), snapshot).unwrap();
    group.replicas[0].start();
    insist(&group.sentinels[0], &format!("SENTINEL FAILOVER {GROUP} FORCE TO {}", group.replicas[0].ip_port()));
    group.master.start();
    group.replicas[1].start();

    let master = wait_until_writable(&group);
    assert_eq!(master.port(), group.replicas[0].port());
    assert_eq!(master.marker().unwrap().group_id(), group_id);
    for server in group.servers() {
        assert_eq!(server.query("GET restored").text(), "yes");
        assert_eq!(server.query("EXISTS discarded").integer(), 0);
    }
}

fn back_up(group: &Group) -> Vec<u8> {
    group.write_replicated("SET restored yes", 1);
    save(&group.master);
    fs::read(group.master.snapshot_path()).unwrap()
}

#[test]
fn the_recipe_restores_a_backup() {
    let group = managed().start();
    let snapshot = back_up(&group);
    restore(group, &snapshot);
}

#[test]
fn the_recipe_loads_another_groups_data() {
    let snapshot = back_up(&managed().replicas(1).sentinels(1).start());
    restore(managed().start(), &snapshot);
}

#[test]
fn the_manuals_users_are_refused_nothing() {
    let peer = format!("{} +sentinel|accept", example("commands.md", "user peer").trim_end());
    let mut group = managed()
        .server_line(example("managed.md", "user sentinel"))
        .sentinel_line(format!("sentinel auth-user {GROUP} sentinel\nsentinel auth-pass {GROUP} secret"))
        .sentinel_line(format!("{peer}\nsentinel sentinel-user peer\nsentinel sentinel-pass secret"))
        .start();
    let assert_no_refusal = |node: &Node| assert_eq!(node.query("ACL LOG").items(), [], "on {}", node.addr());
    assert!(group.master.query("CLIENT LIST").text().contains("user=sentinel"));
    assert!(group.sentinels[0].query("CLIENT LIST").text().contains("user=peer"));

    insist(&group.sentinels[0], &format!("SENTINEL FAILOVER {GROUP}"));
    let port = group.wait_for_failover().port();
    assert_no_refusal(wait_until_writable(&group));
    group.server_mut(port).restart();
    group.wait_for_failover_from(port);
    let master = wait_until_writable(&group);
    wait_for_explanation(&group.sentinels[0], "wait-replicas is in force");
    group.set("managed", "no");
    wait_for("the marker to go", || master.marker().is_none());

    group.servers().chain(&group.sentinels).for_each(assert_no_refusal);
}

#[test]
fn a_server_that_passes_on_the_last_writes_takes_none() {
    let never_promoted =
        |index, server: NodeBuilder| if index == 2 { server.line("replica-priority 0") } else { server };
    let mut group = managed().each_server(never_promoted).start();
    group.replicas[0].cut_replication();
    group.write_replicated("SET last yes", 1);

    group.master.kill();

    let reply = wait_for_some("the source to be a master", || {
        let reply = group.replicas[1].try_call("SET stray yes").ok()?;
        (!reply.is_error() || !reply.error().starts_with("READONLY")).then_some(reply)
    });
    assert!(matches!(&reply, Reply::Error(text) if text.starts_with("NOREPLICAS")), "{reply:?}");
    group.replicas[0].resume_replication();
    assert_eq!(wait_until_writable(&group).query("GET last").text(), "yes");
}

#[test]
fn a_new_master_that_cannot_drop_the_old_marker_gets_no_replicas_until_it_can() {
    // Without the second line, a replica that cannot save exits at the next write that it gets.
    let group = managed().down_after(NEVER).server_line("save 3600 1\nreplica-ignore-disk-write-errors yes").start();
    let (leader, chosen, old_marker) = (&group.sentinels[0], &group.replicas[0], group.master.marker().unwrap());
    // A PING would show the fault beforehand.
    group.sentinels.iter().for_each(|sentinel| sentinel.ok("SENTINEL DEBUG PING-PERIOD 600000"));
    _ = std::fs::remove_file(chosen.snapshot_path());
    std::fs::create_dir(chosen.snapshot_path()).unwrap();
    chosen.query("BGSAVE");
    wait_for("the save to fail", || chosen.info()["rdb_last_bgsave_status"] == "err");

    insist(leader, &format!("SENTINEL FAILOVER {GROUP} TO {}", chosen.ip_port()));

    let has_replicas = || chosen.info_number("connected_slaves") > 0;
    wait_for("a verdict", || has_replicas() || leader.log().contains("not promoted: it refuses writes"));
    assert!(!has_replicas());
    chosen.ok("CONFIG SET stop-writes-on-bgsave-error no");
    std::fs::remove_dir(chosen.snapshot_path()).unwrap();
    assert!(wait_until_writable(&group).marker().unwrap().epoch() > old_marker.epoch());
}

#[test]
fn a_master_that_was_replaced_before_the_option_was_on_is_demoted_when_it_returns() {
    let group = Group::builder().start();
    group.replicas.iter().for_each(Node::cut_replication);
    group.master.ok("SET stray yes");
    group.master.signal(Signal::SIGSTOP);
    group.replicas.iter().for_each(Node::resume_replication);
    let successor = group.wait_for_failover();
    successor.ok("SET last yes");
    group.set("wait-replicas", 1);
    group.set("managed", "yes");

    group.master.signal(Signal::SIGCONT);

    assert_eq!(wait_until_writable(&group).port(), successor.port());
    wait_for_members(successor, 3);
    assert_eq!(group.master.query("GET last").text(), "yes");
}

/// The master syncs every write, and is dead before the option is off, so it keeps its marker. Then the power fails.
fn turn_off_fail_over_and_turn_on(may_delete_markers: bool) {
    let mut group = Group::builder().managed().server_line("appendonly yes\nappendfsync always").start();
    group.forbid_candidacy();
    group.master.kill();
    if !may_delete_markers {
        group.replicas.iter().for_each(|replica| replica.ok("ACL SETUSER default -function|delete"));
    }
    group.set("managed", "no");
    let role = format!("replicaof {}", group.master.ip_port());
    wait_for("the roles to be saved", || group.replicas.iter().all(|replica| replica.config().contains(&role)));
    // The marker has to go at the promotion, and not at the next round.
    group.sentinels.iter().for_each(|sentinel| sentinel.ok("SENTINEL DEBUG INFO-PERIOD 600000"));
    group.appoint_leader(0);
    let successor = group.wait_for_failover();
    let (command, mut client) =
        (format!("SENTINEL FAILOVER {GROUP} FORCE TO {}", successor.ip_port()), successor.client());
    client.ok("SET last yes");
    wait_for("the write to be confirmed", || client.call("WAIT 1 100").integer() == 1);
    wait_for("the markers", || group.replicas.iter().all(|replica| replica.marker().is_none() == may_delete_markers));
    group.set("quorum", 2);
    group.set("wait-replicas", 1);
    group.set("managed", "yes");

    group.replicas.iter_mut().for_each(Node::kill);
    group.servers_mut().for_each(Node::start);

    wait_for_explanation(&group.sentinels[0], "nothing shows whether");
    wait_for_explanation(&group.sentinels[0], &command);
    assert!(group.servers().all(is_parked));
    insist(&group.sentinels[0], &command);
    assert_eq!(wait_until_writable(&group).query("GET last").text(), "yes");
}

#[test]
fn a_master_that_is_promoted_with_the_option_off_drops_its_marker_and_is_the_best_guess() {
    turn_off_fail_over_and_turn_on(true);
}

#[test]
fn markers_from_before_a_failover_with_the_option_off_prove_nothing() {
    turn_off_fail_over_and_turn_on(false);
}

#[test]
fn turning_it_on_does_not_excuse_a_master_that_has_restarted_from_an_older_snapshot() {
    let mut group =
        Group::builder().down_after(NEVER).sentinel_line(format!("sentinel wait-replicas {GROUP} 1")).start();
    wait_for_explanation(&group.sentinels[0], "wait-replicas is in force");
    save(&group.master);
    group.write_replicated("SET last yes", 2);
    group.replicas[1].kill();
    group.master.kill();
    wait_for("the replica to be parked", || is_parked(&group.replicas[0]));
    group.master.start();
    wait_for("the restart to be noticed", || group.sentinels.iter().all(|it| it.master_has_flag(GROUP, "s_down")));

    group.sentinels[0].ok(&format!("SENTINEL SET {GROUP} managed yes"));
    holds_for(A_WHILE, "the peers keep the replica parked", || is_parked(&group.replicas[0]));
    group.set("managed", "yes");
    group.master.ok("SET stray yes");
    group.replicas[1].append_config("replicaof 127.0.0.1 0");
    group.replicas[1].start();

    wait_for_explanation(&group.sentinels[0], "No election is possible, since nothing shows whether");
    assert_eq!(group.replicas[0].query("GET last").text(), "yes");
}

#[test]
fn no_process_is_a_witness_by_an_election_from_before_the_option_was_off() {
    let mut group = managed().down_after(NEVER).server_line("appendonly yes").start();
    // While one cannot be reached, the configuration is not dropped.
    group.replicas[1].signal(Signal::SIGSTOP);
    group.set("managed", "no");
    group.set("wait-replicas", 0);
    wait_for("the marker to go", || group.master.marker().is_none());
    wait_for_fence(&group.master, ["0", "10"]);
    group.replicas[0].cut_replication();
    group.master.call("CLIENT KILL TYPE replica");
    // A replica that has come and gone meanwhile might have confirmed it.
    group.master.ok("SET last yes");
    group.set("wait-replicas", 1);
    group.set("managed", "yes");

    group.master.stop();
    group.replicas[1].signal(Signal::SIGCONT);
    wait_for("it to miss the master", || group.replicas[1].info()["master_link_status"] == "down");
    group.master.start();

    wait_for_explanation(&group.sentinels[0], "nothing shows whether");
    assert_eq!(group.master.query("GET last").text(), "yes");
}

/// Its `slave_repl_offset` is then 1.
#[test]
fn a_replica_that_was_paused_when_its_master_died_keeps_its_position() {
    let mut group = managed().start();
    group.replicas[1].cut_replication();
    group.write_replicated("SET confirmed yes", 1);
    let replica = &group.replicas[0];
    replica.ok("CLIENT PAUSE 600000 WRITE");
    group.master.ok("SET next yes");
    wait_for("the stream to be held back", || replica.call("CLIENT LIST TYPE master").text().contains("flags=Mb"));

    group.master.kill();
    wait_for("the link to break", || replica.info()["master_link_status"] == "down");
    replica.ok("CLIENT UNPAUSE");

    assert_eq!(group.wait_for_failover().query("EXISTS confirmed").integer(), 1);
}
