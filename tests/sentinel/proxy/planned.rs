//! Busy clients, which have one connection each and must never see an error.

use super::*;

const FAILOVERS: usize = 4;

fn count_through_failovers(builder: GroupBuilder) {
    let group = builder.start();
    let proxy = Proxy::before(&group, "");
    let counters = ["first", "second", "third"].map(|key| {
        let mut client = proxy.served_client();
        Worker::repeat(0, move |count| {
            (0..20).for_each(|_| client.send(&format!("INCR {key}")).unwrap());
            for _ in 0..20 {
                *count += 1;
                assert_eq!(client.read().unwrap(), Reply::Integer(*count));
            }
        })
    });
    let (mut blocked, mut writer) = (proxy.served_client(), proxy.served_client());
    blocked.send("BLPOP jobs 0").unwrap();
    writer.ok("SET key value");

    for _ in 0..FAILOVERS {
        let master = group.wait_until_settled();
        wait_for("the pop to block", || master.info_number("blocked_clients") == 1);
        switch(&group, &proxy);
    }

    group.wait_until_settled();
    assert!(writer.call("WAIT 1 0").integer() >= 1);
    writer.call("RPUSH jobs one");
    assert_eq!(blocked.read().unwrap().texts(), ["jobs", "one"]);
    assert!(counters.into_iter().all(|counter| counter.stop() > 0));
}

#[test]
fn pipelines_pops_and_waits_go_on() {
    count_through_failovers(calm());
}

#[test]
fn they_do_so_in_a_managed_group() {
    count_through_failovers(calm().managed());
}

#[test]
fn the_leaders_history_shows_the_wait_for_the_proxies() {
    let group = calm().start();
    let proxy = Proxy::before(&group, "");
    switch(&group, &proxy);
    assert!(format!("{:?}", group.sentinels[0].query("SENTINEL HISTORY")).contains("proxies"));
    assert!(group.sentinels[0].call(&format!("SENTINEL PROXY {GROUP} -1")).error().contains("out of range"));
}
