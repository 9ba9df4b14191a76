//! The state of one connection.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::task::Waker;
use std::time::Instant;

use super::{Outbox, Topic, Tracking};
use crate::api::acl::User;
use crate::api::outcome::ErrandResult;
use crate::api::reply::Protocol;
use crate::api::table::Spec;

/// About what a subscription takes, in the client's set and in its channel's.
const SUBSCRIPTION_BYTES: usize = 64;

/// Where a connection comes from.
#[derive(Clone, Debug)]
pub struct Origin {
    /// `ip:port`, or `path:0` on a Unix socket, as CLIENT LIST shows it.
    pub peer: Box<str>,
    pub local: Box<str>,
    pub fd: i32,
    pub is_unix: bool,
    /// It comes from this machine, which is all that protected mode allows.
    pub is_local: bool,
    /// It came in at `mapped-port`.
    pub is_mapped: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Replies {
    #[default]
    On,
    Off,
    SkipNext,
    /// What `SkipNext` becomes for the command that it is about.
    SkipThis,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Open,
    /// No more requests are run; the connection closes when its output has left.
    Draining,
    /// The connection closes at once, and no longer counts as a client.
    Closed,
}

/// What RESET puts back.
#[derive(Default)]
pub struct Modes {
    pub protocol: Protocol,
    pub name: Option<Box<str>>,
    pub replies: Replies,
    pub no_evict: bool,
    pub tracking: Option<Box<Tracking>>,
}

pub struct Client {
    pub id: u64,
    pub origin: Origin,
    pub user: Rc<User>,
    /// It has logged in, or had no need to when it connected.
    pub authenticated: bool,
    pub modes: Modes,
    pub library_name: Box<str>,
    pub library_version: Box<str>,
    pub subscriptions: BTreeSet<Topic>,
    pub last_command: Option<&'static Spec>,
    pub connected_at: Instant,
    pub active_at: Instant,
    pub outbox: Outbox,
    pub errand_result: Option<ErrandResult>,
    pub phase: Phase,
    /// Bytes of requests that have been read but not run.
    pub input_bytes: usize,
    /// Its share of what all clients together hold.
    pub(super) footprint: usize,
    pub(super) idle_check_at: Option<Instant>,
    pub(super) waker: Waker,
}

impl Client {
    pub fn new(id: u64, origin: Origin, user: Rc<User>, authenticated: bool, now: Instant) -> Self {
        Self {
            id,
            origin,
            user,
            authenticated,
            modes: Modes::default(),
            library_name: Box::default(),
            library_version: Box::default(),
            subscriptions: BTreeSet::new(),
            last_command: None,
            connected_at: now,
            active_at: now,
            outbox: Outbox::default(),
            errand_result: None,
            phase: Phase::Open,
            input_bytes: 0,
            footprint: 0,
            idle_check_at: None,
            waker: Waker::noop().clone(),
        }
    }

    /// Peers name themselves so, ours and stock, and so do our own subcommands.
    pub fn has_sentinel_name(&self) -> bool {
        self.modes.name.as_ref().is_some_and(|name| name.starts_with("sentinel-"))
    }

    pub fn is_subscriber(&self) -> bool {
        !self.subscriptions.is_empty()
    }

    /// RESP2 cannot tell a reply from a message, so it allows a subscriber few commands.
    pub fn is_confined_to_pubsub(&self) -> bool {
        self.is_subscriber() && self.modes.protocol == Protocol::Resp2
    }

    /// The memory that its subscriptions and tracked prefixes take.
    pub(super) fn topic_footprint(&self) -> usize {
        let prefixes = self.modes.tracking.iter().flat_map(|mode| &mode.prefixes);
        self.subscriptions.len() * SUBSCRIPTION_BYTES + prefixes.map(|prefix| prefix.len()).sum::<usize>()
    }

    pub fn pattern_count(&self) -> usize {
        self.subscriptions.iter().rev().take_while(|topic| topic.is_pattern()).count()
    }

    /// Closes the connection once what it has been told so far has left.
    pub fn drain(&mut self) {
        if self.phase == Phase::Open {
            self.phase = Phase::Draining;
        }
    }

    /// A line of CLIENT LIST. Fields that mean nothing here have the value that they always have in stock.
    pub fn describe(&self, now: Instant) -> String {
        let Self { id, origin: Origin { peer, local, fd, .. }, library_name, library_version, input_bytes, .. } = self;
        let (age, idle) = ((now - self.connected_at).as_secs(), (now - self.active_at).as_secs());
        let (patterns, output) = (self.pattern_count(), self.outbox.len());
        format!(
            "id={id} addr={peer} laddr={local} fd={fd} name={name} age={age} idle={idle} flags={flags} db=0 \
             sub={channels} psub={patterns} ssub=0 multi=-1 qbuf={input_bytes} qbuf-free=0 argv-mem=0 multi-mem=0 \
             rbs=0 rbp=0 obl=0 oll=0 omem={output} tot-mem={memory} events={events} cmd={command} user={user} \
             redir={redirection} resp={protocol} lib-name={library_name} lib-ver={library_version}",
            name = self.modes.name.as_deref().unwrap_or_default(),
            flags = self.flags(),
            channels = self.subscriptions.len() - patterns,
            memory = size_of::<Self>() + self.footprint,
            events = if output > 0 { "rw" } else { "r" },
            command = self.last_command.map_or("NULL", |command| command.name),
            user = self.user.name,
            redirection = Tracking::redirection(self.modes.tracking.as_deref()),
            protocol = self.modes.protocol as u8,
        )
    }

    fn flags(&self) -> String {
        let tracking = self.modes.tracking.as_deref();
        let flags = [
            ('P', self.is_subscriber()),
            ('t', tracking.is_some()),
            ('B', tracking.is_some_and(|mode| mode.broadcast)),
            ('c', self.phase == Phase::Draining),
            ('U', self.origin.is_unix),
            ('e', self.modes.no_evict),
        ];
        let flags: String = flags.into_iter().filter_map(|(letter, set)| set.then_some(letter)).collect();
        if flags.is_empty() { "N".to_owned() } else { flags }
    }
}
