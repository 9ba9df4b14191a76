//! The latest configuration that this sentinel knows, and whether its word on that counts.

use std::sync::Arc;

use crate::monitor::base::{Context, Time};
use crate::monitor::membership;
use crate::monitor::watch::{Roster, Server};
use crate::wire::{Addr, Configuration};

pub struct Store {
    latest: Option<Arc<Configuration>>,
    /// It has accepted one, and has forgotten none since. Only then is `latest` saved, and told to peers.
    is_informed: bool,
    /// The option has been off since `latest`. Members and masters then come and go without an election.
    is_released: bool,
    /// Listed only because `latest` has them, which may be an old marker.
    tentative: Vec<Addr>,
    /// Still listed although `latest` has dropped them, since they may have joined again.
    removed: Vec<Addr>,
}

impl Store {
    pub fn restore(accepted: Option<Arc<Configuration>>, released: Option<Arc<Configuration>>) -> Self {
        Self {
            is_informed: accepted.is_some(),
            is_released: accepted.is_none() && released.is_some(),
            latest: accepted.or(released),
            tentative: Vec::new(),
            removed: Vec::new(),
        }
    }

    pub fn latest(&self) -> Option<&Arc<Configuration>> {
        self.latest.as_ref()
    }

    pub fn accepted(&self) -> Option<&Arc<Configuration>> {
        self.latest().filter(|_| self.is_informed)
    }

    pub fn released(&self) -> Option<&Arc<Configuration>> {
        self.latest().filter(|_| self.is_released)
    }

    /// The latest, unless the group has since gone on without elections. Then neither it nor a marker proves anything.
    pub fn in_force(&self, roster: &Roster) -> Option<&Arc<Configuration>> {
        self.latest().filter(|latest| !self.is_released && latest.epoch >= roster.config_epoch())
    }

    pub fn release(&mut self) {
        (self.is_informed, self.is_released) = (false, true);
    }

    /// Returns whether it is the latest now.
    pub fn accept(&mut self, ctx: &mut Context, roster: &mut Roster, configuration: &Arc<Configuration>) -> bool {
        self.learn(ctx, roster, configuration);
        let is_latest = self.latest() == Some(configuration);
        if is_latest {
            self.is_informed = true;
            self.confirm_members(ctx, roster);
            ctx.save();
        }
        is_latest
    }

    pub fn learn_from_peers(&mut self, ctx: &mut Context, roster: &mut Roster) {
        let told = roster.peers.iter().filter_map(|peer| peer.description_since(Time::ZERO)?.configuration.as_ref());
        let Some(told) = told.max_by_key(|told| told.epoch).filter(|&told| self.latest() != Some(told)).cloned() else {
            return;
        };
        // The marker that we went by may have been another deployment's.
        self.latest.take_if(|latest| !self.is_informed && latest.group != told.group);
        self.learn(ctx, roster, &told);
    }

    /// A majority has saved each of them, though perhaps not of the sentinels that we know.
    /// A first marker is ours if it lists most of the servers that we know.
    pub fn learn_from_markers(&mut self, ctx: &mut Context, roster: &mut Roster) {
        let is_ours = |marker: &Configuration| match &self.latest {
            Some(latest) => marker.group == latest.group && marker.epoch > latest.epoch,
            None => {
                let listed = roster.servers().filter(|it| member_at(ctx, marker, it.addr()).is_some()).count();
                listed * 2 > roster.servers().count()
            }
        };
        let markers = roster.servers().filter_map(Server::marker).filter(|marker| is_ours(marker));
        if let Some(marker) = markers.max_by_key(|marker| marker.epoch).cloned() {
            self.learn(ctx, roster, &marker);
        }
    }

    /// Makes the list that of `latest`. Call it only once that rests on more than markers.
    pub fn confirm_members(&mut self, ctx: &mut Context, roster: &mut Roster) {
        std::mem::take(&mut self.removed).iter().for_each(|addr| unlist(ctx, roster, addr));
        if !std::mem::take(&mut self.tentative).is_empty() {
            ctx.save();
        }
    }

    /// Such a server is neither saved nor told to peers, where it would pass for one that the user has listed.
    pub fn is_tentative(&self, server: &Server) -> bool {
        self.tentative.contains(server.addr())
    }

    /// An operator wants it as a member.
    pub fn keep(&mut self, ctx: &Context, addr: &Addr) {
        self.tentative.retain(|tentative| !ctx.names.same(tentative, addr));
        self.removed.retain(|removed| !ctx.names.same(removed, addr));
    }

    /// Any proposal is safe to build on, whether or not a majority has saved it.
    fn learn(&mut self, ctx: &mut Context, roster: &mut Roster, new: &Arc<Configuration>) {
        if self.latest().is_some_and(|latest| latest.epoch >= new.epoch) || !ctx.is_plausible(new.epoch) {
            return;
        }
        roster.raise_epoch(ctx, new.epoch);
        let old = self.latest.replace(new.clone());
        self.is_released = false;
        self.removed.extend(old.iter().flat_map(|old| &old.members).map(|member| member.addr.clone()));
        self.removed.retain(|addr| member_at(ctx, new, addr).is_none());
        for addr in self.tentative.extract_if(.., |addr| self.removed.contains(addr)) {
            unlist(ctx, roster, &addr);
        }
        for member in &new.members {
            if roster.member(ctx, &member.addr).is_none() && ctx.admit(&member.addr) {
                membership::welcome_replica(ctx, roster, &member.addr);
                self.tentative.push(member.addr.clone());
            }
        }
        ctx.save();
        ctx.agenda.wake(roster.job());
    }
}

fn unlist(ctx: &mut Context, roster: &mut Roster, addr: &Addr) {
    if let Some(index) = roster.find_replica(ctx, addr) {
        membership::remove_replica(ctx, roster, index);
    }
}

/// How `configuration` spells the address, if it has a member there.
pub fn member_at<'a>(ctx: &Context, configuration: &'a Configuration, addr: &Addr) -> Option<&'a Addr> {
    configuration.members.iter().map(|member| &member.addr).find(|member| ctx.names.same(member, addr))
}
