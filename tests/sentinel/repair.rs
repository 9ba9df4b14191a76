//! Servers that are not where the sentinels' configuration says, and lists rebuilt after a reset.

use crate::support::*;

fn ports(entries: &[Fields]) -> Vec<u16> {
    entries.iter().map(|entry| entry["port"].parse().unwrap()).collect()
}

#[test]
fn a_deposed_master_is_demoted_without_a_grace_period() {
    let mut group = Group::start();
    group.master.kill();
    let master = group.wait_for_failover().port();
    group.wait_until_settled();
    // The grace that any other unexpected master gets is four of these periods.
    group.tell_sentinels(&format!("SENTINEL DEBUG publish-period {}", NEVER.as_millis()));

    group.master.start();

    wait_for("the old master to follow", || group.master.follows(group.server(master)));
    assert!(group.master.config().contains(&format!("replicaof 127.0.0.1 {master}")));
    wait_for("the event", || group.sentinels.iter().any(|sentinel| sentinel.log().contains("+convert-to-slave")));
}

#[test]
fn a_replica_promoted_by_hand_is_converted_back() {
    let group = Group::builder().sentinels(1).start();
    let events = group.sentinels[0].events();
    group.tell_sentinels("SENTINEL DEBUG info-period 200 publish-period 200");

    group.replicas[0].ok("REPLICAOF NO ONE");

    events.wait_with("+convert-to-slave", &group.replicas[0].ip_port());
    assert_eq!(group.wait_until_settled().port(), group.master.port());
}

#[test]
fn a_replica_of_the_wrong_master_is_pointed_back() {
    let stranger = Node::server().start();
    let group = Group::builder().sentinels(1).failover_timeout(A_WHILE).start();
    let events = group.sentinels[0].events();
    group.tell_sentinels("SENTINEL DEBUG info-period 200");

    group.replicas[0].ok(&format!("REPLICAOF {}", stranger.ip_port()));

    events.wait_with("+fix-slave-config", &group.replicas[0].ip_port());
    assert_eq!(group.wait_until_settled().port(), group.master.port());
}

#[test]
fn a_replica_that_missed_the_failover_is_pointed_at_the_new_master() {
    let mut group = Group::builder().sentinels(1).failover_timeout(A_WHILE).start();
    let events = group.sentinels[0].events();
    group.replicas[1].kill();
    group.master.kill();
    events.wait("+failover-end");

    group.replicas[1].start();

    wait_for("the straggler to follow", || group.replicas[1].follows(&group.replicas[0]));
}

#[test]
fn nothing_is_repaired_while_the_master_is_down() {
    let mut group = Group::builder().sentinels(1).quorum(2).start();
    let events = group.sentinels[0].events();
    group.tell_sentinels("SENTINEL DEBUG info-period 200 publish-period 200");
    group.master.kill();
    events.wait("+sdown");

    group.replicas[0].ok("REPLICAOF NO ONE");

    holds_for(A_WHILE, "the operator's promotion stands", || group.replicas[0].is_master());
}

#[test]
fn a_reset_while_the_master_is_down_finds_the_group_again() {
    let stranger = Node::server().start();
    let mut group = Group::builder().replicas(3).failover_timeout(NEVER).start();
    group.forbid_candidacy();
    group.master.kill();
    group.replicas[1].kill();
    group.replicas[2].ok(&format!("REPLICAOF {}", stranger.ip_port()));
    wait_for("the replica to change sides", || group.replicas[2].follows(&stranger));

    for sentinel in &group.sentinels {
        wait_for("the master to be down", || sentinel.master_has_flag(GROUP, "s_down"));
        assert_eq!(sentinel.call(&format!("SENTINEL RESET {GROUP}")).integer(), 1);
    }

    for sentinel in &group.sentinels {
        wait_for("the group to be found", || !sentinel.replicas(GROUP).is_empty() && sentinel.peers(GROUP).len() == 2);
    }
    holds_for(A_WHILE, "only the replica that still belongs is back", || {
        group.sentinels.iter().all(|sentinel| ports(&sentinel.replicas(GROUP)) == [group.replicas[0].port()])
    });
    group.set("quorum", 2);
    assert_eq!(group.wait_for_failover().port(), group.replicas[0].port());
}

#[test]
fn a_reset_forgets_dead_replicas_and_peers() {
    let mut group = Group::start();
    group.replicas[1].kill();
    group.sentinels[2].kill();
    wait_for("the master to drop its replica", || group.master.info_number("connected_slaves") == 1);
    let sentinel = &group.sentinels[0];

    assert_eq!(sentinel.call("SENTINEL RESET *").integer(), 1);

    group.wait_until_settled();
    assert_eq!(ports(&sentinel.replicas(GROUP)), [group.replicas[0].port()]);
    assert_eq!(ports(&sentinel.peers(GROUP)), [group.sentinels[1].port()]);
}

#[test]
fn a_reset_in_the_middle_of_repointing_orphans_no_replica() {
    let mut group = Group::builder().sentinels(1).replicas(3).priorities(&[1, 2, 3]).failover_timeout(NEVER).start();
    let events = group.sentinels[0].events();
    group.replicas[1..].iter().for_each(|replica| replica.ok("ACL SETUSER default -slaveof"));
    group.master.kill();
    events.wait("+slave-reconf-sent");

    assert_eq!(group.sentinels[0].call("SENTINEL RESET *").integer(), 1);

    group.replicas[1..].iter().for_each(|replica| replica.ok("ACL SETUSER default +slaveof"));
    group.set("failover-timeout", 200);
    wait_for("both replicas to follow", || {
        group.replicas[1..].iter().all(|replica| replica.follows(&group.replicas[0]))
    });
}

#[test]
fn a_deposed_master_over_maxmemory_is_demoted() {
    let group = Group::start();
    group.master.ok("CONFIG SET maxmemory 1");

    group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP}"));

    group.wait_for_failover();
    wait_for("the old master to be demoted", || !group.master.is_master());
}

#[test]
fn a_server_stuck_in_its_own_failover_is_freed() {
    let group = Group::start();
    group.tell_sentinels("SENTINEL DEBUG min-link-reconnect-period 100 publish-period 200");
    group.replicas[0].signal(Signal::SIGSTOP);
    group.master.ok("SET unreplicated 1");

    group.master.ok(&format!("FAILOVER TO {} TIMEOUT 50 FORCE", group.replicas[0].ip_port()));
    wait_for("the master to be stuck", || group.master.info()["master_failover_state"] == "failover-in-progress");
    group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP} TO {}", group.replicas[1].ip_port()));

    wait_for("the old master to follow the new one", || group.master.follows(&group.replicas[1]));
}

#[test]
fn a_client_that_comes_back_to_a_demoted_master_is_dropped_again() {
    let group = Group::start();
    group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP}"));
    group.sentinels[0].wait_for_log("+failover-end");

    let mut stranded = group.master.client();

    wait_for("the client to be dropped", || stranded.try_call("SET key value").is_err());
    wait_for("a sentinel to say why", || group.sentinels.iter().any(|one| one.log().contains("Dropping the clients")));
}
