//! One named master, with its replicas and the peers that watch it.

mod detection;
mod gossip;
mod members;
mod probation;
mod repair;

use std::fmt::Display;
use std::io::Write;
use std::sync::Arc;

use bstr::BString;

pub(super) use self::detection::DownCause;
use self::detection::Restart;
use self::probation::Probation;
use super::agenda::{GroupId, Job};
use super::context::Context;
use super::explain::Review;
use super::failover::{Attempt, Ballot, Candidacy, Deference, Handover, Repointing};
use super::link::{LinkId, Topic};
use super::peer::{Peer, PeerLinks};
use super::server::{News, Role, Server};
use super::{Event, EventKind, Output, Time};
use crate::config::{GroupOptions, GroupState, LogLevel};
use crate::wire::{Addr, Epoch, GroupName, Id};

pub(super) struct Group {
    pub topic: Topic,
    pub name: GroupName,
    pub options: Arc<GroupOptions>,
    /// The epoch of the failover that chose the master.
    pub config_epoch: Epoch,
    pub master: Server,
    pub replicas: Vec<Server>,
    pub peers: Vec<Peer>,
    /// The replication id of the data that the master was last seen to hold.
    pub history: Option<Id>,
    /// Why the master is SDOWN.
    pub down_cause: Option<DownCause>,
    /// ODOWN.
    pub agreed_down_since: Option<Time>,
    pub ballot: Ballot,
    pub candidacy: Candidacy,
    pub deference: Option<Deference>,
    /// Our failover, up to the promotion. The next two fields are what is left to do after it.
    pub attempt: Option<Box<Attempt>>,
    pub handover: Option<Handover>,
    pub repointing: Option<Box<Repointing>>,
    /// Where and when a sentinel with our own id was last heard.
    pub twin: Option<(Addr, Time)>,
    /// A host name that was offered to us while `resolve-hostnames` was off.
    pub refused_name: Option<Addr>,
    pub review: Review,
    restart: Restart,
    probation: Option<Box<Probation>>,
    names_version: u64,
}

/// Whom an event is about.
#[derive(Clone, Copy)]
pub(super) enum About<'a> {
    Master,
    Replica(&'a Addr),
    Peer(Id, &'a Addr),
}

impl Group {
    pub fn new(ctx: &mut Context, links: &mut PeerLinks, id: GroupId, state: GroupState) -> Self {
        let mut group = Self {
            topic: Topic { group: id, generation: ctx.serial() },
            name: state.name,
            config_epoch: state.config_epoch,
            master: Server::new(state.master, Role::Master, Job::Group(id), &state.options, ctx.now()),
            options: state.options,
            replicas: Vec::with_capacity(state.replicas.len()),
            peers: Vec::with_capacity(state.peers.len()),
            history: None,
            down_cause: None,
            agreed_down_since: None,
            ballot: Ballot::restored(state.leader_epoch, ctx),
            candidacy: Candidacy::default(),
            deference: None,
            attempt: None,
            handover: None,
            repointing: None,
            twin: None,
            refused_name: None,
            review: Review::default(),
            restart: Restart::default(),
            probation: None,
            names_version: ctx.names.version,
        };
        group.restore_members(ctx, links, state.replicas, state.peers);
        group.emit_with(ctx, EventKind::Monitor, About::Master, format!("quorum {}", group.options.quorum));
        group
    }

    pub fn state(&self, links: &PeerLinks) -> GroupState {
        GroupState {
            name: self.name.clone(),
            master: self.master.addr.clone(),
            options: self.options.clone(),
            config_epoch: self.config_epoch,
            leader_epoch: self.ballot.epoch,
            replicas: self.replicas.iter().map(|replica| replica.addr.clone()).collect(),
            peers: self.peers.iter().map(|peer| (peer.id, links[peer.link].addr.clone())).collect(),
        }
    }

    pub fn job(&self) -> Job {
        Job::Group(self.topic.group)
    }

    /// Observe, judge, decide, and only then act: an order leaves last, after every chance to withdraw it.
    pub fn step(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        if std::mem::replace(&mut self.names_version, ctx.names.version) != ctx.names.version {
            self.merge_aliases(ctx, links);
        }
        self.watch_servers(ctx);
        self.step_probation(ctx, links);
        self.detect_failures(ctx, links);
        self.step_failover(ctx, links);
        self.repair(ctx, links);
        self.send_hellos(ctx, links);
        for server in std::iter::once(&mut self.master).chain(&mut self.replicas) {
            server.deliver_order(ctx);
            server.step_pause(ctx);
        }
        self.log_problems(ctx, links);
    }

    fn watch_servers(&mut self, ctx: &mut Context) {
        let (down_after, usual) = (self.options.down_after, ctx.tuning.info_period);
        self.master.step(ctx, down_after, usual);
        let troubled = self.master.is_down() || self.attempt.is_some();
        for replica in &mut self.replicas {
            let replicating = replica.upstream().is_some_and(|upstream| upstream.link_up);
            let period = if troubled || !replicating { usual.min(ctx.tuning.ping_period) } else { usual };
            replica.step(ctx, down_after, period);
        }
    }

    pub fn servers_mut(&mut self) -> impl Iterator<Item = &mut Server> {
        let on_probation = self.probation.iter_mut().flat_map(|probation| &mut probation.replicas);
        std::iter::once(&mut self.master).chain(&mut self.replicas).chain(on_probation)
    }

    pub fn server_on(&mut self, link: LinkId) -> Option<&mut Server> {
        self.servers_mut().find(|server| server.owns(link))
    }

    pub fn replica(&self, addr: &Addr) -> Option<&Server> {
        self.replicas.iter().find(|replica| replica.addr == *addr)
    }

    pub fn replica_mut(&mut self, addr: &Addr) -> Option<&mut Server> {
        self.replicas.iter_mut().find(|replica| replica.addr == *addr)
    }

    /// Acts on an INFO reply that has just come in on `link`.
    pub fn handle_report(&mut self, ctx: &mut Context, link: LinkId, news: &News) {
        let &News::Report { restarted, role_changed } = news else { return };
        let (server, about, expected) = match self.replicas.iter().find(|replica| replica.owns(link)) {
            Some(replica) => (replica, About::Replica(&replica.addr), Role::Replica),
            None if self.master.owns(link) => (&self.master, About::Master, Role::Master),
            None => return,
        };
        if restarted {
            self.emit(ctx, EventKind::Reboot, about);
        }
        if role_changed {
            let kind = if server.role == expected { EventKind::ExpectedRole } else { EventKind::UnexpectedRole };
            self.emit_with(ctx, kind, about, format!("new reported role is {}", server.role.wire_name()));
        }
        if expected == Role::Master {
            self.note_master_report(ctx, restarted);
            self.learn_replicas(ctx);
        }
    }

    /// The master is up, and has told us since it took the part that it is a master.
    pub fn has_healthy_master(&self, ctx: &Context) -> bool {
        let current = |report: &super::server::Report| {
            report.info.is_master() && ctx.now().since(report.received) < ctx.tuning.info_period * 2
        };
        self.master.is_reachable() && self.master.report.as_ref().is_some_and(current) && !self.restart.is_suspect()
    }

    pub fn emit(&self, ctx: &mut Context, kind: EventKind, about: About<'_>) {
        self.emit_under(ctx, &self.master.addr, kind, about, b"");
    }

    pub fn emit_with(&self, ctx: &mut Context, kind: EventKind, about: About<'_>, detail: impl AsRef<[u8]>) {
        self.emit_under(ctx, &self.master.addr, kind, about, detail.as_ref());
    }

    /// Emits `<role> <name> <ip> <port>`, then for all but a master `@ <group> <ip> <port>`, then the detail.
    pub fn emit_under(&self, ctx: &mut Context, master: &Addr, kind: EventKind, about: About<'_>, detail: &[u8]) {
        let master = ctx.show(master);
        let (role, name, addr) = match about {
            About::Master => ("master", None, master.clone()),
            About::Replica(addr) => ("slave", Some(ctx.show(addr).to_string()), ctx.show(addr)),
            About::Peer(id, addr) => ("sentinel", Some(id.to_string()), ctx.show(addr)),
        };
        let mut payload = format!("{role} ").into_bytes();
        // Writing to a `Vec` cannot fail.
        if let Some(name) = name {
            let _ = write!(payload, "{name} {} {} @ ", addr.host, addr.port);
        }
        payload.extend_from_slice(self.name.as_bytes());
        let _ = write!(payload, " {} {}", master.host, master.port);
        if !detail.is_empty() {
            payload.push(b' ');
            payload.extend_from_slice(detail);
        }
        self.publish(ctx, kind, Some((role, addr)), payload.into());
    }

    pub fn publish(&self, ctx: &mut Context, kind: EventKind, subject: Option<(&'static str, Addr)>, payload: BString) {
        if let (Some(script), LogLevel::Warning) = (&self.options.notification_script, kind.level()) {
            ctx.queue_script(script, vec![kind.name().into(), payload.clone()]);
        }
        ctx.output(Output::Event(Event { kind, group: Some(self.name.clone()), subject, payload }));
    }

    pub fn warn(&self, ctx: &mut Context, text: impl Display) {
        ctx.warn(format!("{}: {text}", self.name));
    }

    /// Adopts `epoch` as the current one if it is higher.
    pub fn raise_epoch(&self, ctx: &mut Context, epoch: Epoch) {
        if epoch > ctx.current_epoch {
            ctx.current_epoch = epoch;
            ctx.save();
            self.publish(ctx, EventKind::NewEpoch, None, epoch.to_string().into());
        }
    }
}
