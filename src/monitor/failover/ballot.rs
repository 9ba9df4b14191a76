//! Our own vote. It outlasts a switch of master, and a restart.

use crate::monitor::base::{Context, EventKind, Ticket};
use crate::monitor::watch::Roster;
use crate::wire::{Epoch, Id};

/// Our latest vote in a group.
pub struct Ballot {
    epoch: Epoch,
    candidate: Option<Id>,
    ticket: Ticket,
}

impl Ballot {
    pub fn restored(epoch: Epoch, ctx: &Context) -> Self {
        Self { epoch, candidate: None, ticket: ctx.disk.ticket().urgent() }
    }

    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    /// Unknown after a restart: the file keeps the epoch alone.
    pub fn candidate(&self) -> Option<Id> {
        self.candidate
    }

    /// The vote counts, here or elsewhere, only once this has stopped pending.
    pub fn ticket(&self) -> Ticket {
        self.ticket
    }

    /// The first to ask in an epoch gets the vote. Only this group's epochs matter,
    /// so that one group's election never spoils another's. Returns whether `candidate` was that first.
    pub(super) fn cast(&mut self, ctx: &mut Context, roster: &Roster, candidate: Id, epoch: Epoch) -> bool {
        roster.raise_epoch(ctx, epoch);
        if epoch <= self.epoch.max(roster.config_epoch()) {
            return false;
        }
        ctx.save();
        *self = Self { epoch, candidate: Some(candidate), ticket: ctx.disk.ticket().urgent() };
        roster.announcer().publish(ctx, EventKind::Vote, None, format!("{candidate} {epoch}").into());
        true
    }

    /// The newest vote that we know of in this group, ours or a peer's.
    pub(super) fn newest_known(&self, roster: &Roster) -> (Option<Id>, Epoch) {
        let votes = roster.peers.iter().map(|peer| peer.vote);
        votes.fold((self.candidate, self.epoch), |newest, vote| if vote.1 > newest.1 { vote } else { newest })
    }
}
