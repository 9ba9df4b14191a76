//! Connecting to servers and peers.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use nix::libc;
use socket2::SockRef;
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::listen::keepalive;
use super::stream::Stream;
use super::tls::Tls;
use crate::config::Settings;
use crate::monitor::LinkError;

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

#[derive(Clone, Default)]
pub struct Dialer {
    source: Option<IpAddr>,
    tls: Option<Tls>,
    /// `tls-replication`
    is_tls_default: bool,
    /// How many descriptors second attempts may take, and those that are free. `None` is no limit.
    second_attempts: Option<(usize, Arc<Semaphore>)>,
}

impl Dialer {
    pub fn new(settings: &Settings, tls: Option<&Tls>) -> Self {
        let (source, is_tls_default) = (settings.bind_source_addr, settings.tls.replication);
        Self { source, tls: tls.cloned(), is_tls_default, second_attempts: None }
    }

    /// For one link, whose group may have its own choice of `tls`.
    pub fn with_tls(&self, tls: Option<bool>) -> Self {
        Self { tls: self.tls.clone().filter(|_| tls.unwrap_or(self.is_tls_default)), ..self.clone() }
    }

    pub fn limit_second_attempts(&mut self, count: usize) {
        // New permits do not count the attempts that are under way.
        if self.second_attempts.as_ref().is_none_or(|(before, _)| *before != count) {
            self.second_attempts = Some((count, Arc::new(Semaphore::new(count.min(Semaphore::MAX_PERMITS)))));
        }
    }

    /// Gives the stream and its local address. `name` is the host name that `addr` came from, if any.
    pub async fn dial(self, addr: SocketAddr, name: Option<Arc<str>>) -> Result<(Stream, IpAddr), LinkError> {
        let tcp = timeout(CONNECT_LIMIT, self.connect_twice(addr)).await.map_err(|_| LinkError::TimedOut)??;
        let local = tcp.local_addr().map_err(blame)?;
        // Dialling a free port of this machine, TCP may pick that very port as the source and connect to itself.
        if local == addr {
            // No TIME_WAIT, which would keep the server from binding its port again.
            SockRef::from(&tcp).set_linger(Some(Duration::ZERO)).map_err(blame)?;
            return Err(LinkError::Refused);
        }
        let stream = match &self.tls {
            Some(tls) => tls.connect(tcp, name.as_deref()).await.map_err(|error| LinkError::Tls(error.to_string()))?,
            None => Stream::Tcp(tcp),
        };
        Ok((stream, local.ip().to_canonical()))
    }

    async fn connect_twice(&self, addr: SocketAddr) -> Result<TcpStream, LinkError> {
        let second = async {
            sleep(SECOND_ATTEMPT_AFTER).await;
            let _permit = match &self.second_attempts {
                Some((_, permits)) => permits.acquire().await.ok(),
                None => None,
            };
            match self.connect(addr).await {
                // Having no descriptor for a second attempt must not end the first.
                Err(LinkError::Local(_)) => std::future::pending().await,
                outcome => outcome,
            }
        };
        tokio::select! {
            biased;
            outcome = self.connect(addr) => outcome,
            outcome = second => outcome,
        }
    }

    async fn connect(&self, addr: SocketAddr) -> Result<TcpStream, LinkError> {
        let socket = self.socket_for(addr).map_err(local_failure)?;
        socket.connect(addr).await.map_err(blame)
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

fn blame(error: io::Error) -> LinkError {
    match error.raw_os_error() {
        Some(libc::ECONNREFUSED) => LinkError::Refused,
        Some(libc::ETIMEDOUT) => LinkError::TimedOut,
        Some(libc::EMFILE | libc::ENFILE | libc::ENOBUFS | libc::ENOMEM) => local_failure(error),
        // No free local port, or epoll is full.
        Some(libc::EADDRNOTAVAIL | libc::EADDRINUSE | libc::EAGAIN | libc::ENOSPC) => local_failure(error),
        _ => LinkError::Other(error.to_string()),
    }
}

fn local_failure(error: io::Error) -> LinkError {
    LinkError::Local(error.to_string())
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
        assert_eq!(Dialer::default().dial(addr, None).await.unwrap_err(), LinkError::Refused);
    }

    #[cfg(target_os = "linux")]
    #[tokio::test]
    async fn connections_leave_from_the_source_address() {
        let (socket, addr) = unlistening_socket();
        let listener = socket.listen(1).unwrap();
        let source = IpAddr::from([127, 0, 0, 9]);
        let (_stream, local) = Dialer { source: Some(source), ..Dialer::default() }.dial(addr, None).await.unwrap();
        assert_eq!((local, listener.accept().await.unwrap().1.ip()), (source, source));
    }

    #[cfg(target_os = "linux")]
    #[tokio::test]
    async fn silence_times_out() {
        // Linux drops SYNs while the accept queue is full.
        let (socket, addr) = unlistening_socket();
        let _listener = socket.listen(0).unwrap();
        let _queued = TcpStream::connect(addr).await.unwrap();
        assert_eq!(Dialer::default().dial(addr, None).await.unwrap_err(), LinkError::TimedOut);
    }

    #[test]
    fn our_own_shortages_are_not_blamed_on_the_server() {
        for code in [libc::EMFILE, libc::ENFILE, libc::ENOBUFS, libc::ENOMEM, libc::EADDRNOTAVAIL] {
            assert!(matches!(blame(io::Error::from_raw_os_error(code)), LinkError::Local(_)), "{code}");
        }
    }
}
