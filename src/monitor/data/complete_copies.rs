//! Under `wait-replicas`: who has every confirmed write.
//!
//! Such a write was on the master and *w* replicas. So if at most *w* members are no witnesses, a witness has it.
//! And if every member is heard, then whoever has kept it is among them.

use std::fmt;

use super::chain::Depth;
use super::memory::Memory;
use crate::monitor::base::{Context, Time};
use crate::monitor::watch::{Ownership, Roster, STREAM_GAP, Server};
use crate::wire::{Addr, Id, Position};

/// A peer's count of replicas holds for this many publish periods.
const COUNT_PERIODS: u32 = 3;

/// The servers that hold all that the furthest does, which is the first.
pub struct CompleteCopies(pub Vec<Addr>);

impl CompleteCopies {
    /// Whether `server` has every confirmed write, or can get them.
    pub fn can_reach(&self, roster: &Roster, server: &Server) -> bool {
        self.0.contains(server.addr()) || self.source_for(roster, server).is_some()
    }

    /// `None` if it needs none, or none can feed it.
    pub fn source_for(&self, roster: &Roster, server: &Server) -> Option<&Addr> {
        let needy = server.info().filter(|_| !self.0.contains(server.addr()))?;
        let info_of = |addr: &Addr| roster.servers().find(|it| it.addr() == addr).and_then(Server::info);
        self.0.iter().find(|addr| info_of(addr).is_some_and(|info| info.can_feed(needy)))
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

/// Ordered from less to more.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Reach {
    /// It has copied a history of the master's that we have missed, and that is later than any which we know.
    past_the_chain: bool,
    depth: Depth,
    /// The bytes of the tail that may have been confirmed, after a peer cleared a restart without our knowledge.
    copied: u64,
    /// The tail is the master's own.
    masters_tail: bool,
    /// The bytes of a history that leaves the chain at `depth`.
    tail: u64,
}

struct Copy<'a> {
    server: &'a Server,
    at: Position,
    has_data: bool,
    reach: Option<Reach>,
}

/// Whether it would answer an order now, and has said where it stands.
pub fn answers(ctx: &Context, roster: &Roster, server: &Server) -> bool {
    let probe = &server.probe();
    let answers = probe.link.error.is_none()
        && probe.silent_since.is_none_or(|since| ctx.now().since(since) < roster.options().down_after);
    answers
        && server.ownership == Ownership::Ours
        && server.info_on_this_link().is_some_and(|info| info.position().is_some())
}

/// What the members that are `heard` show. That lasts only if they can acknowledge nothing more.
pub fn complete_copies(
    ctx: &Context,
    roster: &Roster,
    memory: &Memory,
    heard: impl Fn(&Server) -> bool,
) -> Result<CompleteCopies, Doubt> {
    let copies: Vec<_> =
        roster.servers().filter(|it| heard(it)).filter_map(|it| Copy::of(ctx, roster, memory, it)).collect();
    let is_witness = |copy: &Copy<'_>| memory.witnesses().includes(copy.server);
    let is_unheard = |server: &&Server| copies.iter().all(|copy| copy.server.addr() != server.addr());
    let unheard: Vec<_> = roster.servers().filter(is_unheard).map(|server| ctx.show(server.addr())).collect();
    let restarted: Vec<_> = copies.iter().filter(|it| !is_witness(it)).map(|it| ctx.show(it.server.addr())).collect();
    let unlisted = unlisted_replicas(ctx, roster);

    let enough_witnesses = unheard.len() + restarted.len() + unlisted <= roster.options().wait_replicas;
    let all_heard = unheard.is_empty() && unlisted == 0;
    // An append-only file does not say where it ends. It is taken to be complete if the replicas cannot do without it,
    // or if one has copied it, and so may have confirmed newer writes.
    if let Some(master) = copies.first().filter(|it| it.is_master_from_append_only_file(roster) && !is_witness(it)) {
        let is_copied = copies[1..].iter().any(|copy| copy.at.history == master.at.history);
        if is_copied || (all_heard && !enough_witnesses) {
            return Ok(CompleteCopies(vec![master.server.addr().clone()]));
        }
    }
    let furthest = copies.iter().rev().max_by_key(|copy| (copy.reach, copy.has_data, copy.at.offset));
    let Some(furthest) = furthest.filter(|_| enough_witnesses || all_heard) else {
        return Err(Doubt::TooFewWitnesses { unheard, restarted, unlisted });
    };
    let mut deciding = copies.iter().filter(|copy| is_witness(copy) || !enough_witnesses);
    if let Some(rival) = deciding.find(|copy| !furthest.has_confirmed_writes_of(copy, roster, memory)) {
        return Err(Doubt::Incomparable(ctx.show(furthest.server.addr()), ctx.show(rival.server.addr())));
    }
    let level =
        copies.iter().filter(|copy| copy.server.addr() != furthest.server.addr() && copy.is_level_with(furthest));
    Ok(CompleteCopies(std::iter::once(furthest).chain(level).map(|copy| copy.server.addr().clone()).collect()))
}

/// Whether a peer has cleared the master's restart under `history`. One sentinel's proof is good for all.
pub fn is_vouched_for(roster: &Roster, history: Id) -> bool {
    let mut answers = roster.peers.iter().filter_map(|peer| peer.description_since(Time::ZERO));
    answers.any(|said| said.trusted_history == Some(history) && said.config_epoch >= roster.config_epoch())
}

/// Whether `replica` has a single byte that the master has lost in its restart.
pub fn outreaches_master(ctx: &Context, roster: &Roster, memory: &Memory, replica: &Server) -> bool {
    let [Some(replica), Some(master)] = [replica, &roster.master].map(|it| Copy::of(ctx, roster, memory, it)) else {
        return false;
    };
    let is_ahead = match (master.at.forked_from, replica.reach, master.reach) {
        (Some((parent, fork)), ..) if parent == replica.at.history => replica.at.offset > fork,
        (_, Some(theirs), Some(masters)) => theirs.past_the_chain || theirs.depth > masters.depth,
        (None, Some(_), None) => !master.is_master_from_append_only_file(roster),
        _ => false,
    };
    (is_ahead || (master.reach.is_none() && !master.has_data))
        && replica.at.has_keys
        && replica.has_data
        && replica.at.history != master.at.history
}

/// Whether the master has fed `replica` since we last trusted it, and has not fed the chain to another since.
fn was_fed_last(ctx: &Context, roster: &Roster, memory: &Memory, replica: &Server) -> bool {
    let in_chain = |other: &&Server| other.position.is_some_and(|at| memory.chain().depth(at.history, 0).is_some());
    let chain_fed = roster.replicas.iter().filter(in_chain).filter_map(|other| other.fed_at);
    let chain_seen = chain_fed.fold(memory.witnesses().trusted_at, Time::max);
    replica.belongs_to(ctx, roster.master.addr())
        && memory.has_been_current(replica)
        && replica.fed_at >= Some(chain_seen.minus(STREAM_GAP))
}

fn unlisted_replicas(ctx: &Context, roster: &Roster) -> usize {
    let lately = ctx.now().minus(ctx.tuning.publish_period * COUNT_PERIODS);
    let counts = roster.peers.iter().filter_map(|peer| peer.description_since(lately)).map(|said| said.replicas);
    counts.max().unwrap_or(0).saturating_sub(roster.replicas.len())
}

impl<'a> Copy<'a> {
    fn of(ctx: &Context, roster: &Roster, memory: &Memory, server: &'a Server) -> Option<Self> {
        let (chain, at) = (memory.chain(), server.info()?.position()?);
        let leaving = |(history, fork): (_, u64), of_master: bool| {
            let tail = at.offset.saturating_sub(fork);
            let depth = chain.depth(history, fork.min(at.offset))?;
            let copied = memory.witnesses().copied_until(&at).saturating_sub(fork);
            Some(Reach { past_the_chain: false, depth, copied, masters_tail: of_master && tail > 0, tail })
        };
        let has_been_copied = || {
            roster
                .replicas
                .iter()
                .any(|it| it.fed_at.is_some() && it.position.is_some_and(|theirs| theirs.history == at.history))
        };
        let last_era = chain.histories().last().map(|era| era.history);
        let fed_past_the_chain = server.fed_at.is_some() && at.forked_from.map(|(parent, _)| parent) == last_era;
        let later = Some(Reach { past_the_chain: true, depth: (0, at.offset), copied: 0, masters_tail: true, tail: 0 });
        let reach = match memory.witnesses().branch(at.history) {
            _ if chain.depth(at.history, 0).is_some() => leaving((at.history, at.offset), false),
            Some(branch)
                if branch.of_master
                    && !branch.superseded
                    && (is_vouched_for(roster, at.history) || (!branch.is_traced() && has_been_copied())) =>
            {
                later
            }
            Some(branch) => branch.root.and_then(|root| leaving(root, branch.of_master)),
            None if (was_fed_last(ctx, roster, memory, server) || fed_past_the_chain)
                && !chain.has_abandoned(at.history) =>
            {
                later
            }
            None => at.points().find_map(|point| leaving(memory.witnesses().root_of(chain, point)?, false)),
        };
        // The group's first master started empty too.
        let has_data = server.has_data() || (at.has_keys && chain.depth(at.history, 0).is_some());
        Some(Self { server, at, has_data, reach })
    }

    fn is_master_from_append_only_file(&self, roster: &Roster) -> bool {
        let from_file = self.server.info().is_some_and(|info| info.has_append_only_file);
        self.server.addr() == roster.master.addr() && from_file && self.has_data && self.reach.is_none()
    }

    fn continues(&self, other: &Self) -> bool {
        self.at.points().any(|(history, offset)| history == other.at.history && offset >= other.at.offset)
    }

    fn is_level_with(&self, furthest: &Self) -> bool {
        match furthest.reach {
            _ if self.continues(furthest) => true,
            Some(reach) => self.reach == Some(reach) && reach.tail == 0 && !reach.past_the_chain,
            None => !furthest.has_data,
        }
    }

    /// For the furthest copy. What `other` has outside the chain counts, unless we know that nobody confirmed it.
    fn has_confirmed_writes_of(&self, other: &Self, roster: &Roster, memory: &Memory) -> bool {
        let (chain, witnesses) = (memory.chain(), memory.witnesses());
        let knows_master = witnesses.knows_master(roster);
        let is_dead_end = chain.has_abandoned(other.at.history)
            || witnesses
                .branch(other.at.history)
                .is_some_and(|it| (it.of_master && it.is_traced()) || (knows_master && it.root.is_some()));
        let is_current = knows_master && chain.histories().last().is_some_and(|era| era.history == self.at.history);
        let is_master = self.server.addr() == roster.master.addr();
        let is_intact_master = is_master && witnesses.includes(self.server);
        // A missed history may lie before one of the master's that has been copied, as well as after it.
        let is_missed = self.reach.is_some_and(|own| own.past_the_chain) && witnesses.branch(self.at.history).is_none();
        if is_missed && other.reach.is_some_and(|reach| reach.copied > 0) {
            return self.continues(other);
        }
        self.continues(other)
            || is_dead_end
            || match other.reach {
                Some(reach) if reach.past_the_chain => false,
                // The master went further along the chain, so it has never followed that branch.
                Some(reach) => {
                    reach.tail == 0
                        || self.reach.is_some_and(|own| {
                            own.past_the_chain
                                || (is_master && other.server.fed_at.is_none() && own.depth > reach.depth)
                        })
                }
                // If it has copied no master since we saw this one, its history is an earlier one.
                None if witnesses.includes(other.server) && other.server.fed_at.is_some() => {
                    !other.has_data || (is_current && other.server.fed_at < Some(witnesses.trusted_at))
                }
                None => {
                    !other.has_data
                        || (is_current && is_intact_master)
                        || (knows_master && self.has_overtaken(other, memory))
                }
            }
    }

    /// Whether `other` has confirmed nothing since its restart, and this copy is past where the master stood after that.
    fn has_overtaken(&self, other: &Self, memory: &Memory) -> bool {
        let goal =
            memory.witnesses().goal(other.server).and_then(|(history, offset)| memory.chain().depth(history, offset));
        !other.server.has_been_fed()
            && self.reach.zip(goal).is_some_and(|(own, goal)| own.past_the_chain || own.depth >= goal)
    }
}
