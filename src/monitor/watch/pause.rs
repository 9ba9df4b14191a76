//! Holding back a master's writes while a replica catches up.

use std::time::Duration;

use super::link::{Link, Request, excerpt};
use crate::monitor::base::{Context, LinkId, Time};
use crate::wire::{Command, Frame, Id, Info};

/// Well inside the time that clients usually give a command.
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

pub struct Pause {
    pub since: Time,
    /// The server counts from later than we do, so the pause lasts at least until then.
    ends: Time,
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
    Refused(String),
}

impl Pause {
    pub fn halfway(&self) -> Time {
        self.since + self.ends.since(self.since) / 2
    }

    /// A pause also blocks hellos, and the PINGs behind them, so it has to stay well under `down_after`.
    /// It ends by itself if we die. A `rehearsal` sends the same commands, but holds nothing back.
    pub(super) fn begin(ctx: &mut Context, link: &mut Link, down_after: Duration, rehearsal: bool) -> Self {
        let (since, length) = (ctx.now(), (down_after / 2).clamp(Duration::from_millis(1), LONGEST_PAUSE));
        link.send(ctx, Command::PauseWrites(if rehearsal { Duration::ZERO } else { length }), Request::Pause);
        link.send(ctx, Command::Info, Request::InfoUnderPause);
        Self { since, ends: since + length, state: PauseState::Asked, link: link.id(), lift: false, rehearsal }
    }

    /// Whether the connection that asked for it still stands.
    pub(super) fn is_unbroken(&self, link: &Link) -> bool {
        link.is_up() && self.link == link.id()
    }

    /// The server has not confirmed the pause, which ends by itself if it begins at all.
    pub fn is_unconfirmed(&self) -> bool {
        self.state == PauseState::Asked
    }

    pub(super) fn lift(&mut self) {
        self.lift = true;
    }

    /// Returns whether it is over.
    pub(super) fn step(&self, ctx: &mut Context, link: &mut Link) -> bool {
        if self.lift && link.is_up() {
            if !self.rehearsal && !matches!(self.state, PauseState::Refused(_)) {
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
        self.state = match (request, &self.state, reply) {
            (Request::Pause, _, Frame::Error(error)) => {
                PauseState::Refused(format!("CLIENT PAUSE was answered with \"{}\"", excerpt(error)))
            }
            (Request::InfoUnderPause, PauseState::Asked, _) => {
                position.unwrap_or_else(|| PauseState::Refused("it does not report itself as a master".to_owned()))
            }
            _ => return,
        };
    }
}
