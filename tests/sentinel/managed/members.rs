//! Members that join, leave, die and return, and the fence that follows them.

use std::fs;

use super::*;

#[test]
fn meet_on_one_sentinel_adds_a_member_and_replaces_its_data() {
    let group = managed().start();
    group.write_replicated("SET ours yes", 2);
    let newcomer = Node::server().start();
    newcomer.ok("SET its-own yes");
    newcomer.ok("SAVE");
    let mut member = Node::server().args(PARKED).prepare();
    std::fs::copy(newcomer.snapshot_path(), member.snapshot_path()).unwrap();
    member.start();

    group.sentinels[1].ok(&format!("SENTINEL MEET {GROUP} {}", member.ip_port()));

    wait_for_members(&group.master, 4);
    wait_for("the new member to follow", || member.follows(&group.master));
    assert_eq!(member.query("KEYS *").texts(), ["ours"]);
    group.sentinels.iter().for_each(|sentinel| drop(wait_for_explanation(sentinel, "with 4 members")));
    wait_for_fence(&group.master, ["2", "2"]);
}

#[test]
fn forget_on_one_sentinel_removes_a_member_and_leaves_it_parked() {
    let group = managed().start();
    let leaver = &group.replicas[1];

    assert_refused(
        &group.sentinels[1],
        &format!("SENTINEL FORGET {GROUP} {}", group.master.ip_port()),
        "is the master",
    );
    group.sentinels[1].ok(&format!("SENTINEL FORGET {GROUP} {}", leaver.ip_port()));

    wait_for_members(&group.master, 2);
    wait_for("it to be parked", || is_parked(leaver));
    wait_for("every sentinel to drop it", || group.sentinels.iter().all(|it| it.replicas(GROUP).len() == 1));
    group.write_replicated("SET later yes", 1);
    assert_eq!(leaver.query("EXISTS later").integer(), 0);
}

#[test]
fn the_fence_falls_when_the_last_replica_dies_and_rises_when_it_is_back() {
    let mut group = managed().replicas(1).down_after(NEVER).start();
    wait_for_fence(&group.master, ["1", "2"]);

    group.replicas[0].kill();
    wait_for(
        "a refusal",
        || matches!(group.master.query("SET alone no"), Reply::Error(it) if it.contains("NOREPLICAS")),
    );
    group.set("down-after-milliseconds", DOWN_AFTER.as_millis());
    wait_for_fence(&group.master, ["0", "2"]);
    group.master.ok("SET alone yes");

    group.replicas[0].start();
    wait_for_fence(&group.master, ["1", "2"]);
    assert_eq!(wait_until_writable(&group).port(), group.master.port());
    assert_eq!(group.replicas[0].query("GET alone").text(), "yes");
}

/// Waits until the first sentinel has elected a master, or waits for `server`.
#[track_caller]
fn assert_waits_for(group: &Group, server: &Node) {
    let has_master = || group.servers().filter(|it| it.is_running()).any(Node::is_master);
    let waits = |line: &str| line.contains("to go on without") && line.contains(&server.addr().to_string());
    wait_for("a verdict", || has_master() || group.sentinels[0].explanation(GROUP).lines().any(waits));
    assert!(!has_master());
}

#[test]
fn sentinels_without_files_wait_for_a_listed_server_that_old_markers_lack() {
    let mut group = managed().prepare();
    let templates: Vec<String> = group.sentinels.iter().map(Node::config).collect();
    group.sentinels.iter_mut().for_each(Node::start);
    wait_until_writable(&group);
    group.servers().for_each(save);
    let mut newcomer = Node::server().args(PARKED).start();
    group.sentinels[0].ok(&format!("SENTINEL MEET {GROUP} {}", newcomer.ip_port()));
    wait_for("the new member to follow", || newcomer.follows(&group.master));
    group.write_replicated("SET last yes", 3);
    save(&newcomer);

    group.sentinels.iter_mut().chain([&mut newcomer]).for_each(Node::kill);
    group.servers_mut().for_each(Node::kill);
    group.servers_mut().for_each(Node::start);
    for (sentinel, template) in group.sentinels.iter_mut().zip(templates) {
        fs::write(sentinel.config_path(), template).unwrap();
        sentinel.append_config(&format!("sentinel known-replica {GROUP} {}", newcomer.ip_port()));
        sentinel.start();
    }

    assert_waits_for(&group, &newcomer);
    newcomer.start();
    wait_for("the old master to follow it", || group.master.follows(&newcomer));
    assert_eq!(group.master.query("GET last").text(), "yes");
}

#[test]
fn a_configuration_from_before_the_option_was_off_says_nothing_of_the_members() {
    let mut group = managed().down_after(NEVER).start();
    // It keeps the option from being taken out altogether.
    group.replicas[1].kill();

    group.set("managed", "no");
    group.master.kill();
    group.set("managed", "yes");

    assert_waits_for(&group, &group.master);
}

#[test]
fn neither_does_one_that_finds_the_option_on_again_in_the_file() {
    let mut group = managed().down_after(NEVER).start();
    group.replicas[1].kill();
    group.set("managed", "no");

    group.sentinels.iter_mut().chain([&mut group.master]).for_each(Node::kill);
    for sentinel in &mut group.sentinels {
        sentinel.append_config(&format!("sentinel managed {GROUP} yes"));
        sentinel.start();
    }

    let description = group.sentinels[0].call(&format!("SENTINEL MASTER {GROUP}"));
    assert!(!description.texts().contains(&"managed-configuration"));
    assert_waits_for(&group, &group.master);
}
