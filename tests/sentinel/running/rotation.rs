//! All of it at once, under a client that writes.

use super::*;

fn serving_tls(authority: &Authority) -> impl Fn(usize, NodeBuilder) -> NodeBuilder + use<> {
    let lines = authority.lines();
    move |_, node| node.line(&lines).line(format!("tls-port {}", free_port()))
}

#[test]
fn passwords_and_certificates_change_a_group_is_added_and_a_host_drained_with_no_sdown_and_no_loss() {
    let authority = Authority::new();
    let [servers, peers] = ["servers", "peers"].map(|name| authority.file(name));
    [&servers, &peers].into_iter().for_each(|file| replace(file, "old\n"));
    let lines = format!(
        "{STATE_FILE}\nsentinel auth-user {GROUP} sentinel\nsentinel auth-pass-file {GROUP} {}\n\
         user peer on &* +@all\nuser-pass-file peer {peers}\nsentinel sentinel-user peer\nsentinel sentinel-pass-file {peers}",
        servers.display(),
        peers = peers.display()
    );
    let builder = Group::builder().server_line("user sentinel on >old ~* &* +@all").sentinel_line(lines);
    let group = builder.each_sentinel(serving_tls(&authority)).start();
    let tls_port = free_port();
    let secured = Node::server().line(authority.lines()).line(format!("tls-port {tls_port}")).start();
    let events: Vec<_> = group.sentinels.iter().map(Node::events).collect();
    let writer = Writer::start(&group.sentinels[0], &group.master);
    let wait_for_logs = |text: &str, count: usize| {
        wait_for(text, || group.sentinels.iter().all(|sentinel| sentinel.log().matches(text).count() >= count))
    };

    for sentinel in &group.sentinels {
        sentinel.append_config(&format!("sentinel monitor added 127.0.0.1 {tls_port} 2\nsentinel tls added yes"));
        ask(sentinel, "reload").assert(0, "added is now watched");
    }
    group.servers().for_each(|server| server.ok("ACL SETUSER sentinel >new"));
    replace(&servers, "new\n");
    wait_for_logs("servers are in effect", 1);
    group.servers().for_each(|server| server.ok("ACL SETUSER sentinel <old"));
    for (step, content) in ["old\nnew\n", "new\nold\n", "new\n"].into_iter().enumerate() {
        replace(&peers, content);
        wait_for_logs("peers are in effect", step + 1);
    }
    authority.issue("renewed");
    ["crt", "key"].into_iter().for_each(|it| {
        fs::rename(authority.file(&format!("renewed.{it}")), authority.file(&format!("node.{it}"))).unwrap()
    });
    wait_for_logs("TLS certificates reloaded", 1);
    // So that every link has to use what is new.
    for node in group.servers().chain(&group.sentinels) {
        let user = if group.servers().any(|server| server.port() == node.port()) { "sentinel" } else { "peer" };
        node.call(&format!("CLIENT KILL USER {user}"));
    }
    secured.call("CLIENT KILL TYPE normal");
    group
        .sentinels
        .iter()
        .for_each(|sentinel| wait_for("the links", || ask(sentinel, &format!("status {GROUP}")).code == 0));
    ask(&group.sentinels[0], &format!("drain {}", group.master.addr())).assert(0, "[1/1]");

    assert_eq!(writer.finish(group.wait_for_failover()).lost, 0);
    group.wait_until_settled();
    assert!(group.sentinels.iter().all(|sentinel| sentinel.master("added")["flags"] == "master"));
    assert!(events.iter().all(|events| !events.saw("+sdown")));
}
