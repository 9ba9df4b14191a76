use crate::simulator::story::*;

#[test]
fn after_a_reset_with_the_master_down_those_who_belong_come_back() {
    let mut story = cast(4, 3).down_after(5000).begin();
    story.crash(A).crash(D).reset(S0).reset(S1).reset(S2).pass(1000);
    let group = story.monitor(S0).groups().next().unwrap();
    assert_eq!((group.replicas().len(), group.peers().len()), (2, 2));
    assert_ne!(story.pass(6000).master(), A);
}
