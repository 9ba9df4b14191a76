//! Connecting to servers and peers.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use nix::libc;
use socket2::SockRef;
use tokio::net::{TcpSocket, TcpStream};
use tokio::time::{sleep, timeout};

use super::listen::keepalive;
use super::stream::Stream;
use super::tls::Tls;
use crate::config::Settings;

/// TCP repeats a SYN after one second. A second socket halfway makes one leave every half second.
const SECOND_ATTEMPT_AFTER: Duration = Duration::from_millis(500);
/// From here on TCP's retries only grow further apart, and a fresh dial does better.
const CONNECT_LIMIT: Duration = Duration::from_millis(1500);
/// A link whose data goes unacknowledged this long is closed, rather than left to TCP's ever longer retry delays.
/// A hung server is not affected: its kernel still acknowledges.
#[cfg(target_os = "linux")]
const UNACKNOWLEDGED_LIMIT: Duration = Duration::from_millis(1500);
/// Keeps a quiet link known to firewalls and NAT, whose shortest timeouts are around 30 s.
const KEEPALIVE_IDLE: Duration = Duration::from_secs(15);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DialError {
    /// The host answered that nothing listens on the port.
    #[error("connection refused")]
    Refused,
    /// Nothing answered.
    #[error("connection timed out")]
    TimedOut,
    /// The connection was made but the handshake failed.
    #[error("TLS: {0}")]
    Tls(String),
    /// This machine lacks descriptors, memory or a local address. It says nothing about the other side.
    #[error("cannot open a connection on this machine: {0}")]
    Local(String),
    /// Anything else, such as no route to the host.
    #[error("{0}")]
    Other(String),
}

impl DialError {
    fn local(error: io::Error) -> Self {
        Self::Local(error.to_string())
    }
}

impl From<io::Error> for DialError {
    fn from(error: io::Error) -> Self {
        match error.raw_os_error() {
            Some(libc::ECONNREFUSED) => Self::Refused,
            Some(libc::ETIMEDOUT) => Self::TimedOut,
            Some(libc::EMFILE | libc::ENFILE | libc::ENOBUFS | libc::ENOMEM) => Self::local(error),
            // No free local port, or no room left in epoll.
            Some(libc::EADDRNOTAVAIL | libc::EADDRINUSE | libc::EAGAIN | libc::ENOSPC) => Self::local(error),
            _ => Self::Other(error.to_string()),
        }
    }
}

#[derive(Clone, Default)]
pub struct Dialer {
    source: Option<IpAddr>,
    tls: Option<Tls>,
}

impl Dialer {
    pub fn new(settings: &Settings, tls: Option<&Tls>) -> Self {
        Self { source: settings.bind_source_addr, tls: tls.filter(|_| settings.tls.replication).cloned() }
    }

    /// Gives the stream and its local address. `name` is the host name that `addr` came from, if any.
    pub async fn dial(self, addr: SocketAddr, name: Option<Arc<str>>) -> Result<(Stream, IpAddr), DialError> {
        let tcp = timeout(CONNECT_LIMIT, self.connect_twice(addr)).await.map_err(|_| DialError::TimedOut)??;
        let local = tcp.local_addr()?;
        // Dialling a free port of this machine, TCP may pick that very port as the source and connect to itself.
        if local == addr {
            // No TIME_WAIT, which would keep the server from binding its port again.
            SockRef::from(&tcp).set_linger(Some(Duration::ZERO))?;
            return Err(DialError::Refused);
        }
        let stream = match &self.tls {
            Some(tls) => tls.connect(tcp, name.as_deref()).await.map_err(|error| DialError::Tls(error.to_string()))?,
            None => Stream::Tcp(tcp),
        };
        Ok((stream, local.ip().to_canonical()))
    }

    async fn connect_twice(&self, addr: SocketAddr) -> Result<TcpStream, DialError> {
        let second = async {
            sleep(SECOND_ATTEMPT_AFTER).await;
            match self.connect(addr).await {
                // Having no descriptor for a second attempt must not end the first.
                Err(DialError::Local(_)) => std::future::pending().await,
                outcome => outcome,
            }
        };
        tokio::select! {
            biased;
            outcome = self.connect(addr) => outcome,
            outcome = second => outcome,
        }
    }

    async fn connect(&self, addr: SocketAddr) -> Result<TcpStream, DialError> {
        let socket = self.socket_for(addr).map_err(DialError::local)?;
        Ok(socket.connect(addr).await?)
    }

    fn socket_for(&self, addr: SocketAddr) -> io::Result<TcpSocket> {
        let socket = if addr.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        let options = SockRef::from(&socket);
        options.set_tcp_nodelay(true)?;
        options.set_tcp_keepalive(&keepalive(KEEPALIVE_IDLE))?;
        // Sandboxes that imitate Linux may lack the option, and links work without it.
        #[cfg(target_os = "linux")]
        let _ = options.set_tcp_user_timeout(Some(UNACKNOWLEDGED_LIMIT));
        if let Some(source) = self.source {
            let named = |error| io::Error::other(format!("bind-source-addr {source}: {error}"));
            socket.bind(SocketAddr::new(source, 0)).map_err(named)?;
        }
        Ok(socket)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn unlistening_socket() -> (TcpSocket, SocketAddr) {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let addr = socket.local_addr().unwrap();
        (socket, addr)
    }

    #[tokio::test]
    async fn a_closed_port_refuses() {
        let (_socket, addr) = unlistening_socket();
        assert_eq!(Dialer::default().dial(addr, None).await.unwrap_err(), DialError::Refused);
    }

    #[cfg(target_os = "linux")]
    #[tokio::test]
    async fn connections_leave_from_the_source_address() {
        let (socket, addr) = unlistening_socket();
        let listener = socket.listen(1).unwrap();
        let source = IpAddr::from([127, 0, 0, 9]);
        let (_stream, local) = Dialer { source: Some(source), tls: None }.dial(addr, None).await.unwrap();
        assert_eq!((local, listener.accept().await.unwrap().1.ip()), (source, source));
    }

    #[cfg(target_os = "linux")]
    #[tokio::test]
    async fn silence_times_out() {
        // Linux drops SYNs while the accept queue is full.
        let (socket, addr) = unlistening_socket();
        let _listener = socket.listen(0).unwrap();
        let _queued = TcpStream::connect(addr).await.unwrap();
        assert_eq!(Dialer::default().dial(addr, None).await.unwrap_err(), DialError::TimedOut);
    }

    #[test]
    fn our_own_shortages_are_not_blamed_on_the_server() {
        for code in [libc::EMFILE, libc::ENFILE, libc::ENOBUFS, libc::ENOMEM, libc::EADDRNOTAVAIL] {
            assert!(matches!(io::Error::from_raw_os_error(code).into(), DialError::Local(_)), "{code}");
        }
    }
}
