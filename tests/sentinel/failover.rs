//! Automatic failover, from the loss of a master to the last replica following its successor.

use std::net::Ipv6Addr;

use crate::support::*;

#[test]
fn a_crashed_master_is_replaced() {
    let mut group = Group::start();
    group.write_replicated("SET greeting hello", 2);
    let subscribers: Vec<Events> = group.sentinels.iter().map(Node::events).collect();

    group.master.kill();

    let master = group.wait_for_failover();
    assert_eq!(master.query("GET greeting").text(), "hello");
    group.wait_until_settled();
    for events in &subscribers {
        let switch = events.wait("+switch-master");
        assert_eq!(switch.payload, format!("{GROUP} {} {}", group.master.ip_port(), master.ip_port()));
        assert_eq!(events.named("+switch-master").len(), 1);
    }
    assert_eq!(subscribers.iter().filter(|events| events.saw("+promoted-slave")).count(), 1);
}

#[test]
fn a_hung_master_is_replaced_and_follows_when_it_wakes() {
    let group = Group::start();

    group.master.signal(Signal::SIGSTOP);
    let master = group.wait_for_failover();
    group.master.signal(Signal::SIGCONT);

    assert_eq!(group.wait_until_settled().port(), master.port());
}

#[test]
fn the_leader_publishes_and_logs_every_stage_in_order() {
    let mut group = Group::builder().sentinels(1).priorities(&[1, 2]).start();
    let events = group.sentinels[0].events();

    group.master.kill();

    events.wait("+failover-end");
    let (sentinel, chosen) = (&group.sentinels[0], &group.replicas[0]);
    let master = format!("master {GROUP} {}", group.master.ip_port());
    let replica = format!("slave {} {} @ {GROUP} {}", chosen.addr(), chosen.ip_port(), group.master.ip_port());
    let stages = [
        ("+sdown", master.clone()),
        ("+odown", format!("{master} #quorum 1/1")),
        ("+new-epoch", "1".into()),
        ("+try-failover", master.clone()),
        ("+vote-for-leader", format!("{} 1", sentinel.id())),
        ("+elected-leader", master.clone()),
        ("+failover-state-select-slave", master),
        ("+selected-slave", replica.clone()),
        ("+failover-state-send-slaveof-noone", replica.clone()),
        ("+failover-state-wait-promotion", replica.clone()),
        ("+promoted-slave", replica),
    ];
    let published = events.all();
    let mut rest = published.iter();
    for (name, payload) in &stages {
        let event = rest.find(|event| event.name == *name).unwrap_or_else(|| panic!("{name} in {published:#?}"));
        assert_eq!(event.payload, *payload, "of {name}");
        sentinel.wait_for_log(&format!(" {name} {payload}\n"));
    }
    for name in ["+failover-state-reconf-slaves", "+slave-reconf-sent", "+slave-reconf-done", "+failover-end"] {
        assert!(rest.any(|event| event.name == name), "{name} in {published:#?}");
    }
}

#[test]
fn clients_are_sent_to_the_new_master_before_the_other_replicas_follow() {
    let mut group = Group::builder().sentinels(1).priorities(&[1, 2]).failover_timeout(NEVER).start();
    let events = group.sentinels[0].events();
    group.replicas[1].cut_replication();

    group.master.kill();

    events.wait("+switch-master");
    assert_eq!(group.wait_for_failover().port(), group.replicas[0].port());
    assert!(!events.saw("+failover-end"));
    group.replicas[1].resume_replication();
    events.wait("+failover-end");
}

#[test]
fn a_new_master_that_dies_before_the_replicas_follow_is_replaced_too() {
    let mut group = Group::builder().priorities(&[1, 2, 3]).failover_timeout(NEVER).start();
    group.replicas[2].cut_replication();
    group.master.kill();
    let first = group.wait_for_failover().port();

    group.server_mut(first).kill();

    assert_eq!(group.wait_for_failover_from(first).port(), group.replicas[1].port());
}

#[test]
fn replicas_are_repointed_parallel_syncs_at_a_time() {
    for limit in [1, 2] {
        let mut group = Group::builder().sentinels(1).replicas(4).failover_timeout(NEVER).start();
        group.set("parallel-syncs", limit);
        let events = group.sentinels[0].events();

        group.master.kill();

        events.wait("+failover-end");
        let syncing = events.all().into_iter().scan(0, |syncing, event| {
            *syncing += i32::from(event.name == "+slave-reconf-sent") - i32::from(event.name == "+slave-reconf-done");
            Some(*syncing)
        });
        assert_eq!(syncing.max(), Some(limit));
        assert_eq!(events.named("+slave-reconf-done").len(), 3);
        group.wait_until_settled();
    }
}

#[test]
fn a_replica_that_never_syncs_ends_the_failover_by_timeout() {
    let mut group = Group::builder().sentinels(1).priorities(&[1, 2]).failover_timeout(A_WHILE).start();
    let events = group.sentinels[0].events();
    group.replicas[1].cut_replication();

    group.master.kill();

    events.wait("+failover-end-for-timeout");
    assert_eq!(group.wait_for_failover().port(), group.replicas[0].port());
}

#[test]
fn a_replica_that_refuses_promotion_is_never_named_master() {
    let builder = Group::builder().sentinels(1).replicas(1).failover_timeout(A_WHILE);
    let mut group = builder.server_line("rename-command SLAVEOF \"\"").start();
    let events = group.sentinels[0].events();

    group.master.kill();

    events.wait("-failover-abort-slave-timeout");
    assert!(group.is_unchanged());
}

#[test]
fn promotion_is_saved_by_the_server_and_drops_its_clients() {
    let mut group = Group::builder().sentinels(1).replicas(1).start();
    let mut reader = group.replicas[0].client();
    let mut subscriber = group.replicas[0].client();
    reader.call("PING");
    subscriber.call("SUBSCRIBE news");

    group.master.kill();

    let master = group.wait_for_failover();
    assert_eq!(reader.read_until_closed(), "");
    assert_eq!(subscriber.read_until_closed(), "");
    wait_for("the server to save its role", || !master.config().contains("replicaof"));
}

#[test]
fn a_group_on_ipv6_fails_over() {
    let mut group = Group::builder()
        .each_server(|_, server| server.ip(Ipv6Addr::LOCALHOST))
        .each_sentinel(|_, sentinel| sentinel.ip(Ipv6Addr::LOCALHOST))
        .start();
    assert!(group.sentinels[0].peers(GROUP).iter().all(|peer| peer["ip"] == "::1"));
    assert!(group.sentinels[0].replicas(GROUP).iter().all(|replica| replica["name"].starts_with("[::1]:")));

    group.master.kill();

    let master = group.wait_for_failover().addr();
    group.wait_until_settled();
    wait_for("the new master to be saved", || {
        group.sentinels[0].config().contains(&format!("::1 {} 2", master.port()))
    });
    group.sentinels[0].restart();
    assert_eq!(group.sentinels[0].master_addr(GROUP), master);
}

#[test]
fn fifty_masters_that_die_together_are_all_replaced() {
    let mut masters: Vec<Node> = (0..50).map(|_| Node::server().start()).collect();
    let replicas: Vec<Node> = masters.iter().map(|master| Node::server().replica_of(master).start()).collect();
    let names: Vec<String> = (0..masters.len()).map(|index| format!("group-{index}")).collect();
    let mut sentinel = Node::sentinel();
    for (name, (master, replica)) in names.iter().zip(masters.iter().zip(&replicas)) {
        wait_for("a replica to sync", || replica.follows(master));
        sentinel = sentinel
            .monitor(name, master.addr(), 2)
            .line(format!("sentinel down-after-milliseconds {name} {}", DOWN_AFTER.as_millis()))
            .line(format!("sentinel failover-timeout {name} {}", NEVER.as_millis()));
    }
    let sentinels = [(); 3].map(|()| sentinel.clone().start());
    let pairs = || sentinels.iter().flat_map(|sentinel| names.iter().map(move |name| (sentinel, name)));
    for (sentinel, name) in pairs() {
        wait_for("discovery", || sentinel.peers(name).len() == 2 && sentinel.replicas(name).len() == 1);
    }

    masters.iter_mut().for_each(Node::kill);

    for ((sentinel, name), replica) in pairs().zip(replicas.iter().cycle()) {
        wait_for(&format!("{name} to fail over"), || sentinel.master_port(name) == replica.port());
    }
    assert!(replicas.iter().all(Node::is_master));
}
