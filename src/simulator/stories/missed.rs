//! `wait-replicas`, for sentinels that have missed one of the master's histories. Checker 14 watches every story here.

use crate::simulator::scenario::NOBODY;
use crate::simulator::story::*;
use crate::simulator::world::{Node, millis};

#[track_caller]
fn assert_kept_or_in_doubt(story: &Story) {
    match story.monitor(S0).snapshot(None).groups[0].can_fail_over || story.saw("+promoted-slave") {
        true => story.world.check_holds_confirmed_writes(story.named_by(S0).index()),
        false => story.assert_explains(S0, "wait-replicas forbids it"),
    }
}

#[test]
fn a_source_that_was_last_seen_parked_may_have_been_fed_since() {
    let cast = usual().wait_replicas(1).priority(B, 0).server(B, |plan| plan.full_sync_takes = millis(5000));
    let mut story = cast.begin();
    story.cut(&[A], &[C]).pass(500).crash(A).pass(100).save(A).freeze(S2).restart(A, Disk::Everything).pass(500);
    story.server(B).data.backlog_from = story.server(B).data.offset;
    story.crash(A).until("passes them on");
    story.pass(100).freeze(S0).freeze(S1).restart(A, Disk::OldSnapshot).resume(S2).pass(300).resume(S0).resume(S1);
    story.heal().pass(50_000);
    story.world.check_holds_confirmed_writes(story.master().index());
}

#[test]
fn a_copy_of_a_missed_history_does_not_outrank_one_of_the_masters_latest() {
    let mut story = usual().wait_replicas(1).without_clients().begin();
    story.crash(S0).crash(S1).crash(S2).save(A).restart(A, Disk::Everything).pass(500).cut(&[A], &[B]);
    story.restart(A, Disk::OldSnapshot).pass(1500).write_to(A, 5).pass(100).world.break_link(B.index());
    story.resume(S0).resume(S1).resume(S2).pass(5000);
    assert_kept_or_in_doubt(&story);
}

#[test]
fn a_replica_that_was_fed_after_we_last_saw_the_master_is_not_taken_for_an_old_copy() {
    let mut story = usual().wait_replicas(1).begin();
    story.cut(&[A], &[C]).freeze(S0).freeze(S1).freeze(S2).restart(A, Disk::AppendOnlyFile).pass(2000).crash(A);
    // `C` has had nothing all this time, and yet its link is the last to break.
    story.pass(5000).world.break_link(C.index());
    story.resume(S0).resume(S1).resume(S2).pass(40_000);
    assert_kept_or_in_doubt(&story);
}

#[test]
fn a_parked_master_that_once_started_empty_shows_that_it_never_followed_a_stray_one() {
    let mut story = usual().wait_replicas(1).begin();
    story.crash(S0).crash(S1).crash(S2).point(B, None).write_to(B, 5).pass(1000);
    story.point(A, Some(Node::Server(NOBODY)));
    story.server(C).data = story.server(A).data.clone();
    assert_eq!(story.resume(S0).resume(S1).resume(S2).pass(30_000).master(), A);
}

#[test]
fn a_link_that_has_only_just_broken_does_not_make_a_missed_history_the_latest() {
    let mut story = usual().wait_replicas(1).begin();
    story.crash(S0).crash(S1).crash(S2).restart(A, Disk::AppendOnlyFile).pass(2000).isolate(&[C]);
    story.restart(A, Disk::AppendOnlyFile).pass(2000).resume(S0).resume(S1).resume(S2).pass(3000).crash(A);
    story.world.break_link(C.index());
    assert_kept_or_in_doubt(story.heal().pass(40_000));
}

#[test]
fn a_link_that_only_looks_up_does_not_hide_the_history_that_another_replica_has_streamed() {
    let mut story = usual().down_after(2000).begin();
    story.cut(&[A], &[B, S0, S1, S2]).restart(A, Disk::AppendOnlyFile).pass(1200).write_to(A, 60).pass(100);
    let latest = story.data(C);
    story.crash(A).pass(30_000);

    assert_eq!(story.master(), C);
    assert!(story.data(C).starts_with(&latest));
}
