//! Hellos: saying who we are and which master we name, and acting on what others say.

use super::{About, Group};
use crate::monitor::EventKind;
use crate::monitor::context::{Cadence, Context};
use crate::monitor::link::{Link, Request};
use crate::monitor::peer::{Dissent, PeerLinks};
use crate::wire::{Command, Hello};

impl Group {
    pub(super) fn send_hellos(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        let (period, phase) = (ctx.tuning.publish_period, self.master.probe.link.phase());
        let (name, master, config_epoch) = (&self.name, self.master.addr.clone(), self.config_epoch);
        let greet = |ctx: &mut Context, link: &mut Link| {
            let Some(connection) = link.connection() else { return };
            let hello = Hello {
                sender: ctx.own_addr(connection.local_ip),
                id: ctx.id,
                current_epoch: ctx.current_epoch,
                group: name.clone(),
                master: ctx.show(&master),
                config_epoch,
            };
            link.send(ctx, Command::PublishHello(Box::new(hello)), Request::Unheeded);
        };
        for peer in &mut self.peers {
            let link = &mut links[peer.link];
            if !link.is_keeping_up() {
                continue;
            }
            if std::mem::replace(&mut peer.greeted, link.probe.link.id()) != link.probe.link.id() {
                peer.hello = Cadence::default();
            }
            if peer.hello.fire(ctx, period, phase) {
                greet(ctx, &mut link.probe.link);
            }
        }
        for server in std::iter::once(&mut self.master).chain(&mut self.replicas) {
            // A pause would block the hello, and with it everything that we send afterwards.
            if server.pause.is_none() && server.is_keeping_up() && server.hello.fire(ctx, period, phase) {
                greet(ctx, &mut server.probe.link);
            }
        }
    }

    pub(super) fn send_hellos_now(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        self.peers.iter_mut().for_each(|peer| peer.hello = Cadence::default());
        self.servers_mut().for_each(|server| server.hello = Cadence::default());
        self.send_hellos(ctx, links);
    }

    /// Returns whether the sender is known under another address, and has to move in every group.
    pub fn handle_hello(&mut self, ctx: &mut Context, links: &mut PeerLinks, hello: &Hello) -> bool {
        if hello.id == ctx.id {
            if !ctx.is_own_addr(&hello.sender) {
                self.twin = Some((hello.sender.clone(), ctx.now()));
            }
            return false;
        }
        let known = self.admit(ctx, &hello.sender) && self.meet(ctx, links, hello);
        let newest = hello.current_epoch.max(hello.config_epoch);
        if ctx.is_plausible(newest) {
            self.raise_epoch(ctx, newest);
            if hello.config_epoch > self.config_epoch && self.admit(ctx, &hello.master) {
                self.adopt_configuration(ctx, links, hello);
            }
        }
        self.note_dissent(ctx, hello);
        let link = links.find(hello.id).filter(|_| known);
        link.is_some_and(|link| !ctx.names.same(&links[link].addr, &hello.sender))
    }

    /// Returns whether the sender is now among our peers.
    fn meet(&mut self, ctx: &mut Context, links: &mut PeerLinks, hello: &Hello) -> bool {
        if let Some(peer) = self.peers.iter_mut().find(|peer| peer.id == hello.id) {
            peer.last_hello = ctx.now();
            return true;
        }
        self.evict_others_at(ctx, links, &hello.sender, hello.id);
        let added = self.add_peer(ctx, links, hello.id, hello.sender.clone());
        if added {
            self.release_from_probation(hello.id);
            self.emit(ctx, EventKind::NewPeer, About::Peer(hello.id, &hello.sender));
            ctx.save();
            ctx.agenda.wake(self.job());
        }
        added
    }

    fn adopt_configuration(&mut self, ctx: &mut Context, links: &mut PeerLinks, hello: &Hello) {
        if ctx.names.same(&self.master.addr, &hello.master) {
            self.config_epoch = hello.config_epoch;
            ctx.save();
            return ctx.agenda.wake(self.job());
        }
        self.emit(ctx, EventKind::ConfigUpdateFrom, About::Peer(hello.id, &hello.sender));
        self.observe_failover(ctx, hello);
        self.switch_master(ctx, links, &hello.master, hello.config_epoch, "observer");
    }

    fn note_dissent(&mut self, ctx: &mut Context, hello: &Hello) {
        let Some(peer) = self.peers.iter_mut().find(|peer| peer.id == hello.id) else { return };
        let unchanged =
            |dissent: &Dissent| dissent.master == hello.master && dissent.config_epoch == hello.config_epoch;
        if ctx.names.same(&self.master.addr, &hello.master) {
            peer.talk.dissent = None;
        } else if !peer.talk.dissent.as_ref().is_some_and(unchanged) {
            let (master, config_epoch) = (hello.master.clone(), hello.config_epoch);
            peer.talk.dissent = Some(Dissent { master, config_epoch, since: ctx.now() });
            // It may just have come back, still sending clients to a deposed master.
            peer.hello = Cadence::default();
            ctx.agenda.wake(self.job());
        }
    }
}
