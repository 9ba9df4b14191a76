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
    /// That its events cannot be had has been logged.
    pub deaf: bool,
}

impl Source {
    pub fn new(poller: Poller) -> Self {
        Self { poller, expected_id: None, last_answer: None, failure: None, handover: None, down: None, deaf: false }
    }

    pub fn answer(&self) -> Option<&Answer> {
        self.last_answer.as_deref().filter(|_| self.failure.is_none())
    }

    pub fn has_been_tried(&self) -> bool {
        self.last_answer.is_some() || self.failure.is_some()
    }

    pub fn record(&mut self, addr: &Addr, outcome: Result<Box<Answer>, String>) {
        let is_foreign = |answer: &Answer| self.expected_id.as_ref().is_some_and(|id| *id != answer.view.id);
        match outcome {
            Ok(answer) if is_foreign(&answer) => self.fail(addr, "it is not the one that its peers know".into()),
            Ok(answer) => {
                if self.failure.take().is_some() {
                    tracing::info!("Sentinel {addr} answers");
                }
                self.last_answer = Some(answer);
            }
            Err(why) => self.fail(addr, why),
        }
    }

    /// A handover stands: the old master may have stepped down already.
    fn fail(&mut self, addr: &Addr, why: String) {
        if self.failure.as_ref() != Some(&why) {
            tracing::warn!("Cannot use sentinel {addr}: {why}");
        }
        (self.failure, self.down) = (Some(why), None);
    }

    /// Takes from its answer whether `master` is down or being replaced.
    pub fn review(&mut self, master: &Master) {
        let Some(Answer { asked, view, master: named }) = self.answer() else { return };
        let is_current = named.epoch >= master.epoch && named.is(master) && view.watched.addr == view.master;
        let (asked, promoting, down) = (*asked, view.is_promoting(), view.watched.is_agreed_down());
        for (alarm, raised) in [(&mut self.handover, promoting), (&mut self.down, down)] {
            // An answer cannot call off what began after the question.
            *alarm = if is_current && raised { alarm.or(Some(asked)) } else { alarm.filter(|&since| since > asked) };
        }
    }
}
