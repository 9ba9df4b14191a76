//! Our binary's subcommands, and what they print.

use std::fs::{self, File};
use std::process::Command;

use tempfile::TempDir;

use super::{Process, Program, wait_for_ok};

/// `words` are split at spaces.
pub fn subcommand(words: &str) -> Command {
    let mut command = Program::Ours.command();
    command.args(words.split_whitespace()).env_remove("REDISCLI_AUTH");
    command
}

pub struct Shown {
    pub code: i32,
    pub stdout: String,
    /// Standard output and error.
    pub text: String,
}

impl Shown {
    #[track_caller]
    pub fn of(command: &mut Command) -> Self {
        Running::start(command).finish()
    }

    /// Whether a line holds `words`, however they are spaced.
    pub fn has(&self, words: &str) -> bool {
        self.text.lines().any(|line| line.split_whitespace().collect::<Vec<_>>().join(" ").contains(words))
    }

    #[track_caller]
    pub fn assert(&self, code: i32, words: &str) {
        assert!(self.code == code && self.has(words), "no {code} and {words:?} in {}:\n{}", self.code, self.text);
    }
}

/// A command that waits for something that the test has yet to do.
pub struct Running {
    process: Process,
    dir: TempDir,
}

impl Running {
    #[track_caller]
    pub fn start(command: &mut Command) -> Self {
        let dir = TempDir::new().unwrap();
        let [stdout, stderr] = ["stdout", "stderr"].map(|name| File::create(dir.path().join(name)).unwrap());
        Self { process: Process::spawn(command.stdout(stdout).stderr(stderr)), dir }
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.dir.path().join(name)).unwrap()
    }

    /// Waits until it has printed `words` and is still running.
    #[track_caller]
    pub fn wait_for(&mut self, words: &str) {
        wait_for_ok(&format!("{words:?}"), || {
            let text = self.read("stdout") + &self.read("stderr");
            assert_eq!(self.process.exit_status(), None, "it should have waited for {words:?}:\n{text}");
            if text.contains(words) { Ok(()) } else { Err(text) }
        });
    }

    #[track_caller]
    pub fn finish(mut self) -> Shown {
        let status =
            wait_for_ok("the command to end", || self.process.exit_status().ok_or_else(|| self.read("stderr")));
        let stdout = self.read("stdout");
        Shown { code: status.code().unwrap(), text: stdout.clone() + &self.read("stderr"), stdout }
    }
}
