//! TLS to the sentinels, and through the proxy to the servers.

use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use openssl::ssl::{SslConnector, SslFiletype, SslMethod, SslStream};

use super::*;

fn connect(connector: &SslConnector, addr: SocketAddr) -> Option<Client<SslStream<TcpStream>>> {
    let tcp = TcpStream::connect(addr).ok()?;
    tcp.set_read_timeout(Some(PATIENCE)).unwrap();
    tcp.set_nodelay(true).unwrap();
    connector.connect("node", tcp).ok().map(Client::over)
}

fn start_tls_only(builder: NodeBuilder, cert: &Path, key: &Path) -> Node {
    let (cert, key) = (cert.display(), key.display());
    let lines = format!("tls-cert-file {cert}\ntls-key-file {key}\ntls-ca-cert-file {cert}\ntls-replication yes");
    let mut node = builder.line(lines).prepare();
    node.append_config(&format!("port 0\ntls-port {}", node.port()));
    node.start();
    node
}

/// A master, a replica and a sentinel that speak only TLS, and ask for certificates.
struct Secured {
    dir: tempfile::TempDir,
    connector: SslConnector,
    master: Node,
    replica: Node,
    sentinel: Node,
}

impl Secured {
    fn start() -> Self {
        let dir = tempfile::tempdir().unwrap();
        let request =
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=node -keyout key -out cert";
        run(Command::new("openssl").args(request.split(' ')).current_dir(&dir));
        let (cert, key) = (dir.path().join("cert"), dir.path().join("key"));
        let mut connector = SslConnector::builder(SslMethod::tls()).unwrap();
        connector.set_ca_file(&cert).unwrap();
        connector.set_certificate_chain_file(&cert).unwrap();
        connector.set_private_key_file(&key, SslFiletype::PEM).unwrap();
        let connector = connector.build();
        let master = start_tls_only(Node::server(), &cert, &key);
        let replica = start_tls_only(Node::server().replica_of(&master), &cert, &key);
        call(&connector, &master, "SET probe 1");
        wait_for("the sync", || call(&connector, &replica, "EXISTS probe") == Reply::Integer(1));
        let sentinel = start_tls_only(Node::sentinel().monitor(GROUP, master.addr(), 1), &cert, &key);
        Self { dir, connector, master, replica, sentinel }
    }

    /// In `flags`, `DIR` stands for the folder of the certificate and the key.
    fn proxy(&self, flags: &str) -> Proxy {
        let flags = format!("--tls --cacert DIR/cert --cert DIR/cert --key DIR/key {flags}");
        let proxy =
            Proxy::start(&self.sentinel.addr().to_string(), &flags.replace("DIR", self.dir.path().to_str().unwrap()));
        proxy.wait_until_following(1);
        proxy
    }

    fn fail_over(&self, proxy: &Proxy) {
        let request = format!("SENTINEL FAILOVER {GROUP} COORDINATED");
        wait_for("the request to be taken", || call(&self.connector, &self.sentinel, &request) == Reply::ok());
        proxy.wait_for_metric("switches_total", 1);
    }
}

fn call(connector: &SslConnector, node: &Node, command: &str) -> Reply {
    wait_for_some(command, || connect(connector, node.addr())?.try_call(command).ok())
}

#[test]
fn a_planned_failover_over_tls_loses_no_write_and_shows_no_error() {
    let it = Secured::start();
    let proxy = it.proxy("");
    let (addr, connector) = (proxy.addr, it.connector.clone());
    let writers = Writers::start(move || connect(&connector, addr));
    wait_for("writes to reach the replica", || call(&it.connector, &it.replica, "EXISTS writes") == Reply::Integer(1));

    it.fail_over(&proxy);

    writers.assert_nothing_lost(|command| call(&it.connector, &it.replica, command));
}

#[test]
fn where_the_proxy_ends_tls_connections_are_moved_and_clients_need_a_certificate() {
    let it = Secured::start();
    let proxy = it.proxy("--tls-cert-file DIR/cert --tls-key-file DIR/key --tls-ca-cert-file DIR/cert --tls-servers");
    let (mut client, value) = (connect(&it.connector, proxy.addr).unwrap(), "x".repeat(3_000_000));
    client.call_args(&["SET", "key", &value]);
    assert_eq!(client.call("WAIT 1 0").integer(), 1);

    it.fail_over(&proxy);

    assert!(client.call("GET key").text() == value);
    assert_eq!(port_behind(&mut client), it.replica.port());
    let mut anonymous = SslConnector::builder(SslMethod::tls()).unwrap();
    anonymous.set_ca_file(it.dir.path().join("cert")).unwrap();
    assert!(connect(&anonymous.build(), proxy.addr).is_none_or(|mut client| client.try_call("PING").is_err()));
    proxy.wait_for_log("peer did not return a certificate");
}

#[test]
fn plain_clients_reach_servers_over_tls_if_those_have_the_expected_name() {
    let it = Secured::start();
    let flags =
        "--tls-servers --tls-ca-cert-file DIR/cert --tls-client-cert-file DIR/cert --tls-client-key-file DIR/key";
    assert_eq!(it.proxy(&format!("{flags} --tls-expected-peer-name other,node")).destination(), it.master.port());

    let misled = it.proxy(&format!("{flags} --tls-expected-peer-name other --hold-timeout 1"));
    assert!(misled.client().call("PING").error().starts_with("MASTERDOWN"));
    misled.wait_for_log("none of the names in tls-expected-peer-name");
}
