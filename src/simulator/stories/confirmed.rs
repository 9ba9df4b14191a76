//! `wait-replicas`. Checker 14 watches every story here.

use crate::simulator::story::*;
use crate::simulator::world::{Node, millis};

/// `C` is cut off from the master for a while, so that `B` alone confirms writes.
fn with_only_b_confirming(cast: Cast) -> Story {
    let mut story = cast.begin();
    story.cut(&[A], &[C]).pass(500);
    story
}

#[track_caller]
fn assert_kept(story: &Story, master: Node) {
    assert_eq!(story.master(), master);
    story.world.check_holds_confirmed_writes(master.index());
}

#[test]
fn with_all_replicas_in_reach_the_failover_goes_ahead_at_once() {
    let mut story = usual().wait_replicas(1).priority(B, 1).begin();
    assert!(story.crash(A).until("+switch-master") < 1100);
    assert_kept(story.pass(1000), B);
}

#[test]
fn without_a_witness_there_is_no_failover_until_one_is_back() {
    let mut story = with_only_b_confirming(usual().wait_replicas(1));
    story.freeze(B).crash(A).pass(60_000);
    assert!(!story.saw("+promoted-slave"));
    story.assert_explains(S0, "a confirmed write may have reached only A and B");
    story.assert_explains(S0, "waiting for A or B. SENTINEL FAILOVER g0 FORCE ends the wait");
    assert!(story.resume(B).until("+switch-master") < 100);
    let master = story.heal().pass(2000).master();
    assert_kept(&story, master);
}

#[test]
fn a_higher_count_needs_fewer_witnesses() {
    let mut story = usual().wait_replicas(2).begin();
    assert_kept(story.crash(B).crash(A).pass(3000), C);
}

#[test]
fn a_replica_that_restarted_is_no_witness_until_it_has_synced_again() {
    for synced in [false, true] {
        let mut story = usual().wait_replicas(2).begin();
        story.crash(C).restart(B, Disk::Nothing).pass(if synced { 3000 } else { 10 }).crash(A).pass(60_000);
        assert_eq!(story.saw("+promoted-slave"), synced);
    }
}

#[test]
fn the_chosen_replica_first_gets_the_last_writes_from_one_that_may_not_be_promoted() {
    let mut story = with_only_b_confirming(usual().wait_replicas(1).priority(B, 0));
    story.crash(A).until("B has the last writes, and passes them on to C");
    assert_kept(story.pass(2000), C);
}

#[test]
fn passing_the_writes_on_may_outlast_failover_timeout() {
    let cast = usual().wait_replicas(1).priority(B, 0).server(B, |plan| plan.full_sync_takes = millis(45_000));
    let mut story = cast.begin();
    story.crash(A).restart(C, Disk::Nothing).restart(A, Disk::Nothing).cut(&[A], &[B, C]).pass(50_000);
    assert_eq!((story.count("+elected-leader"), story.named_by(S0)), (1, C));
}

#[test]
fn a_deposed_master_confirms_nothing_and_its_sentinel_gives_it_no_replica_back() {
    let mut story = usual().wait_replicas(1).priority(C, 1).begin();
    story.cut(&[A], &[S1, S2]).cut(&[S0], &[S1, S2, C]).until("B is parked");
    story.freeze(S1).freeze(S2).pass(30_000);
    story.assert_explains(S0, "Replica B is parked, and confirms no writes");
    assert_eq!((story.named_by(S0), story.count("B now follows Some(A)")), (A, 0));
}

#[test]
fn a_failover_that_is_called_off_gives_the_master_its_replicas_back() {
    let mut story = usual().wait_replicas(1).begin();
    story.freeze(A).until("+elected-leader");
    story.freeze(B).freeze(C).resume(A).pass(100).resume(B).resume(C);
    assert_kept(story.pass(2000), A);
}

#[test]
fn a_restarted_master_stays_only_if_it_shows_every_write() {
    for (disk, stays) in [(Disk::Everything, true), (Disk::OldSnapshot, false), (Disk::AppendOnlyFile, false)] {
        let mut story = usual().wait_replicas(1).priority(B, 1).begin();
        story.save(A).pass(1000).crash(A).pass(100).restart(A, disk);
        assert_kept(story.pass(15_000), if stays { A } else { B });
    }
}

#[test]
fn when_all_restart_from_append_only_files_nothing_is_overwritten_until_an_operator_picks() {
    let mut story = usual().wait_replicas(1).begin();
    let writes = story.crash(A).pass(100).restart(B, Disk::AppendOnlyFile).restart(C, Disk::AppendOnlyFile).data(B);
    story.pass(100).restart(A, Disk::ShortAppendOnlyFile).pass(60_000).assert_explains(S0, "FORCE TO host port picks");
    assert_eq!(story.force_failover(S0, Some(B)), "OK");
    assert_kept(story.pass(15_000), B);
    assert!(story.data(A).starts_with(&writes));
}

#[test]
fn a_replica_that_was_seen_dead_has_confirmed_nothing_since() {
    for seen in [true, false] {
        let mut story = usual().wait_replicas(1).begin();
        story.cut(&[C], if seen { &[] } else { &[S0, S1, S2] }).crash(C).pass(3000).crash(A).pass(500).heal();
        story.restart(C, Disk::AppendOnlyFile).pass(30_000);
        match seen {
            true => assert_kept(&story, B),
            false => story.assert_explains(S0, "may have reached only A and C (before its restart)"),
        }
    }
}

#[test]
fn a_replica_that_lived_while_the_sentinels_stalled_was_not_seen_dead() {
    let mut story = usual().wait_replicas(1).begin();
    story.crash(C).pass(3000).freeze(S0).freeze(S1).freeze(S2).cut(&[A], &[B]).restart(C, Disk::Everything).pass(1200);
    story.crash(C).crash(A).resume(S0).resume(S1).resume(S2).pass(1000).restart(C, Disk::AppendOnlyFile).pass(30_000);
    story.assert_explains(S0, "may have reached only A and C (before its restart)");
}

#[test]
fn a_parked_witness_is_not_overwritten_by_a_master_that_another_replica_has_copied() {
    let mut story = usual().wait_replicas(1).begin();
    let writes = story.cut(&[C], &[S0, S1, S2]).crash(A).pass(100).data(B);
    story.restart(A, Disk::ShortAppendOnlyFile).pass(3000).heal().pass(60_000);
    story.assert_explains(S0, "not in force: a replica has copied the restarted master");
    story.assert_explains(S0, "nothing shows whether A or B has the last confirmed write");
    assert_eq!((story.upstream(C), story.data(B)), (Some(A), writes));
}

#[test]
fn a_restart_that_the_replicas_copy_unseen_is_not_covered_and_is_reported() {
    let mut story = usual().wait_replicas(1).begin();
    story.assert_explains(S0, "A master that restarts without its writes is not covered");
    story.pass(1000).freeze(S0).freeze(S1).freeze(S2).restart(A, Disk::Nothing).pass(1700);
    story.resume(S0).resume(S1).resume(S2).until("The master restarted empty, and the data that it had is lost");
    story.pass(5000).assert_explains(S0, "wait-replicas did not cover that");
    let snapshot = story.monitor(S0).snapshot(None);
    assert!(snapshot.totals.lost_bytes > 0 && !snapshot.groups[0].explanation().concat().contains("in force"));
    assert_eq!((story.master(), snapshot.groups[0].wait_replicas_in_force), (A, Some(false)));
}

#[test]
fn a_restart_that_the_witnesses_have_cleared_is_no_loss() {
    let mut story = usual().wait_replicas(1).begin();
    story.crash(A).pass(100).restart(A, Disk::Everything).pass(5000).assert_explains(S0, "wait-replicas is in force");
    assert_eq!(story.master(), A);
}

#[test]
fn what_could_not_be_saved_does_not_count_for_the_majority() {
    for (sick, goes_ahead) in [(&[S2][..], true), (&[S1, S2], false)] {
        let mut story = usual().wait_replicas(1).begin();
        let recovery = story.world.now + millis(20_000);
        // A slow write would succeed in the end.
        story.world.scenario.has_slow_disks = false;
        sick.iter().for_each(|it| story.world.sentinels[it.index()].disk_sick_until = recovery);
        assert_eq!(story.crash(A).pass(15_000).saw("+promoted-slave"), goes_ahead);
        story.assert_explains(S0, "not in force: sentinel S2 cannot save its file");
        assert_ne!(story.pass(15_000).master(), A);
    }
}

#[test]
fn a_master_that_lost_everything_is_not_cleared_by_a_second_restart() {
    let mut story = usual().wait_replicas(1).priority(B, 1).begin();
    story.crash(S1).crash(S2).crash(A).pass(100).restart(A, Disk::Nothing).write_to(A, 5).pass(500);
    assert_kept(story.restart(A, Disk::Everything).pass(500).resume(S1).resume(S2).pass(5000), B);
}

#[test]
fn sentinel_failover_keeps_the_promise_and_force_gives_it_up() {
    let mut story = with_only_b_confirming(usual().wait_replicas(1));
    let refusal = story.crash(B).crash(A).pass(3000).fail_over(S0, false, None);
    assert!(refusal.contains("may have reached only A and B. FORCE goes ahead"), "{refusal}");
    assert_eq!(story.force_failover(S0, None), "OK");
    assert_eq!(story.pass(1000).master(), C);
    assert!(story.saw("FORCE gives up wait-replicas, and a confirmed write may have reached only A and B"));
}

#[test]
fn a_planned_failover_needs_only_the_master_and_its_successor() {
    let mut story = usual().wait_replicas(1).begin();
    assert_eq!(story.crash(C).pass(2000).fail_over(S0, false, None), "OK");
    assert_kept(story.pass(1000), B);
}

#[test]
fn explain_says_when_the_promise_is_not_in_force() {
    usual().wait_replicas(1).begin().assert_explains(S0, "wait-replicas is in force");
    usual().wait_replicas(1).begin().assert_explains(S0, "min-replicas-to-write on the servers would bound");
    usual().wait_replicas(3).begin().assert_explains(S0, "not in force: it is 3, and the replicas known are 2");
    usual().wait_replicas(1).stock(S2).begin().assert_explains(S0, "not in force: sentinel S2 is a stock one");
}

#[test]
fn a_master_that_was_empty_when_last_seen_still_has_its_append_only_file() {
    let mut story = usual().wait_replicas(1).without_clients().begin();
    [A, B, C].into_iter().for_each(|server| story.server(server).data.writes.clear());
    story.pass(11_000).cut(&[A], &[C, S0, S1, S2]).write_to(A, 5).pass(100).crash(A).restart(B, Disk::Nothing);
    story.heal().pass(3000).restart(A, Disk::AppendOnlyFile).pass(30_000);
    story.assert_explains(S0, "nothing shows whether A or C has the last confirmed write");
    assert_eq!(story.data(A).len(), 5);
}

#[test]
fn between_copies_that_cannot_be_compared_the_operator_picks() {
    for pick in [A, B] {
        let mut story = usual().wait_replicas(1).begin();
        story.crash(A).pass(100).restart(B, Disk::AppendOnlyFile).restart(C, Disk::AppendOnlyFile).pass(100);
        story.restart(A, Disk::Everything).pass(5000).assert_explains(S0, "FORCE TO host port picks");
        assert_eq!(story.force_failover(S0, Some(pick)), "OK");
        assert_eq!(story.pass(15_000).master(), pick);
    }
}

#[test]
fn a_deposed_master_back_from_its_append_only_file_is_no_rival_once_its_successor_has_been_seen() {
    let mut story = usual().wait_replicas(1).priority(B, 1).begin();
    story.crash(A).pass(3000).restart(A, Disk::AppendOnlyFile).pass(2000);
    assert_kept(story.crash(B).pass(100).restart(B, Disk::Everything).pass(15_000), B);
    assert_eq!([A, C].map(|server| story.upstream(server)), [Some(B); 2]);
}

#[test]
fn an_append_only_file_stays_a_rival_of_copies_that_fall_short_of_where_the_master_was_seen() {
    let mut story = usual().wait_replicas(1).begin();
    story.save(A).cut(&[A], &[C]).pass(500).cut(&[A], &[B]).restart(B, Disk::AppendOnlyFile).pass(2000);
    story.crash(A).pass(100).restart(A, Disk::OldSnapshot).pass(500).heal().pass(15_000);
    story.assert_explains(S0, "or B has the last confirmed write");
}

#[test]
fn a_replica_that_has_not_noticed_its_masters_restart_is_parked_too() {
    let mut story = with_only_b_confirming(usual().wait_replicas(1));
    story.save(A).pass(500).freeze(B).crash(A).pass(100).restart(A, Disk::OldSnapshot);
    assert!(story.until("C is parked") < 100);
}

#[test]
fn a_replica_that_streams_is_not_parked_by_a_sentinel_that_has_lost_the_master() {
    let mut story = usual().wait_replicas(1).begin();
    story.cut(&[A], &[S0]).until("S0 +sdown master");
    assert_eq!((story.pass(10_000).master(), story.count("is parked")), (A, 0));
}

#[test]
fn explain_names_the_way_out_when_no_replica_may_replace_a_restarted_master() {
    let mut story = cast(2, 3).wait_replicas(1).priority(B, 0).begin();
    story.crash(A).pass(100).restart(A, Disk::AppendOnlyFile).pass(5000);
    story.assert_explains(S0, "every replica has priority 0. SENTINEL FAILOVER g0 FORCE TO");
    assert_eq!(story.force_failover(S0, Some(A)), "OK");
    assert_eq!(story.pass(15_000).upstream(B), Some(A));
}

#[test]
fn a_copy_of_an_abandoned_history_still_counts_for_what_it_shares_with_the_chain() {
    let mut story = with_only_b_confirming(usual().wait_replicas(1).priority(B, 1));
    story.cut(&[B], &[C]).cut(&[A], &[B]);
    for _ in 0..2 {
        story.crash(A).pass(100).restart(A, Disk::Everything).pass(1000);
    }
    story.cut(&[A], &[S0, S1, S2]).until("+switch-master g0 A B");
    story.pass(100).freeze(C).pass(500).crash(B).heal().resume(C).pass(40_000);
    let master = story.master();
    assert_kept(&story, master);
}

#[test]
fn what_a_replica_confirmed_after_copying_a_master_from_its_append_only_file_survives_another_restart() {
    let mut story = usual().wait_replicas(1).priority(C, 1).begin();
    story.cut(&[B], &[S0, S1, S2]).crash(A).pass(100).restart(A, Disk::AppendOnlyFile).pass(3000);
    story.crash(A).pass(100).heal().pass(40_000).assert_explains(S0, "may have reached only A and B");
    story.world.check_holds_confirmed_writes(B.index());
}

#[test]
fn a_restart_that_only_a_peer_has_cleared_outranks_a_later_one_that_nobody_has_copied() {
    let mut story = usual().wait_replicas(1).begin();
    story.cut(&[S0], &[S1, S2, B, C]).crash(A).save(A).pass(100).restart(A, Disk::Everything).pass(1000);
    story.crash(A).pass(100).crash(S1).crash(S2).restart(A, Disk::OldSnapshot).write_to(A, 100);
    let master = story.heal().pass(3000).resume(S1).resume(S2).pass(10_000).master();
    assert_kept(&story, master);
}

#[test]
fn a_transfers_order_is_not_sent_again_after_a_vote_in_a_later_epoch() {
    let cast = usual().wait_replicas(1).priority(B, 0).server(B, |plan| plan.over_maxmemory = true);
    let mut story = with_only_b_confirming(cast);
    story.crash(A).until("B has the last writes");
    let leader = [S0, S1, S2].into_iter().find(|it| story.saw(&format!("S{} +elected-leader", it.index()))).unwrap();
    story.freeze(B).ask_for_vote(leader, 5).pass(10).resume(B).pass(10);
    assert!(story.saw("an election in epoch 5 has begun") && !story.saw("B now follows None"));
}

#[test]
fn a_leader_that_stalled_in_a_planned_failover_does_not_announce_it_after_the_master_was_reinstated() {
    let mut story = usual().wait_replicas(1).priority(B, 1).begin();
    story.fail_over(S0, false, None);
    story.until("B now follows None");
    story.freeze(S0).pass(10).isolate(&[B]).until("the master had only been parked");
    assert!(story.heal().resume(S0).pass(100).saw("S0 g0: Gave up the failover"));
    assert_eq!((story.pass(15_000).master(), story.count("+promoted-slave")), (A, 0));
}

#[test]
fn a_replica_that_cannot_pass_on_its_copy_does_not_end_a_stale_ones_wait() {
    let mut story = usual().wait_replicas(2).begin();
    story.cut(&[A], &[C]).pass(8000).crash(A).pass(100).restart(B, Disk::AppendOnlyFile);
    assert!(story.until("+promoted-slave") > 20_000);
}
