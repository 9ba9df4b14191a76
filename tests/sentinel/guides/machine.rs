//! A Debian host as the guides see it: its folders, the packages' programs, `sudo` and `systemctl`.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::Command;

use crate::containers::cluster::{created, show_logs_on_failure};
use crate::containers::network::{Host, Network};
use crate::support::*;

const FOLDERS: [&str; 5] = ["/etc/redis", "/etc/systemd", "/var/lib/redis", "/var/log/redis", "/usr/bin"];
/// The test is root already, and the packages are in place.
const PRELUDE: &str = r#"sudo() { [ "$1" != -u ] || shift 2; "$@"; }; apt() { :; }"#;

pub struct Machine {
    pub name: String,
    host: Host,
    root: PathBuf,
}

impl Machine {
    /// `redis-1` to `redis-3`, with that `sentinel` installed, and ours in the working directory. They share that.
    pub fn three(sentinel: Program) -> [Self; 3] {
        let folder = std::env::temp_dir();
        let mut network = Network::new(&folder);
        symlink(Program::Ours.path(), folder.join("redis-sentinel")).unwrap();
        let server = run(Command::new("sh").args(["-c", "command -v redis-server"]));
        let sentinel = if sentinel == Program::Ours { sentinel.path() } else { "redis-server".into() };
        [1, 2, 3].map(|number| {
            let name = format!("redis-{number}");
            let root = folder.join(&name);
            let [.., programs] = FOLDERS.map(|path| created(root.join(&path[1..])));
            symlink(server.trim(), programs.join("redis-server")).unwrap();
            symlink(&sentinel, programs.join("redis-sentinel")).unwrap();
            symlink(repository().join("tests/sentinel/guides/systemctl"), programs.join("systemctl")).unwrap();
            Self { host: network.attach(&name), name, root }
        })
    }

    pub fn try_run(&self, script: &str) -> Shown {
        let moved = |script: String, path: &&str| script.replace(path, &format!("{}{path}", self.root.display()));
        let script = FOLDERS.iter().fold(script.replace(" -o redis -g redis", ""), moved);
        let path = format!("{}/usr/bin:{}", self.root.display(), std::env::var("PATH").unwrap());
        let mut command = self.host.command();
        command.args(["bash", "-ec", &format!("{PRELUDE}\n{script}")]).current_dir(std::env::temp_dir());
        Shown::of(command.env("PATH", path).env("ROOT", &self.root).env_remove("REDISCLI_AUTH"))
    }

    #[track_caller]
    pub fn run(&self, script: &str) -> String {
        let shown = self.try_run(script);
        assert_eq!(shown.code, 0, "on {}:\n{script}\n{}", self.name, shown.text);
        shown.text
    }

    /// Repeats `script` until it succeeds with these `words`.
    #[track_caller]
    pub fn wait_for(&self, script: &str, words: &str) {
        wait_for_ok(script, || {
            let shown = self.try_run(script);
            if shown.code == 0 && shown.has(words) { Ok(()) } else { Err(shown.text) }
        });
    }

    pub fn write(&self, path: &str, content: &str) {
        fs::write(self.root.join(&path[1..]), content.replace("ROOT", self.root.to_str().unwrap())).unwrap();
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        show_logs_on_failure(&self.root.join("var/log/redis"));
    }
}
