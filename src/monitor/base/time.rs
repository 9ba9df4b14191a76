//! Time as the monitor sees it: a value that is handed in, never a clock that is read.

use std::ops::Add;
use std::time::Duration;

/// Periodic work happens on multiples of this, so that it shares wake-ups and writes.
pub const TICK: Duration = Duration::from_millis(100);
const TICK_MICROS: u64 = TICK.as_micros() as u64;

/// A reading of the monotonic clock, in microseconds from any fixed origin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(u64);

impl Time {
    pub const ZERO: Self = Self(0);
    pub const NEVER: Self = Self(u64::MAX);

    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }

    pub(in crate::monitor) fn minus(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(micros(span)))
    }

    pub(in crate::monitor) fn next_tick(self) -> Self {
        self.next_beat(TICK, 0)
    }

    /// The next tick of a rhythm with this period, rounded down to whole ticks.
    /// Rhythms of one phase coincide wherever their periods allow.
    pub(super) fn next_beat(self, period: Duration, phase: u64) -> Self {
        let ticks = (micros(period) / TICK_MICROS).max(1);
        let current = self.0 / TICK_MICROS;
        Self((current + ticks - (current + phase) % ticks).saturating_mul(TICK_MICROS))
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(micros(duration)))
    }
}

fn micros(duration: Duration) -> u64 {
    duration.as_secs().saturating_mul(1_000_000).saturating_add(duration.subsec_micros().into())
}

/// Both clocks, read together. The wall clock only dates history and betrays a suspended machine.
#[derive(Clone, Copy, Debug)]
pub struct Clocks {
    pub now: Time,
    /// Since the Unix epoch.
    pub wall: Duration,
}

/// When to try again for something awaited `since`, last tried at `last`: quickly at first, then ever less often.
///
/// Waiting a quarter of the time gone by means that polling adds at most a quarter to any wait.
pub fn next_try(since: Time, last: Time, shortest: Duration, longest: Duration) -> Time {
    last + (last.since(since) / 4).max(shortest).min(longest)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(millis: u64) -> Time {
        Time::ZERO + Duration::from_millis(millis)
    }

    #[test]
    fn a_rhythm_is_never_slower_than_its_period() {
        assert_eq!(at(1003).next_beat(Duration::from_secs(1), 0), at(2000));
        assert_eq!(at(1003).next_beat(Duration::from_secs(1), 3), at(1700));
        assert_eq!(at(1000).next_beat(Duration::from_millis(150), 0), at(1100));
        assert_eq!(at(1000).next_beat(Duration::from_millis(1), 7), at(1100));
    }

    #[test]
    fn huge_durations_mean_never() {
        assert_eq!(at(1) + Duration::MAX, Time::NEVER);
        assert!(at(1).next_beat(Duration::MAX, 0) > at(1 << 50));
    }
}
