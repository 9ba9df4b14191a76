//! All groups, found by id, by name or by their master's address, which takes no scan.

use std::collections::BTreeSet;

use foldhash::HashMap;
use slab::Slab;

use super::Group;
use crate::monitor::base::{Context, GroupId, Names};
use crate::wire::{Addr, GroupName, Host};

#[derive(Default)]
pub struct Registry {
    entries: Slab<Entry>,
    /// Only ever looked up, so its order reaches nothing.
    by_name: HashMap<GroupName, GroupId>,
    by_master: BTreeSet<(Addr, GroupId)>,
}

struct Entry {
    group: Box<Group>,
    /// The group's keys in `by_master`, and the generation and version of the names that they were made from.
    keys: Vec<Addr>,
    indexed: Option<(u64, u64)>,
}

impl Registry {
    /// `group` must have been built with `next_id`.
    pub fn insert(&mut self, names: &Names, group: Group) {
        let (id, group) = (self.next_id(), Box::new(group));
        self.by_name.insert(group.roster().name().clone(), id);
        self.entries.insert(Entry { group, keys: Vec::new(), indexed: None });
        self.reindex(names, id);
    }

    pub fn next_id(&self) -> GroupId {
        GroupId(self.entries.vacant_key())
    }

    pub fn remove(&mut self, name: &[u8]) -> Option<Group> {
        let id = self.by_name.remove(name)?;
        let Entry { group, keys, .. } = self.entries.remove(id.0);
        for key in keys {
            self.by_master.remove(&(key, id));
        }
        Some(*group)
    }

    /// To be called whenever the group's master, or what its name resolves to, may have changed.
    pub fn reindex(&mut self, names: &Names, id: GroupId) {
        let Some(Entry { group, keys, indexed }) = self.entries.get_mut(id.0) else { return };
        let current = Some((group.roster().topic().generation, names.version));
        if std::mem::replace(indexed, current) != current {
            for key in std::mem::replace(keys, spellings(names, group.roster().master.addr()).collect()) {
                self.by_master.remove(&(key, id));
            }
            self.by_master.extend(keys.iter().map(|key| (key.clone(), id)));
        }
    }

    pub fn get(&self, id: GroupId) -> Option<&Group> {
        self.entries.get(id.0).map(|entry| &*entry.group)
    }

    pub fn get_mut(&mut self, id: GroupId) -> Option<&mut Group> {
        self.entries.get_mut(id.0).map(|entry| &mut *entry.group)
    }

    pub fn id_of(&self, name: &[u8]) -> Option<GroupId> {
        self.by_name.get(name).copied()
    }

    pub fn named(&self, name: &[u8]) -> Option<&Group> {
        self.get(self.id_of(name)?)
    }

    pub fn with_master(&self, names: &Names, master: &Addr) -> Option<GroupId> {
        spellings(names, master).find_map(|key| {
            let range = (key.clone(), GroupId(0))..=(key, GroupId(usize::MAX));
            self.by_master.range(range).next().map(|&(_, id)| id)
        })
    }

    /// Only for a vote about a master that no group has, so this scan is rare.
    pub fn managed_with_member(&self, ctx: &Context, addr: &Addr) -> Option<GroupId> {
        let mut managed = self.iter().filter(|group| group.managed().is_some()).map(Group::roster);
        managed.find(|roster| roster.member(ctx, addr).is_some()).map(|roster| roster.topic().group)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Group> {
        self.entries.iter().map(|(_, entry)| &*entry.group)
    }
}

/// The address itself and, for a name, all that it resolves to.
fn spellings<'a>(names: &'a Names, addr: &'a Addr) -> impl Iterator<Item = Addr> + 'a {
    let ips = if addr.host.is_name() { names.ips(&addr.host) } else { &[] };
    std::iter::once(addr.clone()).chain(ips.iter().map(|&ip| Addr { host: Host::Ip(ip), port: addr.port }))
}
