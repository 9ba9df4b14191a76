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

#[test]
fn a_planned_failover_over_tls_loses_no_write_and_shows_no_error() {
    let dir = tempfile::tempdir().unwrap();
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=node -keyout key -out cert";
    run(Command::new("openssl").args(request.split(' ')).current_dir(&dir));
    let (cert, key) = (dir.path().join("cert"), dir.path().join("key"));
    let mut connector = SslConnector::builder(SslMethod::tls()).unwrap();
    connector.set_ca_file(&cert).unwrap();
    connector.set_certificate_chain_file(&cert).unwrap();
    connector.set_private_key_file(&key, SslFiletype::PEM).unwrap();
    let connector = connector.build();
    let call = |node: &Node, command: &str| {
        wait_for_some(command, || connect(&connector, node.addr())?.try_call(command).ok())
    };
    let master = start_tls_only(Node::server(), &cert, &key);
    let replica = start_tls_only(Node::server().replica_of(&master), &cert, &key);
    call(&master, "SET probe 1");
    wait_for("the sync", || call(&replica, "EXISTS probe") == Reply::Integer(1));
    let sentinel = start_tls_only(Node::sentinel().monitor(GROUP, master.addr(), 1), &cert, &key);
    let flags = format!("--tls --cacert {0} --cert {0} --key {1}", cert.display(), key.display());
    let proxy = Proxy::start(&sentinel.addr().to_string(), &flags);
    proxy.wait_until_following(1);
    let (addr, for_writers) = (proxy.addr, connector.clone());
    let writers = Writers::start(move || connect(&for_writers, addr));
    wait_for("writes to reach the replica", || call(&replica, "EXISTS writes") == Reply::Integer(1));

    let request = format!("SENTINEL FAILOVER {GROUP} COORDINATED");
    wait_for("the request to be taken", || call(&sentinel, &request) == Reply::ok());

    proxy.wait_for_metric("switches_total", 1);
    writers.assert_nothing_lost(|command| call(&replica, command));
}
