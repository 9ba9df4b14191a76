//! `redis-sentinel explain` and `redis-sentinel history`.

use crate::support::*;

fn ask(sentinel: &Node, words: &str) -> Shown {
    Shown::of(subcommand(&format!("{words} -p {}", sentinel.port())).env("TZ", "UTC"))
}

#[test]
fn explain_gives_the_verdict_and_grades_it() {
    let mut group =
        Group::builder().replicas(1).sentinel_programs(&[Program::Ours, Program::Ours, Program::Stock]).start();
    let explained = |sentinel: &Node, code| {
        wait_for_some("the grade", || Some(ask(sentinel, "explain mymaster")).filter(|shown| shown.code == code))
    };
    let ours = explained(&group.sentinels[0], 0);
    assert_eq!(ours.stdout.lines().next(), Some(group.sentinels[0].call("SENTINEL EXPLAIN mymaster").texts()[0]));
    ours.assert(0, &format!("Replica {} ranks 1", group.replicas[0].addr()));
    explained(&group.sentinels[2], 0).assert(0, "A failover is possible.");

    group.replicas[0].kill();

    for sentinel in [&group.sentinels[0], &group.sentinels[2]] {
        let shown = explained(sentinel, 2);
        shown.assert(2, "A failover is not possible: no replica is fit for promotion.");
        let about_it = |line: &&str| line.contains(&format!("{} ", group.replicas[0].addr()));
        assert_eq!(shown.stdout.lines().filter(about_it).count(), 1, "{}", shown.text);
        ask(sentinel, "explain nobody").assert(3, "No such master");
    }
    ask(&group.sentinels[0], "explain").assert(3, "<NAME>");
}

#[test]
fn history_tells_each_failover_newest_first() {
    let mut group = Group::builder().replicas(1).sentinels(1).start();
    ask(&group.sentinels[0], "history").assert(0, "has seen no failover since it started");
    ask(&group.sentinels[0], "history mymaster").assert(0, "has seen no failover of mymaster since");
    group.master.kill();
    group.wait_for_failover();
    group.master.start();
    group.wait_until_settled();
    wait_for("a second failover", || group.sentinels[0].call("SENTINEL FAILOVER mymaster") == Reply::ok());
    group.wait_for_failover_from(group.replicas[0].port());

    let shown = ask(&group.sentinels[0], "history mymaster");

    let (first, second) = (group.master.addr(), group.replicas[0].addr());
    let paragraphs: Vec<&str> = shown.stdout.split("\n\n").collect();
    assert!(paragraphs[0].contains(&format!("{second} -> {first}")), "{}", shown.text);
    assert!(paragraphs.last().unwrap().contains(&format!("{first} -> {second}")), "{}", shown.text);
    for words in ["UTC mymaster promoted", "cause the master is down", "cause SENTINEL FAILOVER", " ms, selection "] {
        shown.assert(0, words);
    }
    shown.assert(0, &format!("leader {:.8}, in epoch 1", group.sentinels[0].id()));
    ask(&group.sentinels[0], "history nobody").assert(3, "No such master");
}

#[test]
fn history_claims_only_what_is_known_of_a_peers_failover() {
    let sentinel = Impostor::start(|_| {
        let record = "name mymaster outcome observed leader unknown epoch 3 lost-bytes 2500".split(' ');
        let fields: Vec<_> = record.map(|word| format!("${}\r\n{word}\r\n", word.len())).collect();
        Some(format!("*1\r\n*{}\r\n{}", fields.len(), fields.concat()).into_bytes())
    });

    let shown = Shown::of(&mut subcommand(&format!("history -p {}", sentinel.addr().port())));

    for words in ["time when a sentinel learnt of it", "leader unknown, in epoch 3", "lost at least 2500 bytes"] {
        shown.assert(0, words);
    }
}

#[test]
fn history_says_who_has_none() {
    for program in [Program::Stock, Program::Valkey, Program::Redis6] {
        ask(&Node::sentinel().program(program).start(), "history").assert(3, "stock Sentinel keeps none");
    }
    ask(&Node::server().start(), "history").assert(3, "this is not a sentinel");
}
