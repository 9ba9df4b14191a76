//! TLS toward clients, servers and peers.

use std::fs;
use std::net::TcpListener;

use openssl::ssl::{NameType, SslAcceptor, SslFiletype, SslMethod, SslVersion};

use crate::support::*;

/// A sentinel with a plain port, and the TLS port beside it.
fn sentinel_with(lines: String) -> (Node, u16) {
    let port = free_port();
    let sentinel = Node::sentinel().line(format!("tls-port {port}")).line(lines).start();
    assert_eq!(sentinel.call("PING").text(), "PONG");
    (sentinel, port)
}

/// Starts the node with TLS on its port, and no plain port at all.
fn start_tls_only(builder: NodeBuilder, authority: &Authority) -> Node {
    let mut node = builder.line(authority.lines()).line("tls-replication yes").prepare();
    fs::write(node.config_path(), format!("{}port 0\ntls-port {}\n", node.config(), node.port())).unwrap();
    node.start();
    node
}

fn subject_of(client: &TlsClient) -> String {
    let certificate = client.stream().ssl().peer_certificate().unwrap();
    String::from_utf8_lossy(certificate.subject_name().entries().next().unwrap().data().as_slice()).into_owned()
}

#[test]
fn a_failover_runs_wholly_over_tls_with_version_1_client_certificates() {
    let authority = Authority::new();
    let call = |node: &Node, command: &str| {
        wait_for_some(command, || connect_tls(authority.client(), node.port()).ok()?.try_call(command).ok())
    };
    let mut master = start_tls_only(Node::server(), &authority);
    let replica = start_tls_only(Node::server().replica_of(&master), &authority);
    wait_for("the sync", || call(&replica, "INFO").text().contains("master_link_status:up"));
    let watcher = Node::sentinel()
        .monitor(GROUP, master.addr(), 3)
        .line(format!("sentinel down-after-milliseconds {GROUP} {}", DOWN_AFTER.as_millis()));
    let sentinels = [(); 3].map(|()| start_tls_only(watcher.clone(), &authority));
    for sentinel in &sentinels {
        for (listing, count) in [("SENTINELS", 2), ("REPLICAS", 1)] {
            wait_for("discovery over TLS", || {
                let listed = call(sentinel, &format!("SENTINEL {listing} {GROUP}"));
                listed.items().iter().filter(|entry| !entry.fields()["flags"].contains(',')).count() == count
            });
        }
    }

    master.kill();

    for sentinel in &sentinels {
        wait_for("the new master", || {
            call(sentinel, &format!("SENTINEL GET-MASTER-ADDR-BY-NAME {GROUP}")).texts()[1]
                == replica.port().to_string()
        });
    }
    assert_eq!(call(&replica, "SET key value"), Reply::ok());
}

#[test]
fn tls_auth_clients_decides_who_gets_in() {
    let (authority, stranger) = (Authority::new(), Authority::new());
    for (mode, admits_anonymous, admits_stranger) in
        [("yes", false, false), ("optional", true, false), ("no", true, true)]
    {
        let (_sentinel, port) = sentinel_with(authority.lines() + "tls-auth-clients " + mode);
        let mut foreign = authority.anonymous_client();
        stranger.identify(&mut foreign);

        assert!(connect_tls(authority.client(), port).is_ok(), "{mode}");
        assert_eq!(connect_tls(authority.anonymous_client(), port).is_ok(), admits_anonymous, "{mode}");
        assert_eq!(connect_tls(foreign, port).is_ok(), admits_stranger, "{mode}");
    }
}

#[test]
fn a_client_in_plain_text_or_without_a_certificate_gets_a_hint() {
    let authority = Authority::new();
    let (sentinel, port) = sentinel_with(authority.lines());
    let status = |flags: &str| Shown::of(&mut subcommand(&format!("status -p {port} {flags}")));

    for _ in 0..2 {
        status("").assert(3, "--tls");
    }
    status("--tls --insecure").assert(3, "--cert and --key");

    sentinel.wait_for_log("has no certificate, and is refused");
    assert_eq!(sentinel.log().matches("sent plain text to the TLS port").count(), 1);
}

#[test]
fn plain_text_against_a_tls_server_gets_a_hint() {
    let authority = Authority::new();
    let master = start_tls_only(Node::server(), &authority);
    let sentinel = Node::sentinel().monitor(GROUP, master.addr(), 2).start();

    sentinel.wait_for_log(&format!("{} takes connections and closes them without a reply", master.addr()));
    assert!(sentinel.log().contains("`tls-replication yes`"));
}

#[test]
fn changed_certificates_are_picked_up_and_broken_ones_are_not() {
    let authority = Authority::new();
    authority.issue("served");
    authority.issue("renewed");
    let served = authority.line("tls-cert-file", "served.crt") + &authority.line("tls-key-file", "served.key");
    let (sentinel, port) = sentinel_with(authority.lines() + &served);
    let mut early = connect_tls(authority.client(), port).unwrap();
    let subject = || subject_of(&connect_tls(authority.client(), port).unwrap());

    fs::rename(authority.file("renewed.crt"), authority.file("served.crt")).unwrap();
    sentinel.wait_for_log("the old ones stay in effect: tls-key-file");
    assert_eq!(subject(), "served");

    fs::rename(authority.file("renewed.key"), authority.file("served.key")).unwrap();
    wait_for("the renewed certificate", || subject() == "renewed");
    assert_eq!(early.call("PING").text(), "PONG");
}

#[test]
fn protocols_and_ciphers_are_obeyed() {
    let authority = Authority::new();
    let cipher_of = |client: TlsClient| client.stream().ssl().current_cipher().unwrap().name();
    let old = "tls-protocols TLSv1.2\ntls-prefer-server-ciphers yes\n\
               tls-ciphers ECDHE-ECDSA-AES128-GCM-SHA256:ECDHE-ECDSA-AES256-GCM-SHA384";
    let (_old, port) = sentinel_with(authority.lines() + old);
    assert_eq!(cipher_of(connect_tls(authority.client(), port).unwrap()), "ECDHE-ECDSA-AES128-GCM-SHA256");

    let (_new, port) =
        sentinel_with(authority.lines() + "tls-protocols TLSv1.3\ntls-ciphersuites TLS_AES_128_GCM_SHA256");
    assert_eq!(cipher_of(connect_tls(authority.client(), port).unwrap()), "TLS_AES_128_GCM_SHA256");
    let mut dated = authority.client();
    dated.set_max_proto_version(Some(SslVersion::TLS1_2)).unwrap();
    assert!(connect_tls(dated, port).is_err());
}

#[test]
fn an_encrypted_key_and_a_folder_of_authorities_work() {
    let authority = Authority::new();
    authority.openssl("pkey -in node.key -aes128 -passout pass:sesame -out locked.key");
    fs::create_dir(authority.file("trusted")).unwrap();
    fs::copy(authority.file("ca.crt"), authority.file("trusted/ca.crt")).unwrap();
    authority.openssl("rehash trusted");
    let lines = authority.key_pair_lines()
        + &authority.line("tls-key-file", "locked.key")
        + &authority.line("tls-ca-cert-dir", "trusted");

    let (_sentinel, port) = sentinel_with(lines.clone() + "tls-key-file-pass sesame");
    assert!(connect_tls(authority.client(), port).is_ok());

    let mut locked_out = Node::sentinel().line(lines).line("tls-replication yes\ntls-key-file-pass barley").prepare();
    locked_out.spawn();
    assert_eq!(locked_out.wait_for_exit().code(), Some(1));
    assert!(locked_out.log().contains("tls-key-file-pass does not open it") && !locked_out.log().contains("barley"));
}

#[test]
fn links_present_the_client_certificate_and_name_the_host() {
    let authority = Authority::new();
    authority.issue("outgoing");
    let mut acceptor = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls()).unwrap();
    acceptor.set_certificate_chain_file(authority.file("node.crt")).unwrap();
    acceptor.set_private_key_file(authority.file("node.key"), SslFiletype::PEM).unwrap();
    acceptor.set_ca_file(authority.file("ca.crt")).unwrap();
    acceptor.set_verify(openssl::ssl::SslVerifyMode::PEER);
    let server = TcpListener::bind(("127.0.0.1", free_port())).unwrap();
    server.set_nonblocking(true).unwrap();

    let _sentinel = Node::sentinel()
        .line(authority.lines() + "tls-replication yes\nsentinel resolve-hostnames yes")
        .line(authority.line("tls-client-cert-file", "outgoing.crt"))
        .line(authority.line("tls-client-key-file", "outgoing.key"))
        .line(format!("sentinel monitor {GROUP} localhost {} 1", server.local_addr().unwrap().port()))
        .start();

    let (tcp, _) = wait_for_some("the sentinel to dial", || server.accept().ok());
    tcp.set_nonblocking(false).unwrap();
    let link = Client::over(acceptor.build().accept(tcp).unwrap());
    assert_eq!(subject_of(&link), "outgoing");
    assert_eq!(link.stream().ssl().servername(NameType::HOST_NAME), Some("localhost"));
}

#[test]
fn a_server_from_another_authority_is_not_trusted_and_the_log_says_so() {
    let (ours, theirs) = (Authority::new(), Authority::new());
    let master = start_tls_only(Node::server().line("tls-auth-clients no"), &theirs);
    let sentinel = Node::sentinel().line(ours.lines() + "tls-replication yes").monitor(GROUP, master.addr(), 1).start();

    sentinel.wait_for_log("certificate verify failed");
    assert!(sentinel.master_has_flag(GROUP, "disconnected"));
}

#[test]
fn links_accept_only_certificates_with_an_expected_name() {
    let authority = Authority::new();
    authority.issue_with_names("named", "DNS:db.one.test,DNS:*.two.test,DNS:d*.three.test");
    let plain = start_tls_only(Node::server(), &authority);
    let mut named = Node::server().line(authority.lines()).prepare();
    let identity = authority.line("tls-cert-file", "named.crt") + &authority.line("tls-key-file", "named.key");
    fs::write(named.config_path(), format!("{}{identity}port 0\ntls-port {}\n", named.config(), named.port())).unwrap();
    named.start();

    for (server, names, is_accepted) in [
        (&named, "DB.one.test", true),
        (&named, "other.test db.one.test", true),
        (&named, "db.two.test", true),
        (&named, ".one.test", true),
        (&named, "one.test other.test", false),
        (&named, "db.three.test", false),
        // The common name counts only where there are no alternative names.
        (&named, "named", false),
        (&plain, "node", true),
        (&plain, "db.one.test", false),
    ] {
        let (sentinel, port) = sentinel_with(format!(
            "{}tls-replication yes\ntls-expected-peer-name \"{names}\"\nsentinel monitor {GROUP} {} 1",
            authority.lines(),
            server.ip_port()
        ));
        if is_accepted {
            wait_for(names, || !sentinel.master_has_flag(GROUP, "disconnected"));
        } else {
            sentinel.wait_for_log("none of the names in tls-expected-peer-name");
            assert!(sentinel.master_has_flag(GROUP, "disconnected"), "{names}");
        }
        assert!(connect_tls(authority.client(), port).is_ok(), "clients need none of {names}");
    }
}

#[test]
fn tls_groups_bind_clients_and_links() {
    let authority = Authority::new();
    let lines = authority.lines() + "tls-protocols TLSv1.3\ntls-replication yes\ntls-groups secp384r1:X448\n";
    let (sentinel, port) = sentinel_with(lines.clone());
    for (group, is_shared) in [("X25519", false), ("secp384r1", true)] {
        let mut client = authority.client();
        client.set_groups_list(group).unwrap();
        assert_eq!(connect_tls(client, port).is_ok(), is_shared, "{group}");

        let mut acceptor = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls()).unwrap();
        acceptor.set_certificate_chain_file(authority.file("node.crt")).unwrap();
        acceptor.set_private_key_file(authority.file("node.key"), SslFiletype::PEM).unwrap();
        acceptor.set_groups_list(group).unwrap();
        let server = TcpListener::bind(("127.0.0.1", free_port())).unwrap();
        server.set_nonblocking(true).unwrap();
        sentinel.ok(&format!("SENTINEL MONITOR {group} 127.0.0.1 {} 1", server.local_addr().unwrap().port()));
        let (tcp, _) = wait_for_some("the sentinel to dial", || server.accept().ok());
        tcp.set_nonblocking(false).unwrap();
        assert_eq!(acceptor.build().accept(tcp).is_ok(), is_shared, "{group}");
    }

    let mut mistyped = Node::sentinel().line(lines + "tls-groups X2551").prepare();
    mistyped.spawn();
    assert_eq!(mistyped.wait_for_exit().code(), Some(1));
    assert!(mistyped.log().contains("tls-groups 'X2551'"), "{}", mistyped.log());
}

#[test]
fn a_client_that_never_shakes_hands_is_dropped_and_holds_nobody_up() {
    let authority = Authority::new();
    let (_sentinel, port) = sentinel_with(authority.lines());
    let mut silent = Client::connect(([127, 0, 0, 1], port).into()).unwrap();

    assert!(connect_tls(authority.client(), port).is_ok());
    assert_eq!(silent.read_until_closed(), "");
}

#[test]
fn groups_move_to_tls_one_at_a_time() {
    let authority = Authority::new();
    let (secured, plain) = (start_tls_only(Node::server(), &authority), Node::server().start());
    let watcher = Node::sentinel().monitor("secured", secured.addr(), 1).monitor("plain", plain.addr(), 1);
    let is_heard = |sentinel: &Node, name: &str| !sentinel.master(name)["runid"].is_empty();

    let sentinel = watcher.clone().line(authority.lines()).start();
    wait_for("the plain master", || is_heard(&sentinel, "plain"));
    assert!(!is_heard(&sentinel, "secured"));
    sentinel.ok("SENTINEL SET secured tls yes");
    wait_for("the secured master", || is_heard(&sentinel, "secured"));

    let inverse = watcher.clone().line(authority.lines() + "tls-replication yes\nsentinel tls plain no").start();
    wait_for("both masters", || is_heard(&inverse, "plain") && is_heard(&inverse, "secured"));

    let mut unprepared = watcher.start();
    assert!(unprepared.call("SENTINEL SET secured tls yes").error().contains("tls-ca-cert-file"));
    unprepared.stop();
    unprepared.append_config("sentinel tls secured yes");
    Shown::of(subcommand("check").arg(unprepared.config_path())).assert(1, "needs `tls-ca-cert-file`");
}

#[test]
fn the_http_port_speaks_tls_and_tells_when_the_certificates_expire() {
    use std::io::{Read, Write};
    let (authority, http) = (Authority::new(), Http::reserve());
    let _sentinel = Node::sentinel().line(authority.key_pair_lines() + "http-tls yes").line(http.line()).start();
    let days_left = || {
        let client = authority.anonymous_client().build().configure().unwrap().verify_hostname(false);
        let (mut stream, mut text) = (client.connect("localhost", http.connect()).unwrap(), String::new());
        stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: sentinel\r\n\r\n").unwrap();
        _ = stream.read_to_string(&mut text);
        let series = "sentinel_certificate_expiry_timestamp_seconds{directive=\"tls-cert-file\"} ";
        let end: f64 = text.lines().find_map(|line| line.strip_prefix(series)).unwrap().parse().unwrap();
        ((end - std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64()) / 86_400.0).round()
    };
    assert_eq!(days_left(), 1.0);

    authority.issue_with_names("node", "DNS:localhost");

    wait_for("the renewed certificate's 30 days", || days_left() == 30.0);
}

#[test]
fn a_keys_password_can_come_from_a_file() {
    let authority = Authority::new();
    authority.openssl("pkey -in node.key -aes128 -passout pass:sesame -out locked.key");
    fs::write(authority.file("pass"), "sesame\n").unwrap();
    let locked = authority.line("tls-key-file", "locked.key") + &authority.line("tls-key-file-pass-file", "pass");
    let (sentinel, port) = sentinel_with(authority.lines() + &locked);
    assert!(connect_tls(authority.client(), port).is_ok());

    fs::remove_file(authority.file("pass")).unwrap();
    Shown::of(subcommand("check").arg(sentinel.config_path())).assert(1, "tls-key-file-pass-file");
}
