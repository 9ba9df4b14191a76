//! Addresses, the unix socket, and the limits on clients.

use std::fs;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::process::Command;

use crate::service::refusal_of;
use crate::support::*;

fn answers_at(ip: impl Into<IpAddr>, port: u16) -> bool {
    Client::connect((ip.into(), port).into()).is_ok_and(|mut client| client.call("PING").text() == "PONG")
}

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

#[test]
fn bind_takes_wildcards_names_and_optional_addresses() {
    isolated(|| {
        let (other, v6) = (Ipv4Addr::new(127, 0, 0, 2), Ipv6Addr::LOCALHOST);
        for (bind, on_other, on_v6) in [("* ::*", true, true), ("*", true, false), ("localhost -::2", false, false)] {
            let sentinel = Node::sentinel().line(format!("bind {bind}")).start();
            assert!(answers_at(Ipv4Addr::LOCALHOST, sentinel.port()), "{bind}");
            assert_eq!(
                (answers_at(other, sentinel.port()), answers_at(v6, sentinel.port())),
                (on_other, on_v6),
                "{bind}"
            );
        }
        assert!(refusal_of(Node::sentinel().line("bind 127.0.0.1 ::2").prepare()).contains("listen on [::2]:"));
        assert!(refusal_of(Node::sentinel().line("bind -::2").prepare()).contains("none of the bind addresses"));
    });
}

#[test]
fn a_port_in_use_is_fatal_even_when_optional() {
    let first = Node::sentinel().start();
    let second = Node::sentinel().line(format!("port {}\nbind -127.0.0.1 -::1", first.port())).prepare();
    assert!(refusal_of(second).contains(&format!("{}: Address already in use", first.addr())));
}

#[test]
fn the_backlog_and_keepalive_reach_the_sockets() {
    let sentinel = Node::sentinel().line("tcp-backlog 77\ntcp-keepalive 50").start();
    let sockets =
        |state| run(Command::new("ss").args(["-Htno", "state", state, &format!("sport = {}", sentinel.port())]));
    let mut client = sentinel.client();
    client.call("PING");

    assert_eq!(sockets("listening").split_whitespace().nth(1), Some("77"));
    wait_for("a keepalive timer under a minute", || sockets("established").contains("timer:(keepalive,4"));
}

#[test]
fn the_unix_socket_has_its_permissions_and_survives_a_crash() {
    let mut sentinel = Node::sentinel().line("unixsocket socket\nunixsocketperm 620").start();
    let path = sentinel.dir().join("socket");
    for _ in 0..2 {
        sentinel.call("PING");
        assert_eq!(Client::over(UnixStream::connect(&path).unwrap()).call("PING").text(), "PONG");
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o620);
        sentinel.restart();
    }
}

#[test]
fn the_unix_socket_displaces_neither_a_file_nor_a_live_socket() {
    let first = Node::sentinel().line("unixsocket socket").start();
    first.call("PING");
    for (path, cause) in [(first.dir().join("socket"), "another process"), (first.config_path(), "not a socket")] {
        assert!(refusal_of(Node::sentinel().line(format!("unixsocket {}", path.display())).prepare()).contains(cause));
        assert!(path.exists());
    }
}

#[test]
fn maxclients_turns_clients_away_until_one_leaves() {
    let sentinel = Node::sentinel().line("maxclients 3").start();
    // The connection that saw it start may still hold a place for a moment.
    let mut clients = Vec::new();
    wait_for("three clients", || {
        clients.extend(fill_with_clients(&sentinel));
        clients.len() == 3
    });

    assert_eq!(sentinel.client().read_until_closed(), "-ERR max number of clients reached\r\n");
    clients.pop();
    wait_for("the free place", || fill_with_clients(&sentinel).len() == 1);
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
fn timeout_drops_idle_clients_but_not_subscribers() {
    let sentinel = Node::sentinel().line("timeout 1").start();
    let mut subscriber = sentinel.client();
    subscriber.call("SUBSCRIBE +sdown");

    assert_eq!(sentinel.client().read_until_closed(), "");
    assert_eq!(subscriber.call("PING").texts(), ["pong", ""]);
}
