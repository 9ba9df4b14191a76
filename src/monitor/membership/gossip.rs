//! Hellos: saying who we are, and which master we name.

use crate::monitor::base::{Cadence, Context};
use crate::monitor::data::{Memory, Ownership};
use crate::monitor::watch::{Link, PeerLinks, Request, Roster};
use crate::wire::{Addr, Command, Epoch, GroupName, Hello};

/// What a hello says about the group.
struct Greeting {
    group: GroupName,
    master: Addr,
    config_epoch: Epoch,
}

impl Greeting {
    fn of(roster: &Roster) -> Self {
        Self { group: roster.name().clone(), master: roster.master.addr().clone(), config_epoch: roster.config_epoch() }
    }

    fn over(&self, ctx: &Context, link: &Link) -> Option<Command> {
        let connection = link.connection()?;
        let hello = Hello {
            sender: ctx.own_addr(connection.local_ip),
            id: ctx.id,
            current_epoch: ctx.current_epoch,
            group: self.group.clone(),
            master: ctx.show(&self.master),
            config_epoch: self.config_epoch,
        };
        Some(Command::PublishHello(Box::new(hello)))
    }
}

pub fn send_hellos(ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, memory: &Memory) {
    let (period, phase) = (ctx.tuning.publish_period, roster.master.probe().link.phase());
    let greeting = Greeting::of(roster);
    for peer in &mut roster.peers {
        let link = &mut links[peer.link];
        if !link.is_keeping_up() {
            continue;
        }
        if std::mem::replace(&mut peer.greeted, link.probe.link.id()) != link.probe.link.id() {
            peer.hello = Cadence::default();
        }
        if peer.hello.fire(ctx, period, phase)
            && let Some(hello) = greeting.over(ctx, &link.probe.link)
        {
            link.probe.link.send(ctx, hello, Request::Unheeded);
        }
    }
    for (index, server) in roster.servers_mut().enumerate() {
        // A pause would block the hello, and with it everything that we send afterwards. That is how a master that
        // takes no writes comes to count as down, but any other server has to stay within reach of an order.
        let may_be_paused = index > 0 && (server.is_deposed() || server.info().is_some_and(|info| info.failing_over));
        // Another deployment's sentinels would take us for one of theirs.
        let identified = server.info_on_this_link().is_some() || server.info_error().is_some();
        // Sentinels that all start afresh, without their master, have only provisional members to meet on.
        let is_welcome = !server.is_provisional() || greeting.config_epoch == Epoch::ZERO;
        let wanted = identified
            && is_welcome
            && memory.ownership(server) == Ownership::Ours
            && server.pause().is_none()
            && !may_be_paused;
        if wanted
            && server.is_hello_due(ctx, phase)
            && let Some(hello) = greeting.over(ctx, &server.probe().link)
        {
            server.send(ctx, hello, Request::Unheeded);
        }
    }
}
