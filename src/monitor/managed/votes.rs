//! A leader's two questions to its peers: for their votes and what they have saved, and then to save what it decides.
//!
//! A sentinel that starts from a template may know only some of its peers, so the quorum counts here as it does for votes.
//! Both go over one connection, so that a peer which has restarted in between, perhaps without its file, is not counted.

use std::sync::Arc;

use super::store::Store;
use crate::monitor::base::{Context, Durability, LinkId, Ticket, Time};
use crate::monitor::failover::{Abort, Election, Mode, Scope, Tally};
use crate::monitor::membership;
use crate::monitor::watch::{Request, Roster};
use crate::wire::{Command, Configuration, Epoch, Id};

pub struct Votes {
    election: Election,
    started: Time,
    /// A master that serves is not to be parked for a decision that cannot be saved. So only saved votes count.
    is_planned: bool,
    voters: Vec<Voter>,
    /// For the write that holds our own acceptance.
    own: Option<Ticket>,
    /// Whether voters that have saved no configuration are asked to save this one.
    informs_all: bool,
}

struct Voter {
    id: Id,
    connection: LinkId,
    is_informed: bool,
    answer: Answer,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Answer {
    Unasked,
    Awaited,
    Saved,
    Refused,
}

impl Votes {
    pub fn new(ctx: &Context, epoch: Epoch, mode: Option<Mode>) -> Self {
        let (election, is_planned) = (Election::new(epoch), mode.is_some_and(Mode::is_planned));
        Self { election, started: ctx.now(), is_planned, voters: Vec::new(), own: None, informs_all: false }
    }

    pub fn note_vote(&mut self, from: Id, epoch: Epoch) {
        self.election.note_answer(from, epoch);
    }

    pub fn note_acceptance(&mut self, from: Id, epoch: Epoch, is_saved: bool) {
        for voter in self.voters.iter_mut().filter(|voter| voter.id == from && epoch == self.election.epoch()) {
            voter.answer = if is_saved { Answer::Saved } else { Answer::Refused };
        }
    }

    /// Whether a majority has voted for us, and has shown that it has saved no later configuration than `store`'s.
    pub fn is_informed(&self, roster: &Roster, store: &Store) -> bool {
        let informed = self.voters.iter().filter(|voter| voter.is_informed).count();
        usize::from(store.accepted().is_some()) + informed >= roster.votes_needed()
    }

    /// Returns whether the election is won.
    pub fn elect(&mut self, scope: &mut Scope<'_>, store: &Store) -> Result<bool, Abort> {
        self.election.canvass(scope.ctx, scope.links, scope.roster);
        self.gather(scope, true);
        let Scope { ctx, links, roster, ballot, .. } = scope;
        let told = roster.peers.iter().filter_map(|peer| peer.description_since(self.started));
        if let Some(later) = told.map(|said| said.config_epoch).find(|&epoch| epoch > roster.config_epoch()) {
            return Err(Abort::Superseded(later));
        }
        // A slower peer may be the one that makes the majority informed.
        let unheard = roster.peers.iter().filter(|peer| peer.is_reachable(links) && !self.includes(peer.id));
        let patience = unheard.map(|peer| links[peer.link].probe.patience_ends(self.started)).max();
        let can_save = !self.is_planned || ctx.disk.durability(ballot.ticket()) != Durability::Failed;
        let has_heard_enough = self.voters.len() + usize::from(can_save) >= roster.votes_needed()
            && (self.is_informed(roster, store) || patience.is_none_or(|ends| ctx.overdue(ends)));
        let timeout = ctx.tuning.election_timeout.min(roster.options().failover_timeout);
        match self.election.tally(ctx, links, roster) {
            Tally::Won if has_heard_enough => Ok(ctx.disk.wait_for(ballot.ticket(), roster.job())),
            Tally::Lost { rival } => Err(Abort::NotElected { rival }),
            _ if ctx.overdue(self.started + timeout) => Err(Abort::NotElected { rival: None }),
            _ => Ok(false),
        }
    }

    /// A voter's template may be all that shows a member which has joined in an election that we have missed.
    pub fn list_voters_servers(&self, ctx: &mut Context, roster: &mut Roster) {
        let told = self.voters.iter().filter_map(|voter| roster.peer(voter.id)?.description_since(self.started));
        for addr in told.flat_map(|said| said.servers.to_vec()).collect::<Vec<_>>() {
            if ctx.admit(&addr) {
                membership::welcome_replica(ctx, roster, &addr);
            }
        }
    }

    fn includes(&self, peer: Id) -> bool {
        self.voters.iter().any(|voter| voter.id == peer)
    }

    /// An uninformed voter counts only if it has voted `before_reading` the servers.
    fn gather(&mut self, Scope { ctx, links, roster, .. }: &mut Scope<'_>, before_reading: bool) {
        let (epoch, subject) = (self.election.epoch(), roster.subject());
        for peer in roster.peers.iter_mut() {
            let connection = links[peer.link].probe.link.connection().filter(|_| !self.includes(peer.id));
            let Some(connection) = connection.map(|it| it.id).filter(|&it| Some(it) == self.election.asked_on(peer.id))
            else {
                continue;
            };
            let said = peer.description_since(self.started).filter(|said| {
                said.vote_epoch >= Some(epoch) && (said.durability == Durability::Saved || !self.is_planned)
            });
            match said.map(|said| said.configuration.is_some()) {
                None => peer.inquire(ctx, links, &subject, self.started),
                Some(_) if peer.vote != (Some(ctx.id), epoch) || !peer.is_managed() => {}
                Some(false) if !before_reading => {}
                Some(is_informed) => {
                    self.voters.push(Voter { id: peer.id, connection, is_informed, answer: Answer::Unasked })
                }
            }
        }
    }

    /// Begins the saving with our own. Uninformed sentinels take part only if the election `informs_all`.
    pub fn propose(
        &mut self,
        scope: &mut Scope<'_>,
        store: &mut Store,
        proposal: &Arc<Configuration>,
        informs_all: bool,
    ) {
        self.informs_all = informs_all;
        if (informs_all || store.accepted().is_some()) && store.accept(scope.ctx, scope.roster, proposal) {
            self.own = Some(scope.ctx.disk.ticket());
        }
    }

    /// Returns whether a majority has saved it.
    pub fn save(&mut self, scope: &mut Scope<'_>, proposal: &Arc<Configuration>) -> Result<bool, Abort> {
        self.gather(scope, false);
        let Scope { ctx, links, roster, .. } = scope;
        for voter in &mut self.voters {
            let link = roster.peer(voter.id).map(|peer| &mut links[peer.link].probe.link);
            let link = link.filter(|link| link.is_up() && link.id() == Some(voter.connection));
            voter.answer = match (voter.answer, link) {
                (Answer::Unasked, Some(link)) if voter.is_informed || self.informs_all => {
                    let command = Command::Accept(roster.name().clone(), proposal.clone());
                    link.send(ctx, command, Request::Acceptance(roster.topic(), proposal.epoch));
                    Answer::Awaited
                }
                (Answer::Unasked, _) | (Answer::Awaited, None) => Answer::Refused,
                (answer, _) => answer,
            };
        }
        let own = match self.own {
            Some(ticket) if !ctx.disk.wait_for(ticket, roster.job()) => Answer::Awaited,
            Some(ticket) if ctx.disk.durability(ticket) == Durability::Saved => Answer::Saved,
            _ => Answer::Refused,
        };
        let count =
            |wanted| self.voters.iter().map(|voter| voter.answer).chain([own]).filter(|&it| it == wanted).count();
        let unheard = roster.peers.iter().filter(|peer| peer.is_reachable(links) && !self.includes(peer.id)).count();
        match count(Answer::Saved) {
            saved if saved >= roster.votes_needed() => Ok(true),
            saved if saved + count(Answer::Awaited) + unheard >= roster.votes_needed() => Ok(false),
            _ => Err(Abort::Unsaved),
        }
    }
}
