//! A host with all its ports, or one port of it.

use std::fmt;

use super::{Addr, Host, number};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AddrPattern {
    pub host: Host,
    pub port: Option<u16>,
}

impl AddrPattern {
    pub const USAGE: &str = "a host, host:port or [ipv6]:port";

    pub fn parse(text: &[u8]) -> Option<Self> {
        let text = std::str::from_utf8(text).ok()?;
        let (host, port) = match text.strip_prefix('[') {
            _ if text.parse::<std::net::IpAddr>().is_ok() => (text, None),
            Some(rest) => rest.split_once("]:").map(|(host, port)| (host, Some(port)))?,
            None => text.split_once(':').map_or((text, None), |(host, port)| (host, Some(port))),
        };
        let port = match port {
            Some(port) => Some(number(port.as_bytes()).filter(|&port| port != 0)?),
            None => None,
        };
        let host = Host::parse(host.as_bytes()).filter(|it| !it.is_name() || !host.contains(':'))?;
        Some(Self { host, port })
    }

    /// The one of its addresses that could be `addr`.
    pub fn nearest(&self, addr: &Addr) -> Addr {
        Addr { host: self.host.clone(), port: self.port.unwrap_or(addr.port) }
    }
}

impl fmt::Display for AddrPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.port {
            Some(port) => Addr { host: self.host.clone(), port }.fmt(f),
            None => self.host.fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_reads_what_it_shows() {
        for text in ["db", "db:1", "127.0.0.1", "127.0.0.1:6379", "::1", "::1:2", "[::1]:2"] {
            assert_eq!(AddrPattern::parse(text.as_bytes()).unwrap().to_string(), text);
        }
        for text in ["", ":1", "db:", "db:0", "db:65536", "db:1:2", "[::1]", "[a:b]:1", "a b", "127.0.0.0/8"] {
            assert_eq!(AddrPattern::parse(text.as_bytes()), None, "{text}");
        }
    }
}
