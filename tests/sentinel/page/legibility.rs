//! Whether the text can be read: on any screen, in both colour schemes, live or stale.

use serde_json::json;

use super::*;

const LONG_NAME: &str = "production-europe-west-payments-session-cache-shard-";

/// The elements that hold text themselves.
const TEXTS: &str = "[...document.querySelectorAll('body *')].filter((it) => it.checkVisibility()
    && [...it.childNodes].some((child) => child instanceof Text && child.data.trim()))";

/// Whether an element's text leaves the screen or any box around it. A row's concern and the sentinel's id may be cut.
const IS_CUT: &str = "(element) => {
    if (element.matches('.row .note:not(.mono), #identity')) return false;
    const range = new Range();
    range.selectNodeContents(element);
    const text = range.getBoundingClientRect();
    for (let box = element; box; box = box.parentElement) {
        const { left, right } = box.getBoundingClientRect();
        if (text.left < left - 1 || text.right > right + 1) return true;
    }
    return false;
}";

/// An element's contrast ratio, as WCAG defines it. A canvas blends the colours.
const CONTRAST: &str = "(element) => {
    const canvas = new OffscreenCanvas(1, 1).getContext('2d');
    const paint = (colour) => {
        canvas.fillStyle = colour;
        canvas.fillRect(0, 0, 1, 1);
        const linear = (value) => (value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4);
        const [red, green, blue] = [...canvas.getImageData(0, 0, 1, 1).data].map((byte) => linear(byte / 255));
        return 0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05;
    };
    const styles = [];
    for (let box = element; box; box = box.parentElement) styles.unshift(getComputedStyle(box));
    const ground = styles.map((style) => paint(style.backgroundColor)).at(-1);
    canvas.globalAlpha = styles.reduce((alpha, style) => alpha * style.opacity, 1);
    const ink = paint(styles.at(-1).color);
    return Math.max(ink / ground, ground / ink);
}";

/// A page with something of everything: long names, a failover, a pause, a master that is down.
fn busy_page() -> (Group, Browser) {
    let (group, http) = watched(Group::builder());
    fail_over_until(&group, 1);
    let (sentinel, nowhere) = (&group.sentinels[0], free_port());
    for index in 0..14 {
        sentinel.ok(&format!("SENTINEL MONITOR {LONG_NAME}{index} 127.0.0.1 {nowhere} 2"));
    }
    sentinel.ok(&format!("SENTINEL SET {LONG_NAME}0 down-after-milliseconds 100"));
    sentinel.ok(&format!("SENTINEL PAUSE {LONG_NAME}0 200000000"));
    let mut browser = open(http, "");
    browser.wait_for_text(".row.bad", LONG_NAME);
    browser.wait_for_text(".row.good", GROUP);
    (group, browser)
}

/// Calls `check` on each group's card, first live and then stale.
fn in_every_state(check: impl Fn(&mut Browser)) {
    let (mut group, mut browser) = busy_page();
    for pulse in ["Live", "No answer"] {
        browser.wait_for_text("#pulse", pulse);
        check(&mut browser);
        for name in [GROUP, &format!("{LONG_NAME}0")] {
            browser.click(&format!(".row[href$={name}]"));
            browser.wait_for_text("#group h2", name);
            check(&mut browser);
        }
        if group.sentinels[0].is_running() {
            group.sentinels[0].kill();
        }
    }
}

#[test]
fn no_name_is_cut_and_nothing_overflows_down_to_320_pixels() {
    in_every_state(|browser| {
        for width in [320, 600, 900, 1280] {
            browser.set_width(width);
            let cut = browser.evaluate(&format!("{TEXTS}.filter({IS_CUT}).map((it) => it.innerText)"));
            assert_eq!(cut, json!([]), "at {width} px");
            let overflow = "document.documentElement.scrollWidth - document.documentElement.clientWidth";
            assert_eq!(browser.evaluate(overflow), 0, "at {width} px");
        }
    });
}

#[test]
fn all_text_has_the_contrast_that_small_type_needs() {
    in_every_state(|browser| {
        for scheme in ["light", "dark"] {
            browser.set_colour_scheme(scheme);
            let ratios = format!("{TEXTS}.map((it) => [it.innerText, ({CONTRAST})(it)])");
            let faint = browser.evaluate(&format!("{ratios}.filter(([, ratio]) => !(ratio >= 4.5))"));
            assert_eq!(faint, json!([]), "in the {scheme} scheme");
        }
    });
}
