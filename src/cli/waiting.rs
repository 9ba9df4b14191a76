//! The pace and the limit of a command that polls.

use std::time::{Duration, Instant};

use super::terminal::warn;

/// Between these, the pause is a quarter of the time waited so far.
const SHORTEST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);
/// A shorter wait is not worth a line.
const QUIET: Duration = Duration::from_millis(500);

pub struct Waiting {
    started: Instant,
    limit: Option<Duration>,
    told: String,
}

/// The time is up.
#[derive(Debug, thiserror::Error)]
#[error("after {seconds} s, still waiting for {what}")]
pub struct TimedOut {
    seconds: u64,
    what: String,
}

impl Waiting {
    pub fn up_to(seconds: Option<u32>) -> Self {
        let limit = seconds.map(|seconds| Duration::from_secs(seconds.into()));
        Self { started: Instant::now(), limit, told: String::new() }
    }

    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// Pauses before the next look. `what` completes "waiting for", and is shown whenever it changes.
    pub fn pause(&mut self, what: String) -> Result<(), TimedOut> {
        let elapsed = self.elapsed();
        if let Some(limit) = self.limit.filter(|&limit| elapsed >= limit) {
            return Err(TimedOut { seconds: limit.as_secs(), what });
        }
        if elapsed >= QUIET && what != self.told {
            warn(format_args!("Waiting for {what}."));
            self.told = what;
        }
        std::thread::sleep((elapsed / 4).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
        Ok(())
    }
}
