//! A failover's entry in the history.

use super::attempt::Attempt;
use super::scope::Scope;
use crate::monitor::base::{Context, FailoverRecord, Outcome};
use crate::monitor::watch::Roster;
use crate::wire::Hello;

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
    let voted_for = ballot.candidate().filter(|&id| ballot.epoch() == hello.config_epoch && id != ctx.id);
    let cause = match detection.down_cause() {
        Some(cause) => format!("the master is down: {cause}"),
        None => "announced by a peer".to_owned(),
    };
    let record = FailoverRecord {
        group: roster.name().to_string(),
        started_at_ms: ctx.clock.wall.as_millis() as u64,
        cause,
        leader: voted_for.unwrap_or(hello.id).to_string(),
        epoch: hello.config_epoch.get(),
        old_master: ctx.show(roster.master.addr()).to_string(),
        new_master: Some(ctx.show(&hello.master).to_string()),
        outcome: Outcome::Observed,
        detail: None,
        stages: Vec::new(),
        lost_bytes: 0,
    };
    ctx.history.record(record);
}
