//! Opening the listening sockets.

use std::net::{SocketAddr, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use nix::libc;
use socket2::{Domain, SockAddr, Socket, TcpKeepalive, Type};

use super::tls::Tls;
use crate::config::{Bind, Settings};
use crate::wire::{Addr, Host};

/// Linux refuses a longer idle time.
const MAX_KEEPALIVE: Duration = Duration::from_secs(32_767);

#[derive(Debug, thiserror::Error)]
pub enum ListenError {
    /// One address could not be bound.
    #[error("Could not listen on {place}: {cause}")]
    Bind { place: String, cause: io::Error },
    /// A port is on, but the machine has none of the addresses in `bind`.
    #[error("Could not listen on port {0}: none of the bind addresses is available")]
    NoAddress(u16),
    /// The ports are off and there is no unix socket.
    #[error("Configured to not listen anywhere: set port, tls-port or unixsocket")]
    Nowhere,
}

/// A listening socket that belongs to no runtime yet, and so survives a fork.
pub struct Bound {
    pub socket: Socket,
    pub kind: Kind,
}

impl Bound {
    pub fn with_tls(self, tls: Option<Tls>) -> Self {
        Self { kind: Kind::Tcp(tls), ..self }
    }
}

pub enum Kind {
    Tcp(Option<Tls>),
    Unix(SocketFile),
}

/// Binds `port`, `tls-port` and `mapped-port` on every `bind` address, and `unixsocket`.
pub fn bind_all(settings: &Settings, tls: Option<&Tls>) -> Result<Vec<Bound>, ListenError> {
    let mut bound = Vec::new();
    let mapped = (settings.mapped_port, tls.filter(|_| settings.tls.port != 0));
    for (port, tls) in [(settings.port, None), (settings.tls.port, tls), mapped] {
        if port != 0 && !settings.bind.is_empty() {
            let sockets = bind_port(port, settings)?;
            bound.extend(sockets.into_iter().map(|socket| Bound { socket, kind: Kind::Tcp(tls.cloned()) }));
        }
    }
    if let Some(path) = &settings.unix_socket {
        let place = path.display().to_string();
        bound.push(bind_unix(path, settings).map_err(|cause| ListenError::Bind { place, cause })?);
    }
    if bound.is_empty() { Err(ListenError::Nowhere) } else { Ok(bound) }
}

/// Binds one plain TCP address.
pub fn bind_one(addr: &Addr, settings: &Settings) -> Result<Bound, ListenError> {
    let socket = bind_tcp(addr, settings).map_err(|cause| ListenError::Bind { place: addr.to_string(), cause })?;
    Ok(Bound { socket, kind: Kind::Tcp(None) })
}

fn bind_port(port: u16, settings: &Settings) -> Result<Vec<Socket>, ListenError> {
    let mut sockets = Vec::new();
    for bind in &settings.bind {
        let addr = Addr { host: bind.host.clone(), port };
        match bind_tcp(&addr, settings) {
            Ok(socket) => sockets.push(socket),
            Err(cause) if may_skip(bind, &cause) => tracing::warn!("Not listening on {addr}: {cause}"),
            Err(cause) => return Err(ListenError::Bind { place: addr.to_string(), cause }),
        }
    }
    if sockets.is_empty() { Err(ListenError::NoAddress(port)) } else { Ok(sockets) }
}

fn may_skip(bind: &Bind, error: &io::Error) -> bool {
    match error.raw_os_error() {
        // A kernel without IPv6 is forgiven even without the `-`, as in stock.
        Some(libc::EAFNOSUPPORT | libc::EPFNOSUPPORT | libc::EPROTONOSUPPORT | libc::ENOPROTOOPT) => true,
        _ => bind.optional && error.kind() == io::ErrorKind::AddrNotAvailable,
    }
}

fn bind_tcp(addr: &Addr, settings: &Settings) -> io::Result<Socket> {
    let address = socket_address(addr)?;
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        // Or `::` would claim the port for IPv4 too, and clash with `*`.
        socket.set_only_v6(true)?;
    }
    // Accepted sockets inherit these, which saves system calls on each.
    socket.set_tcp_nodelay(true)?;
    if let Some(idle) = settings.tcp_keepalive {
        socket.set_tcp_keepalive(&keepalive(idle))?;
    }
    socket.bind(&address.into())?;
    socket.listen(settings.tcp_backlog)?;
    Ok(socket)
}

/// Three probes after `idle`, so that a vanished party is dropped after twice that time.
pub fn keepalive(idle: Duration) -> TcpKeepalive {
    let idle = idle.min(MAX_KEEPALIVE);
    TcpKeepalive::new().with_time(idle).with_interval((idle / 3).max(Duration::from_secs(1))).with_retries(3)
}

/// A name stands for its IPv4 address if it has one, as in stock.
fn socket_address(addr: &Addr) -> io::Result<SocketAddr> {
    match &addr.host {
        Host::Ip(ip) => Ok(SocketAddr::new(*ip, addr.port)),
        Host::Name(name) => {
            let found = (&**name, addr.port).to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6);
            found.ok_or_else(|| io::ErrorKind::AddrNotAvailable.into())
        }
    }
}

fn bind_unix(path: &Path, settings: &Settings) -> io::Result<Bound> {
    let address = SockAddr::unix(path)?;
    remove_stale_socket(path, &address)?;
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(&address)?;
    let file = SocketFile(path.into());
    // Before `listen`, so that nobody connects under looser permissions.
    if let Some(mode) = settings.unix_socket_mode {
        fs::set_permissions(path, fs::Permissions::from_mode(mode))?;
    }
    socket.listen(settings.tcp_backlog)?;
    Ok(Bound { socket, kind: Kind::Unix(file) })
}

fn remove_stale_socket(path: &Path, address: &SockAddr) -> io::Result<()> {
    let Ok(existing) = fs::symlink_metadata(path) else { return Ok(()) };
    if !existing.file_type().is_socket() {
        return Err(io::Error::other("a file that is not a socket is in the way"));
    }
    let probe = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    probe.set_nonblocking(true)?;
    match probe.connect(address) {
        Ok(()) => Err(io::Error::other("another process is listening there")),
        Err(_) => fs::remove_file(path),
    }
}

/// Removes the socket's file when dropped.
pub struct SocketFile(pub Arc<Path>);

impl Drop for SocketFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}
