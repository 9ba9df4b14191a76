//! A redraw leaves the reader where they were.

use super::*;

#[test]
fn the_focus_stays_on_its_failover_when_a_newer_one_arrives() {
    let (group, http) = watched(Group::builder().replicas(1).sentinels(1));
    fail_over_until(&group, 2);
    let mut browser = open(http, "");
    browser.wait_for_text("#timeline li:nth-child(2) a", GROUP);
    browser.focus("#timeline li:nth-child(2) a");

    fail_over_until(&group, 3);

    browser.wait_for_text("#timeline li:nth-child(3) a", GROUP);
    assert!(browser.has_focus("#timeline li:nth-child(3) a"));
}

#[test]
fn the_focus_goes_from_show_more_to_the_first_new_row_and_follows_that() {
    let (sentinel, http) = watching(shards(60));
    let mut browser = open(http, "");

    browser.focus("#rows button");
    browser.press_enter();
    assert_eq!(browser.texts(".row").len(), 60);
    assert!(browser.has_focus(".row[href$=shard-050]"));

    sentinel.ok("SENTINEL SET shard-050 down-after-milliseconds 100");
    browser.wait_for_text(".row:first-child", "shard-050");
    assert!(browser.has_focus(".row[href$=shard-050]"));

    sentinel.ok("SENTINEL REMOVE shard-050");
    browser.wait_for_text(".row:first-child", "shard-000");
    assert!(browser.has_focus(".row:first-child"));
}

#[test]
fn the_focus_stays_on_a_tally_that_falls_to_zero() {
    let (sentinel, http) = watching(shards(3));
    sentinel.ok("SENTINEL SET shard-000 down-after-milliseconds 100");
    let mut browser = open(http, "");
    browser.wait_for_text(".tally.bad strong", "1");
    browser.focus(".tally.bad");

    sentinel.ok("SENTINEL REMOVE shard-000");

    browser.wait_for_text(".tally.bad strong", "0");
    assert!(browser.has_focus(".tally.bad"));
    browser.press_enter();
    assert_eq!(browser.texts(".row").len(), 2);
}

#[test]
fn a_selected_address_stays_selected_when_its_group_changes() {
    let (sentinel, http) = watching(["only"]);
    let mut browser = open(http, "");
    browser.evaluate("getSelection().selectAllChildren(document.querySelector('.master .mono'))");

    sentinel.ok("SENTINEL SET only quorum 7");

    browser.wait_for_text(".verdict", "the quorum is 7");
    assert_eq!(browser.evaluate("getSelection().toString()"), sentinel.master_addr("only").to_string());
}
