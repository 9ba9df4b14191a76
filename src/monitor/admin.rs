//! What an operator can ask for. A change that belongs in the file returns a [`Ticket`] for its reply.

use std::sync::Arc;
use std::time::Duration;

use bstr::BString;

use super::base::Context;
use super::failover::FailoverRefusal;
use super::group::Group;
use super::managed::unsupported_release;
use super::membership::ForgetRefusal;
use super::watch::{About, PeerLinks};
use super::{EventKind, FailoverRequest, Monitor, SimulatedFailures, Ticket, Tuning};
use crate::config::{GlobalOptions, GroupOptions, GroupState, MAX_DRAINED_HOSTS};
use crate::wire::{Addr, AddrPattern, GroupName, MAX_MEMBERS, Release};

/// Each text is the whole error reply; stock Sentinel's where it has one.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AdminError {
    #[error("ERR No such master with that name")]
    NoSuchGroup,
    #[error("ERR Duplicate master name.")]
    DuplicateName,
    #[error("ERR Invalid IP address or hostname specified")]
    NamesAreOff,
    #[error("ERR The epoch is out of range")]
    ImplausibleEpoch,
    #[error("ERR This sentinel has not last voted in that epoch, or does not manage the group")]
    NotOurLeader,
    #[error("ERR {0} runs {1}, and a managed group needs the functions of Redis 7.0 or later, or of Valkey")]
    CannotBeManaged(Addr, Release),
    #[error(
        "ERR Only a managed group is told its members. In any other, a replica is found once it follows the master"
    )]
    NotManaged,
    #[error("ERR A managed group has at most {MAX_MEMBERS} members")]
    TooManyMembers,
    #[error("ERR At most {MAX_DRAINED_HOSTS} hosts can be drained")]
    TooManyDrained,
    #[error(transparent)]
    Failover(#[from] FailoverRefusal),
    #[error(transparent)]
    Forget(#[from] ForgetRefusal),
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
        let group = self.groups.remove(name).ok_or(AdminError::NoSuchGroup)?;
        group.dissolve(&mut self.ctx, &mut self.peer_links, &mut self.removals);
        Ok(self.request_save())
    }

    /// `SENTINEL SET`. Each of `changes` is the text of one `+set` event, with any password masked.
    pub fn set_group_options(
        &mut self,
        name: &[u8],
        options: GroupOptions,
        changes: &[BString],
    ) -> Result<Ticket, AdminError> {
        self.administer(name, |group, ctx, links| {
            check_options(group, &options)?;
            group.set_options(ctx, links, Arc::new(options));
            changes.iter().for_each(|change| group.roster().emit_with(ctx, EventKind::Set, About::Master, change));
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
        let matching = self.groups.iter().filter(|group| matches(group.roster().name().as_bytes()));
        let ids: Vec<_> = matching.map(|group| group.roster().topic().group).collect();
        for &id in &ids {
            self.with_group(id, |group, ctx, links| {
                group.reset(ctx, links);
                ctx.agenda.wake(group.roster().job());
            });
        }
        (ids.len(), if ids.is_empty() { Ticket::default() } else { self.ctx.disk.ticket() })
    }

    /// `SENTINEL FAILOVER`
    pub fn request_failover(&mut self, name: &[u8], request: &FailoverRequest) -> Result<(), AdminError> {
        self.administer(name, |group, ctx, links| Ok(group.request_failover(ctx, links, request)?))
    }

    /// `SENTINEL PAUSE`, or with `None` `SENTINEL RESUME`.
    pub fn pause(&mut self, name: &[u8], length: Option<Duration>) -> Result<Ticket, AdminError> {
        self.administer(name, |group, ctx, _| {
            group.pause(ctx, length);
            Ok(())
        })?;
        Ok(self.request_save())
    }

    /// `SENTINEL FORGET`
    pub fn forget(&mut self, name: &[u8], member: &Addr) -> Result<Ticket, AdminError> {
        self.administer(name, |group, ctx, links| Ok(group.forget(ctx, links, member)?))?;
        Ok(self.request_save())
    }

    /// `SENTINEL MEET`
    pub fn meet(&mut self, name: &[u8], server: &Addr) -> Result<Ticket, AdminError> {
        self.administer(name, |group, ctx, _| match group.roster() {
            _ if group.managed().is_none() => Err(AdminError::NotManaged),
            _ if !ctx.admit(server) => Err(AdminError::NamesAreOff),
            roster if roster.servers().count() >= MAX_MEMBERS && roster.member(ctx, server).is_none() => {
                Err(AdminError::TooManyMembers)
            }
            _ => {
                group.meet(ctx, server);
                Ok(())
            }
        })?;
        Ok(self.request_save())
    }

    /// `SENTINEL DRAIN`
    pub fn drain(&mut self, hosts: AddrPattern) -> Result<Ticket, AdminError> {
        self.ctx.look_up(&hosts.host);
        if !self.drained().contains(&hosts) {
            if self.drained().len() >= MAX_DRAINED_HOSTS {
                return Err(AdminError::TooManyDrained);
            }
            self.ctx.emit(EventKind::Drained, hosts.to_string());
            self.ctx.placement.drained.push(hosts);
        }
        Ok(self.request_save())
    }

    /// `SENTINEL UNDRAIN`. Returns whether they were drained.
    pub fn undrain(&mut self, hosts: &AddrPattern) -> (bool, Ticket) {
        let was_drained = self.ctx.placement.drained.extract_if(.., |drained| drained == hosts).count() > 0;
        if was_drained {
            self.ctx.emit(EventKind::Undrained, hosts.to_string());
        }
        (was_drained, self.request_save())
    }

    /// `SENTINEL FLUSHCONFIG`, or any change that the monitor does not hold itself.
    pub fn request_save(&mut self) -> Ticket {
        self.ctx.save();
        self.ctx.disk.ticket()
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

    pub(super) fn administer(
        &mut self,
        name: &[u8],
        act: impl FnOnce(&mut Group, &mut Context, &mut PeerLinks) -> Result<(), AdminError>,
    ) -> Result<(), AdminError> {
        let result = self.groups.id_of(name).and_then(|id| {
            self.with_group(id, |group, ctx, links| {
                ctx.agenda.wake(group.roster().job());
                act(group, ctx, links)
            })
        });
        result.unwrap_or(Err(AdminError::NoSuchGroup))
    }
}

pub(super) fn check_options(group: &Group, options: &GroupOptions) -> Result<(), AdminError> {
    if !options.managed || group.managed().is_some() {
        return Ok(());
    }
    group.roster().servers().try_for_each(|server| match unsupported_release(server) {
        Some(release) => Err(AdminError::CannotBeManaged(server.addr().clone(), release)),
        None => Ok(()),
    })?;
    if group.roster().servers().count() > MAX_MEMBERS { Err(AdminError::TooManyMembers) } else { Ok(()) }
}
