//! The extra steps of a planned failover, which keep a live master from taking writes that would be lost.

use std::time::Duration;

use super::attempt::{Attempt, Mode, Next, Stage};
use super::ending::Abort;
use crate::monitor::context::Context;
use crate::monitor::group::{About, Group};
use crate::monitor::link::LinkError;
use crate::monitor::order::OrderState;
use crate::monitor::pause::{Pause, PauseState};
use crate::monitor::peer::PeerLinks;
use crate::monitor::{EventKind, Time};
use crate::wire::Addr;

/// The first half of the pause is for catching up, the third quarter for the promotion,
/// and the last is the margin in which the old master must hear of it.
const CATCH_UP_QUARTERS: u32 = 2;
const PROMOTION_QUARTERS: u32 = 3;
/// How long paused clients wait for a slow peer to learn where to send them.
const PEER_WAIT: Duration = Duration::from_millis(25);

/// The new master is announced; the old one has yet to drop its clients and end its pause.
pub struct Handover {
    old_master: Addr,
    since: Time,
    /// `None` once the old master has its order.
    demote_by: Option<Time>,
}

impl Group {
    pub(super) fn catch_up(&mut self, ctx: &mut Context, attempt: &mut Attempt, chosen: Addr) -> Result<Next, Abort> {
        match self.has_caught_up(ctx, &chosen) {
            Ok(false) => return Ok(Next::Wait),
            Ok(true) => {}
            Err(why) if attempt.mode == Mode::Coordinated => return Err(Abort::WritesAtRisk(why)),
            Err(why) => attempt.caveat = Some(why),
        }
        Ok(Next::Enter(Stage::Promoting(chosen)))
    }

    fn has_caught_up(&mut self, ctx: &mut Context, chosen: &Addr) -> Result<bool, String> {
        let pause = self.master.unbroken_pause().ok_or("the master does not answer")?;
        let (since, deadline) = (pause.since, pause.quarter(CATCH_UP_QUARTERS));
        let (history, offset) = match &pause.state {
            PauseState::Holding { history, offset } => (*history, *offset),
            PauseState::Refused(why) => return Err(format!("the master cannot be paused: {why}")),
            _ if ctx.overdue(deadline) => return Err("the master did not confirm the pause in time".to_owned()),
            _ => return Ok(false),
        };
        let replica = self.replica_mut(chosen).ok_or("the chosen replica has left the group")?;
        if replica.info_since(since).is_some_and(|info| info.replication_id == history && info.offset >= offset) {
            return Ok(true);
        }
        replica.poll(ctx, since);
        if ctx.overdue(deadline) { Err(format!("{chosen} did not catch up in time")) } else { Ok(false) }
    }

    pub(super) fn check_time_to_fence(&self, ctx: &mut Context) -> Result<(), Abort> {
        match self.master.unbroken_pause() {
            Some(pause) if !ctx.due(pause.quarter(PROMOTION_QUARTERS)) => Ok(()),
            Some(_) => Err(Abort::WritesAtRisk("the promotion would outlast the pause".to_owned())),
            None => Err(Abort::WritesAtRisk("the link to the master broke during the pause".to_owned())),
        }
    }

    /// The promotion is announced only when the old master is known to have stepped down.
    /// Whatever is lost on the way, at most one of the two has acknowledged a write since the pause began.
    pub(super) fn fence(&mut self, ctx: &mut Context, attempt: &mut Attempt, chosen: Addr) -> Result<Next, Abort> {
        match &self.master.pause {
            Some(Pause { state: PauseState::Fenced, .. }) => return Ok(Next::Announce(chosen)),
            Some(Pause { state: PauseState::Refused(why), .. }) => return Err(Abort::WritesAtRisk(why.clone())),
            // Arriving after the pause, the command would throw acknowledged writes away.
            Some(pause) if ctx.due(pause.quarter(4)) => self.master.probe.handle_lost(ctx, LinkError::TimedOut),
            _ => {}
        }
        let asked_afterwards = attempt.stage_since + Duration::from_micros(1);
        match self.master.info_since(asked_afterwards) {
            Some(_) if self.master.follows(ctx, &chosen) => Ok(Next::Announce(chosen)),
            Some(_) => Err(Abort::WritesAtRisk("the master did not step down".to_owned())),
            None if self.master.is_down() => Err(Abort::HandoverInDoubt),
            None => Ok(Next::Wait),
        }
    }

    /// To be called before the switch, while the old master is still the master.
    pub(super) fn plan_handover(&self, ctx: &Context, attempt: &mut Attempt) -> Option<Handover> {
        let now = ctx.now();
        let holding = |pause: &&Pause| matches!(pause.state, PauseState::Holding { .. } | PauseState::Fenced);
        let pause = self.master.unbroken_pause().filter(holding);
        if attempt.mode == Mode::Forced && pause.is_none() {
            attempt.caveat.get_or_insert_with(|| "the pause ended before the promotion".to_owned());
        }
        let demote_by = pause.map_or(now, |pause| pause.quarter(PROMOTION_QUARTERS).min(now + PEER_WAIT));
        let old_master = self.master.addr.clone();
        (attempt.mode != Mode::Automatic).then_some(Handover { old_master, since: now, demote_by: Some(demote_by) })
    }

    pub(super) fn step_handover(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        let Some(mut handover) = self.handover.take() else { return };
        // Dropped clients ask any sentinel for the master, so all should know before they do.
        if let Some(deadline) = handover.demote_by
            && (self.peers_have_switched(ctx, links, handover.since) || ctx.due(deadline))
        {
            handover.demote_by = None;
            self.demote(ctx, &handover.old_master);
        }
        let Some(old_master) = self.replica_mut(&handover.old_master) else { return };
        if handover.demote_by.is_some() || old_master.has_open_order() {
            self.handover = Some(handover);
        } else if old_master.order_state() == Some(&OrderState::Obeyed) {
            old_master.lift_pause();
        }
    }

    fn peers_have_switched(&mut self, ctx: &mut Context, links: &mut PeerLinks, since: Time) -> bool {
        let mut all = true;
        for peer in &mut self.peers {
            // Our hello is ahead of this question on the link, so any answer means that it has been read.
            if peer.is_reachable(links) && peer.description_since(since).is_none() {
                peer.inquire(ctx, links, &self.name, self.topic, since);
                all = false;
            }
        }
        all
    }

    /// An old master that cannot be reached now is demoted when it comes back, like any other.
    fn demote(&mut self, ctx: &mut Context, addr: &Addr) {
        let master = self.master.addr.clone();
        let Some(old_master) = self.replica_mut(addr).filter(|_| !ctx.in_tilt()) else { return };
        if old_master.probe.link.is_up() || old_master.pause.is_some() {
            old_master.give_order(ctx, Some(master));
            self.emit(ctx, EventKind::ConvertToReplica, About::Replica(addr));
        }
    }
}
