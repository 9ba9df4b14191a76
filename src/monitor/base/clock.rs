//! How far the sentinel can trust its own sense of time: stalls and TILT.

use std::time::Duration;

use super::time::{Clocks, TICK, Time};
use super::tuning::Tuning;

/// A timer this late is a stall rather than scheduling noise.
const STALL: Duration = TICK.saturating_mul(2);

pub struct Clock {
    pub now: Time,
    pub wall: Duration,
    pub tilt_since: Option<Time>,
    pub tilts: u64,
    last_timeout: Time,
    /// Silence is not judged before this, so that a request which a stall held back can be answered.
    verdicts_from: Time,
    /// A verdict on a deadline up to here has been possible, and no stall takes it back.
    judged_until: Time,
    /// When the last stall ended, and how long it was.
    last_stall: Option<(Time, Duration)>,
}

impl Clock {
    pub fn new(Clocks { now, wall }: Clocks) -> Self {
        Self {
            now,
            wall,
            tilt_since: None,
            tilts: 0,
            last_timeout: now,
            verdicts_from: now,
            judged_until: now,
            last_stall: None,
        }
    }

    /// Returns the reason if this reading begins TILT.
    pub fn advance(&mut self, Clocks { now, wall }: Clocks, tuning: &Tuning) -> Option<String> {
        let gap = now.since(self.last_timeout);
        if gap > STALL {
            self.note_stall(now, gap);
        }
        let reason = if gap > tuning.tilt_trigger {
            Some(format!("the timer did not run for {} ms", gap.as_millis()))
        } else if wall + TICK < self.wall {
            Some(format!("the system clock went back by {} ms", (self.wall - wall).as_millis()))
        } else if wall.saturating_sub(self.wall) > tuning.tilt_trigger {
            Some(format!("the system clock jumped ahead by {} ms", (wall - self.wall).as_millis()))
        } else {
            None
        };
        (self.now, self.wall) = (now.max(self.now), wall);
        let reason = reason?;
        let begins = self.tilt_since.replace(now).is_none();
        self.tilts += u64::from(begins);
        begins.then_some(reason)
    }

    fn note_stall(&mut self, now: Time, length: Duration) {
        // A short stall must not hide a long one that has only just ended.
        let recent = self.last_stall.filter(|&(ended, length)| now.since(ended) < length);
        self.last_stall = Some((now, recent.map_or(length, |(_, earlier)| earlier.max(length))));
        // One respite at a time, or a machine that always runs late would never judge anything.
        if self.verdicts_from <= self.last_timeout {
            self.verdicts_from = now + TICK;
        }
    }

    /// Notes that all input up to now has been read. Returns whether TILT ends: by time, or as all state `is_refreshed`.
    pub fn handle_timeout(&mut self, tuning: &Tuning, is_refreshed: bool) -> bool {
        self.last_timeout = self.now;
        let now = self.now;
        if now >= self.verdicts_from {
            self.judged_until = now;
        }
        self.tilt_since.take_if(|since| is_refreshed || now.since(*since) >= tuning.tilt_period).is_some()
    }

    /// When TILT began, once the timer has since run for a tick.
    pub fn calm_tilt_since(&self) -> Option<Time> {
        self.tilt_since.filter(|&since| self.now.since(since) >= TICK)
    }

    pub fn next_tick(&self) -> Time {
        self.last_timeout.next_tick()
    }

    /// Whether a reply expected by `deadline` is known not to have come; if not, when that can be known.
    pub fn verdict_on(&self, deadline: Time) -> Result<(), Time> {
        if deadline <= self.judged_until { Ok(()) } else { Err(deadline.max(self.verdicts_from)) }
    }

    pub fn stalled_after(&self, start: Time, at_least: Duration) -> bool {
        self.last_stall.is_some_and(|(ended, length)| ended > start && length >= at_least)
    }
}
