//! Many groups in one process, from a file.

use super::*;

#[test]
fn sighup_adds_moves_and_removes_groups_and_drops_no_connection() {
    let [first, second] = [(); 2].map(|()| Node::server().start());
    let sentinel = Node::sentinel().monitor("first", first.addr(), 1).monitor("second", second.addr(), 1).start();
    let (file, [one, two, three]) = (NamedTempFile::new().unwrap(), [(); 3].map(|()| free_addr()));
    fs::write(&file, format!("\u{feff}# shop\r\n\r\nfirst --listen {one}\r\n")).unwrap();
    let proxy = Proxy::spawn(one, &format!("--groups {} --sentinels {}", file.path().display(), sentinel.addr()));
    let mut early = proxy.served_client();
    let reload = |text: String, outcome: &str| {
        let count = proxy.log().matches(outcome).count();
        fs::write(&file, text).unwrap();
        proxy.process.signal(Signal::SIGHUP);
        wait_for(outcome, || proxy.log().matches(outcome).count() > count);
    };
    let leads_to = |addr| Client::connect(addr).ok().map(|mut client| port_behind(&mut client));
    let readiness = |query: &str| proxy.http.get(&format!("/readyz{query}")).status;

    reload(format!("first --listen {one}\nsecond --listen {two} --sentinels {}", sentinel.addr()), "Groups in it: 2");
    assert_eq!([one, two].map(leads_to), [Some(first.port()), Some(second.port())]);
    proxy.wait_for_metric(r#"accepted_total{group="second"}"#, 1);
    let metrics = NamedTempFile::new().unwrap();
    fs::write(&metrics, proxy.http.get("/metrics").body).unwrap();
    run(promtool().args(["check", "metrics"]).stdin(File::open(&metrics).unwrap()));

    for (text, cause) in [
        (format!("first --listen {three}\nsecond --listen nowhere"), "line 2: invalid value 'nowhere'"),
        (format!("first --listen {three}\nfirst --listen {two}"), "line 2: first is listed twice"),
        (format!("first --listen {three} --read-listen {three}"), "is used twice"),
        (format!("first --listen {three}\nsecond --listen {}", first.addr()), "Address already in use"),
        ("first".to_owned(), "line 1: the following required arguments were not provided: --listen"),
        (format!("first --listen {three} --sentinels redis://:hush@127.0.0.1:1"), "line 1: it has a URL"),
        (format!("odd\u{a0}--listen {three} # note\nodd --listen {two}"), "line 2: odd is listed twice"),
        (String::new(), "it lists no group"),
    ] {
        reload(text, cause);
        assert_eq!([one, two, three].map(leads_to), [Some(first.port()), Some(second.port()), None]);
    }

    reload(format!("second --listen {one}\n'no such' --listen {three}"), "Groups in it: 2");
    assert_eq!([one, two].map(leads_to), [Some(second.port()), None]);
    assert_eq!(["", "?group=second", "?group=no+such", "?group=first"].map(readiness), [503, 200, 503, 404]);
    assert_eq!(port_behind(&mut early), first.port());
    drop(early);
    wait_for("the removed group to be forgotten", || !proxy.http.get("/metrics").body.contains("first"));
}
