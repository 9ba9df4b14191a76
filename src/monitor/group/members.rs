//! Who belongs to a group, and which of them is the master.

use super::{About, Group};
use crate::config::{MAX_PEERS_PER_GROUP, MAX_REPLICAS_PER_GROUP};
use crate::monitor::EventKind;
use crate::monitor::context::Context;
use crate::monitor::failover::Candidacy;
use crate::monitor::peer::{Peer, PeerLinks, Talk};
use crate::monitor::server::{Role, Server};
use crate::wire::{Addr, Epoch, Id};

impl Group {
    pub(super) fn restore_members(
        &mut self,
        ctx: &mut Context,
        links: &mut PeerLinks,
        replicas: Vec<Addr>,
        peers: Vec<(Id, Addr)>,
    ) {
        for addr in replicas {
            self.add_replica(ctx, addr);
        }
        for (id, addr) in peers {
            if id != ctx.id && self.peers.iter().all(|peer| peer.id != id) {
                self.add_peer(ctx, links, id, addr);
            }
        }
        self.merge_aliases(ctx, links);
    }

    pub fn find_replica(&self, ctx: &Context, addr: &Addr) -> Option<usize> {
        self.replicas.iter().position(|replica| ctx.names.same(&replica.addr, addr))
    }

    fn new_server(&self, ctx: &Context, addr: Addr, role: Role) -> Server {
        Server::new(addr, role, self.job(), &self.options, ctx.now())
    }

    /// Returns whether it is new, and there was room for it.
    fn add_replica(&mut self, ctx: &Context, addr: Addr) -> bool {
        let known = ctx.names.same(&self.master.addr, &addr) || self.find_replica(ctx, &addr).is_some();
        let added = !known && self.replicas.len() < MAX_REPLICAS_PER_GROUP;
        if added {
            self.replicas.reserve_exact(1);
            self.replicas.push(self.new_server(ctx, addr, Role::Replica));
        }
        added
    }

    pub(super) fn welcome_replica(&mut self, ctx: &mut Context, addr: &Addr) {
        if self.add_replica(ctx, addr.clone()) {
            self.emit(ctx, EventKind::NewReplica, About::Replica(addr));
            ctx.save();
            ctx.agenda.wake(self.job());
        }
    }

    /// Takes a server back with its links and any order that it is owed.
    pub(super) fn readmit_replica(&mut self, ctx: &mut Context, mut server: Server) {
        self.welcome_replica(ctx, &server.addr);
        if let Some(newcomer) = self.replica_mut(&server.addr) {
            std::mem::swap(newcomer, &mut server);
        }
        server.close(ctx);
    }

    pub(super) fn learn_replicas(&mut self, ctx: &mut Context) {
        let listed = self.master.info().filter(|info| info.is_master()).map(|info| info.replicas.clone());
        for addr in listed.into_iter().flatten() {
            if self.admit(ctx, &addr) {
                self.welcome_replica(ctx, &addr);
            }
        }
    }

    pub(super) fn admit(&mut self, ctx: &mut Context, addr: &Addr) -> bool {
        let admitted = ctx.admit(addr);
        if !admitted && addr.host.is_name() {
            self.refused_name = Some(addr.clone());
        }
        admitted
    }

    /// Returns whether there was room for it.
    pub(super) fn add_peer(&mut self, ctx: &mut Context, links: &mut PeerLinks, id: Id, addr: Addr) -> bool {
        let room = self.peers.len() < MAX_PEERS_PER_GROUP;
        if room {
            let link = links.join(ctx, self.topic.group, id, addr);
            self.peers.reserve_exact(1);
            self.peers.push(Peer::new(id, link, ctx.now()));
        }
        room
    }

    pub fn remove_peer(&mut self, ctx: &mut Context, links: &mut PeerLinks, index: usize, kind: EventKind) {
        let peer = self.peers.remove(index);
        self.emit(ctx, kind, About::Peer(peer.id, &links[peer.link].addr));
        links.leave(ctx, self.topic.group, peer.link);
        ctx.save();
    }

    /// One address is one voter, so any other id that we knew at `addr` has to go.
    pub fn evict_others_at(&mut self, ctx: &mut Context, links: &mut PeerLinks, addr: &Addr, keep: Id) {
        while let Some(index) =
            self.peers.iter().position(|peer| peer.id != keep && ctx.names.same(&links[peer.link].addr, addr))
        {
            self.remove_peer(ctx, links, index, EventKind::PeerInvalidAddress);
        }
    }

    /// Folds together members that have turned out to be one, keeping a name over a bare address.
    pub(super) fn merge_aliases(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        for mut replica in std::mem::take(&mut self.replicas) {
            let mut kept = std::iter::once(&mut self.master).chain(&mut self.replicas);
            let Some(twin) = kept.find(|server| ctx.names.same(&server.addr, &replica.addr)) else {
                self.replicas.reserve_exact(1);
                self.replicas.push(replica);
                continue;
            };
            replica.close(ctx);
            // A failover refers to its servers by address.
            if !twin.addr.host.is_name() && self.attempt.is_none() && self.repointing.is_none() {
                twin.addr = replica.addr;
            }
            ctx.save();
        }
        let mut freshest_last: Vec<_> = self.peers.iter().map(|peer| (peer.last_hello, peer.id, peer.link)).collect();
        freshest_last.sort_unstable();
        while let Some((_, id, link)) = freshest_last.pop() {
            if self.peers.iter().any(|peer| peer.id == id) {
                let addr = links[link].addr.clone();
                self.evict_others_at(ctx, links, &addr, id);
            }
        }
    }

    /// Makes `addr` the master, and tells clients, the script and the peers at once.
    /// `part` is `leader` or `observer`.
    pub fn switch_master(&mut self, ctx: &mut Context, links: &mut PeerLinks, addr: &Addr, epoch: Epoch, part: &str) {
        let now = ctx.now();
        let successor = match self.find_replica(ctx, addr) {
            Some(index) => self.replicas.remove(index),
            None => self.new_server(ctx, addr.clone(), Role::Master),
        };
        let mut deposed = std::mem::replace(&mut self.master, successor);
        let (from, to) = (ctx.show(&deposed.addr), ctx.show(&self.master.addr));
        (deposed.deposed, deposed.report) = (true, None);
        deposed.recast(Role::Replica, now);
        if self.replicas.len() == MAX_REPLICAS_PER_GROUP {
            deposed.close(ctx);
        } else {
            self.replicas.push(deposed);
        }
        self.master.recast(Role::Master, now);
        self.master.deposed = false;
        for replica in &mut self.replicas {
            (replica.order, replica.failed_promotion_at, replica.steady_since) = (None, None, now);
        }
        self.config_epoch = epoch;
        self.history = self.master.info().filter(|info| info.is_master()).and_then(|info| info.replication_id);
        self.forget_the_old_master(ctx);
        ctx.save();

        let addresses = [from.host.to_string(), from.port.to_string(), to.host.to_string(), to.port.to_string()];
        let payload = [self.name.as_bytes(), addresses.join(" ").as_bytes()].join(&b' ');
        self.publish(ctx, EventKind::SwitchMaster, Some(("master", to)), payload.into());
        if let Some(script) = &self.options.client_reconfig_script {
            let head = [self.name.as_bytes().into(), part.into(), "start".into()];
            ctx.queue_script(script, head.into_iter().chain(addresses.map(Into::into)).collect());
        }
        for replica in &self.replicas {
            self.emit(ctx, EventKind::NewReplica, About::Replica(&replica.addr));
        }
        self.send_hellos_now(ctx, links);
        ctx.agenda.wake(self.job());
    }

    fn forget_the_old_master(&mut self, ctx: &mut Context) {
        self.topic.generation = ctx.serial();
        self.peers.iter_mut().for_each(|peer| peer.talk = Talk::default());
        (self.down_cause, self.agreed_down_since, self.restart) = Default::default();
        (self.candidacy, self.deference, self.handover, self.repointing) = (Candidacy::default(), None, None, None);
    }

    /// Lets go of every link.
    pub fn dissolve(mut self, ctx: &mut Context, links: &mut PeerLinks) {
        self.cancel_failover(ctx);
        self.end_probation(ctx, links);
        self.servers_mut().for_each(|server| server.close(ctx));
        self.peers.iter().for_each(|peer| links.leave(ctx, self.topic.group, peer.link));
        self.emit(ctx, EventKind::Unmonitor, About::Master);
    }
}
