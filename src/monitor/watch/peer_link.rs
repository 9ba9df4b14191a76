//! The links to other sentinels: one each, shared by all groups.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Index, IndexMut};
use std::time::Duration;

use slab::Slab;

use super::link::{Link, excerpt};
use super::probe::Probe;
use crate::monitor::base::{Context, GroupId, Job, PeerLinkId, Time};
use crate::wire::{Addr, Frame, Id};

/// Longer than any periodic request takes to be repeated.
const DENIAL_LIFETIME: Duration = Duration::from_secs(90);
/// How long a sign of a copied id is held against the group.
pub const COPIED_ID_MEMORY: Duration = Duration::from_secs(30);
/// A peer keeps its address for this many publish periods after a hello from there, if it answers.
const HEARD_PERIODS: u32 = 2;

pub struct PeerLink {
    pub id: Id,
    pub addr: Addr,
    pub probe: Probe,
    pub groups: BTreeSet<GroupId>,
    /// The shortest of any group that has used the link.
    pub down_after: Duration,
    /// When it last changed its address, and when before that.
    pub moves: [Option<Time>; 2],
    /// When a hello last gave its address, and whether one has given another since.
    heard: (Time, bool),
    /// When hellos last went back to its address from another.
    alternated_at: Option<Time>,
    /// The address leads back to us, so a vote from it would be our own counted twice.
    pub is_ourselves: bool,
    /// The last request that its ACL has refused: when, and with which words.
    denial: Option<(Time, String)>,
}

impl PeerLink {
    pub fn new_link(id: PeerLinkId) -> Link {
        Link::new(Job::PeerLink(id), None)
    }

    /// Whether some group may count the peer as down or unreachable. The groups hear only when this
    /// changes, so that a PING on a link which thousands of them share costs what one PING does.
    pub fn is_troubled(&self, now: Time) -> bool {
        self.probe.link.error.is_some()
            || self.probe.silent_since.is_some_and(|since| now.since(since) >= self.down_after)
    }

    /// Returns whether it has moved to `sender`. While it still speaks from its address, that is another with its id.
    pub fn handle_hello_from(&mut self, ctx: &Context, sender: &Addr) -> bool {
        let (heard_at, has_rival) = self.heard;
        if ctx.names.same(&self.addr, sender) {
            (self.heard, self.alternated_at) =
                ((ctx.now(), false), has_rival.then_some(ctx.now()).or(self.alternated_at));
            return false;
        }
        let stays = self.probe.link.error.is_none()
            && !self.is_ourselves
            && heard_at > Time::ZERO
            && ctx.now().since(heard_at) < ctx.tuning.publish_period * HEARD_PERIODS;
        self.heard = if stays { (heard_at, true) } else { (ctx.now(), false) };
        !stays
    }

    pub fn has_two_addresses(&self, now: Time) -> bool {
        self.alternated_at.max(self.moves[1]).is_some_and(|at| now.since(at) < COPIED_ID_MEMORY)
    }

    pub fn note_denial(&mut self, now: Time, reply: &Frame) {
        if let Frame::Error(error) = reply
            && error.starts_with("NOPERM")
        {
            self.denial = Some((now, excerpt(error)));
        }
    }

    pub fn recent_denial(&self, now: Time) -> Option<&str> {
        self.denial.as_ref().filter(|(at, _)| now.since(*at) < DENIAL_LIFETIME).map(|(_, error)| error.as_str())
    }

    /// A peer with this much unanswered gets no more periodic commands.
    pub fn is_keeping_up(&self) -> bool {
        self.probe.link.is_up() && self.probe.link.pending() < 100 + 4 * self.groups.len()
    }

    pub fn wake_groups(&self, ctx: &mut Context) {
        self.groups.iter().for_each(|&group| ctx.agenda.wake(Job::Group(group)));
    }
}

#[derive(Default)]
pub struct PeerLinks {
    links: Slab<PeerLink>,
    by_id: BTreeMap<Id, PeerLinkId>,
}

impl PeerLinks {
    pub fn get_mut(&mut self, link: PeerLinkId) -> Option<&mut PeerLink> {
        self.links.get_mut(link.0)
    }

    pub fn find(&self, id: Id) -> Option<PeerLinkId> {
        self.by_id.get(&id).copied()
    }

    pub fn join(&mut self, ctx: &mut Context, group: GroupId, id: Id, addr: Addr) -> PeerLinkId {
        let link = *self.by_id.entry(id).or_insert_with(|| {
            let link = PeerLinkId(self.links.vacant_key());
            self.links.insert(PeerLink {
                id,
                addr,
                probe: Probe::new(PeerLink::new_link(link), ctx.now()),
                groups: BTreeSet::new(),
                down_after: Duration::MAX,
                moves: [None; 2],
                heard: (Time::ZERO, false),
                alternated_at: None,
                is_ourselves: false,
                denial: None,
            });
            ctx.agenda.wake(Job::PeerLink(link));
            link
        });
        self[link].groups.insert(group);
        link
    }

    pub fn leave(&mut self, ctx: &mut Context, group: GroupId, link: PeerLinkId) {
        self[link].groups.remove(&group);
        if self[link].groups.is_empty() {
            let mut gone = self.links.remove(link.0);
            self.by_id.remove(&gone.id);
            gone.probe.link.close(ctx);
        }
    }

    pub fn redial_all(&mut self, ctx: &mut Context) {
        for (index, peer) in &mut self.links {
            peer.probe.link.close(ctx);
            ctx.agenda.wake(Job::PeerLink(PeerLinkId(index)));
        }
    }

    pub fn len(&self) -> usize {
        self.links.len()
    }
}

impl Index<PeerLinkId> for PeerLinks {
    type Output = PeerLink;

    fn index(&self, link: PeerLinkId) -> &PeerLink {
        &self.links[link.0]
    }
}

impl IndexMut<PeerLinkId> for PeerLinks {
    fn index_mut(&mut self, link: PeerLinkId) -> &mut PeerLink {
        &mut self.links[link.0]
    }
}
