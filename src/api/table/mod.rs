//! The one table of commands. It drives dispatch, arity checks, ACL rules, COMMAND and HELP.

mod action;
mod entries;
mod names;
mod spec;

pub use action::Action;
use entries::COMMANDS;
pub use names::Names;
pub use spec::{Category, Channels, Spec, Traits};

/// Every command, each followed by its subcommands.
pub fn all() -> impl Iterator<Item = &'static Spec> + Clone {
    COMMANDS.iter().flat_map(Spec::with_subcommands)
}

/// Finds `ping` or `client|kill`, even if renamed: these are the names that ACL rules use.
pub fn named(name: &[u8]) -> Option<&'static Spec> {
    all().find(|command| name.eq_ignore_ascii_case(command.name.as_bytes()))
}

/// The command that `command` is a subcommand of, or else itself.
pub fn family_of(command: &Spec) -> &Spec {
    among(COMMANDS, command.family.as_bytes()).unwrap_or(command)
}

fn among(commands: &'static [Spec], word: &[u8]) -> Option<&'static Spec> {
    commands.iter().find(|command| word.eq_ignore_ascii_case(command.word.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_found_by_its_words_in_any_case() {
        for command in all() {
            let name = command.name.to_uppercase();
            let words: Vec<_> = name.split('|').map(str::as_bytes).collect();
            assert!(std::ptr::eq(Names::new(&[]).find(&words).unwrap(), command), "{name}");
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
