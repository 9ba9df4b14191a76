//! What a deployment's scripts used to put right: roles changed by hand, replaced members, stale files, seeds.

use std::time::Duration;

use crate::support::*;

/// Nothing in these tests may wait for either timeout.
fn patient() -> GroupBuilder {
    Group::builder().down_after(NEVER).failover_timeout(NEVER)
}

#[test]
fn the_servers_own_failover_is_followed() {
    let group = patient().start();
    group.tell_sentinels("SENTINEL DEBUG info-period 500");

    group.master.ok(&format!("FAILOVER TO {}", group.replicas[1].ip_port()));

    assert_eq!(group.wait_for_failover().port(), group.replicas[1].port());
    group.wait_until_settled();
}

#[test]
fn monitor_lines_that_name_a_replica_lead_to_its_master() {
    let mut group = patient().prepare();
    let mut client = group.master.client();
    for sentinel in &mut group.sentinels {
        let config = sentinel.config().replace(&group.master.ip_port(), &group.replicas[0].ip_port());
        std::fs::write(sentinel.config_path(), config).unwrap();
        sentinel.start();
    }

    assert_eq!(group.wait_until_settled().port(), group.master.port());
    client.ok("SET undisturbed 1");
}

#[test]
fn a_master_that_returns_following_its_own_replica_is_failed_over() {
    let mut group = Group::builder().failover_timeout(NEVER).start();
    // Stock's way takes two of these.
    group.tell_sentinels(&format!("SENTINEL DEBUG info-period {}", NEVER.as_millis()));
    group.write_replicated("SET key value", 2);

    group.master.append_config(&format!("replicaof {}", group.replicas[0].ip_port()));
    group.master.restart();

    group.wait_for_failover();
    assert_eq!(group.wait_until_settled().query("GET key").text(), "value");
}

#[test]
fn a_replica_that_follows_itself_is_repointed() {
    let mut group = patient().start();

    group.replicas[0].append_config(&format!("replicaof {}", group.replicas[0].ip_port()));
    group.replicas[0].restart();

    wait_for("the repair", || group.replicas[0].follows(&group.master));
}

#[test]
fn the_others_repoint_the_replicas_of_a_leader_that_is_gone() {
    let mut group = Group::builder().failover_timeout(NEVER).priorities(&[1, 100]).start();
    group.write_replicated("SET key value", 2);
    group.replicas[1].ok("SAVE");
    group.appoint_leader(0);
    group.replicas[1].kill();
    group.master.kill();
    group.wait_for_failover();

    group.sentinels[0].kill();
    group.replicas[1].start();

    assert_eq!(group.wait_until_settled().port(), group.replicas[0].port());
}

#[test]
fn a_replicas_successor_is_found_without_waiting_for_the_info_period_and_the_dead_one_dropped() {
    let mut group = Group::builder().replicas(1).failover_timeout(Duration::from_secs(1)).start();
    group.tell_sentinels(&format!("SENTINEL DEBUG info-period {}", NEVER.as_millis()));

    group.replicas[0].kill();
    let successor = Node::server().replica_of(&group.master).start();

    for sentinel in &group.sentinels {
        wait_for("the successor alone to be listed", || {
            sentinel.replicas(GROUP).iter().map(|replica| replica["port"].clone()).eq([successor.port().to_string()])
        });
    }
}

#[test]
fn replaced_sentinels_do_not_outvote_the_living() {
    let mut group = Group::builder().failover_timeout(Duration::from_secs(3)).start();
    for _ in 0..2 {
        group.sentinels[0].kill();
        let option = format!("sentinel down-after-milliseconds {GROUP} {}", DOWN_AFTER.as_millis());
        group.sentinels[0] = Node::sentinel().monitor(GROUP, group.master.addr(), 2).line(option).start();
        group.wait_until_settled();
    }
    wait_for("the dead to be dropped", || group.sentinels.iter().all(|sentinel| sentinel.peers(GROUP).len() == 2));

    group.sentinels[1].swap_to(Program::Stock);
    group.sentinels[1].swap_to(Program::Ours);
    group.sentinels[0].kill();
    group.master.kill();

    group.wait_for_failover();
}

/// The group has failed over, and a new sentinel's `monitor` line names the dead master.
fn a_newcomer_finds_the_group(builder: GroupBuilder, lines: &str, seed: impl Fn(&Group) -> String) {
    let mut group = builder.start();
    group.master.kill();
    let master = group.wait_for_failover().port();

    let newcomer = Node::sentinel().monitor(GROUP, group.master.addr(), 2).line(lines);
    let newcomer =
        newcomer.line("sentinel resolve-hostnames yes").line(format!("sentinel seed {GROUP} {}", seed(&group))).start();

    wait_for("the newcomer to name the master", || {
        let mut client = newcomer.client();
        client.call("AUTH theirs");
        client.call(&format!("SENTINEL GET-MASTER-ADDR-BY-NAME {GROUP}")).texts()[1] == master.to_string()
    });
    assert!(newcomer.config().contains("sentinel seed"));
}

#[test]
fn a_seed_may_be_a_sentinel_with_a_password_of_its_own() {
    let builder = Group::builder().each_sentinel(|_, sentinel| sentinel.password("theirs"));
    a_newcomer_finds_the_group(builder, "requirepass theirs", |group| {
        format!("localhost {}", group.sentinels[1].port())
    });
}

#[test]
fn a_seed_may_be_a_server() {
    a_newcomer_finds_the_group(Group::builder(), "", |group| group.replicas[0].ip_port());
}

#[test]
fn a_sentinel_with_a_stale_file_never_names_the_old_master() {
    let mut group = Group::start();
    // The peers that it lists may not have reached its file yet.
    group.sentinels[0].ok("SENTINEL FLUSHCONFIG");
    group.sentinels[0].kill();
    let stale = group.sentinels[0].config();
    group.master.kill();
    let master = group.wait_for_failover().port();

    for _ in 0..3 {
        std::fs::write(group.sentinels[0].config_path(), &stale).unwrap();
        group.sentinels[0].start();
        assert_eq!(group.sentinels[0].master_port(GROUP), master);
        group.sentinels[0].kill();
    }
}

#[test]
fn a_script_that_can_be_killed_causes_no_failover() {
    let group = Group::builder().server_line("busy-reply-threshold 100").start();

    let reply = group.master.client().call_args(&["EVAL", "while true do end", "0"]);

    assert!(reply.is_error());
    holds_for(A_WHILE, "the master stays", || group.is_unchanged());
}

#[test]
fn explain_names_a_peer_with_other_settings() {
    let line = format!("sentinel down-after-milliseconds {GROUP} 4321");
    let group = Group::builder().each_sentinel(move |index, it| if index == 1 { it.line(&line) } else { it }).start();

    let note = format!("Sentinel {} has down-after-milliseconds 4321, and this one 2000.", group.sentinels[1].addr());
    wait_for("the note", || {
        group.sentinels[0].call(&format!("SENTINEL EXPLAIN {GROUP}")).texts().contains(&note.as_str())
    });
}

#[test]
fn a_source_that_the_master_copies_from_is_left_alone() {
    let (group, source) = (patient().replicas(1).start(), Node::server().start());
    group.tell_sentinels("SENTINEL DEBUG info-period 200 publish-period 200");
    source.ok("SET theirs 1");

    for _ in 0..2 {
        group.master.ok(&format!("REPLICAOF {}", source.ip_port()));
        wait_for("the copy to be seen", || {
            group.master.follows(&source)
                && group.sentinels.iter().all(|it| it.master(GROUP)["role-reported"] == "slave")
        });
        group.master.ok("REPLICAOF NO ONE");
        wait_for("the cutover to be seen", || {
            group.sentinels.iter().all(|it| it.master(GROUP)["role-reported"] == "master")
        });
    }

    holds_for(A_WHILE, "the source stays a master", || source.is_master() && group.is_unchanged());
}

#[test]
fn without_follow_upstream_a_master_may_copy_from_another_from_the_start() {
    let source = Node::server().start();
    let mut group = patient().sentinel_line(format!("sentinel follow-upstream {GROUP} no")).prepare();
    group.master.ok(&format!("REPLICAOF {}", source.ip_port()));
    wait_for("the copy", || group.master.follows(&source));

    group.sentinels.iter_mut().for_each(Node::start);

    holds_for(A_WHILE, "the sentinels keep their master", || group.is_unchanged());
}

#[test]
fn fresh_sentinels_name_the_master_that_their_seeds_follow() {
    let (master, gone) = (Node::server().start(), Node::server().prepare());
    let replica = Node::server().replica_of(&master).start();
    wait_for("the sync", || replica.follows(&master));
    let template =
        Node::sentinel().monitor(GROUP, gone.addr(), 2).line(format!("sentinel down-after-milliseconds {GROUP} 1000"));

    let sentinels =
        [(); 3].map(|()| template.clone().line(format!("sentinel seed {GROUP} {}", replica.ip_port())).start());

    wait_for("a new master", || sentinels.iter().all(|it| it.master_port(GROUP) != gone.port()));
    assert!(sentinels.iter().all(|it| it.master_port(GROUP) == master.port()) && replica.follows(&master));
}

#[test]
fn a_seed_that_is_another_deployments_sentinel_learns_nothing_of_us() {
    let theirs = Group::builder().replicas(0).sentinel_programs(&[Program::Stock]).start();
    theirs.master.ok("SET theirs 1");
    let seed = format!("sentinel seed {GROUP} {}", theirs.sentinels[0].ip_port());
    let ours = Group::builder()
        .replicas(0)
        .sentinels(1)
        .sentinel_line(seed)
        .sentinel_line(format!("sentinel config-epoch {GROUP} 5"))
        .start();

    ours.sentinels[0].wait_for_log("Unknown sentinels name");

    assert!(theirs.is_unchanged() && ours.is_unchanged());
    assert!([&theirs, &ours].iter().all(|group| group.sentinels[0].peers(GROUP).is_empty()));
}

#[test]
fn fresh_sentinels_prefer_a_seed_that_serves_to_a_replica_without_a_history() {
    let gone = Node::server().prepare();
    let [master, stale] = [String::new(), format!("replicaof {}", gone.ip_port())].map(|role| {
        let mut server = Node::server().line("appendonly yes").start();
        server.ok("SET key 1");
        server.stop();
        server.append_config(&role);
        server.start();
        server
    });
    let mut sentinel =
        Node::sentinel().monitor(GROUP, gone.addr(), 1).line(format!("sentinel down-after-milliseconds {GROUP} 1000"));
    for seed in [&master, &stale] {
        sentinel = sentinel.line(format!("sentinel seed {GROUP} {}", seed.ip_port()));
    }

    let sentinel = sentinel.start();

    wait_for("a new master", || sentinel.master_port(GROUP) != gone.port());
    assert_eq!(sentinel.master_port(GROUP), master.port());
}

#[test]
fn a_lone_monitor_line_that_names_a_replica_gives_way_to_the_peers() {
    let mut group = patient().prepare();
    let config = group.sentinels[0].config().replace(&group.master.ip_port(), &group.replicas[0].ip_port());
    std::fs::write(group.sentinels[0].config_path(), config).unwrap();

    group.sentinels.iter_mut().for_each(Node::start);

    assert_eq!(group.wait_until_settled().port(), group.master.port());
}

#[test]
fn a_master_that_was_dropped_while_dead_is_demoted_when_it_returns() {
    let mut group = Group::builder().sentinels(1).replicas(1).failover_timeout(Duration::from_secs(1)).start();
    group.master.kill();
    let _spare = Node::server().replica_of(group.wait_for_failover()).start();
    group.sentinels[0].wait_for_log("which is dead and has been replaced");
    wait_for("that to be saved", || {
        !group.sentinels[0].config().contains(&format!("replica {GROUP} {}", group.master.ip_port()))
    });

    group.sentinels[0].restart();
    group.master.start();

    wait_for("the old master to follow", || group.master.follows(&group.replicas[0]));
}

#[test]
fn another_deployment_at_a_dropped_masters_address_is_left_alone() {
    let mut group = Group::builder().sentinels(1).replicas(1).prepare();
    let other = Group::builder().sentinels(0).replicas(1).prepare();
    group.sentinels[0]
        .append_config(&format!("#sentinel-rs: sentinel former-master {GROUP} {}", other.master.ip_port()));

    group.sentinels[0].start();

    wait_for("it to be given up", || !group.sentinels[0].config().contains("former-master"));
    assert!(!group.sentinels[0].log().contains(&other.master.ip_port()) && other.master.is_master());
}

#[test]
fn a_list_that_is_full_of_dead_replicas_lets_live_ones_in_and_drops_one_that_is_replaced() {
    let dead = |index: usize| format!("sentinel known-replica {GROUP} 127.1.{}.{} 1\n", index / 200, 1 + index % 200);
    let lines =
        (0..256).map(dead).collect::<String>() + &format!("#sentinel-rs: sentinel surplus-members {GROUP} 0 256");
    let builder = Group::builder().replicas(1).sentinels(2).failover_timeout(Duration::from_secs(1));
    let mut group = builder.sentinel_line(lines).start();

    group.replicas[0].kill();
    let _successor = Node::server().replica_of(&group.master).start();

    // That takes the peer's whole list.
    let dropped = format!("Dropping {}, which is dead and has been replaced", group.replicas[0].addr());
    group.sentinels.iter().for_each(|sentinel| sentinel.wait_for_log(&dropped));
}
