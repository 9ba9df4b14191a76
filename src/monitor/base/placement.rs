//! Zones and drained hosts: where an operator would rather have a master. They only rank.

use super::names::Names;
use crate::config::GroupOptions;
use crate::wire::{Addr, AddrPattern};

#[derive(Default)]
pub struct Placement {
    pub zones: Vec<(AddrPattern, String)>,
    pub drained: Vec<AddrPattern>,
}

/// Of one server as the next master. The lower is better.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Preference {
    pub is_drained: bool,
    pub zone: usize,
}

impl Placement {
    pub fn zone_of(&self, names: &Names, addr: &Addr) -> Option<&str> {
        self.zones.iter().find(|(hosts, _)| names.same(&hosts.nearest(addr), addr)).map(|(_, zone)| zone.as_str())
    }

    pub fn drains_of(&self, names: &Names, addr: &Addr) -> impl Iterator<Item = &AddrPattern> {
        self.drained.iter().filter(|hosts| names.same(&hosts.nearest(addr), addr))
    }

    pub fn preference(&self, names: &Names, options: &GroupOptions, master: &Addr, server: &Addr) -> Preference {
        let rank = self.zone_of(names, server).and_then(|zone| match &options.preferred_zones[..] {
            [] => (self.zone_of(names, master) == Some(zone)).then_some(0),
            listed => listed.iter().position(|preferred| preferred == zone),
        });
        Preference { is_drained: self.drains_of(names, server).next().is_some(), zone: rank.unwrap_or(usize::MAX) }
    }
}
