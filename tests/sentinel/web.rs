//! The HTTP port: metrics, health checks, access and limits.

use std::fs::{self, File};
use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::process::Command;

use crate::support::*;

const GUARDED: [&str; 6] = ["/", "/page.js", "/page.json", "/snapshot.json", "/metrics", "/missing"];

fn lone_sentinel(lines: &str) -> (Node, Http) {
    let http = Http::reserve();
    (Node::sentinel().line(http.line()).line(lines).start(), http)
}

#[track_caller]
fn assert_promtool_accepts(metrics: &str) {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, metrics).unwrap();
    run(promtool().args(["check", "metrics"]).stdin(File::open(&file).unwrap()));
}

#[test]
fn the_metrics_follow_a_failover() {
    let http = Http::reserve();
    let with_port = move |index, sentinel: NodeBuilder| if index == 0 { sentinel.line(http.line()) } else { sentinel };
    let mut group = Group::builder().each_sentinel(with_port).start();
    group.appoint_leader(0);
    let of_group = |name: &str| http.metric(&format!(r#"sentinel_group_{name}{{group="{GROUP}"}}"#));
    let lag = format!(r#"sentinel_replica_lag_bytes{{group="{GROUP}",addr="{}"}}"#, group.replicas[0].addr());
    wait_for("the lag and the quorum", || http.metric(&lag).is_some() && of_group("quorum") == Some(3.0));
    let is_ok = format!(r#"sentinel_group_state{{group="{GROUP}",state="ok"}}"#);
    wait_for("the group to be graded ok", || http.metric(&is_ok) == Some(1.0));
    for (name, value) in [("can_fail_over", 1.0), ("votes_reachable", 3.0), ("replicas_fit", 2.0), ("problems", 0.0)] {
        wait_for(&format!("{name} to be {value}"), || of_group(name) == Some(value));
    }
    assert!(http.metric("sentinel_clients") >= Some(2.0), "the peers are clients");

    group.master.kill();

    let master = format!(r#"sentinel_master_up{{group="{GROUP}",addr="{}"}}"#, group.wait_for_failover().addr());
    wait_for("the new master in the metrics", || http.metric(&master) == Some(1.0));
    for series in
        [r#"sentinel_failovers_total{outcome="promoted"}"#, r#"sentinel_failover_duration_seconds_bucket{le="+Inf"}"#]
    {
        wait_for(series, || http.metric(series) == Some(1.0));
    }
    assert_eq!(of_group("config_epoch"), group.sentinels[0].master(GROUP)["config-epoch"].parse().ok());

    let metrics = http.get("/metrics").body;
    assert_promtool_accepts(&metrics);
    let rules = fs::read_to_string(repository().join("packaging/alerts.yml")).unwrap();
    let words = rules.split(|character: char| !character.is_ascii_alphanumeric() && character != '_');
    for name in words.filter(|word| word.starts_with("sentinel_")) {
        assert!(metrics.contains(&format!("# TYPE {name} ")), "an alert uses {name}, which is not served");
    }
}

#[test]
fn promtool_accepts_the_alert_rules_and_their_tests_pass() {
    run(promtool().args(["check", "rules"]).arg(repository().join("packaging/alerts.yml")));
    run(promtool().args(["test", "rules"]).arg(repository().join("tests/alerts.yml")));
}

#[test]
fn a_name_stays_a_label() {
    let (_sentinel, http) = lone_sentinel(&format!(r#"sentinel monitor "a\"}}\\b\n" 127.0.0.1 {} 1"#, free_port()));
    assert_eq!(http.metric(r#"sentinel_group_quorum{group="a\"}\\b\n"}"#), Some(1.0));
    assert_promtool_accepts(&http.get("/metrics").body);
}

#[test]
fn tilt_fails_readiness_but_not_health() {
    let (sentinel, http) = lone_sentinel("");
    assert_eq!((http.get("/healthz").status, http.get("/readyz").status), (200, 200));

    // Every tick now comes too late.
    sentinel.ok("SENTINEL DEBUG tilt-trigger 1");
    wait_for("TILT in the metrics", || http.metric("sentinel_tilt") == Some(1.0));
    let ready = http.get("/readyz");
    assert_eq!((http.get("/healthz").status, ready.status, &*ready.body), (200, 503, "The sentinel is in TILT.\n"));

    sentinel.ok("SENTINEL DEBUG tilt-trigger 60000 tilt-period 1");
    wait_for("readiness", || http.get("/readyz").status == 200);
}

#[test]
fn a_file_that_cannot_be_saved_fails_readiness() {
    let (sentinel, http) = lone_sentinel("");
    fs::remove_file(sentinel.config_path()).unwrap();
    fs::create_dir(sentinel.config_path()).unwrap();

    assert!(sentinel.call("SENTINEL FLUSHCONFIG").is_error());
    let ready = http.get("/readyz");
    assert_eq!((ready.status, &*ready.body), (503, "The configuration cannot be saved.\n"));
    assert_eq!((http.get("/healthz").status, http.metric("sentinel_save_failing")), (200, Some(1.0)));
    assert!(http.metric("sentinel_save_failures_total") >= Some(1.0));

    fs::remove_dir(sentinel.config_path()).unwrap();
    wait_for("readiness", || http.get("/readyz").status == 200);
}

#[test]
fn only_the_health_checks_are_open_when_a_password_is_set() {
    let (sentinel, http) = lone_sentinel(
        "requirepass secret\nuser viewer on >look +sentinel|snapshot\nuser app on >app +sentinel|get-master-addr-by-name",
    );
    assert_eq!((http.get("/healthz").status, http.get("/readyz").status), (200, 200));
    assert!(http.get("/").head.contains("www-authenticate: Basic"));
    for path in GUARDED {
        let served = if path == "/missing" { 404 } else { 200 };
        let statuses =
            ["default:wrong", "app:app", "default:secret", "viewer:look"].map(|it| http.get_as(it, path).status);
        assert_eq!((http.get(path).status, statuses), (401, [401, 403, served, served]), "{path}");
    }

    let mut admin = sentinel.client();
    admin.ok("AUTH secret");
    admin.ok("ACL SETUSER viewer off");
    assert_eq!(http.get_as("viewer:look", "/metrics").status, 401);
}

#[test]
fn protected_mode_serves_only_loopback_clients() {
    isolated(|| {
        let outside = Ipv4Addr::new(192, 0, 2, 1);
        run(Command::new("ip").args(["address", "add", &outside.to_string(), "dev", "lo"]));
        let local = Http::reserve();
        let remote = Http(SocketAddr::from((outside, local.0.port())));
        let sentinel =
            Node::sentinel().line(format!("protected-mode yes\nhttp-listen 0.0.0.0:{}", local.0.port())).start();

        assert_eq!(GUARDED.map(|path| remote.get(path).status), [403; GUARDED.len()]);
        assert_eq!((local.get("/metrics").status, remote.get("/healthz").status), (200, 200));

        sentinel.ok("ACL SETUSER default >secret");
        assert_eq!(remote.get_as("default:secret", "/metrics").status, 200);
    });
}

#[test]
fn bad_requests_are_refused() {
    let (_sentinel, http) = lone_sentinel("");
    assert_eq!(http.exchange("POST /metrics HTTP/1.1\r\nContent-Length: 1000000000\r\n\r\n").status, 405);
    assert_eq!(http.exchange(&format!("GET / HTTP/1.1\r\nCookie: {}\r\n\r\n", "a".repeat(40_000))).status, 431);
    assert_eq!(http.exchange("*1\r\n$4\r\nPING\r\n").status, 400);
    assert_eq!(http.get("/../sentinel.conf").status, 404);
    assert_eq!(http.get("/page.json?group=%ff%").status, 200);

    let head = http.exchange("HEAD / HTTP/1.0\r\n\r\n");
    assert_eq!((head.status, &*head.body), (200, ""));
    assert!(head.head.contains("content-security-policy: default-src 'none';"));
}

#[test]
fn stalled_clients_are_dropped_and_shut_nobody_out() {
    let (_sentinel, http) = lone_sentinel("");
    let mut stalled: Vec<_> = (0..100).map(|_| http.connect()).collect();
    stalled.iter_mut().for_each(|stream| stream.write_all(b"GET / HT").unwrap());

    assert_eq!(http.get("/healthz").status, 200);

    for mut stream in stalled {
        let end = stream.read_to_end(&mut Vec::new()).map_err(|error| error.kind());
        assert!(matches!(end, Ok(_) | Err(ErrorKind::ConnectionReset)), "{end:?}");
    }
}

#[test]
fn a_crowd_of_idle_connections_does_not_hold_up_a_health_check() {
    allow_many_connections();
    let (_sentinel, http) = lone_sentinel("tcp-backlog 4096");
    // If each stayed open for a second, they would outlast the test's patience.
    let _idle: Vec<_> = (0..4090).map(|_| http.connect()).collect();
    assert_eq!(http.get("/healthz").status, 200);
}
