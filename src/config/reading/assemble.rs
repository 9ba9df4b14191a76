//! Builds the state from merged facts, and finds what is wrong between lines.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bstr::BString;
use indexmap::IndexMap;
use nix::unistd::{AccessFlags, access};

use super::merge::Merged;
use super::reader::Statement;
use super::sources::Sources;
use crate::config::syntax::state_directive::Kind;
use crate::config::syntax::state_line::{Key, Value};
use crate::config::values::parse;
use crate::config::{
    Cause, GroupOptions, GroupState, MAX_PEERS_PER_GROUP, MAX_REPLICAS_PER_GROUP, MAX_SEEDS_PER_GROUP, Settings, State,
    UserLine,
};
use crate::wire::GroupName;

pub fn is_executable(path: &Path) -> bool {
    path.is_file() && access(path, AccessFlags::X_OK).is_ok()
}

/// Also fills in the `user` lines of `settings`.
pub fn assemble(
    facts: &Merged<'_>,
    has_bad_monitor_line: bool,
    settings: &mut Settings,
    sources: &mut Sources,
) -> State {
    let mut assembly = Assembly { facts, settings, sources, state: State::default(), groups: IndexMap::new() };
    // Order is free in the file, so groups and global options come before all that depends on them.
    for (statement, value) in facts.values() {
        assembly.declare(statement, value);
    }
    let mut gone = HashSet::new();
    for statement in facts.statements() {
        let Some(name) = &statement.fact.key.group else { continue };
        if !assembly.groups.contains_key(name) {
            // That line is the likely cause, and has been reported. Its group's name may be what it lacks.
            if !has_bad_monitor_line {
                assembly.report_orphan(statement, name, &mut gone);
            }
        } else if let Some(value) = &statement.fact.value {
            assembly.check_host(statement, value);
            if let Err(cause) = assembly.describe(statement, name, value) {
                assembly.sources.error(statement.place, cause);
            }
        }
    }
    assembly.finish()
}

struct Assembly<'a> {
    facts: &'a Merged<'a>,
    settings: &'a mut Settings,
    sources: &'a mut Sources,
    state: State,
    groups: IndexMap<GroupName, GroupState>,
}

impl Assembly<'_> {
    fn declare(&mut self, Statement { fact, place, .. }: &Statement, value: &Value) {
        match (fact.key.kind, &fact.key.group, value) {
            (Kind::MyId, _, Value::Id(id)) => self.state.my_id = Some(*id),
            (Kind::CurrentEpoch, _, Value::Epoch(epoch)) => self.state.current_epoch = *epoch,
            (Kind::Global(option), _, Value::Words(words)) => {
                if let Err(expected) = self.state.options.set(option, &words[0]) {
                    self.sources.error(*place, expected.into());
                }
            }
            (Kind::Drained, _, Value::Words(words)) => self.state.drained.extend(parse::addr_pattern(&words[0])),
            (Kind::User, _, Value::Words(words)) => self.settings.access.users.push(UserLine {
                name: words[0].clone(),
                rules: words[1..].to_vec(),
                file: self.sources.path_of(*place).into(),
                line: place.number,
            }),
            (_, Some(name), Value::Monitor(master, quorum)) => {
                let group = GroupState::new(name.clone(), master.clone(), GroupOptions::new(*quorum));
                self.groups.insert(name.clone(), group);
            }
            _ => {}
        }
    }

    fn describe(&mut self, statement: &Statement, name: &GroupName, value: &Value) -> Result<(), Cause> {
        let group = &mut self.groups[name];
        match (statement.fact.key.kind, value) {
            (Kind::ConfigEpoch, Value::Epoch(epoch)) => group.config_epoch = *epoch,
            (Kind::LeaderEpoch, Value::Epoch(epoch)) => group.leader_epoch = *epoch,
            (Kind::Replica, Value::Addr(addr)) => {
                return push_within(&mut group.replicas, addr.clone(), MAX_REPLICAS_PER_GROUP, "replicas in a group");
            }
            (_, Value::Peer(_, id)) if Some(*id) == self.state.my_id => {
                self.sources.warn(statement.place, Cause::OwnId)
            }
            (_, Value::Peer(addr, id)) => {
                return push_within(&mut group.peers, (*id, addr.clone()), MAX_PEERS_PER_GROUP, "peers in a group");
            }
            (Kind::Seed, Value::Addr(addr)) => {
                return push_within(&mut group.seeds, addr.clone(), MAX_SEEDS_PER_GROUP, "seeds in a group");
            }
            (Kind::OutdatedPeer, Value::Id(id)) => group.census.outdated.push(*id),
            (Kind::FormerMaster, Value::Addr(addr)) => group.census.former_masters.push(addr.clone()),
            (Kind::FormerPeer, Value::Id(id)) => group.census.former.push(*id),
            (Kind::Configuration, Value::Configuration(saved)) => group.configuration = Some(saved.clone()),
            (_, Value::Configuration(saved)) => group.released_configuration = Some(saved.clone()),
            (_, Value::Surplus(surplus)) => group.census.surplus = *surplus,
            (Kind::Pause, Value::Milliseconds(until)) => group.paused_until = Some(Duration::from_millis(*until)),
            (_, Value::History(histories)) => Arc::make_mut(&mut group.data).histories.clone_from(histories),
            (_, Value::Copy(copy)) => Arc::make_mut(&mut group.data).copies.push(copy.clone()),
            (Kind::Option(option), Value::Words(words)) => {
                Arc::make_mut(&mut group.options).set(option, words).map_err(|invalid| invalid.expected)?;
                if option.is_script() {
                    return self.check_script(&words[0]);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn check_script(&self, word: &BString) -> Result<(), Cause> {
        let script = parse::path(word).filter(|path| is_executable(&self.settings.resolve(path)));
        script.map(drop).ok_or(Cause::NotExecutable)
    }

    fn check_host(&mut self, statement: &Statement, value: &Value) {
        if self.state.options.resolve_hostnames || !value.addr().is_some_and(|addr| addr.host.is_name()) {
            return;
        }
        // The option can be turned off at run time while names are known, and a file that we saved must load.
        match self.state.my_id {
            Some(_) => self.sources.warn(statement.place, Cause::HostName),
            None => self.sources.error(statement.place, Cause::HostName),
        }
    }

    /// A user's option for an unknown group is a typing mistake. What we saved about one is merely left over.
    fn report_orphan(&mut self, statement: &Statement, name: &GroupName, gone: &mut HashSet<GroupName>) {
        let was_removed_at_run_time = self.facts.get(&Key::of(name, Kind::Monitor)).is_some();
        if was_removed_at_run_time {
            return;
        }
        if !statement.is_ours && !statement.fact.key.kind.is_learned() {
            self.sources.error(statement.place, Cause::NoSuchGroup);
        } else if gone.insert(name.clone()) {
            self.sources.warn(statement.place, Cause::GroupGone);
        }
    }

    fn finish(mut self) -> State {
        for mut group in std::mem::take(&mut self.groups).into_values() {
            self.locate_master(&mut group);
            self.state.current_epoch = self.state.current_epoch.max(group.config_epoch).max(group.leader_epoch);
            self.state.groups.push(group);
        }
        self.state
    }

    /// Weighs a `monitor` line that we may not rewrite against what we saved beside it.
    fn locate_master(&mut self, group: &mut GroupState) {
        if let Some(Value::KnownMaster(master, epoch)) = self.facts.value(&Key::of(&group.name, Kind::KnownMaster))
            && *epoch >= group.config_epoch
        {
            (group.master, group.config_epoch) = (master.clone(), *epoch);
        }
        // The old master's replicas would be told to follow the new one, and lose their data.
        if let Some(declared) = self.facts.get(&Key::of(&group.name, Kind::DeclaredMaster))
            && declared.fact.value.as_ref().and_then(Value::addr).is_some_and(|addr| *addr != group.master)
        {
            group.replicas.clear();
            group.peers.clear();
            (group.data, group.census) = Default::default();
            self.sources.warn(declared.place, Cause::MasterEdited);
        }
    }
}

fn push_within<T>(list: &mut Vec<T>, item: T, limit: usize, what: &'static str) -> Result<(), Cause> {
    list.push(item);
    // Only the first line too many is reported.
    if list.len() == limit + 1 { Err(Cause::TooMany { limit, what }) } else { Ok(()) }
}
