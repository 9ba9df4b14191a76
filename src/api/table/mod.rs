//! The one table of commands. It drives dispatch, arity checks, ACL rules, COMMAND and HELP.

mod action;
mod entries;
mod spec;

pub use action::Action;
pub use entries::COMMANDS;
pub use spec::{Category, Channels, Spec, Traits};

use super::arguments::shown;
use super::outcome::{Stop, refusal};

/// Stock's limit on how much of an unknown command's arguments its error repeats.
const ECHOED_BYTES: usize = 128;

/// Every command, each followed by its subcommands.
pub fn all() -> impl Iterator<Item = &'static Spec> + Clone {
    COMMANDS.iter().flat_map(|command| std::iter::once(command).chain(command.subcommands))
}

/// Finds `ping` or `client|kill`.
pub fn named(name: &[u8]) -> Option<&'static Spec> {
    all().find(|command| name.eq_ignore_ascii_case(command.name.as_bytes()))
}

/// The command that a request names.
pub fn find(words: &[&[u8]]) -> Option<&'static Spec> {
    let command = among(COMMANDS, words.first()?)?;
    match words.get(1) {
        Some(word) if !command.subcommands.is_empty() => among(command.subcommands, word),
        _ => Some(command),
    }
}

/// Like [`find`], and checks the number of words.
pub fn resolve(words: &[&[u8]]) -> Result<&'static Spec, Stop> {
    let command = find(words).ok_or_else(|| unknown(words))?;
    if command.accepts(words.len()) { Ok(command) } else { Err(Stop::arity(command.name)) }
}

fn among(commands: &'static [Spec], word: &[u8]) -> Option<&'static Spec> {
    commands.iter().find(|command| word.eq_ignore_ascii_case(command.word.as_bytes()))
}

fn unknown(words: &[&[u8]]) -> Stop {
    let (name, arguments) = words.split_first().map_or((&b""[..], words), |(name, rest)| (name, rest));
    if let (Some(family), [word, ..]) = (among(COMMANDS, name), arguments) {
        return refusal!("ERR unknown subcommand '{}'. Try {} HELP.", shown(word), family.name.to_uppercase());
    }
    let mut echo = String::new();
    for argument in arguments {
        let Some(room @ 1..) = ECHOED_BYTES.checked_sub(echo.len()) else { break };
        echo += &format!("'{}' ", shown(&argument[..argument.len().min(room)]));
    }
    refusal!("ERR unknown command '{}', with args beginning with: {echo}", shown(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_found_by_its_words_in_any_case() {
        for command in all() {
            let name = command.name.to_uppercase();
            let words: Vec<_> = name.split('|').map(str::as_bytes).collect();
            assert!(std::ptr::eq(find(&words).unwrap(), command), "{name}");
        }
    }

    #[test]
    fn a_second_spelling_has_the_arity_and_traits_of_the_first() {
        for command in all() {
            let first = named(command.permission.as_bytes()).unwrap();
            assert_eq!((command.arity, command.traits), (first.arity, first.traits), "{}", command.name);
        }
    }

    #[test]
    fn the_manual_names_every_command() {
        let manual = include_str!("../../../docs/commands.md");
        for command in all() {
            let name = command.name.to_uppercase().replace('|', " ");
            assert!(manual.contains(&format!("`{name}")), "docs/commands.md lacks {name}");
            assert!(!command.summary.is_empty(), "{name} has no summary");
        }
    }
}
