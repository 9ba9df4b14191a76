//! The addresses that clients outside a NAT are told in place of ours.

use bstr::ByteSlice;

use super::parse::Expected;
use crate::wire::{Addr, AddrPattern};

/// Pairs of an inner and an outer address. Those with ports come first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AddressMap(Vec<[AddrPattern; 2]>);

impl AddressMap {
    pub const EMPTY: &Self = &Self(Vec::new());

    pub(in crate::config) fn add(&mut self, inner: AddrPattern, outer: AddrPattern) -> Result<(), Expected> {
        if inner.port.is_some() != outer.port.is_some() {
            return Err(Expected::new("two hosts, or two addresses with ports"));
        }
        if self.0.iter().any(|[known, its_outer]| *known == inner && *its_outer != outer) {
            return Err(Expected::new("an address that no earlier line maps"));
        }
        self.0.push([inner, outer]);
        self.0.sort_by_key(|[inner, _]| inner.port.is_none());
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn outer(&self, addr: Addr) -> Addr {
        translate(self.0.iter().map(|[inner, outer]| (inner, outer)), addr)
    }

    pub fn inner(&self, addr: Addr) -> Addr {
        translate(self.0.iter().map(|[inner, outer]| (outer, inner)), addr)
    }

    /// An event spells an address as `host port`, or as `host:port` where it is a replica's name.
    pub fn outer_payload(&self, payload: &[u8]) -> Vec<u8> {
        let (mut words, mut mapped) = (payload.split_str(" ").peekable(), Vec::<Vec<u8>>::new());
        let changed = |addr: Addr| Some(self.outer(addr.clone())).filter(|outer| *outer != addr);
        while let Some(word) = words.next() {
            let is_replicas_name = mapped == [b"slave"];
            let name = AddrPattern::parse(word).and_then(|it| Some(Addr { port: it.port?, host: it.host }));
            if let Some(outer) = name.filter(|_| is_replicas_name).and_then(changed) {
                mapped.push(outer.to_string().into());
            } else if let Some(outer) = words.peek().and_then(|port| Addr::parse(word, port)).and_then(changed) {
                words.next();
                mapped.push(format!("{} {}", outer.host, outer.port).into());
            } else {
                mapped.push(word.into());
            }
        }
        mapped.join(&b' ')
    }
}

/// By the first of the `pairs` that it falls under.
fn translate<'a>(mut pairs: impl Iterator<Item = (&'a AddrPattern, &'a AddrPattern)>, addr: Addr) -> Addr {
    pairs.find(|(from, _)| from.nearest(&addr) == addr).map(|(_, to)| to.nearest(&addr)).unwrap_or(addr)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_address_in_an_event_is_mapped_once() {
        let (mut map, pattern) = (AddressMap::default(), |text: &str| AddrPattern::parse(text.as_bytes()).unwrap());
        for (inner, outer) in [("a", "b"), ("b", "c"), ("a:1", "x:9"), ("[::1]:2", "x:8")] {
            map.add(pattern(inner), pattern(outer)).unwrap();
        }
        for (payload, outer) in [
            ("a a 1 a 2", "a x 9 b 2"),
            ("slave [::1]:2 ::1 2 @ a:1 b 3", "slave x:8 x 8 @ a:1 c 3"),
            ("master g other 1 #quorum 2/2", "master g other 1 #quorum 2/2"),
        ] {
            assert_eq!(map.outer_payload(payload.as_bytes()).as_bstr(), outer);
        }
        assert!(map.add(pattern("a"), pattern("d")).is_err() && map.add(pattern("e"), pattern("f:1")).is_err());
    }
}
