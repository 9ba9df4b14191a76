//! Reads the password files that a configuration names.

use std::collections::HashMap;
use std::path::Path;

use super::merge::Merged;
use super::reader::unreadable;
use super::sources::{Place, Sources};
use crate::config::syntax::state_directive::Kind;
use crate::config::syntax::state_line::Key;
use crate::config::values::default_user::DEFAULT_USER;
use crate::config::{Cause, GlobalOption, GroupOption, PasswordFiles, Settings, State};

/// A password that is also given in a line is taken out of `settings`, or else ignored where it would be used.
pub fn read(
    settings: &mut Settings,
    state: &State,
    facts: &Merged<'_>,
    places: &HashMap<String, Place>,
    sources: &mut Sources,
) -> PasswordFiles {
    let mut files = PasswordFiles::default();
    let mut read = |path: &Path, place: Option<Place>, overridden: Option<Place>| {
        if let Err(error) = files.read(path, settings.resolve(path)) {
            sources.error(place, unreadable(&settings.resolve(path), &error));
        }
        overridden.into_iter().for_each(|place| sources.warn(place, Cause::PasswordFileWins));
    };
    let setting = |name: &str| places.get(name).copied();
    let fact = |key: Key| facts.get(&key).filter(|it| it.fact.value.is_some()).map(|it| it.place);
    for (user, path) in &settings.access.password_files {
        let is_default = user == DEFAULT_USER;
        let place = setting("requirepass-file").filter(|_| is_default).or(setting("user-pass-file"));
        read(path, place, setting("requirepass").filter(|_| is_default && settings.access.requirepass.is_some()));
    }
    if let Some(path) = &settings.access.sentinel_pass_file {
        read(path, setting("sentinel sentinel-pass-file"), fact(Key::global(Kind::Global(GlobalOption::SentinelPass))));
    }
    for group in &state.groups {
        let option = |option| fact(Key::of(&group.name, Kind::Option(option)));
        if let Some(path) = &group.options.auth_pass_file {
            read(path, option(GroupOption::AuthPassFile), option(GroupOption::AuthPass));
        }
    }
    settings.access.requirepass.take_if(|_| settings.access.password_files.contains_key(DEFAULT_USER.as_bytes()));
    files
}
