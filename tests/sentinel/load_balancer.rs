//! The routes for load balancers, and HAProxy with the configuration that is shipped.

use std::fs;
use std::net::SocketAddr;
use std::process::Command;

use nix::sys::signal::kill;
use nix::unistd::Pid;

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

/// A group, and the shipped configuration for it.
struct Balanced {
    group: Group,
    front: SocketAddr,
    config: String,
}

impl Balanced {
    fn new() -> Self {
        let ports = [(); 3].map(|()| Http::reserve());
        let group = Group::builder().each_sentinel(move |index, sentinel| sentinel.line(ports[index].line())).start();
        let front = SocketAddr::from(([127, 0, 0, 1], free_port()));
        Self { config: shipped_haproxy_config(front, &group, &ports), group, front }
    }

    /// Runs a master process and a worker, as HAProxy's own unit does.
    fn start(&self, haproxy: &mut Command) -> Running {
        let [config, pid] = ["haproxy.cfg", "haproxy.pid"].map(|name| self.group.master.dir().join(name));
        fs::write(&config, &self.config).unwrap();
        Running::start(haproxy.args(["-W", "-db", "-f"]).arg(config).arg("-p").arg(pid))
    }

    fn reload(&self) {
        let pid = fs::read_to_string(self.group.master.dir().join("haproxy.pid")).unwrap();
        kill(Pid::from_raw(pid.trim().parse().unwrap()), Signal::SIGUSR2).unwrap();
    }

    /// A client, and the port of the server that it has reached.
    #[track_caller]
    fn connect(&self) -> (Client, u16) {
        wait_for_some("HAProxy to serve a client", || {
            let mut client = Client::connect(self.front).ok()?;
            let port = client.try_call("CONFIG GET port").ok()?.texts()[1].parse().unwrap();
            Some((client, port))
        })
    }
}

#[test]
fn haproxy_follows_the_majority_and_closes_connections_to_a_former_master() {
    let mut balanced = Balanced::new();
    let mut haproxy = balanced.start(&mut haproxy());
    let (mut client, port) = balanced.connect();
    assert_eq!(port, balanced.group.master.port());

    balanced.group.sentinels[2].kill();
    haproxy.wait_for("redis-1/sentinel-3 is DOWN");
    client.ok("SET key value");

    balanced.group.master.signal(Signal::SIGSTOP);
    assert_eq!(client.read_until_closed(), "");
    let master = balanced.group.wait_for_failover().port();
    assert_eq!(balanced.connect().1, master);
}

#[test]
fn clients_beyond_haproxys_limit_do_not_cost_the_others_their_connections() {
    const CLIENTS: usize = 50;
    let mut balanced = Balanced::new();
    // Every limit drops by the same amount, so that the test needs few open files and the margin for checks stays.
    let limit = |line: &str| line.trim().strip_prefix("maxconn ")?.parse::<usize>().ok();
    let lowest = balanced.config.lines().filter_map(limit).min().unwrap_or_default();
    let lower = |line: &str| limit(line).map_or(line.into(), |limit| format!("maxconn {}", limit - lowest + CLIENTS));
    balanced.config = balanced.config.lines().map(|line| lower(line) + "\n").collect();
    // Without a limit of its own, HAProxy takes half as many clients as it may open files.
    let mut limited = Command::new("prlimit");
    limited.args(["--nofile=400", "haproxy"]).envs(haproxy().get_envs().map(|(name, value)| (name, value.unwrap())));
    let _haproxy = balanced.start(&mut limited);
    let (mut client, _) = balanced.connect();

    // These do not wait to be accepted.
    let _crowd: Vec<_> = (0..250).map(|_| mio::net::TcpStream::connect(balanced.front).unwrap()).collect();

    wait_for("HAProxy to fill up", || balanced.group.master.info_number("connected_clients") > CLIENTS as u64);
    holds_for(A_WHILE, "the first client is served", || client.try_call("PING").is_ok());
}

#[test]
fn a_client_from_before_a_reload_of_haproxy_leaves_a_hung_master() {
    let balanced = Balanced::new();
    let mut haproxy = balanced.start(&mut haproxy());
    let (mut client, _) = balanced.connect();
    balanced.reload();
    haproxy.wait_for("Proxy master stopped");

    balanced.group.master.signal(Signal::SIGSTOP);

    assert_eq!(client.read_until_closed(), "");
    let master = balanced.group.wait_for_failover().port();
    assert_eq!(balanced.connect().1, master);
}
