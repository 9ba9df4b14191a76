//! Servers that ask for a password, or that rename or forbid commands.

use crate::support::*;

const PASSWORD: &str = "open-sesame";

/// What Redis documents as enough for a sentinel.
const LEAST_PRIVILEGE: &str = "allchannels +multi +exec +slaveof +ping +info +role +publish +subscribe \
                               +config|rewrite +client|setname +client|kill +script|kill";

fn with_passwords() -> GroupBuilder {
    Group::builder().each_server(|_, server| server.password(PASSWORD).line(format!("masterauth {PASSWORD}")))
}

fn with_acl(rules: &str) -> GroupBuilder {
    with_passwords()
        .server_line(format!("user watcher on >watchword {rules}"))
        .sentinel_line(format!("sentinel auth-user {GROUP} watcher"))
        .sentinel_line(format!("sentinel auth-pass {GROUP} watchword"))
}

/// Takes the group through a crash, the old master's return, and a planned failover.
fn exercise(group: &mut Group) {
    group.master.kill();
    let second = group.wait_for_failover().port();
    group.master.start();
    group.wait_until_settled();
    group.sentinels[0].fail_over_again(GROUP);
    group.wait_for_failover_from(second);
    group.wait_until_settled();
}

#[track_caller]
fn assert_works_and_logs(builder: GroupBuilder, command: &str) {
    let mut group = builder.sentinels(1).start();
    exercise(&mut group);
    group.sentinels[0].wait_for_log(command);
}

#[test]
fn servers_with_a_password_fail_over_and_no_log_shows_it() {
    let mut group = with_passwords().sentinel_line(format!("sentinel auth-pass {GROUP} {PASSWORD}")).start();
    exercise(&mut group);
    assert!(group.sentinels.iter_mut().all(|sentinel| !sentinel.final_log().contains(PASSWORD)));
}

#[test]
fn a_wrong_password_looks_down_until_it_is_corrected() {
    let mut group = with_passwords().sentinels(1).sentinel_line(format!("sentinel auth-pass {GROUP} stale")).prepare();
    group.sentinels[0].start();
    let sentinel = &group.sentinels[0];
    wait_for("the master to be down", || sentinel.master_has_flag(GROUP, "s_down"));
    assert!(sentinel.master_has_flag(GROUP, "disconnected"));

    group.set("auth-pass", PASSWORD);

    assert_eq!(group.wait_until_settled().port(), group.master.port());
    assert!(!group.sentinels[0].final_log().contains(PASSWORD));
}

#[test]
fn an_automatic_failover_uses_nothing_beyond_the_documented_acl() {
    let mut group = with_acl(LEAST_PRIVILEGE).start();

    group.master.kill();

    group.wait_for_failover();
    group.wait_until_settled();
    for replica in &group.replicas {
        assert_eq!(replica.query("ACL LOG").items(), []);
    }
}

#[test]
fn every_kind_of_failover_works_under_the_documented_acl() {
    exercise(&mut with_acl(LEAST_PRIVILEGE).start());
}

#[test]
fn renamed_commands_are_sent_under_their_new_names() {
    let mut builder = Group::builder().sentinels(1);
    for command in ["SLAVEOF", "CONFIG", "CLIENT", "MULTI", "EXEC", "PUBLISH", "SUBSCRIBE"] {
        builder = builder
            .server_line(format!("rename-command {command} hidden-{command}"))
            .sentinel_line(format!("sentinel rename-command {GROUP} {command} hidden-{command}"));
    }
    let mut group = builder.start();

    exercise(&mut group);

    for server in group.servers() {
        assert_eq!(server.config().contains("replicaof"), !server.is_master(), "CONFIG REWRITE should have run");
    }
}

#[test]
fn a_failover_works_with_config_renamed_away() {
    assert_works_and_logs(Group::builder().server_line("rename-command CONFIG \"\""), "CONFIG");
}

#[test]
fn a_failover_works_with_client_renamed_away() {
    assert_works_and_logs(Group::builder().server_line("rename-command CLIENT \"\""), "CLIENT");
}

#[test]
fn a_failover_works_with_config_and_client_forbidden() {
    assert_works_and_logs(with_acl("allchannels +@all -config -client"), "CONFIG");
}
