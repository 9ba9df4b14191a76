//! Who belongs to a group: finding servers and peers, hearing their hellos, and letting them go.

mod dissent;
mod former_masters;
mod gossip;
mod listings;
mod moves;
mod outsiders;
mod peers;
mod probation;
mod replicas;
mod roll_call;
mod seeds;
mod turnover;

use std::collections::BTreeSet;
use std::time::Duration;

pub use self::dissent::Dissents;
pub use self::gossip::send_hellos;
pub use self::moves::{Removals, Removed};
use self::outsiders::Outsiders;
pub use self::peers::{check_on_peers, evict_others_at, refresh_master_after_peer_loss};
use self::probation::Probation;
pub use self::replicas::{remove as remove_replica, welcome as welcome_replica};
pub use self::roll_call::LONGEST_ROLL_CALL;
use self::roll_call::{Progress, RollCall};
use self::seeds::Seeds;
pub use self::turnover::Turnover;
use super::base::{Cadence, Context, EventKind, Time};
use super::data::{Memory, Ownership};
use super::watch::{About, COPIED_ID_MEMORY, Peer, PeerLinks, Roster, Server};
use crate::config::{Census, GroupState, MAX_PEERS_PER_GROUP};
use crate::wire::{Addr, Epoch, Hello, Id};

/// After this, a stranger at our own address is taken for another sentinel that announces it by mistake.
const REPLAY_TIME: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ForgetRefusal {
    #[error("ERR {0} is not a known replica or sentinel of this master")]
    NoSuchMember(Addr),
    #[error("ERR {0} is not down, and would only be discovered again")]
    MemberIsAlive(Addr),
    #[error("ERR {0} is the master. Fail it over first")]
    IsTheMaster(Addr),
}

/// What a hello calls for, beyond the group's lists.
#[derive(Default)]
pub struct Heard {
    /// It names another master than ours, from a later epoch.
    pub new_master: bool,
    /// Its sender is known under another address, and has to move in every group.
    pub sender_moved: bool,
}

pub struct Membership {
    started: Time,
    probation: Option<Box<Probation>>,
    outsiders: Outsiders,
    seeds: Option<Box<Seeds>>,
    roll_call: Option<RollCall>,
    pub turnover: Turnover,
    /// The peers that there were at a `SENTINEL RESET`, oldest first. One may only have been cut off.
    former_peers: Vec<Id>,
    twin: Option<(Addr, Time)>,
    refused_name: Option<Addr>,
    names_version: u64,
    /// What this group was before `SENTINEL REMOVE` and `MONITOR`.
    moved_from: Option<Box<Removed>>,
}

impl Membership {
    /// Fills `roster` with the members that the file lists.
    pub fn restore(
        ctx: &mut Context,
        links: &mut PeerLinks,
        roster: &mut Roster,
        GroupState { replicas, peers, seeds, census, .. }: GroupState,
    ) -> Self {
        for addr in replicas {
            replicas::add(ctx, roster, addr);
        }
        for (id, addr) in peers {
            if id != ctx.id && roster.peer(id).is_none() {
                peers::add(ctx, links, roster, id, addr);
            }
        }
        replicas::merge_aliases(ctx, roster, true);
        peers::merge_aliases(ctx, links, roster);
        Self {
            started: ctx.now(),
            probation: None,
            outsiders: Outsiders::default(),
            roll_call: (!roster.peers.is_empty() || !seeds.is_empty()).then(|| RollCall::begin(ctx)),
            seeds: (!seeds.is_empty()).then(|| Box::new(Seeds::new(seeds))),
            former_peers: census.former.clone(),
            turnover: Turnover::restore(ctx, roster, census),
            twin: None,
            refused_name: None,
            names_version: ctx.names.version,
            moved_from: None,
        }
    }

    /// Takes in the members and seeds that the file has gained. Returns whether there are any.
    pub fn list(
        &mut self,
        ctx: &mut Context,
        links: &mut PeerLinks,
        roster: &mut Roster,
        old: &GroupState,
        new: &GroupState,
    ) -> bool {
        let members = (roster.replicas.len(), roster.peers.len());
        new.replicas
            .iter()
            .filter(|addr| !old.replicas.contains(addr))
            .for_each(|it| replicas::welcome(ctx, roster, it));
        for (id, addr) in new.peers.iter().filter(|(id, _)| old.peers.iter().all(|(known, _)| known != id)) {
            if roster.peer(*id).is_none() {
                peers::welcome(ctx, links, roster, *id, addr);
            }
        }
        let has_new_seeds = BTreeSet::from_iter(&new.seeds) != BTreeSet::from_iter(&old.seeds);
        if has_new_seeds {
            self.seeds.iter_mut().flat_map(|seeds| seeds.servers_mut()).for_each(|server| server.close(ctx));
            self.seeds = (!new.seeds.is_empty()).then(|| Box::new(Seeds::new(new.seeds.clone())));
        }
        has_new_seeds || members != (roster.replicas.len(), roster.peers.len())
    }

    pub fn take_move(&mut self) -> Option<Removed> {
        self.moved_from.take().map(|removed| *removed)
    }

    pub fn note_move(&mut self, from: Removed) {
        self.moved_from = Some(Box::new(from));
    }

    /// Where a sentinel with our own id has lately been heard.
    pub fn twin(&self, ctx: &Context) -> Option<&Addr> {
        self.twin.as_ref().filter(|(_, heard)| ctx.now().since(*heard) < COPIED_ID_MEMORY).map(|(addr, _)| addr)
    }

    /// A host name that was offered to us while `resolve-hostnames` was off.
    pub fn refused_name(&self) -> Option<&Addr> {
        self.refused_name.as_ref()
    }

    /// The masters of unknown sentinels whose hellos are being refused.
    pub fn refused_masters(&self) -> impl Iterator<Item = &Addr> {
        self.outsiders.refused()
    }

    /// Servers that are watched without being members.
    pub fn servers_on_probation(&mut self) -> impl Iterator<Item = &mut Server> {
        let servers = self.seeds.iter_mut().flat_map(|seeds| seeds.servers_mut());
        self.probation
            .iter_mut()
            .flat_map(|probation| probation.replicas_mut())
            .chain(self.outsiders.servers_mut())
            .chain(servers)
            .chain(self.turnover.former_masters.servers_mut())
    }

    pub fn peers_on_probation(&mut self) -> impl Iterator<Item = &mut Peer> {
        self.probation.iter_mut().flat_map(|probation| probation.peers_mut())
    }

    /// The peers that the file lists.
    pub fn peers_to_save<'a>(&'a self, roster: &'a Roster) -> impl Iterator<Item = &'a Peer> {
        roster.peers.iter().chain(self.probation.iter().flat_map(|probation| probation.voters_to_save()))
    }

    pub fn census(&self, roster: &Roster) -> Census {
        let is_gone = |id: &Id| self.peers_to_save(roster).all(|peer| peer.id != *id);
        self.turnover.census(self.former_peers.iter().copied().filter(is_gone).collect())
    }

    /// Until when our count of voters is too small to stand on.
    pub fn roll_call_ends(&self) -> Time {
        self.probation.as_ref().map_or(Time::ZERO, |probation| probation.roll_call_ends())
    }

    /// Folds together members that have turned out to be one address, or one process.
    /// A failover refers to its servers by address, so during one they may not be renamed.
    pub fn merge_aliases(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, may_rename: bool) {
        if std::mem::replace(&mut self.names_version, ctx.names.version) != ctx.names.version {
            replicas::merge_aliases(ctx, roster, may_rename);
            peers::merge_aliases(ctx, links, roster);
        }
        if may_rename {
            replicas::drop_second_addresses(ctx, roster);
        }
    }

    pub fn step_probation(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, memory: &Memory) {
        if let Some(over) = self.probation.take_if(|probation| probation.step(ctx, links, roster, memory)) {
            over.end(ctx, links, roster);
        }
    }

    pub fn seeds(&self) -> &[Addr] {
        self.seeds.as_ref().map_or(&[], |seeds| seeds.addrs())
    }

    pub fn step_seeds(&mut self, ctx: &mut Context, links: &PeerLinks, roster: &mut Roster, memory: &Memory) {
        self.seeds.iter_mut().for_each(|seeds| seeds.step(ctx, links, roster, memory));
    }

    /// Not while `SENTINEL RESET` has the members out of sight.
    pub fn step_turnover(
        &mut self,
        ctx: &mut Context,
        links: &mut PeerLinks,
        roster: &mut Roster,
        memory: &Memory,
        calm: bool,
    ) {
        if self.probation.is_none() {
            self.turnover.step(ctx, links, roster, memory, calm);
        }
    }

    /// We have just started, and a peer may yet tell us of another master than the file does.
    pub fn is_calling_the_roll(&self) -> bool {
        self.roll_call.is_some()
    }

    /// Returns what a peer with a later configuration would say in its next hello.
    pub fn step_roll_call(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster) -> Option<Hello> {
        match self.roll_call.as_ref()?.step(ctx, links, roster) {
            Progress::Open => {}
            Progress::News(hello) => return Some(*hello),
            Progress::Over => self.roll_call = None,
        }
        None
    }

    /// While we know nothing of the group's data, the `monitor` line may name a replica or a dead server.
    /// Then whom the servers follow shows where the master is.
    pub fn learn_upstreams(&mut self, ctx: &mut Context, roster: &mut Roster, memory: &Memory) {
        replicas::review_provisional(ctx, roster);
        let is_lost = roster.master.upstream().is_some() || roster.master.is_no_live_master();
        if !is_lost || !memory.is_blank() || !roster.options().follow_upstream || roster.policy().is_managed {
            return;
        }
        let upstreams = roster.servers().filter_map(Server::upstream).filter(|upstream| upstream.link_up);
        for addr in upstreams.filter_map(|upstream| upstream.master.clone()).collect::<Vec<_>>() {
            if self.admit(ctx, &addr) {
                replicas::add_provisional(ctx, roster, &addr);
            }
        }
    }

    pub fn send_hellos_now(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, memory: &Memory) {
        roster.peers.iter_mut().for_each(|peer| peer.hello = Cadence::default());
        roster.servers_mut().chain(self.servers_on_probation()).for_each(Server::hurry_hello);
        send_hellos(ctx, links, roster, memory);
    }

    pub fn learn_replicas(&mut self, ctx: &mut Context, roster: &mut Roster) {
        let listed = roster.master.info().filter(|info| info.is_master()).map(|info| info.replicas.clone());
        for addr in listed.into_iter().flatten() {
            if self.admit(ctx, &addr) {
                if let Some(index) = replicas::displaced_by(ctx, roster, &addr) {
                    self.turnover.former_masters.drop_replica(ctx, roster, index);
                }
                replicas::welcome(ctx, roster, &addr);
            }
        }
    }

    /// Whether a hello counts at once. If not, `step_outsiders` gives it back when it does.
    pub fn screen_hello(
        &mut self,
        ctx: &mut Context,
        links: &PeerLinks,
        roster: &Roster,
        memory: &mut Memory,
        hello: &Hello,
    ) -> bool {
        // An address that we may not use makes no master, and is reported further on.
        let known = hello.id == ctx.id || roster.peer(hello.id).is_some() || self.former_peers.contains(&hello.id);
        known || !ctx.admit(&hello.master) || self.outsiders.admit(ctx, links, roster, memory, hello)
    }

    pub fn step_outsiders(&mut self, ctx: &mut Context, roster: &Roster, memory: &Memory) -> Option<Hello> {
        self.outsiders.step(ctx, roster, memory)
    }

    pub fn handle_hello(
        &mut self,
        ctx: &mut Context,
        links: &mut PeerLinks,
        roster: &mut Roster,
        hello: &Hello,
    ) -> Heard {
        if hello.id == ctx.id {
            // Of several, one is named, and the same one for as long as it is heard.
            let is_news = self.twin(ctx).is_none_or(|named| *named == hello.sender);
            if is_news && !ctx.is_own_addr(&hello.sender) && !ctx.is_announced_addr(&hello.sender) {
                self.twin = Some((hello.sender.clone(), ctx.now()));
            }
            return Heard::default();
        }
        // Two processes on one host cannot have one address.
        let shares_our_addr = ctx.is_announced_addr(&hello.sender) && ctx.names.is_loopback(&hello.sender.host);
        ctx.has_remote_peer |= shares_our_addr || ctx.is_remote(&hello.sender.host);
        // A partial resync delivers the hellos of the process before us, which had another id if its file is lost.
        let may_be_replayed = ctx.now().since(self.started) < REPLAY_TIME
            && roster.peer(hello.id).is_none()
            && ctx.is_own_addr(&hello.sender);
        if shares_our_addr || may_be_replayed {
            return Heard::default();
        }
        let known = self.admit(ctx, &hello.sender) && self.meet(ctx, links, roster, hello);
        let link = links.find(hello.id).filter(|_| known);
        let sender_moved = link.is_some_and(|link| links[link].handle_hello_from(ctx, &hello.sender));
        // One that was met through a seed is listed by number, and its name may outlast that.
        let is_first_named = |&link: &_| {
            let listed: &Addr = &links[link].addr;
            hello.sender.host.is_name() && !listed.host.is_name() && ctx.names.same(listed, &hello.sender)
        };
        if let Some(link) = link.filter(is_first_named) {
            links[link].addr = hello.sender.clone();
            ctx.save();
        }
        // A tie is broken between members, and `SENTINEL RESET` may have dropped the other master.
        let is_tie = known && hello.config_epoch == roster.config_epoch() && hello.config_epoch > Epoch::ZERO;
        if is_tie && self.moved_from.is_none() && self.admit(ctx, &hello.master) {
            replicas::welcome(ctx, roster, &hello.master);
        }
        Heard { new_master: self.adopt_epochs(ctx, roster, hello), sender_moved }
    }

    /// Returns whether the sender is now among our peers.
    fn meet(&mut self, ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, hello: &Hello) -> bool {
        if let Some(peer) = roster.peer_mut(hello.id) {
            peer.last_hello = ctx.now();
            return true;
        }
        evict_others_at(ctx, links, roster, &hello.sender, hello.id);
        let added = peers::welcome(ctx, links, roster, hello.id, &hello.sender);
        if added {
            self.probation.iter_mut().for_each(|probation| probation.release(hello.id));
            ctx.agenda.wake(roster.job());
        }
        added
    }

    /// Returns whether the hello's later configuration has another master.
    fn adopt_epochs(&mut self, ctx: &mut Context, roster: &mut Roster, hello: &Hello) -> bool {
        let newest = hello.current_epoch.max(hello.config_epoch);
        if !ctx.is_plausible(newest) {
            return false;
        }
        roster.raise_epoch(ctx, newest);
        if hello.config_epoch <= roster.config_epoch() || !self.admit(ctx, &hello.master) {
            return false;
        }
        // On another host, a loopback address means another server.
        let is_loopback = |addr: &Addr| ctx.names.is_loopback(&addr.host);
        let is_known =
            is_loopback(roster.master.addr()) || roster.member(ctx, &hello.master).is_some_and(Server::is_reachable);
        if is_loopback(&hello.master) && ctx.is_remote(&hello.sender.host) && !is_known {
            return false;
        }
        let same_master = ctx.names.same(roster.master.addr(), &hello.master);
        if same_master {
            roster.confirm_master(ctx, hello.config_epoch);
            ctx.agenda.wake(roster.job());
        }
        !same_master && !self.moved_from.as_ref().is_some_and(|old| old.is_echoed_by(ctx, roster, hello))
    }

    fn admit(&mut self, ctx: &mut Context, addr: &Addr) -> bool {
        let admitted = ctx.admit(addr);
        if !admitted && addr.host.is_name() {
            self.refused_name = Some(addr.clone());
        }
        admitted
    }

    /// `SENTINEL RESET`, which may have `interrupted` a failover.
    pub fn reset(&mut self, ctx: &mut Context, roster: &mut Roster, interrupted: bool) {
        if roster.policy().counts_members {
            roster.warn(ctx, "RESET keeps all members, since wait-replicas counts on them. SENTINEL FORGET drops one.");
        } else if roster.policy().is_managed {
            roster.warn(ctx, "RESET keeps all members of a managed group. SENTINEL FORGET drops one.");
        } else if roster.master.is_parked() {
            roster.warn(ctx, "RESET keeps all members, since a parked master would not list them again.");
        } else {
            self.former_peers.retain(|&id| roster.peer(id).is_none());
            self.former_peers.extend(roster.peers.iter().map(|peer| peer.id));
            self.former_peers.drain(..self.former_peers.len().saturating_sub(MAX_PEERS_PER_GROUP));
            self.probation.get_or_insert_default().begin(ctx, roster, interrupted);
        }
        (self.twin, self.refused_name) = (None, None);
        self.turnover.former_masters.forget(ctx, |_, _| true);
        roster.emit(ctx, EventKind::Reset, About::Master);
        ctx.save();
    }

    /// Lets go of every link.
    pub fn dissolve(mut self, ctx: &mut Context, links: &mut PeerLinks, mut roster: Roster) {
        self.probation.take().into_iter().for_each(|probation| probation.end(ctx, links, &roster));
        roster.servers_mut().chain(self.servers_on_probation()).for_each(|server| server.close(ctx));
        roster.peers.iter().for_each(|peer| links.leave(ctx, roster.topic().group, peer.link));
        roster.emit(ctx, EventKind::Unmonitor, About::Master);
    }
}

/// `SENTINEL FORGET`
pub fn forget(
    ctx: &mut Context,
    links: &mut PeerLinks,
    roster: &mut Roster,
    memory: &Memory,
    addr: &Addr,
) -> Result<(), ForgetRefusal> {
    let replica = roster.find_replica(ctx, addr);
    let peer = roster.peers.iter().position(|peer| ctx.names.same(&links[peer.link].addr, addr));
    let is_gone = |peer: &Peer| peer.down_since.is_some() || links[peer.link].is_ourselves;
    match (replica, peer) {
        (Some(index), _)
            if roster.replicas[index].is_down() || memory.ownership(&roster.replicas[index]) == Ownership::Foreign =>
        {
            replicas::remove(ctx, roster, index);
        }
        (_, Some(index)) if is_gone(&roster.peers[index]) => {
            peers::remove(ctx, links, roster, index, EventKind::ForgotPeer);
        }
        (None, None) => return Err(ForgetRefusal::NoSuchMember(addr.clone())),
        _ => return Err(ForgetRefusal::MemberIsAlive(addr.clone())),
    }
    Ok(())
}
