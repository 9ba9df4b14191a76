use crate::simulator::story::*;

#[test]
fn a_foreign_server_is_neither_demoted_nor_given_to_clients() {
    for foreign in [Foreign::Replica, Foreign::Master] {
        let mut story = usual().begin();
        story.reuse(C, foreign).pass(60_000).assert_explains(S0, "C belongs to another deployment");
        let group = story.monitor(S0).groups().next().unwrap();
        assert_eq!(group.replicas().filter(|replica| replica.for_clients).count(), 1);
    }
}

#[test]
fn a_foreign_server_is_not_the_last_resort() {
    let mut story = cast(2, 3).begin();
    story.reuse(B, Foreign::Replica).pass(1000).crash(A).pass(60_000);
    assert_eq!(story.fail_over(S0, false, None), "NOGOODSLAVE No suitable replica to promote");
    assert!(!story.saw("+selected-slave"));
}

#[test]
fn a_master_with_a_quorum_of_its_own_is_a_foreign_server_whose_sentinels_are_ignored() {
    let mut story = usual().begin();
    story.reuse(C, Foreign::LoneMaster).pass(1000).hear_outsider(1, C).hear_outsider(2, C).pass(60_000);
    story.assert_explains(S0, "C belongs to another deployment");
    story.assert_explains(S0, "Votes: 3 of 3");
    assert_eq!(story.master(), A);
}

#[test]
fn an_unknown_sentinel_does_not_replace_a_healthy_master_with_an_unrelated_one() {
    let mut story = usual().begin();
    story.reuse(C, Foreign::LoneMaster).reset(S0).reset(S1).reset(S2).pass(10_000);
    story.hear_outsider(1, C).pass(2000).hear_outsider(1, C).pass(1000);
    story.assert_explains(S0, "Unknown sentinels name C as the master");
    assert_eq!(story.master(), A);
}

#[test]
fn our_own_master_rejoins_from_its_aof_beside_a_sentinel_made_from_a_template() {
    let mut story = usual().begin();
    story.crash(A).pass(3000).restart(A, Disk::AppendOnlyFile).pass(1000).hear_outsider(1, A);
    assert_ne!(story.pass(12_000).master(), A);
}

#[test]
fn a_foreign_server_at_the_masters_address_is_failed_away_from() {
    let mut story = usual().begin();
    story.reuse(A, Foreign::Master).server(A).keys_loaded = 1000;
    assert_ne!(story.pass(30_000).master(), A);
    assert!(story.saw("another deployment's server has taken its address"));
}

#[test]
fn one_sentinel_that_restarts_under_new_ids_is_no_quorum() {
    let mut story = usual().begin();
    story.crash(A).pass(3000).restart(A, Disk::AppendOnlyFile).pass(1000).hear_outsider(1, A);
    assert_ne!(story.pass(5000).hear_outsider(2, A).pass(12_000).master(), A);
}

#[test]
fn a_master_back_from_its_aof_is_not_foreign_for_a_replica_that_we_have_not_found() {
    let mut story = usual().down_after(5000).begin();
    story.crash(C).pass(6000).reset(S0).reset(S1).reset(S2).pass(8000).cut(&[A], &[S0, S1, S2]);
    story.restart(A, Disk::AppendOnlyFile).restart(C, Disk::Nothing).pass(2000).heal();
    assert_eq!(story.pass(15_000).master(), A);
}

#[test]
fn a_master_that_looks_like_a_foreign_server_is_not_replaced_by_a_stale_copy() {
    let mut story = usual().down_after(5000).begin();
    story.crash(C).cut(&[A], &[B]).pass(6000).reset(S0).reset(S1).reset(S2).pass(20_000);
    story.cut(&[A], &[S0, S1, S2]).restart(A, Disk::AppendOnlyFile).restart(C, Disk::Nothing).pass(2000);
    story.heal().cut(&[A], &[B]).pass(5000);
    assert!(story.saw("+reboot master") && !story.saw("+sdown master"));
}

#[test]
fn sentinels_from_a_template_at_our_peers_addresses_are_no_deployment_unless_another_is_with_them() {
    for with_another in [false, true] {
        let mut story = usual().begin();
        story.crash(A).pass(3000).crash(S1).crash(S2).restart(A, Disk::AppendOnlyFile).pass(500);
        for _ in 0..6 {
            if with_another {
                story.hear_outsider(1, A);
            }
            story.hear_template(S1, A).hear_template(S2, A).pass(2000);
        }
        assert_eq!(story.saw("A now follows"), !with_another);
    }
}

#[test]
fn a_deposed_master_that_an_unlisted_replica_finds_first_is_foreign_only_if_members_keep_no_append_only_file() {
    for (kept_one, upstream) in [(true, Some(B)), (false, None)] {
        let disks: &[Disk] = if kept_one { &[Disk::AppendOnlyFile] } else { &[Disk::Everything] };
        let mut story = usual().server(A, |a| a.disks = disks).begin();
        story.crash(C).pass(2000).reset(S0).reset(S1).reset(S2).pass(8000).crash(A).pass(3000);
        story.restart(A, Disk::AppendOnlyFile).restart(C, Disk::Nothing).pass(15_000);
        assert_eq!((story.named_by(S0), story.upstream(A)), (B, upstream));
    }
}
