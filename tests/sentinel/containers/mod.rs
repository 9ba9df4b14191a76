//! The manifests in `packaging/`: their schemas, and the StatefulSet's own commands on hosts in network namespaces.

mod application;
mod cluster;
mod container;
mod manifest;
mod network;
mod settings;

use self::application::Application;
use self::cluster::{Cluster, PODS, log_in};
use self::manifest::Manifest;
use crate::support::*;

/// The first with sidecars turned on, and the last that the validator knows.
const KUBERNETES_VERSIONS: [&str; 2] = ["1.29", "1.37"];

#[test]
fn the_manifests_follow_their_schemas() {
    for version in KUBERNETES_VERSIONS {
        let report = run(python().args(["-m", "kubernetes_validate", "--strict", "-k", version]).arg(Manifest::path()));
        // A kind that it has no schema for is only a warning.
        assert!(report.lines().all(|line| line.contains(" passed for ")), "{report}");
    }
    let compose = repository().join("packaging/compose.yaml");
    run(python().args(["-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]).arg(compose));
}

/// Copies that differ by only a few hundred bytes count as level.
const VALUE_BYTES: usize = 10_000;

/// Sets a key, and waits until so many replicas have it.
#[track_caller]
fn write(cluster: &Cluster, key: &str, replicas: i64) {
    let mut client = cluster.pod(cluster.master()).client().unwrap();
    client.ok(&format!("SET {key} {}", "x".repeat(VALUE_BYTES)));
    assert_eq!(client.call(&format!("WAIT {replicas} 0")).integer(), replicas);
}

#[track_caller]
fn assert_every_pod_has(cluster: &Cluster, key: &str) {
    for ordinal in PODS {
        assert_eq!(cluster.pod(ordinal).query(&format!("EXISTS {key}")).integer(), 1, "{key} on pod {ordinal}");
    }
}

#[track_caller]
fn wait_until_held_back(cluster: &Cluster, ordinal: usize, reason: &str) {
    let server = &cluster.pod(ordinal).server;
    wait_for(&format!("pod {ordinal} to wait for {reason}"), || {
        server.log().lines().last().is_some_and(|line| line.contains(&format!("Waiting for {reason}")))
    });
    assert!(!server.passes_probes());
}

#[test]
fn a_new_deployment_waits_for_its_first_master() {
    isolated(|| {
        let mut cluster = Cluster::empty();
        for ordinal in [2, 1] {
            cluster.create(ordinal);
            wait_until_held_back(&cluster, ordinal, "a majority");
        }

        cluster.create(0);

        cluster.wait_until_available();
        assert_eq!(cluster.master(), 0);
        write(&cluster, "first", 2);
    });
}

#[test]
fn a_rolling_restart_at_new_addresses_loses_no_write() {
    isolated(|| {
        let mut cluster = Cluster::running();
        let application = Application::start(cluster.start_proxy());

        // In the second round the master is not the last to go, so it can move twice.
        for ordinal in PODS.into_iter().rev().cycle().take(2 * PODS.len()) {
            assert_eq!(cluster.delete(ordinal), Ok(()), "the hook of pod {ordinal}");
            cluster.create(ordinal);
            cluster.wait_until_available();
        }

        let gap = application.finish(cluster.pod(cluster.master()));
        println!("The longest gap between two writes was {gap:.0?}.");
        for log in PODS.map(|ordinal| cluster.pod(ordinal).sentinel.log()) {
            assert!(log.contains("+switch-master") && !log.contains("+odown"), "every failover should be planned");
        }
    });
}

#[test]
fn a_deleted_proxy_takes_clients_while_its_service_still_lists_it() {
    /// For every node to learn of the deletion.
    const LISTED_SECONDS: u64 = 3;
    isolated(|| {
        let mut cluster = Cluster::running();
        let proxy = cluster.start_proxy();

        cluster.proxy().skip_ahead_from_deletion(LISTED_SECONDS);

        log_in(proxy).expect("the proxy should listen").ok("SET key value");
    });
}

fn the_master_returns_without(volumes: &[&str]) {
    let mut cluster = Cluster::running();
    write(&cluster, "data", 2);

    // First the pod that the `monitor` line names, and then one that it does not.
    for _ in 0..2 {
        let old = cluster.master();
        cluster.delete_by_force(old);
        volumes.iter().for_each(|volume| cluster.wipe_volume(old, volume));
        cluster.create(old);

        cluster.wait_until_available();
        assert_ne!(cluster.master(), old);
        assert_every_pod_has(&cluster, "data");
    }
}

#[test]
fn the_data_survives_a_master_without_persistence_that_is_deleted_by_force() {
    isolated(|| the_master_returns_without(&["data"]));
}

#[test]
fn the_data_survives_a_master_that_loses_its_sentinels_file_too() {
    isolated(|| the_master_returns_without(&["data", "sentinel"]));
}

/// Stops the pods one by one, with a write after the first. That one is pod 0, whom the `monitor` line names.
/// Returns it, the replica that has the write, and the master.
fn stop_everything(cluster: &mut Cluster) -> [usize; 3] {
    let stale = 0;
    write(cluster, "early", 2);
    assert_eq!(cluster.delete(stale), Ok(()));
    write(cluster, "late", 1);
    let master = cluster.master();
    let replica = PODS.into_iter().find(|ordinal| ![stale, master].contains(ordinal)).unwrap();
    wait_for("the stale pod to count as down", || cluster.pod(master).ask("status").has("redis-0.redis:6379 down"));
    assert_eq!(cluster.delete(replica), Ok(()));
    wait_for("the lone master to refuse writes", || cluster.pod(master).query("DEL nothing").is_error());
    assert!(cluster.delete(master).is_err(), "there is nobody to hand over to");
    [stale, replica, master]
}

#[test]
fn a_full_restart_keeps_the_data_with_the_stalest_pod_first_and_the_master_last() {
    isolated(|| {
        let mut cluster = Cluster::running();
        let [stale, replica, master] = stop_everything(&mut cluster);

        cluster.create(stale);
        wait_until_held_back(&cluster, stale, "a majority");
        cluster.create(replica);
        cluster.wait_until_ready(stale);
        cluster.create(master);

        cluster.wait_until_available();
        ["early", "late"].into_iter().for_each(|key| assert_every_pod_has(&cluster, key));
    });
}

#[test]
fn a_full_restart_keeps_the_data_with_the_stalest_pod_first_and_the_best_replica_last() {
    isolated(|| {
        let mut cluster = Cluster::running();
        let [stale, replica, master] = stop_everything(&mut cluster);

        cluster.create(stale);
        wait_until_held_back(&cluster, stale, "a majority");
        cluster.create(master);
        let sentinels = [stale, master].map(|ordinal| &cluster.pod(ordinal).sentinel);
        wait_for("the master to count as down", || sentinels.iter().any(|it| it.log().contains("+odown")));
        holds_for(A_WHILE, "the stale copy is not promoted", || !cluster.pod(stale).server.passes_probes());
        cluster.create(replica);

        cluster.wait_until_available();
        ["early", "late"].into_iter().for_each(|key| assert_every_pod_has(&cluster, key));
    });
}
