//! A history that lasts, and the account of all sentinels together.

use super::*;

const HISTORY_FILE: &str = "sentinel history-file history";

#[test]
fn it_outlasts_a_restart_and_any_sentinel_gives_the_leaders_account() {
    let http = Http::reserve();
    let builder = Group::builder().down_after(NEVER).sentinel_line(HISTORY_FILE);
    let mut group = builder.each_sentinel(move |index, it| if index == 0 { it.line(http.line()) } else { it }).start();
    ask(&group.sentinels[0], &format!("failover {GROUP}")).assert(0, "is now");
    wait_for("the last stage", || ask(&group.sentinels[0], "history --local").has("repointing"));
    let before = group.sentinels[0].call("SENTINEL HISTORY");

    group.sentinels.iter_mut().for_each(|sentinel| _ = sentinel.stop());
    group.sentinels.iter_mut().for_each(Node::start);
    group.wait_until_settled();

    assert_eq!(group.sentinels[0].call("SENTINEL HISTORY"), before);
    assert!(http.get("/page.json").body.contains(r#""failovers":1,"history":[{"#));
    ask(&group.sentinels[1], "history --local").assert(0, "observed");
    let merged = ask(&group.sentinels[1], "history");
    merged.assert(0, &format!("leader {:.8}", group.sentinels[0].id()));
    assert!(merged.stdout.matches(GROUP).count() == 1 && merged.has("promoted"), "{}", merged.text);

    group.sentinels[0].kill();
    let partial = ask(&group.sentinels[1], "history");
    assert!(partial.has("Going on without sentinel") && partial.stdout.matches("observed").count() == 1);
}

#[test]
fn a_file_that_is_no_history_is_left_alone_and_stops_no_start() {
    let mut sentinel = Node::sentinel().line(HISTORY_FILE).prepare();
    replace(&sentinel.dir().join("history"), "ls -l\n");
    check(&sentinel).assert(1, "sentinel.conf:3: Can't use the history file");

    sentinel.start();

    assert!(sentinel.final_log().contains("no history is saved"));
    assert_eq!(fs::read_to_string(sentinel.dir().join("history")).unwrap(), "ls -l\n");
}
