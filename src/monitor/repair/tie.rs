//! A `SENTINEL FAILOVER` takes its epoch without votes, so two masters can come to share one, and then no
//! hello wins. The better one is announced at a new epoch.

use std::cmp::Ordering;
use std::time::Duration;

use crate::monitor::base::Context;
use crate::monitor::detection::Agreement;
use crate::monitor::membership::Dissents;
use crate::monitor::watch::{PeerLinks, Roster, Server};
use crate::wire::{Addr, Epoch};

/// A tie is broken after this many publish periods, in which every peer has said whom it names.
const TIE_PERIODS: u32 = 2;
/// Sentinels take turns in order of id, since two that judge differently would only make a new tie.
const TURN: Duration = Duration::from_millis(500);
/// Hellos move a master's offset too, by up to this many times more on one side than on the other.
const CHATTER_RATIO: u64 = 4;
const CHATTER_BYTES: u64 = 1024;
/// The most that one sentinel's hellos add in a second.
const CHATTER_PER_SECOND: u64 = 200;

pub struct Settlement {
    pub winner: Addr,
    pub epoch: Epoch,
}

/// What speaks for one of the two masters.
struct Claim<'a> {
    server: &'a Server,
    /// It answers, and as a master.
    serving: bool,
    has_keys: bool,
    /// How far its offset has moved since its promotion.
    progress: u64,
    /// How many sentinels name it.
    supporters: usize,
}

pub fn break_tie(
    ctx: &mut Context,
    links: &PeerLinks,
    roster: &mut Roster,
    dissents: &Dissents,
    agreement: &Agreement,
) -> Option<Settlement> {
    let tied = roster.config_epoch();
    let dissent = dissents.challenges(ctx, roster).find(|dissent| dissent.config_epoch == tied)?;
    let rival = roster.find_replica(ctx, &dissent.master)?;
    let ahead_of_us = roster.peers.iter().filter(|peer| peer.is_reachable(links) && peer.id < ctx.id).count();
    let our_turn = dissent.since + ctx.tuning.publish_period * TIE_PERIODS + TURN * ahead_of_us as u32;
    if !ctx.due(our_turn) {
        return None;
    }
    let names_rival = |id| dissents.of(id).is_some_and(|other| other.master == dissent.master);
    let theirs = roster.peers.iter().filter(|peer| names_rival(peer.id)).count();
    let ours =
        1 + roster.peers.iter().filter(|peer| peer.is_reachable(links) && dissents.of(peer.id).is_none()).count();
    let (majority, epoch) = (roster.majority(), ctx.current_epoch.next()?);
    let mut is_known = |server: &mut Server| {
        server.refresh(ctx, our_turn);
        server.is_down() || server.info_since(our_turn).is_some()
    };
    if !(is_known(&mut roster.master) & is_known(&mut roster.replicas[rival])) {
        return None;
    }
    let (ours, theirs) = (Claim::of(&roster.master, ours), Claim::of(&roster.replicas[rival], theirs));
    // Whether a master that a majority names is dead is for that majority to find out.
    let is_in_doubt =
        |claim: &Claim<'_>, witnesses| claim.server.is_down() && claim.supporters >= majority && witnesses < majority;
    if is_in_doubt(&ours, agreement.count(roster)) || is_in_doubt(&theirs, 0) {
        return None;
    }
    let hellos = (roster.peers.len() as u64 + 1) * ctx.now().since(roster.master_since()).as_secs();
    let chatter = CHATTER_BYTES + CHATTER_PER_SECOND * hellos;
    let (one, other) = (ours.server.addr(), theirs.server.addr());
    let winner = if ours.compare(&theirs, chatter).then_with(|| other.cmp(one)).is_ge() { one } else { other }.clone();
    roster.warn(ctx, format_args!("{one} and {other} were both made master in epoch {tied}. Settling on {winner}."));
    roster.raise_epoch(ctx, epoch);
    Some(Settlement { winner, epoch })
}

impl<'a> Claim<'a> {
    fn of(server: &'a Server, supporters: usize) -> Self {
        let info = server.info().filter(|info| info.is_master() && !server.is_down());
        let progress = info.and_then(|info| Some(info.offset.saturating_sub(info.forked_from?.offset))).unwrap_or(0);
        Self { server, serving: info.is_some(), has_keys: info.is_some_and(|info| info.has_keys), progress, supporters }
    }

    /// Writes outweigh supporters only against a side that may have seen nothing but `chatter`.
    fn compare(&self, other: &Self, chatter: u64) -> Ordering {
        let merit = |claim: &Self, rival: &Self| {
            let took_the_writes = claim.progress
                > rival.progress.saturating_mul(CHATTER_RATIO).saturating_add(CHATTER_BYTES)
                && rival.progress <= chatter;
            (claim.serving, claim.has_keys, took_the_writes, claim.supporters, claim.progress)
        };
        merit(self, other).cmp(&merit(other, self))
    }
}
