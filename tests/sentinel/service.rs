//! Running as a service: the command line, the background, supervisors and signals.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::process::Output;

use nix::sys::signal::kill;
use nix::unistd::{Pid, getsid};

use crate::support::*;

fn invoke(arguments: &[&str]) -> Output {
    Program::Ours.command().args(arguments).output().unwrap()
}

fn is_stopped(pid: u32) -> bool {
    fs::read_to_string(format!("/proc/{pid}/status")).unwrap().contains("State:\tT")
}

/// Starts a sentinel that must give up with status 1, and returns what it said.
#[track_caller]
pub fn refusal_of(mut sentinel: Node) -> String {
    sentinel.spawn();
    assert_eq!(sentinel.wait_for_exit().code(), Some(1));
    sentinel.log()
}

#[test]
fn version_and_help_answer_without_a_file() {
    for flag in ["-v", "--version"] {
        let output = invoke(&[flag]);
        let text = String::from_utf8(output.stdout).unwrap();
        // Scripts written for stock take the third word.
        assert_eq!(text.split(' ').nth(2), Some("v=7.4.0"));
        assert!(output.status.success() && text.contains(env!("CARGO_PKG_VERSION")));
    }
    for flag in ["-h", "--help"] {
        let output = invoke(&[flag]);
        assert!(output.status.success() && String::from_utf8(output.stdout).unwrap().contains("check"));
    }
}

#[test]
fn without_a_usable_file_it_exits_with_1() {
    for (arguments, cause) in [
        (&[][..], "needs a configuration file"),
        (&["--sentinel"], "needs a configuration file"),
        (&["--port", "0"], "needs a configuration file"),
        (&["-"], "needs a configuration file"),
        (&["/nonexistent/sentinel.conf"], "No such file"),
        (&["check"], "needs a configuration file"),
    ] {
        let output = invoke(arguments);
        assert_eq!(output.status.code(), Some(1), "{arguments:?}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(cause), "{arguments:?}: {output:?}");
    }
}

#[test]
fn flags_override_the_file() {
    let arguments = ["--requirepass", "--flag", "--sentinel", "announce-port", "7", "--bind", "127.0.0.1 -::1"];
    let sentinel = Node::sentinel().line("requirepass file").args(arguments).login("default", "--flag").start();
    assert_eq!(sentinel.call("SENTINEL CONFIG GET announce-port").texts(), ["announce-port", "7"]);
}

#[test]
fn a_bad_start_names_its_cause() {
    for (line, cause) in [
        ("dir /nonexistent", "/nonexistent"),
        ("logfile /nonexistent/log", "Can't open the log file '/nonexistent/log'"),
        ("port 0", "nothing to listen on"),
        (
            "tls-replication yes\ntls-cert-file a\ntls-key-file b\ntls-ca-cert-file c",
            "tls-ca-cert-file 'c': No such file",
        ),
        ("logfile log\ndaemonize yes\nunixsocket missing/socket", "Could not listen on missing/socket"),
    ] {
        let said = refusal_of(Node::sentinel().line(line).prepare());
        assert!(said.contains(cause), "{line}: {said}");
    }
}

#[test]
fn sigterm_and_sigint_end_it_cleanly_and_sighup_does_not() {
    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        let mut sentinel = Node::sentinel().line("pidfile pid\nunixsocket socket").start();
        assert_eq!(sentinel.call("PING").text(), "PONG");
        assert_eq!(fs::read_to_string(sentinel.dir().join("pid")).unwrap(), format!("{}\n", sentinel.pid()));
        sentinel.signal(Signal::SIGHUP);
        assert_eq!(sentinel.call("PING").text(), "PONG");

        sentinel.signal(signal);

        assert!(sentinel.wait_for_exit().success());
        assert!(sentinel.log().contains("Sentinel is now ready to exit"));
        assert!(!sentinel.dir().join("pid").exists() && !sentinel.dir().join("socket").exists());
    }
}

#[test]
fn a_signal_that_comes_as_soon_as_the_port_listens_is_handled_like_any_other() {
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP] {
        // The pid file is written just after the ports are bound, and a pipe holds the start up there.
        let mut sentinel = Node::sentinel().line("pidfile pid").prepare();
        let pidfile = sentinel.dir().join("pid");
        nix::unistd::mkfifo(&pidfile, nix::sys::stat::Mode::S_IRWXU).unwrap();
        sentinel.start();

        sentinel.signal(signal);
        let _reader = fs::File::options().read(true).write(true).open(&pidfile).unwrap();

        if signal == Signal::SIGHUP {
            assert_eq!(sentinel.call("PING").text(), "PONG");
            sentinel.signal(Signal::SIGTERM);
        }
        assert!(sentinel.wait_for_exit().success() && !pidfile.exists(), "{signal}");
    }
}

#[test]
fn daemonize_returns_once_the_daemon_serves() {
    // The namespace ends the daemon even if the test fails.
    isolated(|| {
        let mut sentinel = Node::sentinel().line("daemonize yes\ndir run\npidfile pid\nlogfile log").prepare();
        let folder = sentinel.dir().join("run");
        fs::create_dir(&folder).unwrap();

        sentinel.spawn();

        assert!(sentinel.wait_for_exit().success());
        let pid = Pid::from_raw(fs::read_to_string(folder.join("pid")).unwrap().trim().parse().unwrap());
        assert_eq!(sentinel.info()["process_id"], pid.to_string());
        assert_eq!(getsid(Some(pid)), Ok(pid));
        kill(pid, Signal::SIGTERM).unwrap();
        wait_for("the pid file to go", || !folder.join("pid").exists());
        let log = wait_for_some("the log's last line", || {
            fs::read_to_string(folder.join("log")).ok().filter(|log| log.ends_with("bye bye...\n"))
        });
        assert!(log.lines().all(|line| line.starts_with(&format!("{pid}:X "))), "{log}");
    });
}

#[test]
fn systemd_hears_ready_the_watchdog_and_stopping() {
    // Debian's command line, and a file that would otherwise send it to the background.
    for arguments in [&["--supervised", "systemd", "--daemonize", "no"][..], &["--supervised", "auto"]] {
        let mut sentinel = Node::sentinel()
            .line("daemonize yes\npidfile pid")
            .args(arguments)
            .env("NOTIFY_SOCKET", "notify")
            .env("WATCHDOG_USEC", "300000")
            .wrapper(["sh", "-c", r#"WATCHDOG_PID=$$ exec "$@""#, "sh"])
            .prepare();
        let systemd = UnixDatagram::bind(sentinel.dir().join("notify")).unwrap();
        systemd.set_read_timeout(Some(PATIENCE)).unwrap();
        let next = || {
            let mut message = [0; 256];
            let length = systemd.recv(&mut message).expect("a notification");
            String::from_utf8_lossy(&message[..length]).into_owned()
        };

        sentinel.spawn();

        assert_eq!(next(), "READY=1\n");
        assert_eq!(sentinel.info_number("process_id"), u64::from(sentinel.pid()));
        assert_eq!([next(), next()], ["WATCHDOG=1\n"; 2]);
        sentinel.signal(Signal::SIGTERM);
        wait_for("STOPPING", || next() == "STOPPING=1\n");
        assert!(sentinel.wait_for_exit().success());
    }
}

#[test]
fn under_upstart_it_stops_itself_when_ready() {
    let sentinel = Node::sentinel().line("supervised upstart").env("UPSTART_JOB", "sentinel").start();
    wait_for("the stop", || is_stopped(sentinel.pid()));
    sentinel.signal(Signal::SIGCONT);
    assert_eq!(sentinel.call("PING").text(), "PONG");
}

#[test]
fn a_missing_supervisor_or_pid_folder_is_logged_and_survived() {
    let builder = Node::sentinel().wrapper(["env", "-u", "NOTIFY_SOCKET"]);
    let sentinel = builder.line("supervised systemd\npidfile /nonexistent/pid").start();
    sentinel.wait_for_log("NOTIFY_SOCKET is not set");
    sentinel.wait_for_log("Failed to write PID file");
    assert_eq!(sentinel.call("PING").text(), "PONG");
}

#[test]
fn openssl_is_left_alone_without_tls() {
    // OpenSSL reads its configuration when it is initialised, and would wait for ever on this one.
    let mut sentinel = Node::sentinel().password("secret").env("OPENSSL_CONF", "fifo").prepare();
    nix::unistd::mkfifo(&sentinel.dir().join("fifo"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    sentinel.start();
    assert_eq!(sentinel.call("PING").text(), "PONG");
}
