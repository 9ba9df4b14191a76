use crate::simulator::story::*;
use crate::simulator::world::millis;

#[test]
fn a_swap_by_hand_is_followed_as_soon_as_it_is_seen() {
    let mut story = usual().down_after(30_000).priority(C, 1).begin();
    story.point(B, None).point(A, Some(B)).server(B).has_loyal_client = true;
    story.until("-role-change master");
    assert!(story.until("+switch-master g0 A B") < 1000);
    assert_eq!(story.pass(2000).master(), B);
    assert!(story.server(B).has_loyal_client);
    assert_eq!([S0, S1, S2].map(|sentinel| story.monitor(sentinel).snapshot(None).totals.lost_bytes), [0; 3]);
}

#[test]
fn a_master_that_follows_an_empty_or_stale_server_is_not_followed() {
    for disk in [Disk::Nothing, Disk::OldSnapshot] {
        let mut story = usual().begin();
        story.save(B).pass(5000).cut(&[C], &[A]).restart(B, disk).point(B, None).point(A, Some(B));
        story.pass(15_000).assert_explains(S0, "Master A reports itself as a replica");
        assert!(!story.saw("+switch-master"), "{disk:?}");
    }
}

#[test]
fn a_master_that_follows_a_server_with_priority_zero_is_not_followed() {
    let mut story = usual().priority(B, 0).begin();
    assert!(story.point(B, None).point(A, Some(B)).until("+switch-master") > 21_000);
    assert_eq!(story.pass(100).named_by(S0), C);
}

#[test]
fn servers_that_only_follow_each_other_are_failed_over_after_down_after() {
    for upstream in [A, B] {
        let mut story = usual().down_after(3000).begin();
        story.point(A, Some(upstream)).until("-role-change master");
        assert!((3000..3500).contains(&story.until("+promoted-slave")));
    }
}

#[test]
fn a_master_that_follows_a_silent_server_gets_stocks_time() {
    let mut story = usual().begin();
    story.freeze(B).pass(2000).point(A, Some(B)).until("-role-change master");
    assert!(story.until("+promoted-slave") >= 21_000);
}

#[test]
fn a_replica_that_follows_itself_is_repointed_at_once_if_a_majority_knows_no_newer_epoch() {
    for alone in [false, true] {
        let mut story = usual().begin();
        if alone {
            story.crash(S1).crash(S2);
        }
        let took =
            story.crash(C).pass(100).restart(C, Disk::Everything).point(C, Some(C)).until("C now follows Some(A)");
        assert!(if alone { took >= 10_000 } else { took < 1000 }, "{took}");
    }
}

#[test]
fn the_replicas_of_a_leader_that_died_are_repointed_within_parallel_syncs() {
    let slow = |plan: &mut crate::simulator::scenario::ServerPlan| plan.full_sync_takes = millis(2000);
    let mut story = cast(4, 3).priority(B, 1).server(B, slow).begin();
    story.crash(C).crash(D).crash(A).until("S0 +promoted-slave");
    story.pass(10).crash(S0).restart(C, Disk::Nothing).restart(D, Disk::Nothing);
    assert!(story.until("C now follows Some(B)") < 2000);
    assert!((2000..4000).contains(&story.until("D now follows Some(B)")));
}

#[test]
fn a_replica_with_more_than_the_new_master_gets_stocks_time() {
    let mut story = usual().options(|options| options.stale_promotion_after = Some(millis(0))).begin();
    story.crash(B).pass(5000).crash(C).crash(A).restart(B, Disk::Everything).pass(3000);
    assert!(story.restart(C, Disk::Everything).until("C now follows Some(B)") >= 10_000);
}

#[test]
fn a_script_that_can_be_killed_causes_no_failover() {
    let mut story = usual().begin();
    story.server(A).in_script = true;
    assert!(story.pass(900).server(A).in_script);
    assert_eq!((story.pass(4100).server(A).in_script, story.count("+sdown"), story.master()), (false, 0, A));
}

#[test]
fn a_replaced_sentinel_is_dropped_after_failover_timeout() {
    let mut story = cast(3, 4).with_a_newcomer().begin();
    assert!((11_000..13_000).contains(&story.replace_sentinel().until("-sentinel sentinel")));
    assert!([S0, S1, S3].iter().all(|&sentinel| story.pass(2000).members(sentinel).0 == 3));
    story.crash(S3).crash(A).until("+promoted-slave");
}

#[test]
fn a_dead_sentinel_stays_without_a_newcomer_or_the_option_or_beside_a_stock_one() {
    assert_eq!(usual().begin().crash(S2).pass(60_000).members(S0).0, 3);
    let cast = || cast(3, 4).with_a_newcomer();
    for cast in [cast().options(|options| options.forget_replaced_members = false), cast().stock(S1)] {
        assert_eq!(cast.begin().replace_sentinel().pass(60_000).members(S0).0, 4);
    }
}

#[test]
fn a_minority_with_a_newcomer_drops_nobody() {
    let mut story = cast(3, 4).with_a_newcomer().begin();
    assert_eq!(story.replace_sentinel().pass(3000).isolate(&[S1]).pass(60_000).members(S0).0, 4);
}

#[test]
fn a_dropped_sentinel_gets_no_vote_until_it_knows_the_newcomer() {
    let mut story = cast(3, 4).with_a_newcomer().begin();
    story.replace_sentinel().pass(20_000).crash(S0).resume(S0).pass(1000);
    story.isolate(&[S0, S2, B]).crash(A).resume(S2).pass(10_000);
    assert!(story.saw("S2 +try-failover") && !story.saw("S2 +elected-leader"));
    assert_eq!(story.heal().pass(15_000).fail_over(S2, true, None), "OK");
    story.until("S2 +promoted-slave");
}

#[test]
fn nor_does_it_when_the_newcomer_is_away_and_may_come_back() {
    let mut story = cast(3, 4).with_a_newcomer().begin();
    story.replace_sentinel().pass(20_000).crash(S3).pass(20_000);
    story.isolate(&[S0, S2, B]).resume(S2).pass(1000).crash(A).pass(10_000);
    assert!(story.saw("S2 +try-failover") && !story.saw("S2 +elected-leader"));
}

/// `D` starts when `C` has gone for good, and the sentinels have never heard of it.
fn with_c_replaced_by_d(prepare: impl FnOnce(&mut Story)) -> Story {
    let mut story = cast(4, 3).options(|options| options.stale_promotion_after = Some(millis(0))).begin();
    forget_d(story.crash(D));
    prepare(story.pass(3000));
    let master = story.named_by(S0);
    story.restart(D, Disk::Nothing).point(D, Some(master)).pass(30_000);
    story
}

#[test]
fn a_replaced_replica_is_dropped() {
    let story = with_c_replaced_by_d(|story| _ = story.crash(C));
    assert_eq!((story.members(S0).1, story.count("Dropping C")), (2, 3));
}

#[test]
fn a_replaced_replica_stays_if_it_may_hold_the_best_copy() {
    let story = with_c_replaced_by_d(|story| {
        story.crash(B).pass(5000).crash(C).crash(A).restart(B, Disk::Everything).pass(3000);
    });
    assert_eq!((story.master(), story.members(S0).1, story.count("Dropping")), (B, 3, 0));
}

#[test]
fn a_restarted_sentinel_asks_its_peers_for_a_second_at_most() {
    for cut_off in [false, true] {
        let mut story = usual().priority(B, 1).begin();
        story.crash(S2).crash(A).pass(3000).cut(&[S2], if cut_off { &[S0, S1] } else { &[] }).cut(&[S2], &[B, C]);
        let is_unconfirmed = |story: &Story| story.monitor(S2).groups().next().unwrap().is_unconfirmed();
        assert!(is_unconfirmed(story.resume(S2)));
        assert_eq!(is_unconfirmed(story.pass(10)), cut_off);
        assert_eq!(story.named_by(S2), if cut_off { A } else { B });
        assert!(!is_unconfirmed(story.pass(1000)));
    }
}

#[test]
fn after_a_swap_that_is_not_followed_no_replica_waits_for_the_master_that_shares_its_stream() {
    let mut story = usual().priority(B, 0).without_clients().begin();
    story.pass(500).point(A, Some(B)).point(B, None).point(C, Some(B)).until("+sdown master");
    assert!(story.until("+promoted-slave slave C") < 1000);
}

#[test]
fn a_listed_replica_that_never_answers_replaces_nobody() {
    let mut story = cast(4, 3).begin();
    forget_d(story.cut(&[D], &[S0, S1, S2]));
    story.pass(3000).crash(C).pass(30_000).assert_explains(S0, "Replica C cannot be promoted: it is down");
    assert_eq!((story.members(S0).1, story.count("Dropping C")), (3, 0));
}

#[test]
fn the_last_replica_that_may_be_promoted_is_not_replaced_by_one_that_may_not() {
    let story = with_c_replaced_by_d(|story| {
        [B, D].iter().for_each(|server| story.world.scenario.servers[server.index()].priority = 0);
        story.crash(C);
    });
    assert_eq!((story.upstream(D), story.members(S0).1, story.count("Dropping C")), (Some(A), 3, 0));
}

/// Restarts every sentinel from a file that does not list the last replica.
fn forget_d(story: &mut Story) {
    for sentinel in [S0, S1, S2] {
        story.crash(sentinel).world.sentinels[sentinel.index()].file.groups[0].replicas.pop();
        story.resume(sentinel);
    }
}

#[test]
fn the_voters_finish_moving_the_replicas_of_a_leader_that_has_gone() {
    let mut story = cast(4, 3).priority(B, 1).options(|options| options.failover_timeout = millis(180_000)).begin();
    story.cut(&[A], &[B]).pass(600).crash(A).heal().until("+slave-reconf-sent");
    assert_eq!(story.crash(S0).pass(8000).master(), B);
}

#[test]
fn a_lone_monitor_line_that_names_a_replica_gives_way_to_the_peers() {
    let mut story = usual().begin();
    story.monitor_anew(S0, Some(B)).pass(5000);
    assert_eq!((story.master(), story.count("+try-failover")), (A, 0));
    assert_eq!((story.count("S0 +switch-master"), story.count("+switch-master")), (1, 1));
}
