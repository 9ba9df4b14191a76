//! Records on their way to the writer. Logging never waits for it: past the bound, records are counted and dropped.

use std::mem;
use std::sync::{Condvar, Mutex};
use std::time::Duration;

use super::record::Record;
use crate::config::LogLevel;
use crate::daemon::threads::lock;

/// Some 25,000 lines: a burst about thousands of groups fits, and a stalled disk costs little memory.
const MAX_BYTES: usize = 4 << 20;

#[derive(Default)]
pub struct Queue {
    backlog: Mutex<Backlog>,
    changed: Condvar,
}

#[derive(Default)]
struct Backlog {
    records: Vec<Record>,
    bytes: usize,
    dropped: u64,
    being_written: bool,
}

impl Backlog {
    fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    fn take(&mut self) -> Vec<Record> {
        let Self { mut records, dropped, .. } = mem::replace(self, Self { being_written: true, ..Self::default() });
        if dropped > 0 {
            let message = format!("{dropped} log lines were dropped because the log could not be written fast enough");
            records.push(Record::new(LogLevel::Warning, message));
        }
        records
    }
}

impl Queue {
    pub fn push(&self, record: Record) {
        let mut backlog = lock(&self.backlog);
        if backlog.bytes >= MAX_BYTES {
            backlog.dropped += 1;
            return;
        }
        if backlog.is_empty() {
            self.changed.notify_all();
        }
        backlog.bytes += record.size();
        backlog.records.push(record);
    }

    pub fn wait_for_records(&self) {
        drop(self.changed.wait_while(lock(&self.backlog), |backlog| backlog.is_empty()));
    }

    /// Hands over all that waits. The queue is not locked while `write` runs.
    pub fn drain(&self, write: impl FnOnce(&[Record])) {
        let records = lock(&self.backlog).take();
        write(&records);
        lock(&self.backlog).being_written = false;
        self.changed.notify_all();
    }

    pub fn wait_until_written(&self, limit: Duration) {
        let unwritten = |backlog: &mut Backlog| backlog.being_written || !backlog.is_empty();
        drop(self.changed.wait_timeout_while(lock(&self.backlog), limit, unwritten));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_queue_says_how_much_it_dropped_and_then_recovers() {
        let queue = Queue::default();
        for _ in 0..7 {
            queue.push(Record::new(LogLevel::Notice, "x".repeat(MAX_BYTES / 4)));
        }
        queue.drain(|records| {
            assert_eq!(records.len(), 5);
            assert!(records[4].message.starts_with("3 log lines were dropped"));
        });
        queue.push(Record::new(LogLevel::Notice, "next".into()));
        queue.drain(|records| assert_eq!(records.len(), 1));
    }
}
