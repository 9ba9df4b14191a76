//! A master lists only the servers that follow it. So one that was dropped while dead, and may come back as a master
//! itself, is watched until it answers, and is then a member again.

use super::replicas;
use crate::monitor::base::Context;
use crate::monitor::data::Memory;
use crate::monitor::watch::{Role, Roster, Server};
use crate::wire::{Addr, Info};

/// Where every replacement has a new address, none of them ever answers.
const MOST: usize = 8;

/// Oldest first.
#[derive(Default)]
pub struct FormerMasters(Vec<Server>);

impl FormerMasters {
    pub fn restore(ctx: &Context, roster: &Roster, addrs: &[Addr]) -> Self {
        Self(addrs.iter().take(MOST).map(|addr| roster.new_server(ctx, addr.clone(), Role::Replica)).collect())
    }

    pub fn addrs(&self) -> Vec<Addr> {
        self.0.iter().map(|server| server.addr().clone()).collect()
    }

    pub fn servers_mut(&mut self) -> &mut [Server] {
        &mut self.0
    }

    /// Drops the dead replica at `index` from the group.
    pub fn drop_replica(&mut self, ctx: &mut Context, roster: &mut Roster, index: usize) {
        let dropped = replicas::remove(ctx, roster, index);
        if dropped.info().is_none_or(Info::is_master) {
            self.0.drain(..self.0.len().saturating_sub(MOST - 1)).for_each(|mut oldest| oldest.close(ctx));
            self.0.reserve_exact(1);
            self.0.push(dropped);
        }
    }

    /// Returns whether there was any that `is_meant`.
    pub fn forget(&mut self, ctx: &mut Context, is_meant: impl Fn(&Context, &Addr) -> bool) -> bool {
        let gone: Vec<_> = self.0.extract_if(.., |server| is_meant(ctx, server.addr())).collect();
        let is_news = !gone.is_empty();
        for mut server in gone {
            server.close(ctx);
            ctx.save();
        }
        is_news
    }

    pub fn step(&mut self, ctx: &mut Context, roster: &mut Roster, memory: &Memory) {
        for server in &mut self.0 {
            server.step(ctx, roster.options().down_after, ctx.tuning.ping_period);
        }
        let has_answered = |server: &Server| server.info_on_this_link().is_some_and(|info| !info.loading);
        // With replicas and a history of its own, it is another deployment's.
        let is_back = |info: &Info| info.is_master() && (memory.copies().is_related(info) || !info.feeds_a_replica);
        let is_settled = |server: &Server| has_answered(server) || roster.member(ctx, server.addr()).is_some();
        let Some(index) = self.0.iter().position(is_settled) else { return };
        let mut server = self.0.remove(index);
        if server.info_on_this_link().is_some_and(is_back) {
            replicas::welcome(ctx, roster, server.addr());
        }
        server.close(ctx);
        ctx.save();
    }
}
