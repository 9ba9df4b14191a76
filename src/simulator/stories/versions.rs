//! Where servers of different versions differ, and groups that are halfway through an upgrade.

use crate::simulator::story::*;
use crate::simulator::world::millis;

/// `B` alone has the last confirmed writes when the master dies.
fn with_c_behind(cast: Cast, beyond_the_backlog: bool) -> Story {
    let mut story = cast.wait_replicas(1).begin();
    story.cut(&[A], &[C]).pass(500);
    if beyond_the_backlog {
        story.server(B).data.backlog_from = story.server(B).data.offset;
    }
    story.crash(A);
    story
}

#[test]
fn a_newer_replica_is_promoted_itself_rather_than_send_a_snapshot_that_cannot_be_loaded() {
    let mut story = with_c_behind(usual().recent(&[B]).priority(C, 1), true);
    story.until("+promoted-slave slave B");
    assert!(!story.saw("passes them on"));
}

#[test]
fn a_newer_replica_that_may_not_be_promoted_waits_for_an_operator_and_wipes_nobody() {
    let mut story = with_c_behind(usual().recent(&[B]).priority(B, 0), true);
    story.pass(30_000).assert_explains(S0, "B has the last confirmed writes, and is too new");
    assert!(!story.data(C).is_empty() && !story.saw("+try-failover"));
    story.world.scenario.servers[B.index()].priority = 100;
    assert!(story.until("+promoted-slave slave B") < 1500);
}

#[test]
fn writes_are_passed_on_from_the_backlog_or_to_a_replica_that_is_no_older() {
    for (recent, beyond_the_backlog) in [(&[B][..], false), (&[B, C], true), (&[C], true)] {
        let mut story = with_c_behind(usual().recent(recent).priority(B, 0), beyond_the_backlog);
        story.until("+promoted-slave slave C");
        story.world.check_holds_confirmed_writes(C.index());
    }
}

#[test]
fn a_transfer_that_keeps_failing_is_given_up() {
    let mut story = with_c_behind(usual().priority(C, 1), true);
    story.until("passes them on");
    story.world.scenario.servers[B.index()].is_recent = true;
    assert!(story.until("its full sync keeps failing") < 5000);
    assert_eq!(story.pass(100).force_failover(S0, None), "OK");
    story.until("+promoted-slave slave B");
    story.world.check_holds_confirmed_writes(B.index());
}

#[test]
fn a_replica_that_dropped_its_data_for_a_sync_that_failed_is_no_witness() {
    for sentinels_restart in [false, true] {
        let mut story = with_c_behind(usual(), false);
        story.server(B).data.drop_for_sync();
        if sentinels_restart {
            story.crash(S0).crash(S1).crash(S2).resume(S0).resume(S1).resume(S2);
        }
        story.pass(30_000).assert_explains(S0, "may have reached only A and B");
    }
}

#[test]
fn a_replica_that_streamed_the_deletion_of_every_key_is_still_a_witness() {
    let mut story = usual().wait_replicas(1).without_clients().begin();
    assert!(story.flush(&[A, B, C]).crash(A).until("+promoted-slave") < 1200);
}

#[test]
fn a_replica_that_dropped_its_data_a_moment_ago_loses_to_one_that_has_it() {
    let mut story = usual().priority(B, 1).begin();
    story.crash(A).server(B).data.drop_for_sync();
    assert_eq!(story.pass(1500).named_by(S0), C);
}

#[test]
fn an_offset_that_an_append_only_file_has_kept_is_no_reason_to_wait() {
    for replica_attaches in [false, true] {
        let mut story =
            cast(2, 3).recent(&[A, B]).without_clients().server(A, |a| a.full_sync_takes = millis(5000)).begin();
        story.write_to(A, 100).pass(7100);
        if !replica_attaches {
            story.crash(B);
        }
        story.restart(A, Disk::AppendOnlyFile).pass(1100).crash(A);
        if !replica_attaches {
            story.restart(B, Disk::Everything);
        }
        assert!(story.until("+promoted-slave") < 1500);
    }
}

#[test]
fn a_recent_master_that_wrote_alone_is_waited_for() {
    for inherited in [false, true] {
        let mut story = cast(2, 3).recent(&[A, B]).begin();
        story.crash(B).restart(A, Disk::AppendOnlyFile).server(A).data.offset *= u64::from(inherited);
        assert!(story.pass(10_000).crash(A).restart(B, Disk::Everything).until("+promoted-slave") > 20_000);
    }
}

#[test]
fn a_copy_from_before_the_masters_append_only_file_waits_unless_it_streamed_a_moment_ago() {
    for (alone_for, waits) in [(2000, false), (4500, true)] {
        let mut story = cast(2, 3).recent(&[A, B]).begin();
        story.crash(B).restart(A, Disk::AppendOnlyFile).pass(alone_for).crash(A);
        assert_eq!(story.restart(B, Disk::Everything).until("+promoted-slave") > 20_000, waits);
    }
}

#[test]
fn a_replica_from_a_snapshot_keeps_its_position_when_it_begins_an_append_only_file() {
    let mut story = with_c_behind(usual(), false);
    story.restart(B, Disk::Everything);
    // Unlike the model's, a real one has no backlog until it has synced.
    (story.server(B).data.has_backlog, story.server(B).has_aof) = (false, true);
    story.pass(100).restart(A, Disk::Nothing).until("+promoted-slave");
    story.world.check_holds_confirmed_writes(story.named_by(S0).index());
}

#[test]
fn any_replica_with_the_last_writes_may_pass_them_on() {
    let mut story = cast(4, 3).wait_replicas(1).recent(&[B]).priority(B, 0).priority(D, 0).begin();
    story.cut(&[A], &[C]).pass(500);
    story.server(B).data.backlog_from = story.server(B).data.offset;
    story.crash(A).until("D has the last writes, and passes them on to C");
}

#[test]
fn the_syncs_of_other_replicas_do_not_end_a_transfer() {
    let mut story = with_c_behind(cast(5, 3).priority(B, 0).priority(C, 1), true);
    story.until("passes them on");
    story.pass(10).restart(D, Disk::Nothing).point(D, Some(B)).restart(E, Disk::Nothing).point(E, Some(B));
    assert!(story.until("+promoted-slave slave C") < 2000);
}
