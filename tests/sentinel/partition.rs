//! Real partitions: three hosts in network namespaces, each with a server and a sentinel.

use std::net::Ipv4Addr;
use std::process::Command;
use std::time::{Duration, Instant};

use crate::support::*;

const HOSTS: usize = 3;

/// How long stock leaves a deposed master alone, at the least.
const STOCK_GRACE: Duration = Duration::from_secs(8);

fn address(host: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, 0, 10 + host as u8)
}

fn enter(host: usize) -> String {
    format!("nsenter --net=/run/netns/host{host}")
}

fn shell(script: &str) {
    run(Command::new("sh").args(["-ec", script]));
}

/// The test sits on the bridge, at an address of its own, and can reach every host throughout.
fn start_on_hosts() -> Group {
    shell("mount -t tmpfs tmpfs /run; ip link add lan up type bridge; ip address add 10.0.0.1/24 dev lan");
    for host in 0..HOSTS {
        shell(&format!(
            "ip netns add host{host}
             ip link add port{host} up master lan type veth peer name eth0 netns host{host}
             {enter} sh -ec 'ip link set lo up; ip link set eth0 up; ip address add {address}/24 dev eth0'",
            enter = enter(host),
            address = address(host),
        ));
    }
    let place =
        |host, node: NodeBuilder| node.ip(address(host)).wrapper(enter(host).split(' ')).line("protected-mode no");
    Group::builder().failover_timeout(NEVER).each_server(place).each_sentinel(place).start()
}

/// Packets between the two vanish, with no error on either side.
fn cut(one: usize, other: usize) {
    for (host, from) in [(one, other), (other, one)] {
        shell(&format!(
            "{} nft 'add table ip cut; add chain ip cut input {{ type filter hook input priority 0; }};
                     add rule ip cut input ip saddr {} drop'",
            enter(host),
            address(from),
        ));
    }
}

fn heal() {
    (0..HOSTS).for_each(|host| shell(&format!("{} nft flush ruleset", enter(host))));
}

#[test]
fn a_master_cut_off_with_a_minority_is_replaced_and_demoted_on_healing() {
    isolated(|| {
        let group = start_on_hosts();
        let old = &group.master;

        cut(0, 1);
        cut(0, 2);
        let master = wait_for_some("the majority to fail over", || {
            let ports = [1, 2].map(|host| group.sentinels[host].master_port(GROUP));
            (ports[0] == ports[1] && ports[0] != old.port()).then(|| group.server(ports[0]))
        });
        holds_for(A_WHILE, "the minority keeps its master", || {
            group.sentinels[0].master_port(GROUP) == old.port() && old.is_master()
        });
        old.ok("SET side minority");
        assert_eq!(master.query("SET side majority"), Reply::ok());

        heal();
        let healed_at = Instant::now();
        wait_for("the old master to be demoted", || !old.is_master());
        assert!(healed_at.elapsed() < STOCK_GRACE);
        assert_eq!(group.wait_until_settled().port(), master.port());
        assert_eq!(old.query("GET side").text(), "majority");
    });
}

#[test]
fn a_minority_cut_off_with_a_replica_changes_nothing() {
    isolated(|| {
        let group = start_on_hosts();
        group.sentinels[2].ok(&format!("SENTINEL SET {GROUP} quorum 1"));
        let events = group.sentinels[2].events();

        cut(2, 0);
        cut(2, 1);
        events.wait("+odown");
        holds_for(A_WHILE, "the minority promotes nothing", || group.is_unchanged());

        // With a quorum of one it may rightly win an election, if its peers are back a moment before the master.
        group.set("quorum", 2);
        events.wait("-odown");
        heal();
        assert_eq!(group.wait_until_settled().port(), group.master.port());
    });
}
