//! Real client libraries that ask the sentinels. Each runs in a script of `../clients/`.
//!
//! A script takes `defaults|tuned GROUP SET PAUSE_MS SENTINEL_PORT...`. It prints one line for each attempt to write:
//! the seconds on its clock, or `failed`.

use std::fs;
use std::time::Duration;

use tempfile::NamedTempFile;

use super::tally::{Attempts, PAUSE, Tally};
use crate::support::{GROUP, Node, Process, node, python, repository};

pub struct Library {
    pub name: &'static str,
    script: &'static str,
    options: &'static str,
}

pub const LIBRARIES: [Library; 5] = [
    Library { name: "redis-py", script: "redis_py.py", options: "defaults" },
    Library { name: "redis-py, tuned", script: "redis_py.py", options: "tuned" },
    Library { name: "ioredis", script: "ioredis.js", options: "defaults" },
    Library { name: "ioredis, tuned", script: "ioredis.js", options: "tuned" },
    Library { name: "node-redis", script: "node-redis.js", options: "defaults" },
];

pub struct LibraryClient {
    set: &'static str,
    process: Process,
    output: NamedTempFile,
    warm_up: usize,
}

impl Library {
    pub fn start(&self, sentinels: &[Node]) -> LibraryClient {
        let mut command = if self.script.ends_with(".py") { python() } else { node() };
        command.arg(repository().join("benches/compare/clients").join(self.script));
        command.args([self.options, GROUP, self.name, &PAUSE.as_millis().to_string()]);
        command.args(sentinels.iter().map(|sentinel| sentinel.port().to_string()));
        let output = NamedTempFile::new().unwrap();
        let process = Process::spawn(command.stdout(output.reopen().unwrap()));
        LibraryClient { set: self.name, process, output, warm_up: 0 }
    }
}

impl LibraryClient {
    /// Until now it has shared the cores with interpreters that were starting.
    pub fn end_warm_up(&mut self) {
        self.warm_up = self.attempts().len();
    }

    pub fn finish(mut self, master: &Node) -> (&'static str, Tally) {
        assert_eq!(self.process.exit_status(), None, "{} should still be writing", self.set);
        (self.set, Tally::of(&self.attempts(), self.warm_up, self.set, master))
    }

    fn attempts(&self) -> Attempts {
        let output = fs::read_to_string(&self.output).unwrap();
        let whole_lines = output.split_inclusive('\n').filter_map(|line| line.strip_suffix('\n'));
        whole_lines.map(|line| (line != "failed").then(|| Duration::from_secs_f64(line.parse().unwrap()))).collect()
    }
}

/// As `scripts/setup` installs them.
pub fn print_versions() {
    let pinned = |list: &str, prefix: &str| {
        let packages = fs::read_to_string(repository().join("tests").join(list)).unwrap();
        packages.lines().find_map(|line| line.strip_prefix(prefix)).unwrap().to_owned()
    };
    let [ioredis, node_redis] = ["ioredis@", "redis@"].map(|prefix| pinned("npm-packages.txt", prefix));
    println!("- redis-py {}, ioredis {ioredis}, node-redis {node_redis}", pinned("requirements.txt", "redis=="));
}
