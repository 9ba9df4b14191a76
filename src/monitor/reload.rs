//! Taking in what the daemon has read: at the start, and when files have changed.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::admin::check_options;
use super::base::Logins;
use super::{AdminError, FailoverRecord, Monitor};
use crate::config::{GroupState, PasswordFiles, Settings, State};
use crate::wire::{Addr, GroupName};

#[derive(Debug, thiserror::Error)]
pub enum ReloadRefusal {
    #[error("the file no longer has this sentinel's id, so it has been replaced or cut short")]
    OtherId,
    #[error(
        "`sentinel monitor {0}` now names {1}, and the master is {2}. To watch another, restart, or remove the group first"
    )]
    OtherMaster(GroupName, Addr, Addr),
    #[error("{0} is in the middle of a planned failover")]
    FailingOver(GroupName),
    #[error("{}: {}", .0, .1.to_string().trim_start_matches("ERR "))]
    Option(GroupName, AdminError),
}

impl Monitor {
    /// Links that are up stay logged in, so a new password drops none.
    pub fn configure(&mut self, settings: &Settings, passwords: &PasswordFiles) {
        self.ctx.logins = Logins::new(&settings.access, passwords);
        self.ctx.placement.zones.clone_from(&settings.zones);
        settings.zones.iter().for_each(|(hosts, _)| self.ctx.look_up(&hosts.host));
    }

    /// Oldest first.
    pub fn restore_history(&mut self, records: Vec<FailoverRecord>) {
        self.ctx.history.restore(records);
    }

    /// Whether no command and no failover has changed what a reload compares, since the state was `earlier`.
    pub fn is_declared_as(&self, earlier: &State) -> bool {
        let is_same = |saved: &GroupState| {
            let roster = self.groups.named(saved.name.as_bytes()).map(|group| group.roster());
            roster.is_some_and(|roster| *roster.master.addr() == saved.master && *roster.options() == saved.options)
        };
        self.ctx.options == earlier.options
            && self.groups.iter().len() == earlier.groups.len()
            && earlier.groups.iter().all(is_same)
    }

    pub fn check_reload(&self, loaded: &State) -> Result<(), ReloadRefusal> {
        if loaded.my_id != Some(self.ctx.id) {
            return Err(ReloadRefusal::OtherId);
        }
        let loaded = by_name(loaded);
        self.groups.iter().try_for_each(|group| {
            let (name, master) = (group.roster().name(), group.roster().master.addr());
            match loaded.get(name) {
                None if group.has_parked_master() => Err(ReloadRefusal::FailingOver(name.clone())),
                None => Ok(()),
                Some(new) if !self.ctx.names.same(&new.master, master) => {
                    Err(ReloadRefusal::OtherMaster(name.clone(), new.master.clone(), master.clone()))
                }
                Some(new) => {
                    check_options(group, &new.options).map_err(|error| ReloadRefusal::Option(name.clone(), error))
                }
            }
        })
    }

    /// Makes the changes from `saved` to `loaded`, which has passed [`Self::check_reload`]. Returns a sentence for each.
    pub fn reload(&mut self, saved: &State, loaded: &State) -> Vec<String> {
        let (old, new, mut changes) = (by_name(saved), by_name(loaded), Vec::new());
        if loaded.options != saved.options {
            _ = self.set_global_options(loaded.options.clone());
            changes.push("The sentinel's own options have changed.".to_owned());
        }
        for &name in old.keys().filter(|name| !new.contains_key(*name)) {
            _ = self.remove_group(name.as_bytes());
            changes.push(format!("{name} is no longer watched."));
        }
        for group in &loaded.groups {
            match old.get(&group.name) {
                Some(before) => changes.extend(self.reload_group(before, group)),
                None => {
                    self.add_loaded_group(group.clone());
                    changes.push(format!("{} is now watched.", group.name));
                }
            }
        }
        self.ctx.save();
        changes
    }

    fn add_loaded_group(&mut self, state: GroupState) {
        self.ctx.current_epoch = self.ctx.current_epoch.max(state.config_epoch).max(state.leader_epoch);
        // We may have voted for a group of this name before it was removed.
        self.insert_group(GroupState { leader_epoch: self.ctx.current_epoch, ..state });
    }

    fn reload_group(&mut self, old: &GroupState, new: &GroupState) -> Vec<String> {
        let (name, options) = (&new.name, new.options.changes_from(&old.options));
        let mut changes: Vec<_> = options.iter().map(|change| format!("{name} now has {change}.")).collect();
        if !options.is_empty() {
            _ = self.set_group_options(name.as_bytes(), Arc::unwrap_or_clone(new.options.clone()), &options);
        }
        _ = self.administer(name.as_bytes(), |group, ctx, links| {
            if group.list_members(ctx, links, old, new) {
                changes.push(format!("{name} has new members or seeds."));
            }
            Ok(())
        });
        changes
    }
}

fn by_name(state: &State) -> BTreeMap<&GroupName, &GroupState> {
    state.groups.iter().map(|group| (&group.name, group)).collect()
}
