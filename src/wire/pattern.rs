//! Redis's glob patterns, over any bytes.
//!
//! Glob crates compile a pattern to a regular expression. Here any client may send thousands of patterns and each is
//! tried on a few short names, so a pattern is matched as it stands: it costs its own bytes and no time to build.

use std::fmt;
use std::sync::Arc;

use bstr::ByteSlice;

/// Ten times the longest event name. A match costs at most the pattern's length times the text's.
pub const MAX_PATTERN_LENGTH: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("pattern is longer than {MAX_PATTERN_LENGTH} bytes")]
pub struct PatternTooLong;

/// `*` is any run of bytes, `?` any byte, `[a-z]` and `[^a-z]` a class, and `\` makes the next byte literal.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pattern {
    source: Arc<[u8]>,
    ignore_case: bool,
}

impl Pattern {
    pub fn new(source: &[u8], ignore_case: bool) -> Result<Self, PatternTooLong> {
        if source.len() > MAX_PATTERN_LENGTH {
            return Err(PatternTooLong);
        }
        Ok(Self { source: source.into(), ignore_case })
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.source
    }

    pub fn matches(&self, mut text: &[u8]) -> bool {
        let mut pattern = self.as_bytes();
        // Only the latest star ever has to take more: whatever an earlier one could take, it can take too.
        let mut after_star = None;
        loop {
            match pattern {
                [b'*'] => return true,
                [b'*', rest @ ..] => {
                    pattern = rest;
                    after_star = Some((rest, text));
                    continue;
                }
                _ => {}
            }
            let Some((&byte, later)) = text.split_first() else { return pattern.is_empty() };
            (pattern, text) = match (self.match_byte(pattern, byte), &mut after_star) {
                (Some(rest), _) => (rest, later),
                (None, Some((rest, untaken))) => {
                    *untaken = &untaken[1..];
                    (*rest, *untaken)
                }
                (None, None) => return false,
            };
        }
    }

    /// The rest of `pattern`, if its first element accepts `byte`.
    fn match_byte<'a>(&self, pattern: &'a [u8], byte: u8) -> Option<&'a [u8]> {
        let (accepted, rest) = match pattern {
            [] => return None,
            [b'?', rest @ ..] => (true, rest),
            [b'[', b'^', class @ ..] => {
                let (found, rest) = self.search_class(class, byte);
                (!found, rest)
            }
            [b'[', class @ ..] => self.search_class(class, byte),
            [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (self.fold(*literal) == self.fold(byte), rest),
        };
        accepted.then_some(rest)
    }

    /// As in Redis, a class that is left open ends with the pattern, and a range may run in either direction.
    fn search_class<'a>(&self, mut class: &'a [u8], byte: u8) -> (bool, &'a [u8]) {
        let mut found = false;
        loop {
            let (from, to, rest) = match class {
                [] => return (found, class),
                [b']', rest @ ..] => return (found, rest),
                [b'\\', single, rest @ ..] => (single, single, rest),
                [from, b'-', to, rest @ ..] => (from, to, rest),
                [single, rest @ ..] => (single, single, rest),
            };
            let (from, to) = (self.fold(*from), self.fold(*to));
            found |= (from.min(to)..=from.max(to)).contains(&self.fold(byte));
            class = rest;
        }
    }

    fn fold(&self, byte: u8) -> u8 {
        if self.ignore_case { byte.to_ascii_lowercase() } else { byte }
    }
}

impl fmt::Debug for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.source.as_bstr().fmt(f)
    }
}
