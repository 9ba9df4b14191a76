//! Which changes of state are on disk, and who may stop waiting for that.

use std::time::Duration;

use super::Time;
use super::agenda::Job;
use super::context::Context;

/// A write that takes longer counts as failed: a sick disk must not stop a failover.
const WRITE_LIMIT: Duration = Duration::from_millis(500);
/// Soon enough to notice freed space, seldom enough to cost nothing.
const RETRY_DELAY: Duration = Duration::from_secs(1);

/// Counts changes of state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Revision(u64);

/// Stands for a reply that may not leave until a change of state is on disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Ticket {
    revision: Revision,
    /// A vote does not wait for another try on a disk that is known to fail.
    urgent: bool,
}

impl Ticket {
    pub(in crate::monitor) fn urgent(self) -> Self {
        Self { urgent: true, ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Durability {
    Pending,
    Saved,
    /// The change holds in memory only. Saving goes on being retried.
    Failed,
}

#[derive(Default)]
pub struct Disk {
    latest: Revision,
    attempted: Revision,
    saved: Revision,
    writing: Option<Write>,
    retry_at: Time,
    waiting: Vec<Job>,
    /// Why the last write failed.
    pub error: Option<String>,
    pub failures: u64,
    pub last_write_took: Duration,
}

struct Write {
    revision: Revision,
    since: Time,
    stalled: bool,
}

impl Disk {
    pub fn durability(&self, ticket: Ticket) -> Durability {
        let stalled = self.writing.as_ref().is_some_and(|write| write.stalled);
        if self.saved >= ticket.revision {
            Durability::Saved
        } else if self.attempted >= ticket.revision || stalled || (ticket.urgent && self.error.is_some()) {
            Durability::Failed
        } else {
            Durability::Pending
        }
    }
}

impl Context {
    /// Notes a change that belongs in the file.
    pub fn save(&mut self) {
        self.disk.latest.0 += 1;
    }

    /// A ticket for every change so far.
    pub fn ticket(&self) -> Ticket {
        Ticket { revision: self.disk.latest, urgent: false }
    }

    /// Whether the wait for the disk is over. If not, `job` is woken when it may be.
    pub fn await_disk(&mut self, ticket: Ticket, job: Job) -> bool {
        let pending = self.disk.durability(ticket) == Durability::Pending;
        if pending {
            self.disk.waiting.push(job);
        }
        !pending
    }

    /// Changes that arrive during a write share the next.
    pub fn write_wanted(&self) -> bool {
        let disk = &self.disk;
        let retry = disk.latest > disk.saved && self.now() >= disk.retry_at;
        disk.writing.is_none() && (disk.latest > disk.attempted || retry)
    }

    pub fn begin_write(&mut self) -> bool {
        if !self.write_wanted() {
            return false;
        }
        self.disk.writing = Some(Write { revision: self.disk.latest, since: self.now(), stalled: false });
        self.agenda.wake(Job::Disk);
        true
    }

    pub fn end_write(&mut self, result: Result<(), String>) {
        let Some(write) = self.disk.writing.take() else { return };
        self.disk.attempted = write.revision;
        self.disk.last_write_took = self.now().since(write.since);
        self.disk.retry_at = self.now() + RETRY_DELAY;
        match result {
            Ok(()) => {
                self.disk.saved = write.revision;
                if self.disk.error.take().is_some() {
                    self.warn("The configuration is being saved again.".to_owned());
                }
                self.wake_disk_waiters();
            }
            Err(error) => self.disk_failed(error),
        }
    }

    pub fn step_disk(&mut self) {
        let Some(Write { since, stalled: false, revision }) = self.disk.writing else { return };
        if self.overdue(since + WRITE_LIMIT) {
            self.disk.writing = Some(Write { revision, since, stalled: true });
            self.disk_failed(format!("a write has taken over {} ms", WRITE_LIMIT.as_millis()));
        }
    }

    fn disk_failed(&mut self, error: String) {
        self.disk.failures += 1;
        if self.disk.error.as_ref() != Some(&error) {
            self.warn(format!(
                "WARNING: Sentinel was not able to save the new configuration on disk: {error}. \
                 Votes go on from memory, and saving is retried."
            ));
        }
        self.disk.error = Some(error);
        self.wake_disk_waiters();
    }

    fn wake_disk_waiters(&mut self) {
        for job in self.disk.waiting.drain(..) {
            self.agenda.wake(job);
        }
    }
}
