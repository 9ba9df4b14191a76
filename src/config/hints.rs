//! Configurations that load and run, and are seldom what was meant.

use super::{GroupState, Settings, State};
use crate::wire::Host;

/// Sentences for `check` and the log. Names are not looked up, so all but `localhost` count as remote.
pub fn hints(settings: &Settings, state: &State) -> Vec<String> {
    let hints = [no_group(state), loopback_master(settings, state), loopback_bind(settings, state)];
    let per_group = state.groups.iter().flat_map(|group| [too_few_replicas(group), unknown_zone(settings, group)]);
    hints.into_iter().chain(per_group).flatten().collect()
}

fn unknown_zone(settings: &Settings, group: &GroupState) -> Option<String> {
    let zone = group.options.unknown_zones(&settings.zones).next()?;
    Some(format!("The preferred zone {zone} of {} is ignored: no `sentinel zone` line names it.", group.name))
}

/// A file without members has not been written by a sentinel yet, and says nothing of their number.
fn too_few_replicas(group: &GroupState) -> Option<String> {
    let (name, wanted, known) = (&group.name, group.options.wait_replicas, group.replicas.len());
    (known < wanted && known + group.peers.len() > 0).then(|| {
        format!("wait-replicas is not in force for {name}: it is {wanted}, and the replicas known are {known}.")
    })
}

fn no_group(state: &State) -> Option<String> {
    let hint = "No group is watched. Add `sentinel monitor <group> <host> <port> <quorum>`, or send SENTINEL MONITOR.";
    state.groups.is_empty().then(|| hint.to_owned())
}

fn loopback_master(settings: &Settings, state: &State) -> Option<String> {
    let is_open = has_port(settings) && settings.bind.iter().any(|bind| !is_loopback(&bind.host));
    let GroupState { name, master, .. } =
        state.groups.iter().find(|group| is_open && is_loopback(&group.master.host))?;
    Some(format!(
        "The master of {name} is announced as {master}, which clients and sentinels on other hosts cannot reach. \
         Give `sentinel monitor` an address that they can, or `bind 127.0.0.1` if all run on this host."
    ))
}

fn loopback_bind(settings: &Settings, state: &State) -> Option<String> {
    // An announced address means that something forwards to us.
    let is_forwarded = state.options.announce_ip.as_ref().is_some_and(|host| !is_loopback(host));
    let is_shut = has_port(settings) && !is_forwarded && settings.bind.iter().all(|bind| is_loopback(&bind.host));
    let GroupState { name, master, .. } =
        state.groups.iter().find(|group| is_shut && !is_loopback(&group.master.host))?;
    Some(format!(
        "The master of {name} is at {master}, but `bind` has only loopback addresses, so sentinels on other hosts \
         cannot ask this one for its vote. Add this host's own address to `bind`."
    ))
}

fn has_port(settings: &Settings) -> bool {
    (settings.port != 0 || settings.tls.port != 0) && !settings.bind.is_empty()
}

fn is_loopback(host: &Host) -> bool {
    match host {
        Host::Ip(ip) => ip.to_canonical().is_loopback(),
        Host::Name(name) => name.eq_ignore_ascii_case("localhost"),
    }
}
