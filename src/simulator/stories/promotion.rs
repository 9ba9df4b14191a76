use crate::simulator::story::*;
use crate::simulator::world::millis;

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

#[test]
fn when_every_replica_has_refused_a_failover_is_not_possible() {
    let mut story = cast(2, 3).server(B, |b| b.has_slaveof_command = false).begin();
    story.crash(A).until("S0 -failover-abort-slave-timeout");
    story.assert_explains(S0, "A failover is not possible: every fit replica has just failed to be promoted.");
    story.assert_explains(S0, "Replica B could not be promoted: SLAVEOF was answered with \"NOPERM");
    story.world.scenario.servers[B.index()].has_slaveof_command = true;
    assert_eq!(story.pass(5000).master(), B);
}

#[test]
fn a_server_over_maxmemory_gets_its_order_outside_a_transaction() {
    let mut story = usual().server(A, |a| a.over_maxmemory = true).begin();
    assert!(story.freeze(A).pass(3000).resume(A).until("A now follows") < 100);
}

#[test]
fn our_own_client_kill_does_not_show_the_new_master_as_disconnected() {
    let mut story = usual().begin();
    let disconnected = |story: &Story| {
        let mut masters = [S0, S1, S2].map(|one| story.monitor(one).groups().next().unwrap().master()).into_iter();
        masters.any(|master| master.instance.flags.names().any(|flag| flag == "disconnected"))
    };
    story.fail_over(S0, false, Some(B));
    for _ in 0..2000 {
        story.world.step(story.world.now + millis(100));
        assert!(!disconnected(&story));
    }
    assert!(disconnected(story.crash(B).pass(30)));
}
