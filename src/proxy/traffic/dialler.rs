//! Connecting to the master. While that fails, one client tries for all who wait.

use std::io;
use std::time::{Duration, Instant};

use mio::net::TcpStream;
use socket2::SockRef;

use crate::daemon::keepalive;
use crate::proxy::sentinels::Master;

const RETRY: Duration = Duration::from_millis(50);
/// A master's host that vanishes without a failover leaves no connection open for good.
const KEEPALIVE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Dialler {
    /// Counts through the addresses of the master's name, and stays at one that works.
    choice: usize,
    /// `Some` since the last failure.
    retry_at: Option<Instant>,
    complained: bool,
}

impl Dialler {
    pub fn retry_at(&self) -> Option<Instant> {
        self.retry_at
    }

    pub fn may_dial(&self, now: Instant) -> bool {
        self.retry_at.is_none_or(|at| at <= now)
    }

    pub fn dial(&mut self, now: Instant, master: &Master) -> io::Result<TcpStream> {
        if let Some(at) = &mut self.retry_at {
            *at = now + RETRY;
            self.choice += 1;
        }
        let index = self.choice.checked_rem(master.sockets.len());
        let socket =
            TcpStream::connect(master.sockets[index.ok_or_else(|| io::Error::other("its name has no address"))?])?;
        socket.set_nodelay(true)?;
        SockRef::from(&socket).set_tcp_keepalive(&keepalive(KEEPALIVE))?;
        Ok(socket)
    }

    pub fn failed(&mut self, now: Instant, master: &Master, error: &io::Error) {
        if !std::mem::replace(&mut self.complained, true) {
            tracing::warn!("Cannot connect to the master, {}: {error}. New connections wait", master.addr);
        }
        self.retry_at.get_or_insert(now);
    }

    pub fn succeeded(&mut self, socket: &TcpStream, master: &Master) {
        if std::mem::take(&mut self.complained) {
            tracing::info!("The master, {}, takes connections", master.addr);
        }
        if self.retry_at.take().is_some() {
            let reached = socket.peer_addr().ok();
            self.choice = master.sockets.iter().position(|&addr| Some(addr) == reached).unwrap_or(0);
        }
    }
}
