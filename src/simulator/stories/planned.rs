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
fn the_coordinated_form_announces_only_after_the_old_master_has_stepped_down() {
    let mut story = usual().begin();
    story.fail_over(S0, true, None);
    story.until("+switch-master");
    assert_eq!(story.upstream(A), Some(story.named_by(S0)));
}

#[test]
fn a_slow_command_at_any_moment_loses_no_write_unannounced() {
    for moment in ["+try-failover", "+selected-slave", "+failover-state-wait-promotion", "now follows None"] {
        for (coordinated, slow) in [(true, 700), (true, 3000), (false, 700), (false, 3000)] {
            let mut story = usual().begin();
            story.fail_over(S0, coordinated, None);
            if !story.saw(moment) {
                story.until(moment);
            }
            let acknowledged = story.freeze(A).pass(slow).resume(A).pass(1).data(A);
            let master = story.pass(15_000).master();
            let excused =
                if coordinated { story.saw("Gave up") && !moment.contains("promo") } else { story.saw("Writes may") };
            assert!(excused || story.data(master).starts_with(&acknowledged), "{moment}, {coordinated}, {slow}");
        }
    }
}

#[test]
fn writes_that_slip_past_the_pause_are_reported() {
    for at_offset_zero in [false, true] {
        let mut story = usual().begin();
        if at_offset_zero {
            story.world.servers.iter_mut().for_each(|server| server.data.offset = 0);
        }
        story.fail_over(S0, false, None);
        story.until("now follows None");
        story.server(A).paused_until = story.world.now;
        story.write_to(A, 1).pass(1000);
        assert!(story.saw("Writes may have been lost in this failover: A stepped down with 200 bytes"));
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

#[test]
fn a_leader_that_dies_under_the_long_pause_costs_a_failover_and_no_write() {
    let mut story = usual().begin();
    story.fail_over(S0, true, None);
    story.until("now follows None");
    let acknowledged = story.crash(S0).data(A);
    let master = story.pass(30_000).master();
    assert!(story.data(master).starts_with(&acknowledged) && story.data(master).len() > acknowledged.len());
}

#[test]
fn a_plain_failover_whose_leader_dies_holds_writes_for_the_short_pause_only() {
    let mut story = usual().down_after(30_000).begin();
    story.fail_over(S0, false, None);
    story.until("now follows None");
    let before = story.crash(S0).data(A).len();
    assert!(story.pass(4100).data(A).len() > before);
}

#[test]
fn a_leader_that_stalls_under_the_long_pause_lifts_it_even_in_tilt() {
    let mut story = usual().down_after(30_000).begin();
    story.fail_over(S0, true, None);
    story.until("+failover-state-wait-promotion");
    let before = story.freeze(S0).pass(2500).resume(S0).data(A).len();
    assert!(story.pass(1000).data(A).len() > before);
}

#[test]
fn a_reset_does_not_cancel_a_step_down_that_is_under_way() {
    let mut story = usual().begin();
    story.fail_over(S0, true, Some(B));
    story.until("A now follows");
    assert_eq!(story.reset(S0).pass(25_000).master(), B);
}

#[test]
fn lost_writes_are_reported_also_when_the_new_master_has_restarted_since() {
    let mut story = usual().down_after(5000).begin();
    story.fail_over(S0, false, Some(B));
    story.until("B now follows None");
    story.server(A).paused_until = story.world.now;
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
