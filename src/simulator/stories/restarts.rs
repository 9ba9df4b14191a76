use crate::simulator::story::*;
use crate::simulator::world::millis;

#[test]
fn a_master_that_restarts_empty_is_replaced_by_a_replica_with_the_data() {
    let mut story = usual().begin();
    let data = story.data(B);
    let master = story.restart(A, Disk::Nothing).pass(3000).master();
    assert!(story.data(master).starts_with(&data));
}

#[test]
fn an_empty_restart_is_judged_only_once_the_replicas_that_were_down_have_been_tried_again() {
    for (servers, ms) in [(2, 100), (2, 950), (3, 300)] {
        let mut story = cast(servers, 3).server(A, |a| a.full_sync_takes = millis(5000)).begin();
        let data = story.isolate(&[S0, S1, S2]).pass(5000).data(B);
        story.crash(A).heal().cut(&[S0, S1, S2], &[B, C][..servers - 1]);
        story.restart(A, Disk::Nothing).until("+reboot master");
        let master = story.pass(ms).heal().pass(5000).master();
        assert!(story.data(master).starts_with(&data) && !story.saw("the data that it had is lost"), "{ms} ms");
    }

    let mut story = usual().begin();
    story.crash(B).crash(C).pass(3000).restart(A, Disk::Nothing).until("+reboot master");
    assert!(story.until("the data that it had is lost") < 2200);
    assert_eq!(story.pass(3000).master(), A);
}

#[test]
fn an_empty_restart_is_let_be_when_the_option_is_off() {
    let mut story = usual().options(|options| options.empty_restart_failover = false).begin();
    assert_eq!(story.restart(A, Disk::Nothing).pass(3000).master(), A);
}

#[test]
fn a_restart_from_a_saved_file_is_no_reason_to_fail_over() {
    let mut story = usual().begin();
    assert_eq!(story.restart(A, Disk::Everything).pass(3000).master(), A);
}

#[test]
fn an_emptied_master_is_up_again_when_no_failover_comes() {
    let mut story = usual().begin();
    story.crash(S1).crash(S2).cut(&[A], &[B, C]).restart(A, Disk::Nothing).until("+sdown master");
    assert!((9900..=10_100).contains(&story.until("-sdown master")));
}

#[test]
fn a_write_before_our_first_info_does_not_hide_an_empty_restart() {
    let mut story = usual().down_after(5000).begin();
    let data = story.crash(A).pass(3000).data(B);
    assert!(story.restart(A, Disk::Nothing).write_to(A, 1).until("+switch-master") < 100);
    let master = story.pass(2000).master();
    assert!(story.data(master).starts_with(&data));
}

#[test]
fn a_leftover_file_without_keys_does_not_hide_an_empty_restart() {
    let mut story = usual().begin();
    story.save(A).pass(1000).server(A).snapshot.as_mut().unwrap().writes.clear();
    assert_ne!(story.restart(A, Disk::OldSnapshot).pass(3000).master(), A);
}

#[test]
fn a_complete_aof_is_no_reason_to_fail_over() {
    let mut story = usual().options(|options| options.rewound_restart_failover = true).begin();
    assert_eq!(story.restart(A, Disk::AppendOnlyFile).pass(3000).master(), A);
}

#[test]
fn a_restart_from_an_older_snapshot_is_only_logged_unless_the_option_is_on() {
    for option in [false, true] {
        let mut story = usual().options(|options| options.rewound_restart_failover = option).begin();
        let master = story.save(A).pass(2000).restart(A, Disk::OldSnapshot).pass(3000).master();
        assert_eq!(master != A, option);
        assert!(story.saw("from an older snapshot"));
    }
}

#[test]
fn when_the_new_master_restarts_empty_the_deposed_one_has_the_best_copy() {
    let mut story = cast(2, 3).begin();
    let data = story.freeze(A).pass(3000).data(A);
    assert_eq!(story.restart(B, Disk::Nothing).resume(A).pass(15_000).master(), A);
    assert!(story.data(B).starts_with(&data));
}

#[test]
fn a_replica_that_copied_a_master_under_suspicion_is_as_good_as_its_position() {
    let mut story =
        cast(4, 3).down_after(5000).options(|options| options.refused_down_after = Some(millis(50))).begin();
    // While `D` is silent, the restart stays an open matter.
    story.isolate(&[D]).crash(C).restart(B, Disk::Nothing).restart(A, Disk::Everything).pass(3000);
    story.crash(A).restart(C, Disk::Everything).until("+promoted-slave slave B");
}

#[test]
fn the_writes_of_a_master_under_suspicion_are_waited_for() {
    let mut story = cast(4, 3).down_after(5000).begin();
    story.isolate(&[D]).pass(100).crash(B).crash(C).restart(A, Disk::Everything).pass(3000).crash(A);
    assert!(story.restart(B, Disk::Everything).until("+promoted-slave") > 20_000);
}

#[test]
fn a_restart_before_a_promotion_that_we_missed_is_no_rewind() {
    let mut story = cast(3, 3).priority(C, 0).options(|options| options.rewound_restart_failover = true).begin();
    story.cut(&[S2], &[B]).crash(B).pass(2000).crash(A).restart(B, Disk::Everything).pass(1500).cut(&[B], &[C]);
    story.pass(10_000).fail_over(S0, false, None);
    assert!(story.pass(1000).heal().cut(&[B], &[C]).pass(2000).saw("S2 +reboot master"));
    assert!(!story.saw("older snapshot"));
}

#[test]
fn a_rewound_master_gets_the_grace_once_the_better_copy_is_gone() {
    let options = |options: &mut crate::config::GroupOptions| {
        (options.rewound_restart_failover, options.stale_promotion_after) = (true, Some(millis(0)));
    };
    let mut story = usual().priority(B, 1).options(options).begin();
    story.save(A).pass(2000).restart(A, Disk::OldSnapshot).until("+selected-slave");
    story.isolate(&[A]).pass(3000).crash(B).restart(C, Disk::Nothing).pass(4000);
    assert!(story.heal().until("A now follows") >= 8000);
}

#[test]
fn a_history_that_only_a_replica_has_shown_is_looked_into_at_once() {
    let mut story = usual().priority(C, 1).begin();
    story.isolate(&[B]).cut(&[A], &[C]).pass(2000).restart(A, Disk::AppendOnlyFile).pass(500).heal();
    story.cut(&[A], &[C]).pass(1050).write_to(A, 200).pass(50);
    story.world.network.to(B).into_iter().for_each(|conn| story.world.hang_up(conn));
    story.pass(50).crash(A).until("+promoted-slave slave B");
}

#[test]
fn an_empty_restart_brings_no_keys_back_that_were_deleted_before() {
    let mut story = usual().without_clients().begin();
    story.cut(&[A], &[C]).flush(&[A, B]).pass(11_000).restart(A, Disk::Nothing);
    story.until("+reboot master");
    assert_eq!((story.heal().pass(5000).master(), story.data(C)), (A, vec![]));
}

#[test]
fn of_two_histories_that_we_missed_the_one_that_streamed_last_wins() {
    let mut story = usual().priority(C, 1).begin();
    story.isolate(&[S0, S1, S2]).restart(A, Disk::AppendOnlyFile).pass(3000);
    story.cut(&[A], &[C]).restart(A, Disk::AppendOnlyFile).pass(5000).crash(A).heal().cut(&[A], &[C]);
    story.until("+promoted-slave slave B");
}

#[test]
fn a_master_that_stays_after_a_restart_says_what_that_has_cost() {
    let table = [
        (Disk::Nothing, "The master restarted empty, and the data that it had is lost."),
        (Disk::OldSnapshot, "bytes of its stream, which are lost."),
        (Disk::AppendOnlyFile, "from a file that leaves its position unknown, so its last writes may be lost."),
    ];
    for (disk, sentence) in table {
        let mut story = usual().options(|options| options.empty_restart_failover = false).begin();
        story.save(A).pass(2000).restart(A, disk).until(sentence);
        story.pass(500).assert_explains(S0, sentence);
    }
    let mut story = usual().begin();
    assert!(story.restart(A, Disk::Everything).pass(3000).saw("+reboot master") && !story.saw("The master restarted"));
}
