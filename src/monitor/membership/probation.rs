//! `SENTINEL RESET` empties a group's lists. A dead master cannot refill them, so the old members
//! are kept out of sight for a while, and those that turn out to belong come back.

use std::time::Duration;

use super::{peers, replicas};
use crate::monitor::base::{Context, Time};
use crate::monitor::data::Memory;
use crate::monitor::watch::{Activity, Peer, PeerLinks, Roster, Server};
use crate::wire::{Addr, Id};

/// Peers that are alive answer within this; until then our count of voters is too small to stand on.
const ROLL_CALL: Duration = Duration::from_secs(1);
/// After this many publish periods with a live master, hellos have found every peer that there is.
const HELLO_PERIODS: u32 = 3;

#[derive(Default)]
pub struct Probation {
    replicas: Vec<Server>,
    peers: Vec<Peer>,
    /// Servers that a cancelled failover has left between two roles. They return whatever they say.
    unsettled: Vec<Addr>,
    starts: Time,
    master_answered: bool,
}

impl Probation {
    pub fn begin(&mut self, ctx: &Context, roster: &mut Roster, interrupted_failover: bool) {
        let astray = |replica: &&Server| replica.has_open_order() || !replica.follows(ctx, roster.master.addr());
        let unsettled = roster.replicas.iter().filter(|replica| interrupted_failover && !replica.is_down());
        self.unsettled.extend(unsettled.filter(astray).map(|replica| replica.addr().clone()));
        self.replicas.append(&mut roster.replicas);
        self.peers.append(&mut roster.peers);
        (self.starts, self.master_answered) = (ctx.now().next_tick(), false);
    }

    pub fn replicas_mut(&mut self) -> &mut [Server] {
        &mut self.replicas
    }

    pub fn peers_mut(&mut self) -> &mut [Peer] {
        &mut self.peers
    }

    /// Until the master has answered, a restart must not find the voters gone.
    pub fn voters_to_save(&self) -> &[Peer] {
        if self.master_answered { &[] } else { &self.peers }
    }

    pub fn roll_call_ends(&self) -> Time {
        if self.peers.is_empty() { Time::ZERO } else { self.starts + ROLL_CALL }
    }

    /// The peer is a member again, and its link with it.
    pub fn release(&mut self, id: Id) {
        self.peers.retain(|peer| peer.id != id);
    }

    /// Returns whether it is time to give up on those who are left.
    pub fn step(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, memory: &Memory) -> bool {
        if !ctx.due(self.starts) {
            return false;
        }
        roster.master.refresh(ctx, self.starts);
        // A master that answers lists its replicas itself.
        let master_answered = roster.master.info_since(self.starts).is_some();
        if std::mem::replace(&mut self.master_answered, master_answered) != master_answered {
            ctx.save();
        }
        self.probe_peers(ctx, links, roster);
        if !master_answered || roster.master.is_down() {
            self.keep_silent_voters(ctx, links, roster);
        }
        self.probe_replicas(ctx, roster, memory, master_answered);
        master_answered && ctx.due(self.starts + ctx.tuning.publish_period * HELLO_PERIODS)
    }

    fn probe_replicas(&mut self, ctx: &mut Context, roster: &mut Roster, memory: &Memory, master_answered: bool) {
        for mut replica in std::mem::take(&mut self.replicas) {
            let belongs = replica.info_since(self.starts).is_some_and(|info| {
                let promoted = roster.master.is_down() && memory.copies().is_related(info);
                promoted || replica.follows(ctx, roster.master.addr())
            });
            // A replica to promote must not be back, and saved, before the voters are.
            let may_return = master_answered || self.peers.is_empty();
            if (belongs && may_return) || self.unsettled.contains(replica.addr()) {
                replicas::readmit(ctx, roster, replica);
            } else if master_answered {
                replica.close(ctx);
            } else {
                replica.step(ctx, roster.options().down_after, ctx.tuning.ping_period);
                replica.refresh(ctx, self.starts);
                self.replicas.push(replica);
            }
        }
    }

    fn probe_peers(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster) {
        for mut peer in std::mem::take(&mut self.peers) {
            let addr = links[peer.link].addr.clone();
            let replaced = roster.peers.iter().any(|known| ctx.names.same(&links[known.link].addr, &addr));
            match peer.description_since(self.starts).map(|description| description.activity) {
                None if !replaced => {
                    peer.inquire(ctx, links, &roster.subject(), self.starts);
                    self.peers.push(peer);
                }
                Some(Activity::Idle | Activity::Standing | Activity::Leading)
                    if !replaced && peers::welcome(ctx, links, roster, peer.id, &addr) => {}
                _ => links.leave(ctx, roster.topic().group, peer.link),
            }
        }
    }

    /// With the master out of reach too, it may be we who are cut off. Without them we would count a minority as all.
    fn keep_silent_voters(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster) {
        if self.peers.is_empty() || !ctx.overdue(self.roll_call_ends()) {
            return;
        }
        for peer in std::mem::take(&mut self.peers) {
            let addr = links[peer.link].addr.clone();
            if !peers::welcome(ctx, links, roster, peer.id, &addr) {
                links.leave(ctx, roster.topic().group, peer.link);
            }
        }
    }

    pub fn end(mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &Roster) {
        self.replicas.iter_mut().for_each(|replica| replica.close(ctx));
        self.peers.iter().for_each(|peer| links.leave(ctx, roster.topic().group, peer.link));
    }
}
