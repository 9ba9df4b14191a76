//! Which changes of state are on disk, and who may stop waiting for that.

use std::time::Duration;

use super::agenda::{Agenda, Job};
use super::time::Time;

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

    pub fn note_change(&mut self) {
        self.latest.0 += 1;
    }

    /// A ticket for every change so far.
    pub fn ticket(&self) -> Ticket {
        Ticket { revision: self.latest, urgent: false }
    }

    /// Whether the wait for the disk is over. If not, `job` is woken when it may be.
    pub fn wait_for(&mut self, ticket: Ticket, job: Job) -> bool {
        let pending = self.durability(ticket) == Durability::Pending;
        if pending {
            self.waiting.push(job);
        }
        !pending
    }

    /// Changes that arrive during a write share the next.
    pub fn wants_write(&self, now: Time) -> bool {
        let retry = self.latest > self.saved && now >= self.retry_at;
        self.writing.is_none() && (self.latest > self.attempted || retry)
    }

    /// Returns whether one begins.
    pub fn begin_write(&mut self, now: Time, agenda: &mut Agenda) -> bool {
        let begins = self.wants_write(now);
        if begins {
            self.writing = Some(Write { revision: self.latest, since: now, stalled: false });
            agenda.wake(Job::Disk);
        }
        begins
    }

    /// Returns a warning for the log, if that has news.
    pub fn end_write(&mut self, now: Time, agenda: &mut Agenda, result: Result<(), String>) -> Option<String> {
        let write = self.writing.take()?;
        (self.attempted, self.last_write_took, self.retry_at) =
            (write.revision, now.since(write.since), now + RETRY_DELAY);
        if let Err(error) = result {
            return self.fail(agenda, error);
        }
        self.saved = write.revision;
        self.waiting.drain(..).for_each(|job| agenda.wake(job));
        self.error.take().map(|_| "The configuration is being saved again.".to_owned())
    }

    /// When the write that is under way counts as failed.
    pub fn deadline(&self) -> Option<Time> {
        self.writing.as_ref().filter(|write| !write.stalled).map(|write| write.since + WRITE_LIMIT)
    }

    /// Returns a warning for the log, if that has news.
    pub fn miss_deadline(&mut self, agenda: &mut Agenda) -> Option<String> {
        self.writing.as_mut()?.stalled = true;
        self.fail(agenda, format!("a write has taken over {} ms", WRITE_LIMIT.as_millis()))
    }

    fn fail(&mut self, agenda: &mut Agenda, error: String) -> Option<String> {
        self.failures += 1;
        self.waiting.drain(..).for_each(|job| agenda.wake(job));
        (self.error.replace(error.clone()).as_ref() != Some(&error)).then(|| {
            format!(
                "WARNING: Sentinel was not able to save the new configuration on disk: {error}. \
                 Votes go on from memory, and saving is retried."
            )
        })
    }
}
