//! Outside a failover: making the servers, and the sentinels, fit the configuration.

use std::time::Duration;

use super::{About, Group};
use crate::monitor::context::Context;
use crate::monitor::peer::{Activity, Dissent, Peer, PeerLinks};
use crate::monitor::server::Server;
use crate::monitor::{EventKind, Time};
use crate::wire::Epoch;

/// An unexpected master gets this many publish periods, in which a hello may show it to be the rightful one.
const GRACE_PERIODS: u32 = 4;
/// A tie is broken after this many, so before anyone acts on either side of it.
const TIE_PERIODS: u32 = 2;
/// A peer's word that it knows no newer epoch is good for this long.
const CONFIRMATION_LIFETIME: Duration = Duration::from_secs(1);

impl Group {
    pub(super) fn repair(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        if ctx.in_tilt() || self.attempt.is_some() || self.handover.is_some() || self.deference.is_some() {
            return;
        }
        if self.break_tie(ctx, links) || !self.has_healthy_master(ctx) {
            return;
        }
        for index in 0..self.replicas.len() {
            if let Some(kind) = self.due_repair(ctx, links, index) {
                let replica = &mut self.replicas[index];
                replica.deposed = false;
                replica.give_order(ctx, Some(self.master.addr.clone()));
                self.emit(ctx, kind, About::Replica(&self.replicas[index].addr));
            }
        }
    }

    fn due_repair(&mut self, ctx: &mut Context, links: &mut PeerLinks, index: usize) -> Option<EventKind> {
        let replica = &self.replicas[index];
        if replica.follows(ctx, &self.master.addr) || !self.can_reconfigure(ctx, replica) {
            return None;
        }
        let steady_since = replica.steady_since.max(self.master.steady_since);
        let (kind, grace) = match &replica.info()?.upstream {
            None => (EventKind::ConvertToReplica, ctx.tuning.publish_period * GRACE_PERIODS),
            Some(upstream) => {
                // No link of ours may dial this name, and it may have come to mean the master.
                if let Some(other) = upstream.master.as_ref().filter(|_| ctx.options.resolve_hostnames) {
                    ctx.look_up(&other.host);
                }
                (EventKind::FixReplica, self.options.failover_timeout)
            }
        };
        if replica.deposed && self.peers_know_no_newer_epoch(ctx, links, self.replicas[index].steady_since) {
            return Some(kind);
        }
        let replica = &mut self.replicas[index];
        if self.repointing.is_some() || !ctx.due(steady_since + grace) {
            return None;
        }
        replica.refresh(ctx, steady_since + grace);
        replica.info_since(steady_since + grace).map(|_| kind)
    }

    /// Whether `replica` can be told to follow the master.
    pub fn can_reconfigure(&self, ctx: &Context, replica: &Server) -> bool {
        replica.info_on_this_link().is_some_and(|info| !info.loading)
            && !replica.is_down()
            && !replica.has_open_order()
            && !replica.is_same_process(ctx, &self.master)
    }

    /// Every election involves a majority, and a failover without one shows on the sentinel that runs it.
    fn peers_know_no_newer_epoch(&mut self, ctx: &mut Context, links: &mut PeerLinks, since: Time) -> bool {
        let (mut confirmations, mut clear) = (1, true);
        for peer in &mut self.peers {
            if !peer.is_reachable(links) {
                continue;
            }
            peer.inquire(ctx, links, &self.name, self.topic, since);
            match peer.description_since(since).filter(|said| ctx.now().since(said.asked) < CONFIRMATION_LIFETIME) {
                Some(said) if matches!(said.activity, Activity::Stranger | Activity::Unknown) => {}
                Some(said) if said.activity == Activity::Idle && said.config_epoch <= self.config_epoch => {
                    confirmations += 1;
                }
                Some(_) => clear = false,
                None => clear &= ctx.overdue(links[peer.link].probe.patience_ends(since)),
            }
        }
        clear && confirmations >= self.majority()
    }

    /// A `SENTINEL FAILOVER` takes its epoch without votes, so two masters can come to share one, and then no
    /// hello wins. Announces the better one at a new epoch. Returns whether there is such a tie.
    fn break_tie(&mut self, ctx: &mut Context, links: &mut PeerLinks) -> bool {
        let Some(Dissent { master, since, .. }) = self.peers.iter().find_map(|peer| self.tie_with(ctx, peer)) else {
            return false;
        };
        let Some(rival) = self.find_replica(ctx, master).map(|index| &self.replicas[index]) else { return false };
        if rival.is_same_process(ctx, &self.master) {
            return false;
        }
        let (true, Some(epoch)) = (ctx.due(*since + ctx.tuning.publish_period * TIE_PERIODS), ctx.current_epoch.next())
        else {
            return true;
        };
        let merit = |server: &Server| {
            let serving = server.is_reachable() && server.info().is_some_and(|info| info.is_master());
            (serving, ctx.names.ip(&server.addr.host), server.addr.port)
        };
        let winner = std::cmp::max_by_key(&self.master, rival, |server| merit(server)).addr.clone();
        self.warn(
            ctx,
            format_args!(
                "{} and {} were both made master in epoch {}. Settling on {winner}.",
                self.master.addr, rival.addr, self.config_epoch
            ),
        );
        self.raise_epoch(ctx, epoch);
        if winner == self.master.addr {
            self.config_epoch = epoch;
            self.send_hellos_now(ctx, links);
        } else {
            self.switch_master(ctx, links, &winner, epoch, "leader");
        }
        true
    }

    fn tie_with<'a>(&self, ctx: &Context, peer: &'a Peer) -> Option<&'a Dissent> {
        let still_heard = ctx.now().since(peer.last_hello) < ctx.tuning.publish_period * TIE_PERIODS;
        // At epoch zero the files disagree, and that is for the operator to settle.
        let tied = |dissent: &&Dissent| dissent.config_epoch == self.config_epoch && self.config_epoch > Epoch::ZERO;
        peer.talk.dissent.as_ref().filter(tied).filter(|_| still_heard)
    }
}
