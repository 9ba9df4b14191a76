//! A `SENTINEL FAILOVER` takes its epoch without votes, so two masters can come to share one, and then no
//! hello wins. The better one is announced at a new epoch.

use crate::monitor::base::Context;
use crate::monitor::membership::{Dissent, Dissents};
use crate::monitor::watch::{Peer, Roster, Server};
use crate::wire::{Addr, Epoch};

/// A tie is broken after this many publish periods, so before anyone acts on either side of it.
const TIE_PERIODS: u32 = 2;

pub enum Tie {
    Open,
    Settled { winner: Addr, epoch: Epoch },
}

pub fn break_tie(ctx: &mut Context, roster: &Roster, dissents: &Dissents) -> Option<Tie> {
    let Dissent { master, since, .. } = roster.peers.iter().find_map(|peer| tie_with(ctx, roster, dissents, peer))?;
    let rival = &roster.replicas[roster.find_replica(ctx, master)?];
    if rival.is_same_process(ctx, &roster.master) {
        return None;
    }
    let (true, Some(epoch)) = (ctx.due(*since + ctx.tuning.publish_period * TIE_PERIODS), ctx.current_epoch.next())
    else {
        return Some(Tie::Open);
    };
    let merit = |server: &&Server| {
        let serving = server.is_reachable() && server.info().is_some_and(|info| info.is_master());
        (serving, ctx.names.ip(&server.addr.host), server.addr.port)
    };
    let winner = std::cmp::max_by_key(&roster.master, rival, merit).addr.clone();
    let (ours, theirs, tied) = (&roster.master.addr, &rival.addr, roster.config_epoch());
    roster.warn(ctx, format_args!("{ours} and {theirs} were both made master in epoch {tied}. Settling on {winner}."));
    roster.raise_epoch(ctx, epoch);
    Some(Tie::Settled { winner, epoch })
}

fn tie_with<'a>(ctx: &Context, roster: &Roster, dissents: &'a Dissents, peer: &Peer) -> Option<&'a Dissent> {
    let still_heard = ctx.now().since(peer.last_hello) < ctx.tuning.publish_period * TIE_PERIODS;
    // At epoch zero the files disagree, and that is for the operator to settle.
    let tied = |dissent: &&Dissent| dissent.config_epoch == roster.config_epoch() && dissent.config_epoch > Epoch::ZERO;
    dissents.of(peer.id).filter(tied).filter(|_| still_heard)
}
