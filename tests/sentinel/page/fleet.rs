//! Finding a group among many.

use super::*;

#[test]
fn the_filter_finds_a_group_by_a_replicas_address() {
    let (group, http) = watched(Group::builder().replicas(1).sentinels(1));
    group.sentinels[0].ok(&format!("SENTINEL MONITOR other 127.0.0.1 {} 2", free_port()));
    let replica = group.replicas[0].addr().to_string();
    let mut browser = open(http, "");
    browser.wait_for_text(".row", "other");

    browser.type_into("#filter", &replica);

    assert_eq!(browser.texts(".row strong"), [GROUP]);
    assert_eq!(browser.texts(".row .mono"), [format!("replica {replica}")]);
}

#[test]
fn enter_opens_the_first_match_and_a_whole_name_comes_first() {
    let (_sentinel, http) = watching(["a", "big-cache", "cache"]);
    let mut browser = open(http, "");

    for (typed, opened) in [("cach", "big-cache"), ("cache", "cache")] {
        browser.type_into("#filter", typed);
        browser.press_enter();
        wait_for(&format!("{opened} to open"), || browser.texts("#group h2") == [opened]);
    }

    browser.type_into("#filter", "nothing");
    browser.press_enter();
    assert_eq!(browser.evaluate("location.hash"), "#group=cache");
    assert!(browser.complaints.is_empty(), "{:?}", browser.complaints);
}
