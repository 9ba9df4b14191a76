//! Other sentinels: one link each, shared by all groups, and what each says about one group.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Index, IndexMut};
use std::time::Duration;

use slab::Slab;

use super::agenda::{GroupId, Job, PeerLinkId};
use super::context::{Cadence, Context};
use super::link::{Link, LinkId, Request, Topic};
use super::probe::Probe;
use super::time::{Time, next_try};
use crate::wire::{Addr, Command, Epoch, Frame, GroupName, Id, number};

/// The bounds on how often a peer is asked what it is doing, while that holds us up.
const FASTEST_INQUIRY: Duration = Duration::from_millis(10);
const SLOWEST_INQUIRY: Duration = Duration::from_millis(250);

pub(super) struct PeerLink {
    pub id: Id,
    pub addr: Addr,
    pub probe: Probe,
    pub groups: BTreeSet<GroupId>,
    /// The shortest of any group that has used the link.
    pub down_after: Duration,
    /// When it last changed its address, and when before that.
    pub moves: [Option<Time>; 2],
    /// The address leads back to us, so a vote from it would be our own counted twice.
    pub is_ourselves: bool,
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

    /// A peer with this much unanswered gets no more periodic commands.
    pub fn is_keeping_up(&self) -> bool {
        self.probe.link.is_up() && self.probe.link.pending() < 100 + 4 * self.groups.len()
    }

    pub fn wake_groups(&self, ctx: &mut Context) {
        self.groups.iter().for_each(|&group| ctx.agenda.wake(Job::Group(group)));
    }
}

#[derive(Default)]
pub(super) struct PeerLinks {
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
                is_ourselves: false,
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

/// A peer as one group knows it.
pub(super) struct Peer {
    pub id: Id,
    pub link: PeerLinkId,
    pub down_since: Option<Time>,
    pub last_hello: Time,
    pub hello: Cadence,
    /// The connection that has had our hello. A new one gets it at once.
    pub greeted: Option<LinkId>,
    /// Its latest vote that we know of. A restarted sentinel knows the epoch alone.
    pub vote: (Option<Id>, Epoch),
    pub talk: Talk,
}

/// Our exchange with a peer about the current master. A new master starts it afresh.
#[derive(Default)]
pub(super) struct Talk {
    /// When it last said that the master is down; `None` if it has since said otherwise.
    pub agreed_at: Option<Time>,
    pub opinion: Question,
    /// The epoch in which, and the connection on which, we have asked for its vote.
    pub canvassed: Option<(Epoch, LinkId)>,
    /// The latest epoch for which it has answered such a request.
    pub answered: Epoch,
    pub description: Option<Description>,
    inquiry: Question,
    pub dissent: Option<Dissent>,
}

/// A question that is repeated, but never while it is still open.
#[derive(Default)]
pub(super) struct Question {
    pub asked: Option<Time>,
    pub open_on: Option<LinkId>,
}

impl Question {
    pub fn may_ask(&self, link: &PeerLink) -> bool {
        link.is_keeping_up() && self.open_on != link.probe.link.id()
    }

    pub fn ask(&mut self, ctx: &mut Context, link: &mut PeerLink, command: Command, request: Request) {
        (self.asked, self.open_on) = (Some(ctx.now()), link.probe.link.id());
        link.probe.link.send(ctx, command, request);
    }
}

/// The peer's hellos name another master than ours.
pub(super) struct Dissent {
    pub master: Addr,
    pub config_epoch: Epoch,
    pub since: Time,
}

/// What `SENTINEL MASTER` on a peer showed.
#[derive(Clone, Copy)]
pub(super) struct Description {
    pub asked: Time,
    pub config_epoch: Epoch,
    pub activity: Activity,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Activity {
    /// It will promote nobody without a new election.
    Idle,
    Standing,
    Leading,
    /// It does not watch the group.
    Stranger,
    /// It would not say, as when an ACL forbids the question.
    Unknown,
}

impl Peer {
    pub fn new(id: Id, link: PeerLinkId, now: Time) -> Self {
        let (hello, talk) = Default::default();
        Self { id, link, down_since: None, last_hello: now, hello, greeted: None, vote: (None, Epoch::ZERO), talk }
    }

    pub fn is_reachable(&self, links: &PeerLinks) -> bool {
        let link = &links[self.link];
        self.down_since.is_none() && link.probe.link.is_up() && link.probe.link.error.is_none() && !link.is_ourselves
    }

    pub fn description_since(&self, time: Time) -> Option<Description> {
        self.talk.description.filter(|description| description.asked >= time)
    }

    /// Keeps asking what the peer is doing about the group, for a change awaited `since`.
    pub fn inquire(&mut self, ctx: &mut Context, links: &mut PeerLinks, name: &GroupName, topic: Topic, since: Time) {
        let (link, inquiry) = (&mut links[self.link], &mut self.talk.inquiry);
        let last = inquiry.asked.filter(|&asked| asked >= since);
        let next = last.map_or(since, |last| next_try(since, last, FASTEST_INQUIRY, SLOWEST_INQUIRY));
        if inquiry.may_ask(link) && ctx.due(next) {
            inquiry.ask(ctx, link, Command::DescribeMaster(name.clone()), Request::Description(topic));
        }
    }

    pub fn handle_description(&mut self, reply: &Frame, asked: Time) {
        let field = |name: &str| match reply {
            Frame::Array(items) => items.chunks_exact(2).find_map(|pair| match pair {
                [Frame::BulkString(key), Frame::BulkString(value)] if key == name => Some(&value[..]),
                _ => None,
            }),
            _ => None,
        };
        let config_epoch = field("config-epoch").and_then(number).and_then(Epoch::new);
        let activity = match (config_epoch, field("failover-state"), reply) {
            (None, _, Frame::Error(error)) if error.contains("No such master") => Activity::Stranger,
            (None, ..) => Activity::Unknown,
            (_, None | Some(b"reconf_slaves" | b"update_config"), _) => Activity::Idle,
            (_, Some(b"wait_start"), _) => Activity::Standing,
            _ => Activity::Leading,
        };
        self.talk.inquiry.open_on = None;
        self.talk.description = Some(Description { asked, config_epoch: config_epoch.unwrap_or_default(), activity });
    }
}
