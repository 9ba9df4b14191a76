//! What goes with an order to a managed group's master: the new marker, and the fence.

use std::sync::Arc;

use super::link::{Link, Request};
use crate::monitor::base::Context;
use crate::wire::{Command, Configuration, Fence, Marker};

pub struct Installation {
    pub configuration: Arc<Configuration>,
    /// What the server was read to have. One that cannot be read is not written either.
    pub old_marker: Marker,
    /// `None` where the user's own could not be read.
    pub fence: Option<Fence>,
}

impl Installation {
    /// A marker is a write, which an unmet fence would refuse.
    pub(super) fn begin(&self, ctx: &mut Context, link: &mut Link, request: Request) {
        self.fence.iter().for_each(|_| link.send(ctx, Command::SetFence(Fence::LIFTED), request));
    }

    pub(super) fn finish(&self, ctx: &mut Context, link: &mut Link, request: Request, is_promotion: bool) {
        let deletion = self.old_marker.configuration().map(|old| Command::DeleteMarker(old.epoch));
        if is_promotion {
            // It may be the master of a planned failover that was called off.
            link.send(ctx, Command::Unpause, Request::Unheeded);
        }
        if !matches!(self.old_marker, Marker::Unreadable(_)) {
            link.send(ctx, Command::Multi, Request::Unheeded);
            deletion.iter().for_each(|deletion| link.send(ctx, deletion.clone(), request));
            link.send(ctx, Command::WriteMarker(self.configuration.clone()), request);
            link.send(ctx, Command::Exec, Request::Unheeded);
        }
        // Over maxmemory nothing has been replaced. An old marker would rank the new master below copies that it outdates.
        let is_own = |old: &Arc<Configuration>| old.master_process() == self.configuration.master_process();
        if let Some(deletion) =
            deletion.filter(|_| is_promotion || !self.old_marker.configuration().is_some_and(is_own))
        {
            link.send(ctx, deletion, Request::Unheeded);
        }
        self.fence.into_iter().for_each(|fence| link.send(ctx, Command::SetFence(fence), request));
    }
}
