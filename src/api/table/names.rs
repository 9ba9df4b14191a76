//! What clients call the commands, once the top-level `rename-command` lines have had their say.

use bstr::{BString, ByteSlice};

use super::{COMMANDS, Spec, among};
use crate::api::arguments::shown;
use crate::api::outcome::{Stop, refusal};
use crate::wire::Secret;

/// Stock's limit on how much of an unknown command's arguments its error repeats.
const ECHOED_BYTES: usize = 128;

pub struct Names {
    /// In the table's order. A hidden command is not among them.
    commands: Vec<(BString, &'static Spec)>,
    /// About the lines that could not be followed. They give no new name away.
    pub warnings: Vec<String>,
}

impl Names {
    pub fn new(renamings: &[(BString, Option<Secret>)]) -> Self {
        let commands = COMMANDS.iter().map(|command| (command.name.into(), command)).collect();
        let mut names = Self { commands, warnings: Vec::new() };
        let mut unknown = Vec::new();
        for (name, new_name) in renamings {
            match names.position(name) {
                Some(index) => names.rename(index, new_name.as_ref().map(Secret::expose)),
                None => unknown.push(format!("'{}'", shown(name).escape_bytes())),
            }
        }
        if !unknown.is_empty() {
            let unknown = unknown.join(", ");
            names.warnings.push(format!("rename-command is ignored for {unknown}: no command here has that name."));
        }
        names
    }

    fn rename(&mut self, index: usize, new_name: Option<&[u8]>) {
        let (_, command) = self.commands.remove(index);
        match new_name {
            // The line is a guard, so it must not leave the old name working.
            Some(name) if self.position(name).is_some() => {
                self.warnings.push(format!("The command '{}' is hidden, because its new name is taken.", command.name));
            }
            Some(name) => self.commands.insert(index, (name.into(), command)),
            None => {}
        }
    }

    fn position(&self, word: &[u8]) -> Option<usize> {
        self.commands.iter().position(|(name, _)| word.eq_ignore_ascii_case(name))
    }

    fn top_level(&self, word: &[u8]) -> Option<&'static Spec> {
        self.position(word).map(|index| self.commands[index].1)
    }

    /// The commands that are not hidden, without their subcommands.
    pub fn visible(&self) -> impl ExactSizeIterator<Item = &'static Spec> {
        self.commands.iter().map(|&(_, command)| command)
    }

    /// The first word of a request for `command`.
    pub fn of(&self, command: &'static Spec) -> &[u8] {
        let entry = self.commands.iter().find(|(_, family)| family.name == command.family);
        entry.map_or(command.family.as_bytes(), |(name, _)| name)
    }

    /// The command that a request names.
    pub fn find(&self, words: &[&[u8]]) -> Option<&'static Spec> {
        let command = self.top_level(words.first()?)?;
        match words.get(1) {
            Some(word) if !command.subcommands.is_empty() => among(command.subcommands, word),
            _ => Some(command),
        }
    }

    /// Finds `ping` or `client|kill`.
    pub fn find_joined(&self, name: &[u8]) -> Option<&'static Spec> {
        match name.split_once_str("|") {
            Some((family, word)) => among(self.top_level(family)?.subcommands, word),
            None => self.top_level(name),
        }
    }

    /// Like [`Self::find`], and checks the number of words.
    pub fn resolve(&self, words: &[&[u8]]) -> Result<&'static Spec, Stop> {
        let command = self.find(words).ok_or_else(|| self.unknown(words))?;
        if command.accepts(words.len()) { Ok(command) } else { Err(Stop::arity(command.name)) }
    }

    fn unknown(&self, words: &[&[u8]]) -> Stop {
        let (name, arguments) = words.split_first().map_or((&b""[..], words), |(name, rest)| (name, rest));
        if let (Some(_), [word, ..]) = (self.top_level(name), arguments) {
            let family = name.to_ascii_uppercase();
            return refusal!("ERR unknown subcommand '{}'. Try {} HELP.", shown(word), shown(&family));
        }
        let mut echo = String::new();
        for argument in arguments {
            let Some(left @ 1..) = ECHOED_BYTES.checked_sub(echo.len()) else { break };
            echo += &format!("'{}' ", shown(&argument[..argument.len().min(left)]));
        }
        refusal!("ERR unknown command '{}', with args beginning with: {echo}", shown(name))
    }
}
