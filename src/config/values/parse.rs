//! The kinds of value that directives and options take.

use std::ffi::OsStr;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::str::FromStr;

use crate::wire::{AddrPattern, Host, Secret, number};

/// Says what would have been valid. It never repeats the value, which may be a password.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected {0}")]
pub struct Expected(pub(in crate::config) String);

impl Expected {
    pub(in crate::config) fn new(what: &str) -> Self {
        Self(what.into())
    }
}

/// Every spelling of a value, the usual one first.
pub type Names<T> = [(&'static str, T)];

const YES_NO: &Names<bool> = &[("yes", true), ("no", false)];

pub fn lookup<T: Copy>(names: &Names<T>, word: &[u8]) -> Option<T> {
    names.iter().find(|(name, _)| word.eq_ignore_ascii_case(name.as_bytes())).map(|&(_, value)| value)
}

pub fn name_of<T: PartialEq>(names: &Names<T>, value: &T) -> &'static str {
    names.iter().find(|(_, named)| named == value).map_or("", |(name, _)| name)
}

pub fn choice<T: Copy>(names: &Names<T>, word: &[u8]) -> Result<T, Expected> {
    lookup(names, word).ok_or_else(|| {
        let names: Vec<_> = names.iter().map(|&(name, _)| name).collect();
        Expected(format!("one of: {}", names.join(", ")))
    })
}

pub fn yes_no(word: &[u8]) -> Result<bool, Expected> {
    choice(YES_NO, word)
}

pub fn yes_or_no(value: bool) -> &'static str {
    name_of(YES_NO, &value)
}

pub fn whole<T: FromStr + PartialOrd + Display>(word: &[u8], range: RangeInclusive<T>) -> Result<T, Expected> {
    let value = number(word).filter(|value| range.contains(value));
    value.ok_or_else(|| Expected(format!("a whole number from {} to {}", range.start(), range.end())))
}

pub fn port(word: &[u8]) -> Result<u16, Expected> {
    number(word).ok_or_else(|| Expected::new("a port from 0 to 65535"))
}

pub fn host(word: &[u8]) -> Result<Host, Expected> {
    Host::parse(word).ok_or_else(|| Expected::new("an IP address or a host name"))
}

pub fn addr_pattern(word: &[u8]) -> Result<AddrPattern, Expected> {
    AddrPattern::parse(word).ok_or_else(|| Expected::new(AddrPattern::USAGE))
}

pub fn zone(word: &[u8]) -> Result<String, Expected> {
    let is_name = |name: &String| !name.is_empty() && name.chars().all(|it| it.is_alphanumeric() || "-_.".contains(it));
    text(word).ok().filter(is_name).ok_or_else(|| Expected::new("a zone's name, of letters, digits, `-`, `_` and `.`"))
}

pub fn text(word: &[u8]) -> Result<String, Expected> {
    let text = std::str::from_utf8(word).ok().filter(|text| !text.contains('\0'));
    text.map(Into::into).ok_or_else(|| Expected::new("UTF-8 text"))
}

/// An empty word turns an option off.
pub fn non_empty(word: &[u8]) -> Option<&[u8]> {
    (!word.is_empty()).then_some(word)
}

pub fn path(word: &[u8]) -> Option<PathBuf> {
    non_empty(word).map(|word| OsStr::from_bytes(word).into())
}

pub fn secret(word: &[u8]) -> Option<Secret> {
    non_empty(word).map(Secret::new)
}
