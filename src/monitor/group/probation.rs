//! `SENTINEL RESET` empties a group's lists. A dead master cannot refill them, so the old members
//! are kept out of sight for a while, and those that turn out to belong come back.

use std::time::Duration;

use super::{About, Group};
use crate::monitor::context::Context;
use crate::monitor::peer::{Activity, Peer, PeerLinks};
use crate::monitor::server::Server;
use crate::monitor::{EventKind, Time};
use crate::wire::{Addr, Frame, Id};

/// Peers that are alive answer within this; until then our count of voters is too small to stand on.
const ROLL_CALL: Duration = Duration::from_secs(1);
/// After this many publish periods with a live master, hellos have found every peer that there is.
const HELLO_PERIODS: u32 = 3;

pub(super) struct Probation {
    pub replicas: Vec<Server>,
    peers: Vec<Peer>,
    /// Servers that a cancelled failover has left between two roles. They return whatever they say.
    unsettled: Vec<Addr>,
    starts: Time,
}

impl Group {
    pub fn reset(&mut self, ctx: &mut Context) {
        let failing_over = self.is_failing_over();
        self.cancel_failover(ctx);
        let astray = |replica: &&Server| replica.has_open_order() || !replica.follows(ctx, &self.master.addr);
        let unsettled = self.replicas.iter().filter(|replica| failing_over && !replica.is_down()).filter(astray);
        let mut unsettled: Vec<_> = unsettled.map(|replica| replica.addr.clone()).collect();
        unsettled.extend(self.probation.iter_mut().flat_map(|old| old.unsettled.drain(..)));
        let (mut replicas, mut peers) = self.probation.take().map(|old| (old.replicas, old.peers)).unwrap_or_default();
        replicas.append(&mut self.replicas);
        peers.append(&mut self.peers);
        self.probation = Some(Box::new(Probation { replicas, peers, unsettled, starts: ctx.now().next_tick() }));
        (self.twin, self.refused_name) = (None, None);
        self.emit(ctx, EventKind::Reset, About::Master);
        ctx.save();
    }

    pub fn is_calling_the_roll(&self, ctx: &mut Context) -> bool {
        self.probation
            .as_ref()
            .is_some_and(|probation| !probation.peers.is_empty() && !ctx.due(probation.starts + ROLL_CALL))
    }

    pub(super) fn step_probation(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        let Some(mut probation) = self.probation.take_if(|probation| ctx.due(probation.starts)) else { return };
        self.master.refresh(ctx, probation.starts);
        // A master that answers lists its replicas itself.
        let master_answered = self.master.info_since(probation.starts).is_some();
        self.probe_replicas(ctx, &mut probation, master_answered);
        self.probe_peers(ctx, links, &mut probation);
        let over = master_answered && ctx.due(probation.starts + ctx.tuning.publish_period * HELLO_PERIODS);
        self.probation = Some(probation);
        if over {
            self.end_probation(ctx, links);
        }
    }

    fn probe_replicas(&mut self, ctx: &mut Context, probation: &mut Probation, master_answered: bool) {
        for mut replica in std::mem::take(&mut probation.replicas) {
            let belongs = replica.info_since(probation.starts).is_some_and(|info| {
                let promoted = self.master.is_down() && self.history.is_some_and(|id| info.descends_from(id));
                promoted || replica.follows(ctx, &self.master.addr)
            });
            if belongs || probation.unsettled.contains(&replica.addr) {
                self.readmit_replica(ctx, replica);
            } else if master_answered {
                replica.close(ctx);
            } else {
                replica.step(ctx, self.options.down_after, ctx.tuning.ping_period);
                replica.refresh(ctx, probation.starts);
                probation.replicas.push(replica);
            }
        }
    }

    fn probe_peers(&mut self, ctx: &mut Context, links: &mut PeerLinks, probation: &mut Probation) {
        for mut peer in std::mem::take(&mut probation.peers) {
            let addr = links[peer.link].addr.clone();
            let replaced = self.peers.iter().any(|known| ctx.names.same(&links[known.link].addr, &addr));
            match peer.description_since(probation.starts).map(|description| description.activity) {
                None if !replaced => {
                    peer.inquire(ctx, links, &self.name, self.topic, probation.starts);
                    probation.peers.push(peer);
                }
                Some(Activity::Idle | Activity::Standing | Activity::Leading)
                    if !replaced && self.add_peer(ctx, links, peer.id, addr.clone()) =>
                {
                    self.emit(ctx, EventKind::NewPeer, About::Peer(peer.id, &addr));
                    ctx.save();
                }
                _ => links.leave(ctx, self.topic.group, peer.link),
            }
        }
    }

    /// The peer is a member again, and its link with it.
    pub(super) fn release_from_probation(&mut self, id: Id) {
        if let Some(probation) = &mut self.probation {
            probation.peers.retain(|peer| peer.id != id);
        }
    }

    pub(super) fn end_probation(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        let Some(mut probation) = self.probation.take() else { return };
        probation.replicas.iter_mut().for_each(|replica| replica.close(ctx));
        probation.peers.iter().for_each(|peer| links.leave(ctx, self.topic.group, peer.link));
    }

    pub fn handle_description(&mut self, from: Id, reply: &Frame, asked: Time) {
        let on_probation = self.probation.iter_mut().flat_map(|probation| &mut probation.peers);
        if let Some(peer) = self.peers.iter_mut().chain(on_probation).find(|peer| peer.id == from) {
            peer.handle_description(reply, asked);
        }
    }
}
