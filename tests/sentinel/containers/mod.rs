//! The manifests in `packaging/`: their schemas, and their own commands on hosts in network namespaces.

mod application;
mod chart;
pub mod cluster;
mod compose;
mod container;
mod manifest;
pub mod network;
mod settings;

use self::application::Application;
use self::cluster::{Cluster, PODS, log_in};
use self::manifest::Manifest;
use crate::support::*;

/// The first with sidecars turned on, and the last that the validator knows.
const KUBERNETES_VERSIONS: [&str; 2] = ["1.29", "1.37"];

#[track_caller]
fn assert_follows_the_schemas(manifest: &std::path::Path) {
    for version in KUBERNETES_VERSIONS {
        let report = run(python().args(["-m", "kubernetes_validate", "--strict", "-k", version]).arg(manifest));
        // A kind that it has no schema for is only a warning.
        assert!(report.lines().all(|line| line.contains(" passed for ")), "{report}");
    }
}

#[test]
fn the_manifests_follow_their_schemas() {
    assert_follows_the_schemas(&Manifest::path());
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
fn assert_held_back(cluster: &Cluster, ordinals: &[usize]) {
    let pods = || ordinals.iter().map(|&ordinal| cluster.pod(ordinal));
    pods().for_each(|pod| wait_for("the sentinel to run", || pod.sentinel.passes_probes()));
    holds_for(A_WHILE, "the servers stay parked, and not ready", || {
        pods().all(|pod| pod.query("INFO replication").text().contains("master_port:0") && !pod.server.passes_probes())
    });
}

#[track_caller]
fn wait_until_managed(cluster: &Cluster) {
    for pod in PODS.map(|ordinal| cluster.pod(ordinal)) {
        wait_for("three members", || pod.tell_sentinel("explain mymaster").contains("managed, with 3 members"));
        wait_for("the assumptions to hold", || pod.ask("status --json").has(r#""managed_assumptions_hold":true"#));
    }
}

#[test]
fn a_new_deployment_waits_for_every_member() {
    isolated(|| {
        let mut cluster = Cluster::empty();
        [2, 1].into_iter().for_each(|ordinal| cluster.create(ordinal));
        wait_for("a majority to miss pod 0", || {
            [1, 2].iter().any(|&it| cluster.pod(it).sentinel.log().contains("+odown"))
        });
        assert_held_back(&cluster, &[1, 2]);

        cluster.create(0);

        cluster.wait_until_available();
        wait_until_managed(&cluster);
        assert_eq!(cluster.master(), 0);
        write(&cluster, "first", 2);
    });
}

/// Replaces the pods in a StatefulSet's order, under a writer that must lose nothing.
fn roll_out(cluster: &mut Cluster, application: Application, rounds: usize) {
    for ordinal in PODS.into_iter().rev().cycle().take(rounds * PODS.len()) {
        assert_eq!(cluster.delete(ordinal), Ok(()), "the hook of pod {ordinal}");
        cluster.create(ordinal);
        cluster.wait_until_available();
    }
    let gap = application.finish(cluster.pod(cluster.master()));
    println!("The longest gap between two writes was {gap:.0?}.");
    wait_until_managed(cluster);
}

#[test]
fn a_rolling_restart_at_new_addresses_loses_no_write() {
    isolated(|| {
        let mut cluster = Cluster::running();
        let application = Application::start(cluster.start_proxy());
        let logs = |cluster: &Cluster| PODS.map(|ordinal| cluster.pod(ordinal).sentinel.log());
        let at_first = logs(&cluster);

        // In the second round the master is not the last to go, so it can move twice.
        roll_out(&mut cluster, application, 2);

        for (log, at_first) in logs(&cluster).iter().zip(at_first) {
            let log = &log[at_first.len()..];
            assert!(log.contains("+switch-master") && !log.contains("+odown"), "every failover should be planned");
        }
    });
}

#[test]
fn the_upgrade_from_a_group_that_is_not_managed_loses_no_write() {
    isolated(|| {
        let mut cluster = Cluster::empty();
        cluster.apply(Manifest::unmanaged());
        cluster.create_all();
        // The saved master is then one that the new file lists as a replica.
        assert_eq!(cluster.pod(0).ask("failover mymaster --to redis-1.redis:6379").code, 0);
        let application = Application::start(cluster.start_proxy());

        for ordinal in PODS {
            assert_eq!(cluster.pod(ordinal).tell_sentinel("set mymaster managed yes").trim(), "OK");
        }
        wait_until_managed(&cluster);
        cluster.apply(Manifest::read());

        roll_out(&mut cluster, application, 1);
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

#[test]
fn the_latest_snapshot_wins_after_a_power_cut() {
    isolated(|| {
        let mut cluster = Cluster::running();
        for (key, saver) in [("early", 0), ("late", 2)] {
            write(&cluster, key, 2);
            cluster.pod(saver).client().unwrap().ok("SAVE");
        }

        PODS.into_iter().for_each(|ordinal| cluster.delete_by_force(ordinal));
        cluster.create_all();

        ["early", "late"].into_iter().for_each(|key| assert_every_pod_has(&cluster, key));
    });
}

#[test]
fn a_full_restart_keeps_the_data_without_any_sentinels_file() {
    isolated(|| {
        let mut cluster = Cluster::running();
        stop_everything(&mut cluster);

        PODS.into_iter().for_each(|ordinal| cluster.wipe_volume(ordinal, "sentinel"));
        cluster.create_all();

        ["early", "late"].into_iter().for_each(|key| assert_every_pod_has(&cluster, key));
    });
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

/// Starts two pods of a stopped group, one after the other. They wait for the third.
fn start_all_but_one(cluster: &mut Cluster, [first, second]: [usize; 2]) {
    cluster.create(first);
    assert_held_back(cluster, &[first]);
    cluster.create(second);
    wait_for("a wait that has an end", || cluster.pod(first).tell_sentinel("explain mymaster").contains(" s more"));
    assert_held_back(cluster, &[first, second]);
}

#[test]
fn a_full_restart_keeps_the_data_with_the_stalest_pod_first_and_the_master_last() {
    isolated(|| {
        let mut cluster = Cluster::running();
        let [stale, replica, master] = stop_everything(&mut cluster);

        start_all_but_one(&mut cluster, [stale, replica]);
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

        start_all_but_one(&mut cluster, [stale, master]);
        cluster.create(replica);

        cluster.wait_until_available();
        ["early", "late"].into_iter().for_each(|key| assert_every_pod_has(&cluster, key));
    });
}

#[test]
fn a_full_restart_needs_no_operator_if_the_master_stays_away() {
    isolated(|| {
        let mut cluster = Cluster::running();
        let [stale, replica, master] = stop_everything(&mut cluster);
        start_all_but_one(&mut cluster, [stale, replica]);

        // Stands for the six minutes.
        for ordinal in [stale, replica] {
            let reply = cluster.pod(ordinal).tell_sentinel("set mymaster stale-promotion-after-milliseconds 1000");
            assert_eq!(reply.trim(), "OK");
        }

        cluster.wait_until_ready(stale);
        assert_eq!(cluster.master(), replica);
        wait_for("the fence to be met", || !cluster.pod(replica).query("DEL nothing").is_error());
        write(&cluster, "without", 1);
        cluster.create(master);
        cluster.wait_until_available();
        ["early", "late", "without"].into_iter().for_each(|key| assert_every_pod_has(&cluster, key));
    });
}
