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

#[test]
fn peers_that_are_found_on_their_usual_port_do_not_dispute_the_outer_address() {
    let builder = Group::builder().replicas(1).down_after(NEVER).server_line("bind 127.0.0.1 127.0.0.2");
    let (mut group, port) = (builder.prepare(), free_port());
    group.sentinels[0].append_config(&format!("sentinel mapped-port {port}"));
    for server in group.servers().map(Node::port).collect::<Vec<_>>() {
        group.sentinels[0].append_config(&format!("sentinel address-map 127.0.0.1:{server} 127.0.0.2:{server}"));
    }
    group.sentinels.iter_mut().for_each(Node::start);
    group.wait_until_settled();
    let listen = SocketAddr::from(([127, 0, 0, 1], free_port()));
    let words = format!("proxy {GROUP} --listen {listen} --sentinels 127.0.0.1:{port}");
    let _proxy = Process::spawn(subcommand(&words).stdout(std::process::Stdio::null()));

    let mut client = wait_for_some("the proxy", || Client::connect(listen).ok());
    assert!(client.call("CLIENT INFO").text().contains("laddr=127.0.0.2"));

    let outside = |words: &str| Shown::of(&mut subcommand(&format!("{words} -p {port}")));
    outside("drain 127.0.0.1").assert(3, "usual port");
    outside(&format!("failover {GROUP}")).assert(0, "127.0.0.2");
}
