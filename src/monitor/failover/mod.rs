//! From "the master is down", or "please move it", to a new master that everyone follows.

mod attempt;
mod candidacy;
mod ending;
mod handover;
mod repointing;
mod selection;
mod voting;

pub(super) use attempt::{Attempt, Mode, Stage};
pub(super) use candidacy::Candidacy;
pub(super) use handover::Handover;
pub(super) use repointing::{Progress, Repointing};
pub use selection::Unfit;
pub(super) use voting::{Ballot, Deference};

use super::context::Context;
use super::group::Group;
use super::peer::PeerLinks;

impl Group {
    pub fn step_failover(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        self.step_deference(ctx, links);
        self.consider_standing(ctx, links);
        self.step_attempt(ctx, links);
        self.step_handover(ctx, links);
        self.step_repointing(ctx);
    }

    pub fn is_failing_over(&self) -> bool {
        self.attempt.is_some() || self.handover.is_some() || self.repointing.is_some()
    }
}
