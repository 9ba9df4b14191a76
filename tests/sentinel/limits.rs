//! What one client, or a crowd of them, can and cannot make a sentinel do.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crate::support::*;

fn sentinel_with_groups(count: usize) -> Node {
    let nowhere = ([127, 0, 0, 1], free_port()).into();
    (0..count).fold(Node::sentinel(), |builder, n| builder.monitor(&format!("g{n}"), nowhere, 2)).start()
}

#[test]
fn an_oversized_request_is_refused_before_it_arrives() {
    let (open, locked) = (Node::sentinel().start(), Node::sentinel().password("pw").start());
    for (node, request, error) in [
        (&open, "*1\r\n$2000000\r\n", "invalid bulk length"),
        (&open, "*100000\r\n", "invalid multibulk length"),
        (&open, &"x".repeat(64 << 10), "too big inline request"),
        (&locked, "*11\r\n", "unauthenticated multibulk length"),
        (&locked, "*1\r\n$20000\r\n", "unauthenticated bulk length"),
    ] {
        let mut client = Client::connect(node.addr()).unwrap();
        client.send_raw(request.as_bytes()).unwrap();
        assert_eq!(client.read_until_closed(), format!("-ERR Protocol error: {error}\r\n"));
    }
    let large = "x".repeat(1_000_000);
    assert!(locked.client().call_args(&["PING", &large]).text() == large);
}

#[test]
fn an_http_request_is_dropped_before_its_body_runs() {
    let sentinel = sentinel_with_groups(1);
    for method in ["POST", "PUT"] {
        let mut client = sentinel.client();
        client.send_raw(format!("{method} / HTTP/1.1\r\nHost: x\r\n\r\nSENTINEL REMOVE g0\r\n").as_bytes()).unwrap();
        assert!(!client.read_until_closed().contains("+OK"));
    }
    assert!(!sentinel.call("SENTINEL MASTER g0").is_error());
    sentinel.wait_for_log("Dropped an HTTP request");
}

#[test]
fn subscriptions_and_names_have_limits_that_leave_the_connection_open() {
    let sentinel = Node::sentinel().start();
    let (mut client, long) = (sentinel.client(), "x".repeat(513));
    let many = (0..1025).map(|n| n.to_string()).collect::<Vec<_>>().join(" ");
    for (request, limit) in [
        (format!("SUBSCRIBE {many}"), "1024"),
        (format!("SUBSCRIBE {long}"), "512"),
        (format!("PSUBSCRIBE {long}"), "512"),
        (format!("CLIENT SETNAME {long}"), "512"),
        (format!("SENTINEL CONFIG SET sentinel-user {}", long.repeat(32)), "16384"),
        (format!("COMMAND INFO{}", " sentinel".repeat(16_000)), "12 MB"),
    ] {
        assert!(client.call(&request).error().contains(limit), "{}", &request[..20]);
    }
    assert_eq!(client.call("PING").text(), "PONG");
}

#[test]
fn a_client_that_does_not_read_is_made_to_wait_and_loses_nothing() {
    const REQUESTS: usize = 2000;
    let sentinel = sentinel_with_groups(50);
    let mut client = sentinel.client();
    // Some 50 MB of replies: more than the kernel's buffers and one client's share together.
    client.send_raw("SENTINEL MASTERS\n".repeat(REQUESTS).as_bytes()).unwrap();
    let backlog = || sentinel.info_number("client_recent_max_output_buffer");
    wait_for("the socket to fill", || backlog() >= 64 << 10);
    holds_for(DOWN_AFTER / 4, "a small backlog", || backlog() < 128 << 10);
    (0..REQUESTS).for_each(|_| assert_eq!(client.read().unwrap().items().len(), 50));
}

#[test]
fn a_subscriber_that_does_not_read_is_closed() {
    let sentinel = sentinel_with_groups(1);
    let (mut admin, mut subscriber) = (sentinel.client(), sentinel.client());
    // Each pattern gets a copy of every event.
    for stars in 1..=200 {
        subscriber.call(&format!("PSUBSCRIBE {}", "*".repeat(stars)));
    }
    wait_for("the subscriber to be closed", || {
        admin.ok(&format!("SENTINEL SET g0 auth-user {}", "x".repeat(8000)));
        sentinel.info_number("client_output_buffer_limit_disconnections") == 1
    });
    subscriber.read_until_closed();
    wait_for("its subscriptions to go", || sentinel.info_number("pubsub_patterns") == 0);
}

#[test]
fn every_one_of_a_crowd_of_subscribers_gets_every_event_in_order() {
    let sentinel = sentinel_with_groups(1);
    let mut subscribers: Vec<_> = (0..200).map(|_| sentinel.client()).collect();
    subscribers.iter_mut().for_each(|subscriber| drop(subscriber.call("SUBSCRIBE +set")));
    (1..=3).for_each(|quorum| sentinel.ok(&format!("SENTINEL SET g0 quorum {quorum}")));
    for subscriber in &mut subscribers {
        for quorum in 1..=3 {
            assert!(subscriber.read().unwrap().texts()[2].ends_with(&format!("quorum {quorum}")));
        }
    }
}

#[test]
fn a_flood_of_requests_neither_stops_a_failover_nor_causes_tilt() {
    let mut group = Group::builder().sentinels(1).start();
    let (events, requests) = (group.sentinels[0].events(), "COMMAND DOCS\n".repeat(1000));
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        for _ in 0..16 {
            // Without replies, nothing but the sentinel's own pacing holds these clients back.
            let mut client = group.sentinels[0].client();
            client.send("CLIENT REPLY OFF").unwrap();
            client.stream().set_write_timeout(Some(DOWN_AFTER / 10)).unwrap();
            let (done, requests, give_up) = (&done, &requests, std::time::Instant::now() + PATIENCE);
            scope.spawn(move || {
                while !done.load(Ordering::Relaxed) && std::time::Instant::now() < give_up {
                    let _ = client.stream().write(requests.as_bytes());
                }
            });
        }
        group.master.kill();
        events.wait("+switch-master");
        done.store(true, Ordering::Relaxed);
    });
    assert!(!events.saw("+tilt"));
    wait_for("the flood to be served", || group.sentinels[0].info_number("total_commands_processed") > 100);
}

#[test]
fn many_large_replies_at_once_neither_cause_tilt_nor_hold_up_a_small_one() {
    const CROWD: usize = 100;
    let sentinel = Node::sentinel().start();
    let mut crowd: Vec<_> = (0..CROWD).map(|_| sentinel.client()).collect();
    let mut peer = sentinel.client();
    crowd.iter_mut().chain([&mut peer]).for_each(|client| assert_eq!(client.call("PING").text(), "PONG"));
    let request = format!("COMMAND INFO{}\n", " sentinel".repeat(300));

    // So that all the requests are there when it next looks.
    sentinel.signal(Signal::SIGSTOP);
    crowd.iter_mut().for_each(|client| client.send_raw(request.as_bytes()).unwrap());
    peer.send("PING").unwrap();
    sentinel.signal(Signal::SIGCONT);

    assert_eq!(peer.read().unwrap().text(), "PONG");
    let is_answered = |client: &&Client| {
        socket2::SockRef::from(client.stream())
            .recv_with_flags(&mut [std::mem::MaybeUninit::uninit()], nix::libc::MSG_PEEK | nix::libc::MSG_DONTWAIT)
            .is_ok()
    };
    assert!(crowd.iter().filter(is_answered).count() < CROWD / 2);
    crowd.iter_mut().for_each(|client| assert!(client.stream().peek(&mut [0]).is_ok()));
    assert_eq!(sentinel.info_number("sentinel_tilt"), 0);
}

/// The most that the process has ever had resident.
fn peak_megabytes(node: &Node) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{}/status", node.pid())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB")).unwrap();
    peak.trim().parse::<usize>().unwrap() >> 10
}

/// The limit on all clients' buffers, and an eighth for what the allocator keeps.
const MOST_MEGABYTES: usize = 256 + 32;

#[test]
fn unfinished_requests_stay_within_the_limit_on_all_clients() {
    allow_many_connections();
    let one_word = format!("*1\r\n$1040000\r\n{}", "x".repeat(600_000));
    let many_words = format!("*16384\r\n{}", "$0\r\n\r\n".repeat(16_383));
    for (request, count) in [(one_word, 700), (many_words, 1200)] {
        let sentinel = Node::sentinel().start();
        let before = peak_megabytes(&sentinel);
        let mut crowd: Vec<_> = (0..count).map(|_| sentinel.client()).collect();
        for piece in request.as_bytes().chunks(50_000) {
            crowd.iter_mut().for_each(|client| drop(client.send_raw(piece)));
        }
        wait_for("all to be read", || {
            let list = sentinel.call("CLIENT LIST");
            list.text().matches(&format!("qbuf={} ", request.len())).count() + 1 == list.text().lines().count()
        });
        let used = peak_megabytes(&sentinel) - before;
        assert!(used <= MOST_MEGABYTES, "{count} clients took {used} MB");
    }
}

#[test]
fn unread_messages_count_toward_the_limit_on_all_clients() {
    let sentinel = sentinel_with_groups(1);
    let (before, mut admin) = (peak_megabytes(&sentinel), sentinel.client());
    // Each pattern gets a copy of every event.
    let mut crowd: Vec<_> = (0..100).map(|_| sentinel.client()).collect();
    for (client, n) in crowd.iter_mut().zip(0..) {
        socket2::SockRef::from(client.stream()).set_recv_buffer_size(4096).unwrap();
        client.call(&format!("PSUBSCRIBE [+{n}]set"));
    }
    wait_for("a subscriber to be closed", || {
        (0..50).for_each(|_| admin.ok(&format!("SENTINEL SET g0 auth-user {}", "x".repeat(16_000))));
        sentinel.info_number("pubsub_clients") < 100
    });
    let used = peak_megabytes(&sentinel) - before;
    assert!(used <= MOST_MEGABYTES, "they took {used} MB");
}
