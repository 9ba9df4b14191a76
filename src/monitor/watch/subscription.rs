//! A server's second link, on which it passes on the hellos that are published to it.

use std::net::IpAddr;

use super::link::{Link, LinkError, Request};
use crate::monitor::base::{Context, Time};
use crate::wire::{Command, Frame, Hello};

/// Our own hellos come back on it, so a link that is silent for this many publish periods is dead.
const SILENT_PERIODS: u32 = 3;

pub(super) struct Subscription {
    pub link: Link,
    last_heard: Time,
}

pub(super) enum Message {
    Subscribed,
    Hello(Hello),
}

impl Subscription {
    pub fn new(link: Link, now: Time) -> Self {
        Self { link, last_heard: now }
    }

    pub fn end_if_silent(&mut self, ctx: &mut Context) {
        let Some(connection) = self.link.connection() else { return };
        let old_enough = connection.since + ctx.tuning.min_link_reconnect_period;
        if ctx.overdue(old_enough.max(self.last_heard + ctx.tuning.publish_period * SILENT_PERIODS)) {
            self.link.fail(ctx, LinkError::TimedOut);
        }
    }

    pub fn handle_connected(&mut self, ctx: &mut Context, local_ip: IpAddr) {
        self.link.handle_connected(ctx, local_ip, "pubsub");
        self.link.send(ctx, Command::SubscribeToHellos, Request::Subscribe);
    }

    pub fn handle_frame(&mut self, ctx: &mut Context, frame: &Frame) -> Option<Message> {
        self.last_heard = ctx.now();
        match (self.link.match_reply(frame), frame) {
            (Some((Request::Subscribe, _)), Frame::Array(_)) => {
                self.link.proven();
                Some(Message::Subscribed)
            }
            (Some((Request::Subscribe, _)), _) => {
                let error = self.link.rejection("SUBSCRIBE", frame);
                self.link.fail(ctx, error);
                None
            }
            (None, Frame::Array(parts)) => match &parts[..] {
                [_kind, _channel, Frame::BulkString(text)] => Hello::parse(text).map(Message::Hello),
                _ => None,
            },
            _ => None,
        }
    }
}
