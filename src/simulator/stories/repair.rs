use crate::simulator::story::*;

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
fn a_restarted_sentinel_does_not_know_which_master_was_deposed() {
    let mut story = cast(2, 1).options(|options| options.quorum = 1).begin();
    story.freeze(A).pass(3000).crash(S0).resume(S0).resume(A);
    assert!(story.until("A now follows") >= 8000);
}

#[test]
fn two_masters_in_one_epoch_are_settled_in_a_new_one() {
    let mut story = usual().begin();
    story.crash(A).isolate(&[S1, C]).pass(50).fail_over(S0, false, Some(B));
    story.fail_over(S1, false, Some(C));
    story.pass(500).heal().until("were both made master in epoch 1");
    assert_ne!(story.pass(60_000).master(), A);
}
