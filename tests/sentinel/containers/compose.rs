//! The servers and sentinels of `packaging/compose.yaml`, each on a host of its own.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};

use super::cluster::{created, show_logs_on_failure};
use super::container::Container;
use super::manifest::{PASSWORD, documents, text, with_real_secrets, words};
use super::network::Network;
use crate::support::*;

const SERVERS: [&str; 3] = ["redis-0", "redis-1", "redis-2"];
const SENTINELS: [&str; 3] = ["sentinel-0", "sentinel-1", "sentinel-2"];

/// Only for use inside [`isolated`].
struct Project {
    file: Value,
    network: Network,
    folder: PathBuf,
    containers: BTreeMap<&'static str, Container>,
}

impl Project {
    fn new() -> Self {
        let (file, folder) = (documents(&repository().join("packaging/compose.yaml")).remove(0), std::env::temp_dir());
        let [config, _logs] = ["config", "logs"].map(|name| created(folder.join(name)));
        for service in [SERVERS[0], SENTINELS[0]] {
            let mount = &file["services"][service]["configs"][0];
            let content = text(&file["configs"][text(&mount["source"])]["content"]);
            let name = text(&mount["target"]).strip_prefix("/etc/redis/").unwrap();
            fs::write(config.join(name), with_real_secrets(content).replace("${REDIS_PASSWORD}", PASSWORD)).unwrap();
        }
        run(Command::new("mount").args(["--bind", "--read-only"]).args([&config, &config]));
        Self { file, network: Network::new(&folder), folder, containers: BTreeMap::new() }
    }

    /// Starts a service at a new address, as the container that Kubernetes would call the same.
    fn start(&mut self, name: &'static str) {
        let service = &self.file["services"][name];
        let (volume, path) = text(&service["volumes"][0]).split_once(':').unwrap();
        let command = [words(&service["entrypoint"]), words(&service["command"])].concat();
        let variable = |(name, value): (&String, &Value)| match text(value).starts_with("${REDIS_PASSWORD") {
            true => json!({ "name": name, "value": PASSWORD }),
            false => json!({ "name": name, "value": value }),
        };
        let environment: Vec<_> = service["environment"].as_object().unwrap().iter().map(variable).collect();
        let mut spec = json!({
            "name": "service",
            "command": command,
            "workingDir": service["working_dir"],
            "env": environment,
            "volumeMounts": [{ "name": "config", "mountPath": "/etc/redis" }, { "name": volume, "mountPath": path }],
        });
        if let Some((_cmd, check)) = words(&service["healthcheck"]["test"]).split_first() {
            spec["readinessProbe"] = json!({ "exec": { "command": check } });
        }
        let (host, volume) = (self.network.attach(name), |name: &str| created(self.folder.join(name)));
        self.containers.insert(name, Container::start(&spec, name, host, volume, &self.folder.join("logs")));
    }

    #[track_caller]
    fn up(&mut self) {
        SENTINELS.into_iter().chain(SERVERS).for_each(|name| self.start(name));
        for name in SERVERS {
            wait_for(&format!("{name} to be healthy"), || self.containers[name].passes_probes());
        }
        for name in SENTINELS {
            wait_for_ok("a healthy managed group", || {
                let status = self.exec(name, "redis-sentinel status");
                if status.code == 0 && status.has("managed, with 3 members") { Ok(()) } else { Err(status.text) }
            });
        }
    }

    fn down(&mut self) {
        for name in SENTINELS.into_iter().chain(SERVERS) {
            self.containers.remove(name).unwrap().stop().unwrap();
            self.network.detach(name);
        }
    }

    fn exec(&self, name: &str, command: &str) -> Shown {
        Shown::of(&mut self.containers[name].exec(command.split(' ')))
    }
}

impl Drop for Project {
    fn drop(&mut self) {
        show_logs_on_failure(&self.folder.join("logs"));
    }
}

#[test]
fn the_group_starts_moves_its_master_and_comes_back_from_a_full_restart() {
    isolated(|| {
        let mut project = Project::new();
        project.up();
        let moved = project.exec("sentinel-0", "redis-sentinel failover mymaster --if-master redis-0:6379");
        assert_eq!(moved.code, 0, "{}", moved.text);
        let takes_a_write = |name: &&str| project.exec(name, "redis-cli set key value").has("OK");
        assert_ne!(wait_for_some("a write", || SERVERS.into_iter().find(takes_a_write)), "redis-0");

        project.down();
        project.up();

        for name in SERVERS {
            assert_eq!(project.exec(name, "redis-cli get key").text.trim(), "value", "on {name}");
        }
    });
}
