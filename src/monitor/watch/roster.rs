//! A group's configuration, and the servers and peers in it.

use std::sync::Arc;

use super::link::Topic;
use super::peer::{Inquiry, Peer, Subject};
use super::peer_link::PeerLinks;
use super::server::{Role, Server};
use crate::config::{GroupOptions, MAX_REPLICAS_PER_GROUP};
use crate::monitor::base::{Context, GroupId, Job, Time};
use crate::wire::{Addr, Epoch, GroupName, Id};

pub struct Roster {
    pub master: Server,
    pub replicas: Vec<Server>,
    pub peers: Vec<Peer>,
    name: GroupName,
    topic: Topic,
    options: Arc<GroupOptions>,
    /// The epoch of the failover that chose the master.
    config_epoch: Epoch,
    master_since: Time,
}

impl Roster {
    pub fn new(
        ctx: &mut Context,
        id: GroupId,
        name: GroupName,
        options: Arc<GroupOptions>,
        master: Addr,
        config_epoch: Epoch,
    ) -> Self {
        let master = Server::new(master, Role::Master, Job::Group(id), &options, ctx.now());
        let topic = Topic { group: id, generation: ctx.serial() };
        Self {
            master,
            replicas: Vec::new(),
            peers: Vec::new(),
            name,
            topic,
            options,
            config_epoch,
            master_since: ctx.now(),
        }
    }

    pub fn name(&self) -> &GroupName {
        &self.name
    }

    pub fn topic(&self) -> Topic {
        self.topic
    }

    pub fn subject(&self) -> Subject {
        Subject { name: self.name.clone(), topic: self.topic }
    }

    pub fn job(&self) -> Job {
        Job::Group(self.topic.group)
    }

    pub fn options(&self) -> &Arc<GroupOptions> {
        &self.options
    }

    pub fn set_options(&mut self, options: Arc<GroupOptions>) {
        self.options = options;
    }

    pub fn config_epoch(&self) -> Epoch {
        self.config_epoch
    }

    /// When we began to name this master.
    pub fn master_since(&self) -> Time {
        self.master_since
    }

    pub fn servers_mut(&mut self) -> impl Iterator<Item = &mut Server> {
        std::iter::once(&mut self.master).chain(&mut self.replicas)
    }

    pub fn replica(&self, addr: &Addr) -> Option<&Server> {
        self.replicas.iter().find(|replica| replica.addr == *addr)
    }

    pub fn replica_mut(&mut self, addr: &Addr) -> Option<&mut Server> {
        self.replicas.iter_mut().find(|replica| replica.addr == *addr)
    }

    /// By any spelling of its address.
    pub fn find_replica(&self, ctx: &Context, addr: &Addr) -> Option<usize> {
        self.replicas.iter().position(|replica| ctx.names.same(&replica.addr, addr))
    }

    pub fn new_server(&self, ctx: &Context, addr: Addr, role: Role) -> Server {
        Server::new(addr, role, self.job(), &self.options, ctx.now())
    }

    pub fn peer(&self, id: Id) -> Option<&Peer> {
        self.peers.iter().find(|peer| peer.id == id)
    }

    pub fn peer_mut(&mut self, id: Id) -> Option<&mut Peer> {
        self.peers.iter_mut().find(|peer| peer.id == id)
    }

    pub fn majority(&self) -> usize {
        let sentinels = self.peers.len() + 1;
        sentinels / 2 + 1
    }

    pub fn votes_needed(&self) -> usize {
        self.majority().max(self.options.quorum)
    }

    pub fn votes_reachable(&self, links: &PeerLinks) -> usize {
        1 + self.peers.iter().filter(|peer| peer.is_reachable(links)).count()
    }

    /// Dials, PINGs and asks for INFO. Replicas are asked more often while a failover may need them.
    pub fn watch_servers(&mut self, ctx: &mut Context, failing_over: bool) {
        let (down_after, usual) = (self.options.down_after, ctx.tuning.info_period);
        self.master.step(ctx, down_after, usual);
        let troubled = self.master.is_down() || failing_over;
        for replica in &mut self.replicas {
            let replicating = replica.upstream().is_some_and(|upstream| upstream.link_up);
            let closely = troubled || !replicating || replica.may_strand_clients(ctx.now());
            let period = if closely { usual.min(ctx.tuning.ping_period) } else { usual };
            replica.step(ctx, down_after, period);
        }
    }

    pub fn deliver_orders(&mut self, ctx: &mut Context) {
        for server in self.servers_mut() {
            server.deliver_order(ctx);
            server.step_pause(ctx);
        }
    }

    /// The master stays, on the authority of a later epoch.
    pub fn confirm_master(&mut self, ctx: &mut Context, epoch: Epoch) {
        self.config_epoch = epoch;
        ctx.save();
    }

    /// Makes `addr` the master. Orders and questions that concern the old one lapse.
    pub fn replace_master(&mut self, ctx: &mut Context, addr: &Addr, epoch: Epoch) {
        let now = ctx.now();
        let successor = match self.find_replica(ctx, addr) {
            Some(index) => self.replicas.remove(index),
            None => self.new_server(ctx, addr.clone(), Role::Master),
        };
        let mut deposed = std::mem::replace(&mut self.master, successor);
        (deposed.deposed, deposed.report) = (deposed.role == Role::Master, None);
        deposed.recast(Role::Replica, now);
        if self.replicas.len() == MAX_REPLICAS_PER_GROUP {
            deposed.close(ctx);
        } else {
            self.replicas.push(deposed);
        }
        self.master.recast(Role::Master, now);
        self.master.deposed = false;
        self.replicas.iter_mut().for_each(|replica| (replica.order, replica.steady_since) = (None, now));
        self.peers.iter_mut().for_each(|peer| peer.inquiry = Inquiry::default());
        (self.topic.generation, self.master_since) = (ctx.serial(), now);
        self.confirm_master(ctx, epoch);
    }
}
