//! Read-only access for stock Sentinel's replies. Clients call these in their hot path, so for a healthy group
//! nothing here allocates.

use std::time::Duration;

use super::Observer;
use crate::config::GroupOptions;
use crate::monitor::base::{Durability, Packed, Time};
use crate::monitor::data::Ownership;
use crate::monitor::failover::{Attempt, Mode, Progress, Stage};
use crate::monitor::managed::Leader;
use crate::monitor::watch::{Peer, Probe, Role, Roster, Server, fields};
use crate::wire::{Addr, Epoch, GroupName, Id, Upstream};

#[derive(Clone, Copy)]
pub struct GroupView<'a>(pub(in crate::monitor) Observer<'a>);

/// What masters, replicas and peers have in common. The durations are ages.
pub struct InstanceView {
    /// In the form that clients are told.
    pub addr: Addr,
    pub run_id: Option<Id>,
    pub flags: Flags,
    pub pending_commands: usize,
    pub link_users: usize,
    pub ping_sent: Duration,
    pub last_good_reply: Duration,
    pub last_reply: Duration,
    pub down_for: Option<Duration>,
}

pub struct ServerView<'a> {
    pub instance: InstanceView,
    /// The last INFO reply and its age.
    pub info: Option<(&'a Packed, Duration)>,
    pub role: Role,
    pub role_age: Duration,
    pub upstream: Option<&'a Upstream>,
    /// It is announced, and holds no other deployment's data, nor is about to.
    pub for_clients: bool,
    pub priority: u32,
    pub offset: u64,
}

pub struct PeerView {
    pub instance: InstanceView,
    pub last_hello: Duration,
    pub voted_for: Option<Id>,
    pub vote_epoch: Epoch,
}

/// A set of the words in a `flags` field.
#[derive(Clone, Copy, Default)]
pub struct Flags(u16);

#[derive(Clone, Copy)]
enum Flag {
    Down,
    AgreedDown,
    Master,
    Replica,
    Peer,
    Disconnected,
    MasterDown,
    FailingOver,
    Promoted,
    RepointSent,
    RepointInProgress,
    RepointDone,
    Forced,
    ScriptKillSent,
    Rebooting,
}

impl Flags {
    /// In the order of `Flag`, which is stock Sentinel's.
    const NAMES: [&'static str; 15] = [
        "s_down",
        "o_down",
        "master",
        "slave",
        "sentinel",
        "disconnected",
        "master_down",
        "failover_in_progress",
        "promoted",
        "reconf_sent",
        "reconf_inprog",
        "reconf_done",
        "force_failover",
        "script_kill_sent",
        "master_reboot",
    ];

    fn with(self, flag: Flag, set: bool) -> Self {
        Self(self.0 | (u16::from(set) << flag as u16))
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> + Clone {
        (0..Self::NAMES.len()).filter(move |bit| (self.0 >> bit) & 1 == 1).map(|bit| Self::NAMES[bit])
    }
}

impl<'a> GroupView<'a> {
    pub fn name(self) -> &'a GroupName {
        self.roster().name()
    }

    pub fn options(self) -> &'a GroupOptions {
        self.roster().options()
    }

    pub fn master_addr(self) -> Addr {
        self.0.ctx.show(self.roster().master.addr())
    }

    /// For up to a second after a start, the master is only the file's word, and clients should wait.
    pub fn is_unconfirmed(self) -> bool {
        self.0.group.membership().is_calling_the_roll()
    }

    pub fn config_epoch(self) -> Epoch {
        self.roster().config_epoch()
    }

    pub fn agreed_down_for(self) -> Option<Duration> {
        self.0.group.detection().agreement().since().map(|since| self.age(since))
    }

    /// Ends at the promotion: from then on the master that we name is ready for clients.
    pub fn failover_state(self) -> Option<&'static str> {
        if let Some(leader) = self.managed_failover() {
            return Some(leader.stage.state());
        }
        self.attempt().map(|attempt| match attempt.stage() {
            Stage::Rehearsing(_) | Stage::Electing => "wait_start",
            Stage::Selecting => "select_slave",
            Stage::Holding(_) | Stage::CatchingUp(_) | Stage::Fencing(_) | Stage::Copying(_) | Stage::Draining(_) => {
                "send_slaveof_noone"
            }
            Stage::Promoting(_) | Stage::Reinstating => "wait_promotion",
        })
    }

    /// What `SENTINEL MASTER` adds to stock Sentinel's fields. Usually nothing.
    pub fn extra_fields(self) -> Vec<(&'static str, String)> {
        let Observer { ctx, group, .. } = self.0;
        let mut extra = Vec::new();
        if let Some(managed) = group.managed() {
            extra.push((fields::MANAGED, "1".to_owned()));
            let servers =
                self.roster().servers().filter(|it| !managed.is_tentative(it)).map(|it| it.addr().with_slash());
            extra.push(match managed.accepted() {
                Some(accepted) => (fields::CONFIGURATION, accepted.to_string()),
                None => (fields::SERVERS, servers.collect::<Vec<_>>().join(",")),
            });
            extra.extend(managed.leader().map(|leader| (fields::ELECTION, leader.stage.state().to_owned())));
        }
        if self.roster().policy().needs_mandate {
            let confirmations = self.options().wait_replicas;
            extra.extend((confirmations > 0).then(|| (fields::WAIT_REPLICAS, confirmations.to_string())));
            extra.push((fields::VOTE_EPOCH, group.ballot().epoch().to_string()));
            extra.extend(
                group.memory().copies().chain().end().map(|end| (fields::TRUSTED_HISTORY, end.history.to_string())),
            );
            let saves =
                [self.roster().mandate.ticket, group.ballot().ticket()].map(|ticket| ctx.disk.durability(ticket));
            if saves != [Durability::Saved; 2] {
                let state = if saves.contains(&Durability::Failed) { fields::SAVE_FAILED } else { "1" };
                extra.push((fields::SAVING, state.to_owned()));
            }
        }
        extra.extend(group.aftermath().is_repointing().then(|| (fields::REPOINTING, "1".to_owned())));
        extra.extend(self.0.pause_left().map(|left| (fields::PAUSED, left.as_millis().to_string())));
        let renounced: Vec<_> =
            group.membership().turnover.renounced(ctx, self.roster()).map(|id| id.to_string()).collect();
        extra.extend((!renounced.is_empty()).then(|| (fields::OUTDATED_SENTINELS, renounced.join(","))));
        if self.roster().master.is_down() {
            let worse: Vec<_> = group.survey(ctx).worse_copies().map(|addr| ctx.show(addr).to_string()).collect();
            extra.extend((!worse.is_empty()).then(|| (fields::WORSE_COPIES, worse.join(","))));
        }
        extra
    }

    /// This sentinel and the peers that are not down, as `SENTINEL CKQUORUM` counts.
    pub fn usable_sentinels(self) -> usize {
        1 + self.roster().peers.iter().filter(|peer| peer.down_since.is_none()).count()
    }

    pub fn majority(self) -> usize {
        self.roster().majority()
    }

    pub fn master(self) -> ServerView<'a> {
        let detection = self.0.group.detection();
        let flags = Flags::default()
            .with(Flag::Master, true)
            .with(Flag::AgreedDown, detection.agreement().is_reached())
            .with(Flag::FailingOver, self.0.group.is_leading())
            .with(Flag::Forced, self.attempt().is_some_and(|attempt| attempt.mode() == Mode::Forced))
            .with(Flag::Rebooting, detection.restart().is_rebooting(self.roster()));
        self.server(&self.roster().master, flags)
    }

    /// All of them, including those with `replica_announced:0`.
    pub fn replicas(self) -> impl ExactSizeIterator<Item = ServerView<'a>> + Clone {
        self.roster().replicas.iter().map(move |replica| {
            let chosen = self.attempt().and_then(|attempt| attempt.stage().chosen());
            let chosen = chosen.or_else(|| self.managed_failover()?.chosen());
            let mut repointed = self.0.group.aftermath().progress().iter();
            let progress = repointed.find(|(addr, _)| *addr == *replica.addr()).map(|&(_, progress)| progress);
            let flags = Flags::default()
                .with(Flag::Replica, true)
                .with(Flag::Promoted, chosen == Some(replica.addr()))
                .with(Flag::RepointSent, matches!(progress, Some(Progress::Sent(_))))
                .with(Flag::RepointInProgress, matches!(progress, Some(Progress::Syncing(_))))
                .with(Flag::RepointDone, progress == Some(Progress::Done));
            self.server(replica, flags)
        })
    }

    pub fn peers(self) -> impl ExactSizeIterator<Item = PeerView> {
        self.roster().peers.iter().map(move |peer| self.peer(peer))
    }

    fn peer(self, peer: &Peer) -> PeerView {
        let link = &self.0.links[peer.link];
        let flags = Flags::default()
            .with(Flag::Peer, true)
            .with(Flag::Disconnected, !link.probe.link.is_up())
            .with(Flag::MasterDown, self.0.group.detection().agreement().includes(peer.id));
        let instance = self.instance(&link.addr, &link.probe, peer.down_since, flags);
        PeerView {
            instance: InstanceView { run_id: Some(peer.id), link_users: link.groups.len(), ..instance },
            last_hello: self.age(peer.last_hello),
            voted_for: peer.vote.0,
            vote_epoch: peer.vote.1,
        }
    }

    fn server(self, server: &'a Server, flags: Flags) -> ServerView<'a> {
        let flags = flags
            .with(Flag::Disconnected, !server.looks_connected(self.0.ctx.now()))
            .with(Flag::ScriptKillSent, server.script_kill_sent().is_some());
        let instance = self.instance(server.addr(), server.probe(), server.down_since(), flags);
        ServerView {
            instance: InstanceView { run_id: server.run_id(), ..instance },
            info: server.report().map(|report| (&report.text, self.age(report.received))),
            role: server.role(),
            role_age: self.age(server.role_since()),
            upstream: server.upstream(),
            for_clients: self.0.group.memory().ownership(server) != Ownership::Foreign
                && !server.is_provisional()
                && server.upstream().is_none_or(|upstream| {
                    upstream.announced && self.0.group.memory().ownership(server) == Ownership::Ours
                }),
            priority: server.priority(),
            offset: server.info().filter(|info| !info.is_master()).map_or(0, |info| info.offset),
        }
    }

    fn instance(self, addr: &Addr, probe: &Probe, down_since: Option<Time>, flags: Flags) -> InstanceView {
        InstanceView {
            addr: self.0.ctx.show(addr),
            run_id: None,
            flags: flags.with(Flag::Down, down_since.is_some()),
            pending_commands: probe.link.pending(),
            link_users: 1,
            ping_sent: probe.silent_since.map_or(Duration::ZERO, |since| self.age(since)),
            last_good_reply: self.age(probe.last_good_reply),
            last_reply: self.age(probe.last_reply),
            down_for: down_since.map(|since| self.age(since)),
        }
    }

    fn roster(self) -> &'a Roster {
        self.0.group.roster()
    }

    fn attempt(self) -> Option<&'a Attempt> {
        self.0.group.failover().attempt()
    }

    fn managed_failover(self) -> Option<&'a Leader> {
        self.0.group.managed()?.failover()
    }

    fn age(self, time: Time) -> Duration {
        self.0.ctx.now().since(time)
    }
}
