//! Keeps a lasting trouble visible in the log without filling it.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::threads::lock;

const PERIOD: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Complaint(Mutex<Option<Instant>>);

impl Complaint {
    /// If so, it counts as made.
    pub fn is_due(&self) -> bool {
        let mut last = lock(&self.0);
        let is_due = last.is_none_or(|last| last.elapsed() >= PERIOD);
        if is_due {
            *last = Some(Instant::now());
        }
        is_due
    }
}
