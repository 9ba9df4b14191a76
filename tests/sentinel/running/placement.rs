//! Zones, and drained hosts.

use super::*;

#[test]
fn a_failover_stays_in_the_masters_zone_and_a_vital_zone_is_named() {
    for wanted in 0..2 {
        let mut group = Group::builder().prepare();
        let [first, second, third] = [0, 1, 2].map(|index| group.sentinels[index].addr());
        let (master, near, far) =
            (group.master.addr(), group.replicas[wanted].addr(), group.replicas[1 - wanted].addr());
        for sentinel in &mut group.sentinels {
            sentinel.append_config(&format!(
                "sentinel zone a {master} {near} {first} {second}\nsentinel zone b {far} {third}"
            ));
            sentinel.start();
        }
        group.wait_until_settled();

        let explanation = group.sentinels[2].explanation(GROUP);
        assert!(
            explanation.contains("Zone a has 2 of the 3 sentinels") && !explanation.contains("Zone b"),
            "{explanation}"
        );
        ask(&group.sentinels[0], "status").assert(1, "zone b");
        ask(&group.sentinels[0], &format!("failover {GROUP}")).assert(0, &format!("is now {near}"));
    }
}

#[test]
fn a_drain_moves_every_master_off_a_host_and_lasts_until_it_is_undone() {
    let masters = [(); 3].map(|()| Node::server().ip([127, 0, 0, 2]).line("replica-announce-ip 127.0.0.2").start());
    let replicas = masters.each_ref().map(|master| Node::server().replica_of(master).start());
    replicas.iter().zip(&masters).for_each(|(replica, master)| wait_for("the sync", || replica.follows(master)));
    let watcher = masters
        .iter()
        .zip(["a", "b", "c"])
        .fold(Node::sentinel(), |it, (master, name)| it.monitor(name, master.addr(), 2));
    let mut sentinels = [(); 3].map(|()| watcher.clone().start());
    sentinels.iter().for_each(|sentinel| wait_for("healthy groups", || ask(sentinel, "status").code == 0));
    ask(&sentinels[0], "drain 127.0.0.3").assert(1, "No server of any group");

    let drained = ask(&sentinels[0], "drain 127.0.0.2");

    drained.assert(0, "No master is left at 127.0.0.2");
    assert!(drained.has("3 of 3 sentinels") && drained.has("[3/3]"), "{}", drained.text);
    assert!(replicas.iter().all(Node::is_master));
    sentinels[1].restart();
    assert_eq!(sentinels[1].call("SENTINEL DRAIN").texts(), ["127.0.0.2"]);
    assert_eq!(Shown::of(subcommand("check --stock").arg(sentinels[1].config_path())).code, 0);
    wait_for("the peer", || ask(&sentinels[0], "status").code == 0);
    ask(&sentinels[0], "drain 127.0.0.1").assert(1, "no replica elsewhere");

    ask(&sentinels[0], "undrain 127.0.0.2").assert(0, "3 of 3 sentinels no longer avoid");
    assert_eq!(sentinels[1].call("SENTINEL DRAIN").texts(), ["127.0.0.1"]);
    ask(&sentinels[0], "undrain 127.0.0.2").assert(1, "No sentinel has drained");
}

#[test]
fn an_automatic_failover_avoids_a_drained_server() {
    let mut group = Group::builder().priorities(&[1, 100]).start();
    ask(&group.sentinels[0], &format!("drain {}", group.replicas[0].addr())).assert(0, "No master is left");

    group.master.kill();

    assert_eq!(group.wait_for_failover().port(), group.replicas[1].port());
}
