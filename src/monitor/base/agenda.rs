//! Who runs next. Waking up costs what is due, however much exists.

use std::collections::{BTreeMap, BTreeSet};

use super::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GroupId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PeerLinkId(pub usize);

/// A part of the monitor with a `step` function. A step looks at the facts, does what they call for,
/// and leaves the time at which it wants to look again. Running it too often is harmless.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Job {
    Disk,
    PeerLink(PeerLinkId),
    Group(GroupId),
    Scripts,
}

#[derive(Default)]
pub struct Agenda {
    ready: BTreeSet<Job>,
    by_time: BTreeSet<(Time, Job)>,
    by_job: BTreeMap<Job, Time>,
}

impl Agenda {
    pub fn wake(&mut self, job: Job) {
        self.ready.insert(job);
    }

    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    pub fn next_ready(&mut self) -> Option<Job> {
        self.ready.pop_first()
    }

    /// Replaces the job's deadline.
    pub fn schedule(&mut self, job: Job, at: Time) {
        let previous = if at == Time::NEVER { self.by_job.remove(&job) } else { self.by_job.insert(job, at) };
        if previous == Some(at) {
            return;
        }
        if let Some(previous) = previous {
            self.by_time.remove(&(previous, job));
        }
        if at != Time::NEVER {
            self.by_time.insert((at, job));
        }
    }

    pub fn wake_due(&mut self, now: Time) {
        while let Some(&(at, job)) = self.by_time.first().filter(|(at, _)| *at <= now) {
            self.by_time.remove(&(at, job));
            self.by_job.remove(&job);
            self.wake(job);
        }
    }

    pub fn next_deadline(&self) -> Time {
        self.by_time.first().map_or(Time::NEVER, |&(at, _)| at)
    }
}
