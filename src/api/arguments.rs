//! Reading a client's words, and repeating them in errors.

use bstr::{BStr, ByteSlice};

use super::outcome::{Stop, refusal};
use crate::wire::{self, Pattern};

/// Stock's limit on how much of a client's word an error repeats.
const SHOWN_BYTES: usize = 128;

/// A client's word, cut to a length that suits an error message.
pub fn shown(word: &[u8]) -> &BStr {
    word[..word.len().min(SHOWN_BYTES)].as_bstr()
}

pub fn is(word: &[u8], keyword: &str) -> bool {
    word.eq_ignore_ascii_case(keyword.as_bytes())
}

/// The value beside the keyword that `word` spells.
pub fn choose<T: Copy>(word: &[u8], choices: &[(&str, T)]) -> Option<T> {
    choices.iter().find(|(keyword, _)| is(word, keyword)).map(|&(_, value)| value)
}

pub fn integer(word: &[u8]) -> Result<i64, Stop> {
    wire::number(word).ok_or(Stop::NOT_AN_INTEGER)
}

pub fn pattern(word: &[u8], ignore_case: bool) -> Result<Pattern, Stop> {
    Pattern::new(word, ignore_case).map_err(|error| refusal!("ERR {error}"))
}
