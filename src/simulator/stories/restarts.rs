use crate::simulator::story::*;

#[test]
fn a_master_that_restarts_empty_is_replaced_by_a_replica_with_the_data() {
    let mut story = usual().begin();
    let data = story.data(B);
    let master = story.restart(A, Disk::Nothing).pass(3000).master();
    assert!(story.data(master).starts_with(&data));
}

#[test]
fn an_empty_restart_is_let_be_when_the_option_is_off() {
    let mut story = usual().options(|options| options.empty_restart_failover = false).begin();
    assert_eq!(story.restart(A, Disk::Nothing).pass(3000).master(), A);
}

#[test]
fn a_restart_from_a_saved_file_is_no_reason_to_fail_over() {
    let mut story = usual().begin();
    assert_eq!(story.restart(A, Disk::Everything).pass(3000).master(), A);
}

#[test]
fn an_emptied_master_is_up_again_when_no_failover_comes() {
    let mut story = usual().begin();
    story.crash(S1).crash(S2).cut(&[A], &[B, C]).restart(A, Disk::Nothing).until("+sdown master");
    assert!((9900..=10_100).contains(&story.until("-sdown master")));
}
