//! Hands each reply, hello and request to the parts that it concerns.

use std::sync::Arc;
use std::time::Duration;

use super::{Group, PerMaster};
use crate::config::{GroupOptions, GroupState};
use crate::monitor::base::{Context, EventKind, LinkId, Time};
use crate::monitor::detection::DownCause;
use crate::monitor::failover::{self, Abort, Aftermath, FailoverRefusal, FailoverRequest};
use crate::monitor::managed::Managed;
use crate::monitor::membership::{self, ForgetRefusal, Removals, Removed};
use crate::monitor::repair;
use crate::monitor::watch::{About, Answer, Changes, PeerLinks, Role, Roll, Server};
use crate::wire::{Addr, Epoch, Frame, Hello, Id};

impl Group {
    fn servers_mut(&mut self) -> impl Iterator<Item = &mut Server> {
        self.roster.servers_mut().chain(self.membership.servers_on_probation())
    }

    pub fn server_on(&mut self, link: LinkId) -> Option<&mut Server> {
        self.servers_mut().find(|server| server.owns(link))
    }

    /// An INFO reply has just come in on `link`.
    pub fn handle_report(&mut self, ctx: &mut Context, link: LinkId, changes: &Changes) {
        let Self { roster, current: PerMaster { detection, .. }, memory, membership, managed, .. } = self;
        managed.iter_mut().for_each(|managed| managed.note_report());
        if let Some(index) = roster.replicas.iter().position(|replica| replica.owns(link)) {
            roster.announce_changes(ctx, &roster.replicas[index], Role::Replica, changes);
            memory.observe(ctx, roster, &roster.replicas[index], changes);
            if memory.shows_a_new_history(ctx, roster, &roster.replicas[index]) {
                roster.master.refresh(ctx, ctx.now());
            }
            if changes.refused_writes {
                repair::drop_stranded_clients(ctx, roster, memory, index);
            }
        } else if roster.master.owns(link) {
            roster.announce_changes(ctx, &roster.master, Role::Master, changes);
            memory.observe(ctx, roster, &roster.master, changes);
            if let Some(managed) = managed.as_ref().filter(|_| roster.policy().is_managed) {
                let is_unelected = managed.is_master_unelected(ctx, roster);
                let is_foreign = is_unelected && memory.has_foreign_master(ctx, roster);
                memory.owners_mut().judge_master(roster, is_foreign);
                // From the first election on, the user lists the members.
                if managed.latest().is_none() && roster.master.marker().is_none() {
                    membership.learn_replicas(ctx, roster);
                }
                // Until an election has looked at the other copies, a restart gives up none of them.
                if !is_unelected && (managed.is_in_force(roster) || memory.is_blank()) {
                    memory.trust_master(ctx, roster);
                }
            } else {
                detection.handle_master_report(ctx, roster, memory, changes.restarted);
                memory.owners_mut().judge_master(roster, detection.restart().suspects(DownCause::Replaced));
                if !detection.restart().is_suspect() {
                    membership.learn_replicas(ctx, roster);
                    memory.trust_master(ctx, roster);
                }
            }
        }
        memory.review(ctx, roster, detection.restart().is_suspect());
    }

    /// Returns whether the sender is known under another address, and has to move in every group.
    pub fn handle_hello(&mut self, ctx: &mut Context, links: &mut PeerLinks, hello: &Hello) -> bool {
        self.membership.screen_hello(ctx, links, &self.roster, &mut self.memory, hello)
            && self.accept_hello(ctx, links, hello)
    }

    pub(super) fn accept_hello(&mut self, ctx: &mut Context, links: &mut PeerLinks, hello: &Hello) -> bool {
        let heard = self.membership.handle_hello(ctx, links, &mut self.roster, hello);
        if heard.new_master {
            self.roster.emit(ctx, EventKind::ConfigUpdateFrom, About::Peer(hello.id, &hello.sender));
            self.interrupt_election(ctx, links, &Abort::Superseded(hello.config_epoch));
            let (failover, mut scope) = self.failover_scope(ctx, links);
            failover.observe(&mut scope, hello);
            self.switch_master(ctx, links, &hello.master, hello.config_epoch, "observer");
        }
        self.current.dissents.handle_hello(ctx, &mut self.roster, hello);
        heard.sender_moved
    }

    pub fn handle_peer_moved(&mut self, ctx: &mut Context, links: &mut PeerLinks, id: Id, addr: &Addr) {
        membership::evict_others_at(ctx, links, &mut self.roster, addr, id);
    }

    /// A peer asks whether the master is down, and perhaps for our vote.
    pub fn handle_question(&mut self, ctx: &mut Context, links: &mut PeerLinks, epoch: Epoch, candidate: Option<Id>) {
        self.current.detection.handle_being_asked(ctx, &mut self.roster);
        let may_vote = |&candidate: &Id| !self.roster.is_paused() && self.membership.turnover.may_vote_for(candidate);
        if let Some(candidate) = candidate.filter(may_vote) {
            let (failover, mut scope) = self.failover_scope(ctx, links);
            failover.vote(&mut scope, candidate, epoch);
        }
    }

    /// A peer answers the same question, which asked for its vote if it was `canvassed` in an epoch.
    pub fn handle_answer(
        &mut self,
        ctx: &mut Context,
        links: &mut PeerLinks,
        from: Id,
        canvassed: Option<Epoch>,
        answer: Answer,
    ) {
        self.current.detection.handle_opinion(ctx, from, answer.down, canvassed.is_some());
        if let Some(epoch) = canvassed {
            self.managed.iter_mut().for_each(|managed| managed.note_vote(from, epoch));
            let (failover, mut scope) = self.failover_scope(ctx, links);
            failover.handle_canvassed(&mut scope, from, epoch, answer.vote);
        }
    }

    pub fn handle_acceptance(&mut self, from: Id, epoch: Epoch, reply: &Frame) {
        let is_saved = matches!(reply, Frame::SimpleString(_));
        self.managed.iter_mut().for_each(|managed| managed.note_acceptance(from, epoch, is_saved));
    }

    pub fn handle_description(&mut self, from: Id, reply: &Frame, asked: Time) {
        let mut peers = self.roster.peers.iter_mut().chain(self.membership.peers_on_probation());
        if let Some(peer) = peers.find(|peer| peer.id == from) {
            peer.handle_description(reply, asked);
        }
    }

    pub fn handle_listing(&mut self, from: Id, roll: Roll, reply: &Frame, asked: Time) {
        self.membership.turnover.listings.handle_reply(from, roll, reply, asked);
    }

    /// `None` resumes.
    pub fn pause(&mut self, ctx: &mut Context, length: Option<Duration>) {
        self.roster.set_pause(ctx, length.map(|length| ctx.clock.wall.saturating_add(length)));
    }

    pub fn note_move(&mut self, from: Removed) {
        self.membership.note_move(from);
    }

    pub fn set_options(&mut self, ctx: &mut Context, links: &mut PeerLinks, options: Arc<GroupOptions>) {
        if options.managed != self.roster.options().managed {
            self.cancel_failover(ctx, links, &Abort::Reconfigured);
            self.current.detection.excuse_restart();
            self.managed.get_or_insert_with(|| Box::new(Managed::new(ctx, None, None)));
        }
        self.servers_mut().for_each(|server| server.set_options(ctx, &options));
        let confirmations = self.roster.policy().confirmations;
        self.roster.set_options(options);
        // Who is a witness shows only in the next INFO.
        if self.roster.policy().confirmations != confirmations {
            self.roster.servers_mut().for_each(|server| server.refresh(ctx, ctx.now()));
        }
    }

    pub fn request_failover(
        &mut self,
        ctx: &mut Context,
        links: &mut PeerLinks,
        request: &FailoverRequest,
    ) -> Result<(), FailoverRefusal> {
        if self.is_failing_over() {
            return Err(FailoverRefusal::InProgress);
        }
        if self.roster.policy().is_managed {
            return self.request_election(ctx, links, request);
        }
        if request.force && request.to.as_ref().is_some_and(|to| ctx.names.same(to, self.roster.master.addr())) {
            failover::keep_master(ctx, &mut self.roster, &self.memory)?;
            self.current.detection.excuse_restart();
            return Ok(());
        }
        let (failover, mut scope) = self.failover_scope(ctx, links);
        failover.request(&mut scope, request)
    }

    pub fn forget(&mut self, ctx: &mut Context, links: &mut PeerLinks, addr: &Addr) -> Result<(), ForgetRefusal> {
        if self.membership.turnover.former_masters.forget(ctx, |ctx, former| ctx.names.same(former, addr)) {
            return Ok(());
        }
        if let Some(managed) = self.managed.as_mut().filter(|_| self.roster.policy().is_managed) {
            if ctx.names.same(addr, self.roster.master.addr()) {
                return Err(ForgetRefusal::IsTheMaster(addr.clone()));
            } else if managed.forget(ctx, addr) {
                return Ok(());
            }
        }
        membership::forget(ctx, links, &mut self.roster, &self.memory, addr)
    }

    /// `SENTINEL MEET`
    pub fn meet(&mut self, ctx: &mut Context, addr: &Addr) {
        self.managed.iter_mut().for_each(|managed| managed.keep(ctx, addr));
        membership::welcome_replica(ctx, &mut self.roster, addr);
    }

    /// After a reload. Returns whether anything is new.
    pub fn list_members(
        &mut self,
        ctx: &mut Context,
        links: &mut PeerLinks,
        old: &GroupState,
        new: &GroupState,
    ) -> bool {
        self.membership.list(ctx, links, &mut self.roster, old, new)
    }

    pub fn reset(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        let interrupted = self.is_failing_over();
        self.cancel_failover(ctx, links, &Abort::Cancelled);
        self.membership.reset(ctx, &mut self.roster, interrupted);
    }

    pub fn dissolve(mut self, ctx: &mut Context, links: &mut PeerLinks, removals: &mut Removals) {
        removals.note(ctx, &self.roster, self.membership.take_move());
        self.cancel_failover(ctx, links, &Abort::Cancelled);
        self.membership.dissolve(ctx, links, self.roster);
    }

    fn cancel_failover(&mut self, ctx: &mut Context, links: &mut PeerLinks, abort: &Abort) {
        self.interrupt_election(ctx, links, abort);
        let (failover, mut scope) = self.failover_scope(ctx, links);
        failover.cancel(&mut scope, abort);
        self.current.aftermath = Aftermath::default();
        self.roster.deliver_orders(ctx);
    }
}
