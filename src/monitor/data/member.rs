//! What the INFO replies from one address have shown about its copy of the data.

use super::chain::Chain;
use super::position::Position;
use crate::monitor::base::Time;
use crate::monitor::watch::{Changes, Server};
use crate::wire::{Info, Point, Upstream};

/// Outlasts an absence, and a restart.
#[derive(Default)]
pub struct Member {
    position: Option<Position>,
    /// It wrote its history itself, as a master.
    is_author: bool,
    /// When it last had something from the group's master. A link may be dead before it breaks, so this is an estimate.
    streamed_at: Option<Time>,
    /// At its last INFO it followed the master that the group has now.
    followed_master: bool,
}

impl Member {
    pub fn restored(position: Position, streamed_at: Option<Time>) -> Self {
        Self { position: Some(position), streamed_at, ..Self::default() }
    }

    pub fn position(&self) -> Option<Position> {
        self.position
    }

    pub fn is_author(&self) -> bool {
        self.is_author
    }

    pub fn streamed_at(&self) -> Option<Time> {
        self.streamed_at
    }

    pub fn note_new_master(&mut self) {
        self.followed_master = false;
    }

    /// Its history has become the group's, however it started.
    pub fn trust(&mut self, at: Point, has_keys: bool) {
        self.position = Some(Position::Streamed { at, has_keys });
    }

    /// It has just answered with `info`, which the chain has seen. A server that is loading has no position yet.
    pub fn update_position(&mut self, chain: &Chain, info: &Info, before: Option<&Info>) {
        if info.loading {
            return;
        }
        let has_keys = info.has_keys;
        let last_seen = self.position.and_then(|position| position.last_seen());
        let was_placed = matches!(self.position, Some(Position::Streamed { .. }));
        // Bytes of a full sync arrive long before they replace its data, and its history with it.
        let is_unchanged = before.is_some_and(|before| before.point().map(|it| it.history) == info.replication_id);
        // A master's own id places it among no other copies, so without a known parent it is where it was last seen.
        let is_from_a_snapshot = info.has_ancestry() && !info.started_empty && !info.has_append_only_file;
        let is_placed = match is_unchanged {
            true => was_placed,
            false => info.has_synced() || (is_from_a_snapshot && !(info.is_master() && last_seen.is_some())),
        };
        self.is_author = info.is_master() || (self.is_author && last_seen.map(|it| it.history) == info.replication_id);
        self.position = Some(
            match info.point().filter(|&at| is_placed || chain.is_related(at) || chain.generation(at).is_some()) {
                Some(at) => Position::Streamed { at, has_keys },
                None if info.started_empty && info.replication_id.is_some() => Position::Empty,
                None => Position::Unknown { last_seen: last_seen.filter(|_| has_keys), has_keys },
            },
        );
    }

    /// `server` has just answered INFO, by which it `follows_master` or not.
    pub fn update_stream(&mut self, now: Time, server: &Server, changes: &Changes, follows_master: bool) {
        let (before, followed) =
            (changes.before.as_deref(), std::mem::replace(&mut self.followed_master, follows_master));
        if changes.restarted
            && followed
            && before.and_then(|it| it.upstream.as_ref()).is_some_and(Upstream::is_streaming)
        {
            self.streamed_at = self.streamed_at.max(Some(server.probe().heard_before_outage));
        }
        let Some((info, upstream)) = server.info().zip(server.upstream()).filter(|_| follows_master) else { return };
        // A broken link may have been one to another master, or may have carried nothing for long.
        let was_in_use = before.is_none_or(|before| followed && before.offset != info.offset);
        if let Some(silence) = upstream.silence().filter(|_| upstream.link_up || was_in_use) {
            self.streamed_at = Some(now.minus(silence));
        }
    }
}

/// Tells the chain which history the server's own continues.
pub fn learn_ancestry(chain: &mut Chain, server: &Server, changes: &Changes) {
    let Some((info, at)) = server.info().and_then(|info| Some((info, info.point()?))) else { return };
    info.forked_from.into_iter().for_each(|fork| chain.learn_fork(at.history, fork));
    chain.extend(at);

    // A master's first replica gives it a new history that names no parent, and two promotions hide the first one's.
    // But a process that has followed nobody meanwhile still holds all that it had.
    let is_unfed = |info: &Info| info.upstream.as_ref().is_none_or(Upstream::is_parking);
    let before = changes.before.as_deref().filter(|before| {
        !changes.restarted && is_unfed(before) && is_unfed(info) && before.bytes_fed == info.bytes_fed
    });
    if let Some((before, then)) = before.and_then(|before| Some((before, before.point()?)))
        && chain.ancestry(at).all(|ancestor| ancestor.history != then.history)
    {
        let oldest = info.forked_from.unwrap_or(at).history;
        chain.learn_fork(oldest, if before.is_master() { Point { offset: u64::MAX, ..then } } else { then });
    }
}
