//! The log: its formats, its levels, and where it goes.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use serde_json::Value;

use crate::support::*;

/// Logs `+monitor` as it starts. Its master never comes up.
fn watcher() -> NodeBuilder {
    Node::sentinel().monitor(GROUP, ([127, 0, 0, 1], free_port()).into(), 2)
}

fn line_with(sentinel: &Node, text: &str) -> String {
    wait_for_some(&format!("a whole line with {text:?}"), || {
        let log = sentinel.log();
        log.split_inclusive('\n').find(|line| line.contains(text))?.strip_suffix('\n').map(str::to_owned)
    })
}

#[test]
fn the_default_format_is_stocks() {
    let shapes = [Program::Ours, Program::Stock].map(|program| {
        let line = line_with(&watcher().program(program).start(), "+monitor");
        let (_pid, rest) = line.split_once(':').unwrap();
        rest.replace(|character: char| character.is_ascii_digit(), "0")
    });
    assert_eq!(shapes[0], shapes[1]);
}

#[test]
fn json_and_logfmt_carry_events_as_fields() {
    let mut sentinel = watcher().line("log-format json").start();
    let entry: Value = serde_json::from_str(&line_with(&sentinel, "+monitor")).unwrap();
    assert_eq!([&entry["event"], &entry["group"], &entry["level"]], ["+monitor", GROUP, "warning"]);
    assert_eq!([&entry["role"], &entry["subject"]], ["sentinel", "master"]);
    assert_eq!(entry["pid"], sentinel.pid());
    assert!(sentinel.final_log().lines().all(|line| serde_json::from_str::<Value>(line).is_ok()));

    let line = line_with(&watcher().line("log-format logfmt").start(), "+monitor");
    for pair in [" level=warning", " message=\"+monitor master", " event=+monitor", " group=mymaster"] {
        assert!(line.contains(pair), "{line}");
    }
}

#[test]
fn a_users_text_cannot_forge_a_line() {
    let sentinel = watcher().start();
    assert_eq!(sentinel.client().call_args(&["SENTINEL", "SET", GROUP, "auth-user", "x\nforged\x1b"]), Reply::ok());
    assert!(line_with(&sentinel, "forged").contains("+set"));
    assert!(!sentinel.log().contains('\x1b'));
}

#[test]
fn the_level_changes_at_run_time() {
    let sentinel = watcher().line("loglevel nothing").start();
    sentinel.ok(&format!("SENTINEL SET {GROUP} quorum 3"));
    sentinel.ok("SENTINEL CONFIG SET loglevel warning");
    sentinel.ok(&format!("SENTINEL SET {GROUP} quorum 4"));
    sentinel.wait_for_log("quorum 4");
    assert_eq!(sentinel.log().lines().count(), 1);
}

#[test]
fn a_rotated_file_is_replaced_without_a_signal() {
    let sentinel = watcher().line("logfile log").start();
    let holds = |name, text| fs::read_to_string(sentinel.dir().join(name)).is_ok_and(|log| log.contains(text));
    wait_for("the first file", || holds("log", "+monitor"));

    fs::rename(sentinel.dir().join("log"), sentinel.dir().join("log.1")).unwrap();
    sentinel.ok(&format!("SENTINEL SET {GROUP} quorum 3"));

    wait_for("the second file", || holds("log", "+set"));
    assert!(!holds("log.1", "+set"));
}

#[test]
fn a_stalled_log_holds_up_neither_commands_nor_the_exit_and_admits_its_losses() {
    let mut sentinel = watcher().line("logfile fifo").prepare();
    let path = sentinel.dir().join("fifo");
    nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap();
    let unread = File::options().read(true).write(true).open(path).unwrap();
    sentinel.start();
    let flood = |sentinel: &Node| {
        let long = format!("SENTINEL SET {GROUP}{}", format!(" auth-user {}", "x".repeat(1000)).repeat(200));
        (0..60).for_each(|_| sentinel.ok(&long));
    };

    flood(&sentinel);
    assert!(BufReader::new(&unread).lines().any(|line| line.unwrap().contains("log lines were dropped")));

    flood(&sentinel);
    assert!(sentinel.stop().success());
}

#[test]
fn syslog_gets_the_ident_and_the_facility() {
    isolated(|| {
        // A private /dev, with our own syslog in it.
        let dev = tempfile::tempdir().unwrap();
        for device in ["null", "urandom"] {
            File::create(dev.path().join(device)).unwrap();
            run(Command::new("mount").args(["--bind", &format!("/dev/{device}")]).arg(dev.path().join(device)));
        }
        run(Command::new("mount").arg("--rbind").arg(dev.path()).arg("/dev"));
        let syslog = UnixDatagram::bind("/dev/log").unwrap();
        syslog.set_read_timeout(Some(PATIENCE)).unwrap();

        let sentinel = watcher().line("syslog-enabled yes\nsyslog-ident watchman\nsyslog-facility local3").start();

        let message = wait_for_some("+monitor in syslog", || {
            let mut message = [0; 1024];
            let length = syslog.recv(&mut message).unwrap();
            String::from_utf8(message[..length].to_vec()).ok().filter(|text| text.contains("+monitor"))
        });
        // local3 is facility 19, and a warning has severity 4.
        assert!(message.starts_with(&format!("<{}>", 19 * 8 + 4)), "{message}");
        assert!(message.contains(&format!("watchman[{}]: +monitor master", sentinel.pid())), "{message}");
    });
}
