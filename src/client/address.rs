//! `HOST:PORT` on the command line, and whether two addresses are one server's.

use std::fmt;
use std::net::{IpAddr, ToSocketAddrs};

use crate::wire::Addr;

pub fn join_address(host: &str, port: impl fmt::Display) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}

/// The brackets around an IPv6 address are optional, so that `$POD_IP:6379` works in both families.
pub fn parse_address(text: &str) -> Result<Addr, &'static str> {
    let parsed = text.rsplit_once(':').and_then(|(host, port)| {
        let host = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host);
        let is_whole = !host.contains(':') || host.contains('%') || host.parse::<IpAddr>().is_ok();
        Addr::parse(host.as_bytes(), port.as_bytes()).filter(|addr| is_whole && addr.port != 0)
    });
    parsed.ok_or("expected HOST:PORT, with a port from 1 to 65535")
}

/// Why two addresses cannot be compared. Each text completes "waiting for".
#[derive(Debug, thiserror::Error)]
pub enum Doubt {
    #[error("the name in {0} to resolve")]
    Unresolved(Addr),
    #[error("an address that other hosts can use: {given} may or may not be {named}")]
    Local { given: Addr, named: Addr },
}

/// Whether the address that the user gave is that of a server which the sentinels name.
pub fn same_server(given: &Addr, named: &Addr) -> Result<bool, Doubt> {
    if given.port != named.port {
        return Ok(false);
    }
    if given.host.to_string().eq_ignore_ascii_case(&named.host.to_string()) {
        return Ok(true);
    }
    let (given_ips, named_ips) = (resolve(given)?, resolve(named)?);
    if given_ips.iter().any(|ip| named_ips.contains(ip)) {
        return Ok(true);
    }
    let is_local = |ips: &[IpAddr]| ips.iter().all(IpAddr::is_loopback);
    if given_ips.iter().any(IpAddr::is_unspecified) || (is_local(&given_ips) && !is_local(&named_ips)) {
        return Err(Doubt::Local { given: given.clone(), named: named.clone() });
    }
    Ok(false)
}

fn resolve(addr: &Addr) -> Result<Vec<IpAddr>, Doubt> {
    let found = (addr.host.to_string(), addr.port).to_socket_addrs().map_err(|_| Doubt::Unresolved(addr.clone()))?;
    Ok(found.map(|socket| socket.ip().to_canonical()).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_needs_a_host_and_a_port() {
        for (text, shown) in [("db:1", "db:1"), ("[::1]:2", "[::1]:2"), ("::1:3", "[::1]:3")] {
            assert_eq!(parse_address(text).unwrap().to_string(), shown);
        }
        for text in ["", "db", ":1", "db:", "db:0", "db:65536", "a b:1", "::1", "[::1]", "redis://db:1"] {
            assert!(parse_address(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_local_address_says_nothing_about_a_remote_one() {
        let same = |given, named| same_server(&parse_address(given).unwrap(), &parse_address(named).unwrap()).ok();
        assert_eq!(same("DB:1", "db:1"), Some(true));
        assert_eq!(same("db:1", "db:2"), Some(false));
        assert_eq!(same("127.0.0.2:1", "127.0.0.1:1"), Some(false));
        assert_eq!(same("127.0.0.1:1", "192.0.2.1:1"), None);
        assert_eq!(same("0.0.0.0:1", "127.0.0.1:1"), None);
    }
}
