//! Requests from clients: flat RESP arrays and inline commands.

use std::ops::Range;

use super::words::{starts_with_space, take_word};

/// A thousand times the longest ordinary request, and a small share of what one client may hold.
pub const MAX_REQUEST_BYTES: usize = 1 << 20;
/// Enough to subscribe to every channel that a client may have in one request.
pub const MAX_REQUEST_WORDS: usize = 1 << 14;
/// Stock's limit on an inline command and on a length line.
pub const MAX_INLINE_BYTES: usize = 64 << 10;
/// Stock's limits before AUTH: enough for `HELLO 3 AUTH user password SETNAME name`.
const MAX_UNAUTHENTICATED_WORDS: usize = 10;
const MAX_UNAUTHENTICATED_WORD_BYTES: usize = 16 << 10;
/// Buffers that grew past these for one request are given back, so that idle clients stay small.
const KEPT_WORDS: usize = 32;
const KEPT_INLINE_BYTES: usize = 512;

/// Displays as stock's text, which follows `ERR ` in the reply. The connection must then be closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RequestError {
    #[error("Protocol error: invalid multibulk length")]
    ArrayLength,
    #[error("Protocol error: invalid bulk length")]
    WordLength,
    #[error("Protocol error: unauthenticated multibulk length")]
    UnauthenticatedArrayLength,
    #[error("Protocol error: unauthenticated bulk length")]
    UnauthenticatedWordLength,
    #[error("Protocol error: too big mbulk count string")]
    EndlessArrayLength,
    #[error("Protocol error: too big bulk count string")]
    EndlessWordLength,
    #[error("Protocol error: too big inline request")]
    EndlessInline,
    #[error("Protocol error: unbalanced quotes in request")]
    UnbalancedQuotes,
    #[error("Protocol error: expected '$', got '{}'", if .0.is_ascii_graphic() { char::from(*.0) } else { ' ' })]
    NotABulkString(u8),
}

/// One whole request. A blank line and an empty array have no words, and get no reply.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    /// How many bytes of the input it took.
    pub consumed: usize,
    bytes: &'a [u8],
    ranges: &'a [Range<usize>],
}

impl<'a> Request<'a> {
    pub fn words(&self) -> impl ExactSizeIterator<Item = &'a [u8]> + Clone + use<'a> {
        let bytes = self.bytes;
        self.ranges.iter().map(move |range| &bytes[range.clone()])
    }
}

#[derive(Clone, Copy, Debug, Default)]
enum Expecting {
    #[default]
    Request,
    /// The length line of the first of `missing` words.
    Length {
        missing: usize,
    },
    Word {
        missing: usize,
        length: usize,
    },
}

/// Remembers how far it has read, so a request that trickles in costs no more than one that comes whole.
#[derive(Debug, Default)]
pub struct RequestParser {
    expecting: Expecting,
    /// Where the line or word that is being waited for starts.
    position: usize,
    /// How many bytes after `position` are known to hold no line end.
    searched: usize,
    ranges: Vec<Range<usize>>,
    /// An inline command's words, without their quoting.
    unquoted: Vec<u8>,
}

impl RequestParser {
    /// Reads the request at the start of `input`.
    ///
    /// After `None`, call again with the same bytes and more. After a request, drop `consumed` bytes first.
    /// `authenticated` is false only while the client still owes a password.
    pub fn parse<'a>(&'a mut self, input: &'a [u8], authenticated: bool) -> Result<Option<Request<'a>>, RequestError> {
        if matches!(self.expecting, Expecting::Request) {
            self.forget_last_request();
            if input.first().is_some_and(|&first| first != b'*') {
                return self.parse_inline(input);
            }
            if let Some(consumed) = self.take_whole(input) {
                return Ok(Some(Request { consumed, bytes: input, ranges: &self.ranges }));
            }
            self.ranges.clear();
        }
        while !matches!(self.expecting, Expecting::Length { missing: 0 }) {
            match self.step(input, authenticated)? {
                Some(next) => self.expecting = next,
                None => return Ok(None),
            }
        }
        self.expecting = Expecting::Request;
        Ok(Some(Request { consumed: std::mem::take(&mut self.position), bytes: input, ranges: &self.ranges }))
    }

    /// A short cut for the usual request: under ten words of under a hundred bytes, all arrived. That is within every
    /// limit. Returns its length; anything else is left to `step`.
    fn take_whole(&mut self, input: &[u8]) -> Option<usize> {
        let [b'*', count @ b'1'..=b'9', b'\r', b'\n', ..] = *input else { return None };
        let mut position = 4;
        for _ in b'0'..count {
            let (header, length) = match *input.get(position..)? {
                [b'$', ones @ b'0'..=b'9', b'\r', b'\n', ..] => (4, ones - b'0'),
                [b'$', tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', b'\n', ..] => {
                    (5, (tens - b'0') * 10 + (ones - b'0'))
                }
                _ => return None,
            };
            let word = position + header..position + header + usize::from(length);
            position = word.end + 2;
            self.ranges.push(word);
        }
        (position <= input.len()).then_some(position)
    }

    /// The memory that it keeps beside the input. Short words take more here than there.
    pub fn footprint(&self) -> usize {
        self.ranges.capacity() * size_of::<Range<usize>>() + self.unquoted.capacity()
    }

    /// Gives back what a large request took, unless it is still arriving.
    pub fn release(&mut self) {
        if matches!(self.expecting, Expecting::Request) {
            self.forget_last_request();
        }
    }

    fn forget_last_request(&mut self) {
        self.ranges.clear();
        self.ranges.shrink_to(KEPT_WORDS);
        self.unquoted.clear();
        self.unquoted.shrink_to(KEPT_INLINE_BYTES);
    }

    /// Takes one line or word of an array, if it has arrived.
    fn step(&mut self, input: &[u8], authenticated: bool) -> Result<Option<Expecting>, RequestError> {
        Ok(match self.expecting {
            Expecting::Request => {
                let Some(line) = self.take_line(input, RequestError::EndlessArrayLength)? else { return Ok(None) };
                Some(Expecting::Length { missing: array_length(line, authenticated)? })
            }
            Expecting::Length { missing } => {
                let Some(line) = self.take_line(input, RequestError::EndlessWordLength)? else { return Ok(None) };
                let most = MAX_REQUEST_BYTES.checked_sub(self.position).ok_or(RequestError::WordLength)?;
                Some(Expecting::Word { missing, length: word_length(line, most, authenticated)? })
            }
            Expecting::Word { missing, length } => {
                let end = self.position + length;
                // Like stock, skip the two bytes after a word unseen.
                (end + 2 <= input.len()).then(|| {
                    self.ranges.push(self.position..end);
                    self.position = end + 2;
                    Expecting::Length { missing: missing - 1 }
                })
            }
        })
    }

    fn parse_inline(&mut self, input: &[u8]) -> Result<Option<Request<'_>>, RequestError> {
        let Some(line) = self.take_line(input, RequestError::EndlessInline)? else { return Ok(None) };
        let mut rest = line.trim_ascii_start();
        while !rest.is_empty() {
            if self.ranges.len() == MAX_REQUEST_WORDS {
                return Err(RequestError::EndlessInline);
            }
            let start = self.unquoted.len();
            let after = take_word(rest, starts_with_space, &mut self.unquoted);
            rest = after.map_err(|_| RequestError::UnbalancedQuotes)?.trim_ascii_start();
            self.ranges.push(start..self.unquoted.len());
        }
        Ok(Some(Request { consumed: std::mem::take(&mut self.position), bytes: &self.unquoted, ranges: &self.ranges }))
    }

    /// The next line, with its line end.
    fn take_line<'a>(&mut self, input: &'a [u8], too_long: RequestError) -> Result<Option<&'a [u8]>, RequestError> {
        let rest = input.get(self.position..).unwrap_or_default();
        let window = &rest[..rest.len().min(MAX_INLINE_BYTES)];
        // Length lines are a few bytes long, where a plain loop beats a vector search.
        let Some(found) = window.iter().skip(self.searched).position(|&byte| byte == b'\n') else {
            self.searched = window.len();
            return if window.len() == MAX_INLINE_BYTES { Err(too_long) } else { Ok(None) };
        };
        let length = std::mem::take(&mut self.searched) + found + 1;
        self.position += length;
        Ok(Some(&window[..length]))
    }
}

fn array_length(line: &[u8], authenticated: bool) -> Result<usize, RequestError> {
    let length = announced_length(line).filter(|&length| length <= MAX_REQUEST_WORDS as i64);
    match usize::try_from(length.ok_or(RequestError::ArrayLength)?).unwrap_or(0) {
        length if !authenticated && length > MAX_UNAUTHENTICATED_WORDS => Err(RequestError::UnauthenticatedArrayLength),
        length => Ok(length),
    }
}

fn word_length(line: &[u8], most: usize, authenticated: bool) -> Result<usize, RequestError> {
    if let Some(&other) = line.first().filter(|&&kind| kind != b'$') {
        return Err(RequestError::NotABulkString(other));
    }
    match announced_length(line).and_then(|length| usize::try_from(length).ok()) {
        Some(length) if !authenticated && length > MAX_UNAUTHENTICATED_WORD_BYTES => {
            Err(RequestError::UnauthenticatedWordLength)
        }
        Some(length) if length <= most => Ok(length),
        _ => Err(RequestError::WordLength),
    }
}

/// The number in a line such as `$5\r\n`. Like stock, it refuses a plus sign and leading zeros.
pub(super) fn announced_length(line: &[u8]) -> Option<i64> {
    let (sign, digits) = match line.strip_suffix(b"\r\n")? {
        [_, b'0'] => return Some(0),
        [_, b'-', digits @ ..] => (-1, digits),
        [_, digits @ ..] => (1, digits),
        [] => return None,
    };
    digits.first().filter(|&&first| first != b'0')?;
    let append = |value: i64, &digit: &u8| value.checked_mul(10)?.checked_add(char::from(digit).to_digit(10)?.into());
    Some(sign * digits.iter().try_fold(0, append)?)
}
