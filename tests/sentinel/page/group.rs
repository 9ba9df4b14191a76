//! What the page says about one group.

use super::*;

#[test]
fn a_dead_replica_is_told_once_and_in_the_words_of_status() {
    let (mut group, http) = watched(Group::builder());
    group.forbid_candidacy();
    group.set("down-after-milliseconds", DOWN_AFTER.as_millis());
    let mut browser = open(http, "");

    group.replicas[0].kill();

    let dead = group.replicas[0].addr().to_string();
    browser.wait_for_text(".explanation li", &format!("Replica {dead} cannot be promoted: it is down"));
    let told: Vec<_> = browser.texts(".explanation li").into_iter().filter(|line| line.contains(&dead)).collect();
    assert_eq!(told, [format!("Replica {dead} cannot be promoted: it is down (connection refused).")]);
    wait_for_ok("the page and status to agree", || {
        let status = Shown::of(&mut subcommand(&format!("status -p {}", group.sentinels[0].port()))).stdout;
        let concerns: Vec<_> = status.lines().filter_map(|line| line.strip_prefix("  ! ")).collect();
        let lines = browser.texts(".explanation .concern");
        if lines == concerns { Ok(()) } else { Err(format!("{lines:?} and {concerns:?}")) }
    });
}

#[test]
fn a_frozen_server_does_not_look_well_while_its_link_times_out() {
    let (group, http) = watched(Group::builder().replicas(1).sentinels(1));
    let mut browser = open(http, "");

    group.servers().for_each(|server| server.signal(Signal::SIGSTOP));

    for (addr, tier) in [(group.master.addr(), ".master"), (group.replicas[0].addr(), ".replicas")] {
        browser.wait_for_text(".explanation li", &format!("{addr} "));
        browser.wait_for_text(&format!("{tier} .warn"), "timed out");
        // Its connections come and go, because the kernel still accepts them.
        holds_for(A_WHILE, "it is not green", || browser.texts(&format!("{tier} .good")).is_empty());
    }

    group.servers().for_each(|server| server.signal(Signal::SIGCONT));
    browser.wait_for_text(".master .good", "Up");
}

#[test]
fn a_peer_that_has_dropped_the_group_is_not_shown_as_watching() {
    let (group, http) = watched(Group::builder().replicas(1));
    let mut browser = open(http, "");
    group.sentinels[0].ok("SENTINEL DEBUG publish-period 200");

    group.sentinels[1].ok(&format!("SENTINEL REMOVE {GROUP}"));

    browser.wait_for_text(".explanation li", "no longer watches this group");
    assert!(browser.texts(".sentinels .warn").concat().contains("Not watching"));
}

#[test]
fn each_server_shows_its_version() {
    let (group, http) = watched(Group::builder().replicas(1).sentinels(1));
    let version = format!("Redis {}", &group.master.info()["redis_version"]);
    let mut browser = open(http, "");
    browser.wait_for_text(".master .member", &version);
    browser.wait_for_text(".replicas .member", &version);
}

#[test]
fn a_pause_shows_when_it_ends() {
    let (sentinel, http) = watching(["only"]);
    let mut browser = open(http, "");
    let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();

    let before = now();
    sentinel.ok("SENTINEL PAUSE only 3600000");
    let after = now();

    browser.wait_for_text("#group header", "Paused until");
    let ends = browser.evaluate("Date.parse(document.querySelector('#group time').dateTime) / 1000").as_f64().unwrap();
    // The sum of two readings of the clock, which a busy machine can part.
    assert!((before - 1.0..after + 30.0).contains(&(ends - 3600.0)), "it ends {} s from now", ends - after);
    browser.wait_for_text(".explanation li", "The pause ends in");

    sentinel.ok("SENTINEL RESUME only");
    wait_for("the pause to go", || !browser.texts("#group").concat().contains("ause"));
}

#[test]
fn a_link_to_an_unknown_group_says_so_and_shows_no_other() {
    let (sentinel, http) = watching(["first", "second"]);
    let mut browser = open(http, "#group=third");
    assert_eq!(browser.texts("#group h2"), ["No such group"]);
    browser.wait_for_text("#group p", "“third”");
    assert_eq!(browser.texts(".member, .row[aria-current=true]"), [""; 0]);

    browser.click(".row:last-of-type");
    browser.wait_for_text("#group h2", "second");
    sentinel.ok("SENTINEL REMOVE second");
    browser.wait_for_text("#group p", "“second”");

    // With one group left there is no list.
    browser.click("#group a");
    browser.wait_for_text("#group h2", "first");
}
