//! Which user and password a new link sends.

use bstr::BString;

use crate::config::{AccessSettings, GlobalOptions, GroupOptions, PasswordFiles};
use crate::wire::{Command, Secret};

/// The passwords that are not part of the state, and so are never saved.
#[derive(Default)]
pub struct Logins {
    files: PasswordFiles,
    sentinel_pass: Option<Secret>,
    requirepass: Option<Secret>,
}

impl Logins {
    pub fn new(access: &AccessSettings, files: &PasswordFiles) -> Self {
        let default_users = access.password_files.get(&BString::from("default"));
        Self {
            files: files.clone(),
            sentinel_pass: access.sentinel_pass_file.as_ref().and_then(|path| files.first(path)),
            requirepass: default_users.and_then(|path| files.first(path)).or(access.requirepass.clone()),
        }
    }

    pub fn for_server(&self, options: &GroupOptions) -> Option<Command> {
        let from_file = options.auth_pass_file.as_ref().and_then(|path| self.files.first(path));
        Some(Command::Auth { user: options.auth_user.clone(), password: from_file.or(options.auth_pass.clone())? })
    }

    pub fn for_peer(&self, options: &GlobalOptions) -> Option<Command> {
        match self.sentinel_pass.as_ref().or(options.sentinel_pass.as_ref()) {
            Some(password) => Some(Command::Auth { user: options.sentinel_user.clone(), password: password.clone() }),
            None => Some(Command::Auth { user: None, password: self.requirepass.clone()? }),
        }
    }
}
