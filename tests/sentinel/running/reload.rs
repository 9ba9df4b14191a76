//! SIGHUP and `SENTINEL RELOAD`.

use super::*;

fn watching(master: &Node) -> NodeBuilder {
    Node::sentinel()
        .line(STATE_FILE)
        .monitor(GROUP, master.addr(), 1)
        .line(format!("sentinel parallel-syncs {GROUP} 2"))
}

fn names(sentinel: &Node) -> Vec<String> {
    sentinel.call("ROLE").items()[1].texts().into_iter().map(str::to_owned).collect()
}

#[test]
fn groups_options_users_and_the_log_level_follow_the_file_and_outlast_a_restart() {
    let [first, second] = [(); 2].map(|()| Node::server().start());
    let old_lines = format!("sentinel monitor old {} 1\nuser leaver on >x +ping\n", second.ip_port());
    let mut sentinel = watching(&first).line(&old_lines).start();
    let (events, mut leaver) = (sentinel.events(), sentinel.client());
    leaver.ok("AUTH leaver x");
    sentinel.ok(&format!("SENTINEL SET {GROUP} failover-timeout 7000"));

    edit(
        &sentinel,
        &old_lines,
        &format!("sentinel monitor new {} 2\nuser app on >y +ping\nloglevel debug\n", second.ip_port()),
    );
    edit(&sentinel, &format!("parallel-syncs {GROUP} 2"), &format!("parallel-syncs {GROUP} 3\nmaxclients 50"));
    sentinel.signal(Signal::SIGHUP);

    events.wait_with("+set", "parallel-syncs 3");
    assert_eq!(leaver.read_until_closed(), "");
    sentinel.wait_for_log("sentinel.conf:6 takes a restart");
    for _ in 0..2 {
        let master = sentinel.master(GROUP);
        assert_eq!([&master["parallel-syncs"], &master["failover-timeout"]], ["3", "7000"]);
        assert_eq!(names(&sentinel), [GROUP, "new"]);
        assert_eq!(sentinel.call("SENTINEL CONFIG GET loglevel").texts()[1], "debug");
        assert!(accepts(&sentinel, "app y") && !accepts(&sentinel, "leaver x"));
        sentinel.restart();
    }
    // No reload has made a copy that would win over the next edit.
    edit(&sentinel, &format!("parallel-syncs {GROUP} 3"), &format!("parallel-syncs {GROUP} 4"));
    ask(&sentinel, "reload").assert(0, "now has parallel-syncs 4");
    ask(&sentinel, "reload").assert(0, "The configuration is unchanged");
}

#[test]
fn a_bad_file_changes_nothing_and_is_named_with_its_line() {
    let master = Node::server().start();
    let sentinel = watching(&master).start();
    let good = sentinel.config() + &format!("sentinel monitor new {} 1\n", master.ip_port());
    let moved = good.replacen(&master.ip_port(), &format!("127.0.0.1 {}", free_port()), 1);
    for (content, words) in [
        (good.clone() + "sentinel quorom 2", "sentinel.conf:7: 'sentinel quorom 2': unknown directive"),
        (good.clone() + "user app +nosuch", "sentinel.conf:7"),
        (good.clone() + "requirepass-file gone", "sentinel.conf:7"),
        (moved, "now names"),
        (String::new(), "state-config-file` has changed"),
    ] {
        replace(&sentinel.config_path(), &content);
        ask(&sentinel, "reload").assert(1, words);
        sentinel.wait_for_log(words);
        assert_eq!(names(&sentinel), [GROUP]);
    }
}

#[test]
fn a_failover_is_not_undone_and_relative_paths_keep_their_meaning() {
    let group =
        Group::builder().sentinels(1).down_after(NEVER).sentinel_line(STATE_FILE).sentinel_line("dir data").prepare();
    let Group { mut sentinels, master, replicas } = group;
    fs::create_dir(sentinels[0].dir().join("data")).unwrap();
    sentinels[0].start();
    let group = Group { sentinels, master, replicas };
    group.wait_until_settled();
    ask(&group.sentinels[0], &format!("failover {GROUP}")).assert(0, "is now");

    ask(&group.sentinels[0], "reload").assert(0, "unchanged");

    assert_ne!(group.wait_until_settled().port(), group.master.port());
}

#[test]
fn without_a_state_file_an_edit_is_taken_and_an_emptied_file_is_not() {
    let master = Node::server().start();
    let sentinel = Node::sentinel().start();
    sentinel.ok("SENTINEL FLUSHCONFIG");
    sentinel.append_config(&format!("sentinel monitor {GROUP} {} 1", master.ip_port()));
    ask(&sentinel, "reload").assert(0, "is now watched");
    wait_for("the master to be heard", || !sentinel.master(GROUP)["runid"].is_empty());

    // A save may fill the file again before it is read.
    wait_for("a refusal", || {
        replace(&sentinel.config_path(), "");
        ask(&sentinel, "reload").has("no longer has this sentinel's id")
    });
    assert_eq!(names(&sentinel), [GROUP]);
}

#[test]
fn a_member_that_is_listed_anew_joins_a_managed_group() {
    let group = Group::builder().managed().sentinel_line(STATE_FILE).start();
    let newcomer = Node::server().args(PARKED).start();
    group.sentinels[0].append_config(&format!("sentinel known-replica {GROUP} {}", newcomer.ip_port()));

    ask(&group.sentinels[0], "reload").assert(0, "new members");

    wait_for("it to follow", || newcomer.follows(&group.master));
}
