use crate::simulator::story::*;

fn both_kinds() -> [Story; 2] {
    [usual().begin(), usual().managed().begin()]
}

#[test]
fn the_master_is_paused_only_once_the_proxies_have_settled() {
    for mut story in both_kinds() {
        assert_eq!(story.ask_as_proxy(S0, None).handover, None);
        story.fail_over(S0, true, Some(B));
        story.until("+handover");
        let (epoch, written) = (story.ask_as_proxy(S0, None).handover, story.data(A).len());
        assert!(story.pass(100).data(A).len() > written);

        story.ask_as_proxy(S0, epoch);

        assert!(story.until("+promoted-slave") < 100);
        let terms = story.pass(2000).ask_as_proxy(S0, epoch);
        assert_eq!((terms.handover, terms.lossless, story.lost_writes()), (None, epoch, 0));
    }
}

#[test]
fn a_silent_proxy_delays_a_planned_failover_by_a_quarter_of_a_second() {
    for mut story in both_kinds() {
        story.ask_as_proxy(S0, None);
        story.fail_over(S0, true, Some(B));
        assert!((250..400).contains(&story.until("+promoted-slave")));
    }
}

#[test]
fn a_proxy_that_has_left_delays_nothing() {
    for mut story in both_kinds() {
        story.ask_as_proxy(S0, None);
        story.pass(3000).fail_over(S0, true, Some(B));
        assert!(story.until("+promoted-slave") < 100);
        assert!(!story.saw("+handover"));
    }
}

#[test]
fn a_restarted_master_is_called_sound_once_it_is_kept_and_after_two_seconds_of_doubt() {
    let is_sound = |story: &mut Story| story.ask_as_proxy(S0, None).is_sound;
    let mut story = usual().begin();
    assert!(is_sound(story.restart(A, Disk::Everything).pass(200)));
    story.crash(S1).crash(S2).cut(&[A], &[B, C]).restart(A, Disk::Nothing);
    assert!(!is_sound(story.pass(200)) && !is_sound(story.pass(5000)));

    // Nothing can clear it while its replicas are away, and nothing can replace it.
    let mut story = usual().wait_replicas(1).begin();
    story.crash(B).crash(C).restart(A, Disk::AppendOnlyFile);
    assert!(!is_sound(story.pass(200)) && is_sound(story.pass(2000)));
}

#[test]
fn a_failover_that_may_have_lost_writes_is_not_called_lossless() {
    let mut story = usual().server(A, |a| a.has_client_command = false).begin();
    story.ask_as_proxy(S0, None);
    story.fail_over(S0, false, None);
    story.until("+promoted-slave");
    assert_eq!(story.pass(50).ask_as_proxy(S0, None).lossless, None);
}

#[test]
fn a_leader_that_dies_as_the_master_steps_down_is_replaced_at_once() {
    for mut story in both_kinds() {
        story.ask_as_proxy(S0, None);
        story.fail_over(S0, true, Some(B));
        while story.upstream(A).is_none() {
            story.steps(1);
        }
        assert!(story.crash(S0).until("+promoted-slave") < 3000);
    }
}
