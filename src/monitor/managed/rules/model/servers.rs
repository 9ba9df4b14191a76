//! The model's servers: writes, replication and restarts.

use super::super::{File, Reading};
use super::state::{Action, Disk, Entry, Flaw, Role, State, addr, each, id, process};
use crate::wire::Point;

impl State {
    pub fn server_actions(&self, actions: &mut Vec<Action>) {
        for (index, server) in self.servers.iter().enumerate() {
            if server.role == Role::Master && self.left.writes > 0 {
                let follows = |replica: usize| self.servers[replica].role == Role::Follows(index);
                let confirming =
                    |set: &u8| set.count_ones() as usize == self.left.wait_replicas && each(*set).all(follows);
                actions.extend((1..8).filter(confirming).map(|replicas| Action::Write { master: index, replicas }));
            }
            if let Role::Follows(master) = server.role
                && self.servers[master].role == Role::Master
                && (self.servers[master].history, &self.servers[master].stream) != (server.history, &server.stream)
            {
                actions.push(Action::Sync(index));
            }
            if self.left.restarts > 0 {
                actions.extend(self.left.disks.iter().map(|&disk| Action::Restart(index, disk)));
            }
        }
    }

    pub fn write(&mut self, master: usize, replicas: u8) {
        self.left.writes -= 1;
        self.servers[master].stream.push(Entry::Write(1 << self.left.writes));
        self.confirmed |= 1 << self.left.writes;
        each(replicas).for_each(|replica| self.sync(replica));
    }

    pub fn sync(&mut self, replica: usize) {
        let Role::Follows(master) = self.servers[replica].role else { return };
        let (master, replica) = (self.servers[master].clone(), &mut self.servers[replica]);
        if replica.history != master.history {
            // A partial resync keeps the parent, and a full one does not.
            let is_partial = |&(parent, fork): &(u8, usize)| parent == replica.history && replica.stream.len() <= fork;
            replica.forked_from =
                master.forked_from.filter(is_partial).map(|(parent, _)| (parent, replica.stream.len()));
        }
        (replica.history, replica.stream) = (master.history, master.stream);
    }

    pub fn restart(&mut self, index: usize, disk: Disk, flaw: Option<Flaw>) {
        self.left.restarts -= 1;
        let server = &mut self.servers[index];
        let wrote_it = server.marker().is_some_and(|marker| marker.master == addr(index));
        match disk {
            Disk::Nothing => server.stream.clear(),
            Disk::Synced if wrote_it => {}
            Disk::OldSnapshot | Disk::ShortAppendOnly | Disk::Synced => _ = server.stream.pop(),
            Disk::Snapshot | Disk::AppendOnly => {}
        }
        (server.restarts, server.forked_from) = (server.restarts + 1, None);
        let stays_master = flaw == Some(Flaw::StartsAsMaster) && server.role == Role::Master;
        if stays_master || !matches!(disk, Disk::Snapshot | Disk::OldSnapshot) {
            server.history = 200 + index as u8 * 10 + server.restarts;
        }
        server.role = if stays_master { Role::Master } else { Role::Parked };
        self.master.take_if(|master| *master == index);
        self.elections.iter_mut().for_each(|election| election.connections &= !(1 << index));
        self.confirmed &= self.writes_of_members();
    }

    pub fn read(&self, index: usize, flaw: Option<Flaw>) -> Reading {
        let server = &self.servers[index];
        let point = |(history, offset): (u8, usize)| Point { history: id(history), offset: offset as u64 };
        Reading {
            addr: addr(index),
            process: process(index, if flaw == Some(Flaw::RestartedIsWitness) { 0 } else { server.restarts }),
            is_master: server.role == Role::Master,
            is_streaming: matches!(server.role, Role::Follows(_)),
            marker: server.marker().cloned(),
            at: point((server.history, server.stream.len())),
            forked_from: server.forked_from.map(point),
            has_ancestry: false,
            has_keys: !server.stream.is_empty(),
            may_hide_a_flush: false,
            is_superseded: false,
            file: match self.left.disks {
                disks if disks.contains(&Disk::Synced) || flaw == Some(Flaw::TrustsAnyFile) => File::Synced,
                disks if disks.contains(&Disk::AppendOnly) => File::AppendOnly,
                _ => File::Snapshot,
            },
            priority: 100,
            preference: Default::default(),
            fence: None,
            release: None,
        }
    }
}
