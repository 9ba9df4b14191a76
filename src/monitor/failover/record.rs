//! A failover's entry in the history.

use super::attempt::Attempt;
use super::scope::Scope;
use crate::monitor::base::{Context, FailoverRecord, Outcome};
use crate::monitor::watch::Roster;
use crate::wire::Hello;

const UNKNOWN: &str = "unknown";

/// One of our own, however it ended. To be called before the switch.
pub fn led(ctx: &mut Context, roster: &Roster, mut attempt: Attempt, outcome: Outcome, detail: Option<String>) {
    attempt.close_stage(ctx.now());
    let promoted = attempt.stage().chosen().filter(|_| outcome == Outcome::Promoted);
    let record = FailoverRecord {
        group: roster.name().to_string(),
        started_at_ms: ctx.clock.wall.saturating_sub(ctx.now().since(attempt.started)).as_millis() as u64,
        leader: ctx.id.to_string(),
        epoch: attempt.epoch().get(),
        old_master: ctx.show(roster.master.addr()).to_string(),
        new_master: promoted.map(|addr| ctx.show(addr).to_string()),
        outcome,
        detail,
        lost_bytes: if outcome == Outcome::Promoted { attempt.lost_bytes } else { 0 },
        cause: attempt.cause,
        stages: attempt.timeline,
    };
    ctx.history.record(record);
}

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
