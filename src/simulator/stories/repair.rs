use crate::simulator::story::*;
use crate::simulator::world::millis;

#[test]
fn the_deposed_master_is_demoted_on_first_contact() {
    let mut story = usual().begin();
    story.freeze(A).pass(3000);
    assert!(story.resume(A).until("A now follows") < 100);
}

#[test]
fn the_deposed_master_waits_for_a_majority_to_know_no_newer_epoch() {
    let mut story = usual().begin();
    story.freeze(A).pass(3000).crash(S1).crash(S2).resume(A);
    assert!(story.until("A now follows") >= 8000);
}

#[test]
fn any_other_that_claims_to_be_a_master_is_converted_after_8_seconds() {
    let mut story = usual().begin();
    story.point(B, None).until("-role-change slave B");
    assert!((8000..8100).contains(&story.until("+convert-to-slave slave B")));
}

#[test]
fn a_replica_of_the_wrong_master_is_fixed_after_failover_timeout() {
    let mut story = usual().begin();
    assert!(story.point(B, Some(C)).until("+fix-slave-config slave B") >= 10_000);
    assert_eq!(story.pass(1000).master(), A);
}

#[test]
fn nothing_is_repaired_while_the_master_is_down() {
    let mut story = usual().priority(B, 0).priority(C, 0).begin();
    story.crash(A).point(B, Some(C)).pass(30_000);
    assert_eq!(story.upstream(B), Some(C));
}

#[test]
fn two_masters_in_one_epoch_are_settled_in_a_new_one() {
    let mut story = usual().begin();
    story.crash(A).isolate(&[S1, C]).pass(50).fail_over(S0, false, Some(B));
    story.fail_over(S1, false, Some(C));
    story.pass(500).heal().until("were both made master in epoch 1");
    assert_ne!(story.pass(20_000).master(), A);
}

#[test]
fn a_tie_goes_to_the_master_that_took_the_writes() {
    for (busy, idle) in [(B, C), (C, B)] {
        let mut story = usual().without_clients().begin();
        story.crash(A).isolate(&[S0, S1, busy]).pass(50).fail_over(S0, false, Some(busy));
        story.fail_over(S2, false, Some(idle));
        let writes = story.pass(2000).write_to(busy, 50).data(busy);
        assert_eq!(story.heal().pass(20_000).master(), busy);
        assert_eq!(story.data(idle), writes);
    }
}

#[test]
fn a_tie_goes_to_the_writes_even_on_the_smaller_side() {
    let mut story = usual().without_clients().begin();
    story.crash(A).isolate(&[S0, S1, C]).pass(50).fail_over(S0, false, Some(C));
    story.fail_over(S2, false, Some(B));
    assert_eq!(story.pass(2000).write_to(B, 500).heal().pass(20_000).master(), B);
}

#[test]
fn a_master_that_a_majority_names_is_not_overruled_by_one_who_cannot_see_it() {
    let mut story = usual().begin();
    story.crash(A).isolate(&[S2, C]).pass(50).fail_over(S0, false, Some(B));
    story.fail_over(S2, false, Some(C));
    assert_eq!(story.pass(2000).heal().cut(&[S2], &[B]).pass(20_000).named_by(S0), B);
}

#[test]
fn a_server_stuck_in_its_own_failover_is_freed_and_repaired() {
    let mut story = usual().begin();
    story.freeze(B).point(A, Some(B)).server(A).in_failover = true;
    story.until("A now follows Some(C)");
    assert!(!story.server(A).in_failover);
}

#[test]
fn clients_that_return_to_a_demoted_master_are_dropped_again_for_a_minute() {
    let mut story = usual().begin();
    story.fail_over(S0, false, None);
    for (after, dropped) in [(3000, true), (50_000, true), (10_000, false)] {
        story.pass(after).server(A).has_loyal_client = true;
        assert_eq!(!story.pass(1200).server(A).has_loyal_client, dropped);
    }
}

#[test]
fn readers_of_a_demoted_master_are_left_alone() {
    let mut story = usual().without_clients().begin();
    story.fail_over(S0, false, None);
    story.until("A now follows");
    assert_ne!(story.pass(60_000).master(), A);
    assert!(!story.saw("Dropping the clients"));
}

#[test]
fn when_both_sides_of_a_tie_took_writes_the_majority_wins() {
    let mut story = usual().without_clients().begin();
    story.crash(A).isolate(&[S0, S1, C]).pass(50).fail_over(S0, false, Some(C));
    story.fail_over(S2, false, Some(B));
    assert_eq!(story.pass(2000).write_to(B, 5000).write_to(C, 100).heal().pass(20_000).master(), C);
}

#[test]
fn a_returning_master_is_demoted_at_once_only_if_its_history_shows_it_or_it_is_empty() {
    for (disk, at_once) in [(Disk::Everything, true), (Disk::Nothing, true), (Disk::AppendOnlyFile, false)] {
        let mut story = usual().without_clients().begin();
        let took = story.crash(A).pass(3000).restart(A, disk).until("A now follows");
        assert!(if at_once { took < 1000 } else { took >= 8000 }, "{disk:?}: {took}");
    }
}

#[test]
fn a_restarted_sentinel_still_knows_the_deposed_master_by_its_history() {
    let mut story = cast(2, 1).options(|options| options.quorum = 1).begin();
    story.freeze(A).pass(3000).crash(S0).resume(S0).resume(A);
    assert!(story.until("A now follows") < 100);
}

#[test]
fn a_master_deposed_for_an_empty_server_gets_the_grace() {
    let mut story = cast(2, 3).options(|options| options.stale_promotion_after = Some(millis(0))).begin();
    story.freeze(A).restart(B, Disk::Nothing).pass(3000).resume(A).pass(2000);
    story.assert_explains(S0, "A is demoted only after a grace period");
    assert!(story.until("A now follows") >= 5900);
}

#[test]
fn what_a_demotion_discards_is_logged_and_recorded() {
    let mut story = usual().begin();
    story.isolate(&[A]).pass(3000).write_to(A, 100).heal().until("Telling A to follow the master discards");
    assert!(story.pass(100).monitor(S0).snapshot(None).totals.lost_bytes >= 20_000);
}

#[test]
fn a_master_deposed_for_a_stale_copy_gets_the_grace() {
    let mut story = cast(2, 3).options(|options| options.stale_promotion_after = Some(millis(0))).begin();
    story.crash(B).pass(5000).freeze(A).restart(B, Disk::Everything).pass(3000);
    story.resume(A).pass(2000).assert_explains(S0, "it may hold data that the master lacks");
    assert!(story.until("A now follows") >= 6000);
}

#[test]
fn a_tie_is_settled_when_the_majoritys_master_is_dead_and_the_quorum_out_of_reach() {
    let mut story = usual().options(|options| options.quorum = 3).begin();
    story.crash(A).isolate(&[S2, C]).pass(50).fail_over(S0, false, Some(B));
    story.fail_over(S2, false, Some(C));
    assert_eq!(story.pass(2000).crash(B).heal().pass(20_000).master(), C);
}
