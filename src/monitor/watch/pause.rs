//! Holding back a master's writes while a replica catches up.

use std::time::Duration;

use super::link::{Link, Request, excerpt};
use crate::monitor::base::{Context, LinkId, Time};
use crate::wire::{Command, Frame, Id, Info};

/// Well inside the time that clients usually give a command.
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

pub struct Pause {
    pub since: Time,
    /// How long clients are kept waiting for a failover that does not get on.
    length: Duration,
    /// The server counts from later than we do, so the pause lasts at least until then.
    pub ends: Time,
    /// It has been extended to outlast a slow command.
    pub extended: bool,
    pub state: PauseState,
    /// A server that has lost this connection may have restarted, and forgotten the pause.
    link: Option<LinkId>,
    /// Nobody needs the pause any more.
    lift: bool,
    /// It holds nothing back, and an UNPAUSE could end another leader's pause.
    rehearsal: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PauseState {
    Asked,
    /// Every acknowledged write lies in this history, up to this offset.
    Holding {
        history: Option<Id>,
        offset: u64,
    },
    /// The server has been told to follow its successor.
    Fencing,
    /// It is a replica now, and will acknowledge no write when the pause ends.
    Fenced,
    Refused(String),
}

impl Pause {
    /// The time at which this many quarters of the pause are gone.
    pub fn quarter(&self, quarters: u32) -> Time {
        self.since + self.length * quarters / 4
    }

    /// A pause also blocks hellos, and the PINGs behind them, so it has to stay well under `down_after`.
    /// It ends by itself if we die. A `rehearsal` sends the same commands, but holds nothing back.
    pub(super) fn begin(ctx: &mut Context, link: &mut Link, down_after: Duration, rehearsal: bool) -> Self {
        let (since, length) = (ctx.now(), (down_after / 2).clamp(Duration::from_millis(1), LONGEST_PAUSE));
        send_pause(ctx, link, if rehearsal { Duration::ZERO } else { length });
        let (ends, state) = (since + length, PauseState::Asked);
        Self { since, length, ends, extended: false, state, link: link.id(), lift: false, rehearsal }
    }

    /// The position is read again, since the first pause may have run out by the time that this is carried out.
    pub(super) fn extend(&mut self, ctx: &mut Context, link: &mut Link, length: Duration) {
        (self.ends, self.extended, self.state) = (ctx.now() + length, true, PauseState::Asked);
        send_pause(ctx, link, length);
    }

    /// Whether the connection that asked for it still stands.
    pub(super) fn is_unbroken(&self, link: &Link) -> bool {
        link.is_up() && self.link == link.id()
    }

    /// The server has not confirmed a short pause, which ends by itself if it begins at all.
    pub fn is_unconfirmed(&self) -> bool {
        self.state == PauseState::Asked && !self.extended
    }

    pub(super) fn lift(&mut self) {
        self.lift = true;
    }

    /// Returns whether it is over.
    pub(super) fn step(&self, ctx: &mut Context, link: &mut Link) -> bool {
        if self.lift && link.is_up() {
            if !self.rehearsal && (self.extended || !matches!(self.state, PauseState::Refused(_))) {
                link.send(ctx, Command::Unpause, Request::Unheeded);
            }
            return true;
        }
        let has_run_out = ctx.due(self.ends);
        if has_run_out {
            ctx.wake_at(ctx.now());
        }
        has_run_out
    }

    /// `info` is the reply, if that is a report.
    pub(super) fn handle_reply(&mut self, request: Request, reply: &Frame, info: Option<&Info>) {
        let master = info.filter(|info| info.is_master());
        let position = master.map(|info| PauseState::Holding { history: info.replication_id, offset: info.offset });
        let refused =
            |command, error| PauseState::Refused(format!("{command} was answered with \"{}\"", excerpt(error)));
        self.state = match (request, &self.state, reply) {
            (Request::Pause, _, Frame::Error(error)) => refused("CLIENT PAUSE", error),
            (Request::InfoUnderPause, PauseState::Asked, _) => {
                position.unwrap_or_else(|| PauseState::Refused("it does not report itself as a master".to_owned()))
            }
            (Request::Fence, _, Frame::Error(error)) => refused("SLAVEOF", error),
            (Request::InfoAfterFence, PauseState::Fencing, _) => PauseState::Fenced,
            _ => return,
        };
    }
}

fn send_pause(ctx: &mut Context, link: &mut Link, length: Duration) {
    link.send(ctx, Command::PauseWrites(length), Request::Pause);
    link.send(ctx, Command::Info, Request::InfoUnderPause);
}
