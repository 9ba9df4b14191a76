//! Taking in new users, passwords and settings while clients are connected.

use std::rc::Rc;

use super::Api;
use super::acl::{AccessError, User, Users};
use super::clients::{ClientKey, Topic};
use crate::config::{PasswordFiles, Settings};

impl Api {
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn passwords(&self) -> &PasswordFiles {
        &self.passwords
    }

    /// Clients that have logged in stay so.
    pub fn set_passwords(&mut self, passwords: PasswordFiles) {
        self.users.set_password_files(&self.settings.access, &passwords);
        self.passwords = passwords;
    }

    /// Whether the limit on open files allows so many more groups.
    pub fn has_room_for(&self, groups: usize) -> bool {
        groups <= self.capacity.new_groups
    }

    /// Takes the settings that need no restart, or none of them. Returns a sentence for each change.
    pub fn reload(
        &mut self,
        new: &Settings,
        aclfile: Option<Vec<u8>>,
        passwords: PasswordFiles,
    ) -> Result<Vec<String>, AccessError> {
        // Changes that await ACL SAVE outlast a reload that is meant for something else.
        let keeps_users = aclfile.is_some() && aclfile == self.aclfile;
        let users = (!keeps_users).then(|| Users::configured(&new.access, aclfile.as_deref())).transpose()?;
        let old = &mut self.settings;
        let changes = [
            ("The users have changed.", users.as_ref().is_some_and(|users| users.to_file() != self.users.to_file())),
            ("The password files have changed.", passwords != self.passwords),
            ("The zones have changed.", new.zones != old.zones),
            ("The address map has changed.", new.address_map != old.address_map),
            ("deny-scripts-reconfig has changed.", new.deny_scripts_reconfig != old.deny_scripts_reconfig),
        ];
        (old.access, old.zones, old.address_map) = (new.access.clone(), new.zones.clone(), new.address_map.clone());
        (old.deny_scripts_reconfig, self.aclfile) = (new.deny_scripts_reconfig, aclfile);
        users.into_iter().for_each(|users| self.users = users);
        self.set_passwords(passwords);
        self.apply_users_to_clients(None);
        Ok(changes.into_iter().filter(|&(_, has_changed)| has_changed).map(|(text, _)| text.to_owned()).collect())
    }

    /// Gives each client its user's new rules, and closes those that lost their user or a channel they listen to.
    pub(super) fn apply_users_to_clients(&mut self, caller: Option<ClientKey>) {
        let is_current = |user: &Rc<User>| self.users.get(&user.name).is_some_and(|current| Rc::ptr_eq(current, user));
        for key in self.clients.keys_where(|client| !is_current(&client.user)) {
            let client = &mut self.clients[key];
            match (self.users.get(&client.user.name), caller) {
                (Some(user), _) if client.subscriptions.iter().all(|it| may_hear(user, it)) => {
                    client.user = user.clone()
                }
                (_, Some(caller)) => self.clients.kill(key, caller),
                (_, None) => self.clients.close(key),
            }
        }
    }
}

fn may_hear(user: &User, topic: &Topic) -> bool {
    user.permissions().any(|selector| match topic {
        Topic::Channel(channel) => selector.allows_channel(channel),
        Topic::Pattern(pattern) => selector.allows_pattern(pattern.as_bytes()),
    })
}
