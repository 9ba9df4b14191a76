//! Clients that never connect again.

use super::*;

#[test]
fn state_moves_along_and_its_password_is_in_no_log() {
    let group = calm().server_line("user app on >hushhush ~* &* +@all").start();
    let proxy = Proxy::before(&group, "");
    let (mut client, mut locked_out) = (proxy.client(), proxy.client());
    client.call("HELLO 3 AUTH app hushhush SETNAME shop");
    client.ok("SELECT 3");
    group.master.ok("ACL SETUSER local on >hushhush ~* +@all");
    locked_out.ok("AUTH local hushhush");

    let master = switch(&group, &proxy);

    let own = client.call("CLIENT INFO");
    assert!(["name=shop", "db=3", "user=app", "resp=3"].iter().all(|it| own.text().contains(it)), "{own:?}");
    locked_out.send("SET key value").unwrap();
    assert_eq!(locked_out.read_until_closed(), "");
    proxy.wait_for_metric(r#"closed_total{reason="replay-refused"}"#, 1);
    assert_eq!(master.query("EXISTS key").integer(), 0);
    proxy.wait_for_log("has refused to repeat its login");
    assert!(!proxy.log().contains("hushhush"));
}

#[test]
fn a_subscriber_that_has_fallen_behind_is_closed_and_not_moved_past_a_gap() {
    let group = calm().server_line("client-output-buffer-limit pubsub 0 0 0").start();
    let proxy = Proxy::before(&group, "");
    let mut subscribers = [(); 8].map(|()| proxy.client());
    subscribers.iter_mut().for_each(|subscriber| drop(subscriber.call("SUBSCRIBE a")));
    // More than the kernel holds, in messages that are as long as their heads, so that any cut could pass for an end.
    group.master.client().call_args(&["EVAL", "for i = 1, 400000 do redis.call('PUBLISH', 'a', '') end", "0"]);

    switch(&group, &proxy);

    proxy.wait_for_metric("closed_total{reason=\"unknown-outcome\"}", subscribers.len());
}

#[test]
fn what_cannot_be_moved_is_closed_and_a_watch_fails_its_transaction() {
    let group = calm().start();
    let proxy = Proxy::before(&group, "");
    let [mut tracking, mut scanning, mut watching] = [(); 3].map(|()| proxy.client());
    tracking.ok("CLIENT TRACKING on");
    (0..100).for_each(|key| scanning.ok(&format!("SET {key} value")));
    let cursor = scanning.call("SCAN 0").items()[0].text().to_owned();
    watching.ok("WATCH key");

    let master = switch(&group, &proxy);

    scanning.send(&format!("SCAN {cursor}")).unwrap();
    assert_eq!([tracking.read_until_closed(), scanning.read_until_closed()], ["", ""]);
    let replies = ["MULTI", "SET key value", "EXEC"].map(|request| watching.call(request));
    assert_eq!((&replies[2], master.query("EXISTS key").integer()), (&Reply::Null, 0));
    proxy.wait_for_metric(r#"closed_total{reason="unmovable"}"#, 1);
    proxy.wait_for_metric(r#"closed_total{reason="foreign-cursor"}"#, 1);
}

#[test]
fn after_a_crash_or_a_hang_only_connections_with_nothing_in_doubt_go_on() {
    for (program, signal) in
        [(Program::Ours, Signal::SIGKILL), (Program::Ours, Signal::SIGSTOP), (Program::Stock, Signal::SIGKILL)]
    {
        let group = Group::builder().sentinel_programs(&[program; 3]).start();
        let proxy = Proxy::before(&group, "");
        let [mut idle, mut subscriber, mut blocked, mut writer] = [(); 4].map(|()| proxy.served_client());
        subscriber.call("SUBSCRIBE news");
        writer.ok("SET key value");
        blocked.send("BLPOP jobs 0").unwrap();
        wait_for("the pop to block", || group.master.info_number("blocked_clients") == 1);

        group.master.signal(signal);

        proxy.wait_for_metric("switches_total", 1);
        assert_eq!(blocked.read_until_closed(), "");
        assert!(!idle.call("PUBLISH news hello").is_error());
        assert_eq!(subscriber.read().unwrap().texts(), ["message", "news", "hello"]);
        writer.ok("SET another value");
        writer.send("WAIT 1 0").unwrap();
        assert_eq!(writer.read_until_closed(), "");
        proxy.wait_for_metric(r#"closed_total{reason="unknown-outcome"}"#, 1);
        proxy.wait_for_metric(r#"closed_total{reason="unconfirmed-write"}"#, 1);
    }
}

#[test]
fn a_connection_outlasts_a_restart_of_the_master_and_so_do_its_scripts() {
    let mut group = calm().replicas(0).sentinels(1).start();
    let proxy = Proxy::before(&group, "");
    let mut client = proxy.client();
    let sha = client.call_args(&["SCRIPT", "LOAD", "return 7"]).text().to_owned();

    group.master.kill();
    proxy.wait_for_metric(r#"moved_total{reason="crash"}"#, 1);
    client.send(&format!("EVALSHA {sha} 0")).unwrap();
    group.master.start();

    assert_eq!(client.read().unwrap(), Reply::Integer(7));
}
