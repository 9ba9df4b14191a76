//! The page while it gets no news.

use super::*;

#[test]
fn a_refused_login_is_not_an_outage() {
    let http = Http::reserve();
    let sentinel = Node::sentinel().line(http.line()).line("user viewer on >old +sentinel|snapshot");
    let sentinel = sentinel.password("secret").start();
    let mut browser = Browser::open(&format!("http://viewer:old@{}/", http.0));
    browser.wait_for_text("#pulse", "Live");

    sentinel.ok("ACL SETUSER viewer -sentinel|snapshot");
    browser.wait_for_text("#pulse", "Refused");
    browser.wait_for_text("#alarms", "This user lacks the permission +sentinel|snapshot.");

    sentinel.ok("ACL SETUSER viewer +sentinel|snapshot");
    browser.wait_for_text("#pulse", "Live");

    sentinel.ok("ACL SETUSER viewer resetpass >new");
    browser.wait_for_text("#pulse", "Login needed");
    browser.wait_for_text("#alarms", "The sentinel refuses the login. Reload");
    assert_eq!(browser.evaluate("document.title"), "Login needed · Sentinel");
}

#[test]
fn a_stale_page_changes_group_with_what_it_has() {
    let (mut sentinel, http) = watching(shards(60));
    let mut browser = open(http, "");
    sentinel.kill();
    browser.wait_for_text("#pulse", "No answer");

    browser.click(".row[href$=shard-001]");
    browser.wait_for_text("#group h2", "shard-001");
    assert_eq!(browser.texts(".row[aria-current=true] strong"), ["shard-001"]);
    assert_eq!(browser.texts(".master .member").len(), 1);

    browser.click("#mosaic [href$=shard-059]");
    browser.wait_for_text("#group h2", "shard-059");
    browser.wait_for_text("#group", "A failover is not possible");
    browser.wait_for_text("#group", "The rest follows when the sentinel answers.");

    browser.wait_for_text("h1", "Last known: ");

    sentinel.start();
    browser.wait_for_text(".master .member", "127.0.0.1");
    assert_eq!(browser.texts("#group h2"), ["shard-059"]);
    assert!(browser.complaints.is_empty(), "{:?}", browser.complaints);
}
