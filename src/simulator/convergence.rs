//! Invariant 6: once faults end, all sentinels name the same master, and every live server follows it.

use super::coverage::Excused;
use super::replication::Feed;
use super::scenario::{NOBODY, server_at};
use super::world::World;
use crate::monitor::Time;

/// Something that is not as it should be.
pub struct Divergence {
    pub group: usize,
    pub what: String,
    pub excuse: Option<Excused>,
}

impl World {
    pub fn divergences(&self) -> Vec<Divergence> {
        (0..self.scenario.groups.len()).flat_map(|group| self.group_divergences(group)).collect()
    }

    fn group_divergences(&self, group: usize) -> Vec<Divergence> {
        let divergence = |what, excuse| Divergence { group, what, excuse };
        let named: Vec<_> =
            (0..self.sentinels.len()).filter_map(|sentinel| self.configuration(sentinel, group)).collect();
        let (master, _) = named[0];
        let uninformed = (self.is_managed(group) && self.is_uninformed(group)).then_some(Excused::Uninformed);
        if named.iter().any(|&configuration| configuration != named[0]) {
            return vec![divergence(format!("the sentinels of g{group} name {named:?}"), uninformed)];
        }
        if self.is_managed(group) {
            let faults = self.managed_divergences(group, master).into_iter();
            return faults.map(|(what, excuse)| divergence(what, excuse.or(uninformed))).collect();
        }
        if !self.serves_as_master(master) {
            let is_fit = |&server: &usize| {
                server != master && !self.is_forgotten(server) && self.scenario.servers[server].priority > 0
            };
            let hopeless = !self.living(group).any(|server| is_fit(&server));
            let excuse = hopeless.then_some(Excused::NoReplicaLeft).or_else(|| self.reason_to_wait(group, master));
            return vec![divergence(format!("Server({master}) is no master"), excuse)];
        }
        // A master that has restarted gets no replica until it is known to have every confirmed write.
        let is_unfollowed = self.living(group).all(|it| !self.streams(it, master) || self.servers[it].copied_unasked);
        let waits =
            self.reason_to_wait(group, master).filter(|_| self.servers[master].has_restarted() && is_unfollowed);
        let strays = self.living(group).filter(|&server| server != master && !self.streams(server, master));
        let stray = |server| {
            let excuse = waits.or_else(|| self.reason_not_to_stream(server, master));
            divergence(format!("Server({server}) does not follow Server({master})"), excuse)
        };
        strays.map(stray).collect()
    }

    fn managed_divergences(&self, group: usize, master: usize) -> Vec<(String, Option<Excused>)> {
        if !self.serves_as_master(master) {
            return vec![(format!("Server({master}) is no master"), self.reason_for_no_election(group))];
        }
        let members = self.members(group);
        let others = || self.living(group).filter(|&server| server != master);
        // One that cannot load the master's snapshot takes up a sync of `parallel-syncs` for good.
        let is_held_up = others().any(|it| self.is_too_old(it, master) && !self.streams(it, master));
        let is_foreign = |server: usize| {
            self.has_former_id(server)
                || others().any(|it| self.has_former_id(it) && self.servers[server].master() == Some(it))
        };
        let strays = others().filter(|it| members.contains(it) && !self.streams(*it, master)).map(|server| {
            (
                format!("Server({server}) does not follow Server({master})"),
                is_held_up.then_some(Excused::ReplicaTooOld).or(is_foreign(server).then_some(Excused::FormerId)),
            )
        });
        let followers = others().filter(|&server| self.streams(server, master)).count();
        strays.chain(self.fence_fault(group, master, followers)).collect()
    }

    fn living(&self, group: usize) -> impl Iterator<Item = usize> {
        self.scenario.groups[group].servers.iter().copied().filter(|&server| !self.servers[server].is_gone())
    }

    fn serves_as_master(&self, server: usize) -> bool {
        !self.servers[server].is_gone() && self.servers[server].upstream.is_none()
    }

    fn streams(&self, server: usize, master: usize) -> bool {
        self.servers[server].upstream.is_some_and(|up| up.master == master && up.feed == Feed::Flowing)
    }

    /// Whether it is in the file of one of our running sentinels. Stock ones repair nothing in this model.
    fn is_listed(&self, server: usize) -> bool {
        let ours = self.sentinels.iter().zip(&self.scenario.sentinels).filter(|(_, plan)| !plan.stock);
        let files = ours.filter(|(it, _)| it.process.is_some()).map(|(it, _)| &it.file);
        let groups = files.map(|file| &file.groups[self.scenario.servers[server].group]);
        let is_lone_master =
            self.servers[server].upstream.is_none() && !(0..self.servers.len()).any(|it| self.streams(it, server));
        groups.into_iter().any(|it| {
            let former_masters = it.census.former_masters.iter().filter(|_| is_lone_master);
            it.replicas.iter().chain([&it.master]).chain(former_masters).any(|addr| server_at(addr.port) == server)
        })
    }

    /// No list has it; or its master is in none, or foreign; or it has started as a master, and no list has its replicas.
    fn is_forgotten(&self, server: usize) -> bool {
        let redis = &self.servers[server];
        let mut replicas =
            (0..self.servers.len()).filter(|&it| self.streams(it, server) && !self.servers[it].is_gone()).peekable();
        let looks_foreign = match redis.master() {
            Some(NOBODY) => false,
            Some(upstream) if self.servers[upstream].foreign.is_some() => {
                redis.has_restarted() && (redis.has_aof || redis.started_empty)
            }
            Some(upstream) => !self.is_listed(upstream) && (self.streams(server, upstream) || redis.has_restarted()),
            None => redis.has_restarted() && replicas.peek().is_some() && !replicas.any(|it| self.is_listed(it)),
        };
        !self.is_listed(server) || looks_foreign
    }

    fn reason_not_to_stream(&self, server: usize, master: usize) -> Option<Excused> {
        let is_too_old = self.servers[server].master() == Some(master) && self.is_too_old(server, master);
        self.is_forgotten(server).then_some(Excused::Forgotten).or(is_too_old.then_some(Excused::ReplicaTooOld))
    }

    pub fn is_too_old(&self, server: usize, source: usize) -> bool {
        let plans = &self.scenario.servers;
        plans[source].is_recent && !plans[server].is_recent
    }

    /// The price of `wait-replicas`: nothing that the servers show proves who has every confirmed write.
    fn reason_to_wait(&self, group: usize, master: usize) -> Option<Excused> {
        let (members, wanted) = (&self.scenario.groups[group].servers, self.wait_replicas(group));
        let data = |server: usize| &self.servers[server].data;
        let shows_all_of = |one: usize, other: usize| one == other || data(one).shows_all_of(data(other));
        let answers_for = |one, other| shows_all_of(one, other) && self.is_witness(group, other);
        let has_witnesses = |one| members.iter().filter(|&&other| !answers_for(one, other)).count() <= wanted;
        let all_live = self.living(group).count() == members.len();
        let is_complete =
            |&one: &usize| has_witnesses(one) || (all_live && members.iter().all(|&it| shows_all_of(one, it)));
        let can_be_promoted = |holder: usize| {
            let mut eligible = self.living(group).filter(|&it| self.scenario.servers[it].priority > 0);
            holder == master || eligible.any(|server| server != master && !self.is_too_old(server, holder))
        };
        let is_outdone = |one| self.living(group).any(|it| shows_all_of(it, one) && !shows_all_of(one, it));
        let mut complete = self.living(group).filter(is_complete).peekable();
        match complete.peek() {
            _ if wanted == 0 => None,
            None if all_live => Some(Excused::IncomparableCopies),
            None => Some(Excused::TooFewWitnesses),
            Some(_) => {
                (!complete.any(|it| !is_outdone(it) && can_be_promoted(it))).then_some(Excused::LastWritesTooNew)
            }
        }
    }

    /// It lives, and no running sentinel has been given a reason to think that it has lost a write.
    fn is_witness(&self, group: usize, server: usize) -> bool {
        let running = (0..self.sentinels.len()).filter(|&sentinel| self.sentinels[sentinel].process.is_some());
        let mut sightings = running.filter_map(|it| self.ledger.views.get(&(it, group))?.sightings.get(&server));
        let mut with_its_replicas = self.living(group).filter(|&it| it == server || self.streams(it, server));
        let redis = &self.servers[server];
        let is_unchecked = (redis.was_copied_unasked && (redis.upstream.is_none() || redis.fed_at == Time::ZERO))
            || with_its_replicas.any(|it| self.servers[it].copied_unasked);
        !redis.is_gone() && !is_unchecked && sightings.all(|seen| !seen.looks_restarted)
    }

    /// The run is over.
    pub fn review_outcome(&mut self) {
        let divergences = self.divergences();
        for group in 0..self.scenario.groups.len() {
            let Some((master, _)) = self.configuration(0, group) else { continue };
            let excuses: Vec<_> =
                divergences.iter().filter(|it| it.group == group).filter_map(|it| it.excuse).collect();
            excuses.iter().for_each(|&why| self.coverage.excuse(why, 0));
            if excuses.iter().all(|why| matches!(why, Excused::Forgotten | Excused::ReplicaTooOld)) {
                self.check_holds_confirmed_writes(master);
                self.count_losses(group, master);
            } else {
                self.check_some_server_holds_each_confirmed_write(group);
            }
        }
    }
}
