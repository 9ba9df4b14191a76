use crate::simulator::story::*;
use crate::simulator::world::millis;

#[test]
fn a_silent_master_is_down_after_down_after_and_no_sooner() {
    let mut story = usual().begin();
    story.freeze(A).pass(900).resume(A).pass(2000);
    assert!(!story.saw("+sdown"));
    assert!((1000..=1100).contains(&story.freeze(A).until("+sdown master")));
}

#[test]
fn loading_is_a_good_reply() {
    let mut story = usual().begin();
    story.restart(A, Disk::Everything).keep_loading(A, 5000).pass(8000);
    assert!(!story.saw("+sdown"));
    assert_eq!(story.master(), A);
}

#[test]
fn a_master_still_loading_after_the_reboot_period_is_down() {
    let mut story = usual().options(|options| options.reboot_down_after = Some(millis(2000))).begin();
    story.restart(A, Disk::Everything).keep_loading(A, 5000).pass(8000);
    assert!(story.saw("it restarted and is still loading"));
    assert_ne!(story.master(), A);
}

#[test]
fn a_master_is_down_for_the_group_only_when_a_quorum_agrees() {
    let mut story = usual().begin();
    story.cut(&[A], &[S0]).pass(5000);
    assert!(!story.saw("+odown"));
    story.assert_explains(S0, "waiting for a quorum of 2 to see the master down (1 so far)");
    assert!(story.cut(&[A], &[S1]).until("+odown") <= 1110);
}

#[test]
fn a_server_that_is_busy_for_down_after_gets_script_kill() {
    let mut story = usual().begin();
    story.world.servers[B.index()].in_script = true;
    story.pass(900);
    assert!(story.world.servers[B.index()].in_script);
    assert!(!story.pass(400).server(B).in_script && !story.saw("+sdown"));
}

#[test]
fn a_sentinel_without_descriptors_judges_nobody() {
    let mut story = usual().begin();
    story.world.sentinels[S0.index()].out_of_descriptors = true;
    story.restart(A, Disk::Everything).pass(5000);
    assert!(!story.saw("+sdown"));
    story.assert_explains(S0, "this sentinel cannot open a connection");
}

#[test]
fn tilt_ends_once_every_server_and_peer_has_answered() {
    let mut story = usual().begin();
    assert!(story.freeze(S0).pass(2500).resume(S0).until("S0 -tilt") <= 200);
}

#[test]
fn a_silent_peer_keeps_tilt_going() {
    let mut story = usual().begin();
    story.freeze(S0).pass(2500).freeze(S1).resume(S0).pass(1500).assert_explains(S0, "this sentinel is in TILT");
    assert!(story.resume(S1).until("S0 -tilt") <= 1000);
}

#[test]
fn a_failover_during_the_stall_is_taken_in_before_tilt_ends() {
    let mut story = usual().begin();
    story.freeze(S0).fail_over(S1, true, Some(B));
    story.pass(5000).resume(S0).until("S0 -tilt");
    assert_eq!((story.named_by(S0), story.pass(20_000).master()), (B, B));
}

#[test]
fn with_a_server_away_tilt_lasts_thirty_seconds() {
    let mut story = cast(2, 1).options(|options| options.quorum = 1).begin();
    story.freeze(S0).pass(2500).resume(S0).crash(A).pass(29_000);
    story.assert_explains(S0, "this sentinel is in TILT");
    assert_eq!(story.upstream(B), Some(A));
    assert_eq!(story.pass(2000).master(), B);
}

#[test]
fn a_sentinel_whose_clock_jumped_votes_but_reports_the_master_up() {
    let mut story = usual().begin();
    story.crash(S1).world.step_clock(S2.index(), -5000);
    story.crash(A).pass(3000);
    assert!(!story.saw("+odown"));
    story.resume(S1).until("+elected-leader");
    assert!(story.saw("S2 +vote-for-leader"));
}

#[test]
fn a_refusing_port_ends_the_wait_early_if_the_replicas_bear_it_out() {
    let hasty = || usual().options(|options| options.refused_down_after = Some(millis(50))).begin();
    assert!(hasty().crash(A).until("+switch-master") < 200);
    assert!(hasty().freeze(A).until("+sdown master") >= 1000);
    assert!(usual().begin().crash(A).until("+sdown master") >= 1000);
}

#[test]
fn a_new_masters_silence_counts_from_the_switch() {
    let mut story = cast(3, 5).down_after(5000).begin();
    story.isolate(&[A, S0, S4]).pass(10_000);
    let master = story.named_by(S1);
    story.heal().cut(&[A, S0, S4], &[B, C]).pass(3000).heal().pass(20_000);
    assert_eq!((story.count("+promoted-slave"), story.master()), (1, master));
}

#[test]
fn a_stall_does_not_bring_a_frozen_master_back() {
    let mut story = cast(2, 3).priority(B, 0).begin();
    story.freeze(A).pass(3000).freeze(S0).pass(400).resume(S0).pass(1000);
    assert_eq!(["+sdown master", "+odown", "-sdown master", "-odown"].map(|event| story.count(event)), [3, 3, 0, 0]);
}
