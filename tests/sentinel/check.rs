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
    let (code, report) = check(&Node::sentinel().line(lines).prepare());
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
fn a_peer_name_without_tls_links_is_reported_as_ignored() {
    assert_findings("tls-expected-peer-name db.test", 0, &[&["warning", ":3:", "`tls-replication yes`"], &["OK"]]);
}
