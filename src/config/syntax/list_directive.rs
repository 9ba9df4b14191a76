//! The directives that add to a list in [`Settings`], and so may be repeated.

use std::ops::RangeInclusive;

use bstr::BString;

use crate::config::Settings;
use crate::config::values::parse::{self, Expected};

#[derive(Debug)]
pub struct ListDirective {
    pub name: &'static str,
    pub usage: &'static str,
    pub arity: RangeInclusive<usize>,
    pub add: fn(&mut Settings, &[BString]) -> Result<(), Expected>,
}

pub static LIST_DIRECTIVES: [ListDirective; 3] = [
    ListDirective { name: "sentinel zone", usage: "<name> <host>[:<port>]...", arity: 2..=usize::MAX, add: add_zone },
    ListDirective { name: "sentinel address-map", usage: "<inner> <outer>", arity: 2..=2, add: add_mapping },
    ListDirective { name: "user-pass-file", usage: "<user> <path>", arity: 2..=2, add: add_password_file },
];

fn add_zone(settings: &mut Settings, words: &[BString]) -> Result<(), Expected> {
    let zone = parse::zone(&words[0])?;
    for word in &words[1..] {
        let hosts = parse::addr_pattern(word)?;
        if settings.zones.iter().any(|(known, its_zone)| *known == hosts && *its_zone != zone) {
            return Err(Expected::new("hosts that no earlier line puts in another zone"));
        }
        settings.zones.push((hosts, zone.clone()));
    }
    settings.zones.sort_by_key(|(hosts, _)| hosts.port.is_none());
    Ok(())
}

fn add_mapping(settings: &mut Settings, words: &[BString]) -> Result<(), Expected> {
    settings.address_map.add(parse::addr_pattern(&words[0])?, parse::addr_pattern(&words[1])?)
}

fn add_password_file(settings: &mut Settings, words: &[BString]) -> Result<(), Expected> {
    set_password_file(settings, &words[0], &words[1]);
    Ok(())
}

pub fn set_password_file(settings: &mut Settings, user: &[u8], path: &[u8]) {
    settings.access.password_files.remove(&BString::from(user));
    settings.access.password_files.extend(parse::path(path).map(|path| (user.into(), path)));
}
