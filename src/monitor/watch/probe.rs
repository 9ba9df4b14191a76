//! A command link and the PINGs on it: the one source of "it has been silent since".

use std::net::IpAddr;
use std::time::Duration;

use super::link::{Link, LinkError, Request};
use crate::monitor::base::{Cadence, Context, TICK, Time};
use crate::wire::{Addr, Command, Frame};

/// How long a step waits for an answer that it can do without, on a fast network.
const PATIENCE: Duration = Duration::from_millis(250);

/// Longer than a lost link ever waits to be redialled, unless this sentinel stalls.
const LONGEST_DIAL_GAP: Duration = Duration::from_secs(1);

pub struct Probe {
    pub link: Link,
    /// The first unanswered PING or the loss of the link, whichever came first.
    pub silent_since: Option<Time>,
    /// Since when every dial has been refused.
    pub refused_since: Option<Time>,
    /// The first and last of the refusals that came in quick succession, until now or until this connection.
    refusals: Option<(Time, Time)>,
    pub last_reply: Time,
    pub last_good_reply: Time,
    /// The last good reply on an earlier connection.
    pub heard_before_outage: Time,
    pub round_trip: Duration,
    /// The last PING was answered with `-BUSY`.
    pub busy: bool,
    /// When a PING was last answered with `+PONG`, and not merely with `-LOADING`.
    pub last_pong: Option<Time>,
    ping: Cadence,
    ping_in_flight: Option<Time>,
}

impl Probe {
    pub fn new(link: Link, now: Time) -> Self {
        Self {
            link,
            silent_since: Some(now),
            refused_since: None,
            refusals: None,
            last_reply: now,
            last_good_reply: now,
            heard_before_outage: now,
            round_trip: Duration::ZERO,
            busy: false,
            last_pong: None,
            ping: Cadence::default(),
            ping_in_flight: None,
        }
    }

    pub fn step(&mut self, ctx: &mut Context, addr: &Addr, down_after: Duration) {
        if let (Some(connection), Some(sent)) = (self.link.connection(), self.ping_in_flight) {
            let old_enough = connection.since + ctx.tuning.min_link_reconnect_period;
            if ctx.overdue(old_enough.max(sent + down_after / 2)) {
                self.handle_lost(ctx, LinkError::TimedOut);
            }
        }
        self.link.maintain(ctx, addr);
        if matches!(self.link.error, Some(LinkError::Dns(_))) {
            self.silent_since.get_or_insert(ctx.now());
        }
        let period = (down_after / 10).max(TICK).min(ctx.tuning.ping_period);
        if self.link.is_up() && self.ping.fire(ctx, period, self.link.phase()) && self.ping_in_flight.is_none() {
            self.link.send(ctx, Command::Ping, Request::Ping);
            self.ping_in_flight = Some(ctx.now());
            self.silent_since.get_or_insert(ctx.now());
        }
    }

    /// The next PING leaves without waiting for its beat.
    pub fn hurry_ping(&mut self) {
        self.ping = Cadence::default();
    }

    pub fn is_silent_for(&self, ctx: &mut Context, span: Duration) -> bool {
        self.silent_since.is_some_and(|since| ctx.overdue(since + span))
    }

    /// Whether every dial from `time` until now, or until this connection, was refused, with no long gap between two.
    pub fn was_closed_since(&self, time: Time) -> bool {
        self.refusals.is_some_and(|(first, _)| first <= time)
    }

    /// When to stop waiting for an answer to a question asked at `asked`. Earlier silence counts toward it.
    pub fn patience_ends(&self, asked: Time) -> Time {
        self.silent_since.map_or(asked, |since| since.min(asked)) + PATIENCE.max(self.round_trip * 4)
    }

    pub fn handle_connected(&mut self, ctx: &mut Context, local_ip: IpAddr) {
        self.link.handle_connected(ctx, local_ip, "cmd");
        self.refusals.take_if(|&mut (_, last)| ctx.now().since(last) > LONGEST_DIAL_GAP);
        self.heard_before_outage = self.last_good_reply;
        (self.ping, self.ping_in_flight, self.refused_since) = (Cadence::default(), None, None);
    }

    pub fn handle_lost(&mut self, ctx: &mut Context, error: LinkError) {
        let now = ctx.now();
        // While we cannot dial we are blind, and the other side is not silent.
        self.silent_since = (!matches!(error, LinkError::Local(_))).then(|| self.silent_since.unwrap_or(now));
        self.refused_since = (error == LinkError::Refused).then(|| self.refused_since.unwrap_or(now));
        let earlier = self.refusals.filter(|&(_, last)| now.since(last) <= LONGEST_DIAL_GAP);
        self.refusals = (error == LinkError::Refused).then(|| (earlier.map_or(now, |(first, _)| first), now));
        self.link.fail(ctx, error);
    }

    /// Deals with PINGs and stray frames. Returns any other request that `reply` answers, and when it was sent.
    pub fn handle_reply(&mut self, ctx: &mut Context, reply: &Frame) -> Option<(Request, Time)> {
        match self.link.match_reply(reply) {
            Some((Request::Ping, sent)) => self.handle_ping_reply(ctx, reply, sent),
            Some(other) => return Some(other),
            None => self.handle_lost(ctx, LinkError::Protocol("a reply that nothing asked for".to_owned())),
        }
        None
    }

    fn handle_ping_reply(&mut self, ctx: &mut Context, reply: &Frame, sent: Time) {
        let now = ctx.now();
        let error_is = |code: &str| matches!(reply, Frame::Error(text) if text.starts_with(code));
        let pong = matches!(reply, Frame::SimpleString(text) if text.starts_with(b"PONG"));
        (self.ping_in_flight, self.last_reply, self.busy) = (None, now, error_is("BUSY"));
        if pong {
            self.last_pong = Some(now);
        }
        if pong || error_is("LOADING") || error_is("MASTERDOWN") {
            // One PING that sat out a hang says nothing about the network.
            let sample = now.since(sent).min(self.round_trip * 2 + TICK / 10);
            self.round_trip = (self.round_trip * 3 + sample) / 4;
            (self.silent_since, self.last_good_reply) = (None, now);
            return self.link.proven();
        }
        match self.link.rejection("PING", reply) {
            error @ LinkError::Rejected(..) => self.link.error = Some(error),
            // Only a new connection can authenticate again, or get replies back in step.
            error => self.handle_lost(ctx, error),
        }
    }
}
