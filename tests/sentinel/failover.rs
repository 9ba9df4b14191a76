//! Automatic failover.

use crate::support::*;

#[test]
fn a_crashed_master_is_replaced() {
    let mut group = Group::start();
    let events = group.sentinels[0].events();

    group.master.kill();

    let master = group.wait_for_failover();
    let switch = events.wait("+switch-master");
    assert_eq!(switch.payload, format!("{GROUP} {} {}", group.master.ip_port(), master.ip_port()));
    group.wait_until_settled();
}
