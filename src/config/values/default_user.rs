//! The rule in a `user default` line that stands for `requirepass`.
//!
//! Such a line overrides `requirepass`, and both stock and we write one with a copy of its password. We save which rule
//! is that copy, so that a later edit of `requirepass` can replace it.

use bstr::BString;

use crate::wire::{Secret, hex_digit};

pub const DEFAULT_USER: &str = "default";
const NO_PASSWORD: &str = "nopass";

/// How a saved line spells this `requirepass`.
pub fn rule_for(requirepass: Option<&Secret>) -> BString {
    let Some(password) = requirepass else { return NO_PASSWORD.into() };
    [&b"#"[..], &hash_password(password.expose())].concat().into()
}

/// Its SHA-256 in lower-case hex, which is how rules spell it.
pub fn hash_password(password: &[u8]) -> [u8; 64] {
    // The one-call form would initialise OpenSSL, and read its configuration.
    let mut hasher = openssl::sha::Sha256::new();
    hasher.update(password);
    let digest = hasher.finish();
    std::array::from_fn(|index| hex_digit(digest[index / 2] >> if index % 2 == 0 { 4 } else { 0 }))
}

/// The rules that let a client in, less those that a later rule takes back.
pub fn passwords(rules: &[BString]) -> Vec<&BString> {
    let mut in_force: Vec<&BString> = Vec::new();
    for rule in rules {
        match &rule.to_ascii_lowercase()[..] {
            b"reset" | b"resetpass" => in_force.clear(),
            b"nopass" => in_force = vec![rule],
            [b'>' | b'#', ..] => {
                in_force.retain(|earlier| !earlier.eq_ignore_ascii_case(NO_PASSWORD.as_bytes()));
                in_force.push(rule);
            }
            _ => {}
        }
    }
    in_force
}

/// The rules with `new` in the place of `old`, if that is in force. Other passwords stay.
pub fn replace_password(rules: &[BString], old: &BString, new: &BString) -> Option<Vec<BString>> {
    let in_force = passwords(rules);
    // `nopass` would do away with the others.
    let new = Some(new).filter(|new| *new != NO_PASSWORD || in_force.iter().all(|rule| *rule == old));
    let replaced = rules.iter().filter_map(|rule| if rule == old { new } else { Some(rule) });
    in_force.contains(&old).then(|| replaced.cloned().collect())
}
