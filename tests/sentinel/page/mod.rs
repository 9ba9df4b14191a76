//! The page, in a real browser.

mod connection;
mod fleet;
mod focus;
mod group;
mod legibility;
mod timeline;

use crate::support::*;

const MARKUP: &str = "<script>window.ran=1</script><img/src=x/onerror=window.ran=1>";

/// A group whose master is never seen down, and the port of its first sentinel.
fn watched(builder: GroupBuilder) -> (Group, Http) {
    let http = Http::reserve();
    let with_port = move |index, sentinel: NodeBuilder| if index == 0 { sentinel.line(http.line()) } else { sentinel };
    (builder.down_after(NEVER).each_sentinel(with_port).start(), http)
}

/// A sentinel with groups whose master is absent, and never seen down.
fn watching(names: impl IntoIterator<Item = impl AsRef<str>>) -> (Node, Http) {
    let (http, nowhere) = (Http::reserve(), ([127, 0, 0, 1], free_port()).into());
    let add = |sentinel: NodeBuilder, name: &str| {
        let patience = format!("sentinel down-after-milliseconds {name} {}", NEVER.as_millis());
        sentinel.monitor(name, nowhere, 2).line(patience)
    };
    let sentinel = names.into_iter().fold(Node::sentinel(), |sentinel, name| add(sentinel, name.as_ref()));
    (sentinel.line(http.line()).start(), http)
}

/// In the order of their names.
fn shards(count: usize) -> impl Iterator<Item = String> {
    (0..count).map(|index| format!("shard-{index:03}"))
}

/// `rest` follows the address's slash.
fn open(http: Http, rest: &str) -> Browser {
    let mut browser = Browser::open(&format!("http://{}/{rest}", http.0));
    browser.wait_for_text("#pulse", "Live");
    browser
}

/// Has the first sentinel fail over until its history is at least so long.
fn fail_over_until(group: &Group, failovers: usize) {
    let sentinel = &group.sentinels[0];
    let recorded = || sentinel.call("SENTINEL HISTORY").items().len();
    for next in recorded() + 1..=failovers {
        wait_for("a failover to begin", || !sentinel.call(&format!("SENTINEL FAILOVER {GROUP}")).is_error());
        wait_for("the failover to be recorded", || recorded() >= next);
    }
}

#[test]
fn the_page_follows_a_failover_and_says_when_the_sentinel_is_gone() {
    let http = Http::reserve();
    let with_port = move |index, sentinel: NodeBuilder| if index == 0 { sentinel.line(http.line()) } else { sentinel };
    let mut group = Group::builder().priorities(&[10, 20]).each_sentinel(with_port).start();
    let (old, successor) = (group.master.addr().to_string(), group.replicas[0].addr().to_string());
    let mut browser = Browser::open(&format!("http://{}/", http.0));
    browser.wait_for_text("h1", "All is well");
    browser.wait_for_text(".master .good", &old);
    browser.wait_for_text(".replicas .member:has(.next)", &successor);
    assert_eq!(browser.texts(".sentinels .good").len(), 3);

    group.forbid_candidacy();
    group.master.kill();
    browser.wait_for_text("h1", "1 master is down");
    browser.wait_for_text(".master .bad", "connection refused");
    browser.wait_for_text(".verdict", "the quorum is 4");

    group.appoint_leader(0);
    browser.wait_for_text(".master .good", &successor);
    browser.wait_for_text(".replicas .bad", &old);
    browser.wait_for_text("#timeline", &format!("{old} → {successor}"));
    browser.wait_for_text("#timeline .legend", "promotion");

    group.sentinels[0].kill();
    browser.wait_for_text("#alarms", "The sentinel is not answering");
    group.sentinels[0].start();
    browser.wait_for_text("#pulse", "Live");
    assert_eq!(browser.texts("#alarms p"), [""; 0]);
    assert!(browser.complaints.is_empty(), "{:?}", browser.complaints);
}

#[test]
fn markup_in_a_name_shows_as_text_behind_a_login() {
    let (http, master) = (Http::reserve(), Node::server().start());
    let sentinel = Node::sentinel().line(http.line()).password("secret");
    let _sentinel = sentinel.monitor("!first", master.addr(), 1).monitor(MARKUP, master.addr(), 1).start();
    let mut browser = Browser::open(&format!("http://default:secret@{}/", http.0));

    browser.wait_for_text("#group h2", "!first");
    assert_eq!(browser.texts(".row strong"), ["!first", MARKUP]);
    browser.click(".row:last-of-type");
    browser.wait_for_text("#group h2", MARKUP);

    assert_eq!(browser.evaluate("document.querySelectorAll('main script, main img').length"), 0);
    assert_eq!(browser.evaluate("'ran' in window"), false);
    assert!(browser.complaints.is_empty(), "{:?}", browser.complaints);
}

#[test]
fn among_a_thousand_groups_the_worst_comes_first_and_any_can_be_found() {
    let (http, nowhere) = (Http::reserve(), free_port());
    let groups = (0..1000).map(|index| format!("sentinel monitor shard-{index} 127.0.0.1 {nowhere} 2\n"));
    let patience = (0..1000).map(|index| {
        let down_after = if index == 777 { DOWN_AFTER } else { NEVER };
        format!("sentinel down-after-milliseconds shard-{index} {}\n", down_after.as_millis())
    });
    let _sentinel = Node::sentinel().line(http.line()).line(groups.chain(patience).collect::<String>()).start();
    let mut browser = Browser::open(&format!("http://{}/", http.0));

    browser.wait_for_text("h1", "1 master is down");
    let rows = browser.texts(".row strong");
    assert_eq!((rows.len(), &*rows[0]), (50, "shard-777"));
    assert_eq!(browser.texts("#group h2"), ["shard-777"]);
    assert_eq!(browser.texts(".tally strong"), ["1", "0", "999", "0"]);
    assert_eq!(browser.texts("#mosaic a").len(), 1000);

    browser.click(".tally.bad");
    assert_eq!(browser.texts(".row strong"), ["shard-777"]);
    browser.click(".tally.bad");
    browser.type_into("#filter", "D-998");
    assert_eq!(browser.texts(".row strong"), ["shard-998"]);
}
