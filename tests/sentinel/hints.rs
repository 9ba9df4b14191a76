//! The mistakes of a first day, and what `check` and the log say about them. Those about TLS are in `tls`.

use std::fs;

use crate::support::*;

fn check(lines: &str) -> Shown {
    let sentinel = Node::sentinel().line(lines).prepare();
    Shown::of(subcommand("check").arg(sentinel.config_path()))
}

#[track_caller]
fn assert_no_hint(lines: &str) {
    assert_eq!(check(lines).text, "OK: 1 group to watch\n", "for {lines}");
}

#[test]
fn a_loopback_master_is_of_no_use_to_other_hosts() {
    for (bind, host) in [("*", "127.0.0.1"), ("127.0.0.1 192.0.2.1", "::1"), ("::*", "localhost")] {
        let shown = check(&format!("bind {bind}\nsentinel resolve-hostnames yes\nsentinel monitor m {host} 1 2"));
        shown.assert(0, "warning: The master of m is announced as");
    }
    assert_no_hint("bind 127.0.0.1 -::1\nsentinel monitor m 127.0.0.1 1 2");
    assert_no_hint("bind *\nport 0\nunixsocket socket\nsentinel monitor m 127.0.0.1 1 2");
}

#[test]
fn a_loopback_bind_shuts_out_the_sentinels_of_a_remote_master() {
    let remote = "sentinel monitor m 192.0.2.1 1 2";
    check(remote).assert(0, "warning: The master of m is at 192.0.2.1:1, but `bind` has only loopback addresses");
    assert_no_hint(&format!("{remote}\nbind 127.0.0.1 192.0.2.2"));
    assert_no_hint(&format!("{remote}\nsentinel announce-ip 192.0.2.2"));
}

#[test]
fn a_preferred_zone_that_no_line_names_is_pointed_out() {
    let file = "sentinel monitor m 127.0.0.1 1 2\nsentinel zone east 127.0.0.1\nsentinel preferred-zones m";
    check(&format!("{file} eest")).assert(0, "warning: The preferred zone eest of m is ignored");
    assert_no_hint(&format!("{file} east"));
}

#[test]
fn a_file_without_a_group_gets_a_hint_from_check_and_in_the_log() {
    let shown = check("");
    shown.assert(0, "warning: No group is watched");
    assert_eq!(shown.stdout, "OK: 0 groups to watch\n");
    Node::sentinel().start().wait_for_log("No group is watched");
}

#[test]
fn one_bad_monitor_line_is_one_error() {
    let options = "sentinel down-after-milliseconds m 5000\nsentinel auth-pass m secret\nsentinel config-epoch m 1";
    for bad in [
        "sentinel monitor m 127.0.0.1 port 2",
        "sentinel monitor m 127.0.0.1:6379 2",
        "sentinel monitor 127.0.0.1 6379 2",
        "sentinel monitor m 127.0.0.1 6379 0",
        "sentinel monitor m db.test 6379 2",
        "sentinel monitor m \"127.0.0.1 6379 2",
        "sentinel moniter m 127.0.0.1 6379 2",
        "monitor m 127.0.0.1 6379 2",
    ] {
        let shown = check(&format!("{bad}\n{options}"));
        shown.assert(1, "sentinel.conf:3:");
        assert_eq!(shown.text.lines().count(), 1, "{}", shown.text);
    }
    check(&format!("port x\n{options}")).assert(1, "no `sentinel monitor` line declares this group");
}

#[test]
fn commands_for_data_are_logged_once_and_answered_as_stock_does() {
    let [ours, stock] = [Program::Ours, Program::Stock].map(|program| Node::sentinel().program(program).start());
    assert!(ours.call("NOSUCH command").is_error());
    let mut application = ours.client();
    for command in ["SET key hunter2", "get key", "GET key"] {
        assert_eq!(application.call(command), stock.call(command));
    }

    // The log is written in order, so this line follows any about the commands.
    ours.ok(&format!("SENTINEL MONITOR {GROUP} 127.0.0.1 {} 2", free_port()));
    ours.wait_for_log("+monitor");
    let log = ours.log();
    assert_eq!(log.matches("a sentinel holds none").count(), 1, "{log}");
    assert!(log.contains(&format!("Client {} sent", application.stream().local_addr().unwrap())), "{log}");
    assert!(!log.contains("hunter2"), "{log}");
}

#[test]
fn the_example_file_draws_no_hint() {
    assert_no_hint(&fs::read_to_string(repository().join("sentinel.conf.example")).unwrap());
}

#[test]
fn check_says_what_it_can_see_of_the_conditions_of_wait_replicas() {
    let group = "sentinel monitor m 127.0.0.1 1 2\nsentinel known-replica m 127.0.0.1 2\nsentinel wait-replicas m";
    check(&format!("{group} 2"))
        .assert(0, "warning: wait-replicas is not in force for m: it is 2, and the replicas known are 1");
    let enough = check(&format!("{group} 1"));
    enough.assert(0, "ask `redis-sentinel explain`");
    assert!(!enough.text.contains("warning"));
}
