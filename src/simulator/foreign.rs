//! Addresses that pass to another deployment with the same group name.

use rand::RngExt;

use super::dataset::Dataset;
use super::redis::{Redis, random_id};
use super::world::{Node, World};

/// Its writes are numbered from here, far from the group's own.
pub const FIRST_FOREIGN_WRITE: u32 = 1 << 31;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Foreign {
    Replica,
    Master,
    /// Only its sentinels' hellos tell it from a member that has restarted from an append-only file.
    LoneMaster,
}

impl Foreign {
    /// The lines of INFO that name its own master or replica, which are outside the simulation.
    pub fn own_deployment(self) -> &'static str {
        match self {
            Self::Replica => "master_host:127.0.9.9\r\nmaster_port:6379\r\nmaster_link_status:up\r\nslave_priority:1",
            Self::Master => "slave0:ip=127.0.9.9,port=6379,state=online",
            Self::LoneMaster => "",
        }
    }
}

impl World {
    /// Takes the address of a replica that all sentinels know as such. Stock ones would merge the two deployments.
    pub fn reuse_address(&mut self, server: usize) {
        let group = self.scenario.servers[server].group;
        let master = self.servers[server].master();
        let settled = (0..self.sentinels.len()).all(|sentinel| {
            let (saved, named) = (&self.sentinels[sentinel].file.groups[group], self.configuration(sentinel, group));
            let informed = !self.scenario.sentinels[sentinel].stock && !saved.data.histories.is_empty();
            informed && named.is_some_and(|(named, epoch)| Some(named) == master && epoch == saved.config_epoch)
        });
        // A sentinel that starts from its template takes the first master's address for the group's.
        let is_in_template = self.is_managed(group) && server == self.scenario.groups[group].servers[0];
        if settled && !is_in_template && self.divergences().is_empty() && self.ledger.is_quiet(group, self.now) {
            let foreign = if self.rng.random() { Foreign::Replica } else { Foreign::Master };
            self.move_in(server, foreign);
        }
    }

    pub fn move_in(&mut self, server: usize, foreign: Foreign) {
        self.note(format_args!("FAULT {:?} is now another deployment's {foreign:?}", Node::Server(server)));
        self.crash_server(server);
        let writes = (FIRST_FOREIGN_WRITE..).take(1000).collect();
        let data = Dataset {
            offset: 1 << 30,
            has_backlog: true,
            ..Dataset::without_ancestry(random_id(&mut self.noise), writes)
        };
        let started = Redis::started(random_id(&mut self.noise), data, None);
        self.servers[server] = Redis { foreign: Some(foreign), started_at: self.now, ..started };
        self.observe_loss_of_data(server);
        self.coverage.count(super::coverage::Reached::ForeignServers);
    }
}
