//! What an operator can ask for. A change that belongs in the file returns a [`Ticket`] for its reply.

use std::sync::Arc;

use bstr::BString;

use super::context::Context;
use super::failover::{Mode, Unfit};
use super::group::{About, Group};
use super::peer::PeerLinks;
use super::{EventKind, Monitor, SimulatedFailures, Ticket, Tuning};
use crate::config::{GlobalOptions, GroupOptions, GroupState};
use crate::wire::{Addr, GroupName};

/// Each text is the whole error reply; stock Sentinel's where it has one.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AdminError {
    #[error("ERR No such master with that name")]
    NoSuchGroup,
    #[error("ERR Duplicate master name.")]
    DuplicateName,
    #[error("ERR Invalid IP address or hostname specified")]
    NamesAreOff,
    #[error("INPROG Failover already in progress")]
    FailoverInProgress,
    #[error("NOGOODSLAVE No suitable replica to promote")]
    NoGoodReplica,
    #[error("NOGOODSLAVE {0} cannot be promoted: {1}")]
    UnfitReplica(Addr, Unfit),
    #[error("NOGOODSLAVE {0} is not a known replica of this master")]
    NoSuchReplica(Addr),
    #[error("NOGOODPRIMARY The master is down or disconnected, so its writes cannot be paused")]
    NoGoodMaster,
    #[error("ERR This sentinel is in TILT mode and changes nothing until that ends")]
    Tilt,
    #[error("ERR The epoch is out of range")]
    ImplausibleEpoch,
    #[error("ERR {0} is not a known replica or sentinel of this master")]
    NoSuchMember(Addr),
    #[error("ERR {0} is not down, and would only be discovered again")]
    MemberIsAlive(Addr),
}

/// The options of `SENTINEL FAILOVER`.
#[derive(Clone, Debug, Default)]
pub struct FailoverRequest {
    pub coordinated: bool,
    pub to: Option<Addr>,
}

impl Monitor {
    /// `SENTINEL MONITOR`
    pub fn add_group(&mut self, name: GroupName, master: Addr, quorum: usize) -> Result<Ticket, AdminError> {
        if !self.ctx.admit(&master) {
            return Err(AdminError::NamesAreOff);
        }
        if self.groups.id_of(name.as_bytes()).is_some() {
            return Err(AdminError::DuplicateName);
        }
        let options = GroupOptions {
            down_after: self.ctx.tuning.default_down_after,
            failover_timeout: self.ctx.tuning.default_failover_timeout,
            ..GroupOptions::new(quorum)
        };
        // We may have voted for a group of this name before it was removed.
        self.insert_group(GroupState {
            leader_epoch: self.ctx.current_epoch,
            ..GroupState::new(name, master, options)
        });
        Ok(self.request_save())
    }

    /// `SENTINEL REMOVE`
    pub fn remove_group(&mut self, name: &[u8]) -> Result<Ticket, AdminError> {
        self.groups.remove(name).ok_or(AdminError::NoSuchGroup)?.dissolve(&mut self.ctx, &mut self.peer_links);
        Ok(self.request_save())
    }

    /// `SENTINEL SET`. Each of `changes` is the text of one `+set` event, with any password masked.
    pub fn set_group_options(
        &mut self,
        name: &[u8],
        options: GroupOptions,
        changes: &[BString],
    ) -> Result<Ticket, AdminError> {
        self.administer(name, |group, ctx, _| {
            group.set_options(ctx, Arc::new(options));
            changes.iter().for_each(|change| group.emit_with(ctx, EventKind::Set, About::Master, change));
            Ok(())
        })?;
        Ok(self.request_save())
    }

    /// `SENTINEL CONFIG SET`
    pub fn set_global_options(&mut self, options: GlobalOptions) -> Ticket {
        let old = std::mem::replace(&mut self.ctx.options, options);
        if (&old.sentinel_user, &old.sentinel_pass)
            != (&self.ctx.options.sentinel_user, &self.ctx.options.sentinel_pass)
        {
            self.peer_links.redial_all(&mut self.ctx);
        }
        self.request_save()
    }

    /// `SENTINEL RESET`. Returns how many groups matched.
    pub fn reset_groups(&mut self, matches: impl Fn(&[u8]) -> bool) -> (usize, Ticket) {
        let matching = self.groups.iter().filter(|group| matches(group.name.as_bytes()));
        let ids: Vec<_> = matching.map(|group| group.topic.group).collect();
        for &id in &ids {
            self.with_group(id, |group, ctx, _| {
                group.reset(ctx);
                ctx.agenda.wake(group.job());
            });
        }
        (ids.len(), if ids.is_empty() { Ticket::default() } else { self.ctx.ticket() })
    }

    /// `SENTINEL FAILOVER`
    pub fn request_failover(&mut self, name: &[u8], request: &FailoverRequest) -> Result<(), AdminError> {
        self.administer(name, |group, ctx, _| group.request_failover(ctx, request))
    }

    /// `SENTINEL FORGET`
    pub fn forget(&mut self, name: &[u8], member: &Addr) -> Result<Ticket, AdminError> {
        self.administer(name, |group, ctx, links| group.forget(ctx, links, member))?;
        Ok(self.request_save())
    }

    /// `SENTINEL FLUSHCONFIG`, or any change that the monitor does not hold itself.
    pub fn request_save(&mut self) -> Ticket {
        self.ctx.save();
        self.ctx.ticket()
    }

    /// `SENTINEL DEBUG`
    pub fn set_tuning(&mut self, tuning: Tuning) {
        self.ctx.tuning = tuning;
        self.ctx.agenda.wake_due(super::Time::NEVER);
    }

    /// `SENTINEL SIMULATE-FAILURE`
    pub fn simulate_failures(&mut self, failures: SimulatedFailures) {
        self.ctx.simulated_failures = failures;
    }

    fn administer(
        &mut self,
        name: &[u8],
        act: impl FnOnce(&mut Group, &mut Context, &mut PeerLinks) -> Result<(), AdminError>,
    ) -> Result<(), AdminError> {
        let result = self.groups.id_of(name).and_then(|id| {
            self.with_group(id, |group, ctx, links| {
                ctx.agenda.wake(group.job());
                act(group, ctx, links)
            })
        });
        result.unwrap_or(Err(AdminError::NoSuchGroup))
    }
}

impl Group {
    fn set_options(&mut self, ctx: &mut Context, options: Arc<GroupOptions>) {
        let old = std::mem::replace(&mut self.options, options.clone());
        let redial = (&old.auth_user, &old.auth_pass) != (&options.auth_user, &options.auth_pass);
        for server in self.servers_mut() {
            server.probe.link.options = Some(options.clone());
            server.subscription.options = Some(options.clone());
            if redial {
                server.close(ctx);
            }
        }
    }

    fn request_failover(&mut self, ctx: &mut Context, request: &FailoverRequest) -> Result<(), AdminError> {
        if self.is_failing_over() {
            return Err(AdminError::FailoverInProgress);
        }
        let target = request.to.as_ref().map(|addr| self.check_target(ctx, addr)).transpose()?;
        if self.ranking(ctx).is_empty() {
            return Err(AdminError::NoGoodReplica);
        }
        if request.coordinated && !self.master.is_reachable() {
            return Err(AdminError::NoGoodMaster);
        }
        if ctx.in_tilt() {
            return Err(AdminError::Tilt);
        }
        let epoch = ctx.current_epoch.next().ok_or(AdminError::ImplausibleEpoch)?;
        self.warn(ctx, "Executing user requested FAILOVER.");
        self.start_attempt(ctx, epoch, if request.coordinated { Mode::Coordinated } else { Mode::Forced }, target);
        Ok(())
    }

    fn check_target(&self, ctx: &Context, addr: &Addr) -> Result<Addr, AdminError> {
        let replica =
            &self.replicas[self.find_replica(ctx, addr).ok_or_else(|| AdminError::NoSuchReplica(addr.clone()))?];
        self.fitness(ctx, replica).map_err(|unfit| AdminError::UnfitReplica(addr.clone(), unfit))?;
        Ok(replica.addr.clone())
    }

    fn forget(&mut self, ctx: &mut Context, links: &mut PeerLinks, addr: &Addr) -> Result<(), AdminError> {
        let replica = self.find_replica(ctx, addr);
        let peer = self.peers.iter().position(|peer| ctx.names.same(&links[peer.link].addr, addr));
        match (replica, peer) {
            (Some(index), _) if self.replicas[index].is_down() => {
                let mut replica = self.replicas.remove(index);
                replica.close(ctx);
                self.emit(ctx, EventKind::ForgotReplica, About::Replica(&replica.addr));
            }
            (_, Some(index))
                if self.peers[index].down_since.is_some() || links[self.peers[index].link].is_ourselves =>
            {
                self.remove_peer(ctx, links, index, EventKind::ForgotPeer);
            }
            (None, None) => return Err(AdminError::NoSuchMember(addr.clone())),
            _ => return Err(AdminError::MemberIsAlive(addr.clone())),
        }
        Ok(())
    }
}
