//! Servers that are too old, and bad input.

use super::*;

#[test]
fn sentinel_set_refuses_redis_6() {
    let group = Group::builder().replicas(1).sentinels(1).server_program(Program::Redis6).start();
    let sentinel = &group.sentinels[0];

    assert_refused(sentinel, &format!("SENTINEL SET {GROUP} managed yes"), "needs the functions of Redis 7.0");

    sentinel.ok("SENTINEL FLUSHCONFIG");
    assert!(!sentinel.config().contains("sentinel managed"));
}

#[test]
fn redis_6_in_a_group_that_the_file_manages_is_reported_and_stays_parked() {
    let mut group = managed().replicas(1).sentinels(1).server_program(Program::Redis6).prepare();

    group.sentinels[0].start();

    for server in group.servers() {
        wait_for_explanation(&group.sentinels[0], &format!("fails: {} runs Redis 6.2", server.addr()));
    }
    let status = Shown::of(&mut subcommand(&format!("status -p {}", group.sentinels[0].port())));
    assert!(status.code != 0 && status.has("counts as missing"), "{}", status.text);
    assert!(group.servers().all(is_parked));
}

#[test]
fn accept_refuses_what_no_election_has_decided() {
    let group = managed().replicas(1).sentinels(1).start();
    let (sentinel, marker) = (&group.sentinels[0], group.master.marker().unwrap());
    let with_epoch = |epoch| marker.0.replace(&format!(",epoch={},", marker.epoch()), &format!(",epoch={epoch},"));
    let crowd = format!("{}{}", marker.0, ",member=127.0.0.1/0".repeat(40));
    let without_members = &marker.0[..marker.0.find(",member=").unwrap()];

    for arguments in [String::new(), format!(" {GROUP}"), format!(" {GROUP} one two")] {
        assert_refused(sentinel, &format!("SENTINEL ACCEPT{arguments}"), "wrong number of arguments");
    }
    for text in ["", "nonsense", "epoch=1", without_members, &with_epoch("-1"), &with_epoch("x"), &crowd] {
        assert_refused(sentinel, &format!("SENTINEL ACCEPT {GROUP} {text}"), "ERR");
    }
    assert_refused(sentinel, &format!("SENTINEL ACCEPT unknown {}", marker.0), "No such master");
    assert_refused(sentinel, &format!("SENTINEL ACCEPT {GROUP} {}", with_epoch("999")), "has not last voted");

    sentinel.ok("SENTINEL FLUSHCONFIG");
    assert!(!sentinel.config().contains("epoch=999"));
    assert_eq!(wait_until_writable(&group).port(), group.master.port());
}

#[test]
fn meet_refuses_bad_addresses_and_a_thirty_third_member() {
    let group = managed().replicas(1).sentinels(1).start();
    let (sentinel, port) = (&group.sentinels[0], free_port());

    assert_refused(sentinel, &format!("SENTINEL MEET {GROUP} 127.0.0.1"), "wrong number of arguments");
    assert_refused(sentinel, &format!("SENTINEL MEET unknown 127.0.0.1 {port}"), "No such master");
    for port in ["0", "-1", "65536", "port", ""] {
        assert_refused(sentinel, &format!("SENTINEL MEET {GROUP} 127.0.0.1 {port}"), "ERR");
    }
    for host in ["", "localhost", "a,b", "it's"] {
        assert_refused(sentinel, &format!("SENTINEL MEET {GROUP} {host} {port}"), "ERR");
    }
    group.servers().for_each(|member| sentinel.ok(&format!("SENTINEL MEET {GROUP} {}", member.ip_port())));
    assert_eq!(sentinel.replicas(GROUP).len(), 1);

    (2..32).for_each(|_| sentinel.ok(&format!("SENTINEL MEET {GROUP} 127.0.0.1 {}", free_port())));
    assert_refused(sentinel, &format!("SENTINEL MEET {GROUP} 127.0.0.1 {port}"), "at most 32 members");
}

#[test]
fn meet_refuses_a_group_that_is_not_managed() {
    let group = Group::builder().replicas(0).sentinels(1).start();
    let command = format!("SENTINEL MEET {GROUP} 127.0.0.1 {}", free_port());
    assert_refused(&group.sentinels[0], &command, "Only a managed group");
}
