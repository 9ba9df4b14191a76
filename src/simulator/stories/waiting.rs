use std::time::Duration;

use crate::simulator::story::*;
use crate::simulator::world::millis;

#[test]
fn a_stale_master_that_returns_first_waits_for_its_successor() {
    let mut story = cast(2, 3).begin();
    let writes = story.crash(A).pass(5000).crash(B).pass(3000).data(B);
    story.restart(A, Disk::Everything).pass(10_000);
    story.assert_explains(S0, "Replica A cannot be promoted: it lacks data that B holds.");
    story.assert_explains(S0, "SENTINEL FAILOVER g0 ends the wait");
    assert_eq!(story.restart(B, Disk::Everything).pass(15_000).master(), B);
    assert!(story.data(A).starts_with(&writes));
}

#[test]
fn the_wait_outlasts_a_restart_of_every_sentinel() {
    let mut story = cast(2, 3).begin();
    story.crash(B).pass(5000).crash(A).crash(S0).crash(S1).crash(S2);
    story.resume(S0).resume(S1).resume(S2).restart(B, Disk::Everything).pass(15_000);
    story.assert_explains(S0, "it lacks data that A holds");
}

#[test]
fn the_worse_copy_is_promoted_in_the_end_and_the_loss_is_recorded() {
    let mut story = cast(2, 3).begin();
    story.crash(B).pass(5000).crash(A).restart(B, Disk::Everything).until("+sdown master");
    assert!((20_000..20_200).contains(&story.until("Promoting B although it lacks data that A holds")));
    let lost = story.pass(100).monitor(S0).history(None).next().unwrap().lost_bytes;
    assert!((20_000..30_000).contains(&lost), "{lost}");
}

#[test]
fn an_empty_replica_waits_unless_the_option_is_zero() {
    for (option, wait) in [(None, 21_000), (Some(millis(3000)), 4000), (Some(millis(0)), 1000)] {
        let mut story = cast(2, 3).options(|options| options.stale_promotion_after = option).begin();
        let took = story.crash(A).restart(B, Disk::Nothing).until("+promoted-slave");
        assert!((wait..wait + 200).contains(&took), "{took}");
    }
}

#[test]
fn a_replica_that_lost_an_idle_master_long_before_waits_too() {
    let mut story = cast(2, 3).without_clients().begin();
    story.cut(&[A], &[B]).world.break_link(B.index());
    assert!(story.pass(15_000).crash(A).until("+promoted-slave") > 20_000);
}

#[test]
fn there_is_no_wait_for_a_replica_that_was_streaming_until_the_master_went() {
    let mut story = usual().begin();
    assert!(story.cut(&[A], &[C]).pass(1000).crash(A).pass(10).crash(B).until("+promoted-slave slave C") < 1200);
}

#[test]
fn there_is_no_wait_for_a_replica_that_returns_with_everything() {
    let mut story = usual().begin();
    story.pass(8000).crash(A).crash(B).crash(C).pass(15_000);
    assert!(story.restart(B, Disk::Everything).until("+promoted-slave slave B") < 1000);
}

#[test]
fn with_the_master_down_sentinel_failover_ends_the_wait() {
    let mut story = cast(2, 3).begin();
    story.crash(A).restart(B, Disk::Nothing).pass(5000).fail_over(S1, false, None);
    assert_eq!(story.pass(100).master(), B);
}

#[test]
fn with_the_master_up_sentinel_failover_refuses_a_replica_that_lacks_the_data() {
    let mut story = cast(2, 3).options(|options| options.stale_promotion_after = Some(millis(0))).begin();
    story.restart(B, Disk::Nothing).pass(500);
    assert_eq!(story.fail_over(S0, false, Some(B)), "NOGOODSLAVE B cannot be promoted: it is empty, and A is not");
    assert_eq!(story.pass(3000).fail_over(S0, false, None), "OK");
}

#[test]
fn a_few_keys_written_after_an_empty_restart_do_not_make_a_copy() {
    let mut story = cast(2, 3).server(B, |b| b.full_sync_takes = millis(60_000)).begin();
    story.restart(A, Disk::Nothing).write_to(A, 1).until("A now follows");
    assert_eq!(
        story.pass(100).fail_over(S2, false, Some(A)),
        "NOGOODSLAVE A cannot be promoted: it is empty, and B is not"
    );
    assert!(story.pass(2000).crash(B).until("+promoted-slave") > 20_000);
}

#[test]
fn a_master_whose_offset_stands_still_is_waited_for_too() {
    let mut story = cast(2, 3).begin();
    story.crash(B).restart(A, Disk::AppendOnlyFile).pass(10_000).crash(A);
    assert!(story.restart(B, Disk::Everything).until("+promoted-slave") > 20_000);
}

#[test]
fn a_master_that_was_rewound_and_died_again_is_not_the_better_copy() {
    let mut story = usual().server(A, |a| a.full_sync_takes = millis(60_000)).begin();
    story.save(A).pass(20_000).restart(A, Disk::OldSnapshot).pass(5000);
    assert!(story.crash(A).until("+promoted-slave") < 1200);
}

#[test]
fn a_group_that_never_had_a_key_waits_for_nobody_after_a_restart() {
    let mut story = usual().without_clients().begin();
    story.world.servers.iter_mut().for_each(|server| server.data.writes.clear());
    story.pass(10_000).crash(A).crash(S0).crash(S1).crash(S2);
    story
        .world
        .sentinels
        .iter_mut()
        .for_each(|one| std::sync::Arc::make_mut(&mut one.file.groups[0].data).copies.clear());
    story.restart(B, Disk::Nothing).restart(C, Disk::Nothing).resume(S0).resume(S1).resume(S2);
    assert!(story.until("+promoted-slave") < 1200);
}

#[test]
fn a_link_that_carried_nothing_until_it_broke_was_not_streaming() {
    let mut story = cast(2, 3).begin();
    assert!(story.cut(&[A], &[B]).pass(20_000).heal().crash(A).until("+promoted-slave") > 20_000);
}

#[test]
fn a_replica_that_was_fed_only_by_the_deposed_master_waits() {
    let mut story = usual().server(B, |b| b.full_sync_takes = millis(60_000)).priority(B, 1).begin();
    story.isolate(&[A, C]).pass(1500).write_to(B, 500).pass(2000).heal().until("C now follows Some(B)");
    assert!(story.pass(500).crash(A).crash(B).until("+promoted-slave") > 20_000);
}

#[test]
fn an_empty_replica_waits_even_for_a_master_that_has_only_new_keys() {
    let mut story = cast(2, 3).begin();
    story.freeze(B).restart(A, Disk::Nothing).write_to(A, 1).pass(500).crash(A).restart(B, Disk::Nothing);
    story.pass(5000).assert_explains(S0, "it is empty, and A is not");
}

#[test]
fn a_leader_that_missed_the_writes_waits_on_a_peers_word() {
    for (peer_stays, wait) in [(true, 18_000..21_000), (false, 0..2500)] {
        let mut story = cast(2, 3).begin();
        story.crash(S0).crash(B).pass(5000).crash(A).pass(2000);
        if !peer_stays {
            story.crash(S1).crash(S2);
            story.world.sentinels[S1.index()].file.groups[0].data =
                story.world.sentinels[S0.index()].file.groups[0].data.clone();
            story.resume(S1);
        }
        let took = story.restart(B, Disk::Everything).resume(S0).until("+promoted-slave");
        assert!(wait.contains(&took), "{took}");
    }
}

#[test]
fn a_replica_that_missed_a_flush_waits_for_the_master_without_keys() {
    let mut story = cast(2, 3).without_clients().begin();
    story.cut(&[A], &[B]).flush(&[A]).pass(15_000).crash(A).pass(5000);
    story.assert_explains(S0, "it lacks data that A holds");
}

#[test]
fn there_is_no_wait_for_a_replica_that_had_caught_up_before_a_power_cut() {
    let mut story = cast(2, 3).begin();
    story.crash(B).pass(5000).restart(B, Disk::AppendOnlyFile).pass(20_000);
    story.crash(A).crash(S0).crash(S1).crash(S2).restart(B, Disk::AppendOnlyFile).resume(S0).resume(S1).resume(S2);
    assert!(story.until("+promoted-slave") < 1500);
}

#[test]
fn there_is_no_wait_for_a_replica_whose_last_info_is_only_older_than_the_masters() {
    let mut story = cast(2, 3).begin();
    // A burst of writes, across the moment at which both are asked.
    story.pass(7000);
    for _ in 0..20 {
        let next = story.world.now + Duration::from_micros(50);
        story.write_to(A, 5).world.run_until(next);
    }
    story.pass(100).crash(B).crash(A).restart(B, Disk::AppendOnlyFile);
    assert!(story.until("+promoted-slave") < 1500);
}

#[test]
fn a_replica_that_was_cut_off_still_waits_after_a_restart_from_its_append_only_file() {
    let mut story = cast(2, 3).begin();
    story.cut(&[A], &[B]).pass(25_000).crash(A).restart(B, Disk::AppendOnlyFile).pass(5000);
    story.assert_explains(S0, "its position against A is unknown, and it stopped streaming first");
}

#[test]
fn a_leader_that_was_cut_off_with_the_replica_hears_that_the_master_served_on() {
    let mut story = cast(2, 3).begin();
    let took = story.cut(&[A], &[B, S0]).pass(15_000).crash(A).until("+promoted-slave");
    assert!((21_000..22_000).contains(&took), "{took}");
}

#[test]
fn a_quorum_that_is_merely_late_is_no_reason_to_wait() {
    let mut story = cast(2, 3).begin();
    story.isolate(&[S1, S2]).cut(&[S1], &[S2]).pass(2000).crash(A).pass(15_000).heal();
    assert!(story.until("+promoted-slave") < 2500);
}

#[test]
fn a_master_is_not_short_lived_for_having_been_heard_of_late() {
    let mut story = cast(2, 3).begin();
    story.crash(S0).crash(A).pass(8000).resume(S0).pass(300).crash(B).crash(S2).restart(A, Disk::Everything);
    story.pass(10_000).assert_explains(S1, "Replica A cannot be promoted: it lacks data that B holds");
    assert!(story.until("+promoted-slave slave A") > 10_000);
}

#[test]
fn a_replica_that_has_gone_silent_is_not_presumed_to_keep_up() {
    let mut story = cast(2, 3).down_after(30_000).begin();
    story.freeze(B).pass(12_000).crash(A).restart(B, Disk::AppendOnlyFile).pass(35_000);
    story.assert_explains(S0, "its position against A is unknown, and it stopped streaming first");
}

#[test]
fn a_position_that_is_only_presumed_gives_no_rank_even_when_read_back_from_the_file() {
    for sentinels_restart in [false, true] {
        let mut story = cast(4, 3).down_after(30_000).begin();
        // `B` goes before it can say that it has stalled, and the loss of `D` has the file saved.
        story.pass(1000).cut(&[A], &[B]).pass(4000).cut(&[A], &[C]).pass(1000).isolate(&[B]).crash(D).pass(1500);
        story.crash(B).crash(A).pass(100);
        if sentinels_restart {
            story.crash(S0).crash(S1).crash(S2).resume(S0).resume(S1).resume(S2);
        }
        story.heal().restart(B, Disk::AppendOnlyFile).until("+promoted-slave");
        assert!(story.saw("+promoted-slave slave C"));
    }
}

#[test]
fn between_replicas_that_both_kept_up_until_a_power_cut_priority_decides() {
    let mut story = usual().priority(B, 1).begin();
    story.pass(5000).crash(A).crash(S0).crash(S1).crash(S2);
    for sentinel in &mut story.world.sentinels {
        let record = std::sync::Arc::make_mut(&mut sentinel.file.groups[0].data);
        let level = 20_000;
        (record.histories[0].to, record.copies[0].offset) = (level, level);
        // As if `C` had just been asked when the file was saved, and `B` long before.
        (record.copies[1].offset, record.copies[1].presumed) = (1, Some(level));
        (record.copies[2].offset, record.copies[2].presumed) = (level, None);
    }
    story.restart(B, Disk::AppendOnlyFile).restart(C, Disk::AppendOnlyFile).resume(S0).resume(S1).resume(S2);
    assert_eq!(story.pass(1500).named_by(S0), B);
}

#[test]
fn a_replica_that_stalled_unseen_is_not_presumed_level_with_one_that_was_asked_once_more() {
    let mut story = usual().priority(B, 1).begin();
    story.pass(8000).cut(&[A], &[B]).pass(6000).crash(A).crash(B).pass(300).crash(C);
    story.restart(B, Disk::AppendOnlyFile).restart(C, Disk::AppendOnlyFile);
    assert_eq!(story.pass(2000).named_by(S0), C);
}

#[test]
fn a_replica_from_its_append_only_file_does_not_wait_for_one_that_was_merely_asked_later() {
    let mut story = usual().begin();
    story.pass(4000).crash(B).crash(A).pass(100).crash(C).restart(B, Disk::AppendOnlyFile).pass(500);
    story.assert_explains(S0, "The position of B is unknown, so it ranks by where it was last seen.");
    assert!(story.until("+promoted-slave slave B") < 1000);
    assert!(story.saw("Writes may be lost in this failover: the position of B against A was unknown."));
    let detail = story.pass(100).monitor(S0).history(None).next().unwrap().detail.clone();
    assert!(detail.is_some_and(|detail| detail.ends_with("was unknown")));
}

#[test]
fn a_replica_that_has_missed_only_hellos_does_not_wait() {
    for (late_writes, wait) in [(0, 0..1500), (1, 20_000..22_000)] {
        let mut story = cast(2, 3).without_clients().server(A, |a| a.full_sync_takes = millis(60_000)).begin();
        story.restart(B, Disk::AppendOnlyFile).pass(6000).write_to(A, late_writes).pass(2000);
        let took = story.crash(A).until("+promoted-slave");
        assert!(wait.contains(&took), "{took}");
    }
}

#[test]
fn a_master_that_took_no_write_between_two_crashes_is_not_waited_for() {
    let mut story = cast(2, 3).without_clients().server(A, |a| a.full_sync_takes = millis(60_000)).begin();
    assert!(story.restart(A, Disk::AppendOnlyFile).pass(5000).crash(A).until("+promoted-slave") < 1500);
}

#[test]
fn after_reset_a_master_that_restarted_unseen_is_not_taken_for_a_foreign_one() {
    let mut story = usual().server(A, |a| a.full_sync_takes = millis(60_000)).begin();
    story.isolate(&[S0]).restart(A, Disk::Everything).restart(A, Disk::Everything).pass(500);
    story.reset(S0).heal().until("S0 +reboot master");
    assert!(!story.pass(3000).saw("another deployment"));
}

#[test]
fn a_replica_of_a_replica_does_not_wait() {
    let mut story = usual().options(|options| options.failover_timeout = millis(60_000)).begin();
    assert!(story.point(C, Some(B)).pass(25_000).crash(A).crash(B).until("+promoted-slave slave C") < 1500);
}

#[test]
fn after_a_power_cut_the_replica_that_kept_up_goes_before_one_last_seen_level_with_it() {
    let mut story = usual().without_clients().priority(B, 1).begin();
    story.pass(7500).crash(B).write_to(A, 10).pass(5000).crash(A).crash(C).crash(S0).crash(S1).crash(S2);
    story.restart(B, Disk::AppendOnlyFile).restart(C, Disk::AppendOnlyFile).resume(S0).resume(S1).resume(S2);
    assert_eq!(story.pass(1500).named_by(S0), C);
}
