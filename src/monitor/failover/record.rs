//! The history's entry for a failover that another sentinel has led.

use super::scope::Scope;
use crate::monitor::base::{FailoverRecord, Outcome};
use crate::wire::Hello;

const UNKNOWN: &str = "unknown";

/// One that `hello` tells of. To be called before the switch.
pub fn observed(Scope { ctx, roster, ballot, detection, .. }: &mut Scope<'_>, hello: &Hello) {
    let epoch = hello.config_epoch;
    // Any sentinel passes the news on. The sender is the leader if a majority is known to have voted for it.
    let is_our_choice = (ballot.candidate(), ballot.epoch()) == (Some(hello.id), epoch);
    let others = roster.peers.iter().filter(|peer| peer.id != hello.id && peer.vote == (Some(hello.id), epoch)).count();
    let votes = usize::from(is_our_choice) + others;
    let is_leader = votes > 0 && votes + 1 >= roster.majority();
    // Our own verdict may be that of a sentinel that was cut off, and is then not why the others acted.
    let took_part = ballot.epoch() == epoch || detection.agreement().is_reached();
    let cause = detection.describe_cause(roster).filter(|_| took_part).unwrap_or_else(|| UNKNOWN.to_owned());
    let record = FailoverRecord {
        group: roster.name().to_string(),
        started_at_ms: ctx.clock.wall.as_millis() as u64,
        cause,
        leader: if is_leader { hello.id.to_string() } else { UNKNOWN.to_owned() },
        epoch: epoch.get(),
        old_master: ctx.show(roster.master.addr()).to_string(),
        new_master: Some(ctx.show(&hello.master).to_string()),
        outcome: Outcome::Observed,
        detail: None,
        stages: Vec::new(),
        lost_bytes: 0,
    };
    ctx.history.record(record);
}
