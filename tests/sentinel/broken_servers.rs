//! Servers and peers that answer garbage, half a frame, or nothing.

use crate::support::*;

/// What each kind of broken server sends for any request. `None` hangs up.
fn misbehaviours() -> Vec<(&'static str, Option<Vec<u8>>)> {
    vec![
        ("silent", Some(Vec::new())),
        ("hangs-up", None),
        ("binary", Some((0..=255).rev().collect())),
        ("web-server", Some(b"HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\n\r\n".into())),
        ("half-a-line", Some(b"+PON".into())),
        ("half-a-string", Some(b"$100000\r\nrole:mas".into())),
        ("half-a-list", Some(b"*1000\r\n:1\r\n".into())),
        ("huge-string", Some(b"$9223372036854775807\r\n".into())),
        ("huge-list", Some(b"*2147483647\r\n".into())),
        ("negative-length", Some(b"$-7\r\n".into())),
        ("deep-nesting", Some(b"*1\r\n".repeat(100_000))),
        ("wrong-type", Some(b":1\r\n".into())),
        ("too-many-replies", Some(b"+OK\r\n".repeat(50))),
        ("errors", Some(b"-ERR no\r\n".into())),
    ]
}

fn impostors() -> Vec<(&'static str, Impostor)> {
    misbehaviours().into_iter().map(|(name, bytes)| (name, Impostor::start(move |_| bytes.clone()))).collect()
}

#[test]
fn broken_masters_are_down_and_disturb_no_other_group() {
    let impostors = impostors();
    let mut builder = Group::builder().sentinels(1);
    for (name, impostor) in &impostors {
        builder = builder
            .sentinel_line(format!("sentinel monitor {name} {} 1", impostor.ip_port()))
            .sentinel_line(format!("sentinel down-after-milliseconds {name} 500"));
    }
    let mut group = builder.start();

    for (name, _) in &impostors {
        wait_for(&format!("{name} to be down"), || group.sentinels[0].master_has_flag(name, "s_down"));
    }
    assert!(!group.sentinels[0].log().contains(&format!("+sdown master {GROUP}")));
    group.master.kill();
    group.wait_for_failover();
}

#[test]
fn broken_replicas_are_passed_over() {
    let impostors = impostors();
    let lines = impostors.iter().map(|(_, impostor)| format!("sentinel known-replica {GROUP} {}", impostor.ip_port()));
    let mut group = lines.fold(Group::builder().sentinels(1), GroupBuilder::sentinel_line).start();

    group.master.kill();

    group.wait_for_failover();
    group.wait_until_settled();
}

#[test]
fn broken_peers_give_no_votes() {
    let impostors = impostors();
    let lines = impostors
        .iter()
        .enumerate()
        .map(|(index, (_, impostor))| format!("sentinel known-sentinel {GROUP} {} {index:040}", impostor.ip_port()));
    let mut group = lines.fold(Group::builder().sentinels(1), GroupBuilder::sentinel_line).start();
    let events = group.sentinels[0].events();

    group.master.kill();

    events.wait("+odown");
    holds_for(A_WHILE, "one vote promotes nothing", || group.is_unchanged());
}

#[test]
fn nonsense_in_info_is_ignored_and_never_reaches_the_file() {
    let info = "run_id:short\r\nrole:master\r\nconnected_slaves:-1\r\nmaster_repl_offset:99999999999999999999999\r\n\
                slave0:\r\nslave1:ip=,port=\r\nslave2:ip=127.0.0.1,port=70000\r\nslave3:ip=a \"b,port=1\r\n:\r\n\0\r\n";
    let master = Impostor::start(move |request| {
        let is_info = request[0].eq_ignore_ascii_case("INFO");
        Some(if is_info { format!("${}\r\n{info}\r\n", info.len()).into() } else { b"+PONG\r\n".into() })
    });
    let mut sentinel = Node::sentinel().monitor(GROUP, master.addr(), 1).start();

    holds_for(A_WHILE, "no replica is learned", || sentinel.replicas(GROUP).is_empty());

    sentinel.ok("SENTINEL FLUSHCONFIG");
    sentinel.swap_to(Program::Stock);
    assert_eq!(sentinel.master_addr(GROUP), master.addr());
}

#[test]
fn a_real_server_is_recognised_after_a_broken_one_had_its_port() {
    let mut master = Node::server().prepare();
    let listener = std::net::TcpListener::bind(master.addr()).unwrap();
    let down_after = format!("sentinel down-after-milliseconds {GROUP} {}", DOWN_AFTER.as_millis());
    let sentinel = Node::sentinel().monitor(GROUP, master.addr(), 2).line(down_after).start();
    // Both links get half a frame, and stay open.
    let mut links = [(); 2].map(|()| Client::over(listener.accept().unwrap().0));
    links.iter_mut().for_each(|link| link.send_raw(b"$100\r\nhalf").unwrap());
    drop(listener);
    wait_for("the master to be down", || sentinel.master_has_flag(GROUP, "s_down"));

    master.start();

    wait_for("the master to be up", || sentinel.master(GROUP)["flags"] == "master");
}
