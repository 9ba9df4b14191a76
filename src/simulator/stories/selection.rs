use crate::simulator::story::*;

#[test]
fn the_lowest_priority_number_wins() {
    assert_eq!(usual().priority(B, 10).begin().crash(A).pass(2000).master(), B);
    assert_eq!(usual().priority(C, 10).begin().crash(A).pass(2000).master(), C);
}

#[test]
fn the_highest_offset_wins_among_equal_priorities() {
    for (behind, ahead) in [(B, C), (C, B)] {
        let mut story = usual().begin();
        story.cut(&[A], &[behind]).pass(500).crash(A).heal().pass(3000);
        assert_eq!(story.master(), ahead);
    }
}

#[test]
fn priority_zero_is_never_promoted() {
    let mut story = cast(2, 3).priority(B, 0).begin();
    story.crash(A).pass(30_000);
    story.assert_explains(S0, "Replica B cannot be promoted: its priority is 0.");
    assert_eq!(story.upstream(B), Some(A));
}

#[test]
fn a_replica_that_is_down_or_loading_is_passed_over() {
    let mut story = cast(4, 3).priority(B, 1).priority(C, 2).begin();
    story.crash(B).restart(C, Disk::Everything).keep_loading(C, 9000).pass(2000);
    story.assert_explains(S0, "Replica C cannot be promoted: it is loading its data.");
    story.crash(A).until("+promoted-slave slave D");
}

#[test]
fn a_silent_replica_is_waited_for_250_ms() {
    let mut story = usual().priority(B, 1).begin();
    story.crash(A).until("+sdown master");
    assert!((240..300).contains(&story.freeze(B).until("+selected-slave slave C")));
}

#[test]
fn a_replica_that_lost_the_master_long_before_is_too_old() {
    let mut story = cast(2, 3).begin();
    story.cut(&[A], &[B]).world.break_link(B.index());
    story.pass(15_000).crash(A).pass(5000);
    story.assert_explains(S0, "Replica B cannot be promoted: it lost the master long before");
    assert_eq!(story.upstream(B), Some(A));
}

#[test]
fn the_replica_that_a_dead_leader_promoted_comes_first() {
    let mut story = usual().priority(C, 10).begin();
    story.crash(A).pass(50).fail_over(S0, false, Some(B));
    story.until("B now follows None");
    assert_eq!(story.crash(S0).pass(4000).master(), B);
}

#[test]
fn a_replica_that_has_not_finished_a_sync_comes_last() {
    let mut story = usual().priority(B, 1).begin();
    story.crash(A).restart(B, Disk::Nothing).pass(4000);
    assert_eq!(story.master(), C);
}

#[test]
fn a_server_that_claims_to_be_a_master_ranks_below_the_replicas() {
    let mut story = usual().priority(B, 1).begin();
    story.point(B, None).pass(7900).crash(A).pass(2000);
    assert_eq!(story.named_by(S0), C);
}
