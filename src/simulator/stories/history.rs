use crate::monitor::FailoverRecord;
use crate::simulator::story::*;
use crate::simulator::world::{Node, millis};

fn last_failover(story: &Story, sentinel: Node) -> FailoverRecord {
    story.monitor(sentinel).history(None).next().expect("a failover").clone()
}

#[test]
fn a_voter_knows_the_leader_and_one_that_was_away_says_unknown() {
    let mut story = usual().begin();
    story.isolate(&[S2]).crash(A).pass(5000).crash(S0).heal().pass(5000);
    assert_eq!(last_failover(&story, S1).leader, "S0");
    let missed = last_failover(&story, S2);
    assert_eq!((&*missed.leader, &*missed.cause), ("unknown", "unknown"));
}

#[test]
fn the_cause_tells_a_refused_port_from_silence() {
    let cause = |story: &mut Story| last_failover(story.pass(5000), S0).cause;
    assert!(cause(usual().begin().crash(A)).ends_with("(connection refused)"));
    assert!(!cause(usual().begin().freeze(A)).contains("refused"));
}

#[test]
fn every_sentinel_records_a_loss_whatever_becomes_of_the_old_master() {
    for disk in [None, Some(Disk::Everything), Some(Disk::AppendOnlyFile)] {
        let mut story = usual().options(|options| options.stale_promotion_after = Some(millis(0))).begin();
        story.cut(&[A], &[B, C]).pass(12_000).crash(A).pass(3000).heal();
        disk.into_iter().for_each(|disk| _ = story.restart(A, disk));
        story.pass(15_000);
        for sentinel in [S0, S1, S2] {
            let counted = story.monitor(sentinel).snapshot(None).groups[0].lost_bytes;
            assert!(counted > 20_000 && counted == last_failover(&story, sentinel).lost_bytes, "{sentinel:?}");
        }
    }
}

#[test]
fn a_failover_that_lost_nothing_is_not_blamed_for_a_later_restart() {
    let mut story = usual().begin();
    story.save(B).pass(3000).fail_over(S0, true, Some(B));
    story.pass(12_000).restart(B, Disk::OldSnapshot).pass(12_000);
    assert_eq!(story.master(), B);
    assert_eq!([S0, S1, S2].map(|sentinel| last_failover(&story, sentinel).lost_bytes), [0; 3]);
}

#[test]
fn a_snapshot_that_comes_back_too_late_to_be_a_restore_is_not_replaced_in_silence() {
    let mut story = usual().begin();
    story.save(A).pass(3000).crash(A).pass(5000).restart(A, Disk::OldSnapshot).until("A now follows");
    assert!(story.saw("replaces the snapshot that it has started from"));
}
