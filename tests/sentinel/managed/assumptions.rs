//! What the sentinels say, and still do, when an assumption fails.

use super::*;
use crate::manual::example;

/// Opens the first sentinel's HTTP port.
fn with_metrics(builder: GroupBuilder) -> (GroupBuilder, Http) {
    let http = Http::reserve();
    (builder.each_sentinel(move |index, it| if index == 0 { it.line(http.line()) } else { it }), http)
}

#[track_caller]
fn wait_for_metric(http: Http, value: f64) {
    let series = format!(r#"sentinel_group_managed_assumptions_hold{{group="{GROUP}"}}"#);
    wait_for(&format!("{series} {value}"), || http.metric(&series) == Some(value));
}

#[track_caller]
fn assert_reported(sentinel: &Node, http: Http, breach: &str) {
    wait_for_explanation(sentinel, breach);
    // The group is critical for as long as a member has yet to be taken in by an election.
    wait_for_ok("a warning from `status`", || {
        let status = Shown::of(&mut subcommand(&format!("status -p {}", sentinel.port())));
        if status.code == 1 && status.has(breach) { Ok(()) } else { Err(status.text) }
    });
    wait_for_metric(http, 0.0);
}

#[test]
fn a_server_that_restarts_as_a_master_is_reported() {
    let (builder, http) = with_metrics(managed());
    let mut group = builder.prepare();
    let template = group.replicas[0].config();
    group.sentinels.iter_mut().for_each(Node::start);
    wait_until_writable(&group);
    wait_for_metric(http, 1.0);

    group.replicas[0].kill();
    group.replicas[0].clear_args();
    std::fs::write(group.replicas[0].config_path(), template).unwrap();
    group.replicas[0].start();

    assert_eq!(wait_until_writable(&group).port(), group.master.port());
    assert_reported(&group.sentinels[0], http, &format!("{} has started as a master", group.replicas[0].addr()));
}

#[test]
fn a_peer_without_the_option_is_reported_until_it_has_it() {
    let (builder, http) = with_metrics(Group::builder());
    let group = builder.start();
    let turn_on = format!("SENTINEL SET {GROUP} managed yes");

    group.sentinels[..2].iter().for_each(|sentinel| sentinel.ok(&turn_on));
    wait_for_members(&group.master, 3);

    let breach = format!("sentinel {} is a stock one, or lacks `managed yes`", group.sentinels[2].addr());
    assert_reported(&group.sentinels[0], http, &breach);
    group.sentinels[2].ok(&turn_on);
    wait_for_metric(http, 1.0);
}

#[test]
fn a_stock_peer_is_reported() {
    let (builder, http) = with_metrics(Group::builder());
    let group = builder.sentinel_programs(&[Program::Ours, Program::Ours, Program::Stock]).start();

    group.sentinels[..2].iter().for_each(|sentinel| sentinel.ok(&format!("SENTINEL SET {GROUP} managed yes")));
    wait_for_members(&group.master, 3);

    assert_reported(&group.sentinels[0], http, &format!("sentinel {} is a stock one", group.sentinels[2].addr()));
}

#[test]
fn the_marker_outlasts_flushall_and_is_written_again_after_function_flush() {
    let mut group = managed().start();
    group.master.ok("FLUSHALL");
    let before = group.master.marker().unwrap();

    group.write_replicated("FUNCTION FLUSH", 2);

    let after = wait_for_some("a new marker", || group.master.marker());
    assert!(after.epoch() > before.epoch() && after.group_id() == before.group_id(), "{after:?}");
    group.write_replicated("FUNCTION FLUSH", 2);
    group.write_replicated("SET confirmed yes", 2);
    group.master.kill();
    group.wait_for_failover();
    assert_eq!(wait_until_writable(&group).query("GET confirmed").text(), "yes");
}

#[test]
fn over_maxmemory_a_failover_goes_on_without_the_marker() {
    let mut group = managed().start();
    group.write_replicated("SET confirmed yes", 2);
    group.replicas.iter().for_each(|replica| replica.ok("CONFIG SET maxmemory 1"));

    group.master.kill();

    let master = group.wait_for_failover();
    assert_eq!(master.query("GET confirmed").text(), "yes");
    assert_eq!(master.marker(), None);
    wait_for_explanation(&group.sentinels[0], "the marker cannot be written");
    group.replicas.iter().for_each(|replica| assert_eq!(replica.query("CONFIG SET maxmemory 0"), Reply::ok()));
    wait_for("the marker", || master.marker().is_some_and(|marker| marker.has_master(master)));
    wait_for_explanation(&group.sentinels[0], "wait-replicas is in force");
}

fn fail_over_without(rights: &str, breach: &str) {
    let mut group = managed()
        .server_line(format!("{} {rights}", example("managed.md", "user sentinel").trim_end()))
        .sentinel_line(format!("sentinel auth-user {GROUP} sentinel\nsentinel auth-pass {GROUP} secret"))
        .start();
    group.write_replicated("SET confirmed yes", 2);
    wait_for_explanation(&group.sentinels[0], breach);

    group.master.kill();

    group.wait_for_failover();
    assert_eq!(wait_until_writable(&group).query("GET confirmed").text(), "yes");
    wait_for_explanation(&group.sentinels[0], breach);
}

#[test]
fn a_failover_goes_on_without_the_right_to_write_the_marker() {
    fail_over_without("-function", "the marker cannot be written");
}

#[test]
fn a_failover_goes_on_without_the_right_to_read_the_marker() {
    fail_over_without("-fcall_ro", "cannot be read (\"NOPERM");
}

#[test]
fn a_failover_goes_on_without_the_right_to_set_the_fence() {
    fail_over_without("-config|set", "the fence cannot be set");
}

#[test]
fn a_failover_goes_on_without_the_right_to_read_the_fence() {
    fail_over_without("-config|get", "refuses CONFIG GET");
}

#[test]
fn a_marker_that_no_new_epoch_could_get_above_counts_for_nothing() {
    let (high, mut group) = (format!("sentinel current-epoch {}", 1_u64 << 50), managed().prepare());
    let templates = Vec::from_iter(group.sentinels.iter().map(Node::config));
    let start_from_templates = |group: &mut Group, line: &str| {
        group.sentinels.iter_mut().filter(|it| it.is_running()).for_each(Node::kill);
        for (sentinel, template) in group.sentinels.iter_mut().zip(&templates) {
            std::fs::write(sentinel.config_path(), format!("{template}{line}\n")).unwrap();
            sentinel.start();
        }
    };
    start_from_templates(&mut group, &high);
    wait_until_writable(&group);

    start_from_templates(&mut group, "");

    wait_for_explanation(&group.sentinels[0], "far beyond current-epoch, and counts as missing");
    start_from_templates(&mut group, &high);
    group.master.kill();
    group.master.start();
    wait_until_writable(&group);
}
