//! What a leader notes of its attempt, for the history.

use super::scope::Scope;
use super::stage::Mode;
use crate::monitor::base::{Context, FailoverRecord, Outcome, StageTime, Time};
use crate::monitor::watch::Roster;
use crate::wire::{Addr, Epoch};

pub struct Account {
    pub epoch: Epoch,
    pub mode: Mode,
    pub started: Time,
    /// Stages of one name count as one in the timeline, which goes by this.
    pub stage_since: Time,
    /// Why writes may be lost.
    pub caveat: Option<String>,
    /// What the chosen replica is known to lack.
    pub lost_bytes: u64,
    /// The old master was parked, and the chosen replica had its last byte.
    pub has_last_byte: bool,
    cause: String,
    timeline: Vec<StageTime>,
}

impl Account {
    pub fn open(Scope { ctx, roster, detection, .. }: &Scope<'_>, epoch: Epoch, mode: Mode) -> Self {
        let now = ctx.now();
        let (cause, down_since) = match (mode, detection.describe_cause(roster)) {
            (Mode::Automatic, Some(cause)) => (cause, roster.master.down_since()),
            (Mode::Automatic, None) => ("an earlier election was not carried out".to_owned(), None),
            (Mode::Coordinated, _) => ("SENTINEL FAILOVER COORDINATED".to_owned(), None),
            _ => ("SENTINEL FAILOVER".to_owned(), None),
        };
        let timeline = down_since.map(|since| StageTime::new("agreement", now.since(since))).into_iter().collect();
        Self {
            epoch,
            mode,
            started: now,
            stage_since: now,
            caveat: None,
            lost_bytes: 0,
            has_last_byte: false,
            cause,
            timeline,
        }
    }

    pub fn close_stage(&mut self, name: &str, now: Time) {
        self.timeline.push(StageTime::new(name, now.since(self.stage_since)));
        self.stage_since = now;
    }

    /// However it ended. To be called with the last stage closed, and before the switch.
    pub fn record(self, ctx: &mut Context, roster: &Roster, result: Result<&Addr, Outcome>, detail: Option<String>) {
        let record = FailoverRecord {
            group: roster.name().to_string(),
            started_at_ms: ctx.clock.wall.saturating_sub(ctx.now().since(self.started)).as_millis() as u64,
            leader: ctx.id.to_string(),
            epoch: self.epoch.get(),
            old_master: ctx.show(roster.master.addr()).to_string(),
            new_master: result.ok().map(|addr| ctx.show(addr).to_string()),
            outcome: result.err().unwrap_or(Outcome::Promoted),
            detail,
            lost_bytes: if result.is_ok() { self.lost_bytes } else { 0 },
            cause: self.cause,
            stages: self.timeline,
        };
        ctx.history.record(record);
    }
}
