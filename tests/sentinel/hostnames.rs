//! resolve-hostnames and announce-hostnames, on a private machine whose DNS server never answers.

use std::fs;
use std::net::{Ipv4Addr, UdpSocket};
use std::process::Command;

use tempfile::TempDir;

use crate::support::*;

/// Replaces the system's name service. Only for use inside [`isolated`].
struct Names {
    files: TempDir,
    silent_dns: UdpSocket,
}

impl Names {
    fn new(hosts: &str) -> Self {
        let names = Self { files: TempDir::new().unwrap(), silent_dns: UdpSocket::bind("127.0.0.1:53").unwrap() };
        // A look-up that reaches DNS hangs for longer than any test is patient.
        let resolver = "nameserver 127.0.0.1\noptions timeout:30 attempts:5\n";
        for (name, text) in [("hosts", hosts), ("resolv.conf", resolver), ("nsswitch.conf", "hosts: files dns\n")] {
            let file = names.files.path().join(name);
            fs::write(&file, text).unwrap();
            run(Command::new("mount").arg("--bind").arg(file).arg(format!("/etc/{name}")));
        }
        names
    }

    fn set_hosts(&self, hosts: &str) {
        use std::io::Write;
        // Never empty on the way, or a look-up at that moment would go on to DNS and hang.
        let mut file = fs::File::options().write(true).open(self.files.path().join("hosts")).unwrap();
        let old_length = file.metadata().unwrap().len() as usize;
        file.write_all(format!("{hosts:\n<old_length$}").as_bytes()).unwrap();
    }

    fn wait_for_query(&self) {
        self.silent_dns.set_read_timeout(Some(PATIENCE)).unwrap();
        self.silent_dns.recv(&mut [0; 512]).expect("a look-up should reach DNS");
    }
}

/// A group whose nodes know and announce each other as `redis-N` and `sentinel-N`.
fn named_group() -> Group {
    let mut group = Group::builder()
        .each_server(|index, server| server.line(format!("replica-announce-ip redis-{index}")))
        .sentinel_line("sentinel resolve-hostnames yes\nsentinel announce-hostnames yes")
        .each_sentinel(|index, sentinel| sentinel.line(format!("sentinel announce-ip sentinel-{index}")))
        .prepare();
    for sentinel in &mut group.sentinels {
        let config = sentinel.config().replace(&format!("{GROUP} 127.0.0.1"), &format!("{GROUP} redis-0"));
        fs::write(sentinel.config_path(), config).unwrap();
        sentinel.start();
    }
    group.wait_until_settled();
    group
}

const GROUP_HOSTS: &str = "127.0.0.1 redis-0 redis-1 redis-2 sentinel-0 sentinel-1 sentinel-2\n";

fn watcher_of(host: &str, port: u16) -> NodeBuilder {
    Node::sentinel().line("sentinel resolve-hostnames yes").line(format!("sentinel monitor {GROUP} {host} {port} 1"))
}

fn master_host(sentinel: &Node) -> String {
    sentinel.call(&format!("SENTINEL GET-MASTER-ADDR-BY-NAME {GROUP}")).texts()[0].to_owned()
}

fn wait_until_watching(sentinel: &Node, server: &Node) {
    let run_id = server.info()["run_id"].clone();
    wait_for("the sentinel to reach the server", || sentinel.master(GROUP)["runid"] == run_id);
}

#[test]
fn a_peer_that_was_met_through_a_seed_is_listed_by_its_name() {
    isolated(|| {
        let _names = Names::new(GROUP_HOSTS);
        let mut group = named_group();
        group.master.kill();
        wait_for("a new master", || group.sentinels.iter().all(|sentinel| master_host(sentinel) != "redis-0"));

        let newcomer = watcher_of("redis-0", group.master.port()).line("sentinel announce-hostnames yes");
        let newcomer = newcomer.line(format!("sentinel seed {GROUP} {}", group.sentinels[1].ip_port())).start();

        let named = || newcomer.peers(GROUP).iter().filter(|peer| peer["ip"].starts_with("sentinel-")).count();
        wait_for("all three to be listed by name", || named() == 3);
    });
}

#[test]
fn names_are_announced_through_a_failover() {
    isolated(|| {
        let _names = Names::new(GROUP_HOSTS);
        let mut group = named_group();
        assert!(group.sentinels[0].peers(GROUP).iter().all(|peer| peer["ip"].starts_with("sentinel-")));

        group.master.kill();

        let master = group.wait_for_failover();
        let index = group.servers().position(|server| server.port() == master.port()).unwrap();
        assert!(group.sentinels.iter().all(|sentinel| master_host(sentinel) == format!("redis-{index}")));
        group.wait_until_settled();
        let follower = group.replicas.iter().find(|replica| replica.port() != master.port()).unwrap();
        assert_eq!(follower.info()["master_host"], format!("redis-{index}"));
    });
}

#[test]
fn a_failover_goes_through_while_the_resolver_hangs() {
    isolated(|| {
        let names = Names::new(GROUP_HOSTS);
        let mut group = named_group();
        names.set_hosts("");

        group.master.kill();

        names.wait_for_query();
        let master = group.wait_for_failover();
        assert_eq!(master.call("SET key value"), Reply::ok());
        assert!(group.sentinels.iter().all(|sentinel| !sentinel.log().contains("+tilt")));
        assert!(group.sentinels[0].stop().success());
    });
}

#[test]
fn a_name_that_hangs_delays_neither_start_up_nor_other_names() {
    isolated(|| {
        let names = Names::new("127.0.0.1 redis-0\n");
        let master = Node::server().start();
        let lost = (0..10).map(|n| format!("sentinel monitor a{n} lost-{n} 6379 1\n")).collect::<String>();

        let sentinel = watcher_of("redis-0", master.port()).line(lost).start();

        names.wait_for_query();
        wait_until_watching(&sentinel, &master);
    });
}

#[test]
fn a_name_that_does_not_resolve_yet_is_tried_again() {
    isolated(|| {
        let names = Names::new("");
        // Without DNS, an unknown name fails at once.
        fs::write(names.files.path().join("nsswitch.conf"), "hosts: files\n").unwrap();
        let master = Node::server().start();
        let sentinel = watcher_of("redis-0", master.port()).start();
        sentinel.wait_for_log("failed to lookup address");

        names.set_hosts("127.0.0.1 redis-0\n");

        wait_until_watching(&sentinel, &master);
    });
}

#[test]
fn a_redial_follows_the_name_to_its_new_address() {
    isolated(|| {
        let names = Names::new("127.0.0.2 redis-0\n");
        let mut old = Node::server().ip(Ipv4Addr::new(127, 0, 0, 2)).start();
        let sentinel = watcher_of("redis-0", old.port()).start();
        wait_until_watching(&sentinel, &old);
        assert_eq!(master_host(&sentinel), "127.0.0.2");

        old.kill();
        let mut moved = Node::server().args(["--bind", "127.0.0.3", "--port", &old.port().to_string()]).prepare();
        moved.spawn();
        names.set_hosts("127.0.0.3 redis-0\n");

        wait_for("the new address", || {
            master_host(&sentinel) == "127.0.0.3" && sentinel.master(GROUP)["flags"] == "master"
        });
    });
}

#[test]
fn a_server_known_by_name_and_by_address_is_one_server() {
    isolated(|| {
        let _names = Names::new(GROUP_HOSTS);
        let mut group = Group::builder().replicas(1).sentinels(1).prepare();
        let (master, replica) = (group.master.port(), group.replicas[0].port());
        // The master's INFO lists the replica by address, and the replica's names the master by address.
        let sentinel = watcher_of("redis-0", master)
            .line(format!("sentinel known-replica {GROUP} redis-1 {replica}"))
            .line(format!("sentinel down-after-milliseconds {GROUP} {}", DOWN_AFTER.as_millis()))
            .start();
        wait_until_watching(&sentinel, &group.master);
        wait_for(
            "one replica",
            || matches!(&sentinel.replicas(GROUP)[..], [only] if only["master-link-status"] == "ok"),
        );

        group.master.kill();

        sentinel.wait_for_log("+failover-end");
        assert_eq!(sentinel.master_port(GROUP), replica);
        assert!(group.replicas[0].is_master());
        let ports: Vec<_> = sentinel.replicas(GROUP).iter().map(|entry| entry["port"].clone()).collect();
        assert_eq!(ports, [master.to_string()]);
    });
}

#[test]
fn a_replica_that_follows_a_name_without_an_address_is_pointed_back() {
    isolated(|| {
        let _names = Names::new("127.0.0.1 localhost\n");
        let group = Group::builder().sentinels(1).sentinel_line("sentinel resolve-hostnames yes").start();
        let events = group.sentinels[0].events();
        group.set("failover-timeout", 200);
        group.tell_sentinels("SENTINEL DEBUG info-period 200");

        // An empty label fails at once, where a look-up that hangs would stall the server itself.
        group.replicas[0].ok("REPLICAOF gone..away 6379");

        events.wait_with("+fix-slave-config", &group.replicas[0].ip_port());
        wait_for("the replica to follow", || group.replicas[0].follows(&group.master));
    });
}

#[test]
fn a_link_follows_its_name_even_if_the_old_address_still_answers() {
    isolated(|| {
        let names = Names::new("127.0.0.2 redis-0\n");
        let old = Node::server().ip([127, 0, 0, 2]).start();
        let new = Node::server().ip([127, 0, 0, 3]).start();
        new.ok(&format!("CONFIG SET port {}", old.port()));
        let sentinel = watcher_of("redis-0", old.port()).start();
        wait_until_watching(&sentinel, &old);

        names.set_hosts("127.0.0.3 redis-0\n");

        wait_for("a redial to look the name up", || {
            old.call("CLIENT KILL TYPE pubsub");
            master_host(&sentinel) == "127.0.0.3"
        });
        let old_id = old.info()["run_id"].clone();
        wait_for("the command link to move", || sentinel.master(GROUP)["runid"] != old_id);
    });
}

#[test]
fn a_managed_member_is_not_taken_for_the_one_whose_ip_address_it_has_got() {
    isolated(|| {
        let names = Names::new("127.0.0.2 redis-0\n127.0.0.3 redis-1\n");
        let server = Node::server().ip([127, 0, 0, 2]).line("replica-announce-ip redis-1").args(PARKED).start();
        let port = server.port();
        let group = format!("sentinel known-replica {GROUP} redis-1 {port}\nsentinel managed {GROUP} yes");
        let sentinel = watcher_of("redis-0", port).line(group).start();

        let mistake = format!("redis-0:{port} leads to the server that announces itself as redis-1:{port}");
        wait_for("the mistake to be seen", || sentinel.explanation(GROUP).contains(&mistake));

        names.set_hosts("127.0.0.3 redis-0\n127.0.0.2 redis-1\n");
        wait_for("it to be known by its name", || sentinel.replicas(GROUP)[0]["runid"] == server.info()["run_id"]);
        wait_for("the other to be missed", || sentinel.master_has_flag(GROUP, "disconnected"));
        assert!(!sentinel.explanation(GROUP).contains(&mistake));
    });
}
