//! A rolling upgrade from the last release.

use crate::support::*;

#[test]
#[ignore = "needs the last release's binary: run scripts/test-packaging"]
fn each_sentinel_is_upgraded_under_load_with_a_failover_at_every_stage() {
    for options in [String::new(), format!("sentinel state-config-file state.conf\nsentinel wait-replicas {GROUP} 1")] {
        let mut group = Group::builder().sentinel_programs(&[Program::Released; 3]).sentinel_line(options).start();
        let ids: Vec<_> = group.sentinels.iter().map(Node::id).collect();
        for index in 0..ids.len() {
            // The last leader is an old one, where one is left.
            let (next, master) = ((index + 1) % ids.len(), group.wait_until_settled());
            let writer = Writer::start(&group.sentinels[next], master);
            let before = group.sentinels[index].master(GROUP);

            group.sentinels[index].swap_to(Program::Ours);

            let after = group.sentinels[index].master(GROUP);
            for field in ["port", "config-epoch", "num-slaves", "num-other-sentinels", "quorum"] {
                assert_eq!(after[field], before[field], "{field} of sentinel {index}");
            }
            assert_eq!(group.sentinels[index].id(), ids[index]);
            for leader in [index, next] {
                let master = group.wait_until_settled();
                let (old, mut client) = (master.port(), master.client());
                // A replica streams only a second after its full sync, and the failover would rather give up than wait.
                client.ok("SET synced yes");
                assert_eq!(client.call("WAIT 2 0").integer(), 2);
                let request = format!("SENTINEL FAILOVER {GROUP} COORDINATED");
                wait_for("the request to be taken", || group.sentinels[leader].call(&request) == Reply::ok());
                group.wait_for_failover_from(old);
            }
            let master = group.wait_until_settled();
            assert_eq!(writer.finish(master).lost, 0);

            let old = master.port();
            group.server_mut(old).kill();
            group.wait_for_failover_from(old);
            group.server_mut(old).start();
        }
    }
}
