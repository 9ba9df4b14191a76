//! `redis-sentinel status`.

use std::fs::{self, File};
use std::process::Command;

use serde_json::Value;

use crate::support::*;

fn command(port: u16, flags: &str) -> Command {
    subcommand(&format!("status -p {port} {flags}"))
}

fn status(sentinel: &Node, flags: &str) -> Shown {
    Shown::of(&mut command(sentinel.port(), flags))
}

#[track_caller]
fn wait_for_status(sentinel: &Node, code: i32, words: &str) -> Shown {
    let probe = || Some(status(sentinel, "")).filter(|shown| shown.code == code && shown.has(words));
    wait_for_some(&format!("status {code} with {words:?}"), probe)
}

fn grades_a_group_as_it_decays(program: Program) {
    let mut group = Group::builder().sentinel_programs(&[program; 3]).start();
    let [first, second] = [0, 1].map(|index| group.replicas[index].addr());
    let healthy = wait_for_status(&group.sentinels[0], 0, ", lag ");
    healthy.assert(0, &format!("replica {first} up"));
    healthy.assert(0, "mymaster ok epoch 0, quorum 2, votes 3 (2 needed)");
    healthy.assert(0, &format!("master {} up", group.master.addr()));
    healthy.assert(0, &format!("sentinel {} up {:.8}", group.sentinels[1].addr(), group.sentinels[1].id()));

    let json: Value = serde_json::from_str(&status(&group.sentinels[0], "mymaster --json").text).unwrap();
    assert_eq!(json["id"], group.sentinels[0].id());
    assert_eq!(json["groups"][0]["master"]["addr"], group.master.addr().to_string());
    status(&group.sentinels[0], "nobody").assert(3, "No such master with that name");

    group.replicas[0].kill();
    wait_for_status(&group.sentinels[0], 1, &format!("replica {first} down")).assert(1, "mymaster warning epoch");
    group.replicas[1].kill();
    let stuck = wait_for_status(&group.sentinels[0], 2, &format!("replica {second} down"));
    stuck.assert(2, "! A failover is not possible: no replica is fit for promotion.");
    stuck.assert(2, "groups: 1 critical");
    stuck.assert(2, "mymaster critical epoch");
    group.master.kill();
    wait_for_status(&group.sentinels[0], 2, &format!("master {} down", group.master.addr()))
        .assert(2, "mymaster critical (");
    group.sentinels[0].kill();
    status(&group.sentinels[0], "").assert(3, "Connection refused");
}

#[test]
fn it_grades_our_sentinel() {
    grades_a_group_as_it_decays(Program::Ours);
}

#[test]
fn it_grades_a_stock_sentinel() {
    grades_a_group_as_it_decays(Program::Stock);
}

#[test]
fn it_says_once_that_a_server_is_dead_and_why() {
    let mut group = Group::builder().start();
    group.forbid_candidacy();
    let (master, replica) = (group.master.addr(), group.replicas[0].addr());
    group.replicas[0].kill();
    group.master.kill();

    let sentinel = &group.sentinels[0];
    wait_for_status(sentinel, 2, &format!("! Replica {replica} cannot be promoted: it is down (connection refused)."));
    let shown = wait_for_status(sentinel, 2, &format!("! Master {master} is down"));
    for addr in [master, replica] {
        let about_it = |line: &&str| line.starts_with("  !") && line.contains(&format!("{addr} "));
        let lines: Vec<_> = shown.text.lines().filter(about_it).collect();
        assert!(matches!(lines[..], [only] if only.contains("connection refused")), "{}", shown.text);
    }
}

#[test]
fn a_frozen_master_is_not_up_while_its_link_times_out() {
    let group = Group::builder().replicas(1).sentinels(1).down_after(NEVER).start();
    let (sentinel, master) = (&group.sentinels[0], group.master.addr());
    group.master.signal(Signal::SIGSTOP);

    wait_for_status(sentinel, 1, &format!("! The link to master {master} is broken: timed out."));

    holds_for(A_WHILE, "it is not up", || !status(sentinel, "").has(&format!("master {master} up")));
}

#[test]
fn it_says_when_a_pause_ends() {
    let sentinel = Node::sentinel().line(format!("sentinel monitor paused 127.0.0.1 {} 1", free_port())).start();
    sentinel.ok("SENTINEL PAUSE paused 3600000");
    status(&sentinel, "").assert(2, "The pause ends in ");
}

#[test]
fn it_reads_megabytes_about_thousands_of_groups() {
    let nowhere = free_port();
    let lines: String = (0..3000).map(|index| format!("sentinel monitor g{index} 127.0.0.1 {nowhere} 2\n")).collect();
    for program in [Program::Ours, Program::Stock] {
        let sentinel = Node::sentinel().program(program).line(&lines).start();
        // While it dials them all, stock Sentinel can be too busy to answer.
        let json = wait_for_some("an answer", || {
            let json: Value = serde_json::from_str(&status(&sentinel, "--json").text).unwrap();
            (!json["error"].to_string().contains("no answer")).then_some(json)
        });
        assert_eq!(json["groups"].as_array().map(Vec::len), Some(3000), "{program:?}: {}", json["error"]);
    }
}

#[test]
fn it_logs_in_as_redis_cli_does() {
    let sentinel = Node::sentinel().password("secret").line("user ops on >other +sentinel|masters +info").start();
    status(&sentinel, "").assert(3, "NOAUTH");
    status(&sentinel, "--user ops").assert(3, "--pass");
    status(&sentinel, "-a wrong").assert(3, "WRONGPASS");
    status(&sentinel, "-h localhost -a secret").assert(0, "no groups");
    status(&sentinel, "--user ops --pass other").assert(0, "no groups");
    Shown::of(command(sentinel.port(), "").env("REDISCLI_AUTH", "secret")).assert(0, "no groups");
    assert!(!Shown::of(command(sentinel.port(), "--help").env("REDISCLI_AUTH", "secret")).has("secret"));

    status(&Node::sentinel().start(), "-a unneeded").assert(0, "no groups");
    status(&Node::server().start(), "").assert(3, "this is not a sentinel");
}

#[test]
fn it_connects_over_tls_and_a_unix_socket() {
    let port = free_port();
    let mut sentinel = Node::sentinel()
        .line(format!("tls-port {port}\nunixsocket s.sock"))
        .line("tls-cert-file own.crt\ntls-key-file own.key\ntls-ca-cert-file own.crt")
        .prepare();
    for name in ["own", "other"] {
        let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
        let words = format!("{request} -subj /CN={name} -keyout {name}.key -out {name}.crt");
        run(Command::new("openssl").args(words.split(' ')).current_dir(sentinel.dir()));
    }
    sentinel.start();
    // Its ports open one after the other. A reply shows that all are open.
    sentinel.call("PING");
    let status = |flags: &str| Shown::of(command(port, flags).current_dir(sentinel.dir()));

    status("--tls --cert own.crt --key own.key --cacert own.crt --sni own").assert(0, "no groups");
    status("--tls --cert own.crt --key own.key --cacert other.crt").assert(3, "TLS failed: self-signed certificate");
    status("--tls --cert own.crt --key own.key --insecure").assert(0, "no groups");
    status("--tls --cacert missing.crt").assert(3, "missing.crt: No such file");
    status("--tls --cacert own.crt").assert(3, "Cannot get the status");
    status("-s s.sock").assert(0, "Sentinel s.sock");
}

#[test]
fn only_a_terminal_gets_colour_and_no_name_can_drive_it() {
    let sentinel =
        Node::sentinel().line(format!(r#"sentinel monitor "a\x1b[2J\n" 127.0.0.1 {} 1"#, free_port())).start();
    let piped = status(&sentinel, "");
    piped.assert(2, r"a\u{1b}[2J\n");
    assert!(!piped.text.contains('\x1b'));

    let on_terminal = |no_color| {
        let line = format!("'{}' status -p {}", Program::Ours.path().display(), sentinel.port());
        Shown::of(
            Command::new("script").args(["-qec", &line, "/dev/null"]).env("TERM", "xterm").env("NO_COLOR", no_color),
        )
    };
    on_terminal("").assert(2, "\x1b[1ma\\u{1b}[2J\\n\x1b[0m");
    assert!(!on_terminal("1").text.contains('\x1b'));
}

#[test]
fn watching_outlives_the_sentinel() {
    let mut sentinel = Node::sentinel().start();
    let path = sentinel.dir().join("watched");
    let _watcher = Process::spawn(command(sentinel.port(), "--watch --json").stdout(File::create(&path).unwrap()));
    let last_line_has = |key: &str| {
        let watched = fs::read_to_string(&path).unwrap();
        let last = watched.lines().last().and_then(|line| serde_json::from_str::<Value>(line).ok());
        last.is_some_and(|json| json.get(key).is_some())
    };

    wait_for("a snapshot", || last_line_has("groups"));
    sentinel.kill();
    wait_for("an error", || last_line_has("error"));
    sentinel.start();
    wait_for("a snapshot again", || last_line_has("groups"));
}
