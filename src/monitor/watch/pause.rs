//! Holding back a master's writes while a replica catches up.

use std::time::Duration;

use super::link::{Request, excerpt};
use super::server::Server;
use crate::monitor::base::{Context, LinkId, Time};
use crate::wire::{Addr, Command, Frame, Id};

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
}

impl Server {
    /// A pause also blocks hellos, and the PINGs behind them, so it has to stay well under `down_after`.
    /// It ends by itself if we die. A `rehearsal` sends the same commands, but holds nothing back.
    pub fn pause_writes(&mut self, ctx: &mut Context, down_after: Duration, rehearsal: bool) {
        let (since, link) = (ctx.now(), self.probe.link.id());
        let length = (down_after / 2).clamp(Duration::from_millis(1), LONGEST_PAUSE);
        let (ends, state) = (since + length, PauseState::Asked);
        self.pause = Some(Pause { since, length, ends, extended: false, state, link, lift: false });
        self.send_pause(ctx, if rehearsal { Duration::ZERO } else { length });
    }

    /// The position is read again, since the first pause may have run out by the time that this is carried out.
    pub fn extend_pause(&mut self, ctx: &mut Context, length: Duration) {
        if let Some(pause) = &mut self.pause {
            (pause.ends, pause.extended, pause.state) = (ctx.now() + length, true, PauseState::Asked);
            self.send_pause(ctx, length);
        }
    }

    fn send_pause(&mut self, ctx: &mut Context, length: Duration) {
        self.send(ctx, Command::PauseWrites(length), Request::Pause);
        self.send(ctx, Command::Info, Request::InfoUnderPause);
    }

    /// The pause, if the connection that asked for it still stands.
    pub fn unbroken_pause(&self) -> Option<&Pause> {
        self.pause.as_ref().filter(|pause| self.probe.link.is_up() && pause.link == self.probe.link.id())
    }

    /// It has not confirmed a short pause, which ends by itself if it begins at all.
    pub fn awaits_pause(&self) -> bool {
        self.pause.as_ref().is_some_and(|pause| pause.state == PauseState::Asked && !pause.extended)
    }

    /// Makes it a replica without dropping its clients, who would only be sent back to it.
    pub fn fence(&mut self, ctx: &mut Context, successor: &Addr) {
        if let Some(pause) = &mut self.pause {
            pause.state = PauseState::Fencing;
        }
        self.send(ctx, Command::Follow(Some(ctx.show(successor))), Request::Fence);
        self.send(ctx, Command::Info, Request::InfoAfterFence);
    }

    pub fn lift_pause(&mut self) {
        if let Some(pause) = &mut self.pause {
            pause.lift = true;
        }
    }

    pub fn step_pause(&mut self, ctx: &mut Context) {
        let Some(pause) = &self.pause else { return };
        if pause.lift && self.probe.link.is_up() {
            if pause.extended || !matches!(pause.state, PauseState::Refused(_)) {
                self.send(ctx, Command::Unpause, Request::Unheeded);
            }
            self.pause = None;
        } else if ctx.due(pause.ends) {
            self.pause = None;
            ctx.wake_at(ctx.now());
        }
    }

    pub fn handle_pause_reply(&mut self, request: Request, asked: Time, reply: &Frame) {
        let position = self.info_since(asked).filter(|info| info.is_master() && self.info_error.is_none());
        let position = position.map(|info| PauseState::Holding { history: info.replication_id, offset: info.offset });
        let Some(pause) = self.pause.as_mut().filter(|pause| pause.since <= asked) else { return };
        let refused =
            |command, error| PauseState::Refused(format!("{command} was answered with \"{}\"", excerpt(error)));
        pause.state = match (request, &pause.state, reply) {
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
