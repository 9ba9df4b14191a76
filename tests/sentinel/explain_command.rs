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
        explained(sentinel, 2).assert(2, "A failover is not possible: no replica is fit for promotion.");
        ask(sentinel, "explain nobody").assert(3, "No such master");
    }
    ask(&group.sentinels[0], "explain").assert(3, "<NAME>");
}

#[test]
fn history_tells_each_failover_newest_first() {
    let mut group = Group::builder().replicas(1).sentinels(1).start();
    ask(&group.sentinels[0], "history").assert(0, "has seen no failover since it started");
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
fn history_says_who_has_none() {
    for program in [Program::Stock, Program::Valkey, Program::Redis6] {
        ask(&Node::sentinel().program(program).start(), "history").assert(3, "stock Sentinel keeps none");
    }
    ask(&Node::server().start(), "history").assert(3, "this is not a sentinel");
}
