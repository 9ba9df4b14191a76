//! Where a server or a sentinel can be reached.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

/// DNS allows no longer name.
const MAX_NAME_LENGTH: usize = 255;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Host {
    Ip(IpAddr),
    Name(Arc<str>),
}

impl Host {
    /// Accepts only text that is safe in a hello, an event and a configuration line.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let text = std::str::from_utf8(text).ok()?;
        if let Ok(ip) = text.parse() {
            return Some(Self::Ip(ip));
        }
        // `:` and `%` let a scoped IPv6 address through to the resolver.
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._:%".contains(&byte);
        ((1..=MAX_NAME_LENGTH).contains(&text.len()) && text.bytes().all(allowed)).then(|| Self::Name(text.into()))
    }

    /// `0.0.0.0` or `::`.
    pub fn is_wildcard(&self) -> bool {
        matches!(self, Self::Ip(ip) if ip.to_canonical().is_unspecified())
    }

    pub fn is_name(&self) -> bool {
        matches!(self, Self::Name(_))
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(ip) => ip.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Addr {
    pub host: Host,
    pub port: u16,
}

impl Addr {
    /// Nothing can listen here. A server that follows it takes and acknowledges nothing, and keeps its data and position.
    pub const PARKING: Self = Self { host: Host::Ip(IpAddr::V4(Ipv4Addr::LOCALHOST)), port: 0 };

    pub fn parse(host: &[u8], port: &[u8]) -> Option<Self> {
        Some(Self { host: Host::parse(host)?, port: super::number(port)? })
    }

    /// `host/port`, the form for markers and lists, where a colon may be part of the host.
    pub fn with_slash(&self) -> String {
        format!("{}/{}", self.host, self.port)
    }

    pub fn parse_with_slash(text: &[u8]) -> Option<Self> {
        let slash = memchr::memchr(b'/', text)?;
        Self::parse(&text[..slash], &text[slash + 1..])
    }
}

impl From<SocketAddr> for Addr {
    fn from(socket: SocketAddr) -> Self {
        Self { host: Host::Ip(socket.ip()), port: socket.port() }
    }
}

/// `host:port`, or `[host]:port` for IPv6: the name stock Sentinel gives a replica.
impl fmt::Display for Addr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host {
            Host::Ip(IpAddr::V6(ip)) => write!(f, "[{ip}]:{}", self.port),
            _ => write!(f, "{}:{}", self.host, self.port),
        }
    }
}
