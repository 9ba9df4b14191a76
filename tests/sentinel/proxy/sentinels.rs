//! Whom the proxy believes.

use std::sync::Mutex;

use super::*;

/// Knows no peers and hears no hellos, since it is alone on a server of its own.
fn lagging_sentinel(master: &Node) -> Node {
    Node::sentinel().monitor(GROUP, master.addr(), 2).start()
}

#[test]
fn a_lagging_sentinel_is_not_followed_even_when_it_is_the_last() {
    let mut group = Group::builder().replicas(1).down_after(NEVER).start();
    group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP}"));
    let master = group.wait_for_failover().port();
    let stale_master = Node::server().start();
    let lagging = lagging_sentinel(&stale_master);
    let proxy = Proxy::start(&format!("{},{}", lagging.addr(), list(&group.sentinels)), "");
    assert_eq!(proxy.destination(), master);
    proxy.wait_until_following(4);

    group.sentinels.iter_mut().for_each(Node::kill);

    proxy.wait_for_metric("sentinels", 1);
    holds_for(A_WHILE, "the newest epoch is followed", || proxy.destination() == master);
}

#[test]
fn with_all_sentinels_down_it_keeps_the_master_and_follows_them_when_they_return() {
    let mut group = Group::builder().replicas(1).down_after(NEVER).start();
    let proxy = Proxy::before(&group, "");
    let mut client = proxy.served_client();

    group.sentinels.iter_mut().for_each(Node::kill);

    proxy.wait_for_metric("sentinels", 0);
    client.ok("SET key value");
    assert_eq!(proxy.destination(), group.master.port());
    wait_for("readiness to end", || proxy.http.get("/readyz").status == 503);
    assert_eq!([proxy.metric("master_trusted"), proxy.destination().into()], [0, group.master.port().into()]);
    assert!(!proxy.log().contains("--tls"));

    group.sentinels.iter_mut().for_each(Node::start);
    group.wait_until_settled();
    proxy.wait_until_following(3);
    group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP}"));
    proxy.wait_for_metric("switches_total", 1);
    assert_eq!(port_behind(&mut client), group.replicas[0].port());
}

#[test]
fn it_follows_sentinels_that_have_replaced_all_that_are_listed() {
    let mut group = Group::builder().replicas(1).sentinels(1).down_after(NEVER).start();
    let proxy = Proxy::before(&group, "");
    for _ in 0..2 {
        let successor = Node::sentinel().monitor(GROUP, group.master.addr(), 1).start();
        proxy.wait_until_following(2);
        drop(std::mem::replace(&mut group.sentinels[0], successor));
        proxy.wait_for_metric("sentinels", 1);
    }

    let request = format!("SENTINEL FAILOVER {GROUP} FORCE");
    wait_for("the request to be taken", || group.sentinels[0].call(&request) == Reply::ok());

    proxy.wait_for_metric("switches_total", 1);
    assert_eq!(proxy.destination(), group.replicas[0].port());
}

#[test]
fn a_user_who_may_not_subscribe_follows_by_polling() {
    let group = Group::builder().replicas(1).sentinels(1).sentinel_line("user poll on >secret +sentinel").start();
    let proxy = Proxy::start(&list(&group.sentinels), "--user poll -a secret");
    proxy.wait_for_log("Cannot subscribe");
    assert_eq!(proxy.destination(), group.master.port());

    group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP}"));

    proxy.wait_for_metric("switches_total", 1);
    assert_eq!(proxy.destination(), group.replicas[0].port());
}

#[test]
fn the_manuals_user_is_enough_and_a_wrong_password_is_explained() {
    let manual = fs::read_to_string(repository().join("docs/proxy.md")).unwrap();
    let user = manual.lines().find(|line| line.starts_with("user proxy")).unwrap();
    for program in [Program::Ours, Program::Redis6] {
        let group = Group::builder().replicas(0).sentinel_programs(&[program]).sentinel_line(user).start();
        Proxy::before(&group, "--user proxy -a secret").served_client();

        let refused = Proxy::start(&list(&group.sentinels), "--user proxy -a mistaken --log-format json");
        refused.wait_for_log("WRONGPASS");
        assert!(refused.log().starts_with('{') && !refused.log().contains("mistaken"));
        assert_eq!([refused.http.get("/healthz").status, refused.http.get("/readyz").status], [200, 503]);
    }
}

#[test]
fn a_name_stands_for_all_its_addresses_as_they_change() {
    isolated(|| {
        let hosts = NamedTempFile::new().unwrap();
        fs::write(&hosts, "127.0.0.2 all.test\n127.0.0.3 all.test\n127.0.0.9 db.test\n127.0.0.10 db.test\n").unwrap();
        run(std::process::Command::new("mount").arg("--bind").arg(hosts.path()).arg("/etc/hosts"));
        let master = Node::server().ip([127, 0, 0, 10]).start();
        let lines = format!(
            "sentinel resolve-hostnames yes\nsentinel announce-hostnames yes\nsentinel monitor {GROUP} db.test {} 1",
            master.port()
        );
        let sentinel = Node::sentinel().ip([127, 0, 0, 3]).line("bind 127.0.0.3 127.0.0.4").line(lines).start();

        let proxy = Proxy::start(&format!("all.test:{}", sentinel.port()), "");
        assert_eq!(proxy.destination(), master.port());

        fs::write(&hosts, "127.0.0.4 all.test\n").unwrap();
        wait_for("the new address", || sentinel.call("CLIENT LIST").text().contains("laddr=127.0.0.4"));
        assert_eq!(proxy.destination(), master.port());
    });
}

/// A real handover is over in milliseconds. This sentinel's lasts until the test ends it.
struct SlowLeader {
    impostor: Impostor,
    /// The master's port, its epoch, and the state of the failover.
    state: Arc<Mutex<(u16, u64, &'static str)>>,
    /// Its answer to `SENTINEL PROXY`, and the epoch that came with the last one.
    terms: Arc<Mutex<(&'static str, String)>>,
}

impl SlowLeader {
    fn start(master: &Node) -> Self {
        let state = Arc::new(Mutex::new((master.port(), 0, "none")));
        let terms = Arc::new(Mutex::new(("", String::new())));
        let (seen, told) = (state.clone(), terms.clone());
        let impostor = Impostor::start(move |request| {
            let (port, epoch, stage) = *seen.lock().unwrap();
            let words = match request.get(1).copied() {
                Some("MASTER") => format!("ip 127.0.0.1 port {port} config-epoch {epoch} failover-state {stage}"),
                Some("GET-MASTER-ADDR-BY-NAME") => format!("127.0.0.1 {port}"),
                Some("PROXY") => {
                    let mut terms = told.lock().unwrap();
                    terms.1 = request[3].to_owned();
                    terms.0.to_owned()
                }
                Some("MYID") => return Some(b"+leader\r\n".into()),
                _ => String::new(),
            };
            Some(Client::encode(&words.split_whitespace().collect::<Vec<_>>()))
        });
        Self { impostor, state, terms }
    }
}

#[test]
fn a_write_that_is_refused_in_a_handover_goes_to_the_new_master_or_is_passed_on_without_one() {
    for switches in [true, false] {
        let (old, new) = (Node::server().start(), Node::server().start());
        let leader = SlowLeader::start(&old);
        let proxy = Proxy::start(&leader.impostor.addr().to_string(), "");
        let mut client = proxy.served_client();
        old.ok("CLIENT PAUSE 600000 WRITE");
        client.send_raw(b"ECHO first\r\nINCR count\r\n").unwrap();
        wait_for("the write to arrive", || old.info_number("blocked_clients") == 1);
        leader.state.lock().unwrap().2 = "wait_promotion";
        let _held =
            wait_for_some("the handover", || Some(proxy.client()).filter(|_| proxy.metric("connections_held") > 0));

        let read = proxy.metric("reply_bytes_total");
        old.ok("REPLICAOF 127.0.0.1 0");
        old.ok("CLIENT UNPAUSE");
        wait_for("the refusal", || proxy.metric("reply_bytes_total") > read + "-READONLY".len());
        *leader.state.lock().unwrap() = if switches { (new.port(), 1, "none") } else { (old.port(), 0, "none") };

        assert_eq!(client.read().unwrap().text(), "first");
        match client.read().unwrap() {
            reply if switches => assert_eq!(reply, Reply::Integer(1)),
            reply => assert!(reply.error().starts_with("READONLY")),
        }
    }
}

#[test]
fn a_leader_that_waits_is_told_when_all_is_answered_and_wait_goes_on_if_it_has_lost_nothing() {
    for (outcome, may_wait) in [("handover 0 lossless 7", true), ("handover 0 lossless 0", false)] {
        let (old, new) = (Node::server().start(), Node::server().start());
        let leader = SlowLeader::start(&old);
        let proxy = Proxy::start(&leader.impostor.addr().to_string(), "");
        let [mut writer, mut blocked] = [(); 2].map(|()| proxy.served_client());
        blocked.send("BLPOP jobs 0").unwrap();
        wait_for("the pop to block", || old.info_number("blocked_clients") == 1);
        old.ok("CLIENT PAUSE 600000 WRITE");
        writer.send("INCR count").unwrap();
        wait_for("the write to arrive", || old.info_number("blocked_clients") == 2);

        leader.terms.lock().unwrap().0 = "handover 7 lossless 0";
        let has_settled = || leader.terms.lock().unwrap().1 == "7";
        holds_for(A_WHILE / 3, "the write is awaited", || !has_settled());
        old.ok("CLIENT UNPAUSE");
        wait_for("the proxy's word", has_settled);
        old.ok("REPLICAOF 127.0.0.1 0");
        *leader.state.lock().unwrap() = (new.port(), 7, "none");
        leader.terms.lock().unwrap().0 = outcome;

        assert_eq!(writer.read().unwrap(), Reply::Integer(1));
        proxy.wait_for_metric("switches_total", 1);
        writer.call("RPUSH jobs one");
        assert_eq!(blocked.read().unwrap().texts(), ["jobs", "one"]);
        assert_eq!(writer.try_call("WAIT 0 0").is_ok(), may_wait);
    }
}
