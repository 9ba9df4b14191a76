//! The extra steps of a planned failover, which keep a live master from taking writes that would be lost.

use std::time::Duration;

use crate::monitor::base::{Context, EventKind, Time};
use crate::monitor::data::{self, Memory, Refusal, RoleChange};
use crate::monitor::watch::{About, OrderState, Pause, PauseState, PeerLinks, Roster};
use crate::wire::{Addr, Epoch};

/// A master PINGs its replicas even while it is paused.
const PING_BYTES: u64 = 14;
/// How long the parked master's clients wait for a slow peer to learn where to send them.
const PEER_WAIT: Duration = Duration::from_millis(25);
/// Under `wait-replicas`, the demotion is left to repair if no majority allows it within this.
const MANDATE_WAIT: Duration = Duration::from_secs(2);
/// How long the other clients wait for a proxy that is slow or gone.
const PROXY_WAIT: Duration = Duration::from_millis(250);

/// A request that the pause caught would have an outcome that its proxy cannot know. So they stop sending first.
pub fn needs_proxies_held(ctx: &Context, roster: &Roster) -> bool {
    roster.master.is_reachable() && roster.proxies.are_present(ctx.now())
}

pub fn hold_proxies(ctx: &mut Context, roster: &mut Roster, epoch: Epoch) {
    roster.proxies.handover = epoch;
    roster.emit(ctx, EventKind::Handover, About::Master);
}

/// Whether all have settled, or have had their time `since` they were asked to.
pub fn are_proxies_held(ctx: &mut Context, roster: &Roster, since: Time) -> bool {
    roster.proxies.have_settled(ctx.now()) || ctx.due(since + PROXY_WAIT)
}

pub fn pause_master(ctx: &mut Context, roster: &mut Roster, rehearsal: bool) {
    let down_after = roster.options().down_after;
    if roster.master.is_reachable() {
        roster.master.pause_writes(ctx, down_after, rehearsal);
    }
}

/// Whether `chosen` has every write from before the pause, within its first half. An error says why it never will.
pub fn has_caught_up(ctx: &mut Context, roster: &mut Roster, chosen: &Addr) -> Result<bool, String> {
    let pause = roster.master.unbroken_pause().ok_or("the master does not answer")?;
    let (since, deadline) = (pause.since, pause.halfway());
    match &pause.state {
        PauseState::Holding { .. } => {}
        PauseState::Refused(why) => return Err(format!("the master cannot be paused: {why}")),
        _ if ctx.overdue(deadline) => return Err("the master did not confirm the pause in time".to_owned()),
        _ => return Ok(false),
    }
    if has_every_write(roster, chosen) {
        return Ok(true);
    }
    roster.replica_mut(chosen).ok_or("the chosen replica has left the group")?.poll(ctx, since);
    if ctx.overdue(deadline) { Err(format!("{chosen} did not catch up in time")) } else { Ok(false) }
}

/// Whether the replica has been seen at the offset of the paused master.
pub fn has_every_write(roster: &Roster, replica: &Addr) -> bool {
    let Some(Pause { since, state: PauseState::Holding { history, offset }, .. }) = roster.master.unbroken_pause()
    else {
        return false;
    };
    let info = roster.replica(replica).and_then(|replica| replica.info_since(*since));
    info.is_some_and(|info| info.replication_id == *history && info.offset >= *offset)
}

/// The new master is announced; the old one has yet to follow it, drop its clients and end its pause.
pub struct Handover {
    old_master: Addr,
    since: Time,
    /// When the failover began.
    began: Time,
    /// `None` once the old master has its order.
    demote_by: Option<Time>,
}

impl Handover {
    /// To be called before the switch, while the old master is still the master.
    pub fn plan(ctx: &Context, roster: &Roster, began: Time) -> Self {
        let now = ctx.now();
        let demote_by = if roster.master.is_parked() { now + PEER_WAIT } else { now };
        Self { old_master: roster.master.addr().clone(), since: now, began, demote_by: Some(demote_by) }
    }

    /// Returns whether it is done.
    pub fn step(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, memory: &Memory) -> bool {
        // Dropped clients ask any sentinel for the master, so all should know before they do.
        if let Some(deadline) = self.demote_by
            && (peers_have_switched(ctx, links, roster, self.since) || ctx.due(deadline))
            && (demote(ctx, roster, memory, &self.old_master) != Err(Refusal::NotYet)
                || ctx.due(self.since + MANDATE_WAIT))
        {
            self.demote_by = None;
        }
        let Some(old_master) = roster.replica_mut(&self.old_master) else { return true };
        let done = self.demote_by.is_none() && !old_master.has_open_order();
        if done && old_master.order_state() == Some(&OrderState::Obeyed) {
            old_master.lift_pause();
        }
        if done {
            self.report_loss(ctx, roster, memory);
        }
        done
    }

    /// A plain failover may have gone ahead under a master that still took writes.
    fn report_loss(&self, ctx: &mut Context, roster: &Roster, memory: &Memory) {
        let old = &self.old_master;
        let step_down = roster.replica(old).and_then(|old| old.step_down()).filter(|seen| seen.at >= self.began);
        let finding = match step_down.map(|seen| data::bytes_left_behind(seen, memory)) {
            Some(Some(bytes)) if bytes > PING_BYTES => {
                ctx.history.note_loss(roster.name(), roster.config_epoch(), bytes);
                format!("{old} stepped down with {bytes} bytes that the new master lacks")
            }
            Some(None) if step_down.is_some_and(|seen| seen.history.is_some()) => {
                format!("{old} stepped down with a history that the new master does not continue")
            }
            Some(_) => return,
            None => format!("{old} has not confirmed that it stepped down"),
        };
        roster.warn(ctx, format_args!("Writes may have been lost in this failover: {finding}."));
        if let Some(record) = ctx.history.find(roster.name(), roster.config_epoch()) {
            record.detail.get_or_insert_with(|| format!("writes may be lost: {finding}"));
        }
    }
}

fn peers_have_switched(ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, since: Time) -> bool {
    let (subject, mut all) = (roster.subject(), true);
    for peer in &mut roster.peers {
        // Our hello is ahead of this question on the link, so any answer means that it has been read.
        if peer.is_reachable(links) && peer.description_since(since).is_none() {
            peer.inquire(ctx, links, &subject, since);
            all = false;
        }
    }
    all
}

/// An old master that cannot be reached now is demoted when it comes back, like any other.
fn demote(ctx: &mut Context, roster: &mut Roster, memory: &Memory, addr: &Addr) -> Result<(), Refusal> {
    let within_reach = roster.replica(addr).is_some_and(|old| old.probe().link.is_up() || old.pause().is_some());
    if within_reach && !ctx.in_tilt() {
        data::change_role(ctx, roster, memory, addr, RoleChange::HandOver)?;
        roster.emit(ctx, EventKind::ConvertToReplica, About::Replica(addr));
    }
    Ok(())
}
