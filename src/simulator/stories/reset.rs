use crate::simulator::story::*;

#[test]
fn after_a_reset_with_the_master_down_those_who_belong_come_back() {
    let mut story = cast(4, 3).down_after(5000).begin();
    story.crash(A).crash(D).reset(S0).reset(S1).reset(S2).pass(1000);
    let group = story.monitor(S0).groups().next().unwrap();
    assert_eq!((group.replicas().len(), group.peers().len()), (2, 2));
    assert_ne!(story.pass(6000).master(), A);
}

#[test]
fn a_reset_with_the_master_out_of_reach_keeps_the_silent_voters() {
    let mut story = cast(3, 5).begin();
    story.isolate(&[B, S1, S4]).pass(3000).reset(S1).pass(3000).crash(S1).resume(S1).pass(6000);
    assert!(!story.saw("+try-failover"));
    story.assert_explains(S1, "3 votes are needed");
}

#[test]
fn a_reset_with_the_master_up_forgets_dead_peers() {
    let mut story = cast(3, 5).begin();
    story.crash(S3).crash(S4).pass(2000).reset(S0).pass(10_000);
    story.assert_explains(S0, "Votes: 3 of 3 reachable");
}

#[test]
fn a_restart_during_the_roll_call_keeps_the_voters() {
    let mut story = cast(3, 5).begin();
    story.isolate(&[S1, S4]).reset(S1).pass(500).crash(S1).resume(S1).pass(100);
    story.assert_explains(S1, "of 5 reachable, 3 needed");
}

#[test]
fn a_sentinel_that_was_reset_behind_a_partition_still_knows_its_former_peers() {
    let mut story = usual().begin();
    story.isolate(&[A, S0]).reset(S0).pass(10_000).crash(S0).resume(S0).pass(1000);
    assert_eq!(story.members(S0).0, 1);
    // Now nothing ties the new master to the old one, and its sentinels do not list that.
    let master = story.named_by(S1);
    story.restart(master, Disk::AppendOnlyFile).pass(3000);
    for sentinel in [S1, S2] {
        story.crash(sentinel).world.sentinels[sentinel.index()].file.groups[0].replicas.pop();
        story.resume(sentinel);
    }
    assert_eq!(story.heal().pass(15_000).master(), master);
    assert_eq!(story.upstream(A), Some(master));
}

#[test]
fn a_tie_is_broken_even_if_reset_has_dropped_the_other_master() {
    let mut story = cast(3, 2).begin();
    story.cut(&[S0, B], &[S1, C]).crash(A).pass(2000);
    assert_eq!([S0, S1].map(|sentinel| story.fail_over(sentinel, false, None)), ["OK"; 2]);
    story.pass(2000).reset(S0).reset(S1).heal().pass(30_000).master();
    assert!(story.saw("were both made master in epoch"));
}

#[test]
fn a_reset_under_a_parked_master_drops_no_replica() {
    let mut story = usual().begin();
    story.fail_over(S0, true, None);
    story.until("+failover-state-send-slaveof-noone");
    story.crash(S0).pass(100).reset(S1).reset(S2).pass(5000);

    assert_eq!(story.members(S1), (3, 2));
    assert_eq!(story.lost_writes(), 0);
}
