//! What clients see when the master changes.

use super::*;

fn writers(proxy: &Proxy) -> Writers {
    let addr = proxy.addr;
    Writers::start(move || Client::connect(addr).ok())
}

#[test]
fn a_client_that_connects_after_a_crash_is_held_for_the_new_master() {
    for program in [Program::Ours, Program::Stock] {
        let mut group = Group::builder().sentinel_programs(&[program; 3]).start();
        let proxy = Proxy::before(&group, "--close-at-switch");
        let mut early = proxy.served_client();
        group.forbid_candidacy();

        group.master.kill();

        assert_eq!(early.read_until_closed(), "");
        let mut late = proxy.client();
        late.send("SET key value").unwrap();
        proxy.wait_for_log("Cannot connect to the master");
        proxy.wait_for_metric("connections_held", 1);
        group.appoint_leader(0);
        assert_eq!(late.read().unwrap(), Reply::ok());
        assert_eq!(group.wait_for_failover().query("GET key").text(), "value");
    }
}

#[test]
fn held_requests_go_to_a_restarted_master_only_if_the_sentinels_keep_it() {
    let held_across_a_restart = |group: &mut Group, keeps_data: bool| {
        let proxy = Proxy::before(group, "");
        group.write_replicated("SET count 7", 2);
        group.master.ok("SAVE");
        group.forbid_candidacy();
        let mut client = proxy.served_client();
        group.master.kill();
        proxy.wait_for_log("Cannot connect to the master");
        client.send("GET count").unwrap();
        proxy.wait_for_metric("connections_held", 1);
        if !keeps_data {
            group.master.erase_data();
        }
        // Its replicas are not to copy it meanwhile.
        group.master.append_config("repl-diskless-sync-delay 600");
        group.master.start();
        (proxy, client)
    };
    for builder in [calm(), calm().managed()] {
        let mut group = builder.start();
        let (proxy, mut client) = held_across_a_restart(&mut group, false);
        holds_for(A_WHILE / 3, "the request is held", || proxy.metric("connections_held") == 1);
        group.appoint_leader(0);
        assert_eq!(client.read().unwrap().text(), "7");
    }
    for program in [Program::Ours, Program::Stock] {
        let mut group = calm().sentinel_programs(&[program; 3]).start();
        let (_proxy, mut client) = held_across_a_restart(&mut group, true);
        assert_eq!(client.read().unwrap().text(), "7");
    }
}

#[test]
fn the_clients_of_a_hung_master_get_its_last_replies_and_are_closed() {
    let group = Group::start();
    let proxy = Proxy::before(&group, "--close-at-switch");
    let (mut idle, mut busy) = (proxy.served_client(), proxy.served_client());
    busy.send("ECHO last").unwrap();
    proxy.wait_for_metric("reply_bytes_total", "+PONG\r\n+PONG\r\n$4\r\nlast\r\n".len());

    group.master.signal(Signal::SIGSTOP);

    busy.send("SET key value").unwrap();
    assert_eq!(idle.read_until_closed(), "");
    assert_eq!(busy.read_until_closed(), "$4\r\nlast\r\n");
    assert_eq!(proxy.destination(), group.wait_for_failover().port());
}

#[test]
fn new_clients_wait_while_the_sentinels_see_the_master_down() {
    let group = Group::builder().priorities(&[0]).start();
    let proxy = Proxy::before(&group, "");
    group.master.signal(Signal::SIGSTOP);

    let mut held =
        wait_for_some("a client to be held", || Some(proxy.client()).filter(|_| proxy.metric("connections_held") > 0));
    group.master.signal(Signal::SIGCONT);

    held.ok("SET key value");
    assert_eq!(proxy.metric("switches_total"), 0);
}

#[test]
fn clients_that_are_closed_in_planned_failovers_lose_no_write_and_see_no_error() {
    let group = Group::builder().down_after(NEVER).start();
    // The leaders are found through the one that is listed.
    let proxy = Proxy::start(&list(&group.sentinels[..1]), "--close-at-switch");
    proxy.wait_until_following(3);
    let writers = writers(&proxy);
    let mut master = &group.master;
    for (round, form) in [" COORDINATED", "", " COORDINATED", " COORDINATED", ""].into_iter().enumerate() {
        let request = format!("SENTINEL FAILOVER {GROUP}{form}");
        wait_for("the request to be taken", || group.sentinels[round % 3].call(&request) == Reply::ok());
        master = group.wait_for_failover_from(master.port());
        proxy.wait_for_metric("switches_total", round + 1);
        writers.wait_for_writes();
        group.wait_until_settled();
    }
    writers.assert_nothing_lost(|command| master.query(command));
}

#[test]
fn a_planned_failover_by_stock_sentinels_moves_clients_off_the_old_master() {
    let group = Group::builder().down_after(NEVER).sentinel_programs(&[Program::Stock; 3]).start();
    let proxy = Proxy::before(&group, "");
    let mut early = proxy.served_client();

    group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP}"));

    proxy.wait_for_metric("switches_total", 1);
    assert_eq!(port_behind(&mut early), group.wait_for_failover().port());
}

#[test]
fn a_failover_that_is_called_off_leaves_the_master_in_use() {
    let group = Group::builder().replicas(1).down_after(NEVER).start();
    let proxy = Proxy::before(&group, "");
    let events = group.sentinels[0].events();
    group.replicas[0].ok("ACL SETUSER default -slaveof");

    group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP} COORDINATED"));
    events.wait("-failover-abort-slave-timeout");

    wait_for("the master to take writes again", || group.master.is_master());
    proxy.served_client().ok("SET key value");
    assert_eq!(proxy.metric("switches_total"), 0);
}
