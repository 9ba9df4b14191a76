//! The rules of docs/managed.md, each with a case in which it must not fire.

use std::time::Duration;

use crate::monitor::Time;
use crate::simulator::story::*;
use crate::simulator::world::Node;

const SENTINELS: [Node; 3] = [S0, S1, S2];

fn managed(wait_replicas: usize) -> Story {
    usual().managed().wait_replicas(wait_replicas).begin()
}

fn fence(story: &mut Story, server: Node) -> usize {
    story.server(server).fence.replicas
}

fn lose_files(story: &mut Story, sentinels: &[Node]) {
    for &sentinel in sentinels {
        story.crash(sentinel).world.reset_file(sentinel.index());
    }
    sentinels.iter().for_each(|&sentinel| _ = story.resume(sentinel));
}

#[test]
fn a_group_at_rest_holds_no_election() {
    let mut story = managed(1);
    assert_eq!(story.count("stays the master"), story.pass(60_000).count("stays the master"));
    assert!(story.saw("A stays the master") && !story.saw("is parked"));
    assert_eq!(fence(&mut story, A), 1);
}

#[test]
fn right_after_an_election_no_sentinel_doubts_the_replicas() {
    for wait_replicas in [0, 1] {
        let story = usual().managed().wait_replicas(wait_replicas).down_after(30_000).begin();
        SENTINELS.into_iter().for_each(|sentinel| story.assert_explains(sentinel, "A failover is possible"));
    }
}

#[test]
fn a_restarted_master_is_replaced_at_once_whatever_it_brings() {
    for disk in [Disk::Nothing, Disk::OldSnapshot, Disk::Everything, Disk::ShortAppendOnlyFile] {
        let mut story = usual().managed().wait_replicas(1).down_after(30_000).begin();
        let data = story.save(A).pass(1000).data(B);
        story.crash(A).pass(500).restart(A, disk);
        assert!(story.until("is the master by the election") < 100);
        let master = story.pass(3000).master();
        assert!(story.data(master).starts_with(&data));
    }
}

#[test]
fn a_master_that_loads_for_minutes_is_not_waited_for() {
    let mut story = usual().managed().wait_replicas(1).down_after(30_000).begin();
    story.restart(A, Disk::Everything).keep_loading(A, 200_000);
    assert!(story.until("+switch-master") < 400);
}

#[test]
fn a_restarted_replica_changes_no_master_and_is_a_witness_again_once_it_has_synced() {
    let mut story = managed(1);
    story.restart(C, Disk::Nothing).pass(3000);
    assert!(story.master() == A && !story.saw("+try-failover"));
    story.crash(A).until("+switch-master");
    story.until("1 replicas online");
    assert_ne!(story.pass(100).master(), A);
}

#[test]
fn a_new_master_is_fenced_about_a_second_after_its_replicas_stream() {
    for ms in (0..3000).step_by(700) {
        let mut story = managed(1);
        story.pass(ms).fail_over(S0, false, Some(B));
        story.until("+switch-master");
        assert!(story.until("2 replicas online") < 1200);
    }
}

#[test]
fn a_restarted_replica_is_no_witness_until_then() {
    let mut story = managed(1);
    story.crash(A).restart(C, Disk::Everything).pass(60_000);
    assert!(!story.saw("+try-failover"));
    story.assert_explains(S0, "waiting for A. SENTINEL FAILOVER g0 FORCE TO B ends the wait");
    story.restart(A, Disk::Everything).pass(3000);
    assert_eq!(story.lost_writes(), 0);
}

#[test]
fn only_a_masters_synced_file_is_taken_to_be_complete() {
    let power_cut = |disks: &'static [Disk]| {
        let cast = [A, B, C].iter().fold(usual(), |cast, &it| cast.server(it, |plan| plan.disks = disks));
        let mut story = cast.managed().wait_replicas(1).begin();
        [A, B, C].iter().for_each(|&server| _ = story.restart(server, Disk::AppendOnlyFile));
        story.pass(30_000);
        story
    };
    let synced = power_cut(&[Disk::AppendOnlyFile]);
    assert_eq!((synced.master(), synced.lost_writes()), (A, 0));
    power_cut(&[Disk::AppendOnlyFile, Disk::ShortAppendOnlyFile]).assert_explains(S0, "nothing shows whether");
}

#[test]
fn what_the_peers_said_of_a_master_lapses_when_it_is_elected_again() {
    let mut story = usual().managed().wait_replicas(1).priority(A, 1).begin();
    story.crash(A).crash(B).crash(C).pass(3000).cut(&[S1], &[A]);
    [A, B, C].iter().for_each(|&server| _ = story.restart(server, Disk::Everything));
    story.until("A is the master by the election");
    assert!(story.until("S1 -odown") < 100);
    assert_ne!(story.pass(3000).crash(A).pass(3000).master(), A);
}

#[test]
fn without_wait_replicas_the_latest_marker_is_guessed_after_the_wait() {
    let mut story = usual().managed().priority(C, 1).begin();
    story.crash(C).pass(4000).crash(A).restart(B, Disk::AppendOnlyFile).restart(C, Disk::AppendOnlyFile);
    assert!(story.until("+switch-master g0 A B") > 20_000);
    assert!(story.saw("the copy of B was chosen although the last writes may have reached only A"));
}

#[test]
fn a_replica_that_had_left_waits_for_the_master_and_one_that_kept_up_does_not() {
    let mut story = managed(0);
    story.cut(&[A], &[C]).pass(15_000).crash(A).crash(B);
    assert!(story.until("+switch-master g0 A C") > 20_000);

    let mut story = managed(0);
    story.cut(&[A], &[C]).pass(15_000).crash(A);
    assert!(story.until("+switch-master g0 A B") < 1300);
}

#[test]
fn the_last_writes_are_passed_on_by_a_member_that_may_not_be_promoted() {
    let mut story = usual().managed().wait_replicas(1).priority(B, 0).begin();
    let data = story.cut(&[A], &[C]).pass(1000).crash(A).data(B);
    assert_eq!(story.pass(5000).master(), C);
    assert!(story.data(C).starts_with(&data));
}

#[test]
fn a_cut_off_master_stops_and_its_own_sentinel_cannot_lower_the_fence() {
    let mut story = managed(1);
    let taken = story.isolate(&[A, S0]).pass(3100).data(A).len();
    assert_eq!(story.pass(30_000).write_to(A, 5).data(A).len(), taken);
    assert_ne!(story.heal().pass(5000).master(), A);
}

#[test]
fn the_fence_is_lowered_for_dead_replicas_and_not_for_a_short_absence() {
    let mut story = usual().managed().down_after(5000).begin();
    story.crash(B).crash(C).pass(4000);
    assert_eq!(fence(&mut story, A), 1);
    assert_eq!(fence(story.pass(2500), A), 0);
    assert_eq!(fence(story.restart(B, Disk::Everything).pass(4000), A), 1);
}

#[test]
fn a_copy_that_has_missed_a_removal_does_not_count() {
    let mut story = managed(1);
    story.cut(&[A], &[B]).pass(500).world.set_member(0, C.index(), false);
    story.until("with 2 members");
    story.crash(A).pass(60_000);
    assert!(!story.saw("+switch-master"));
    story.assert_explains(S1, "the last writes may have reached only A");
}

#[test]
fn a_removed_member_stays_parked_until_it_is_met_again() {
    let mut story = managed(1);
    story.world.set_member(0, C.index(), false);
    assert_eq!((story.pass(10_000).upstream(C), story.members(S2)), (Some(PARKING), (3, 1)));
    story.world.set_member(1, C.index(), true);
    assert_eq!((story.pass(3000).upstream(C), story.members(S2)), (Some(A), (3, 2)));
}

#[test]
fn a_leader_that_has_missed_an_election_waits_for_the_servers_that_a_voter_without_a_file_lists() {
    let mut story = managed(1);
    story.world.set_member(0, C.index(), false);
    story.pass(3000).save(A).save(B).crash(S2).world.set_member(0, C.index(), true);
    let elections = story.pass(3000).count("is the master by the election");
    story.crash(A).crash(B).crash(C).crash(S0);
    lose_files(&mut story, &[S1]);
    story.resume(S2).restart(A, Disk::OldSnapshot).restart(B, Disk::OldSnapshot);
    assert_eq!(story.pass(20_000).count("is the master by the election"), elections);
    assert_eq!(story.resume(S0).pass(20_000).count("is the master by the election"), elections);
    assert_eq!(story.restart(C, Disk::Everything).pass(20_000).master(), C);
}

#[test]
fn an_old_marker_takes_no_server_off_the_list_of_sentinels_without_files() {
    let mut story = managed(1);
    story.save(A).world.set_member(0, C.index(), false);
    story.pass(3000).save(B).world.set_member(0, C.index(), true);
    story.pass(3000).crash(A).crash(B).crash(C);
    lose_files(&mut story, &SENTINELS);
    // Their markers are from before the removal and from after it, and they are read in that order.
    story.restart(A, Disk::OldSnapshot).pass(3000).restart(B, Disk::OldSnapshot).pass(20_000);
    assert!(!story.saw("is the master by the election"));
    assert_eq!(story.restart(C, Disk::Everything).pass(20_000).master(), C);
}

#[test]
fn a_server_that_only_an_old_marker_lists_is_neither_waited_for_nor_passed_on() {
    // The sentinel that has read the old marker alone goes on, votes, or restarts from its file.
    for (is_behind, restarts) in [(false, false), (true, false), (true, true)] {
        let mut story = cast(4, 3).managed().wait_replicas(1).begin();
        story.save(B).crash(D).world.set_member(0, D.index(), false);
        story.pass(3000).crash(A).crash(B).crash(C);
        for sentinel in SENTINELS {
            story.crash(sentinel).world.reset_file(sentinel.index());
            story.world.sentinels[sentinel.index()].file.groups[0].replicas.pop();
            story.resume(sentinel);
        }
        story.cut(if is_behind { &[S0, S1] } else { &[] }, &[B]).restart(B, Disk::OldSnapshot).pass(3000);
        if restarts {
            story.crash(S2).resume(S2);
        }
        story.heal().cut(if is_behind { &[S2] } else { &[] }, &[A, C]);
        story.restart(A, Disk::Everything).restart(C, Disk::Everything).until("with 3 members");
        assert!(SENTINELS.iter().all(|&it| story.heal().pass(3000).members(it) == (3, 2)));
    }
}

#[test]
fn a_sentinel_without_a_file_drops_a_member_that_the_others_have_dropped() {
    let mut story = managed(1);
    lose_files(story.crash(C), &[S2]);
    story.pass(3000).world.set_member(0, C.index(), false);
    assert_eq!(story.pass(5000).members(S2), (3, 1));
    assert_eq!(story.restart(C, Disk::Everything).pass(5000).upstream(C), Some(PARKING));
}

#[test]
fn a_member_that_follows_a_removed_server_is_attached_and_a_strangers_replica_is_not() {
    for is_the_members_process in [true, false] {
        let mut story = cast(4, 3).managed().begin();
        story.world.set_member(0, D.index(), false);
        story.pass(3000).cut(&[B], &[A]).restart(B, Disk::Nothing).pass(3000);
        if !is_the_members_process {
            story.restart(B, Disk::Nothing);
        }
        story.point(B, Some(D)).pass(15_000);
        assert_eq!(story.upstream(B), Some(if is_the_members_process { A } else { D }));
    }
}

#[test]
fn a_requested_failover_outlasts_a_routine_election_at_the_same_moment() {
    let mut story = managed(1);
    story.restart(C, Disk::Everything).until("+vote-for-leader");
    let latest_vote = |it: &Node| story.world.ledger.view(it.index(), 0).newest_vote;
    let asked = SENTINELS.into_iter().min_by_key(latest_vote).unwrap();
    story.fail_over(asked, false, Some(B));
    assert_eq!(story.pass(3000).master(), B);
}

#[test]
fn sentinels_without_files_find_the_master_that_serves_and_leave_it_alone() {
    let mut story = managed(1);
    story.fail_over(S0, false, Some(B));
    let parkings = story.pass(2000).count("B is parked");
    lose_files(&mut story, &SENTINELS);
    assert_eq!(story.pass(5000).master(), B);
    assert_eq!((story.count("B is parked"), story.lost_writes()), (parkings, 0));
}

#[test]
fn sentinels_without_files_elect_nobody_until_every_member_answers() {
    let mut story = managed(1);
    lose_files(story.crash(A), &SENTINELS[..2]);
    story.pass(60_000).assert_explains(S2, "too few sentinels have saved the group's configuration to go on without A");
    assert_ne!(story.restart(A, Disk::Nothing).pass(3000).master(), A);

    let mut story = managed(1);
    lose_files(story.crash(A), &SENTINELS[..1]);
    assert_ne!(story.pass(3000).master(), A);
}

#[test]
fn without_a_marker_a_failover_goes_by_ids_and_offsets() {
    let cast = [A, B, C].iter().fold(usual(), |cast, &it| cast.server(it, |plan| plan.over_maxmemory = true));
    let mut story = cast.managed().wait_replicas(1).begin();
    story.pass(5000).assert_explains(S1, "the marker cannot be written");
    assert_ne!(story.crash(A).pass(2000).master(), A);
}

#[test]
fn no_write_is_lost_at_whatever_step_the_leader_of_a_planned_failover_dies() {
    for steps in (0..200).step_by(4) {
        let mut story = managed(1);
        assert_eq!(story.fail_over(S0, false, None), "OK");
        story.steps(steps).crash(S0).pass(6000);
        assert_eq!(story.lost_writes(), 0, "after {steps} steps");
    }
}

#[test]
fn a_master_is_not_parked_for_a_planned_failover_that_could_find_too_few_witnesses() {
    let mut story = cast(5, 3).managed().wait_replicas(1).begin();
    story.crash(D).crash(E).pass(3000);
    assert!(story.fail_over(S0, false, None).contains("the last writes may have reached only D and E"));
    assert_eq!(story.restart(D, Disk::Everything).pass(3000).fail_over(S0, false, None), "OK");
}

#[test]
fn a_server_that_starts_as_a_master_is_reported() {
    let mut story = managed(1);
    story.server(A).lacks_the_flag = true;
    story.restart(A, Disk::Everything).pass(3000).assert_explains(S0, "A has started as a master");
    story.restart(A, Disk::Everything).pass(3000).assert_explains(S0, "wait-replicas is in force");
}

#[test]
fn no_server_is_parked_for_an_election_that_a_majority_cannot_save() {
    let mut story = managed(1);
    story.world.scenario.has_slow_disks = false;
    story.world.sentinels[1..].iter_mut().for_each(|it| it.disk_sick_until = Time::ZERO + Duration::from_secs(3600));
    story.fail_over(S0, false, None);
    story.pass(30_000);
    assert!(story.master() == A && story.upstream(B) == Some(A) && !story.saw("+elected-leader"));
    story.assert_explains(S0, "too few sentinels can save their files");
}

#[test]
fn no_promotion_is_announced_for_a_replica_that_has_restarted_since_it_was_selected() {
    let mut story = managed(1);
    story.fail_over(S0, false, Some(B));
    story.until("+selected-slave");
    story.freeze(S1).freeze(S2).restart(B, Disk::Nothing).pass(300).resume(S1).resume(S2);
    story.until("Gave up the failover");
    assert!(!story.saw("+failover-state-send-slaveof-noone"));
}

#[test]
fn a_sentinel_that_is_gone_vouches_for_nothing_and_the_wait_is_explained() {
    let mut story = managed(1);
    story.crash(A).crash(S0);
    lose_files(&mut story, &[S2]);
    story.pass(20_000);
    assert!(!story.saw("Gave up the failover"));
    story.assert_explains(S1, "waiting for A. SENTINEL FAILOVER g0 FORCE TO");
}
