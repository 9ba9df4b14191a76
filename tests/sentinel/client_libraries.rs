//! Unmodified client libraries keep writing through a failover.

use std::time::Duration;

use redis::sentinel::{SentinelClient, SentinelServerType};

use crate::support::*;

/// Keeps a writer from taking a core.
const PAUSE: Duration = Duration::from_millis(20);

/// Expects a client to be incrementing `counter` with the given protocol, before and after a crash.
#[track_caller]
fn assert_writes_survive_a_crash(group: &mut Group, protocol: u8) {
    let writer_is_on = |server: &Node| {
        let clients = server.query("CLIENT LIST TYPE normal");
        clients.text().lines().any(|line| line.contains("cmd=incr") && line.contains(&format!("resp={protocol}")))
    };
    wait_for("writes on the first master", || writer_is_on(&group.master));

    group.master.kill();

    let master = group.wait_for_failover();
    let inherited = master.query("GET counter");
    wait_for("writes on the new master", || writer_is_on(master) && master.query("GET counter") != inherited);
}

fn redis_py(protocol: u8) {
    let mut group = Group::start();
    let mut command = python();
    command.arg(repository().join("tests/sentinel/redis_py_writer.py")).args([GROUP, &protocol.to_string()]);
    command.args(group.sentinels.iter().map(|sentinel| sentinel.port().to_string()));
    let mut writer = Process::spawn(&mut command);

    assert_writes_survive_a_crash(&mut group, protocol);

    assert_eq!(writer.exit_status(), None);
}

fn redis_crate(protocol: u8) {
    let mut group = Group::start();
    let urls = group.sentinels.iter().map(|each| format!("redis://{}/?protocol=resp{protocol}", each.addr())).collect();
    let version = if protocol == 3 { redis::ProtocolVersion::RESP3 } else { redis::ProtocolVersion::RESP2 };
    let servers = redis::sentinel::SentinelNodeConnectionInfo::default()
        .set_redis_connection_info(redis::RedisConnectionInfo::default().set_protocol(version));
    let mut client = SentinelClient::build(urls, GROUP.into(), Some(servers), SentinelServerType::Master).unwrap();
    let writer = Worker::repeat(None, move |connection| {
        *connection = connection.take().or_else(|| client.get_connection().ok());
        connection.take_if(|connection| redis::cmd("INCR").arg("counter").exec(connection).is_err());
        std::thread::sleep(PAUSE);
    });

    assert_writes_survive_a_crash(&mut group, protocol);

    assert!(writer.stop().is_some());
}

#[test]
fn redis_py_over_resp2() {
    redis_py(2);
}

#[test]
fn redis_py_over_resp3() {
    redis_py(3);
}

#[test]
fn the_redis_crate_over_resp2() {
    redis_crate(2);
}

#[test]
fn the_redis_crate_over_resp3() {
    redis_crate(3);
}
