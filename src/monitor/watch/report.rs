//! What a server's INFO says about it, and how that differs from what it said before.

use super::inspection::Inspection;
use super::link::Link;
use crate::monitor::base::{Context, Packed, Time};
use crate::wire::{Frame, Info};

/// An INFO reply.
pub struct Report {
    pub info: Info,
    pub text: Packed,
    /// In a managed group.
    pub inspection: Option<Box<Inspection>>,
    pub asked: Time,
    pub received: Time,
    /// This process has counted no write between then and this reply.
    pub unchanged_since: Time,
}

impl Report {
    pub(super) fn parse(ctx: &mut Context, reply: &Frame, asked: Time, before: Option<&Self>) -> Option<Self> {
        let Frame::BulkString(text) = reply else { return None };
        let (info, received) = (Info::parse(text)?, ctx.now());
        let count = |info: &Info| info.run_id.zip(info.changes);
        let unchanged = before.filter(|before| count(&info).is_some() && count(&before.info) == count(&info));
        let unchanged_since = unchanged.map_or(received, |before| before.unchanged_since);
        Some(Self { info, text: ctx.packer.pack(text), inspection: None, asked, received, unchanged_since })
    }

    /// Whether it is from the process that `link` is connected to now.
    pub(super) fn came_over(&self, link: &Link) -> bool {
        link.connection().is_some_and(|connection| self.asked >= connection.since)
    }
}

/// How an INFO differs from the one before.
pub struct Changes {
    /// `None` for a server's first INFO, and for the first since it was deposed.
    pub before: Option<Box<Info>>,
    pub restarted: bool,
    pub role_changed: bool,
    /// It has answered more writes with `-READONLY`.
    pub refused_writes: bool,
}

impl Changes {
    pub(super) fn between(before: Option<Report>, now: &Report, link: &Link, role_changed: bool) -> Self {
        let known = before.as_ref().and_then(|before| before.info.run_id);
        // On a new link it may be another sentinel that has just dropped all clients, us among them.
        let on_this_link = before.as_ref().filter(|before| before.came_over(link));
        Self {
            restarted: known.is_some() && known != now.info.run_id,
            role_changed,
            refused_writes: on_this_link.is_some_and(|before| now.info.readonly_errors > before.info.readonly_errors),
            before: before.map(|before| Box::new(before.info)),
        }
    }
}
