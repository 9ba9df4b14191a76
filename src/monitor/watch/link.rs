//! One connection to a server or peer: dialling, redialling, and matching replies to requests.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use crate::config::GroupOptions;
use crate::monitor::base::{Context, GroupId, Job, LinkId, Output, Time};
use crate::wire::{Addr, Command, Epoch, Frame, Host};

/// Keeps a server that accepts and hangs up from being redialled in a tight loop.
const MIN_REDIAL: Duration = Duration::from_millis(20);
/// Leaves a quarter of a second for the handshake, so that a link is back within a second.
const MAX_REDIAL: Duration = Duration::from_millis(750);
/// Between hurried dials of all links together, so that a thousand dead masters cannot keep us busy.
const HURRIED_SPACING: Duration = Duration::from_millis(2);
/// A connection that the other side has closed is back within this, if nothing else is wrong.
const BLINK: Duration = Duration::from_millis(250);
/// This many neighbouring groups do their periodic work in one tick: enough to share
/// wake-ups and writes, few enough to keep the tick short.
const GROUPS_PER_PHASE: usize = 32;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LinkError {
    #[error("connection refused")]
    Refused,
    #[error("timed out")]
    TimedOut,
    #[error("connection closed")]
    Closed,
    #[error("wrong password or user")]
    WrongPassword,
    #[error("a password is required, and none is set")]
    PasswordRequired,
    #[error("TLS failed: {0}")]
    Tls(String),
    #[error("DNS look-up failed: {0}")]
    Dns(String),
    /// The other side sent something that is no valid reply.
    #[error("protocol error: {0}")]
    Protocol(String),
    /// The other side answered a command with an error.
    #[error("{0} was answered with \"{1}\"")]
    Rejected(&'static str, String),
    /// We lack descriptors, ports or memory, which says nothing about the other side.
    #[error("this sentinel cannot open a connection: {0}")]
    Local(String),
    #[error("{0}")]
    Other(String),
}

/// What a reply will be the answer to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    /// The reply changes nothing.
    Unheeded,
    Auth,
    Ping,
    Info,
    Marker,
    Settings,
    Subscribe,
    /// One command of the role change with this serial number.
    Order(u64, OrderPart),
    Pause,
    InfoUnderPause,
    /// Whether the master is down and, with an epoch, a vote.
    Opinion(Topic, Option<Epoch>),
    Description(Topic),
    /// Whether the configuration of this epoch has been saved.
    Acceptance(Topic, Epoch),
    /// A seed's id, and then its master.
    Identity,
    Introduction,
    /// A peer's list of sentinels or of replicas.
    Listing(Topic, Roll),
}

impl Request {
    pub fn is_info(self) -> bool {
        matches!(self, Self::Info | Self::InfoUnderPause | Self::Order(_, OrderPart::Verify))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Roll {
    Peers,
    Replicas,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OrderPart {
    AbortFailover,
    Follow,
    RewriteConfig,
    KillClients,
    Exec,
    Installation,
    Verify,
}

/// A group as it was when a peer was asked about it. A new master makes a new topic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Topic {
    pub group: GroupId,
    pub generation: u64,
}

pub struct Link {
    owner: Job,
    /// The credentials and command names of a server. Peers take the global ones.
    pub options: Option<Arc<GroupOptions>>,
    state: State,
    last_dial: Option<Time>,
    dialled_ip: Option<IpAddr>,
    info_asked: Option<Time>,
    /// Since when the link has been of no use. Only a good reply ends an outage.
    outage_since: Option<Time>,
    pub error: Option<LinkError>,
    /// Every millisecond counts in finding out that a refusing server is back.
    pub hurry: bool,
    /// Every INFO goes with the questions of an inspection.
    pub inspects: bool,
}

enum State {
    Down { redial_at: Time },
    Dialing(LinkId),
    Up(Connection),
}

pub struct Connection {
    pub id: LinkId,
    pub since: Time,
    pub local_ip: IpAddr,
    pending: VecDeque<(Request, Time)>,
    auth_refused: bool,
}

impl Link {
    pub fn new(owner: Job, options: Option<Arc<GroupOptions>>) -> Self {
        let state = State::Down { redial_at: Time::ZERO };
        Self {
            owner,
            options,
            state,
            last_dial: None,
            dialled_ip: None,
            info_asked: None,
            outage_since: None,
            error: None,
            hurry: false,
            inspects: false,
        }
    }

    pub fn phase(&self) -> u64 {
        match self.owner {
            Job::Group(GroupId(index)) => (index / GROUPS_PER_PHASE) as u64,
            _ => 0,
        }
    }

    pub fn connection(&self) -> Option<&Connection> {
        match &self.state {
            State::Up(connection) => Some(connection),
            _ => None,
        }
    }

    pub fn is_up(&self) -> bool {
        self.connection().is_some()
    }

    /// Up, or being redialled after a `CLIENT KILL`, which every role change brings.
    pub fn looks_up(&self, now: Time) -> bool {
        let just_closed =
            self.error == Some(LinkError::Closed) && self.outage_since.is_some_and(|at| now.since(at) < BLINK);
        self.is_up() || just_closed
    }

    pub fn id(&self) -> Option<LinkId> {
        match &self.state {
            State::Down { .. } => None,
            State::Dialing(id) | State::Up(Connection { id, .. }) => Some(*id),
        }
    }

    pub fn pending(&self) -> usize {
        self.connection().map_or(0, |connection| connection.pending.len())
    }

    /// When INFO was last sent on the latest connection.
    pub fn info_asked(&self) -> Option<Time> {
        self.info_asked
    }

    pub fn awaits(&self, request: Request) -> bool {
        self.connection().is_some_and(|connection| connection.pending.iter().any(|(asked, _)| *asked == request))
    }

    /// Dials if the link is down and its wait is over, or if its name has moved to another address.
    pub fn maintain(&mut self, ctx: &mut Context, addr: &Addr) {
        let moved = self.is_up() && self.dialled_ip.is_some_and(|ip| !ctx.names.ips(&addr.host).contains(&ip));
        if moved {
            self.close(ctx);
        }
        let State::Down { redial_at } = self.state else { return };
        if !ctx.due(redial_at) {
            return;
        }
        self.last_dial = Some(ctx.now());
        // The cached address is dialled meanwhile: a sick resolver must not keep us from a healthy server.
        // A move is itself the result of a look-up, and under round-robin DNS another would move it again.
        if !moved {
            ctx.look_up(&addr.host);
        }
        let name = match &addr.host {
            Host::Name(name) => Some(name.clone()),
            Host::Ip(_) => None,
        };
        if let Some(ip) = ctx.names.ip(&addr.host) {
            let link = LinkId { serial: ctx.serial(), owner: self.owner };
            (self.state, self.dialled_ip) = (State::Dialing(link), Some(ip));
            let tls = self.options.as_ref().and_then(|options| options.tls);
            ctx.output(Output::Connect { link, addr: SocketAddr::new(ip, addr.port), name, tls });
        } else {
            let cause = name.as_deref().and_then(|name| ctx.names.error(name)).unwrap_or("no answer yet");
            self.fail(ctx, LinkError::Dns(cause.to_owned()));
        }
    }

    pub fn handle_connected(&mut self, ctx: &mut Context, local_ip: IpAddr, purpose: &str) {
        let State::Dialing(id) = self.state else { return };
        self.info_asked = None;
        let pending = VecDeque::new();
        self.state = State::Up(Connection { id, since: ctx.now(), local_ip, pending, auth_refused: false });
        let login = match &self.options {
            Some(group) => ctx.logins.for_server(group),
            None => ctx.logins.for_peer(&ctx.options),
        };
        login.into_iter().for_each(|login| self.send(ctx, login, Request::Auth));
        let name = format!("sentinel-{:.8}-{purpose}", ctx.id.to_string());
        self.send(ctx, Command::SetName(name), Request::Unheeded);
    }

    /// Does nothing while the link is down.
    pub fn send(&mut self, ctx: &mut Context, command: Command, request: Request) {
        if self.inspects && request.is_info() {
            self.send(ctx, Command::ReadMarker, Request::Marker);
            self.send(ctx, Command::ReadSettings, Request::Settings);
        }
        let State::Up(connection) = &mut self.state else { return };
        connection.pending.push_back((request, ctx.now()));
        if request.is_info() {
            self.info_asked = Some(ctx.now());
        }
        let alias = self.options.as_ref().and_then(|options| options.alias_of(command.name())).cloned();
        ctx.output(Output::Send { link: connection.id, command, alias });
    }

    /// The request that `reply` answers, and when it was sent.
    pub fn match_reply(&mut self, reply: &Frame) -> Option<(Request, Time)> {
        let State::Up(connection) = &mut self.state else { return None };
        let (request, sent) = connection.pending.pop_front()?;
        // A refused AUTH is no fault yet, as the server may need none. Its text may echo the password.
        connection.auth_refused |= request == Request::Auth && matches!(reply, Frame::Error(_));
        Some((request, sent))
    }

    /// Explains why `command` did not get the reply that it should.
    pub fn rejection(&self, command: &'static str, reply: &Frame) -> LinkError {
        match reply {
            Frame::Error(text) if text.starts_with("NOAUTH") => match self.connection() {
                Some(Connection { auth_refused: true, .. }) => LinkError::WrongPassword,
                _ => LinkError::PasswordRequired,
            },
            Frame::Error(text) => LinkError::Rejected(command, excerpt(text)),
            _ => LinkError::Protocol(format!("unexpected reply to {command}")),
        }
    }

    /// A good reply has come.
    pub fn proven(&mut self) {
        (self.outage_since, self.error) = (None, None);
    }

    /// Gives the connection up. The first redial is immediate; later ones wait as the outage ages.
    pub fn fail(&mut self, ctx: &mut Context, error: LinkError) {
        self.close(ctx);
        let now = ctx.now();
        let outage = now.since(*self.outage_since.get_or_insert(now));
        let mut redial_at = self.last_dial.map_or(now, |last| last + (outage / 4).clamp(MIN_REDIAL, MAX_REDIAL));
        let hurried = (now + MIN_REDIAL).max(ctx.last_hurried_dial + HURRIED_SPACING);
        if self.hurry && error == LinkError::Refused && hurried < redial_at {
            (redial_at, ctx.last_hurried_dial) = (hurried, hurried);
        }
        self.state = State::Down { redial_at };
        self.error = Some(error);
        ctx.wake_at(redial_at);
    }

    /// If the link is stepped again, it redials at once.
    pub fn close(&mut self, ctx: &mut Context) {
        if let Some(id) = self.id() {
            ctx.output(Output::Close(id));
        }
        self.state = State::Down { redial_at: Time::ZERO };
    }
}

/// As much of a server's error as is worth keeping.
pub(super) fn excerpt(error: &str) -> String {
    const LENGTH: usize = 160;
    let cause = error.split(", with args beginning with").next().unwrap_or(error);
    cause.chars().take(LENGTH).collect()
}
