//! Invariant 6: once faults end, with a majority and one fit replica left, all sentinels name the same
//! master and every live server follows it.

use super::coverage::Reached;
use super::replication::Feed;
use super::scenario::server_at;
use super::sentinel::Process;
use super::world::World;
use crate::monitor::ServerView;

impl World {
    /// What is not yet as it should be.
    pub fn divergence(&self) -> Option<String> {
        (0..self.scenario.groups.len()).find_map(|group| self.group_divergence(group))
    }

    fn group_divergence(&self, group: usize) -> Option<String> {
        let named: Vec<_> =
            (0..self.sentinels.len()).filter_map(|sentinel| self.configuration(sentinel, group)).collect();
        let (master, _) = named[0];
        if named.iter().any(|&configuration| configuration != named[0]) {
            return Some(format!("the sentinels of g{group} name {named:?}"));
        }
        if !self.serves_as_master(master) {
            return self
                .fit_replica(group)
                .map(|fit| format!("Server({master}) is no master, and Server({fit}) is fit"));
        }
        let follows = |server: usize| {
            self.servers[server].upstream.is_some_and(|up| up.master == master && up.feed == Feed::Flowing)
        };
        let mut known = self.known_replicas(group);
        known
            .find(|&server| !follows(server))
            .map(|server| format!("Server({server}) does not follow Server({master})"))
    }

    fn serves_as_master(&self, server: usize) -> bool {
        self.servers[server].crashed_at.is_none() && self.servers[server].upstream.is_none()
    }

    /// Each live replica that one of our running sentinels knows. A RESET can make it forget one.
    fn known_replicas(&self, group: usize) -> impl Iterator<Item = usize> {
        let ours = self.sentinels.iter().filter_map(|sentinel| match &sentinel.process {
            Some(Process::Ours(ours)) => Some(ours),
            _ => None,
        });
        let known = ours.flat_map(move |ours| {
            let replicas = ours.group(group).replicas();
            let is_mistaken = |replica: &ServerView<'_>| {
                !replica.for_clients
                    && replica.instance.run_id.is_some_and(|id| self.ledger.in_unknown_company.contains(&id))
            };
            replicas.filter(move |replica| !is_mistaken(replica)).map(|replica| server_at(replica.instance.addr.port))
        });
        known.filter(|&server| self.servers[server].crashed_at.is_none() && self.servers[server].stranger.is_none())
    }

    /// However old its data, it is promoted in the end.
    fn fit_replica(&self, group: usize) -> Option<usize> {
        self.known_replicas(group).find(|&server| self.scenario.servers[server].priority > 0)
    }

    pub fn count_hopeless_groups(&mut self) {
        for group in 0..self.scenario.groups.len() {
            if self.configuration(0, group).is_some_and(|(master, _)| !self.serves_as_master(master)) {
                self.coverage.count(Reached::HopelessGroups);
            }
        }
    }
}
