//! A private machine for tests that mount file systems or cut networks.

use std::process::{Command, ExitCode};

use tempfile::TempDir;

use super::run;

const INSIDE: &str = "SENTINEL_TEST_ISOLATED";

/// Runs `test` as root in new mount, network and process namespaces, with only a loopback interface.
///
/// The test binary starts itself again for this one test, so the call must be the test's whole body. Mounts,
/// interfaces and processes vanish when it ends.
pub fn isolated(test: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        furnish();
        return test();
    }
    let thread = std::thread::current();
    let name = thread.name().expect("the harness names each thread after its test");
    let (mut command, _scratch) = private_machine();
    let report = run(command.arg(std::env::current_exe().unwrap()).args([
        "--exact",
        name,
        "--include-ignored",
        "--show-output",
    ]));
    assert!(report.contains(" 1 passed;"), "{name} did not run inside the namespaces:\n{report}");
    print!("{report}");
}

/// Like [`isolated`], for a program with a `main` of its own. It starts again with the same arguments.
pub fn isolated_main(main: impl FnOnce() -> ExitCode) -> ExitCode {
    if std::env::var_os(INSIDE).is_some() {
        furnish();
        return main();
    }
    let (mut command, _scratch) = private_machine();
    // A namespace's first process is deaf to Ctrl-C and inherits all orphans, so a shell takes that place.
    command.args(["sh", "-c", r#""$@"; exit"#, "sh"]);
    let status = command.arg(std::env::current_exe().unwrap()).args(std::env::args_os().skip(1)).status().unwrap();
    if status.success() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// A command that runs its arguments in new namespaces, and the folder on which their temporary files are mounted.
fn private_machine() -> (Command, TempDir) {
    let probe = unshare().arg("true").output().expect("this test needs Linux and its `unshare` command");
    assert!(
        probe.status.success(),
        "this test needs namespaces: run it as root, or allow unprivileged user namespaces \
         (on Ubuntu: sysctl kernel.apparmor_restrict_unprivileged_userns=0)\n{}",
        String::from_utf8_lossy(&probe.stderr)
    );
    // Not under /dev/shm, since a test may replace /dev.
    let scratch = tempfile::tempdir_in("/tmp").unwrap();
    let mut command = unshare();
    command.env(INSIDE, "1").env("TMPDIR", scratch.path());
    (command, scratch)
}

fn furnish() {
    run(Command::new("ip").args(["link", "set", "lo", "up"]));
    run(Command::new("mount").args(["-t", "tmpfs", "tmpfs"]).arg(std::env::temp_dir()));
}

fn unshare() -> Command {
    let mut command = Command::new("unshare");
    if !nix::unistd::geteuid().is_root() {
        command.arg("--map-root-user");
    }
    command.args(["--mount", "--net", "--pid", "--mount-proc", "--kill-child"]);
    // An ordinary user's path often lacks `ip` and `nft`.
    command.env("PATH", format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap_or_default()));
    command
}
