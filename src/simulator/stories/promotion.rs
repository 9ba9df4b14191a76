use crate::simulator::story::*;

#[test]
fn a_role_change_is_saved_by_the_server() {
    let mut story = usual().priority(B, 1).begin();
    story.crash(A).pass(2000).restart(B, Disk::Everything).restart(C, Disk::Everything);
    assert_eq!((story.upstream(B), story.upstream(C)), (None, Some(B)));
}

#[test]
fn a_role_change_goes_on_without_config_and_client() {
    let mut story = cast(2, 3).server(B, |b| (b.has_config_command, b.has_client_command) = (false, false)).begin();
    assert_eq!(story.crash(A).pass(2000).master(), B);
    assert!(story.saw("B refuses CONFIG REWRITE") && story.saw("B refuses CLIENT KILL"));
}

#[test]
fn the_switch_is_announced_first_and_replicas_follow_parallel_syncs_at_a_time() {
    let mut story = cast(4, 3).priority(B, 1).begin();
    story.cut(&[B], &[C, D]).crash(A).pass(3000);
    assert_eq!((story.count("+switch-master"), story.count("+slave-reconf-sent")), (3, 1));
    story.assert_explains(S0, "to follow the new master");
    story.heal().until("+failover-end");
    assert_eq!(story.master(), B);
}

#[test]
fn a_new_master_that_dies_before_the_replicas_follow_is_replaced_too() {
    let mut story = usual().priority(B, 1).begin();
    story.crash(A).until("+promoted-slave slave B");
    assert_eq!(story.crash(B).pass(2000).master(), C);
}

#[test]
fn when_a_promotion_fails_the_next_replica_is_tried() {
    let mut story = usual().priority(B, 1).begin();
    story.crash(A).until("+selected-slave slave B");
    assert_eq!(story.crash(B).pass(3000).master(), C);
    assert!(story.saw("-failover-abort-slave-timeout"));
}
