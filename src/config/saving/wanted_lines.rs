//! Which facts the file that we write must hold, given what the files that we do not write already say.

use std::collections::HashSet;

use indexmap::IndexMap;

use super::baseline::{Baseline, Flag};
use crate::config::syntax::line::HIDDEN;
use crate::config::syntax::state_directive::Kind;
use crate::config::syntax::state_line::{Fact, Item, Key, Value};
use crate::config::values::default_user::{self, DEFAULT_USER};
use crate::config::{GlobalOption, GroupOption, GroupState, State};
use crate::wire::{Addr, Epoch, GroupName};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// Stock must be able to load it.
    MainFile,
    StateFile,
}

/// The names of the groups whose lines are known to be right already. A plan leaves them out.
pub type Settled<'a> = HashSet<&'a [u8]>;

pub struct Plan<'a> {
    baseline: &'a Baseline,
    settled: &'a Settled<'a>,
    target: Target,
    /// Every key that needs a line, or needs none only because it is inherited. `None` undoes an inherited value.
    wanted: IndexMap<Key, Option<Value>>,
}

impl<'a> Plan<'a> {
    pub fn new(state: &State, baseline: &'a Baseline, settled: &'a Settled<'a>, target: Target) -> Self {
        // A usual group has a `monitor` line, two options, two epochs, two replicas, two peers, a history and three copies.
        let wanted = IndexMap::with_capacity(13 * (state.groups.len() - settled.len()));
        let mut plan = Self { baseline, settled, target, wanted };
        plan.want_globals(state);
        for group in state.groups.iter().filter(|group| !settled.contains(group.name.as_bytes())) {
            plan.want_group(group);
        }
        plan.leave_out_flags();
        plan.undo_the_rest();
        plan
    }

    fn want(&mut self, key: Key, value: impl Into<Option<Value>>) {
        if let Some(value) = value.into() {
            self.wanted.insert(key, Some(value));
        }
    }

    fn want_globals(&mut self, state: &State) {
        self.want(Key::global(Kind::MyId), state.my_id.map(Value::Id));
        self.want(Key::global(Kind::CurrentEpoch), Value::Epoch(state.current_epoch));
        for option in GlobalOption::all() {
            self.want(Key::global(Kind::Global(option)), Value::of_global(&state.options, option));
        }
        state.drained.iter().map(Fact::drained).for_each(|Fact { key, value }| self.want(key, value));
        match &state.users {
            Some(users) => {
                for words in users.iter().filter(|words| !words.is_empty()) {
                    self.want(Key::user(&words[0]), Value::Words(words.clone()));
                }
            }
            None => self.baseline.users.iter().for_each(|(key, value)| self.want(key.clone(), value.clone())),
        }
        if let Some(Value::Words(words)) = self.value(&Key::user(&DEFAULT_USER.into())) {
            let passwords = default_user::passwords(&words[1..]);
            let copy = self.baseline.requirepass.iter().find(|rule| passwords.contains(rule));
            self.want(Key::global(Kind::CopiedPassword), copy.map(|rule| Value::Words(vec![rule.clone()])));
        }
    }

    fn want_group(&mut self, group: &GroupState) {
        let key = |kind| Key::of(&group.name, kind);
        self.want_master(group);
        for &(_, option) in GroupOption::NAMES.iter().filter(|(_, option)| *option != GroupOption::Quorum) {
            self.want(key(Kind::Option(option)), Value::of_option(&group.options, option));
        }
        for (usual, alias) in &group.options.renamed_commands {
            self.want(Key::rename(&group.name, usual), Value::Words(vec![usual.clone(), alias.clone()]));
        }
        // Stock cannot see that the master moved. With the new epoch it would defend the old address against its
        // peers; with none, it learns from their first hello.
        let is_outdated = self.target == Target::MainFile && self.outdated_master(&group.name).is_some();
        self.want(key(Kind::ConfigEpoch), Value::Epoch(if is_outdated { Epoch::ZERO } else { group.config_epoch }));
        self.want(key(Kind::LeaderEpoch), Value::Epoch(group.leader_epoch));
        for addr in &group.replicas {
            self.want(Key { item: Item::Addr(addr.clone()), ..key(Kind::Replica) }, Value::Addr(addr.clone()));
        }
        for (id, addr) in &group.peers {
            self.want(Key { item: Item::Id(*id), ..key(Kind::Peer) }, Value::Peer(addr.clone(), *id));
        }
        for (kind, addrs) in [(Kind::Seed, &group.seeds), (Kind::FormerMaster, &group.census.former_masters)] {
            for addr in addrs {
                self.want(Key { item: Item::Addr(addr.clone()), ..key(kind) }, Value::Addr(addr.clone()));
            }
        }
        self.want(key(Kind::Surplus), (group.census.surplus != [0; 2]).then_some(Value::Surplus(group.census.surplus)));
        for (kind, ids) in [(Kind::OutdatedPeer, &group.census.outdated), (Kind::FormerPeer, &group.census.former)] {
            ids.iter().for_each(|&id| self.want(Key { item: Item::Id(id), ..key(kind) }, Value::Id(id)));
        }
        self.want(key(Kind::Pause), group.paused_until.map(|until| Value::Milliseconds(until.as_millis() as u64)));
        self.want(key(Kind::Configuration), group.configuration.clone().map(Value::Configuration));
        self.want(key(Kind::ReleasedConfiguration), group.released_configuration.clone().map(Value::Configuration));
        self.want(
            key(Kind::History),
            (!group.data.histories.is_empty()).then(|| Value::History(group.data.histories.clone())),
        );
        for copy in &group.data.copies {
            self.want(Key { item: Item::Addr(copy.addr.clone()), ..key(Kind::Copy) }, Value::Copy(copy.clone()));
        }
    }

    /// An inherited `monitor` line is amended, not repeated, so that deleting it still removes the group.
    fn want_master(&mut self, group: &GroupState) {
        let key = |kind| Key::of(&group.name, kind);
        let Some(line @ Value::Monitor(declared, quorum)) = self.inherited(&key(Kind::Monitor)) else {
            return self.want(key(Kind::Monitor), Value::Monitor(group.master.clone(), group.options.quorum));
        };
        self.want(key(Kind::Monitor), line.clone());
        if group.master != *declared || group.config_epoch > Epoch::ZERO {
            self.want(key(Kind::KnownMaster), Value::KnownMaster(group.master.clone(), group.config_epoch));
        } else {
            self.want(key(Kind::DeclaredMaster), Value::Addr(declared.clone()));
        }
        if group.options.quorum != *quorum {
            self.want(key(Kind::Option(GroupOption::Quorum)), Value::of_option(&group.options, GroupOption::Quorum));
        }
    }

    /// A flag holds for one run. A group is the exception: what is learned about it needs its `monitor` line.
    fn leave_out_flags(&mut self) {
        for (key, Flag { given, saved }) in &self.baseline.flags {
            let is_setting = !key.kind.is_learned() && key.kind != Kind::Monitor;
            if is_setting && self.has_group_of(key) && self.value(key) == given.as_ref() {
                self.wanted.shift_remove(key);
                self.want(key.clone(), saved.clone());
            }
        }
    }

    fn undo_the_rest(&mut self) {
        for (key, inherited) in &self.baseline.inherited {
            let undone = match &key.group {
                _ if self.is_settled(key) => continue,
                // One line removes a group, with all that is said about it.
                Some(group) if !self.has_group_of(key) => Key::of(group, Kind::Monitor),
                _ if inherited.value.is_none() || key.kind == Kind::MyId => continue,
                _ => key.clone(),
            };
            self.wanted.entry(undone).or_insert(None);
        }
    }

    fn inherited(&self, key: &Key) -> Option<&'a Value> {
        self.baseline.inherited.get(key)?.value.as_ref()
    }

    /// The address in an inherited `monitor` line that the master has left.
    fn outdated_master(&self, group: &GroupName) -> Option<&'a Addr> {
        let declared = self.inherited(&Key::of(group, Kind::Monitor))?.addr()?;
        (self.value(&Key::of(group, Kind::KnownMaster))?.addr()? != declared).then_some(declared)
    }

    pub fn value(&self, key: &Key) -> Option<&Value> {
        self.wanted.get(key)?.as_ref()
    }

    pub fn is_settled(&self, key: &Key) -> bool {
        key.group.as_ref().is_some_and(|group| self.settled.contains(group.as_bytes()))
    }

    /// True as well for a key that belongs to no group.
    pub fn has_group_of(&self, key: &Key) -> bool {
        key.group.as_ref().is_none_or(|group| self.value(&Key::of(group, Kind::Monitor)).is_some())
    }

    pub fn len(&self) -> usize {
        self.wanted.len()
    }

    pub fn index_of(&self, key: &Key) -> Option<usize> {
        self.wanted.get_index_of(key)
    }

    pub fn step(&self, index: usize) -> Step<'_> {
        let (key, value) = self.wanted.get_index(index).expect("indices come from `index_of` and `len`");
        let (value, inherited) = (value.as_ref(), self.inherited(key));
        // A state file keeps all that was learned, so that the main file can be cleaned of it.
        let is_kept_anyway = self.target == Target::StateFile && key.kind.is_learned();
        let is_needed = value.is_none() || value != inherited || is_kept_anyway;
        let is_hidden = self.target == Target::MainFile && self.would_trouble_stock(key, value, inherited);
        Step { key, value, inherited, is_needed, is_hidden }
    }

    fn would_trouble_stock(&self, key: &Key, value: Option<&Value>, inherited: Option<&Value>) -> bool {
        match (key.kind, &key.group, value) {
            (kind, ..) if kind.is_foreign_to_stock() => true,
            (kind, ..) if kind.is_unique() && (inherited.is_some() || value.is_none()) => true,
            (Kind::Seed, _, None) => true,
            (Kind::Option(option), _, None) => {
                option.is_script() || option.is_secret() || option == GroupOption::AuthUser
            }
            // It would take the old master for a replica of itself.
            (Kind::Replica, Some(group), Some(Value::Addr(addr))) => self.outdated_master(group) == Some(addr),
            _ => false,
        }
    }
}

/// One line of a plan.
pub struct Step<'a> {
    pub key: &'a Key,
    pub value: Option<&'a Value>,
    inherited: Option<&'a Value>,
    /// False if the line would only repeat what is inherited.
    pub is_needed: bool,
    pub is_hidden: bool,
}

impl Step<'_> {
    /// Writes the line without its line end.
    pub fn write(&self, out: &mut Vec<u8>) {
        if self.is_hidden {
            out.extend_from_slice(HIDDEN.as_bytes());
        }
        match self.value {
            Some(value) => Fact::write(self.key, value, out),
            None => Fact::write_undoing(self.key, self.inherited, out),
        }
    }
}
