//! Runs a managed group's elections, in place of failover and repair.

use std::sync::Arc;

use super::{Group, PerMaster};
use crate::monitor::base::Context;
use crate::monitor::failover::{Abort, Aftermath, Failover, FailoverRefusal, FailoverRequest, Scope};
use crate::monitor::managed::Managed;
use crate::monitor::watch::PeerLinks;
use crate::wire::Configuration;

impl Group {
    pub(super) fn with_managed<T>(
        &mut self,
        ctx: &mut Context,
        links: &mut PeerLinks,
        act: impl FnOnce(&mut Managed, &mut Failover, &mut Scope<'_>) -> T,
    ) -> Option<T> {
        let Self { roster, ballot, memory, current: PerMaster { failover, detection, .. }, managed, .. } = self;
        Some(act(managed.as_mut()?, failover, &mut Scope { ctx, links, roster, ballot, memory, detection }))
    }

    pub(super) fn learn_configuration(&mut self, ctx: &mut Context, links: &PeerLinks) {
        let Self { roster, memory, current, managed: Some(managed), .. } = self else { return };
        managed.learn(ctx, links, roster, memory);
        roster.set_inspected(true);
        // A leader may have parked it on purpose.
        let may_judge = roster.master.is_down() || (current.failover.is_idle() && managed.leader().is_none());
        current.detection.set_unelected(may_judge && managed.is_master_unelected(ctx, roster));
    }

    pub(super) fn manage(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        let held_until = self.back_off_ends(links);
        let step =
            |managed: &mut Managed, failover: &mut _, scope: &mut Scope<'_>| managed.step(scope, failover, held_until);
        if let Some(mut conclusion) = self.with_managed(ctx, links, step).flatten() {
            if ctx.names.same(&conclusion.master, self.roster.master.addr()) {
                self.confirm_master(ctx, links, conclusion.epoch);
            } else {
                self.switch_master(ctx, links, &conclusion.master, conclusion.epoch, conclusion.part);
            }
            let promotion = conclusion.promotion.take();
            conclusion.attach_replicas(ctx, &mut self.roster, &self.memory, promotion.is_some());
            if let Some(promotion) = promotion {
                self.current.aftermath = Aftermath::of(ctx, &mut self.roster, promotion);
            }
            ctx.agenda.wake(self.roster.job());
        }
        self.step_aftermath(ctx, links);
    }

    pub(super) fn release(&mut self, ctx: &mut Context, links: &PeerLinks) {
        let Self { roster, memory, managed, .. } = self;
        if managed.take_if(|managed| managed.step_release(ctx, links, roster, memory)).is_some() {
            roster.set_inspected(false);
            memory.owners_mut().set_markers(None);
            ctx.notice(format!(
                "{}: The group is no longer managed, and its servers have their own settings.",
                roster.name()
            ));
            ctx.save();
        }
    }

    pub(super) fn interrupt_election(&mut self, ctx: &mut Context, links: &mut PeerLinks, abort: &Abort) {
        self.with_managed(ctx, links, |managed, _, scope| managed.interrupt(scope, abort));
    }

    pub(super) fn request_election(
        &mut self,
        ctx: &mut Context,
        links: &mut PeerLinks,
        request: &FailoverRequest,
    ) -> Result<(), FailoverRefusal> {
        let forced = request.to.as_ref().filter(|_| request.force).and_then(|to| self.roster.member(ctx, to));
        if let Some((managed, server)) = self.managed.as_mut().zip(forced) {
            managed.adopt(server);
            managed.learn(ctx, links, &mut self.roster, &mut self.memory);
        }
        let result =
            self.with_managed(ctx, links, |managed, failover, scope| managed.request(scope, failover, request));
        result.unwrap_or(Err(FailoverRefusal::NoElection))
    }

    /// `SENTINEL ACCEPT`. Returns whether the configuration is being saved.
    pub fn accept(&mut self, ctx: &mut Context, links: &mut PeerLinks, proposal: &Arc<Configuration>) -> bool {
        self.managed().is_some()
            && self.with_managed(ctx, links, |it, _, scope| it.accept(scope, proposal)) == Some(true)
    }
}
