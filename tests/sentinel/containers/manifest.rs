//! `packaging/kubernetes.yaml`, as data.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::*;

const YAML_TO_JSON: &str = "import json, sys, yaml; json.dump(list(yaml.safe_load_all(open(sys.argv[1]))), sys.stdout)";

/// What the Secret holds. The user makes that, so it is not in the file.
pub const PASSWORD: &str = "two $words";

const START_BY_ROLE: &str = r#"exec redis-server /etc/redis/redis.conf --replica-announce-ip "$POD.redis" \
    --requirepass "$REDISCLI_AUTH" --masterauth "$REDISCLI_AUTH" \
    $(redis-sentinel role mymaster --self "$POD.redis:6379" --first-master redis-0.redis:6379 \
    --sentinels redis-0.redis:26379,redis-1.redis:26379,redis-2.redis:26379)"#;

pub struct Manifest(Vec<Value>);

impl Manifest {
    pub fn path() -> PathBuf {
        repository().join("packaging/kubernetes.yaml")
    }

    pub fn read() -> Self {
        Self::from(&Self::path())
    }

    pub fn from(path: &Path) -> Self {
        Self(documents(path))
    }

    /// As it was for a group that is not managed, whose servers start through `role`.
    pub fn unmanaged() -> Self {
        let mut manifest = Self::read();
        for object in &mut manifest.0 {
            if let Some(file) = object.pointer_mut("/data/sentinel.conf") {
                let is_plain = |line: &&str| !line.contains(" managed ") && !line.contains(" known-replica ");
                *file = text(file).split_inclusive('\n').filter(is_plain).collect::<String>().into();
            } else if object["kind"] == "StatefulSet" {
                object["spec"]["template"]["spec"]["containers"][0]["command"] = ["sh", "-c", START_BY_ROLE].into();
            }
        }
        manifest
    }

    pub fn all(&self, kind: &str) -> impl Iterator<Item = &Value> {
        self.0.iter().filter(move |object| object["kind"] == kind)
    }

    #[track_caller]
    pub fn first(&self, kind: &str) -> &Value {
        self.all(kind).next().expect("the manifest should have that kind")
    }
}

pub fn documents(yaml: &Path) -> Vec<Value> {
    serde_json::from_str(&run(python().args(["-c", YAML_TO_JSON]).arg(yaml))).unwrap()
}

/// For how many seconds a container's preStop hook sleeps.
pub fn sleep_before_stop(container: &Value) -> u64 {
    match words(&container["lifecycle"]["preStop"]["exec"]["command"]).as_slice() {
        [program, seconds] if *program == "sleep" => seconds.parse().unwrap(),
        _ => 0,
    }
}

/// A list that is left out is empty.
pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("expected text, got {value}"))
}

pub fn words(value: &Value) -> Vec<String> {
    list(value).iter().map(|word| text(word).to_owned()).collect()
}

pub fn environment(container: &Value, pod: &str) -> BTreeMap<String, String> {
    let value = |source: &Value| match source {
        _ if source["fieldRef"]["fieldPath"] == "metadata.name" => pod.to_owned(),
        _ if source["secretKeyRef"]["key"] == "password" => PASSWORD.to_owned(),
        _ => panic!("the test does not know the source {source}"),
    };
    let variable = |entry: &Value| {
        let literal = entry["value"].as_str().map(with_real_secrets);
        (text(&entry["name"]).to_owned(), literal.unwrap_or_else(|| value(&entry["valueFrom"])))
    };
    list(&container["env"]).iter().map(variable).collect()
}

/// The folder that stands for every mounted secret.
pub fn secrets() -> PathBuf {
    let folder = std::env::temp_dir().join("secret");
    if std::fs::create_dir(&folder).is_ok() {
        std::fs::write(folder.join("password"), PASSWORD).unwrap();
    }
    folder
}

pub fn with_real_secrets(text: &str) -> String {
    let folder = secrets().display().to_string();
    text.replace("/run/secrets/redis", &folder).replace("/run/secrets", &folder)
}

/// Kubernetes replaces `$(NAME)` in a container's command, but not in its hooks, and leaves unknown names alone.
pub fn expand(word: &str, environment: &BTreeMap<String, String>) -> String {
    let mut pieces = word.split_inclusive(')').map(str::to_owned).collect::<Vec<_>>();
    for piece in &mut pieces {
        if let Some((before, name)) = piece.strip_suffix(')').and_then(|piece| piece.split_once("$("))
            && let Some(value) = environment.get(name)
        {
            *piece = format!("{before}{value}");
        }
    }
    pieces.concat()
}
