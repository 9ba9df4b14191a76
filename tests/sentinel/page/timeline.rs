//! The list of failovers.

use super::*;

#[test]
fn a_list_of_failovers_that_is_cut_short_says_so() {
    let (group, http) = watched(Group::builder().replicas(1).sentinels(1));
    group.sentinels[0].ok(&format!("SENTINEL MONITOR quiet 127.0.0.1 {} 2", free_port()));
    fail_over_until(&group, 30);
    let mut browser = open(http, &format!("#group={GROUP}"));
    wait_for("the whole list", || browser.texts("#timeline ol > li").len() == 30);
    assert_eq!(browser.texts("#timeline footer"), [""; 0]);

    fail_over_until(&group, 32);

    browser.wait_for_text("#timeline footer", "Showing 30 of 32. redis-sentinel history lists more.");
    browser.click(".switch button:last-child");
    browser.wait_for_text("#timeline footer", "Showing 30 of 32.");
    browser.click(".row[href$=quiet]");
    browser.wait_for_text("#timeline", "None since");
    assert_eq!(browser.texts("#timeline footer"), [""; 0]);
}

#[test]
fn a_peers_failover_claims_only_what_is_known_and_a_loss_is_not_green() {
    let (_sentinel, http) = watching(["only"]);
    let mut browser = open(http, "");
    let record = serde_json::json!({
        "group": "only", "started_at_ms": 0, "cause": "unknown", "leader": "unknown", "epoch": 3, "old_master": "a:1",
        "new_master": "b:1", "outcome": "observed", "detail": null, "stages": [], "lost_bytes": 2500,
    });

    browser.evaluate(&format!(
        "const read = Response.prototype.json;
        Response.prototype.json = async function () {{
            return {{ ...await read.call(this), history: [{record}], failovers: 1 }};
        }}"
    ));

    browser.wait_for_text("#timeline li", "a:1 → b:1");
    let story = "Cause unknown. Epoch 3, leader unknown. The time is when this sentinel learnt of it.";
    assert_eq!(browser.texts("#timeline li p"), [story]);
    browser.wait_for_text("#timeline li.bad", "Lost at least 2.5 kB");
}
