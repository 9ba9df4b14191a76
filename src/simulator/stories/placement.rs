use crate::simulator::story::*;
use crate::simulator::world::Node;

/// Without clients, so that the copies are level.
fn both_kinds(adjust: fn(Cast) -> Cast) -> [Story; 2] {
    [usual(), usual().managed()].map(|cast| adjust(cast.without_clients()).begin())
}

fn after_a_crash(story: &mut Story) -> Node {
    story.crash(A).pass(5000).master()
}

fn preferring_odd(cast: Cast) -> Cast {
    cast.with_zones().options(|options| options.preferred_zones = vec!["odd".into()])
}

#[test]
fn among_level_copies_the_masters_zone_or_a_listed_one_wins() {
    both_kinds(Cast::with_zones).iter_mut().for_each(|story| assert_eq!(after_a_crash(story), C));
    both_kinds(preferring_odd).iter_mut().for_each(|story| assert_eq!(after_a_crash(story), B));
}

#[test]
fn a_planned_failover_goes_by_zone_too() {
    for (cast, wanted) in
        [(usual().with_zones(), C), (preferring_odd(usual()), B), (preferring_odd(usual().managed()), B)]
    {
        let mut story = cast.begin();
        story.fail_over(S0, true, None);
        assert_eq!(story.pass(2000).master(), wanted);
    }
}

#[test]
fn a_zone_yields_to_a_single_write_and_to_priority() {
    for mut story in both_kinds(Cast::with_zones) {
        story.cut(&[A], &[C]).write_to(A, 1).pass(200);
        assert_eq!((after_a_crash(&mut story), story.lost_writes()), (B, 0));
    }
    both_kinds(|cast| cast.with_zones().priority(B, 1)).iter_mut().for_each(|it| assert_eq!(after_a_crash(it), B));
}

#[test]
fn a_drained_replica_is_passed_over_whatever_its_priority() {
    for mut story in both_kinds(|cast| cast.priority(B, 1)) {
        story.drain(B).assert_explains(S0, "B is drained");
        assert_eq!(after_a_crash(&mut story), C);
    }
}

#[test]
fn a_drained_replica_is_promoted_rather_than_none_or_a_stale_one() {
    both_kinds(|cast| cast.priority(C, 0)).iter_mut().for_each(|it| assert_eq!(after_a_crash(it.drain(B)), B));
    for mut story in [usual().begin(), usual().managed().begin()] {
        let written = story.drain(B).cut(&[A], &[C]).pass(5000).data(B);
        let master = after_a_crash(&mut story);
        assert!(story.data(master).starts_with(&written));
    }
}

#[test]
fn a_drain_yields_to_a_single_write() {
    for mut story in both_kinds(|cast| cast) {
        story.drain(B).cut(&[A], &[C]).write_to(A, 1).pass(200);
        after_a_crash(&mut story);
        assert_eq!(story.lost_writes(), 0);
    }
}

#[test]
fn a_plain_planned_failover_leaves_a_preferred_replica_that_does_not_catch_up() {
    for (cast, to, wanted) in
        [(usual().with_zones(), None, B), (usual().priority(C, 1), None, B), (usual().with_zones(), Some(C), C)]
    {
        let mut story = cast.begin();
        story.cut(&[A], &[C]).pass(100).fail_over(S0, false, to);
        story.until("+switch-master");
        assert_eq!((story.heal().pass(5000).master(), story.lost_writes() == 0), (wanted, to.is_none()));
    }
}
