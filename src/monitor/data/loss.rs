//! What the last failover has lost. Every sentinel works that out from the positions that it sees, whoever led or demotes.

use super::copies::{Copies, allowance};
use super::position::Position;
use crate::monitor::base::Context;
use crate::monitor::watch::{Roster, Server};
use crate::wire::{Epoch, Point};

pub struct Loss {
    epoch: Epoch,
    /// The furthest that any member has been seen in the deposed master's history.
    end: Point,
    noted: u64,
}

impl Loss {
    /// To be called after a switch, and before the new master is trusted.
    pub fn after_switch(roster: &Roster, copies: &Copies) -> Option<Self> {
        let end = copies.furthest().filter(Position::has_keys)?.last_seen()?;
        Some(Self { epoch: roster.config_epoch(), end, noted: 0 })
    }

    /// `server` has just answered INFO. If it has restarted from a snapshot, its fork shows how far that went.
    pub fn observe(&mut self, server: &Server) {
        let points = server.info().into_iter().flat_map(|info| [info.point(), info.forked_from]).flatten();
        let offsets = points.filter(|point| point.history == self.end.history).map(|point| point.offset);
        self.end.offset = offsets.fold(self.end.offset, u64::max);
    }

    pub fn review(&mut self, ctx: &mut Context, roster: &Roster, copies: &Copies) {
        let bytes = copies.chain().shared(self.end).map_or(0, |kept| self.end.offset.saturating_sub(kept.offset));
        if bytes > allowance(roster).max(self.noted) {
            self.noted = bytes;
            ctx.history.note_loss(roster.name(), self.epoch, bytes);
        }
    }
}
