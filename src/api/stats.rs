//! Counters for INFO and the metrics.

use std::collections::VecDeque;
use std::time::Instant;

/// At one sample a tick, rates cover the last second and a half, as in stock.
const SAMPLES: usize = 16;

/// Totals since start-up.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    pub connections: u64,
    pub rejected_connections: u64,
    pub commands: u64,
    pub errors: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub reads: u64,
    pub writes: u64,
}

#[derive(Default)]
pub struct Stats {
    pub totals: Counters,
    samples: VecDeque<(Instant, Counters)>,
}

impl Stats {
    pub fn sample(&mut self, now: Instant) {
        if self.samples.len() == SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back((now, self.totals));
    }

    /// How fast a counter has lately been rising.
    pub fn per_second(&self, now: Instant, counter: fn(&Counters) -> u64) -> f64 {
        let oldest = self.samples.front().filter(|(then, _)| *then < now);
        oldest.map_or(0.0, |(then, old)| (counter(&self.totals) - counter(old)) as f64 / (now - *then).as_secs_f64())
    }
}
