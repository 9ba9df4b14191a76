//! `maxclients` and the limit on open files: who gets a connection when there are too few.

use std::fs;
use std::process::Command;

use crate::support::*;

const TOO_MANY: &str = "ERR max number of clients reached";

/// Without the privilege to raise it again.
fn with_descriptor_limit(limit: &str) -> NodeBuilder {
    let unprivileged = ["unshare", "--map-root-user"];
    Node::sentinel().wrapper(["prlimit", &format!("--nofile={limit}")].into_iter().chain(unprivileged))
}

/// Connects clients until one is turned away.
fn fill_with_clients(sentinel: &Node) -> Vec<Client> {
    let admitted = || {
        let mut client = sentinel.client();
        client.try_call("PING").is_ok_and(|reply| !reply.is_error()).then_some(client)
    };
    std::iter::from_fn(admitted).collect()
}

/// The connection that saw the sentinel start may still count for a moment.
fn fill_up_to(sentinel: &Node, max_clients: usize) -> Vec<Client> {
    let mut clients = Vec::new();
    wait_for("maxclients to be reached", || {
        clients.extend(fill_with_clients(sentinel));
        clients.len() == max_clients
    });
    clients
}

#[test]
fn maxclients_turns_clients_away_until_one_leaves() {
    let sentinel = Node::sentinel().line("maxclients 3").start();
    let mut clients = fill_up_to(&sentinel, 3);

    assert_eq!(sentinel.client().read_until_closed(), "-ERR max number of clients reached\r\n");
    clients.pop();
    wait_for("another client", || fill_with_clients(&sentinel).len() == 1);
}

#[test]
fn a_low_soft_limit_is_raised() {
    let sentinel = with_descriptor_limit("32:512").line("maxclients 200").start();
    assert!(fill_with_clients(&sentinel).len() >= 199);
}

#[test]
fn clients_cannot_take_the_descriptors_that_a_failover_needs() {
    let mut group = Group::builder().sentinels(0).quorum(1).prepare();
    let sentinel = with_descriptor_limit("100")
        .monitor(GROUP, group.master.addr(), 1)
        .line(format!("sentinel down-after-milliseconds {GROUP} {}", DOWN_AFTER.as_millis()))
        .start();
    sentinel.wait_for_log("The limit of 100 open files");
    wait_for("the replicas", || sentinel.replicas(GROUP).iter().filter(|entry| entry["flags"] == "slave").count() == 2);
    let mut clients = fill_with_clients(&sentinel);

    group.master.kill();

    sentinel.wait_for_log("+failover-end");
    clients[0].ok("SENTINEL FLUSHCONFIG");
    assert!(sentinel.config().contains(&format!("sentinel config-epoch {GROUP} 1")));
}

#[test]
fn with_no_descriptor_left_it_still_saves_logs_and_later_accepts() {
    let sentinel = Node::sentinel().line("logfile log").start();
    let mut operator = sentinel.client();
    operator.ok("SENTINEL FLUSHCONFIG");
    run(Command::new("prlimit").args(["--nofile=30", "--pid", &sentinel.pid().to_string()]));

    let mut flood: Vec<Client> = (0..30).map(|_| sentinel.client()).collect();

    let log = || fs::read_to_string(sentinel.dir().join("log")).unwrap();
    wait_for("the complaint", || log().contains("Cannot accept client connections: Too many open files"));
    operator.ok("SENTINEL CONFIG SET announce-port 7");
    assert!(sentinel.config().contains("sentinel announce-port 7"));
    let mut last = flood.pop().unwrap();
    drop(flood);
    assert_eq!(last.call("PING").text(), "PONG");
}

#[test]
fn a_peer_gets_past_leaked_clients() {
    for program in [Program::Ours, Program::Stock] {
        let builder = Group::builder().sentinel_programs(&[Program::Ours, program]).sentinel_line("maxclients 10");
        let mut group = builder.start();
        group.appoint_leader(1);
        group.sentinels[1].kill();
        let _leaked: Vec<_> = (0..60).map(|_| group.sentinels[0].client()).collect();
        group.sentinels[0].wait_for_log("maxclients");

        group.sentinels[1].start();
        group.master.kill();

        group.sentinels[1].wait_for_log("+elected-leader");
        wait_for("a promotion", || group.replicas.iter().any(Node::is_master));
    }
}

#[test]
fn an_operator_gets_past_leaked_clients_and_can_close_them() {
    let sentinel = Node::sentinel().line("maxclients 3").monitor(GROUP, nowhere(), 1).start();
    let mut leaked = fill_up_to(&sentinel, 3);
    // More than the reserve holds, and none of them leaves.
    let _named: Vec<_> = (0..40).map(|_| operator(&sentinel)).collect();

    assert_eq!(sentinel.call("SENTINEL MASTERS").error(), TOO_MANY);
    assert_eq!(operator(&sentinel).call("SENTINEL MASTERS").items().len(), 1);
    assert!(Shown::of(&mut subcommand(&format!("status -p {}", sentinel.port()))).has(GROUP));
    assert!(sentinel.info_number("connected_clients") < 40);
    assert_eq!(leaked[0].call("PING").text(), "PONG");
    assert!(sentinel.call("CLIENT KILL TYPE normal").integer() >= 3);
    assert_eq!(sentinel.call("PING").text(), "PONG");
}

#[test]
fn the_reserve_is_not_for_those_without_the_password() {
    let sentinel = Node::sentinel().line("maxclients 1\nrequirepass pw").start();
    let _leaked = wait_for_some("the one client", || {
        let mut client = sentinel.client();
        client.try_call("PING").is_ok_and(|reply| reply.error().starts_with("NOAUTH")).then_some(client)
    });
    let mut anonymous = sentinel.client();
    assert!(anonymous.call("CLIENT SETNAME sentinel-me").is_error());
    assert_eq!(anonymous.read_until_closed(), format!("-{TOO_MANY}\r\n"));
}

#[test]
fn a_group_that_cannot_be_served_is_refused_until_another_goes() {
    let (server, sentinel) = (Node::server().start(), with_descriptor_limit("128").start());
    let _leaked = fill_with_clients(&sentinel);
    let mut admin = operator(&sentinel);
    let monitor = |n: usize| format!("SENTINEL MONITOR g{n} {} 1", server.ip_port());

    (0..100).for_each(|n| admin.send(&monitor(n)).unwrap());
    let (added, refused): (Vec<_>, Vec<_>) = (0..100).map(|_| admin.read().unwrap()).partition(|it| !it.is_error());

    assert!(!refused.is_empty() && refused.iter().all(|reply| reply.error().contains("128 open files")), "{refused:?}");
    wait_for("two links for each group", || server.info_number("connected_clients") == 1 + 2 * added.len() as u64);
    admin.ok("SENTINEL FLUSHCONFIG");
    admin.ok("SENTINEL REMOVE g0");
    admin.ok(&monitor(100));
}

#[test]
fn of_too_many_groups_in_the_file_the_first_are_served_whole() {
    let (mut group, other) = (Group::builder().sentinels(0).quorum(1).prepare(), Node::server().start());
    let first = with_descriptor_limit("128")
        .monitor(GROUP, group.master.addr(), 1)
        .line(format!("sentinel down-after-milliseconds {GROUP} {}", DOWN_AFTER.as_millis()));
    let sentinel = (0..100).fold(first, |builder, n| builder.monitor(&format!("g{n}"), other.addr(), 1)).start();
    wait_for("the replicas", || sentinel.replicas(GROUP).iter().filter(|entry| entry["flags"] == "slave").count() == 2);
    sentinel.wait_for_log("groups are not watched");
    assert!(sentinel.call("SENTINEL EXPLAIN g99").texts().concat().contains("open files"));

    group.master.kill();

    sentinel.wait_for_log("+failover-end");
    sentinel.ok("SENTINEL FLUSHCONFIG");
    let mut admin = sentinel.client();
    (0..99).for_each(|n| admin.ok(&format!("SENTINEL REMOVE g{n}")));
    wait_for("the last group to be watched", || sentinel.master("g99")["flags"] == "master");
}

fn nowhere() -> std::net::SocketAddr {
    ([127, 0, 0, 1], free_port()).into()
}

fn operator(sentinel: &Node) -> Client {
    let mut client = sentinel.client();
    client.ok("CLIENT SETNAME sentinel-operator");
    client
}
