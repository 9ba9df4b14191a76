//! Replies from servers and peers.
//!
//! The RESP2 decoder recurses without a limit and starts a partial frame over on every call. So a scanner finds where
//! each frame ends and checks its bounds, and the decoder sees whole, harmless frames only.

use bytes::Bytes;
use redis_protocol::resp2::decode::decode_bytes;

use super::Frame;
use super::request::announced_length;

/// The longest reply that a sentinel asks for is a peer's full list of replicas, at up to 2 kB and 50 elements each.
pub const MAX_REPLY_BYTES: usize = 1 << 20;
pub const MAX_REPLY_ELEMENTS: usize = 16_384;
/// The deepest is EXEC's, at two levels.
pub const MAX_REPLY_DEPTH: usize = 8;

/// After any of these the stream cannot be followed, and the link must be closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReplyError {
    #[error("the reply is not RESP: it starts with '{}'", .0.escape_ascii())]
    UnknownType(u8),
    #[error("the reply is malformed")]
    Malformed,
    #[error("the reply is longer than {MAX_REPLY_BYTES} bytes")]
    TooLong,
    #[error("the reply has more than {MAX_REPLY_ELEMENTS} elements")]
    TooManyElements,
    #[error("the reply is nested more than {MAX_REPLY_DEPTH} deep")]
    TooDeep,
}

/// Holds no heap memory between frames: there is one for each of thousands of links.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct ReplyReader {
    partial: Option<Box<Partial>>,
}

#[derive(Debug, PartialEq, Eq)]
struct Partial {
    bytes: Vec<u8>,
    scanner: Scanner,
}

impl ReplyReader {
    /// Appends to `frames` every frame that `bytes` completes, also those that precede an error.
    pub fn feed(&mut self, mut bytes: &[u8], frames: &mut Vec<Frame>) -> Result<(), ReplyError> {
        if let Some(mut partial) = self.partial.take() {
            let held = partial.bytes.len();
            partial.bytes.extend_from_slice(bytes);
            let Some(length) = partial.scanner.scan(&partial.bytes)? else {
                self.partial = Some(partial);
                return Ok(());
            };
            frames.push(decode(&partial.bytes[..length])?);
            bytes = &bytes[length - held..];
        }
        while !bytes.is_empty() {
            let mut scanner = Scanner::default();
            let Some(length) = scanner.scan(bytes)? else {
                self.partial = Some(Box::new(Partial { bytes: bytes.to_vec(), scanner }));
                break;
            };
            frames.push(decode(&bytes[..length])?);
            bytes = &bytes[length..];
        }
        Ok(())
    }
}

fn decode(whole: &[u8]) -> Result<Frame, ReplyError> {
    let frame = match whole {
        // Most replies are this one.
        b"+PONG\r\n" => return Ok(Frame::SimpleString(Bytes::from_static(b"PONG"))),
        // The decoder refuses an error that is not UTF-8, and servers quote raw arguments in theirs.
        [b'-', text @ .., b'\r', b'\n'] => return Ok(Frame::Error(String::from_utf8_lossy(text).as_ref().into())),
        _ => decode_bytes(&Bytes::copy_from_slice(whole)),
    };
    frame.ok().flatten().map(|(frame, _)| frame).ok_or(ReplyError::Malformed)
}

/// Finds the end of one frame, going on from where the last call stopped.
#[derive(Debug, Default, PartialEq, Eq)]
struct Scanner {
    /// Where the next value starts. It is past the end of the input while a bulk string is arriving.
    position: usize,
    /// How many bytes after `position` are known to hold no line end.
    searched: usize,
    /// How many elements each open array still lacks.
    missing: [usize; MAX_REPLY_DEPTH],
    depth: usize,
    elements: usize,
}

impl Scanner {
    fn scan(&mut self, input: &[u8]) -> Result<Option<usize>, ReplyError> {
        while self.position == 0 || self.depth > 0 {
            let Some(line) = self.take_line(input)? else { return Ok(None) };
            match line[0] {
                b'*' => self.open_array(length_or_null(line)?.unwrap_or(0))?,
                b'$' => self.skip_bulk(length_or_null(line)?)?,
                _ => self.count_value(),
            }
        }
        Ok((self.position <= input.len()).then_some(self.position))
    }

    /// The next line, with its type byte and its line end.
    fn take_line<'a>(&mut self, input: &'a [u8]) -> Result<Option<&'a [u8]>, ReplyError> {
        let input = &input[..input.len().min(MAX_REPLY_BYTES)];
        let rest = input.get(self.position..).unwrap_or_default();
        if let Some(&kind) = rest.first().filter(|kind| !b"+-:$*".contains(kind)) {
            return Err(ReplyError::UnknownType(kind));
        }
        let Some(found) = memchr::memchr(b'\n', &rest[self.searched..]) else {
            self.searched = rest.len();
            return if input.len() == MAX_REPLY_BYTES { Err(ReplyError::TooLong) } else { Ok(None) };
        };
        let line = &rest[..=std::mem::take(&mut self.searched) + found];
        self.position += line.len();
        if line.ends_with(b"\r\n") { Ok(Some(line)) } else { Err(ReplyError::Malformed) }
    }

    fn open_array(&mut self, length: usize) -> Result<(), ReplyError> {
        self.elements = self.elements.saturating_add(length);
        if self.elements > MAX_REPLY_ELEMENTS {
            return Err(ReplyError::TooManyElements);
        }
        if length == 0 {
            self.count_value();
        } else {
            *self.missing.get_mut(self.depth).ok_or(ReplyError::TooDeep)? = length;
            self.depth += 1;
        }
        Ok(())
    }

    fn skip_bulk(&mut self, length: Option<usize>) -> Result<(), ReplyError> {
        self.position = length.map_or(self.position, |length| length.saturating_add(self.position + 2));
        self.count_value();
        if self.position > MAX_REPLY_BYTES { Err(ReplyError::TooLong) } else { Ok(()) }
    }

    /// A value may be the last of its array, which is then a finished value of the array around it.
    fn count_value(&mut self) {
        while let Some(missing) = self.missing[..self.depth].last_mut() {
            *missing -= 1;
            if *missing > 0 {
                break;
            }
            self.depth -= 1;
        }
    }
}

fn length_or_null(line: &[u8]) -> Result<Option<usize>, ReplyError> {
    match announced_length(line).ok_or(ReplyError::Malformed)? {
        -1 => Ok(None),
        length => usize::try_from(length).map(Some).map_err(|_| ReplyError::Malformed),
    }
}
