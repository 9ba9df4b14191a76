use crate::simulator::story::*;

#[test]
fn one_process_is_one_member() {
    let mut story = usual().priority(B, 1).begin();
    story.world.scenario.servers[B.index()].announces_alias = true;
    assert_eq!(story.pass(25_000).monitor(S0).groups().next().unwrap().replicas().len(), 2);
    story.crash(A).pass(3000);
    for _ in 0..10 {
        story.crash(B).pass(300).restart(B, Disk::Everything).pass(9000);
    }
    assert_eq!(story.master(), B);
}

#[test]
fn a_replayed_hello_of_the_last_process_at_our_address_makes_no_peer_and_a_lasting_one_does() {
    let mut story = usual().begin();
    story.crash(S0).resume(S0).pass(1000);
    assert_eq!(story.hear_template(S0, A).pass(100).members(S0), (3, 2));
    assert_eq!(story.pass(60_000).hear_template(S0, A).pass(100).members(S0), (4, 2));
}

#[test]
fn a_move_by_remove_and_monitor_sticks() {
    let mut story = usual().down_after(60_000).begin();
    story.fail_over(S0, false, Some(B));
    story.pass(3000).crash(B).point(C, None).point(A, Some(C));
    for sentinel in [S0, S1, S2] {
        story.monitor_anew(sentinel, Some(C)).monitor_anew(sentinel, Some(C)).pass(3000);
    }
    assert_eq!(story.pass(60_000).master(), C);
}

#[test]
fn a_sentinel_that_is_told_an_outdated_master_learns_the_truth() {
    for dead in [false, true] {
        let mut story = usual().begin();
        story.fail_over(S0, false, Some(B));
        story.pass(3000);
        if dead {
            story.crash(A);
        }
        assert!(story.monitor_anew(S2, Some(A)).until("S2 +switch-master g0 A B") < 2200);
    }
}

#[test]
fn a_move_that_the_others_are_never_told_of_is_undone() {
    let mut story = usual().begin();
    story.fail_over(S0, false, Some(B));
    story.pass(3000).cut(&[C], &[S0, S1]).point(C, None).monitor_anew(S2, Some(C)).pass(29_000);
    assert_eq!((story.named_by(S2), story.upstream(B)), (C, None));
    assert_eq!(story.pass(20_000).master(), B);
}
