//! Dropping the dead members that newcomers have replaced. A list never gets shorter than the most seen alive together.
//!
//! A dropped sentinel may return with its old list, and find a majority in that while the others find one in theirs.
//! So it takes two steps. First every live sentinel saves that it will not vote for the dead ones, and only then does
//! any count without them. One that returns gets votes again when it lists every sentinel that we do.

use super::former_masters::FormerMasters;
use super::listings::Listings;
use super::peers;
use crate::config::{Census, MAX_PEERS_PER_GROUP};
use crate::monitor::base::{Context, Durability, EventKind, Ticket, Time};
use crate::monitor::data::{self, Memory};
use crate::monitor::watch::{Peer, PeerLinks, Roll, Roster, Server};
use crate::wire::Id;

pub struct Turnover {
    peers: Headcount,
    replicas: Headcount,
    /// Sentinels that get no vote.
    outdated: Vec<Id>,
    /// For the write that holds those.
    ticket: Ticket,
    pub listings: Listings,
    pub former_masters: FormerMasters,
}

struct Headcount {
    listed: usize,
    /// Members count as alive together if each has answered since the list last grew.
    grown_at: Time,
    most_alive: usize,
}

impl Headcount {
    fn restore(listed: usize, surplus: u16) -> Self {
        Self { listed, grown_at: Time::ZERO, most_alive: listed.saturating_sub(surplus.into()) }
    }

    /// Takes the last PONG of each member, if it is up.
    fn update(&mut self, ctx: &mut Context, members: impl ExactSizeIterator<Item = Option<Time>>) {
        if std::mem::replace(&mut self.listed, members.len()) < self.listed {
            self.grown_at = ctx.now();
        }
        let alive = members.flatten().filter(|&pong| pong >= self.grown_at).count();
        if alive > self.most_alive {
            ctx.save();
        }
        self.most_alive = self.most_alive.max(alive).min(self.listed);
    }

    fn surplus(&self) -> usize {
        self.listed - self.most_alive
    }
}

impl Turnover {
    pub fn restore(ctx: &Context, roster: &Roster, Census { surplus, outdated, former_masters, .. }: Census) -> Self {
        Self {
            peers: Headcount::restore(roster.peers.len(), surplus[0]),
            replicas: Headcount::restore(roster.replicas.len(), surplus[1]),
            outdated,
            ticket: ctx.disk.ticket(),
            listings: Listings::default(),
            former_masters: FormerMasters::restore(ctx, roster, &former_masters),
        }
    }

    pub(super) fn census(&self, former: Vec<Id>) -> Census {
        let surplus = [&self.peers, &self.replicas].map(|it| it.surplus() as u16);
        Census { surplus, outdated: self.outdated.clone(), former, former_masters: self.former_masters.addrs() }
    }

    pub fn may_vote_for(&self, candidate: Id) -> bool {
        !self.outdated.contains(&candidate)
    }

    /// The listed peers that we will not vote for, once that is on disk.
    pub fn renounced(&self, ctx: &Context, roster: &Roster) -> impl Iterator<Item = Id> {
        let is_saved = ctx.disk.durability(self.ticket) == Durability::Saved;
        self.outdated.iter().copied().filter(move |&id| is_saved && roster.peer(id).is_some())
    }

    /// Members are dropped only in a `calm`: with a healthy master and no failover.
    pub fn step(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, memory: &Memory, calm: bool) {
        let last_pong = |peer: &Peer| links[peer.link].probe.last_pong.filter(|_| peer.is_reachable(links));
        self.peers.update(ctx, roster.peers.iter().map(last_pong));
        self.replicas.update(ctx, roster.replicas.iter().map(|it| it.probe().last_pong.filter(|_| it.is_reachable())));
        self.listings.drop_old(ctx);
        self.former_masters.step(ctx, roster, memory);
        self.readmit_peers(ctx, links, roster);
        if roster.options().forget_replaced_members && !roster.is_paused() && !ctx.in_tilt() {
            self.drop_peers(ctx, links, roster);
            if calm && !roster.policy().is_managed {
                self.drop_replica(ctx, links, roster, memory);
            }
        }
    }

    fn readmit_peers(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &Roster) {
        for peer in &roster.peers {
            // Those that we have only renounced count too: they may still get the votes of others.
            if !self.may_vote_for(peer.id) && peer.is_reachable(links) && self.lists_all(ctx, links, roster, peer, &[])
            {
                self.outdated.retain(|&id| id != peer.id);
                ctx.save();
            }
        }
    }

    fn lists_all(
        &mut self,
        ctx: &mut Context,
        links: &mut PeerLinks,
        roster: &Roster,
        peer: &Peer,
        but: &[Id],
    ) -> bool {
        let current = roster.peers.iter().filter(|other| other.id != peer.id && !but.contains(&other.id));
        let ids: Vec<_> = current.map(|other| other.id).chain([ctx.id]).collect();
        let listed = self.listings.of(ctx, links, roster, peer, Roll::Peers);
        listed.is_some_and(|listed| ids.iter().all(|&id| listed.iter().any(|entry| entry.id == Some(id))))
    }

    fn drop_peers(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster) {
        if self.peers.surplus() == 0 || roster.votes_reachable(links) < roster.majority() {
            return;
        }
        let timeout = roster.options().failover_timeout;
        let absent = roster.peers.iter().filter(|peer| !peer.is_reachable(links));
        // One that we cannot reach may still be heard through the servers.
        let death = |peer: &Peer| Some((peer.id, peer.down_since?.max(peer.last_hello)));
        let dead = absent.map(death).collect::<Option<Vec<_>>>().unwrap_or_default();
        if dead.is_empty() || !dead.iter().all(|&(_, since)| ctx.overdue(since + timeout)) {
            return;
        }
        let mut dead: Vec<_> = dead.into_iter().map(|(id, _)| id).collect();
        dead.iter().for_each(|&id| self.renounce(ctx, id));
        if !self.have_all_renounced(ctx, links, roster, &dead) {
            return;
        }
        // By id, so that all drop the same ones.
        dead.sort_unstable();
        for id in dead.into_iter().take(self.peers.surplus()) {
            let Some(index) = roster.peers.iter().position(|peer| peer.id == id) else { continue };
            ctx.notice(format!("{}: Dropping sentinel {id}, which is dead and has been replaced.", roster.name()));
            peers::remove(ctx, links, roster, index, EventKind::ForgotPeer);
        }
        self.peers.listed = roster.peers.len();
    }

    fn renounce(&mut self, ctx: &mut Context, id: Id) {
        if self.may_vote_for(id) {
            self.outdated.drain(..self.outdated.len().saturating_sub(MAX_PEERS_PER_GROUP - 1));
            self.outdated.push(id);
            ctx.save();
            self.ticket = ctx.disk.ticket();
        }
    }

    /// Every live sentinel knows all the others, and has saved that it will not vote for the `dead`, or lists none of them.
    fn have_all_renounced(
        &mut self,
        ctx: &mut Context,
        links: &mut PeerLinks,
        roster: &mut Roster,
        dead: &[Id],
    ) -> bool {
        let (subject, lately) = (roster.subject(), ctx.now().minus(ctx.tuning.ask_period));
        let outdated = self.outdated.clone();
        let mut all = ctx.disk.durability(self.ticket) == Durability::Saved;
        for index in 0..roster.peers.len() {
            if dead.contains(&roster.peers[index].id) {
                continue;
            }
            roster.peers[index].inquire(ctx, links, &subject, lately.minus(ctx.tuning.ask_period));
            let peer = &roster.peers[index];
            let renounced = peer.description_since(lately).map_or(&[][..], |said| &said.outdated_sentinels);
            all &= self.lists_all(ctx, links, roster, peer, &outdated);
            all &= self.listings.of(ctx, links, roster, peer, Roll::Peers).is_some_and(|listed| {
                listed.iter().filter_map(|entry| entry.id).all(|id| !dead.contains(&id) || renounced.contains(&id))
            });
        }
        all
    }

    /// One at a time, and none that may hold the best copy.
    fn drop_replica(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, memory: &Memory) {
        // One that is listed and has never answered is a surplus too, but has taken nobody's place.
        let living = || roster.replicas.iter().filter(|replica| replica.is_streaming());
        let is_complete = self.replicas.surplus() > 0 && living().count() >= self.replicas.most_alive;
        let has_a_candidate = living().any(|replica| replica.priority() != 0);
        if !is_complete || !roster.replicas.iter().all(|it| it.is_down() || it.is_streaming()) {
            return;
        }
        let timeout = roster.options().failover_timeout;
        for index in 0..roster.replicas.len() {
            let replica = &roster.replicas[index];
            let is_dead = replica.down_since().is_some_and(|since| ctx.overdue(since + timeout));
            let is_attached = roster.master.info().is_none() || roster.master.lists(ctx, replica);
            if is_dead
                && (has_a_candidate || replica.priority() == 0)
                && !is_attached
                && data::is_covered_by_master(roster, memory, replica)
                && self.is_dead_to_a_majority(ctx, links, roster, replica)
            {
                ctx.notice(format!(
                    "{}: Dropping {}, which is dead and has been replaced.",
                    roster.name(),
                    replica.addr()
                ));
                self.former_masters.drop_replica(ctx, roster, index);
                return self.replicas.listed = roster.replicas.len();
            }
        }
    }

    fn is_dead_to_a_majority(
        &mut self,
        ctx: &mut Context,
        links: &mut PeerLinks,
        roster: &Roster,
        replica: &Server,
    ) -> bool {
        let mut witnesses = 1;
        for peer in &roster.peers {
            let listed = self.listings.of(ctx, links, roster, peer, Roll::Replicas);
            let is_dead = listed
                .is_some_and(|listed| listed.iter().all(|it| it.is_down || !ctx.names.same(&it.addr, replica.addr())));
            witnesses += usize::from(is_dead);
        }
        witnesses >= roster.majority()
    }
}
