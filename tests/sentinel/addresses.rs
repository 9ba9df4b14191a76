//! Addresses that mean another machine on each host, and ids that two sentinels share.

use std::time::Duration;

use crate::support::*;

fn replace_in_config(node: &Node, old: &str, new: &str) {
    std::fs::write(node.config_path(), node.config().replace(old, new)).unwrap();
}

/// Three hosts. The sentinel on the master's host knows that server as 127.0.0.1.
fn with_a_loopback_monitor_line() -> Group {
    let listen = |_, server: NodeBuilder| server.line("bind 0.0.0.0");
    let builder = Lan::new(3).spread(Group::builder()).each_server(listen);
    let group = builder.failover_timeout(Duration::from_millis(500)).prepare();
    replace_in_config(&group.sentinels[0], &group.master.ip_port(), &format!("127.0.0.1 {}", group.master.port()));
    group
}

#[test]
fn no_replica_on_another_host_is_sent_to_a_loopback_address() {
    isolated(|| {
        let mut group = with_a_loopback_monitor_line();

        group.sentinels[0].start();

        group.sentinels[0].wait_for_log("means another server on other hosts");
        holds_for(A_WHILE, "the replicas stay", || group.replicas.iter().all(|it| it.follows(&group.master)));
    });
}

#[test]
fn a_loopback_master_takes_the_address_that_peers_and_replicas_use() {
    isolated(|| {
        let mut group = with_a_loopback_monitor_line();

        group.sentinels.iter_mut().for_each(Node::start);

        wait_for("its true address", || group.sentinels[0].master_addr(GROUP) == group.master.addr());
        assert_eq!(group.wait_until_settled().addr(), group.master.addr());
    });
}

#[test]
fn an_announce_ip_that_leads_each_peer_to_itself_stops_no_failover() {
    isolated(|| {
        for ip in ["0.0.0.0", "127.0.0.1"] {
            let mut group = Lan::new(3).spread(Group::builder()).prepare();
            // As from one template.
            for sentinel in &mut group.sentinels {
                sentinel.append_config(&format!("port 26379\nsentinel announce-ip {ip}"));
                sentinel.spawn();
            }
            for sentinel in &group.sentinels {
                sentinel.wait_for_log(&format!("announce-ip {ip} is ignored"));
                wait_for("both peers", || {
                    sentinel.config().matches(&format!("known-sentinel {GROUP} 10.")).count() == 2
                });
            }

            group.master.kill();

            group.sentinels.iter().for_each(|sentinel| sentinel.wait_for_log("+switch-master"));
        }
    });
}

#[test]
fn a_copied_id_is_named_once_and_moves_no_peer() {
    let ids = ["a", "a", "b"].map(|letter| format!("sentinel myid {}", letter.repeat(40)));
    let mut group = Group::builder().each_sentinel(move |index, sentinel| sentinel.line(&ids[index])).prepare();

    group.sentinels.iter_mut().for_each(Node::start);

    group.sentinels.iter().for_each(|sentinel| sentinel.wait_for_log("myid"));
    holds_for(A_WHILE * 2, "nothing more is said", || {
        let mut logs = group.sentinels.iter().map(Node::log);
        logs.all(|log| log.matches("myid").count() == 1 && !log.contains("+sentinel-address-switch"))
    });
}
