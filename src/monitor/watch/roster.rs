//! A group's configuration, and the servers and peers in it.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use super::announce::{About, Announcer};
use super::link::Topic;
use super::mandate::Mandate;
use super::peer::{Inquiry, Peer, Subject};
use super::peer_link::PeerLinks;
use super::proxies::Proxies;
use super::report::Changes;
use super::role::Role;
use super::server::Server;
use crate::config::{GroupOptions, MAX_REPLICAS_PER_GROUP};
use crate::monitor::base::{Context, EventKind, GroupId, Job, Policy, Preference, Time};
use crate::wire::{Addr, Epoch, GroupName, Id};

/// What calls for a closer watch on the master.
pub struct Attention {
    pub some_replica_lags: bool,
    pub some_replica_has_data: bool,
}

pub struct Roster {
    pub master: Server,
    pub replicas: Vec<Server>,
    pub peers: Vec<Peer>,
    pub mandate: Mandate,
    pub proxies: Proxies,
    name: GroupName,
    topic: Topic,
    options: Arc<GroupOptions>,
    /// The epoch of the failover that chose the master.
    config_epoch: Epoch,
    master_since: Time,
    /// By the wall clock, so that it outlasts a restart.
    paused_until: Option<Duration>,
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
            mandate: Mandate::new(ctx),
            proxies: Proxies::default(),
            name,
            topic,
            options,
            config_epoch,
            master_since: ctx.now(),
            paused_until: None,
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

    pub fn policy(&self) -> Policy {
        Policy::of(&self.options)
    }

    pub fn preference(&self, ctx: &Context, server: &Server) -> Preference {
        ctx.placement.preference(&ctx.names, &self.options, self.master.addr(), server.addr())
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

    /// While it is paused, the group is watched and nothing more.
    pub fn is_paused(&self) -> bool {
        self.paused_until.is_some()
    }

    pub fn paused_until(&self) -> Option<Duration> {
        self.paused_until
    }

    pub fn set_pause(&mut self, ctx: &mut Context, until: Option<Duration>) {
        match (std::mem::replace(&mut self.paused_until, until), until) {
            (None, None) => return,
            (_, Some(until)) => self.emit_with(
                ctx,
                EventKind::Paused,
                About::Master,
                until.saturating_sub(ctx.clock.wall).as_millis().to_string(),
            ),
            (_, None) => self.emit(ctx, EventKind::Resumed, About::Master),
        }
        ctx.save();
    }

    pub fn end_pause_when_due(&mut self, ctx: &mut Context) {
        match self.paused_until.map(|until| until.saturating_sub(ctx.clock.wall)) {
            Some(Duration::ZERO) => self.set_pause(ctx, None),
            Some(left) => ctx.wake_at(ctx.now() + left.max(Duration::from_millis(1))),
            None => {}
        }
    }

    pub fn servers(&self) -> impl Iterator<Item = &Server> {
        std::iter::once(&self.master).chain(&self.replicas)
    }

    pub fn servers_mut(&mut self) -> impl Iterator<Item = &mut Server> {
        std::iter::once(&mut self.master).chain(&mut self.replicas)
    }

    pub fn replica(&self, addr: &Addr) -> Option<&Server> {
        self.replicas.iter().find(|replica| replica.addr() == addr)
    }

    pub fn replica_mut(&mut self, addr: &Addr) -> Option<&mut Server> {
        self.replicas.iter_mut().find(|replica| replica.addr() == addr)
    }

    /// By any spelling of its address.
    pub fn find_replica(&self, ctx: &Context, addr: &Addr) -> Option<usize> {
        self.replicas.iter().position(|replica| ctx.names.same(replica.addr(), addr))
    }

    /// The master or a replica, by any spelling of its address.
    pub fn member(&self, ctx: &Context, addr: &Addr) -> Option<&Server> {
        self.servers().find(|server| ctx.names.same(server.addr(), addr))
    }

    pub fn server(&self, addr: &Addr) -> Option<&Server> {
        self.servers().find(|server| server.addr() == addr)
    }

    pub fn server_mut(&mut self, addr: &Addr) -> Option<&mut Server> {
        self.servers_mut().find(|server| server.addr() == addr)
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

    /// Dials, PINGs and asks for INFO: every second, wherever a failover would need to know where the data stands.
    pub fn watch_servers(&mut self, ctx: &mut Context, attention: Attention, failing_over: bool) {
        let (down_after, usual) = (self.options.down_after, ctx.tuning.info_period);
        let often = usual.min(ctx.tuning.ping_period);
        // A master that comes back without its data has to be found before its replicas find it.
        let guarded = self.options.empty_restart_failover || self.options.rewound_restart_failover;
        self.master.hurry_dials(guarded && attention.some_replica_has_data && !self.master.is_down());
        let master_period =
            if attention.some_replica_lags { often } else { usual }.min(self.policy().longest_info_period);
        self.master.step(ctx, down_after, master_period);
        let troubled = self.master.is_down() || failing_over;
        for replica in &mut self.replicas {
            let closely = troubled || !replica.is_streaming() || replica.may_strand_clients(ctx.now());
            replica.step(ctx, down_after, if closely { often } else { usual });
        }
    }

    /// Whether the servers are asked for their markers.
    pub fn set_inspected(&mut self, inspected: bool) {
        self.servers_mut().for_each(|server| server.set_inspected(inspected));
    }

    pub fn deliver_orders(&mut self, ctx: &mut Context) {
        self.servers_mut().for_each(|server| server.deliver(ctx));
    }

    /// The master stays, on the authority of a later epoch.
    pub fn confirm_master(&mut self, ctx: &mut Context, epoch: Epoch) {
        self.config_epoch = epoch;
        ctx.save();
        self.mandate = Mandate::new(ctx);
    }

    /// Makes `addr` the master. Orders and questions that concern the old one lapse.
    pub fn replace_master(&mut self, ctx: &mut Context, addr: &Addr, epoch: Epoch) {
        let now = ctx.now();
        let successor = match self.find_replica(ctx, addr) {
            Some(index) => self.replicas.remove(index),
            None => self.new_server(ctx, addr.clone(), Role::Master),
        };
        let mut deposed = std::mem::replace(&mut self.master, successor);
        deposed.depose(now);
        if self.replicas.len() == MAX_REPLICAS_PER_GROUP {
            deposed.close(ctx);
        } else {
            self.replicas.push(deposed);
        }
        self.master.become_master(now);
        self.replicas.iter_mut().for_each(|replica| replica.note_new_master(now));
        self.peers.iter_mut().for_each(|peer| peer.inquiry = Inquiry::default());
        self.proxies.lossless = None;
        (self.topic.generation, self.master_since) = (ctx.serial(), now);
        self.confirm_master(ctx, epoch);
    }
}

/// Events and the log.
impl Roster {
    pub fn announcer(&self) -> Announcer<'_> {
        Announcer { name: &self.name, options: &self.options, master: self.master.addr() }
    }

    /// As if `master` were still the master.
    pub fn emit_under(&self, ctx: &mut Context, master: &Addr, kind: EventKind, about: About<'_>) {
        Announcer { master, ..self.announcer() }.emit(ctx, kind, about, b"");
    }

    /// Tells clients and the script that the master was `from` until now. `part` is `leader` or `observer`.
    pub fn announce_switch(&self, ctx: &mut Context, from: &Addr, part: &str) {
        self.announcer().switch(ctx, from, part);
        for replica in &self.replicas {
            self.emit(ctx, EventKind::NewReplica, About::Replica(replica.addr()));
        }
    }

    /// `server` has `part` in the group, whatever it reports.
    pub fn announce_changes(&self, ctx: &mut Context, server: &Server, part: Role, changes: &Changes) {
        let about = if part == Role::Master { About::Master } else { About::Replica(server.addr()) };
        if changes.restarted {
            self.emit(ctx, EventKind::Reboot, about);
        }
        if changes.role_changed {
            let kind = if server.role() == part { EventKind::ExpectedRole } else { EventKind::UnexpectedRole };
            self.emit_with(ctx, kind, about, format!("new reported role is {}", server.role().wire_name()));
        }
    }

    pub fn emit(&self, ctx: &mut Context, kind: EventKind, about: About<'_>) {
        self.announcer().emit(ctx, kind, about, b"");
    }

    pub fn emit_with(&self, ctx: &mut Context, kind: EventKind, about: About<'_>, detail: impl AsRef<[u8]>) {
        self.announcer().emit(ctx, kind, about, detail.as_ref());
    }

    pub fn warn(&self, ctx: &mut Context, text: impl Display) {
        ctx.warn(format!("{}: {text}", self.name()));
    }

    /// Adopts `epoch` as the current one if it is higher.
    pub fn raise_epoch(&self, ctx: &mut Context, epoch: Epoch) {
        if epoch > ctx.current_epoch {
            ctx.current_epoch = epoch;
            ctx.save();
            self.announcer().publish(ctx, EventKind::NewEpoch, None, epoch.to_string().into());
        }
    }
}
