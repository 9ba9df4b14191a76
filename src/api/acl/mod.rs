//! Users, their passwords and what they may do.

mod error;
mod log;
mod selector;
#[cfg(test)]
mod tests;
mod user;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;

use bstr::{BString, ByteSlice};
pub use error::{AccessError, BadRule, Denial, RuleError, UserError};
pub use log::{Log, Reason};
pub use selector::Selector;
pub use user::User;

use super::arguments::shown;
use crate::config::{AccessSettings, PasswordFiles};
use crate::wire::Secret;

pub const DEFAULT_USER: &[u8] = b"default";
/// Far more than any sentinel has; every user is written at every save.
const MAX_USERS: usize = 10_000;

/// Every user. There is always one named `default`.
#[derive(Debug)]
pub struct Users {
    by_name: BTreeMap<BString, Rc<User>>,
    /// `acl-pubsub-default allchannels`.
    all_channels: bool,
    /// Kept apart from the users' rules, so that they are never saved.
    passwords_from_files: BTreeMap<BString, Vec<Secret>>,
}

impl Users {
    fn none(all_channels: bool) -> Self {
        Self { by_name: BTreeMap::new(), all_channels, passwords_from_files: BTreeMap::new() }
    }

    /// As in stock, an aclfile or a `user default` line wins over `requirepass`.
    pub fn configured(settings: &AccessSettings, aclfile: Option<&[u8]>) -> Result<Self, AccessError> {
        let all_channels = settings.all_channels_by_default;
        if let (Some(path), Some(text)) = (&settings.aclfile, aclfile) {
            return match settings.users.first() {
                Some(user) => Err(at(&user.file, user.line, UserError::BesideAclFile)),
                None => Self::from_file(path, text, all_channels),
            };
        }
        let mut users = Self::none(all_channels);
        for user in &settings.users {
            users.define(&user.name, &user.rules).map_err(|cause| at(&user.file, user.line, cause))?;
        }
        let password = settings.requirepass.as_ref().map(|password| password.expose());
        Ok(users.with_default(password.filter(|password| !password.is_empty())))
    }

    /// An aclfile has no quoting: stock splits its lines at spaces.
    pub fn from_file(path: &Path, text: &[u8], all_channels: bool) -> Result<Self, AccessError> {
        let mut users = Self::none(all_channels);
        let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
        for (index, line) in text.lines().enumerate() {
            let words: Vec<_> = line.trim_ascii().split_str(" ").filter(|word| !word.is_empty()).collect();
            let defined = match &words[..] {
                [] | [[b'#', ..], ..] => Ok(()),
                [keyword, name, rules @ ..] if keyword.eq_ignore_ascii_case(b"user") => users.define(name, rules),
                _ => Err(UserError::NotAUserLine),
            };
            defined.map_err(|cause| at(path, index + 1, cause))?;
        }
        Ok(users.with_default(None))
    }

    pub fn set_password_files(&mut self, settings: &AccessSettings, files: &PasswordFiles) {
        let passwords = settings.password_files.iter().map(|(user, path)| (user.clone(), files.all(path).to_vec()));
        self.passwords_from_files = passwords.collect();
    }

    pub fn has_password_file(&self, name: &[u8]) -> bool {
        self.passwords_from_files.contains_key(name.as_bstr())
    }

    /// With the passwords that count.
    pub fn in_force<'a>(&self, user: &'a User) -> Cow<'a, User> {
        let passwords = self.passwords_from_files.get(&user.name);
        passwords.map_or(Cow::Borrowed(user), |passwords| Cow::Owned(user.with_only(passwords)))
    }

    /// Without the `nopass` that a password file overrides, which would open the user to all once the file is not named.
    pub fn to_save(&self) -> impl Iterator<Item = Cow<'_, User>> {
        self.iter().map(|user| match user.passwordless && self.has_password_file(&user.name) {
            true => Cow::Owned(user.with_only(&[])),
            false => Cow::Borrowed(&**user),
        })
    }

    pub fn is_default_passwordless(&self) -> bool {
        self.default_user().passwordless && !self.has_password_file(DEFAULT_USER)
    }

    pub fn to_file(&self) -> Vec<u8> {
        self.to_save().flat_map(|user| user.line().into_iter().chain(*b"\n")).collect()
    }

    fn with_default(mut self, password: Option<&[u8]>) -> Self {
        self.by_name.entry(DEFAULT_USER.into()).or_insert_with(|| User::unrestricted(DEFAULT_USER, password).into());
        self
    }

    fn define(&mut self, name: &[u8], rules: &[impl AsRef<[u8]>]) -> Result<(), UserError> {
        if self.get(name).is_some() {
            return Err(UserError::Duplicate(shown(name).to_string()));
        }
        self.set(name, rules)
    }

    /// Creates or changes a user. If any rule is bad, none is applied.
    pub fn set(&mut self, name: &[u8], rules: &[impl AsRef<[u8]>]) -> Result<(), UserError> {
        let user = match self.get(name) {
            Some(user) => User::clone(user),
            None if !is_one_word(name) => return Err(UserError::BadName),
            None if !(1..=user::MAX_RULE_BYTES).contains(&name.len()) => return Err(UserError::NameLength),
            None if self.by_name.len() >= MAX_USERS => return Err(UserError::TooMany),
            None => User::new(name, self.all_channels),
        };
        self.by_name.insert(name.into(), user.with_rules(rules, self.all_channels)?.into());
        Ok(())
    }

    pub fn remove(&mut self, name: &[u8]) -> bool {
        name != DEFAULT_USER && self.by_name.remove(name.as_bstr()).is_some()
    }

    pub fn get(&self, name: &[u8]) -> Option<&Rc<User>> {
        self.by_name.get(name.as_bstr())
    }

    pub fn default_user(&self) -> &Rc<User> {
        &self.by_name[DEFAULT_USER.as_bstr()]
    }

    pub fn iter(&self) -> impl Iterator<Item = &Rc<User>> + Clone {
        self.by_name.values()
    }

    /// Whether a client may act as the default user without logging in.
    pub fn is_open(&self) -> bool {
        self.default_user().enabled && self.is_default_passwordless()
    }

    pub fn authenticate(&self, name: &[u8], password: &[u8]) -> Option<&Rc<User>> {
        // An unknown name costs the same hashing, so that timing does not tell which users exist.
        let user = self.get(name);
        let accepted = self.in_force(user.unwrap_or(self.default_user())).accepts(password);
        user.filter(|_| accepted)
    }
}

fn at(file: &Path, line: usize, cause: UserError) -> AccessError {
    AccessError::Line { file: file.to_owned(), line, cause }
}

/// Whether the text comes back whole from a line of an aclfile.
fn is_one_word(text: &[u8]) -> bool {
    text.find_byteset(b" \t\r\n\x0b\x0c\0").is_none()
}
