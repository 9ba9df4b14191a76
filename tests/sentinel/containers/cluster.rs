//! As much of Kubernetes as the manifest relies on: pods that come and go, with lasting names and volumes.

use std::collections::BTreeMap;
use std::fs;
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::container::Container;
use super::manifest::{Manifest, PASSWORD, list, secrets, text, with_real_secrets};
use super::network::{Host, Network};
use crate::support::*;

pub const PODS: [usize; 3] = [0, 1, 2];

const SERVER_PORT: u16 = 6379;

/// Only for use inside [`isolated`], whose temporary folder vanishes with it.
pub struct Cluster {
    manifest: Manifest,
    network: Network,
    folder: PathBuf,
    pods: BTreeMap<usize, Pod>,
    proxy: Option<Container>,
}

pub struct Pod {
    host: Host,
    pub server: Container,
    pub sentinel: Container,
}

impl Cluster {
    pub fn empty() -> Self {
        let folder = std::env::temp_dir();
        let [source, config, _logs] = ["config-map", "config", "logs"].map(|name| created(folder.join(name)));
        run(Command::new("mount").args(["--bind", "--read-only"]).args([&source, &config]));
        let (manifest, network) = (Manifest::read(), Network::new(&folder));
        let cluster = Self { manifest, network, folder, pods: BTreeMap::new(), proxy: None };
        cluster.write_config_map();
        cluster
    }

    pub fn running() -> Self {
        let mut cluster = Self::empty();
        cluster.create_all();
        cluster
    }

    /// Running pods stay as they are.
    pub fn apply(&mut self, manifest: Manifest) {
        self.manifest = manifest;
        self.write_config_map();
    }

    fn write_config_map(&self) {
        for (name, content) in self.manifest.first("ConfigMap")["data"].as_object().unwrap() {
            fs::write(self.folder.join("config-map").join(name), with_real_secrets(text(content))).unwrap();
        }
    }

    #[track_caller]
    pub fn create_all(&mut self) {
        PODS.into_iter().for_each(|ordinal| self.create(ordinal));
        self.wait_until_available();
    }

    pub fn pod(&self, ordinal: usize) -> &Pod {
        &self.pods[&ordinal]
    }

    fn pod_name(&self, ordinal: usize) -> String {
        format!("{}-{ordinal}", text(&self.manifest.first("StatefulSet")["metadata"]["name"]))
    }

    fn host_name(&self, ordinal: usize) -> String {
        format!("{}.{}", self.pod_name(ordinal), text(&self.manifest.first("StatefulSet")["spec"]["serviceName"]))
    }

    fn volume(&self, ordinal: usize, name: &str) -> PathBuf {
        let claims = list(&self.manifest.first("StatefulSet")["spec"]["volumeClaimTemplates"]);
        match claims.iter().any(|claim| claim["metadata"]["name"] == name) {
            true => created(self.folder.join(format!("{name}-{ordinal}"))),
            false if name == "secret" => secrets(),
            false => self.folder.join("config"),
        }
    }

    pub fn wipe_volume(&self, ordinal: usize, name: &str) {
        fs::remove_dir_all(self.volume(ordinal, name)).unwrap();
    }

    /// Starts the pod at an address that nobody has had.
    pub fn create(&mut self, ordinal: usize) {
        let host = self.network.attach(&self.host_name(ordinal));
        let spec = &self.manifest.first("StatefulSet")["spec"]["template"]["spec"];
        let volume = |name: &str| self.volume(ordinal, name);
        let [sentinel, server] = [&spec["initContainers"][0], &spec["containers"][0]]
            .map(|spec| Container::start(spec, &self.pod_name(ordinal), host, volume, &self.folder.join("logs")));
        self.pods.insert(ordinal, Pod { host, server, sentinel });
    }

    /// Stops the server and then its sidecar. Returns what a hook said, if it failed.
    pub fn delete(&mut self, ordinal: usize) -> Result<(), String> {
        let Pod { server, sentinel, .. } = self.pods.remove(&ordinal).unwrap();
        let hooks = server.stop().and(sentinel.stop());
        self.network.detach(&self.host_name(ordinal));
        hooks
    }

    /// No hook and no SIGTERM.
    pub fn delete_by_force(&mut self, ordinal: usize) {
        self.pods.remove(&ordinal);
        self.network.detach(&self.host_name(ordinal));
    }

    /// Starts one pod of the Deployment, and returns where its clients connect.
    pub fn start_proxy(&mut self) -> SocketAddr {
        let host = self.network.attach("proxy");
        let spec = &self.manifest.first("Deployment")["spec"]["template"]["spec"]["containers"][0];
        let proxy = self.proxy.insert(Container::start(spec, "proxy", host, |_| secrets(), &self.folder.join("logs")));
        wait_for("the proxy to be ready", || proxy.passes_probes());
        host.port(SERVER_PORT)
    }

    pub fn proxy(&mut self) -> &mut Container {
        self.proxy.as_mut().expect("the proxy should have been started")
    }

    #[track_caller]
    pub fn wait_until_ready(&self, ordinal: usize) {
        let Pod { server, sentinel, .. } = self.pod(ordinal);
        wait_for(&format!("pod {ordinal} to be ready"), || sentinel.passes_probes() && server.passes_probes());
    }

    /// Waits for the probes, and then for what their initial delay is there for: that no sentinel sees a problem.
    #[track_caller]
    pub fn wait_until_available(&self) {
        PODS.into_iter().for_each(|ordinal| self.wait_until_ready(ordinal));
        for pod in self.pods.values() {
            wait_for_ok("a healthy group", || {
                let status = pod.ask("status");
                let is_whole = status.text.matches("  replica ").count() == PODS.len() - 1;
                if status.code == 0 && is_whole { Ok(()) } else { Err(status.text) }
            });
        }
    }

    /// The ordinal of the only master.
    #[track_caller]
    pub fn master(&self) -> usize {
        let is_master = |ordinal: &usize| self.pod(*ordinal).query("ROLE").items()[0].text() == "master";
        let masters: Vec<usize> = self.pods.keys().copied().filter(is_master).collect();
        assert_eq!(masters.len(), 1, "the masters are {masters:?}");
        masters[0]
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        show_logs_on_failure(&self.folder.join("logs"));
    }
}

pub fn show_logs_on_failure(logs: &Path) {
    if std::thread::panicking() {
        for log in fs::read_dir(logs).unwrap().flatten() {
            eprintln!("==== {}\n{}", log.file_name().display(), fs::read_to_string(log.path()).unwrap());
        }
    }
}

impl Pod {
    /// One of our commands, run beside the sentinel.
    pub fn ask(&self, words: &str) -> Shown {
        Shown::of(&mut self.sentinel.exec(["redis-sentinel"].into_iter().chain(words.split(' '))))
    }

    /// What the sentinel answers to a `SENTINEL` subcommand.
    pub fn tell_sentinel(&self, words: &str) -> String {
        let command = ["redis-cli", "-p", "26379", "sentinel"].into_iter().chain(words.split(' '));
        Shown::of(self.sentinel.exec(command).env("REDISCLI_AUTH", PASSWORD)).text
    }

    pub fn client(&self) -> io::Result<Client> {
        log_in(self.host.port(SERVER_PORT))
    }

    /// Retries, because a change of role drops a server's clients.
    #[track_caller]
    pub fn query(&self, command: &str) -> Reply {
        wait_for_some(&format!("a reply to {command}"), || self.client().ok()?.try_call(command).ok())
    }
}

pub fn log_in(server: SocketAddr) -> io::Result<Client> {
    let mut client = Client::connect(server)?;
    client.send_raw(&Client::encode(&["AUTH", PASSWORD]))?;
    client.read()?;
    Ok(client)
}

pub fn created(folder: PathBuf) -> PathBuf {
    fs::create_dir_all(&folder).unwrap();
    folder
}
