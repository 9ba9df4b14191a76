//! Giving votes, counting them, and holding back for whoever got ours.

use std::collections::BTreeMap;

use crate::monitor::context::Context;
use crate::monitor::group::Group;
use crate::monitor::link::Request;
use crate::monitor::peer::{Activity, PeerLinks};
use crate::monitor::{EventKind, Ticket, Time};
use crate::wire::{Command, Epoch, Id};

/// Stock Sentinel has its votes in within an ask period. One that still stands after two has lost,
/// though it will sit out its election timeout.
const STANDING_PERIODS: u32 = 2;

/// Our latest vote in a group.
#[derive(Clone, Copy)]
pub struct Ballot {
    pub epoch: Epoch,
    /// The file keeps the epoch alone.
    pub candidate: Option<Id>,
    /// The vote counts, here or elsewhere, only once this has stopped pending.
    pub ticket: Ticket,
}

impl Ballot {
    pub fn restored(epoch: Epoch, ctx: &Context) -> Self {
        Self { epoch, candidate: None, ticket: ctx.ticket().urgent() }
    }
}

/// Another sentinel may have won an election, so we start none.
#[derive(Clone, Copy)]
pub struct Deference {
    pub leader: Id,
    since: Time,
}

pub(super) enum Tally {
    Won,
    Open,
    /// We cannot win this epoch. The rival, if any, may have.
    Lost {
        rival: Option<Id>,
    },
}

impl Group {
    pub fn majority(&self) -> usize {
        let sentinels = self.peers.len() + 1;
        sentinels / 2 + 1
    }

    pub fn votes_needed(&self) -> usize {
        self.majority().max(self.options.quorum)
    }

    pub fn votes_reachable(&self, links: &PeerLinks) -> usize {
        1 + self.peers.iter().filter(|peer| peer.is_reachable(links)).count()
    }

    /// The first to ask in an epoch gets the vote. Only this group's epochs matter,
    /// so that one group's election never spoils another's.
    pub fn vote(&mut self, ctx: &mut Context, candidate: Id, epoch: Epoch) {
        self.raise_epoch(ctx, epoch);
        if epoch <= self.ballot.epoch.max(self.config_epoch) {
            return;
        }
        ctx.save();
        self.ballot = Ballot { epoch, candidate: Some(candidate), ticket: ctx.ticket().urgent() };
        self.publish(ctx, EventKind::Vote, None, format!("{candidate} {epoch}").into());
        self.candidacy.no_replica_until = ctx.now() + self.options.failover_timeout * 2;
        self.defer_to(ctx, Some(candidate));
        ctx.agenda.wake(self.job());
    }

    pub(super) fn defer_to(&mut self, ctx: &Context, leader: Option<Id>) {
        self.deference = leader.filter(|&leader| leader != ctx.id).map(|leader| Deference { leader, since: ctx.now() });
    }

    /// Holds back while the leader is at work, and no longer.
    pub(super) fn step_deference(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        let Some(Deference { leader, since }) = self.deference else { return };
        let longest = self.options.failover_timeout * 2;
        let over = match self.peers.iter_mut().find(|peer| peer.id == leader) {
            None => ctx.due(since + longest.min(ctx.tuning.election_timeout)),
            Some(peer) => {
                peer.inquire(ctx, links, &self.name, self.topic, since);
                let gave_up = peer.description_since(since).is_some_and(|said| match said.activity {
                    // With a newer configuration it has finished, and its hello is on the way.
                    Activity::Idle => said.config_epoch <= self.config_epoch,
                    Activity::Standing => said.asked.since(since) > ctx.tuning.ask_period * STANDING_PERIODS,
                    Activity::Stranger => true,
                    Activity::Leading | Activity::Unknown => false,
                });
                gave_up || peer.down_since.is_some() || ctx.due(since + longest)
            }
        };
        if over {
            self.deference = None;
        }
    }

    /// Asks each peer for its vote, once on each connection.
    pub(super) fn canvass(&mut self, ctx: &mut Context, links: &mut PeerLinks, epoch: Epoch) {
        for peer in self.peers.iter_mut().filter(|peer| peer.talk.answered < epoch) {
            let link = &mut links[peer.link];
            let request = link.probe.link.connection().filter(|_| !link.is_ourselves).map(|link| (epoch, link.id));
            if request.is_some() && std::mem::replace(&mut peer.talk.canvassed, request) != request {
                let question =
                    Command::IsMasterDown { master: ctx.show(&self.master.addr), epoch, candidate: Some(ctx.id) };
                link.probe.link.send(ctx, question, Request::Opinion(self.topic, Some(epoch)));
            }
        }
    }

    pub(super) fn tally(&self, ctx: &Context, links: &PeerLinks, epoch: Epoch) -> Tally {
        let mut votes = BTreeMap::from([(ctx.id, 1)]);
        let (mut awaited, mut unknown) = (0, 0);
        for peer in &self.peers {
            match peer.vote {
                _ if peer.talk.answered < epoch => {
                    unknown += 1;
                    awaited += usize::from(peer.is_reachable(links));
                }
                (Some(candidate), voted) if voted == epoch => *votes.entry(candidate).or_default() += 1,
                _ => {}
            }
        }
        let ours = votes.remove(&ctx.id).unwrap_or_default();
        if ours >= self.votes_needed() {
            Tally::Won
        } else if ours + awaited >= self.votes_needed() {
            Tally::Open
        } else {
            let strongest = votes.into_iter().max_by_key(|&(_, count)| count);
            Tally::Lost { rival: strongest.filter(|(_, count)| count + unknown >= self.majority()).map(|(id, _)| id) }
        }
    }

    /// The newest vote that we know of in this group, ours or a peer's.
    pub(super) fn newest_vote(&self) -> (Option<Id>, Epoch) {
        let ours = (self.ballot.candidate, self.ballot.epoch);
        self.peers.iter().map(|peer| peer.vote).fold(ours, |newest, vote| if vote.1 > newest.1 { vote } else { newest })
    }
}
