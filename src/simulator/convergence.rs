//! Invariant 6: once faults end, with a majority and one fit replica left, all sentinels name the same
//! master and every live server follows it.

use super::coverage::Reached;
use super::replication::Feed;
use super::scenario::server_at;
use super::sentinel::Process;
use super::world::World;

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
                .fit_replica(group, master)
                .map(|fit| format!("Server({master}) is no master, and Server({fit}) is fit"));
        }
        let follows = |server: usize| {
            self.servers[server].upstream.is_some_and(|up| up.master == master && up.feed == Feed::Flowing)
        };
        let mut known = self.known_replicas(group).map(|(_, server)| server);
        known
            .find(|&server| !follows(server))
            .map(|server| format!("Server({server}) does not follow Server({master})"))
    }

    fn serves_as_master(&self, server: usize) -> bool {
        self.servers[server].crashed_at.is_none() && self.servers[server].upstream.is_none()
    }

    /// Each of our running sentinels, with each live replica that it knows. A RESET can make it forget one.
    fn known_replicas(&self, group: usize) -> impl Iterator<Item = (usize, usize)> {
        let ours = self.sentinels.iter().filter_map(|sentinel| match &sentinel.process {
            Some(Process::Ours(ours)) => Some(ours),
            _ => None,
        });
        let known = ours.flat_map(move |ours| {
            let replicas = ours.group(group).replicas();
            replicas.map(|replica| (ours.index(), server_at(replica.instance.addr.port)))
        });
        known.filter(|&(_, server)| self.servers[server].crashed_at.is_none())
    }

    /// A replica is unfit only if it lost the master more than ten times down-after before the master went.
    fn fit_replica(&self, group: usize, master: usize) -> Option<usize> {
        let tolerance = self.scenario.groups[group].options.down_after * 9;
        let fit = |&(_, server): &(usize, usize)| {
            let missed_since =
                self.servers[master].crashed_at.unwrap_or(self.storm_ends + self.scenario.tuning.info_period);
            let lost_at = self.servers[server].upstream.filter(|up| up.feed != Feed::Flowing).and_then(|up| up.lost_at);
            self.scenario.servers[server].priority > 0
                && lost_at.is_none_or(|lost_at| missed_since.since(lost_at) <= tolerance)
        };
        self.known_replicas(group).find(fit).map(|(_, server)| server)
    }

    pub fn count_hopeless_groups(&mut self) {
        for group in 0..self.scenario.groups.len() {
            if self.configuration(0, group).is_some_and(|(master, _)| !self.serves_as_master(master)) {
                self.coverage.count(Reached::HopelessGroups);
            }
        }
    }
}
