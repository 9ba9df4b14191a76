//! `redis-sentinel check`.

use std::fs;

use crate::support::*;

/// The exit status, and all that was printed.
fn check(sentinel: &Node) -> (Option<i32>, String) {
    let output = Program::Ours.command().args(["check", "sentinel.conf"]).current_dir(sentinel.dir()).output().unwrap();
    (output.status.code(), String::from_utf8([output.stderr, output.stdout].concat()).unwrap())
}

/// `lines` begin at line 3. Each of `findings` must be in a line of its own, in order.
#[track_caller]
fn assert_findings(lines: &str, status: i32, findings: &[&[&str]]) {
    let (code, report) = check(&Node::sentinel().line(lines).line("sentinel monitor other 127.0.0.1 1 2").prepare());
    assert_eq!((code, report.lines().count()), (Some(status), findings.len()), "{report}");
    for (line, parts) in report.lines().zip(findings) {
        assert!(parts.iter().all(|part| line.contains(part)), "expected {parts:?} in:\n{report}");
    }
    assert!(!report.contains("hunter2"), "{report}");
}

#[test]
fn a_good_file_passes_untouched_while_its_port_is_taken() {
    let holder = Node::sentinel().start();
    let sentinel = Node::sentinel()
        .line(format!("port {}\nlogfile log\npidfile pid\nunixsocket socket\ndaemonize yes", holder.port()))
        .monitor(GROUP, holder.addr(), 1)
        .prepare();
    let written = sentinel.config();

    assert_eq!(check(&sentinel), (Some(0), "OK: 1 group to watch\n".into()));

    assert_eq!(sentinel.config(), written);
    assert_eq!(fs::read_dir(sentinel.dir()).unwrap().count(), 1);
}

#[test]
fn every_bad_line_is_reported_with_its_number() {
    let lines = "requirepas hunter2\nport x\nsentinel monitor m 127.0.0.1 1 1\nsentinel notification-script m missing";
    assert_findings(lines, 1, &[&["error", ":3:", "`requirepass`"], &["error", ":4:"], &[":6:", "not executable"]]);
}

#[test]
fn warnings_alone_do_not_fail() {
    assert_findings("maxmemory 1gb", 0, &[&["warning", "maxmemory"], &["OK"]]);
}

#[test]
fn every_bad_user_is_reported() {
    let lines = "user a on >hunter2 +nosuchcommand\nuser b on\nuser c on +@nosuchcategory";
    assert_findings(lines, 1, &[&["error", ":3:"], &["error", ":5:"]]);
}

#[test]
fn files_that_cannot_be_used_are_reported() {
    let lines = "logfile missing/log\naclfile users.acl\n\
                 tls-replication yes\ntls-cert-file a.crt\ntls-key-file a.key\ntls-ca-cert-file sentinel.conf";
    assert_findings(lines, 1, &[&[":3:", "missing/log"], &[":8:", "tls-ca-cert-file"], &["users.acl"]]);
}

#[test]
fn what_stock_itself_writes_draws_no_warning() {
    for program in [Program::Stock, Program::Redis6, Program::Valkey] {
        let stock = Node::sentinel().program(program).monitor(GROUP, ([127, 0, 0, 1], free_port()).into(), 2).start();
        stock.ok("SENTINEL FLUSHCONFIG");
        assert_eq!(check(&stock), (Some(0), "OK: 1 group to watch\n".into()), "{}", stock.config());
    }
    assert_findings("latency-tracking-info-percentiles 75", 0, &[&["warning", "latency-tracking"], &["OK"]]);
}

#[test]
fn numbers_with_a_tail_are_read_as_stock_reads_them_with_a_warning() {
    let lines = [
        "monitor m 127.0.0.1 1#port 2#quorum",
        "down-after-milliseconds m 5000.0",
        "failover-timeout m 60000#ms",
        "master-reboot-down-after-period m 700ms",
        "parallel-syncs m \" 3\"",
        "announce-port 4;",
        "current-epoch 7.9",
        "config-epoch m 5#x",
        "leader-epoch m 6,",
        "known-replica m 127.0.0.1 2.0",
        "known-sentinel m 127.0.0.1 3#peer 0123456789012345678901234567890123456789",
    ];
    let text = lines.map(|line| format!("sentinel {line}")).join("\n");
    let mut findings: Vec<&[&str]> = vec![&["warning", "only the whole number"]; lines.len()];
    findings.push(&["OK"]);
    assert_findings(&text, 0, &findings);

    let [ours, stock] = [Program::Ours, Program::Stock].map(|program| {
        let node = Node::sentinel().program(program).line(&text).start();
        let master = node.call("SENTINEL MASTER m");
        let fields =
            ["port", "quorum", "down-after-milliseconds", "failover-timeout", "parallel-syncs", "config-epoch"];
        let members = ["REPLICAS", "SENTINELS"].map(|list| node.call(&format!("SENTINEL {list} m")).items()[0].clone());
        (
            fields.map(|name| master.field(name).clone()),
            members.map(|member| member.field("port").clone()),
            node.call("SENTINEL CONFIG GET announce-port"),
        )
    });
    assert_eq!(ours, stock);
}

#[test]
fn a_number_whose_tail_would_change_its_meaning_is_an_error() {
    for number in ["5s", "1e4", "5,000", "30_000", "5.5s", "#5"] {
        let lines = format!("sentinel monitor m 127.0.0.1 1 2\nsentinel down-after-milliseconds m {number}");
        assert_findings(&lines, 1, &[&["error", ":4:", "a whole number"]]);
    }
}

#[test]
fn a_peer_name_without_tls_links_is_reported_as_ignored() {
    assert_findings("tls-expected-peer-name db.test", 0, &[&["warning", ":3:", "`tls-replication yes`"], &["OK"]]);
}

/// With too little memory for a copy of every word.
fn check_within_bounds(text: &str) -> Shown {
    let sentinel = Node::sentinel().line(text).prepare();
    let mut command = std::process::Command::new("prlimit");
    Shown::of(command.arg("--as=500000000").arg(Program::Ours.path()).arg("check").arg(sentinel.config_path()))
}

#[test]
fn a_file_that_is_no_configuration_is_not_read_to_its_end() {
    let shown = check_within_bounds(&"2026-12-25T06:17:00.959+00:00 INFO a line of a log\n".repeat(2000));
    assert_eq!((shown.code, shown.text.trim().lines().count()), (1, 101));
    shown.assert(1, "the rest is not read");
}

#[test]
fn a_very_long_line_is_refused_in_few_words() {
    for (start, piece) in [("bind", " a"), ("save", " 1"), ("user a", " on"), ("port", " 1"), ("include ", "*/")] {
        let shown = check_within_bounds(&(start.to_owned() + &piece.repeat(10_000_000)));
        assert!(shown.code == 1 && shown.text.len() < 1000 && shown.has("sentinel.conf:3: "), "{start}");
    }
}

#[test]
fn the_list_of_ignored_directives_stays_short() {
    let shown = check_within_bounds(&(0..20_000).map(|n| format!("host{n}.example is up\n")).collect::<String>());
    assert!(shown.text.len() < 10_000);
}
