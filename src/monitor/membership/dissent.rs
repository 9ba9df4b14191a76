//! Peers whose hellos name another master than ours.

use std::collections::BTreeMap;

use crate::monitor::base::{Cadence, Context, Time};
use crate::monitor::watch::Roster;
use crate::wire::{Addr, Epoch, Hello, Id};

/// A peer that has been silent for this many publish periods no longer holds anything up.
const HEARD_PERIODS: u32 = 2;

pub struct Dissent {
    pub master: Addr,
    pub config_epoch: Epoch,
    pub since: Time,
}

#[derive(Default)]
pub struct Dissents(BTreeMap<Id, Dissent>);

impl Dissents {
    pub fn of(&self, peer: Id) -> Option<&Dissent> {
        self.0.get(&peer)
    }

    /// Those that no hello of ours can put right: from our config epoch or a later one, and still being heard.
    /// At epoch zero the files disagree, and that is for the operator to settle.
    pub fn challenges<'a>(&'a self, ctx: &Context, roster: &'a Roster) -> impl Iterator<Item = &'a Dissent> + use<'a> {
        let lately = ctx.now().minus(ctx.tuning.publish_period * HEARD_PERIODS);
        let heard =
            roster.peers.iter().filter(move |peer| peer.last_hello >= lately).filter_map(|peer| self.of(peer.id));
        heard.filter(|dissent| dissent.config_epoch >= roster.config_epoch() && dissent.config_epoch > Epoch::ZERO)
    }

    pub fn forget_former_peers(&mut self, roster: &Roster) {
        self.0.retain(|&id, _| roster.peer(id).is_some());
    }

    pub fn handle_hello(&mut self, ctx: &mut Context, roster: &mut Roster, hello: &Hello) {
        let (agrees, job) = (ctx.names.same(roster.master.addr(), &hello.master), roster.job());
        let Some(peer) = roster.peer_mut(hello.id) else { return };
        let unchanged =
            |dissent: &Dissent| dissent.master == hello.master && dissent.config_epoch == hello.config_epoch;
        if agrees {
            self.0.remove(&peer.id);
        } else if !self.of(peer.id).is_some_and(unchanged) {
            let (master, config_epoch) = (hello.master.clone(), hello.config_epoch);
            self.0.insert(peer.id, Dissent { master, config_epoch, since: ctx.now() });
            // It may just have come back, still sending clients to a deposed master.
            // At epoch zero it may instead be the first to hear of a move, which our hello would undo.
            if config_epoch > Epoch::ZERO {
                peer.hello = Cadence::default();
            }
            ctx.agenda.wake(job);
        }
    }
}
