//! Another sentinel as one group knows it, and what it says about that group.

use std::sync::Arc;
use std::time::Duration;

use bstr::ByteSlice;

use super::link::{Request, Topic, excerpt};
use super::peer_link::{PeerLink, PeerLinks};
use crate::config::GroupOptions;
use crate::monitor::base::{Cadence, Context, Durability, LinkId, PeerLinkId, Time, next_try};
use crate::wire::{Addr, Command, Configuration, Epoch, Frame, GroupName, Id, MAX_MEMBERS, number};

/// The bounds on how often a peer is asked what it is doing, while that holds us up.
const FASTEST_INQUIRY: Duration = Duration::from_millis(10);
const SLOWEST_INQUIRY: Duration = Duration::from_millis(250);

/// What we add to `SENTINEL MASTER` for our own kind, at times.
pub mod fields {
    pub const WORSE_COPIES: &str = "worse-copies";
    pub const WAIT_REPLICAS: &str = "wait-replicas";
    pub const MANAGED: &str = "managed";
    /// The latest that it has accepted.
    pub const CONFIGURATION: &str = "managed-configuration";
    /// In place of that, if it has accepted none: the servers that it lists, as `host/port,host/port`.
    pub const SERVERS: &str = "managed-servers";
    /// Present during an election of its own that is no failover, with a value of `failover-state`.
    pub const ELECTION: &str = "election-state";
    pub const VOTE_EPOCH: &str = "leader-epoch";
    /// The replication id under which it last took the master's data for the group's.
    pub const TRUSTED_HISTORY: &str = "trusted-replid";
    /// Present while it is moving the replicas after its own failover.
    pub const REPOINTING: &str = "repointing";
    /// The dead sentinels that it still lists, and has saved that it will not vote for.
    pub const OUTDATED_SENTINELS: &str = "outdated-sentinels";
    pub const PAUSED: &str = "paused-milliseconds";
    /// Present until the config epoch and the vote are on disk, with the value `SAVE_FAILED` once that has been tried.
    pub const SAVING: &str = "config-saving";
    pub const SAVE_FAILED: &str = "failed";
}

/// A peer as one group knows it.
pub struct Peer {
    pub id: Id,
    pub link: PeerLinkId,
    pub down_since: Option<Time>,
    pub last_hello: Time,
    pub hello: Cadence,
    /// The connection that has had our hello. A new one gets it at once.
    pub greeted: Option<LinkId>,
    /// Its latest vote that we know of. A restarted sentinel knows the epoch alone.
    pub vote: (Option<Id>, Epoch),
    /// As of its last description.
    pub settings: Option<Settings>,
    pub management: Option<Management>,
    pub(super) inquiry: Inquiry,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Management {
    Off,
    /// It `is_informed` if it has saved a configuration.
    On {
        wait_replicas: u32,
        is_informed: bool,
    },
}

impl Management {
    /// What every peer should come to say.
    pub fn of(options: &GroupOptions) -> Self {
        if options.managed {
            Self::On { wait_replicas: options.wait_replicas as u32, is_informed: true }
        } else {
            Self::Off
        }
    }
}

/// What all sentinels of a group should agree on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Settings {
    pub quorum: u32,
    pub down_after_ms: u32,
}

impl Settings {
    pub fn of(options: &GroupOptions) -> Self {
        Self { quorum: options.quorum as u32, down_after_ms: options.down_after.as_millis() as u32 }
    }
}

/// What we have asked a peer about its work under the current master, and what it said.
#[derive(Default)]
pub(super) struct Inquiry {
    question: Question,
    description: Option<Box<Description>>,
}

/// What a question to a peer is about.
pub struct Subject {
    pub(super) name: GroupName,
    pub(super) topic: Topic,
}

/// A reply to `SENTINEL IS-MASTER-DOWN-BY-ADDR`.
#[derive(Clone, Copy, Default)]
pub struct Answer {
    pub down: bool,
    pub vote: Option<(Option<Id>, Epoch)>,
}

impl Answer {
    /// Reads `[down, voted-for, vote-epoch]`. Any other reply counts as no, and as no vote.
    pub fn parse(ctx: &Context, reply: &Frame) -> Self {
        let Frame::Array(items) = reply else { return Self::default() };
        let [Frame::Integer(down), Frame::BulkString(candidate), Frame::Integer(epoch)] = &items[..] else {
            return Self::default();
        };
        let epoch = u64::try_from(*epoch).ok().and_then(Epoch::new).filter(|&epoch| ctx.is_plausible(epoch));
        Self { down: *down == 1, vote: epoch.map(|epoch| (Id::parse(candidate), epoch)) }
    }
}

/// A question that is repeated, but never while it is still open.
#[derive(Default)]
pub struct Question {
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

/// What `SENTINEL MASTER` on a peer showed.
#[derive(Clone)]
pub struct Description {
    pub master: Option<Addr>,
    pub asked: Time,
    pub config_epoch: Epoch,
    pub activity: Activity,
    /// The replicas that it would not promote yet, since it knows of a better copy.
    pub worse_copies: Vec<String>,
    pub replicas: usize,
    pub wait_replicas: usize,
    /// Of its latest vote. Told only under `wait-replicas` or `managed`.
    pub vote_epoch: Option<Epoch>,
    pub trusted_history: Option<Id>,
    pub configuration: Option<Arc<Configuration>>,
    /// Told only in a managed group, by a sentinel that has no configuration.
    pub servers: Box<[Addr]>,
    /// Of its config epoch and its vote. Told only under `wait-replicas`.
    pub durability: Durability,
    /// The error with which it refused the question.
    pub refusal: Option<String>,
    pub repointing: bool,
    /// A stock one that is repointing still gives the old master's address, with the new epoch.
    pub lags_behind_its_epoch: bool,
    pub outdated_sentinels: Vec<Id>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Activity {
    /// It will promote nobody without a new election.
    Idle,
    Standing,
    Leading,
    NotWatching,
    /// It would not say, as when an ACL forbids the question.
    Unknown,
}

impl Peer {
    pub fn new(id: Id, link: PeerLinkId, now: Time) -> Self {
        let (hello, inquiry) = Default::default();
        Self {
            id,
            link,
            down_since: None,
            last_hello: now,
            hello,
            greeted: None,
            vote: (None, Epoch::ZERO),
            settings: None,
            management: None,
            inquiry,
        }
    }

    pub fn is_managed(&self) -> bool {
        matches!(self.management, Some(Management::On { .. }))
    }

    /// It has said, since its last hello, that it does not watch the group.
    pub fn has_stopped_watching(&self) -> bool {
        self.description_since(self.last_hello).is_some_and(|said| said.activity == Activity::NotWatching)
    }

    /// Whether it can be asked about the group, and for its vote.
    pub fn is_reachable(&self, links: &PeerLinks) -> bool {
        let link = &links[self.link];
        self.down_since.is_none()
            && !self.has_stopped_watching()
            && link.probe.link.is_up()
            && link.probe.link.error.is_none()
            && !link.is_ourselves
    }

    pub fn description_since(&self, time: Time) -> Option<&Description> {
        self.inquiry.description.as_deref().filter(|description| description.asked >= time)
    }

    /// When it was last asked what it is doing, under this master.
    pub fn last_inquiry(&self) -> Option<Time> {
        self.inquiry.question.asked
    }

    /// With thousands of groups, answers that say nothing are worth dropping.
    pub fn drop_idle_description(&mut self, asked_before: Time) {
        self.inquiry.description.take_if(|said| said.activity == Activity::Idle && said.asked < asked_before);
    }

    /// Keeps asking what the peer is doing about the group, for a change awaited `since`.
    pub fn inquire(&mut self, ctx: &mut Context, links: &mut PeerLinks, subject: &Subject, since: Time) {
        let (link, inquiry) = (&mut links[self.link], &mut self.inquiry.question);
        let last = inquiry.asked.filter(|&asked| asked >= since);
        let next = last.map_or(since, |last| next_try(since, last, FASTEST_INQUIRY, SLOWEST_INQUIRY));
        if inquiry.may_ask(link) && ctx.due(next) {
            inquiry.ask(ctx, link, Command::DescribeMaster(subject.name.clone()), Request::Description(subject.topic));
        }
    }

    pub fn handle_description(&mut self, reply: &Frame, asked: Time) {
        let field = |name: &str| field_of(reply, name);
        let config_epoch = field("config-epoch").and_then(number).and_then(Epoch::new);
        let master = field("ip").zip(field("port")).and_then(|(host, port)| Addr::parse(host, port));
        let activity = match (config_epoch, field("failover-state").or(field(fields::ELECTION)), reply) {
            (None, _, Frame::Error(error)) if error.contains("No such master") => Activity::NotWatching,
            (None, ..) => Activity::Unknown,
            (_, None | Some(b"reconf_slaves" | b"update_config"), _) => Activity::Idle,
            (_, Some(b"wait_start"), _) => Activity::Standing,
            _ => Activity::Leading,
        };
        let list = |name| field(name).into_iter().flat_map(|list| list.split(|&byte| byte == b','));
        let worse_copies = list(fields::WORSE_COPIES).map(|addr| String::from_utf8_lossy(addr).into_owned()).collect();
        let settings = field("quorum").and_then(number).zip(field("down-after-milliseconds").and_then(number));
        self.settings = settings.map(|(quorum, down_after_ms)| Settings { quorum, down_after_ms });
        let wait_replicas = field(fields::WAIT_REPLICAS).and_then(number).unwrap_or(0);
        let on = Management::On { wait_replicas, is_informed: field(fields::CONFIGURATION).is_some() };
        self.management = Some(field(fields::MANAGED).map_or(Management::Off, |_| on));
        self.inquiry.question.open_on = None;
        self.inquiry.description = Some(Box::new(Description {
            master,
            asked,
            config_epoch: config_epoch.unwrap_or_default(),
            activity,
            worse_copies,
            replicas: field("num-slaves").and_then(number).unwrap_or(0),
            wait_replicas: wait_replicas as usize,
            configuration: field(fields::CONFIGURATION).and_then(Configuration::parse).map(Arc::new),
            servers: field(fields::SERVERS).map(parse_servers).unwrap_or_default(),
            vote_epoch: field(fields::VOTE_EPOCH).and_then(number).and_then(Epoch::new),
            trusted_history: field(fields::TRUSTED_HISTORY).and_then(Id::parse),
            durability: match field(fields::SAVING) {
                None => Durability::Saved,
                Some(value) if value == fields::SAVE_FAILED.as_bytes() => Durability::Failed,
                Some(_) => Durability::Pending,
            },
            refusal: match reply {
                Frame::Error(error) if activity == Activity::Unknown => Some(excerpt(error)),
                _ => None,
            },
            repointing: field(fields::REPOINTING).or(field("failover-state")).is_some() && activity == Activity::Idle,
            lags_behind_its_epoch: field("failover-state").is_some(),
            outdated_sentinels: list(fields::OUTDATED_SENTINELS).filter_map(Id::parse).collect(),
        }));
    }
}

/// One value in a sentinel's description of a master, replica or peer.
fn parse_servers(text: &[u8]) -> Box<[Addr]> {
    text.split_str(",").filter_map(Addr::parse_with_slash).take(MAX_MEMBERS).collect()
}

pub fn field_of<'a>(description: &'a Frame, name: &str) -> Option<&'a [u8]> {
    let Frame::Array(items) = description else { return None };
    items.chunks_exact(2).find_map(|pair| match pair {
        [Frame::BulkString(key), Frame::BulkString(value)] if key == name => Some(&value[..]),
        _ => None,
    })
}
