//! What happens outside, routed to the group or peer that it concerns.

use std::net::IpAddr;
use std::sync::Arc;

use super::base::{GroupId, Job, PeerLinkId};
use super::watch::{About, Answer, News, PeerLink, Probe, Request, Server};
use super::{AdminError, EventKind, LinkError, LinkId, Monitor, ScriptExit, ScriptId, Ticket};
use crate::wire::{Addr, Configuration, Epoch, Frame, Hello, Id};

/// The answer to `SENTINEL IS-MASTER-DOWN-BY-ADDR`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Opinion {
    pub down: bool,
    pub voted_for: Option<Id>,
    pub vote_epoch: Epoch,
    /// The answer may not leave while this is pending.
    pub ticket: Ticket,
}

impl Monitor {
    pub fn handle_connected(&mut self, link: LinkId, local_ip: IpAddr) {
        let ctx = &mut self.ctx;
        ctx.local_ips.insert(local_ip);
        ctx.agenda.wake(link.owner);
        if let Some(server) = server_on(&mut self.groups, link) {
            server.handle_connected(ctx, link, local_ip);
        } else if let Some(peer) = peer_on(&mut self.peer_links, link) {
            peer.probe.handle_connected(ctx, local_ip);
            peer.is_ourselves = ctx.is_own_addr(&peer.addr);
            peer.wake_groups(ctx);
        }
    }

    /// A dial has failed, or a connection has ended.
    pub fn handle_link_lost(&mut self, link: LinkId, error: LinkError) {
        let ctx = &mut self.ctx;
        ctx.agenda.wake(link.owner);
        if let Some(server) = server_on(&mut self.groups, link) {
            server.handle_lost(ctx, link, error);
        } else if let Some(peer) = peer_on(&mut self.peer_links, link) {
            if peer.probe.link.is_up() {
                peer.wake_groups(ctx);
            }
            peer.probe.handle_lost(ctx, error);
        }
    }

    pub fn handle_reply(&mut self, link: LinkId, reply: Frame) {
        match link.owner {
            Job::Group(id) => self.handle_server_reply(id, link, reply),
            _ => self.handle_peer_reply(link, &reply),
        }
    }

    fn handle_server_reply(&mut self, id: GroupId, link: LinkId, reply: Frame) {
        let Some(group) = self.groups.get_mut(id) else { return };
        match group.server_on(link).and_then(|server| server.handle_reply(&mut self.ctx, link, reply)) {
            // A hello wakes its own group, and only if it changes something.
            Some(News::Hello(hello)) => return self.handle_hello(&hello),
            Some(News::Report(changes)) => group.handle_report(&mut self.ctx, link, &changes),
            None => {}
        }
        self.ctx.agenda.wake(link.owner);
    }

    fn handle_peer_reply(&mut self, link: LinkId, reply: &Frame) {
        let ctx = &mut self.ctx;
        let Some(peer) = peer_on(&mut self.peer_links, link) else { return };
        ctx.agenda.wake(link.owner);
        peer.note_denial(ctx.now(), reply);
        let was_troubled = peer.is_troubled(ctx.now());
        let answered = peer.probe.handle_reply(ctx, reply);
        if was_troubled != peer.is_troubled(ctx.now()) {
            peer.wake_groups(ctx);
        }
        let Some((
            request @ (Request::Opinion(topic, _)
            | Request::Description(topic)
            | Request::Listing(topic, _)
            | Request::Acceptance(topic, _)),
            asked,
        )) = answered
        else {
            return;
        };
        let Some(group) = self.groups.get_mut(topic.group).filter(|group| group.roster().topic() == topic) else {
            return;
        };
        let from = peer.id;
        match request {
            Request::Opinion(_, canvassed) => {
                group.handle_answer(ctx, &mut self.peer_links, from, canvassed, Answer::parse(ctx, reply))
            }
            Request::Acceptance(_, epoch) => group.handle_acceptance(from, epoch, reply),
            Request::Listing(_, roll) => group.handle_listing(from, roll, reply, asked),
            _ => group.handle_description(from, reply, asked),
        }
        ctx.agenda.wake(group.roster().job());
    }

    /// A hello, whether heard on a server or published straight to us.
    pub fn handle_hello(&mut self, hello: &Hello) {
        let Some(id) = self.groups.id_of(hello.group.as_bytes()) else { return };
        let moved = self.with_group(id, |group, ctx, links| group.handle_hello(ctx, links, hello));
        if let (Some(true), Some(link)) = (moved, self.peer_links.find(hello.id)) {
            self.move_peer(link, &hello.sender, id);
        }
    }

    fn move_peer(&mut self, link: PeerLinkId, addr: &Addr, heard_in: GroupId) {
        let peer = &mut self.peer_links[link];
        // A move touches every group. Two sentinels with one id would cause a move for each hello of each group.
        if peer.moves[1].is_some_and(|at| self.ctx.now().since(at) < self.ctx.tuning.publish_period) {
            return;
        }
        peer.probe.link.close(&mut self.ctx);
        peer.probe = Probe::new(PeerLink::new_link(link), self.ctx.now());
        (peer.addr, peer.moves) = (addr.clone(), [Some(self.ctx.now()), peer.moves[0]]);
        let id = peer.id;
        for group_id in peer.groups.clone() {
            self.with_group(group_id, |group, ctx, links| {
                if group_id == heard_in {
                    let detail = format!("ip {} port {} for {id}", addr.host, addr.port);
                    group.roster().emit_with(ctx, EventKind::PeerAddressSwitch, About::Master, detail);
                } else {
                    group.roster().emit(ctx, EventKind::PeerAddressUpdate, About::Peer(id, addr));
                }
                group.handle_peer_moved(ctx, links, id, addr);
            });
        }
        self.ctx.save();
        self.ctx.agenda.wake(Job::PeerLink(link));
    }

    /// `SENTINEL IS-MASTER-DOWN-BY-ADDR`. With a candidate it is also a request for our vote in `epoch`.
    pub fn handle_question(
        &mut self,
        master: &Addr,
        epoch: Epoch,
        candidate: Option<Id>,
    ) -> Result<Opinion, AdminError> {
        let ctx = &mut self.ctx;
        if candidate.is_some() && !ctx.is_plausible(epoch) {
            return Err(AdminError::ImplausibleEpoch);
        }
        let named = self.groups.with_master(&ctx.names, master);
        // In a managed group the election finds the master, so sentinels that name different ones vote together.
        let id = named.or_else(|| candidate.and_then(|_| self.groups.managed_with_member(ctx, master)));
        let Some(group) = id.and_then(|id| self.groups.get_mut(id)) else {
            // If it is a name for one of our masters, we will know by the next time of asking.
            ctx.admit(master);
            return Ok(Opinion::default());
        };
        let down = named.is_some() && group.roster().master.is_down() && !ctx.in_tilt() && !group.roster().is_paused();
        group.handle_question(ctx, &mut self.peer_links, epoch, candidate);
        let ballot = group.ballot();
        Ok(match candidate {
            Some(_) => {
                Opinion { down, voted_for: ballot.candidate(), vote_epoch: ballot.epoch(), ticket: ballot.ticket() }
            }
            None => Opinion { down, ..Opinion::default() },
        })
    }

    /// `SENTINEL ACCEPT`. The answer is yes only once the ticket's write has succeeded.
    pub fn handle_proposal(&mut self, name: &[u8], proposal: &Arc<Configuration>) -> Result<Ticket, AdminError> {
        let id = self.groups.id_of(name).ok_or(AdminError::NoSuchGroup)?;
        let is_accepted = self.with_group(id, |group, ctx, links| group.accept(ctx, links, proposal));
        if is_accepted == Some(true) { Ok(self.ctx.disk.ticket()) } else { Err(AdminError::NotOurLeader) }
    }

    /// `SENTINEL PROXY`
    pub fn handle_proxy(
        &mut self,
        name: &[u8],
        connection: u64,
        settled_for: Epoch,
    ) -> Result<super::HandoverTerms, AdminError> {
        let group = self.groups.id_of(name).and_then(|id| self.groups.get_mut(id)).ok_or(AdminError::NoSuchGroup)?;
        let terms = group.handle_proxy(&self.ctx, connection, settled_for);
        if terms.handover.is_some() {
            self.ctx.agenda.wake(group.roster().job());
        }
        Ok(terms)
    }

    pub fn handle_saved(&mut self, result: Result<(), String>) {
        let ctx = &mut self.ctx;
        if let Some(warning) = ctx.disk.end_write(ctx.clock.now, &mut ctx.agenda, result) {
            ctx.warn(warning);
        }
    }

    pub fn handle_resolved(&mut self, name: &str, answer: Result<Vec<IpAddr>, String>) {
        self.ctx.names.record(name, answer);
    }

    /// The script's process id, or why it could not be started.
    pub fn handle_script_started(&mut self, script: ScriptId, result: Result<u32, String>) {
        self.scripts.handle_started(&mut self.ctx, script, result);
    }

    pub fn handle_script_exit(&mut self, script: ScriptId, exit: ScriptExit) {
        self.scripts.handle_exit(&mut self.ctx, script, exit);
    }
}

fn server_on(groups: &mut super::Registry, link: LinkId) -> Option<&mut Server> {
    let Job::Group(id) = link.owner else { return None };
    groups.get_mut(id)?.server_on(link)
}

fn peer_on(peers: &mut super::PeerLinks, link: LinkId) -> Option<&mut PeerLink> {
    let Job::PeerLink(id) = link.owner else { return None };
    peers.get_mut(id).filter(|peer| peer.probe.link.id() == Some(link))
}
