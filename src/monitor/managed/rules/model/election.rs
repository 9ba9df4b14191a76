//! The model's sentinels: the steps of an election, around the shipped decisions.

use std::sync::Arc;

use super::super::{Draft, Resolve, Situation, members};
use super::state::{Action, Election, Entry, Flaw, Phase, Role, Sentinel, State, THREE, addr, each, id, server_at};
use crate::wire::{Configuration, Epoch};

impl State {
    pub fn election_actions(&self, actions: &mut Vec<Action>) {
        for leader in THREE {
            if self.left.elections > 0 {
                actions.extend(THREE.filter(|&voter| voter != leader).map(|voter| Action::Vote { leader, voter }));
            }
            actions.extend((self.left.lost_files > 0).then_some(Action::LoseFile(leader)));
        }
        for (election, Election { phase, .. }) in self.elections.iter().enumerate() {
            match phase {
                Phase::Voted => {
                    let leaving = || {
                        [None]
                            .into_iter()
                            .chain(each(self.members).map(Some).filter(|_| self.left.changes_of_members > 0))
                    };
                    actions.extend((1..8).flat_map(|reached| {
                        leaving().map(move |leaving| Action::Decide { election, reached, leaving })
                    }));
                }
                Phase::Decided => actions.push(Action::Save(election)),
                Phase::Saved => {
                    actions.push(Action::Install { election, has_memory: true });
                    actions.extend(
                        (self.left.refused_markers > 0).then_some(Action::Install { election, has_memory: false }),
                    );
                }
                Phase::Installed => actions.push(Action::Attach(election)),
                Phase::Over => {}
            }
        }
    }

    /// What it has sent may still arrive.
    pub fn lose_file(&mut self, sentinel: usize, flaw: Option<Flaw>) {
        self.left.lost_files -= 1;
        self.sentinels[sentinel] = Sentinel::default();
        for election in self.elections.iter_mut().filter(|it| it.is_open()) {
            if election.voter == sentinel && flaw == Some(Flaw::CountsRestartedVoter) {
                self.sentinels[sentinel].vote = self.sentinels[sentinel].vote.max(election.epoch);
            } else if [election.leader, election.voter].contains(&sentinel) {
                election.phase = Phase::Over;
            }
        }
    }

    pub fn vote(&mut self, leader: usize, voter: usize, flaw: Option<Flaw>) {
        self.left.elections -= 1;
        let both = [leader, voter].map(|index| self.sentinels[index].clone());
        let is_informed = both.iter().all(|it| it.saved.is_some()) || flaw == Some(Flaw::CountsUninformed);
        // The markers matter only where the clock is wrong.
        let asks_the_clock = !is_informed && !matches!(flaw, Some(Flaw::ReusesAnEpoch | Flaw::EpochBelowMarker));
        let last = if asks_the_clock { self.clock } else { both[0].vote.max(both[1].vote) };
        let epoch = last.next().unwrap();
        self.clock = self.clock.max(epoch);
        let asked = &both[..if flaw == Some(Flaw::BuildsOnOwnConfiguration) { 1 } else { 2 }];
        (self.sentinels[leader].vote, self.sentinels[voter].vote) = (epoch, epoch);
        self.elections.push(Election {
            epoch,
            leader,
            voter,
            phase: Phase::Voted,
            configuration: asked.iter().filter_map(|it| it.saved.clone()).max_by_key(|saved| saved.epoch),
            is_informed,
            connections: 0,
            old_marker: None,
            stays: false,
            is_latest: false,
        });
    }

    fn situation(&self, election: &Election, reached: u8, flaw: Option<Flaw>) -> Situation {
        let readings: Vec<_> = each(reached).map(|server| self.read(server, flaw)).collect();
        let markers = readings.iter().filter_map(|it| it.marker.as_ref());
        let mut latest = markers.chain(&election.configuration).max_by_key(|it| it.epoch).cloned();
        if flaw == Some(Flaw::IgnoresRemoval) {
            latest.iter_mut().for_each(|latest| Arc::make_mut(latest).last_removal = Epoch::ZERO);
        }
        Situation {
            members: members(latest.as_deref(), election.is_informed, THREE.map(addr)),
            latest,
            is_outdated: false,
            is_informed: election.is_informed,
            named: addr(0),
            readings,
            wait_replicas: self.left.wait_replicas + usize::from(flaw == Some(Flaw::OneWitnessTooFew)),
        }
    }

    /// `None` if nothing can come of it that another step does not give.
    pub fn decide(&mut self, index: usize, reached: u8, leaving: Option<usize>, flaw: Option<Flaw>) -> Option<()> {
        let election = self.elections[index].clone();
        let before = self.situation(&election, reached, flaw);
        let newest = before.readings.iter().filter_map(|it| Some(it.marker.as_ref()?.epoch)).max().unwrap_or_default();
        if newest >= election.epoch && flaw != Some(Flaw::EpochBelowMarker) {
            // It stands again, above that.
            self.sentinels[election.leader].vote = self.sentinels[election.leader].vote.max(newest);
            (self.elections[index].phase, self.left.elections) = (Phase::Over, self.left.elections + 1);
            return Some(());
        }
        let incumbent = before.incumbent().map(|master| server_at(&master.addr));
        let joining = before.readings.iter().filter(|it| !before.members.contains(&it.addr)).count();
        self.left.changes_of_members =
            self.left.changes_of_members.checked_sub(joining as u8 + u8::from(leaving.is_some()))?;
        let is_in_place = |server: usize| {
            Some(server) == incumbent
                || (incumbent.map(Role::Follows) == Some(self.servers[server].role) && Some(server) != leaving)
        };
        let parked = each(reached).filter(|&server| !is_in_place(server)).fold(0, |set, server| set | 1 << server);
        // A member leaves only under a live master. One that the leader cannot park is assumed to have been stopped.
        let is_stopped = |server: usize| {
            self.servers[server].role == Role::Parked
                && self.elections.iter().all(|it| it.connections & (1 << server) == 0)
        };
        let can_go = |server: usize| parked & (1 << server) != 0 || is_stopped(server);
        leaving.is_none_or(|server| incumbent.is_some() && can_go(server)).then_some(())?;
        self.park(parked, flaw);

        let situation = self.situation(&election, reached, flaw);
        let resolve = if flaw == Some(Flaw::Guesses) { Resolve::Forced } else { Resolve::WaitIsOver };
        let master = match incumbent {
            Some(master) => situation.check_informed(resolve).map(|()| master),
            None => situation.choose(resolve, None).map(|choice| server_at(&choice.source)),
        };
        let master = situation.reading(&addr(master.ok()?))?;
        let leaving = &leaving.map(addr).into_iter().collect::<Vec<_>>();
        let draft = Draft { epoch: election.epoch, new_group: id(0), master, start: master.at, leaving, online: 0 };
        let proposal = Arc::new(situation.propose(draft));
        self.accept(election.leader, &proposal, flaw)?;
        self.elections.remove(index);
        self.elections.push(Election {
            phase: Phase::Decided,
            is_latest: true,
            configuration: Some(proposal),
            connections: parked | 1 << server_at(&master.addr),
            old_marker: master.marker.as_ref().map(|marker| marker.epoch),
            stays: incumbent.is_some(),
            ..election
        });
        Some(())
    }

    fn park(&mut self, servers: u8, flaw: Option<Flaw>) {
        if flaw != Some(Flaw::ReadsWithoutParking) {
            each(servers).for_each(|server| self.servers[server].role = Role::Parked);
        }
        if flaw != Some(Flaw::DropsNoConnection) {
            self.elections.iter_mut().for_each(|election| election.connections &= !servers);
        }
    }

    fn accept(&mut self, sentinel: usize, proposal: &Arc<Configuration>, flaw: Option<Flaw>) -> Option<()> {
        let sentinel = &mut self.sentinels[sentinel];
        let is_latest_vote = sentinel.vote == proposal.epoch;
        sentinel.saved = is_latest_vote.then(|| proposal.clone()).or(sentinel.saved.take());
        (is_latest_vote || flaw == Some(Flaw::OrdersUnsaved)).then_some(())
    }

    pub fn save(&mut self, index: usize, flaw: Option<Flaw>) -> Option<()> {
        let (voter, proposal) = (self.elections[index].voter, self.elections[index].configuration.clone()?);
        self.accept(voter, &proposal, flaw)?;
        self.elections[..index].iter_mut().for_each(|election| election.is_latest = false);
        self.elections[index].phase = Phase::Saved;
        if self.elections[index].is_latest {
            self.members = proposal.members.iter().fold(0, |set, member| set | 1 << server_at(&member.addr));
        }
        Some(())
    }

    pub fn install(&mut self, index: usize, has_memory: bool, flaw: Option<Flaw>) {
        self.left.refused_markers -= u8::from(!has_memory);
        let election = &mut self.elections[index];
        let Some(configuration) = election.configuration.clone() else { return };
        let (at, epoch) = (server_at(&configuration.master), configuration.epoch.get() as u8);
        let master = &mut self.servers[at];
        if !election.stays {
            master.forked_from = Some((master.history, master.stream.len()));
            (master.role, master.history) = (Role::Master, epoch * 4 + at as u8);
        }
        let is_as_read = master.marker().is_none_or(|marker| Some(marker.epoch) == election.old_marker);
        if is_as_read && master.role == Role::Master && has_memory {
            master.stream.push(Entry::Marker(Some(configuration)));
        } else if is_as_read && !election.stays && flaw != Some(Flaw::KeepsOldMarker) {
            master.stream.push(Entry::Marker(None));
        }
        (election.phase, election.connections) = (Phase::Installed, election.connections & !(1 << at));
        if election.is_latest {
            self.master = Some(at);
        }
    }

    pub fn attach(&mut self, index: usize) {
        let election = &mut self.elections[index];
        let members =
            election.configuration.iter().flat_map(|it| it.members.iter().map(|member| (&member.addr, &it.master)));
        for (member, master) in members.filter(|(member, _)| election.connections & (1 << server_at(member)) != 0) {
            self.servers[server_at(member)].role = Role::Follows(server_at(master));
        }
        election.phase = Phase::Over;
    }

    /// So that states which differ only in what can have no effect any more, or in the sentinels' numbers, are one.
    pub fn simplify(&mut self) {
        self.elections.retain(|election| match (election.phase, &election.configuration) {
            (Phase::Over, _) => false,
            (Phase::Saved, Some(proposal)) => election.connections & (1 << server_at(&proposal.master)) != 0,
            (Phase::Installed, _) => election.connections != 0,
            _ => true,
        });
        if self.left.elections == 0 && !self.elections.iter().any(Election::is_open) {
            (self.sentinels, self.clock, self.left.lost_files) = Default::default();
        }
        let mut order = [0, 1, 2];
        order.sort_by_cached_key(|&it| {
            let open = self.elections.iter().filter(|election| election.is_open());
            let parts: Vec<_> = open.map(|election| (election.leader == it, election.voter == it)).collect();
            (self.sentinels[it].vote, self.sentinels[it].saved.as_ref().map(|saved| saved.epoch), parts)
        });
        self.sentinels = order.map(|it| self.sentinels[it].clone());
        for election in &mut self.elections {
            let number = |old| order.iter().position(|&it| it == old).filter(|_| election.is_open()).unwrap_or(0);
            (election.leader, election.voter) = (number(election.leader), number(election.voter));
        }
    }
}
