//! `SENTINEL EXPLAIN`, `HISTORY` and `FORGET`.

use std::time::SystemTime;

use crate::support::*;

fn explanation(sentinel: &Node, group: &str) -> Vec<String> {
    sentinel.call(&format!("SENTINEL EXPLAIN {group}")).texts().into_iter().map(str::to_owned).collect()
}

/// Waits for a line that starts with `start`.
#[track_caller]
fn explains(sentinel: &Node, start: &str) {
    wait_for(&format!("EXPLAIN to say {start:?}"), || {
        explanation(sentinel, GROUP).iter().any(|it| it.starts_with(start))
    });
}

fn history(sentinel: &Node) -> Vec<Reply> {
    sentinel.call(&format!("SENTINEL HISTORY {GROUP}")).items().to_vec()
}

fn stages(record: &Reply) -> Vec<&str> {
    let pairs = record.field("stages").items().chunks(2);
    pairs.inspect(|pair| assert!(pair[1].text().parse::<f64>().unwrap() >= 0.0)).map(|pair| pair[0].text()).collect()
}

#[test]
fn a_healthy_group_gets_its_votes_and_the_order_of_its_replicas() {
    let group = Group::builder().priorities(&[20, 10, 0]).start();
    let (sentinel, [second, first, never]) = (&group.sentinels[0], [0, 1, 2].map(|it| group.replicas[it].addr()));

    explains(sentinel, &format!("Replica {first} ranks 1: priority 10, "));
    explains(sentinel, &format!("Replica {second} ranks 2: priority 20, "));
    explains(sentinel, &format!("Replica {never} cannot be promoted: its priority is 0."));
    let lines = explanation(sentinel, GROUP);
    assert_eq!(lines[0], format!("A failover is possible, and would promote {first}."));
    assert_eq!(lines[1], "Votes: 3 of 3 reachable, 2 needed. The quorum is 2.");
    assert_eq!(lines.iter().filter(|line| line.ends_with(" bytes behind.")).count(), 2, "{lines:?}");
    assert!(matches!(&lines[5..], [versions] if versions.contains(" runs on ")), "{lines:?}");
    assert_eq!(sentinel.call("SENTINEL EXPLAIN nobody").error(), "ERR No such master with that name");
}

#[test]
fn each_broken_link_names_its_cause() {
    let (locked, frozen) = (Node::server().password("secret").start(), Node::server().start());
    let nowhere = Node::server().prepare();
    frozen.signal(Signal::SIGSTOP);
    let cases = [
        ("refused", &nowhere, "connection refused"),
        ("frozen", &frozen, "timed out"),
        ("missing", &locked, "a password is required, and none is set"),
        ("wrong", &locked, "wrong password or user"),
    ];
    let sentinel = cases.iter().fold(Node::sentinel(), |sentinel, (name, server, _)| {
        sentinel.monitor(name, server.addr(), 1).line(format!("sentinel down-after-milliseconds {name} 2000"))
    });
    let mut sentinel = sentinel.line("sentinel auth-pass wrong mistaken").start();

    for (name, server, cause) in cases {
        let (start, end) = (format!("Master {} is down: ", server.addr()), format!(" ({cause})."));
        wait_for(cause, || explanation(&sentinel, name).iter().any(|it| it.starts_with(&start) && it.ends_with(&end)));
    }
    assert!(!sentinel.final_log().contains("mistaken"));
}

#[test]
fn a_failed_handshake_is_named() {
    let plain = Node::server().start();
    let mut sentinel = Node::sentinel()
        .line("tls-replication yes\ntls-cert-file own.crt\ntls-key-file own.key\ntls-ca-cert-file own.crt")
        .monitor(GROUP, plain.addr(), 1)
        .prepare();
    let request =
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=own -keyout own.key -out own.crt";
    run(std::process::Command::new("openssl").args(request.split(' ')).current_dir(sentinel.dir()));
    sentinel.start();

    explains(&sentinel, &format!("The link to master {} is broken: TLS failed: ", plain.addr()));
}

#[test]
fn a_failed_look_up_is_named() {
    isolated(|| {
        let lines = format!("sentinel resolve-hostnames yes\nsentinel monitor {GROUP} gone.invalid 6379 1");
        let sentinel = Node::sentinel().line(lines).start();
        explains(&sentinel, "The link to master gone.invalid:6379 is broken: DNS look-up failed: ");
    });
}

#[test]
fn risky_layouts_are_named() {
    let group = Group::builder().sentinels(2).quorum(3).replicas(0).start();
    let sentinel = &group.sentinels[0];
    explains(
        sentinel,
        "A failover is not possible: the quorum is 3, but only 2 sentinels are known; no replica is known.",
    );
    explains(sentinel, "With two sentinels, losing either stops every failover. Run three.");

    let copied = format!("sentinel myid {}", sentinel.id());
    let twin = Node::sentinel().line(copied).monitor(GROUP, group.master.addr(), 3).start();
    explains(sentinel, &format!("The sentinel at {} has the same myid as this one.", twin.addr()));
}

#[test]
fn a_peer_that_names_another_master_is_named() {
    let group = Group::builder().sentinels(1).replicas(1).start();
    explains(&group.sentinels[0], "No other sentinel is known, so this one is a single point of failure.");

    let other = group.replicas[0].addr();
    let stray = Node::sentinel().monitor(GROUP, other, 2).start();

    explains(&group.sentinels[0], &format!("Sentinel {} names another master: {other}, from epoch 0.", stray.addr()));
}

#[test]
fn a_failover_that_cannot_go_on_says_what_it_waits_for() {
    let mut group = Group::start();
    group.sentinels[1..].iter_mut().for_each(Node::kill);
    group.master.kill();
    let sentinel = &group.sentinels[0];

    explains(sentinel, "A failover is not possible: 2 votes are needed, but only 1 sentinel is reachable.");
    explains(sentinel, "The failover is waiting for a quorum of 2 to see the master down (1 so far).");
    explains(sentinel, &format!("Master {} is down: ", group.master.addr()));
    explains(sentinel, &format!("The link to sentinel {} is broken: connection refused.", group.sentinels[1].addr()));
}

#[test]
fn a_running_failover_says_what_it_waits_for() {
    let group = Group::builder().priorities(&[10, 20]).failover_timeout(NEVER).start();
    group.replicas[1].cut_replication();

    group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP}"));

    let slow = group.replicas[1].addr();
    explains(&group.sentinels[0], &format!("The failover is waiting for {slow} to follow the new master."));
}

#[test]
fn a_reason_reaches_the_log_once_per_change() {
    let mut group = Group::start();
    group.sentinels[0].ok("SENTINEL DEBUG publish-period 200");
    let sentence = format!("Replica {} cannot be promoted: it is down (connection refused).", group.replicas[0].addr());
    let logged = |group: &Group| group.sentinels[0].log().matches(&sentence).count();
    let all_clear =
        |group: &Group| group.sentinels[0].log().rsplit(&sentence).next().unwrap().contains("No problem is left.");

    for times in 1..=2 {
        group.replicas[0].kill();
        wait_for("the reason in the log", || logged(&group) == times);
        holds_for(A_WHILE, "it is not repeated", || logged(&group) == times);
        group.replicas[0].start();
        wait_for("the all-clear in the log", || all_clear(&group));
    }
}

#[test]
fn history_tells_of_each_failover_newest_first() {
    let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis();
    let mut group = Group::start();
    assert_eq!(history(&group.sentinels[0]), []);
    group.appoint_leader(0);
    let before = now();
    group.master.kill();
    let master = group.wait_for_failover();
    let (leader, observer) = (&group.sentinels[0], &group.sentinels[1]);

    wait_for("the last stage", || stages(&history(leader)[0]).contains(&"repointing"));
    assert_eq!(stages(&history(leader)[0]), ["agreement", "election", "selection", "promotion", "repointing"]);
    for (sentinel, outcome) in [(leader, "promoted"), (observer, "observed")] {
        let record = &history(sentinel)[0];
        let told = ["name", "outcome", "leader", "epoch", "old-master", "new-master"].map(|it| record.field(it).text());
        let (old, new) = (group.master.addr().to_string(), master.addr().to_string());
        assert_eq!(told, [GROUP, outcome, &leader.id(), &leader.master(GROUP)["config-epoch"], &old, &new]);
        assert!((before..=now()).contains(&record.field("started-at").text().parse().unwrap()));
    }
    assert!(history(leader)[0].field("cause").text().starts_with("the master is down: "));

    group.wait_until_settled();
    leader.fail_over_again(GROUP);
    group.wait_for_failover_from(master.port());
    assert_eq!(history(leader)[0].field("cause").text(), "SENTINEL FAILOVER");
    assert_eq!(leader.call("SENTINEL HISTORY").items().len(), history(leader).len());
    assert_eq!(leader.call("SENTINEL HISTORY nobody").error(), "ERR No such master with that name");
}

#[test]
fn history_tells_why_a_failover_was_given_up() {
    let mut group = Group::builder().sentinels(1).priorities(&[0]).start();
    group.master.kill();

    let record = wait_for_some("a record", || history(&group.sentinels[0]).pop());
    let told = ["outcome", "detail", "new-master"].map(|name| record.field(name).text());
    assert_eq!(told, ["no-good-replica", "no replica is fit for promotion", ""]);
}

#[test]
fn forget_drops_the_dead_for_good_and_refuses_the_living() {
    let mut group = Group::start();
    let forget =
        |sentinel: &Node, member: &Node| sentinel.call(&format!("SENTINEL FORGET {GROUP} {}", member.ip_port()));
    let (mut replica, mut peer) = (group.replicas.remove(0), group.sentinels.remove(2));
    let sentinel = &mut group.sentinels[0];
    assert!(forget(sentinel, &group.master).error().contains("is not a known replica or sentinel"));

    for member in [&mut replica, &mut peer] {
        assert!(forget(sentinel, member).error().contains("is not down"));
        member.kill();
        wait_for("FORGET to be accepted", || forget(sentinel, member) == Reply::ok());
        assert!(!sentinel.config().contains(&member.ip_port()));
    }

    sentinel.restart();
    let ports = |members: Vec<Fields>| members.iter().map(|it| it["port"].parse().unwrap()).collect::<Vec<u16>>();
    assert_eq!(ports(group.sentinels[0].replicas(GROUP)), [group.replicas[0].port()]);
    assert_eq!(ports(group.sentinels[0].peers(GROUP)), [group.sentinels[1].port()]);
}
