//! Under `wait-replicas`: who has every confirmed write.
//!
//! Such a write was on the master and *w* replicas. So a copy has it if it holds all that every member but *w* has ever
//! acknowledged. And one that holds all that every member still has, has every such write that is left.

use std::fmt;

use super::copies::Copies;
use super::memory::Memory;
use super::ownership::Ownership;
use super::position::{Order, Position};
use crate::config::MAX_REPLICAS_PER_GROUP;
use crate::monitor::base::{Context, Time};
use crate::monitor::watch::{Roster, Server};
use crate::wire::{Addr, Id};

/// A peer's count of replicas holds for this many publish periods.
const COUNT_PERIODS: u32 = 3;

/// The servers that have every confirmed write, and are behind no other. There is at least one.
pub struct CompleteCopies {
    servers: Vec<Addr>,
    /// They have every write that was ever confirmed, and not merely those that are left.
    pub by_witnesses: bool,
}

impl CompleteCopies {
    pub fn includes(&self, server: &Server) -> bool {
        self.servers.contains(server.addr())
    }

    pub fn first(&self) -> Option<&Addr> {
        self.servers.first()
    }

    /// Whether `server` has every confirmed write, or can get them.
    pub fn can_reach(&self, roster: &Roster, server: &Server) -> bool {
        self.includes(server) || self.source_for(roster, server).is_some()
    }

    /// `None` if it needs none, or none can feed it.
    pub fn source_for(&self, roster: &Roster, server: &Server) -> Option<&Addr> {
        let needy = server.info().filter(|_| !self.includes(server))?;
        self.servers
            .iter()
            .find(|addr| roster.server(addr).and_then(Server::info).is_some_and(|info| info.can_feed(needy)))
    }
}

/// Why nobody who may be promoted is known to have every confirmed write. Addresses are in the form that clients are told.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Doubt {
    TooFewWitnesses { unheard: Vec<Addr>, restarted: Vec<Addr>, unlisted: usize },
    Incomparable(Addr, Addr),
    TooNew(Addr),
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooFewWitnesses { unheard, restarted, unlisted } => {
                let mut holders: Vec<_> = unheard.iter().map(ToString::to_string).collect();
                holders.extend(restarted.iter().map(|addr| format!("{addr} (before its restart)")));
                holders.extend((*unlisted > 0).then(|| "a replica that only other sentinels know".to_owned()));
                write!(f, "a confirmed write may have reached only {}", holders.join(" and "))
            }
            Self::TooNew(holder) => write!(
                f,
                "{holder} has the last confirmed writes, and is too new a version for the others to copy, so it needs \
                 a priority other than 0"
            ),
            Self::Incomparable(one, other) => {
                write!(f, "nothing shows whether {one} or {other} has the last confirmed write")
            }
        }
    }
}

/// Whether it would answer an order now, and has said where it stands.
pub fn answers(ctx: &Context, roster: &Roster, memory: &Memory, server: &Server) -> bool {
    let probe = server.probe();
    probe.link.error.is_none()
        && probe.silent_since.is_none_or(|since| ctx.now().since(since) < roster.options().down_after)
        && memory.ownership(server) == Ownership::Ours
        && server.info_on_this_link().is_some_and(|info| info.point().is_some())
}

/// What the members that are `heard` show. That lasts only if they can acknowledge nothing more.
pub fn complete_copies(
    ctx: &Context,
    roster: &Roster,
    memory: &Memory,
    heard: impl Fn(&Server) -> bool,
) -> Result<CompleteCopies, Doubt> {
    let heard: Vec<_> = roster.servers().filter(|it| heard(it)).filter_map(|it| Heard::of(memory, it)).collect();
    let (copies, members) = (memory.copies(), roster.servers().count() + unlisted_replicas(ctx, roster));
    let furthest = || heard.iter().filter(|one| heard.iter().all(|other| one.against(other, copies) != Order::Behind));
    let answers_for_enough = |one: &Heard<'_>| {
        let held = heard.iter().filter(|other| one.holds_the_copy_of(other, copies));
        let answered_for = held.filter(|other| other.is_witness || one.holds_the_goal_of(other, copies));
        Some(members - answered_for.count()) <= roster.policy().confirmations
    };
    let holds_all = |one: &Heard<'_>| heard.iter().filter(|it| one.holds_the_copy_of(it, copies)).count() == members;
    let complete = furthest().filter(|one| answers_for_enough(one) || holds_all(one));
    let servers: Vec<_> = complete.map(|one| one.server.addr().clone()).collect();
    if servers.is_empty() {
        return Err(doubt(ctx, roster, copies, &heard));
    }
    Ok(CompleteCopies { servers, by_witnesses: furthest().any(answers_for_enough) })
}

/// Whether `replica` has keys, and a single byte more than the master.
pub fn is_ahead_of_master(roster: &Roster, memory: &Memory, replica: &Server) -> bool {
    let [Some(replica), Some(master)] = [replica, &roster.master].map(|it| Heard::of(memory, it)) else { return false };
    replica.position.has_keys() && replica.against(&master, memory.copies()) == Order::Ahead
}

/// Whether a peer has cleared the master's restart under `history`. One sentinel's proof is good for all.
pub fn is_vouched_for(roster: &Roster, history: Id) -> bool {
    let mut answers = roster.peers.iter().filter_map(|peer| peer.description_since(Time::ZERO));
    answers.any(|said| said.trusted_history == Some(history) && said.config_epoch >= roster.config_epoch())
}

struct Heard<'a> {
    server: &'a Server,
    /// Of the writes that it holds and that may have been confirmed.
    position: Position,
    is_witness: bool,
    goal: Option<Position>,
}

impl<'a> Heard<'a> {
    fn of(memory: &Memory, server: &'a Server) -> Option<Self> {
        let (copies, info) = (memory.copies(), server.info()?);
        let (at, has_keys) = (info.point()?, info.has_keys);
        let position = match (copies.position(server)?, info.forked_from) {
            // Each master was shown to have every write confirmed before it.
            (position, _) if copies.chain().includes(at.history) => position.shared_with(copies.chain()),
            _ if info.has_served_a_sync() => Position::Streamed { at, has_keys },
            // Nobody has confirmed what it wrote itself.
            (position, Some(fork)) if position != Position::Empty && copies.is_author(server) => {
                let start = Position::Streamed { at: fork, has_keys };
                if copies.chain().includes(fork.history) { start.shared_with(copies.chain()) } else { start }
            }
            (position, _) => position,
        };
        Some(Self {
            server,
            position,
            is_witness: memory.witnesses().includes(server),
            goal: memory.witnesses().goal(server),
        })
    }

    fn against(&self, other: &Self, copies: &Copies) -> Order {
        if std::ptr::eq(self, other) { Order::Level } else { copies.compare(&self.position, &other.position) }
    }

    /// A server whose position is unknown has acknowledged nothing since its start.
    fn holds_the_copy_of(&self, other: &Self, copies: &Copies) -> bool {
        self.against(other, copies).holds_all()
            || (other.position.is_unknown() && self.holds_the_goal_of(other, copies))
    }

    fn holds_the_goal_of(&self, other: &Self, copies: &Copies) -> bool {
        other.goal.is_some_and(|goal| copies.compare(&self.position, &goal).holds_all())
    }
}

fn doubt(ctx: &Context, roster: &Roster, copies: &Copies, heard: &[Heard<'_>]) -> Doubt {
    let show = |server: &Server| ctx.show(server.addr());
    let is_unheard = |server: &&Server| heard.iter().all(|it| it.server.addr() != server.addr());
    let unheard: Vec<_> = roster.servers().filter(is_unheard).map(show).collect();
    let restarted: Vec<_> = heard.iter().filter(|it| !it.is_witness).map(|it| show(it.server)).collect();
    let (unlisted, confirmations) = (unlisted_replicas(ctx, roster), roster.policy().confirmations.unwrap_or(0));
    let lacks_members = unheard.len() + unlisted > 0 && unheard.len() + unlisted + restarted.len() > confirmations;
    let mut pairs = heard.iter().flat_map(|one| heard.iter().map(move |other| (one, other)));
    match pairs.find(|(one, other)| !lacks_members && one.against(other, copies) == Order::Unprovable) {
        Some((one, other)) => Doubt::Incomparable(show(one.server), show(other.server)),
        None => Doubt::TooFewWitnesses { unheard, restarted, unlisted },
    }
}

fn unlisted_replicas(ctx: &Context, roster: &Roster) -> usize {
    let lately = ctx.now().minus(ctx.tuning.publish_period * COUNT_PERIODS);
    let counts = roster.peers.iter().filter_map(|peer| peer.description_since(lately)).map(|said| said.replicas);
    counts.max().unwrap_or(0).min(MAX_REPLICAS_PER_GROUP).saturating_sub(roster.replicas.len())
}
