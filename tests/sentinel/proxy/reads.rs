//! The address for reads.

use super::*;

fn with_read_port(group: &Group) -> (Proxy, SocketAddr) {
    let addr = free_addr();
    let proxy = Proxy::before(group, &format!("--read-listen {addr}"));
    proxy.wait_for_metric("replicas", group.replicas.len());
    (proxy, addr)
}

#[test]
fn readers_are_spread_over_the_replicas_in_sync_and_fall_back_to_the_master() {
    let mut group = Group::builder().start();
    group.sentinels.iter().for_each(|sentinel| sentinel.ok("SENTINEL DEBUG INFO-PERIOD 100"));
    let (proxy, addr) = with_read_port(&group);
    let mut readers = [(); 2].map(|()| Client::connect(addr).unwrap());
    let mut ports = || readers.each_mut().map(port_behind);
    let [master, first, second] = [&group.master, &group.replicas[0], &group.replicas[1]].map(Node::port);
    assert_eq!(HashSet::from(ports()), HashSet::from([first, second]));
    assert!(Client::connect(addr).unwrap().call("SET key value").error().starts_with("READONLY"));

    group.replicas[0].cut_replication();
    proxy.wait_for_metric("replicas", 1);
    assert_eq!(ports(), [second; 2]);

    group.replicas[1].kill();
    assert_eq!(ports(), [master; 2]);

    group.replicas[0].resume_replication();
    wait_for("the readers to return", || ports() == [first; 2]);
}

#[test]
fn readers_do_not_notice_planned_failovers() {
    let group = Group::builder().down_after(NEVER).start();
    group.write_replicated("SET key value", 2);
    let (proxy, addr) = with_read_port(&group);
    let read = |client: &mut Client| assert_eq!(client.call("GET key").text(), "value");
    let readers = [(); 4].map(|()| Worker::repeat(Client::connect(addr).unwrap(), read));

    let mut subscribers = [(); 2].map(|()| Client::connect(addr).unwrap());
    subscribers.iter_mut().for_each(|subscriber| _ = subscriber.call("SUBSCRIBE news"));

    let [.., master] = [(); 3].map(|()| switch(&group, &proxy));

    assert_eq!(proxy.metric(r#"closed_total{reason="server"}"#), 0);
    for mut reader in readers.map(Worker::stop) {
        wait_for("the reader to be on a replica", || port_behind(&mut reader) != master.port());
    }
}
