//! The routes for load balancers, and HAProxy with the configuration that is shipped.

use std::fs;
use std::net::SocketAddr;

use crate::support::*;

fn route(role: &str, server: &Node) -> String {
    format!("/{role}?group={GROUP}&server={}", server.addr())
}

#[test]
fn the_routes_tell_the_master_from_its_replicas() {
    let http = Http::reserve();
    let group = Group::builder().replicas(1).sentinels(1).down_after(NEVER).sentinel_line(http.line()).start();
    let (master, replica) = (&group.master, &group.replicas[0]);
    let statuses = |method: &str| {
        [("master", master), ("master", replica), ("replica", master), ("replica", replica)]
            .map(|(role, server)| http.exchange(&format!("{method} {} HTTP/1.0\r\n\r\n", route(role, server))).status)
    };
    for method in ["GET", "HEAD", "OPTIONS"] {
        assert_eq!(statuses(method), [200, 503, 503, 200], "{method}");
    }
    assert_eq!(statuses("POST"), [405; 4]);
    assert_eq!(http.get(&route("master", master).replace(GROUP, "other")).status, 503);
    for mistake in ["&max-lag=1", "&max-lag-bytes=-1", "&server=6379"] {
        assert_eq!(http.get(&(route("replica", replica) + mistake)).status, 400, "{mistake}");
    }
    assert_eq!(http.get("/master").status, 400);

    group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP}"));

    wait_for("the roles to swap", || statuses("GET") == [503, 200, 200, 503]);
}

#[test]
fn a_replica_that_lags_or_has_lost_its_master_is_unavailable() {
    let http = Http::reserve();
    let group = Group::builder().replicas(1).sentinels(1).down_after(NEVER).sentinel_line(http.line()).start();
    let replica = &group.replicas[0];
    let (any, close) = (route("replica", replica), route("replica", replica) + "&max-lag-bytes=10000");
    assert_eq!(http.get(&close).status, 200);

    replica.signal(Signal::SIGSTOP);
    group.master.ok(&format!("SET key {}", "x".repeat(20_000)));
    wait_for("the lag to show", || http.get(&close).body.contains("bytes behind"));
    assert_eq!([http.get(&close).status, http.get(&any).status], [503, 200]);

    replica.signal(Signal::SIGCONT);
    replica.cut_replication();
    wait_for("the broken link to show", || http.get(&any).status == 503);
}

#[test]
fn the_routes_need_the_ports_login() {
    let (http, master) = (Http::reserve(), Node::server().start());
    let _sentinel = Node::sentinel().monitor(GROUP, master.addr(), 1).password("secret").line(http.line()).start();
    assert_eq!(http.get(&route("master", &master)).status, 401);
    wait_for("the master to be reached", || http.get_as("default:secret", &route("master", &master)).status == 200);
}

#[test]
fn haproxy_follows_the_majority_and_closes_connections_to_a_former_master() {
    let ports = [(); 3].map(|()| Http::reserve());
    let mut group = Group::builder().each_sentinel(move |index, sentinel| sentinel.line(ports[index].line())).start();
    let front = SocketAddr::from(([127, 0, 0, 1], free_port()));
    let file = group.master.dir().join("haproxy.cfg");
    fs::write(&file, shipped_haproxy_config(front, &group, &ports)).unwrap();
    let mut haproxy = Running::start(haproxy().args(["-db", "-f"]).arg(file));
    let connect = || {
        wait_for_some("HAProxy to serve a client", || {
            let mut client = Client::connect(front).ok()?;
            let port: u16 = client.try_call("CONFIG GET port").ok()?.texts()[1].parse().unwrap();
            Some((client, port))
        })
    };
    let (mut client, port) = connect();
    assert_eq!(port, group.master.port());

    group.sentinels[2].kill();
    haproxy.wait_for("redis-1/sentinel-3 is DOWN");
    client.ok("SET key value");

    group.master.signal(Signal::SIGSTOP);
    assert_eq!(client.read_until_closed(), "");
    let master = group.wait_for_failover().port();
    assert_eq!(connect().1, master);
}
