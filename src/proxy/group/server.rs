//! Connecting to one server. While that fails, one client tries for all who wait.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use crate::daemon::threads::lock;
use crate::daemon::{Stream, Tls, keepalive};
use crate::proxy::session::ServerId;
use crate::wire::{Addr, Host};

const RETRY: Duration = Duration::from_millis(50);
/// Outlasts one lost SYN.
const DIAL_LIMIT: Duration = Duration::from_secs(2);
/// A host that vanishes without a failover leaves no connection open for good.
const KEEPALIVE: Duration = Duration::from_secs(60);

pub struct Server {
    pub id: ServerId,
    pub addr: Addr,
    pub sockets: Vec<SocketAddr>,
    is_master: bool,
    /// The index of the socket address that worked last.
    choice: AtomicUsize,
    /// `Some` from a failure until the next success.
    failure: Mutex<Option<Failure>>,
    turn: tokio::sync::Mutex<()>,
}

#[derive(Clone, Copy)]
struct Failure {
    at: Instant,
    /// No process answered, as opposed to a fault of TLS or of this host.
    was_gone: bool,
}

impl Server {
    pub fn new(id: ServerId, addr: Addr, sockets: Vec<SocketAddr>, is_master: bool) -> Self {
        let (choice, failure, turn) = Default::default();
        Self { id, addr, sockets, is_master, choice, failure, turn }
    }

    pub fn is_master(&self) -> bool {
        self.is_master
    }

    pub fn failed_at(&self) -> Option<Instant> {
        lock(&self.failure).map(|failure| failure.at)
    }

    /// Whatever answers next may be another process.
    pub fn gone_at(&self) -> Option<Instant> {
        lock(&self.failure).filter(|failure| failure.was_gone).map(|failure| failure.at)
    }

    /// A reader has other servers to go to, and does not wait for its turn.
    pub async fn connect(&self, tls: Option<&Tls>) -> Option<Stream> {
        let mut turn = None;
        if self.is_master && self.failed_at().is_some() {
            turn = Some(self.turn.lock().await).filter(|_| self.failed_at().is_some());
        }
        if turn.is_some() {
            sleep(RETRY).await;
        }
        let outcome = self.dial(tls).await;
        self.record(outcome.as_ref().err());
        outcome.ok()
    }

    /// Whether a process is there. One that is dying still takes connections, for a moment after it has closed others.
    pub async fn is_alive(&self, tls: Option<&Tls>) -> bool {
        let ping = async {
            let mut stream = self.dial(tls).await?;
            stream.write_all(b"PING\r\n").await?;
            timeout(DIAL_LIMIT, stream.read_u8()).await.unwrap_or(Ok(0))
        };
        ping.await.inspect_err(|error| self.record(Some(error))).is_ok()
    }

    async fn dial(&self, tls: Option<&Tls>) -> io::Result<Stream> {
        let tcp = self.open_socket().await?;
        tcp.set_nodelay(true)?;
        SockRef::from(&tcp).set_tcp_keepalive(&keepalive(KEEPALIVE))?;
        // Closing then resets it. So the kernel delivers no stale request later, and the local port is free at once.
        SockRef::from(&tcp).set_linger(Some(Duration::ZERO))?;
        let Some(tls) = tls else { return Ok(Stream::Tcp(tcp)) };
        let name = if let Host::Name(name) = &self.addr.host { Some(&**name) } else { None };
        tls.connect(tcp, name).await.map_err(|error| io::Error::other(format!("TLS failed: {error}")))
    }

    async fn open_socket(&self) -> io::Result<TcpStream> {
        let (first, mut error) = (self.choice.load(Ordering::Relaxed), io::Error::other("its name has no address"));
        for index in (first..self.sockets.len()).chain(0..first) {
            match timeout(DIAL_LIMIT, TcpStream::connect(self.sockets[index])).await {
                Ok(Ok(tcp)) => {
                    self.choice.store(index, Ordering::Relaxed);
                    return Ok(tcp);
                }
                Ok(Err(cause)) if cause.kind() == ErrorKind::AddrNotAvailable => {
                    error = io::Error::other("this host has no local port or address left for it");
                }
                Ok(Err(cause)) => error = cause,
                Err(_) => error = ErrorKind::TimedOut.into(),
            }
        }
        Err(error)
    }

    fn record(&self, error: Option<&io::Error>) {
        let failure = error.map(|error| Failure { at: Instant::now(), was_gone: error.kind() != ErrorKind::Other });
        let had_failed = std::mem::replace(&mut *lock(&self.failure), failure).is_some();
        let (addr, role) = (&self.addr, if self.is_master { "the master" } else { "a replica" });
        match error {
            Some(error) if !had_failed => tracing::warn!("Cannot connect to {role}, {addr}: {error}"),
            None if had_failed => tracing::info!("Connected to {role}, {addr}, again"),
            _ => {}
        }
    }
}
