//! Taking turns to stand, asking for votes, and counting them.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::monitor::base::{Context, LinkId};
use crate::monitor::watch::{PeerLinks, Request, Roster};
use crate::wire::{Command, Epoch, Id};

/// The least time between two candidates' turns. It covers timer and scheduling jitter.
pub const TURN: Duration = Duration::from_millis(10);
/// A slow disk stretches a turn by at most this: a voter holds back before its vote is saved.
const DISK_ALLOWANCE: Duration = Duration::from_millis(20);

pub struct Election {
    epoch: Epoch,
    /// The connection on which each peer was last asked.
    asked: BTreeMap<Id, LinkId>,
    answered: BTreeSet<Id>,
}

pub enum Tally {
    Won,
    Open,
    /// We cannot win this epoch. The rival, if any, may have.
    Lost {
        rival: Option<Id>,
    },
}

impl Election {
    pub fn new(epoch: Epoch) -> Self {
        Self { epoch, asked: BTreeMap::new(), answered: BTreeSet::new() }
    }

    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    pub fn is_unannounced(&self) -> bool {
        self.asked.is_empty()
    }

    /// The connection on which the peer was last asked.
    pub fn asked_on(&self, peer: Id) -> Option<LinkId> {
        self.asked.get(&peer).copied()
    }

    pub fn note_answer(&mut self, from: Id, epoch: Epoch) {
        if epoch == self.epoch {
            self.answered.insert(from);
        }
    }

    /// Asks each peer for its vote, once on each connection.
    pub fn canvass(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &Roster) {
        let epoch = self.epoch;
        for peer in roster.peers.iter().filter(|peer| !self.answered.contains(&peer.id)) {
            let link = &mut links[peer.link];
            let Some(connection) = link.probe.link.connection().filter(|_| !link.is_ourselves) else { continue };
            if self.asked.insert(peer.id, connection.id) != Some(connection.id) {
                let master = ctx.show(roster.master.addr());
                let question = Command::IsMasterDown { master, epoch, candidate: Some(ctx.id) };
                link.probe.link.send(ctx, question, Request::Opinion(roster.topic(), Some(epoch)));
            }
        }
    }

    pub fn tally(&self, ctx: &Context, links: &PeerLinks, roster: &Roster) -> Tally {
        let mut votes = BTreeMap::from([(ctx.id, 1)]);
        let (mut awaited, mut unknown) = (0, 0);
        for peer in &roster.peers {
            match peer.vote {
                _ if !self.answered.contains(&peer.id) => {
                    unknown += 1;
                    awaited += usize::from(peer.is_reachable(links));
                }
                (Some(candidate), voted) if voted == self.epoch => *votes.entry(candidate).or_default() += 1,
                _ => {}
            }
        }
        let ours = votes.remove(&ctx.id).unwrap_or_default();
        if ours >= roster.votes_needed() {
            Tally::Won
        } else if ours + awaited >= roster.votes_needed() {
            Tally::Open
        } else {
            let strongest = votes.into_iter().max_by_key(|&(_, count)| count);
            Tally::Lost { rival: strongest.filter(|(_, count)| count + unknown >= roster.majority()).map(|(id, _)| id) }
        }
    }
}

/// After a crash every sentinel is ready in the same millisecond, and all would vote for themselves.
/// So they stand in order of id, far enough apart for one's request to reach the next.
pub fn wait_for_turn(ctx: &Context, links: &PeerLinks, roster: &Roster) -> Duration {
    let reachable = roster.peers.iter().filter(|peer| peer.is_reachable(links));
    let round_trip = reachable.clone().map(|peer| links[peer.link].probe.round_trip).max().unwrap_or_default();
    let turn = TURN + round_trip * 2 + ctx.disk.last_write_took.min(DISK_ALLOWANCE);
    turn * reachable.filter(|peer| peer.id < ctx.id).count() as u32
}
