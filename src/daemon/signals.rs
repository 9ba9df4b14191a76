//! The signals that ask for a shutdown or a reload.
//!
//! A port or a pid file invites them before the runtime exists that can handle them, so they are blocked in between.

use std::io;

use nix::sys::signal::{SigSet, Signal};
use tokio::signal::unix::{self, SignalKind};

/// While this exists, a signal stays pending instead of ending the process.
pub struct BlockedSignals(SigSet);

impl BlockedSignals {
    /// Call it before anything listens, and before any thread starts: threads inherit the mask.
    pub fn block() -> io::Result<Self> {
        let signals = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP, Signal::SIGXFSZ]);
        signals.thread_block()?;
        Ok(Self(signals))
    }

    /// Returns the requests for a shutdown, and SIGHUP. Call it inside the runtime, on the thread that blocked them.
    pub fn handle(self) -> io::Result<(Shutdown, unix::Signal)> {
        // A handler outlives its stream, so this is ignored from here on: outgrowing a file size limit should fail the
        // write, not end the process.
        drop(unix::signal(SignalKind::from_raw(Signal::SIGXFSZ as i32))?);
        let (terminate, interrupt) = (unix::signal(SignalKind::terminate())?, unix::signal(SignalKind::interrupt())?);
        let sighup = unix::signal(SignalKind::hangup())?;
        self.0.thread_unblock()?;
        Ok((Shutdown { terminate, interrupt }, sighup))
    }
}

pub struct Shutdown {
    terminate: unix::Signal,
    interrupt: unix::Signal,
}

impl Shutdown {
    /// Waits for a signal and gives its name. Cancelling it loses nothing.
    pub async fn requested(&mut self) -> &'static str {
        tokio::select! {
            _ = self.terminate.recv() => "SIGTERM",
            _ = self.interrupt.recv() => "SIGINT",
        }
    }
}
