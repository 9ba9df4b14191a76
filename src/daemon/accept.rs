//! Taking connections from a listening socket.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, RawFd};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream, UnixListener, UnixStream};

use super::complaint::Complaint;
use super::listen::{Bound, Kind, SocketFile};
use super::stream::Stream;
use super::tls::{Tls, TlsError};

/// Out of descriptors, `accept` fails at once for as long as a client waits; this keeps it from spinning.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

pub struct Listener {
    source: Source,
    complaint: Complaint,
}

enum Source {
    Tcp(TcpListener, Option<Tls>),
    Unix(UnixListener, SocketFile),
}

/// A new connection. It holds a descriptor from now on, so it counts as a client even before its handshake.
pub struct Accepted {
    pub ends: Ends,
    pub fd: RawFd,
    transport: Transport,
}

#[derive(Clone, Debug)]
pub enum Ends {
    Tcp { peer: SocketAddr, local: SocketAddr },
    Unix(Arc<Path>),
}

enum Transport {
    Tcp(TcpStream),
    Tls(TcpStream, Tls),
    Unix(UnixStream),
}

impl Listener {
    /// Hands the socket to the current runtime.
    pub fn new(Bound { socket, kind }: Bound) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        let source = match kind {
            Kind::Tcp(tls) => Source::Tcp(TcpListener::from_std(socket.into())?, tls),
            Kind::Unix(file) => Source::Unix(UnixListener::from_std(socket.into())?, file),
        };
        Ok(Self { source, complaint: Complaint::default() })
    }

    /// Waits for the next connection, through any failure. Cancelling it loses none.
    pub async fn accept(&mut self) -> Accepted {
        keep_accepting(&self.complaint, || self.source.accept()).await
    }
}

/// Calls `accept` until it gives a connection.
pub async fn keep_accepting<T, F: Future<Output = io::Result<T>>>(complaint: &Complaint, accept: impl Fn() -> F) -> T {
    loop {
        match accept().await {
            Ok(accepted) => return accepted,
            // The client has given up.
            Err(error) if matches!(error.kind(), io::ErrorKind::ConnectionAborted | io::ErrorKind::ConnectionReset) => {
            }
            Err(error) => {
                if complaint.is_due() {
                    tracing::warn!("Cannot accept client connections: {error}");
                }
                tokio::time::sleep(ACCEPT_RETRY).await;
            }
        }
    }
}

impl Source {
    async fn accept(&self) -> io::Result<Accepted> {
        match self {
            Self::Tcp(listener, tls) => {
                let (tcp, peer) = listener.accept().await?;
                let (ends, fd) = (Ends::Tcp { peer, local: tcp.local_addr()? }, tcp.as_raw_fd());
                let transport = match tls {
                    Some(tls) => Transport::Tls(tcp, tls.clone()),
                    None => Transport::Tcp(tcp),
                };
                Ok(Accepted { ends, fd, transport })
            }
            Self::Unix(listener, SocketFile(path)) => {
                let (unix, _) = listener.accept().await?;
                Ok(Accepted { ends: Ends::Unix(path.clone()), fd: unix.as_raw_fd(), transport: Transport::Unix(unix) })
            }
        }
    }
}

impl Accepted {
    /// Finishes the TLS handshake, if there is one, within its time limit.
    pub async fn establish(self) -> Result<Stream, TlsError> {
        match self.transport {
            Transport::Tcp(tcp) => Ok(Stream::Tcp(tcp)),
            // Boxed, or every plain client's task would be as large as a handshake.
            Transport::Tls(tcp, tls) => Box::pin(tls.accept(tcp)).await,
            Transport::Unix(unix) => Ok(Stream::Unix(unix)),
        }
    }
}
