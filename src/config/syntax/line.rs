//! One line of a file, split into its directive, its words and its comment.

use bstr::{BString, ByteSlice};

use super::directive::{Directive, may_precede_secret, precedes_secret, suggest};
use super::state_directive::Kind;
use crate::config::Cause;
use crate::wire::take_word;

/// Starts a line that stock Sentinel would refuse. It sees a comment, and we read on.
pub const HIDDEN: &str = "#sentinel-rs: ";
/// Before a line, takes back what a file that we do not write has said.
pub const UNSET: &str = "unset";
/// No directive comes near this, and it bounds the search for a suggestion.
const MAX_NAME_LENGTH: usize = 64;
/// As in a request. Each takes many times its length in memory.
const MAX_WORDS: usize = 1 << 14;
/// Enough to recognize a line in a message.
const MAX_SHOWN_BYTES: usize = 200;

#[derive(Debug)]
pub struct Line<'a> {
    pub hidden: bool,
    pub unset: bool,
    /// In lower case, with its `sentinel ` if it has one.
    pub name: String,
    pub directive: Directive,
    pub arguments: Vec<BString>,
    /// From its `#` on; empty if there is none.
    pub comment: &'a [u8],
}

impl<'a> Line<'a> {
    /// `None` for a blank line or a comment.
    pub fn parse(text: &'a [u8]) -> Result<Option<Self>, Cause> {
        let Some(Head { hidden, unset, name, mut rest }) = Head::parse(text)? else { return Ok(None) };
        let directive = Directive::named(&name).ok_or_else(|| Cause::Unknown { suggestion: suggest(&name) })?;
        let removes_group = unset && matches!(directive, Directive::Fact(Kind::Monitor));
        let arity = if removes_group { 1..=1 } else { directive.arity(&name) };
        let mut arguments = Vec::new();
        while !(rest.is_empty() || arguments.len() >= *arity.start() && starts_comment(directive, &arguments, rest)) {
            if arguments.len() == MAX_WORDS {
                return Err(Cause::TooMany { limit: MAX_WORDS, what: "words on a line" });
            }
            arguments.push(next_word(&mut rest)?.into());
        }
        if !arity.contains(&arguments.len()) {
            return Err(Cause::Arity { name, usage: directive.usage() });
        }
        Ok(Some(Self { hidden, unset, name, directive, arguments, comment: rest }))
    }
}

/// A line up to the end of its directive's name.
struct Head<'a> {
    hidden: bool,
    unset: bool,
    name: String,
    rest: &'a [u8],
}

impl<'a> Head<'a> {
    fn parse(text: &'a [u8]) -> Result<Option<Self>, Cause> {
        let revealed = text.strip_prefix(HIDDEN.as_bytes());
        let mut rest = skip_spaces(revealed.unwrap_or(text));
        let is_over = |rest: &[u8]| matches!(rest, [] | [b'#', ..]);
        if is_over(rest) {
            return Ok(None);
        }
        let mut name = next_name(&mut rest)?;
        let unset = name == UNSET;
        if unset {
            name = next_name(&mut rest)?;
        }
        if name == "sentinel" {
            // On its own it is how `--sentinel` reaches us.
            if is_over(rest) {
                return Ok(None);
            }
            name = name + " " + &next_name(&mut rest)?;
        }
        Ok(Some(Self { hidden: revealed.is_some(), unset, name, rest }))
    }
}

/// Whether a line that cannot be read was meant to declare a group.
pub fn is_meant_as_monitor(text: &[u8]) -> bool {
    let Ok(Some(Head { name, .. })) = Head::parse(text) else { return false };
    let directive = Directive::named(&name).or_else(|| Directive::named(&suggest(&name)?));
    matches!(directive, Some(Directive::Fact(Kind::Monitor)))
}

/// The words of a line in another file, with the same spaces, quotes and comments.
pub fn words_of(text: &[u8]) -> Result<Vec<Vec<u8>>, Cause> {
    let (mut rest, mut words) = (skip_spaces(text), Vec::new());
    while !matches!(rest, [] | [b'#', ..]) {
        words.push(next_word(&mut rest)?);
    }
    Ok(words)
}

/// In a `user` line, `#` joined to a word is a password's hash. Taking a mistyped one for a comment would silently
/// drop the rules after it.
fn starts_comment(directive: Directive, arguments: &[BString], text: &[u8]) -> bool {
    match (directive, text) {
        (Directive::Fact(Kind::User), [b'#', next, ..]) => !next.is_ascii_alphanumeric(),
        (Directive::RenameCommand, _) if arguments.len() == 1 => false,
        _ => text.starts_with(b"#"),
    }
}

fn next_name(text: &mut &[u8]) -> Result<String, Cause> {
    let mut word = next_word(text)?;
    word.truncate(MAX_NAME_LENGTH);
    word.make_ascii_lowercase();
    Ok(String::from_utf8(word).unwrap_or_else(|error| error.as_bytes().to_str_lossy().into()))
}

fn next_word(text: &mut &[u8]) -> Result<Vec<u8>, Cause> {
    let whole = *text;
    // 0xA0 is the no-break space of the legacy code pages, but also the tail of letters such as the UTF-8 for `à`.
    let ends_word = |rest: &[u8]| match (&whole[..whole.len() - rest.len()], rest) {
        ([.., 0x80..=0xFF], [0xA0, ..]) => false,
        _ => space_length(rest) > 0,
    };
    let mut word = Vec::new();
    *text = skip_spaces(take_word(whole, ends_word, &mut word)?);
    Ok(word)
}

/// Text pasted from a web page brings no-break, typographic and zero-width spaces with it.
fn space_length(text: &[u8]) -> usize {
    match text.first() {
        None | Some(b'!'..=b'~') => 0,
        Some(0xA0) => 1,
        Some(_) => match bstr::decode_utf8(text) {
            (Some(c), length) if c.is_whitespace() || matches!(c, '\u{200B}' | '\u{FEFF}') => length,
            _ => 0,
        },
    }
}

fn skip_spaces(mut text: &[u8]) -> &[u8] {
    while let length @ 1.. = space_length(text) {
        text = &text[length..];
    }
    text
}

/// The line as a message may show it: printable, short and without a password, however it is mistyped.
pub fn shown(text: &[u8]) -> String {
    let text = skip_spaces(text);
    let is_cut = text.len() > MAX_SHOWN_BYTES;
    let text = &text[..text.len().min(MAX_SHOWN_BYTES)];
    // Any part of a URL may be a secret.
    let end_of_scheme = text.find("://").map(|start| start + "://".len());
    let (visible, ending) = match end_of_secret_name(text).into_iter().chain(end_of_scheme).min() {
        Some(end) if end < text.len() => (&text[..end], " ******"),
        _ => (text.trim_ascii_end(), if is_cut { "..." } else { "" }),
    };
    visible.chars().map(|c| if c.is_control() { ' ' } else { c }).chain(ending.chars()).collect()
}

/// Looks at every word, since lines that were run together put a name anywhere.
fn end_of_secret_name(text: &[u8]) -> Option<usize> {
    let in_name = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    let (mut end, mut is_directive) = (0, true);
    for run in text.chunk_by(|a, b| in_name(a) == in_name(b)) {
        end += run.len();
        if !in_name(&run[0]) {
            continue;
        }
        let word = run.to_str_lossy().to_ascii_lowercase();
        if precedes_secret(&word) || is_directive && may_precede_secret(&word) {
            return Some(end);
        }
        is_directive &= word.starts_with("sentinel") || word == UNSET;
    }
    None
}
