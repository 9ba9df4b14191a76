//! What clients outside a NAT are told.

use std::net::SocketAddr;

use super::*;

#[test]
fn only_clients_of_the_mapped_port_get_the_outer_addresses() {
    let (mut group, port) = (Group::builder().replicas(1).down_after(NEVER).prepare(), free_port());
    let (master, replica) = (group.master.addr(), group.replicas[0].addr());
    group.sentinels[0].append_config(&format!(
        "sentinel mapped-port {port}\nsentinel address-map 127.0.0.1 nat.test\n\
         sentinel address-map {master} outer.test:1\nsentinel address-map {replica} outer.test:2"
    ));
    group.sentinels.iter_mut().for_each(Node::start);
    group.wait_until_settled();
    let outsider = || Client::connect(SocketAddr::new(master.ip(), port)).unwrap();
    let ask = |words: &str| outsider().call(&format!("SENTINEL {words}"));
    let (outer_events, inner_events) = (Events::subscribe(outsider()), group.sentinels[0].events());

    assert_eq!(ask(&format!("GET-MASTER-ADDR-BY-NAME {GROUP}")).texts(), ["outer.test", "1"]);
    assert_eq!(ask("MASTERS").items()[0].fields()["ip"], "outer.test");
    let listed = ask(&format!("REPLICAS {GROUP}")).items()[0].fields();
    assert_eq!(
        ["name", "port", "master-host", "master-port"].map(|it| &*listed[it]),
        ["outer.test:2", "2", "outer.test", "1"]
    );
    assert_eq!(ask(&format!("SENTINELS {GROUP}")).items()[0].fields()["ip"], "nat.test");
    assert!(outsider().call("INFO").text().contains("address=outer.test:1"));

    assert_eq!(ask(&format!("FAILOVER {GROUP} COORDINATED TO outer.test 2")), Reply::ok());

    assert_eq!(outer_events.wait("+switch-master").payload, format!("{GROUP} outer.test 1 outer.test 2"));
    assert!(outer_events.all().iter().all(|event| !event.payload.contains("127.0.0.1")), "{:?}", outer_events.all());
    assert!(inner_events.wait("+switch-master").payload.ends_with(&group.replicas[0].ip_port()));
    assert_eq!(group.wait_until_settled().addr(), replica);
}
