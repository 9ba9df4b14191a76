//! What is known from one sentinel.

use std::time::Instant;

use super::choice::Master;
use super::poller::{Answer, Poller};
use crate::wire::Addr;

pub struct Source {
    pub poller: Poller,
    /// For one that was not listed but found. Its address may since have passed to another deployment's sentinel.
    pub expected_id: Option<String>,
    /// Kept through a failure, for its list of peers.
    pub last_answer: Option<Box<Answer>>,
    failure: Option<String>,
    /// Since when it has been about to replace the master.
    pub handover: Option<Instant>,
    /// Since when it has said that a quorum sees the master down.
    pub down: Option<Instant>,
    /// The epoch of the last handover that it has announced for a master that we followed.
    announced: Option<u64>,
}

impl Source {
    pub fn new(poller: Poller) -> Self {
        Self {
            poller,
            expected_id: None,
            last_answer: None,
            failure: None,
            handover: None,
            down: None,
            announced: None,
        }
    }

    pub fn answer(&self) -> Option<&Answer> {
        self.last_answer.as_deref().filter(|_| self.failure.is_none())
    }

    /// If it names `master`, and does not lag.
    pub fn answer_for(&self, master: &Master) -> Option<&Answer> {
        self.answer().filter(|answer| answer.master.epoch >= master.epoch && answer.master.is(master))
    }

    pub fn has_been_tried(&self) -> bool {
        self.last_answer.is_some() || self.failure.is_some()
    }

    /// The handover that waits for our word.
    pub fn awaited_epoch(&self) -> Option<u64> {
        self.answer()?.handover.filter(|&epoch| epoch != self.poller.settled_for())
    }

    /// Whether it has made `master` the successor of one that we followed, with all of its writes.
    pub fn has_lost_nothing_for(&self, master: &Master) -> bool {
        self.announced.is_some()
            && self.answer().is_some_and(|it| it.master.is(master) && it.lossless == self.announced)
    }

    pub fn record(&mut self, group: &str, addr: &Addr, outcome: Result<Box<Answer>, String>) {
        let is_foreign = |answer: &Answer| self.expected_id.as_ref().is_some_and(|id| *id != answer.view.id);
        match outcome {
            Ok(answer) if is_foreign(&answer) => self.fail(group, addr, "it is not the one that its peers know".into()),
            Ok(answer) => {
                if self.failure.take().is_some() {
                    tracing::info!("Sentinel {addr} answers for {group}");
                }
                self.last_answer = Some(answer);
            }
            Err(why) => self.fail(group, addr, why),
        }
    }

    /// A handover stands: the old master may have stepped down already.
    fn fail(&mut self, group: &str, addr: &Addr, why: String) {
        if self.failure.as_ref() != Some(&why) {
            tracing::warn!("Cannot use sentinel {addr} for {group}: {why}");
        }
        (self.failure, self.down) = (Some(why), None);
    }

    /// Takes from its answer whether `master` is down or being replaced.
    pub fn review(&mut self, master: &Master) {
        let Some(Answer { asked, view, master: named, handover, .. }) = self.answer() else { return };
        let is_current = self.answer_for(master).is_some() && view.watched.addr == view.master;
        // A peer may name the new master first. Only the leader can tell whether that has all writes.
        let is_handing_over =
            handover.is_some_and(|epoch| epoch >= master.epoch) || (is_current && view.is_promoting());
        let (asked, is_down) = (*asked, is_current && view.watched.is_agreed_down());
        self.announced = handover.filter(|_| named.is(master)).or(self.announced);
        for (alarm, is_raised) in [(&mut self.handover, is_handing_over), (&mut self.down, is_down)] {
            // An answer cannot call off what began after the question.
            *alarm = if is_raised { alarm.or(Some(asked)) } else { alarm.filter(|&since| since > asked) };
        }
    }
}
