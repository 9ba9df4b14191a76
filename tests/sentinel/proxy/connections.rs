//! Bytes, limits, and the proxy's own start and end.

use std::net::Shutdown;

use super::*;

fn small_group() -> Group {
    Group::builder().replicas(0).sentinels(1).down_after(NEVER).start()
}

#[test]
fn logins_resp3_subscriptions_and_blocking_commands_pass_through() {
    let group = small_group();
    let proxy = Proxy::before(&group, "");
    let (mut subscriber, mut blocked, mut client) = (proxy.client(), proxy.client(), proxy.client());
    subscriber.call("SUBSCRIBE news");
    blocked.send("BLPOP jobs 0").unwrap();
    group.master.ok("ACL SETUSER app on >secret +@all ~* &*");

    assert_eq!(client.call("HELLO 3 AUTH app secret").field("proto").integer(), 3);
    client.call("PUBLISH news -READONLY");
    client.call("RPUSH jobs one");

    assert_eq!(subscriber.read().unwrap().texts(), ["message", "news", "-READONLY"]);
    assert_eq!(blocked.read().unwrap().texts(), ["jobs", "one"]);
    let metrics = NamedTempFile::new().unwrap();
    fs::write(&metrics, proxy.http.get("/metrics").body).unwrap();
    run(promtool().args(["check", "metrics"]).stdin(File::open(&metrics).unwrap()));
}

#[test]
fn a_client_that_closes_its_half_gets_its_reply_even_after_being_held() {
    let mut group = small_group();
    group.sentinels[0].kill();
    let proxy = Proxy::start(&list(&group.sentinels), "");
    let mut client = proxy.client();
    client.send("ECHO bye").unwrap();
    client.stream().shutdown(Shutdown::Write).unwrap();
    drop(proxy.client());
    proxy.wait_for_metric("accepted_total", 2);
    proxy.wait_for_metric("connections", 1);

    group.sentinels[0].start();

    assert_eq!(client.read_until_closed(), "$3\r\nbye\r\n");
    proxy.wait_for_metric("connections", 0);
}

#[test]
fn a_held_request_that_was_given_up_does_not_follow_its_retry() {
    let mut group = small_group();
    group.sentinels[0].kill();
    let proxy = Proxy::start(&list(&group.sentinels), "");
    // It leaves an earlier place in the proxy's table to the retry.
    let bystander = proxy.client();
    proxy.client().send("RPUSH order first").unwrap();
    proxy.wait_for_metric("connections_held", 2);
    drop(bystander);
    proxy.wait_for_metric("connections_held", 1);
    let mut retry = proxy.client();
    retry.send("RPUSH order second").unwrap();
    proxy.wait_for_metric("connections_held", 2);

    group.sentinels[0].start();

    assert_eq!(retry.read().unwrap(), Reply::Integer(2));
}

#[test]
fn slow_readers_at_either_end_hold_the_sender_back_and_lose_nothing() {
    const COPIES: usize = 64;
    let group = small_group();
    let proxy = Proxy::before(&group, "");
    let value: String = (0..150_000).map(|number| format!("{number:7}")).collect();
    let mut slow = proxy.served_client();
    let requests = Client::encode(&["ECHO", &value]).repeat(COPIES);
    let (half, mut stream) = (requests.len() / 2, slow.stream().try_clone().unwrap());

    group.master.signal(Signal::SIGSTOP);
    let sender = std::thread::spawn(move || stream.write_all(&requests).unwrap());
    holds_for(A_WHILE / 3, "requests stay with the client", || proxy.metric("request_bytes_total") < half);
    group.master.signal(Signal::SIGCONT);
    sender.join().unwrap();
    holds_for(A_WHILE / 3, "replies stay with the master", || proxy.metric("reply_bytes_total") < half);

    proxy.served_client();
    (0..COPIES).for_each(|_| assert!(slow.read().unwrap().text() == value));
}

#[test]
fn clients_beyond_the_limit_are_refused() {
    let group = small_group();
    let proxy = Proxy::before(&group, "--max-connections 2");
    let (_first, second) = (proxy.served_client(), proxy.served_client());

    assert_eq!(proxy.client().read_until_closed(), "-ERR max number of clients reached\r\n");
    proxy.wait_for_metric("refused_total", 1);

    drop(second);
    proxy.wait_for_metric("connections", 1);
    proxy.served_client();
}

#[test]
fn the_hold_ends_with_an_error_and_a_master_that_returns_is_used() {
    let mut group = small_group();
    let proxy = Proxy::before(&group, "--hold-timeout 1");
    group.master.kill();

    assert!(proxy.client().call("PING").error().starts_with("MASTERDOWN"));
    proxy.wait_for_metric("expired_total", 1);

    group.master.start();
    wait_for("the master to be used", || !proxy.client().call("PING").is_error());
}

#[test]
fn sigterm_serves_open_connections_until_they_end_or_time_is_up() {
    let group = small_group();
    let mut proxy = Proxy::before(&group, "--drain-timeout 600");
    let mut client = proxy.served_client();

    proxy.process.signal(Signal::SIGTERM);

    wait_for("readiness to end", || proxy.http.get("/readyz").status == 503);
    wait_for("the port to close", || Client::connect(proxy.addr).is_err());
    client.ok("SET key value");
    drop(client);
    assert!(proxy.process.wait_for_exit().success());

    for (flags, signals) in [("--drain-timeout 0", 1), ("--drain-timeout 600", 2)] {
        let mut proxy = Proxy::before(&group, flags);
        let mut client = proxy.served_client();
        for _ in 0..signals {
            proxy.process.signal(Signal::SIGTERM);
            proxy.wait_for_log("Received SIGTERM");
        }
        assert_eq!(client.read_until_closed(), "");
        drop(client);
        assert!(proxy.process.wait_for_exit().success());
    }
}

#[test]
fn what_keeps_it_from_starting_is_named() {
    let taken = Node::server().start();
    let free = format!("127.0.0.1:{}", free_port());
    for (flags, cause) in [
        (format!("--listen {}", taken.addr()), "Address already in use"),
        ("--listen 6400".to_owned(), "expected HOST:PORT"),
        (format!("--listen {free} --max-connections 0"), "--max-connections"),
        (format!("--listen {free} --tls --cacert missing.crt"), "missing.crt: No such file"),
    ] {
        Shown::of(&mut subcommand(&format!("proxy {GROUP} --sentinels {} {flags}", taken.addr()))).assert(1, cause);
    }
}
