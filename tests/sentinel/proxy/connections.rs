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
fn a_held_write_that_was_given_up_is_never_sent() {
    let mut group = small_group();
    group.sentinels[0].kill();
    let proxy = Proxy::start(&list(&group.sentinels), "");
    // The proxy reads all of the first, part of the second, and sees the end of the third only once it is released.
    for length in [1, 80_000, 1_000_000] {
        let mut client = proxy.client();
        let request = Client::encode(&["SET", "old", &"x".repeat(length)]);
        socket2::SockRef::from(client.stream()).set_send_buffer_size(4 << 20).unwrap();
        client.stream().set_nonblocking(true).unwrap();
        _ = client.send_raw(&request);
        wait_for("it to be held", || proxy.metric("connections_held") > 0);
    }
    let mut half_closed = proxy.client();
    half_closed.send("SET old too").unwrap();
    half_closed.stream().shutdown(Shutdown::Write).unwrap();
    assert!(half_closed.read_until_closed().starts_with("-MASTERDOWN The proxy does not send a held write"));
    let mut retry = proxy.client();
    retry.send("SET new yes").unwrap();

    group.sentinels[0].start();

    assert_eq!(retry.read().unwrap(), Reply::ok());
    proxy.wait_for_metric("connections", 1);
    assert_eq!(retry.call("EXISTS old").integer(), 0);
}

#[test]
fn a_write_that_was_not_held_is_sent_although_its_client_has_closed() {
    let group = small_group();
    let proxy = Proxy::before(&group, "");
    proxy.client().send("SET key value").unwrap();
    wait_for("the write", || group.master.query("EXISTS key").integer() == 1);
}

#[test]
fn a_client_that_the_server_drops_on_purpose_is_closed() {
    let group = small_group();
    let proxy = Proxy::before(&group, "");
    let (mut idle, mut subscriber, mut quitter) = (proxy.served_client(), proxy.client(), proxy.client());
    subscriber.call("SUBSCRIBE news");
    quitter.send("QUIT").unwrap();
    assert_eq!(quitter.read_until_closed(), "+OK\r\n");

    group.master.call("CLIENT KILL TYPE normal");
    group.master.call("CLIENT KILL TYPE pubsub");

    assert_eq!([idle.read_until_closed(), subscriber.read_until_closed()], ["", ""]);
    proxy.wait_for_metric(r#"closed_total{reason="server"}"#, 3);
}

#[test]
fn a_million_requests_and_a_huge_value_cost_little_memory() {
    const REQUESTS: usize = 1_000_000;
    let group = small_group();
    let proxy = Proxy::before(&group, "");
    let mut client = proxy.served_client();
    let peak_kilobytes = || {
        let status = fs::read_to_string(format!("/proc/{}/status", proxy.process.pid())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        line.trim().trim_end_matches(" kB").parse::<usize>().unwrap()
    };
    let before = peak_kilobytes();

    client.send_raw(&Client::encode(&["INCR", "count"]).repeat(REQUESTS)).unwrap();
    (1..=REQUESTS).for_each(|count| assert_eq!(client.read().unwrap(), Reply::Integer(count as i64)));
    let value = "x".repeat(64 << 20);
    assert!(client.call_args(&["ECHO", &value]).text() == value);

    assert!(peak_kilobytes() < before + 4096, "from {before} to {} kB", peak_kilobytes());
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
fn a_signal_that_comes_as_soon_as_a_port_listens_is_handled_like_any_other() {
    for _ in 0..20 {
        let (http, nobody) = (free_addr(), free_addr());
        let words = format!("proxy {GROUP} --listen {} --http-listen {http} --sentinels {nobody}", free_addr());
        let mut proxy = Process::spawn(subcommand(&words).stdout(std::process::Stdio::null()));
        // A pause between tries would miss the first moment.
        wait_for("the HTTP port", || (0..1000).any(|_| std::net::TcpStream::connect(http).is_ok()));

        proxy.signal(Signal::SIGTERM);

        assert!(proxy.wait_for_exit().success());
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
        (format!("--listen {free} --tls-cert-file a --tls-key-file b"), "--tls-auth-clients no"),
        (
            format!("--listen {free} --tls-servers --tls-ca-cert-file missing.crt"),
            "tls-ca-cert-file 'missing.crt': No such file",
        ),
        (format!("--listen {free} --read-listen {free}"), "Address already in use"),
    ] {
        Shown::of(&mut subcommand(&format!("proxy {GROUP} --sentinels {} {flags}", taken.addr()))).assert(1, cause);
    }
}
