//! The cache of host names. Nothing waits for it: a name has an address, or has none yet.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::time::Time;
use crate::wire::{Addr, Host};

/// However many links redial a name, the resolver is asked at most this often.
const LOOKUP_INTERVAL: Duration = Duration::from_millis(500);
/// Several times the servers that the descriptor limit lets one sentinel watch.
const MAX_NAMES: usize = 65_536;

#[derive(Default)]
pub struct Names {
    entries: BTreeMap<Arc<str>, Entry>,
    /// Grows whenever a name's addresses change.
    pub version: u64,
}

#[derive(Default)]
struct Entry {
    /// The last good answer, the address to dial first. It outlives failed look-ups.
    ips: Vec<IpAddr>,
    error: Option<String>,
    in_flight: bool,
    next_lookup: Time,
}

impl Names {
    pub fn ips<'a>(&'a self, host: &'a Host) -> &'a [IpAddr] {
        match host {
            Host::Ip(ip) => std::slice::from_ref(ip),
            Host::Name(name) => self.entries.get(name).map_or(&[], |entry| &entry.ips),
        }
    }

    pub fn ip(&self, host: &Host) -> Option<IpAddr> {
        self.ips(host).first().copied()
    }

    /// Whether it is a loopback or wildcard address, which on each host means that host.
    pub fn is_loopback(&self, host: &Host) -> bool {
        self.ip(host).map(|ip| ip.to_canonical()).is_some_and(|ip| ip.is_loopback() || ip.is_unspecified())
    }

    pub fn error(&self, name: &str) -> Option<&str> {
        self.entries.get(name)?.error.as_deref()
    }

    /// Whether two addresses are known to mean one server.
    pub fn same(&self, a: &Addr, b: &Addr) -> bool {
        match (&a.host, &b.host) {
            _ if a.port != b.port => false,
            (a, b) if a == b => true,
            // The last address of a name that is gone may have been handed to another.
            (Host::Name(a), Host::Name(b)) if self.error(a).or(self.error(b)).is_some() => false,
            (a, b) => self.ips(a).iter().any(|ip| self.ips(b).contains(ip)),
        }
    }

    pub fn record(&mut self, name: &str, answer: Result<Vec<IpAddr>, String>) {
        let Some(entry) = self.entries.get_mut(name) else { return };
        entry.in_flight = false;
        let mut ips = match answer {
            Ok(ips) => ips,
            Err(error) => return entry.error = Some(error),
        };
        // Stay with the address in use while it is listed; else prefer IPv4, which more servers bind.
        ips.sort_by_key(|ip| (Some(ip) != entry.ips.first(), ip.is_ipv6(), *ip));
        ips.dedup();
        entry.error = None;
        let before = std::mem::replace(&mut entry.ips, ips.clone());
        self.version += u64::from(ips != before);
        if !before.is_empty() {
            ips.iter().filter(|ip| !before.contains(ip)).for_each(|&ip| self.reclaim(ip, name));
        }
    }

    /// `owner` has moved to `ip`. Container networks reuse addresses, so others have to show that it is still theirs.
    fn reclaim(&mut self, ip: IpAddr, owner: &str) {
        for (_, entry) in self.entries.iter_mut().filter(|(name, entry)| ***name != *owner && entry.ips.contains(&ip)) {
            (entry.ips, entry.next_lookup) = (Vec::new(), Time::ZERO);
        }
    }

    /// Returns whether a look-up should start: none is under way, or has just been made.
    pub fn begin_look_up(&mut self, name: &Arc<str>, now: Time) -> bool {
        if self.entries.len() >= MAX_NAMES && !self.entries.contains_key(name) {
            // Names in use are looked up on their next redial, so the oldest is the one to spare.
            let oldest = self.entries.iter().min_by_key(|(_, entry)| entry.next_lookup).map(|(name, _)| name.clone());
            oldest.and_then(|name| self.entries.remove(&name));
        }
        let entry = self.entries.entry(name.clone()).or_default();
        let begins = !entry.in_flight && now >= entry.next_lookup;
        if begins {
            (entry.in_flight, entry.next_lookup) = (true, now + LOOKUP_INTERVAL);
        }
        begins
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn addr(host: &str) -> Addr {
        Addr::parse(host.as_bytes(), b"6379").unwrap()
    }

    fn answer(names: &mut Names, name: &str, ip: Option<&str>) {
        names.entries.entry(name.into()).or_default();
        names.record(name, ip.map(|ip| vec![ip.parse().unwrap()]).ok_or_else(|| "no such name".to_owned()));
    }

    #[test]
    fn a_failed_look_up_keeps_the_address_but_equates_no_two_names() {
        let mut names = Names::default();
        answer(&mut names, "a", Some("127.0.0.2"));
        answer(&mut names, "b", Some("127.0.0.2"));
        assert!(names.same(&addr("a"), &addr("b")));
        answer(&mut names, "a", None);
        assert!(names.same(&addr("a"), &addr("127.0.0.2")));
        assert!(!names.same(&addr("a"), &addr("b")));
    }

    #[test]
    fn a_name_that_moves_takes_the_address_from_its_last_holder() {
        let mut names = Names::default();
        answer(&mut names, "a", Some("127.0.0.2"));
        answer(&mut names, "b", Some("127.0.0.3"));
        answer(&mut names, "b", Some("127.0.0.2"));
        assert_eq!(names.ip(&addr("a").host), None);
        assert!(!names.same(&addr("a"), &addr("b")));
        answer(&mut names, "a", Some("127.0.0.2"));
        assert!(names.same(&addr("a"), &addr("b")));
    }
}
