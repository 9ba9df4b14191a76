//! Redis's quoting, which inline commands and configuration files share.

use bstr::BString;

/// A quote is left open, or something follows a closing quote without a space.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unbalanced quotes")]
pub struct UnbalancedQuotes;

/// The letters that stand for control characters after a backslash in double quotes.
const ESCAPES: [(u8, u8); 5] = [(b'n', b'\n'), (b'r', b'\r'), (b't', b'\t'), (b'b', 0x08), (b'a', 0x07)];

pub fn split_words(line: &[u8]) -> Result<Vec<BString>, UnbalancedQuotes> {
    let mut words = Vec::new();
    let mut rest = line.trim_ascii_start();
    while !rest.is_empty() {
        let mut word = Vec::new();
        rest = take_word(rest, starts_with_space, &mut word)?.trim_ascii_start();
        words.push(word.into());
    }
    Ok(words)
}

pub(super) fn starts_with_space(text: &[u8]) -> bool {
    text.first().is_some_and(u8::is_ascii_whitespace)
}

/// Appends the word at the start of `text` to `word`, without its quotes and escapes, and returns what follows.
pub fn take_word<'a>(
    mut text: &'a [u8],
    starts_with_space: impl Fn(&[u8]) -> bool,
    word: &mut Vec<u8>,
) -> Result<&'a [u8], UnbalancedQuotes> {
    let is_end = |text: &[u8]| text.is_empty() || starts_with_space(text);
    while !is_end(text) {
        let (byte, rest) = (text[0], &text[1..]);
        if matches!(byte, b'"' | b'\'') {
            return take_quoted(rest, byte, word).filter(|rest| is_end(rest)).ok_or(UnbalancedQuotes);
        }
        word.push(byte);
        text = rest;
    }
    Ok(text)
}

fn take_quoted<'a>(mut text: &'a [u8], quote: u8, word: &mut Vec<u8>) -> Option<&'a [u8]> {
    loop {
        let (byte, rest) = match (quote, text) {
            (_, []) => return None,
            (_, [first, rest @ ..]) if *first == quote => return Some(rest),
            (b'"', [b'\\', escaped @ ..]) => unescape(escaped)?,
            (b'\'', [b'\\', b'\'', rest @ ..]) => (b'\'', rest),
            (_, [first, rest @ ..]) => (*first, rest),
        };
        word.push(byte);
        text = rest;
    }
}

fn unescape(text: &[u8]) -> Option<(u8, &[u8])> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    if let [b'x', high, low, rest @ ..] = text
        && let (Some(high), Some(low)) = (digit(high), digit(low))
    {
        return Some(((high * 16 + low) as u8, rest));
    }
    let (&letter, rest) = text.split_first()?;
    let control = ESCAPES.iter().find(|(known, _)| *known == letter);
    Some((control.map_or(letter, |&(_, byte)| byte), rest))
}

/// Appends `word` as printable ASCII that [`split_words`] reads back, in quotes only where they are needed.
///
/// A leading `#` needs them, or a file's reader could take it for a comment.
pub fn quote(word: &[u8], out: &mut Vec<u8>) {
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"'\\".contains(byte);
    if word.first().is_some_and(|&first| first != b'#') && word.iter().all(is_plain) {
        return out.extend_from_slice(word);
    }
    out.push(b'"');
    for &byte in word {
        match (byte, ESCAPES.iter().find(|(_, control)| *control == byte)) {
            (_, Some(&(letter, _))) => out.extend([b'\\', letter]),
            (b'"' | b'\\', _) => out.extend([b'\\', byte]),
            (b' '..=b'~', _) => out.push(byte),
            _ => out.extend([b'\\', b'x', hex_digit(byte >> 4), hex_digit(byte)]),
        }
    }
    out.push(b'"');
}

/// The hex digit for the low four bits, in lower case.
pub fn hex_digit(bits: u8) -> u8 {
    b"0123456789abcdef"[usize::from(bits % 16)]
}
