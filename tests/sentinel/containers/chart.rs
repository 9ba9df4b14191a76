//! The Helm chart: rendered, checked against the schemas, and played like the plain manifest.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use super::cluster::created;
use super::*;

const REQUIRED: &str = "image=redis-with-sentinel,passwordSecret=redis";

fn helm_template(values: &str) -> Command {
    let mut command = helm();
    command.args(["template", "redis", "--namespace", "default", "--set", values]);
    command.arg(repository().join("packaging/helm/redis-sentinel-rs"));
    command
}

fn render(values: &str, to: PathBuf) -> PathBuf {
    fs::write(&to, run(&mut helm_template(&format!("{REQUIRED},{values}")))).unwrap();
    to
}

fn install(values: &str) -> Cluster {
    let mut cluster = Cluster::empty();
    cluster.apply(Manifest::from(&render(values, std::env::temp_dir().join("chart.yaml"))));
    cluster
}

#[test]
#[ignore = "needs Helm: run scripts/test-packaging"]
fn it_follows_the_schemas_and_refuses_bad_values() {
    let folder = tempfile::tempdir().unwrap();
    for values in ["members=3", "members=5,waitReplicas=2,tls.secret=tls,storageClassName=fast,proxy.replicas=0"] {
        assert_follows_the_schemas(&render(values, folder.path().join("chart.yaml")));
    }
    Shown::of(&mut helm_template("image=any")).assert(1, "Set passwordSecret");
    for (values, words) in [("members=2", "members"), ("waitReplicas=3", "below members"), ("tls.secert=a", "secert")] {
        Shown::of(&mut helm_template(&format!("{REQUIRED},{values}"))).assert(1, words);
    }
}

#[test]
#[ignore = "needs Helm: run scripts/test-packaging"]
fn a_rolling_restart_loses_no_write() {
    isolated(|| {
        let mut cluster = install("waitReplicas=1");
        cluster.create_all();
        let application = Application::start(cluster.start_proxy());

        roll_out(&mut cluster, application, 1);
    });
}

#[test]
#[ignore = "needs Helm: run scripts/test-packaging"]
fn with_tls_the_probes_the_hook_and_the_proxy_work() {
    isolated(|| {
        let (authority, secret) = (Authority::new(), created(manifest::secrets().join("tls")));
        for (from, to) in [("ca.crt", "ca.crt"), ("node.crt", "tls.crt"), ("node.key", "tls.key")] {
            fs::copy(authority.file(from), secret.join(to)).unwrap();
        }
        let flags =
            "--tls --cacert /run/secrets/tls/ca.crt --cert /run/secrets/tls/tls.crt --key /run/secrets/tls/tls.key";
        let mut cluster = install("tls.secret=tls,tls.authClients=true");
        PODS.into_iter().for_each(|ordinal| cluster.create(ordinal));
        for ordinal in PODS {
            cluster.wait_until_ready(ordinal);
            wait_for("a healthy group", || cluster.pod(ordinal).ask(&format!("status {flags}")).code == 0);
        }
        cluster.start_proxy();
        let through_proxy = |cluster: &Cluster, command: &str| {
            let words = format!("redis-cli -h proxy {flags} {command}");
            run(cluster.pod(1).server.exec(words.split(' ')).env("REDISCLI_AUTH", manifest::PASSWORD))
        };
        assert_eq!(through_proxy(&cluster, "set key value"), "OK\n");
        assert!(Shown::of(&mut cluster.pod(1).server.exec(["redis-cli", "ping"])).code != 0, "plain text should fail");

        assert_eq!(cluster.delete(0), Ok(()), "the hook");

        assert_eq!(through_proxy(&cluster, "getset key newer"), "value\n");
        assert!(cluster.pod(1).ask(&format!("history {flags}")).has("redis-0.redis.default.svc:6379 -> "));
    });
}
