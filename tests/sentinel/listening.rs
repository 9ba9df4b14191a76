//! Addresses, the unix socket, and the idle timeout.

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
fn timeout_drops_idle_clients_but_not_subscribers() {
    let sentinel = Node::sentinel().line("timeout 1").start();
    let mut subscriber = sentinel.client();
    subscriber.call("SUBSCRIBE +sdown");

    assert_eq!(sentinel.client().read_until_closed(), "");
    assert_eq!(subscriber.call("PING").texts(), ["pong", ""]);
}
