use crate::simulator::story::*;
use crate::simulator::world::millis;

#[test]
fn a_planned_failover_loses_no_write_and_needs_no_full_sync() {
    for coordinated in [false, true] {
        let mut story = usual().begin();
        story.fail_over(S0, coordinated, Some(C));
        story.until("A now follows");
        let acknowledged = story.data(A);
        assert_eq!(story.pass(200).master(), C);
        assert!(story.data(C).starts_with(&acknowledged));
        assert_eq!(story.saw("S1 +vote-for-leader"), coordinated);
    }
}

#[test]
fn to_refuses_an_unfit_replica_with_the_reason() {
    let mut story = usual().priority(B, 0).begin();
    assert_eq!(story.fail_over(S0, false, Some(B)), "NOGOODSLAVE B cannot be promoted: its priority is 0");
}

#[test]
fn with_the_master_down_only_the_plain_form_goes_ahead() {
    let mut story = usual().down_after(30_000).begin();
    story.crash(A).pass(100);
    assert!(story.fail_over(S0, true, None).starts_with("NOGOODPRIMARY"));
    story.fail_over(S0, false, None);
    assert_ne!(story.pass(500).master(), A);
}

#[test]
fn where_no_write_may_be_lost_a_lost_connection_does_not_pass_for_a_dead_master() {
    for cast in [|| usual().wait_replicas(1), || usual().managed()] {
        let mut story = cast().down_after(30_000).begin();
        let reply = story.drop_connections(A).pass(20).fail_over(S0, false, None);
        assert!(reply.starts_with("NOGOODPRIMARY"), "{reply}");

        let mut story = cast().down_after(30_000).begin();
        assert_eq!(story.crash(A).pass(100).fail_over(S0, false, None), "OK");
        assert!(story.until("+switch-master") < 100);
    }
}

#[test]
fn where_no_write_may_be_lost_a_silent_master_is_dead_only_once_a_majority_says_so() {
    for cast in [|| usual().wait_replicas(1), || usual().managed()] {
        let mut story = cast().down_after(10_000).begin();
        story.cut(&[S0], &[A]);
        // Its connection has timed out, and then it holds the master to be down.
        for ms in [5000, 7000] {
            let reply = story.pass(ms).fail_over(S0, false, None);
            assert!(reply.starts_with("NOGOODPRIMARY"), "{reply}");
        }
        story.cut(&[S1, S2], &[A]).until("S0 +odown");
        assert!(!story.fail_over(S0, false, None).starts_with("NOGOODPRIMARY"));
    }
}

#[test]
fn when_the_pause_is_refused_the_plain_form_warns_and_the_coordinated_gives_up() {
    let mut story = usual().server(A, |a| a.has_client_command = false).begin();
    story.fail_over(S0, true, None);
    assert_eq!(story.pass(2000).master(), A);
    assert!(story.saw("-failover-abort-master-timeout"));
    story.fail_over(S0, false, None);
    assert_ne!(story.pass(3000).master(), A);
    assert!(story.saw("Writes may be lost in this failover: the master cannot be paused"));
}

#[test]
fn the_coordinated_form_unpauses_when_the_replica_is_too_slow() {
    let mut story = cast(2, 3).begin();
    story.cut(&[A], &[B]).pass(100).fail_over(S0, true, None);
    assert!(story.until("B did not catch up in time") < 300);
    let before = story.data(A).len();
    assert!(story.pass(100).data(A).len() > before);
}

#[test]
fn the_pause_ends_by_itself_within_half_of_down_after() {
    let mut story = cast(2, 3).begin();
    story.cut(&[A], &[B]).pass(100).fail_over(S0, false, None);
    let before = story.pass(100).crash(S0).data(A).len();
    assert_eq!(story.pass(300).data(A).len(), before);
    assert!(story.pass(200).data(A).len() > before);
}

#[test]
fn the_master_is_parked_before_another_is_promoted() {
    for coordinated in [false, true] {
        let mut story = usual().begin();
        story.fail_over(S0, coordinated, Some(B));
        story.until("A is parked");
        assert_eq!(story.upstream(B), Some(A));
        assert_eq!(story.pass(200).master(), B);
    }
}

#[test]
fn a_slow_command_at_any_moment_loses_no_write_unannounced() {
    for moment in ["+try-failover", "+selected-slave", "A is parked", "now follows None"] {
        for (coordinated, slow) in [(true, 700), (true, 3000), (false, 700), (false, 3000)] {
            let mut story = usual().begin();
            story.fail_over(S0, coordinated, None);
            if !story.saw(moment) {
                story.until(moment);
            }
            let acknowledged = story.freeze(A).pass(slow).resume(A).pass(1).data(A);
            let master = story.pass(15_000).master();
            let excused = story.saw(if coordinated { "+odown" } else { "Writes may" }) && moment.starts_with('+');
            assert!(excused || story.data(master).starts_with(&acknowledged), "{moment}, {coordinated}, {slow}");
        }
    }
}

#[test]
fn a_write_that_slips_past_the_pause_reaches_the_new_master() {
    let mut story = usual().begin();
    story.fail_over(S0, false, Some(B));
    while story.world.servers[A.index()].paused_until <= story.world.now {
        story.steps(1);
    }
    story.steps(1).server(A).paused_until = story.world.now;
    let acknowledged = story.write_to(A, 1).data(A);
    assert_eq!(story.pass(1000).master(), B);
    assert!(story.data(B).starts_with(&acknowledged) && !story.saw("Writes may"));
}

#[test]
fn writes_under_a_master_that_cannot_be_paused_are_reported() {
    for at_offset_zero in [false, true] {
        let mut story = usual().server(A, |a| a.has_client_command = false).begin();
        if at_offset_zero {
            story.world.servers.iter_mut().for_each(|server| server.data.offset = 0);
        }
        story.fail_over(S0, false, None);
        story.until("now follows None");
        story.write_to(A, 1).pass(1000);
        assert!(story.saw("Writes may have been lost in this failover: A stepped down with"));
    }
}

#[test]
fn the_coordinated_form_asks_for_no_vote_until_it_has_checked_what_it_can() {
    let mut story = usual().stock(S1).stock(S2).begin();
    story.cut(&[A], &[B, C]).pass(100).fail_over(S0, true, None);
    story.until("-failover-abort-master-timeout");
    story.heal().pass(2000).crash(A).crash(S0).pass(6000);
    assert_ne!(story.named_by(S1), A);
}

/// Lets `fault` strike after each step in turn, from the request to `+failover-end`.
fn at_every_step(cast: fn() -> Cast, coordinated: bool, fault: fn(&mut Story)) {
    let mut masters = Vec::new();
    for steps in 0.. {
        let mut story = cast().begin();
        assert_eq!(story.fail_over(S0, coordinated, Some(B)), "OK");
        // Nothing more is decided while the replicas sync.
        let is_over = story.steps(steps).saw("A now follows") && story.saw("+slave-reconf-inprog");
        fault(&mut story);
        let master = story.pass(15_000).master();
        let written = story.data(master).len();
        assert_eq!(story.lost_writes(), 0, "after {steps} steps");
        assert!(story.pass(500).data(master).len() > written, "after {steps} steps");
        masters.push(master);
        if is_over {
            break;
        }
    }
    assert!(masters.contains(&A) && masters.contains(&B), "{masters:?}");
}

#[test]
fn no_write_is_lost_at_whichever_step_the_leader_dies() {
    for coordinated in [false, true] {
        at_every_step(usual, coordinated, |story| _ = story.crash(S0));
    }
    at_every_step(|| usual().wait_replicas(1), true, |story| _ = story.crash(S0));
}

#[test]
fn no_write_is_lost_at_whichever_step_the_leader_stalls_or_is_cut_off() {
    at_every_step(usual, true, |story| _ = story.freeze(S0).pass(1900).resume(S0));
    at_every_step(usual, true, |story| _ = story.isolate(&[S0]).pass(4000).heal());
}

#[test]
fn at_whichever_step_it_is_reset_the_group_keeps_a_master() {
    let mut story = usual().begin();
    story.fail_over(S0, true, Some(B));
    story.until("A is parked");
    assert_eq!(story.reset(S0).pass(500).upstream(A), None);
    story.pass(15_000).fail_over(S0, true, Some(B));
    story.until("B now follows None");
    assert_eq!(story.reset(S0).pass(25_000).master(), A);
    assert_eq!(story.lost_writes(), 0);
}

#[test]
fn the_next_leader_promotes_only_a_replica_with_all_writes_of_the_parked_master() {
    let mut story = usual().priority(C, 1).begin();
    story.cut(&[A], &[C]).pass(300).fail_over(S0, true, Some(B));
    story.until("A is parked");
    story.crash(S0).until("+switch-master");
    assert_eq!(story.heal().pass(5000).master(), B);
    assert_eq!(story.lost_writes(), 0);
}

#[test]
fn the_next_leader_reinstates_a_parked_master_whose_last_writes_no_replica_has() {
    let mut story = usual().begin();
    story.cut(&[A], &[C]).pass(300).fail_over(S0, true, Some(B));
    story.until("A is parked");
    assert!(story.crash(S0).crash(B).until("A now follows None") < 3000);
    assert_eq!(story.heal().resume(S0).pass(5000).master(), A);
    assert_eq!(story.lost_writes(), 0);
}

#[test]
fn a_master_that_is_parked_with_an_older_copy_is_not_reinstated() {
    let mut story = usual().priority(B, 0).priority(C, 0).begin();
    story.save(A).pass(11_000).point(A, Some(PARKING)).server(A).saved_master = Some(PARKING.index());
    story.restart(A, Disk::OldSnapshot).pass(10_000);
    assert!(story.saw("-failover-abort-no-good-slave") && !story.saw("A now follows None"));
}

#[test]
fn lost_writes_are_reported_also_when_the_new_master_has_restarted_since() {
    let mut story = usual().down_after(5000).server(A, |a| a.has_client_command = false).begin();
    story.fail_over(S0, false, Some(B));
    story.until("B now follows None");
    story.write_to(A, 1).freeze(A).pass(200).restart(B, Disk::Everything).pass(300).resume(A).pass(1000);
    assert!(story.saw("Writes may have been lost in this failover: A stepped down with"));
}

#[test]
fn a_failover_that_is_called_off_before_it_paused_ends_nobody_elses_pause() {
    let mut story = usual().begin();
    story.fail_over(S0, true, None);
    let ends = story.world.now + millis(300);
    story.server(A).paused_until = ends;
    assert!(story.reset(S0).pass(100).saw("the group was reset or removed"));
    assert_eq!(story.server(A).paused_until, ends);
}

#[test]
fn a_sentinel_that_is_cut_off_promotes_an_empty_replica_only_by_force() {
    for quorum in [1, 2] {
        let mut story = usual().options(|options| options.quorum = quorum).begin();
        story.isolate(&[C, S2]).restart(C, Disk::Nothing).pass(60_000);
        for to in [None, Some(C)] {
            let refusal = story.fail_over(S2, false, to);
            assert!(refusal.starts_with("NOGOODSLAVE C cannot be promoted: it is empty") && refusal.contains("FORCE"));
        }
        assert_eq!(story.monitor(S2).snapshot(None).groups[0].stale_promotion_in_ms, None);
        assert_eq!(story.force_failover(S2, None), "OK");
        assert_eq!(story.pass(3000).named_by(S2), C);
    }
}
