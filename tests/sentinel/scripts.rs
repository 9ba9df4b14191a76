//! notification-script and client-reconfig-script.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use crate::support::*;

/// Writes `./script` into the node's folder. What it prints goes to `./calls`.
fn give_script(node: &Node, body: &str) {
    // Through another process: were the file open for writing here while a parallel test forks, it could not be run.
    let text = format!("#!/bin/sh\nexec >>calls\n{body}\n");
    run(Command::new("sh").args(["-c", r#"printf %s "$0" >script; chmod +x script"#, &text]).current_dir(node.dir()));
}

fn calls(node: &Node) -> Vec<String> {
    fs::read_to_string(node.dir().join("calls")).unwrap_or_default().lines().map(str::to_owned).collect()
}

/// A sentinel that runs `body` once for each `+set` that [`notify`] causes. Its master never comes up.
fn notifier(builder: NodeBuilder, body: &str) -> Node {
    let mut sentinel = builder
        .monitor(GROUP, ([127, 0, 0, 1], free_port()).into(), 2)
        .line(format!("sentinel down-after-milliseconds {GROUP} 3600000"))
        .line(format!("sentinel notification-script {GROUP} ./script"))
        .prepare();
    give_script(&sentinel, &format!("[ \"$1\" = +set ] || exit 0\n{body}"));
    sentinel.start();
    sentinel
}

fn notify(sentinel: &Node, serial: usize) {
    sentinel.ok(&format!("SENTINEL SET {GROUP} parallel-syncs {serial}"));
}

fn pending(sentinel: &Node) -> Vec<Reply> {
    sentinel.call("SENTINEL PENDING-SCRIPTS").items().to_vec()
}

#[test]
fn every_sentinel_runs_both_scripts_in_a_failover() {
    let mut group = Group::builder()
        .sentinel_line(format!("sentinel notification-script {GROUP} ./script"))
        .sentinel_line(format!("sentinel client-reconfig-script {GROUP} ./script"))
        .prepare();
    for sentinel in &mut group.sentinels {
        give_script(sentinel, r#"IFS='|'; echo "$*""#);
        sentinel.start();
    }
    group.wait_until_settled();

    group.master.kill();

    let (old, new) = (group.master.ip_port(), group.wait_for_failover().ip_port());
    let addresses = format!("{old} {new}").replace(' ', "|");
    let role_of = |sentinel: &Node| {
        wait_for("+switch-master", || calls(sentinel).contains(&format!("+switch-master|{GROUP} {old} {new}")));
        wait_for_some("the reconfiguration script", || {
            let called = |role: &&str| calls(sentinel).contains(&format!("{GROUP}|{role}|start|{addresses}"));
            ["leader", "observer"].into_iter().find(called)
        })
    };
    let mut roles: Vec<_> = group.sentinels.iter().map(role_of).collect();
    roles.sort_unstable();
    assert_eq!(roles, ["leader", "observer", "observer"]);
}

#[test]
fn a_script_inherits_no_descriptor_and_no_ignored_signal() {
    let careless_parent = ["sh", "-c", r#"trap '' HUP QUIT; exec 7</dev/null; exec "$@""#, "sh"];
    let body = "grep SigIgn /proc/self/status; ls /proc/self/fd; echo done";
    let sentinel = notifier(Node::sentinel().wrapper(careless_parent), body);

    notify(&sentinel, 1);

    wait_for("the script", || calls(&sentinel).last().is_some_and(|line| line == "done"));
    let calls = calls(&sentinel);
    // The C library keeps signals 32 and 33 to itself.
    let ignored = u64::from_str_radix(calls[0].trim_start_matches("SigIgn:\t"), 16).unwrap();
    assert_eq!(ignored & 0x7fff_ffff, 0);
    // 3 is the folder that `ls` is listing.
    assert_eq!(calls[1..], ["0", "1", "2", "3", "done"]);
}

#[test]
fn exit_code_1_is_retried_ten_times_and_code_2_is_not() {
    for (code, runs) in [(1, 10), (2, 1)] {
        let sentinel = notifier(Node::sentinel(), &format!("echo run; exit {code}"));
        sentinel.ok("SENTINEL DEBUG script-retry-delay 1");
        let events = sentinel.events();

        notify(&sentinel, 1);

        assert_eq!(events.wait("-script-error").payload, format!("./script 0 {code}"));
        // The run for `+monitor` may outlast them all.
        wait_for("the queue to empty", || pending(&sentinel).is_empty());
        assert_eq!(calls(&sentinel).len(), runs);
    }
}

#[test]
fn a_script_that_overstays_is_killed() {
    let sentinel = notifier(Node::sentinel(), "echo $$; exec sleep 60");
    sentinel.ok("SENTINEL DEBUG script-max-runtime 2000");
    let events = sentinel.events();

    notify(&sentinel, 1);

    let timeout = events.wait("-script-timeout");
    let pid = &calls(&sentinel)[0];
    assert_eq!(timeout.payload, format!("./script {pid}"));
    wait_for("the script to be reaped", || !Path::new("/proc").join(pid).exists());
}

#[test]
fn sixteen_scripts_run_at_once_and_the_oldest_waiting_are_dropped() {
    // Ends when told to, or when the folder has gone with a failed test.
    let sentinel =
        notifier(Node::sentinel(), r#"echo "${2##* }"; while [ -e script ] && [ ! -e go ]; do sleep 0.2; done"#);
    (1..=16).for_each(|serial| notify(&sentinel, serial));
    wait_for("sixteen scripts", || calls(&sentinel).len() == 16);

    (17..=300).for_each(|serial| notify(&sentinel, serial));

    let jobs = pending(&sentinel);
    assert_eq!(jobs.iter().filter(|job| job.field("flags").text() == "running").count(), 16);
    assert_eq!(jobs.len(), 256);
    fs::write(sentinel.dir().join("go"), "").unwrap();
    wait_for("the queue to empty", || pending(&sentinel).is_empty());
    let ran = calls(&sentinel);
    assert!(ran.contains(&"300".into()) && !ran.contains(&"17".into()));
}

#[test]
fn the_log_says_why_a_script_cannot_run() {
    let sentinel = notifier(Node::sentinel(), "");
    fs::set_permissions(sentinel.dir().join("script"), fs::Permissions::from_mode(0o644)).unwrap();

    notify(&sentinel, 1);

    wait_for("the cause", || {
        sentinel.log().lines().any(|line| line.contains("./script") && line.contains("Permission denied"))
    });
}

#[test]
fn as_pid_1_it_reaps_orphans() {
    isolated(|| {
        let as_init = Node::sentinel().wrapper(["unshare", "--pid", "--kill-child"]);
        // /proc belongs to the test's namespace, so the orphan reports the pid that the test knows it by.
        let sentinel = notifier(as_init, "echo $PPID; (sleep 0.2; read -r pid _ </proc/self/stat; echo $pid) &");

        notify(&sentinel, 1);

        let orphan = wait_for_some("the orphan", || calls(&sentinel).get(1).cloned());
        assert_eq!(calls(&sentinel)[0], "1");
        wait_for("the orphan to be reaped", || !Path::new("/proc").join(&orphan).exists());
    });
}
