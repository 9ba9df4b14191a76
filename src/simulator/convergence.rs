//! Invariant 6: once faults end, with a majority and one fit replica left, all sentinels name the same
//! master and every live server follows it.

use super::coverage::Reached;
use super::redis::Redis;
use super::replication::Feed;
use super::scenario::server_at;
use super::sentinel::Process;
use super::world::World;
use crate::monitor::ServerView;

const TOO_FEW_WITNESSES: &str = "a confirmed write may have reached only";
const INCOMPARABLE: &str = "nothing shows whether";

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
        if self.rightly_waits_for_an_operator(group) {
            return None;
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

    /// The price of `wait-replicas`: a witness is gone for good, or restarts have cut the ties between two copies.
    fn rightly_waits_for_an_operator(&self, group: usize) -> bool {
        let (members, wanted) = (&self.scenario.groups[group].servers, self.wait_replicas(group));
        let count = |test: &dyn Fn(usize, &Redis) -> bool| {
            members.iter().filter(|&&server| test(server, &self.servers[server])).count()
        };
        // To a sentinel that has restarted, a former master that has not synced since looks like a restarted replica.
        let looks_restarted = |server: usize| {
            let mut views = self.ledger.views.iter().filter(|((_, of), _)| *of == group);
            views.any(|(_, view)| view.sightings.get(&server).is_some_and(|seen| seen.looks_restarted))
        };
        let is_doubtful = |server, it: &Redis| {
            it.is_gone()
                || it.has_restarted()
                || looks_restarted(server)
                || it.upstream.is_some_and(|up| up.lost_at.is_none() && up.feed == Feed::Broken)
        };
        let lacks_witnesses = count(&|_, it| it.is_gone()) > 0 && count(&is_doubtful) > wanted;
        wanted > 0
            && ((lacks_witnesses && self.says_it_waits(group, TOO_FEW_WITNESSES))
                || (count(&|_, it| it.has_restarted()) > 0 && self.says_it_waits(group, INCOMPARABLE)))
    }

    fn says_it_waits(&self, group: usize, reason: &str) -> bool {
        self.sentinels.iter().any(|sentinel| match &sentinel.process {
            Some(Process::Ours(ours)) => {
                let described = ours.monitor.describe_named(self.scenario.groups[group].name.as_bytes()).unwrap();
                let waits =
                    described.master.down || described.problems.iter().any(|it| it.contains("gets no replica back"));
                waits && described.explanation().iter().any(|line| line.contains(reason))
            }
            _ => false,
        })
    }

    pub fn review_outcome(&mut self) {
        for group in 0..self.scenario.groups.len() {
            let Some((master, _)) = self.configuration(0, group) else { continue };
            if self.rightly_waits_for_an_operator(group) {
                self.coverage.count(if self.says_it_waits(group, INCOMPARABLE) {
                    Reached::IncomparableCopies
                } else {
                    Reached::GroupsWithoutWitnesses
                });
            } else if self.serves_as_master(master) {
                self.check_holds_confirmed_writes(master);
            } else {
                self.coverage.count(Reached::HopelessGroups);
            }
        }
    }
}
