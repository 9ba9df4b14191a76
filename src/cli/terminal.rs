//! Text for people, in which nothing that a sentinel or a user supplied can drive the terminal.

use std::fmt::{self, Write as _};
use std::io::{self, Write};

/// A line on standard output. A reader that has gone away does not stop the command.
pub fn say(line: impl fmt::Display) {
    let _ = writeln!(io::stdout(), "{}", Printable(&line.to_string()));
}

/// A line on standard error.
pub fn warn(line: impl fmt::Display) {
    let _ = writeln!(io::stderr(), "{}", Printable(&line.to_string()));
}

/// Text that can neither end a line nor drive the terminal.
pub struct Printable<'a>(pub &'a str);

impl fmt::Display for Printable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            // Line separators, and the marks that reverse the text after them.
            '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => character.escape_default().fmt(f),
            _ if character.is_control() => character.escape_default().fmt(f),
            _ => f.write_char(character),
        })
    }
}
