//! One container of the manifest, run as a kubelet would. Its image is this machine, with our binary first on the path.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::net::TcpStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::killpg;
use nix::unistd::Pid;
use serde_json::Value;

use super::manifest::{environment, expand, list, sleep_before_stop, text, with_real_secrets, words};
use super::network::Host;
use crate::support::*;

pub struct Container {
    spec: Value,
    host: Host,
    environment: BTreeMap<String, String>,
    /// The folder that stands for each mount path.
    mounts: Vec<(String, PathBuf)>,
    log: PathBuf,
    process: Option<Process>,
}

impl Container {
    /// `volume` gives the folder of the volume with a name. The log is added to `logs`, and outlasts the pod.
    pub fn start(spec: &Value, pod: &str, host: Host, volume: impl Fn(&str) -> PathBuf, logs: &Path) -> Self {
        let mount = |mount: &Value| (text(&mount["mountPath"]).to_owned(), volume(text(&mount["name"])));
        let mut container = Self {
            spec: spec.clone(),
            host,
            environment: environment(spec, pod),
            mounts: list(&spec["volumeMounts"]).iter().map(mount).collect(),
            log: logs.join(format!("{pod} {}", text(&spec["name"]))),
            process: None,
        };
        let expanded = words(&spec["command"]).into_iter().map(|word| expand(&word, &container.environment));
        let mut log = File::options().create(true).append(true).open(&container.log).unwrap();
        writeln!(log, "---- started").unwrap();
        let mut command = container.exec(expanded);
        container.process = Some(Process::spawn(command.stdout(log.try_clone().unwrap()).stderr(log).process_group(0)));
        container
    }

    /// A command inside the container.
    pub fn exec(&self, words: impl IntoIterator<Item = impl AsRef<str>>) -> Command {
        let path = format!("{}:{}", Program::Ours.path().parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut command = self.host.command();
        command.args(words.into_iter().map(|word| self.with_real_paths(word.as_ref())));
        command.current_dir(self.with_real_paths(self.spec["workingDir"].as_str().unwrap_or("/")));
        command.env_clear().env("PATH", path).envs(&self.environment);
        command
    }

    fn with_real_paths(&self, word: &str) -> String {
        if word.contains("/run/secrets") {
            return with_real_secrets(word);
        }
        let mount = self.mounts.iter().find(|(path, _)| word.contains(path));
        mount.map_or_else(|| word.to_owned(), |(path, folder)| word.replace(path, folder.to_str().unwrap()))
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    pub fn passes_probes(&self) -> bool {
        let probes = ["livenessProbe", "readinessProbe"].into_iter().filter_map(|name| self.spec.get(name));
        probes.into_iter().all(|probe| self.passes(probe))
    }

    fn passes(&self, probe: &Value) -> bool {
        let Some(request) = probe.get("httpGet") else {
            return Shown::of(&mut self.exec(words(&probe["exec"]["command"]))).code == 0;
        };
        let addr = self.host.port(request["port"].as_u64().unwrap() as u16);
        TcpStream::connect(addr).is_ok() && Http(addr).get(text(&request["path"])).status == 200
    }

    /// Leaves it as it is so long after its pod's deletion. A hook that sleeps is counted, and not waited for.
    pub fn skip_ahead_from_deletion(&mut self, seconds: u64) {
        if sleep_before_stop(&self.spec) <= seconds {
            self.terminate();
        }
    }

    /// The preStop hook, and then SIGTERM whatever came of it. Returns what the hook said, if it failed.
    pub fn stop(mut self) -> Result<(), String> {
        let hook = self.spec.pointer("/lifecycle/preStop/exec/command");
        let hook = hook.map(|command| Shown::of(&mut self.exec(words(command))));
        self.terminate();
        hook.filter(|hook| hook.code != 0).map_or(Ok(()), |hook| Err(hook.text))
    }

    fn terminate(&mut self) {
        let process = self.process.as_mut().unwrap();
        process.signal(Signal::SIGTERM);
        process.wait_for_exit();
    }
}

impl Drop for Container {
    /// A container takes its children with it.
    fn drop(&mut self) {
        if let Some(process) = &self.process {
            let _ = killpg(Pid::from_raw(process.pid() as i32), Signal::SIGKILL);
        }
    }
}
