use crate::simulator::story::*;
use crate::simulator::world::millis;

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
fn the_replica_that_a_dead_leader_promoted_comes_first() {
    let mut story = usual().priority(C, 10).begin();
    story.crash(A).pass(50).fail_over(S0, false, Some(B));
    story.until("B now follows None");
    assert_eq!(story.crash(S0).pass(4000).master(), B);
}

#[test]
fn a_server_without_keys_never_beats_one_with_them() {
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

#[test]
fn a_replica_restarted_with_its_data_is_as_good_as_its_position() {
    for disk in [Disk::Everything, Disk::AppendOnlyFile] {
        let mut story = usual().priority(C, 1).begin();
        let writes = story.cut(&[A], &[C]).pass(3000).crash(A).pass(10).data(B);
        assert_eq!(story.restart(B, disk).pass(8000).master(), B);
        assert!(story.data(B).starts_with(&writes));
    }
}

#[test]
fn priority_decides_a_moment_apart_and_not_seconds_apart() {
    for (behind, winner) in [(400, C), (3000, B)] {
        let mut story = usual().priority(C, 1).begin();
        assert_eq!(story.cut(&[A], &[C]).pass(behind).crash(A).pass(5000).master(), winner);
    }
}

#[test]
fn a_replica_that_streamed_a_flush_is_not_empty_but_current() {
    let mut story = usual().without_clients().begin();
    assert_eq!(story.cut(&[A], &[C]).flush(&[A, B]).crash(A).pass(1200).named_by(S0), B);
}

#[test]
fn a_flush_outranks_a_copy_from_before_a_restart_unless_that_restart_lost_the_keys() {
    for (disk, winner) in [(Disk::Everything, B), (Disk::Nothing, C)] {
        let mut story = usual().options(|options| options.empty_restart_failover = false).without_clients().begin();
        story.crash(C).restart(A, disk).pass(4000).flush(&[A, B]).pass(1000);
        assert_eq!(story.crash(A).restart(C, Disk::Everything).pass(1500).named_by(S0), winner, "{disk:?}");
    }
}

#[test]
fn a_replica_that_was_detached_by_hand_before_the_crash_does_not_count_as_promoted() {
    let mut story = usual().priority(B, 1).begin();
    assert_eq!(story.point(B, None).pass(4000).crash(A).pass(2000).named_by(S0), C);
}

#[test]
fn a_better_replica_that_is_merely_busy_is_waited_for_until_it_is_down() {
    for (busy_for, winner) in [(3000, B), (60_000, C)] {
        let mut story = usual().down_after(5000).begin();
        story.cut(&[A], &[C]).pass(2000).crash(A).pass(4500).freeze(B).pass(1500);
        story.assert_explains(S0, "waiting for B, which may hold more data, to answer or go down");
        assert_eq!(story.pass(busy_for - 1500).resume(B).pass(1000).named_by(S0), winner);
    }
}

#[test]
fn sentinels_that_start_after_the_master_died_promote_a_complete_replica() {
    let mut story = usual().begin();
    story.crash(S0).crash(S1).crash(S2).crash(A).pass(60_000).resume(S0).resume(S1).resume(S2);
    assert!(story.until("+promoted-slave") < 1200);
}

#[test]
fn a_position_that_is_only_assumed_loses_to_a_level_one_that_is_known() {
    let mut story = usual().priority(B, 1).begin();
    assert_eq!(story.crash(A).pass(10).restart(B, Disk::AppendOnlyFile).pass(5000).master(), C);
}

#[test]
fn a_former_master_that_started_empty_still_has_keys_when_its_history_is_abandoned() {
    let mut story = usual().options(|options| options.stale_promotion_after = Some(millis(0))).begin();
    story.freeze(A).crash(C).restart(B, Disk::Nothing).until("+switch-master g0 A B");
    story.pass(3000).freeze(B).resume(A).until("+switch-master g0 B A");
    story.pass(100).freeze(A).resume(B).restart(C, Disk::Nothing);
    assert_eq!(story.pass(2500).named_by(S0), B);
}

#[test]
fn a_replica_that_lags_on_a_live_link_is_not_presumed_level_after_a_restart() {
    let mut story = usual().begin();
    // It goes on hearing its master, and falls behind.
    let behind = story.server(B).data.clone();
    story.pass(4500).cut(&[A], &[C]).pass(2499).cut(&[A], &[B]).server(B).data = behind;
    story.pass(100).crash(A).restart(B, Disk::AppendOnlyFile);
    assert_eq!(story.pass(25_000).named_by(S0), C);
}

#[test]
fn a_replica_that_synced_a_moment_before_the_master_went_shows_the_history_that_we_missed() {
    let mut story = usual().down_after(5000).begin();
    story.cut(&[A], &[B]).crash(C).restart(A, Disk::AppendOnlyFile).pass(5000);
    story.world.scenario.servers[A.index()].full_sync_takes = millis(10);
    story.cut(&[A], &[S0, S1, S2]).restart(C, Disk::Nothing);
    while story.data(C).is_empty() {
        story.pass(10);
    }
    assert_eq!(story.crash(A).pass(7000).named_by(S0), C);
}

#[test]
fn what_a_deposed_master_wrote_counts_only_against_a_replica_that_has_nothing_else() {
    for (stayed_with_it, winner) in [(true, A), (false, C)] {
        let mut story = usual().priority(B, 1).begin();
        story.isolate(if stayed_with_it { &[A, C] } else { &[A] }).until("+switch-master g0 A B");
        story.pass(200).cut(&[A], &[C]).write_to(A, 500).crash(B).heal().cut(&[A], &[C]);
        assert_eq!(story.pass(1500).named_by(S0), winner);
    }
}

#[test]
fn a_masters_append_only_file_outranks_a_stale_copy_even_after_its_history_was_abandoned() {
    let mut story = usual().priority(B, 1).options(|it| it.stale_promotion_after = Some(millis(0))).begin();
    story.cut(&[C], &[A, B]).pass(3000).cut(&[A], &[B]).restart(A, Disk::AppendOnlyFile).pass(100).crash(A);
    story.until("+switch-master g0 A B");
    story.pass(100).restart(A, Disk::AppendOnlyFile).crash(B).until("+switch-master g0 B A");
}

#[test]
fn a_deposed_master_that_restarted_twice_unseen_ranks_by_where_it_was_last_seen() {
    let mut story = usual().options(|it| it.stale_promotion_after = Some(millis(0))).begin();
    story.isolate(&[C]).pass(3000).crash(A).until("+switch-master g0 A B");
    story.pass(100).restart(A, Disk::Everything).restart(A, Disk::Everything).crash(B).heal();
    story.until("+switch-master g0 B A");
}

#[test]
fn what_a_deposed_master_fed_its_replica_does_not_outrank_its_successors_writes() {
    for reign in [1500, 8000] {
        let mut story = cast(4, 3).options(|options| options.failover_timeout = millis(60_000)).priority(B, 1).begin();
        story.isolate(&[A, D]).write_to(A, 5000).pass(500).crash(A).pass(1500).heal().pass(reign);
        assert_eq!(story.crash(B).pass(1500).named_by(S0), C);
    }
}

#[test]
fn what_a_rewound_master_gave_up_does_not_outrank_its_later_writes() {
    let mut story = usual().begin();
    story.save(A).write_to(A, 5000).pass(500).cut(&[A], &[C]).restart(A, Disk::OldSnapshot).pass(8000);
    assert_eq!(story.crash(A).pass(1500).named_by(S0), B);
}
