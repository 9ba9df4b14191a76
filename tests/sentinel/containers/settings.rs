//! What the manifests ask of a scheduler, a controller or Compose, none of which the tests have.

use super::manifest::{Manifest, documents, list, sleep_before_stop, text};
use crate::support::*;

/// CoreDNS's, as Kubernetes sets it up.
const DNS_CACHE_SECONDS: u64 = 30;
const DEFAULT_GRACE_SECONDS: u64 = 30;
const COMPOSES_DEFAULT_GRACE: &str = "10s";
/// What the proxy gives a client that it closes, to take its last replies.
const LAST_REPLIES_SECONDS: u64 = 5;

/// The longest that the proxy takes from SIGTERM to its exit.
fn seconds_to_drain() -> u64 {
    let help = run(&mut subcommand("proxy --help"));
    let (_, default) = help.split_once("--drain-timeout").unwrap().1.split_once("[default: ").unwrap();
    default.split_once(']').unwrap().0.parse::<u64>().unwrap() + LAST_REPLIES_SECONDS
}

/// Evictions ignore `minReadySeconds`, and before Kubernetes 1.34 so do the rollouts of a Parallel StatefulSet.
#[test]
fn a_new_pod_is_not_ready_before_its_name_has_reached_the_other_sentinels() {
    let manifest = Manifest::read();
    let probe = &manifest.first("StatefulSet")["spec"]["template"]["spec"]["containers"][0]["readinessProbe"];
    assert!(probe["initialDelaySeconds"].as_u64().unwrap_or(0) > DNS_CACHE_SECONDS, "{probe}");
}

#[test]
fn draining_nodes_takes_one_pod_of_a_kind_at_a_time() {
    let manifest = Manifest::read();
    for kind in ["StatefulSet", "Deployment"] {
        let spec = &manifest.first(kind)["spec"];
        let budget = manifest.all("PodDisruptionBudget").find(|budget| budget["spec"]["selector"] == spec["selector"]);
        assert!(budget.is_some_and(|budget| budget["spec"]["maxUnavailable"] == 1), "the {kind} has no budget");
    }
}

#[test]
fn the_pods_of_a_kind_keep_to_different_nodes() {
    let manifest = Manifest::read();
    for kind in ["StatefulSet", "Deployment"] {
        let spec = &manifest.first(kind)["spec"];
        let rules = &spec["template"]["spec"]["affinity"]["podAntiAffinity"];
        let required = list(&rules["requiredDuringSchedulingIgnoredDuringExecution"]).iter();
        let preferred = list(&rules["preferredDuringSchedulingIgnoredDuringExecution"]).iter();
        let mut terms = required.chain(preferred.map(|rule| &rule["podAffinityTerm"]));
        assert!(terms.any(|term| term["labelSelector"] == spec["selector"]), "the {kind}'s pods may share a node");
    }
}

#[test]
fn the_proxy_is_not_killed_before_it_has_drained() {
    let (manifest, needed) = (Manifest::read(), seconds_to_drain());
    let pod = &manifest.first("Deployment")["spec"]["template"]["spec"];
    let hook = sleep_before_stop(&pod["containers"][0]);
    assert!(pod["terminationGracePeriodSeconds"].as_u64().unwrap_or(DEFAULT_GRACE_SECONDS) > hook + needed);

    let compose = documents(&repository().join("packaging/compose.yaml"));
    let grace = compose[0]["services"]["proxy"].get("stop_grace_period").map_or(COMPOSES_DEFAULT_GRACE, text);
    assert!(grace.trim_end_matches('s').parse::<u64>().unwrap() > needed, "Compose waits {grace}");
}
