//! Where RESP2 and RESP3 frames end. Values are counted off, and never copied or looked at.
//!
//! Nothing here keeps half a header: the caller offers those bytes again, with more behind them.

/// As many as fit an `i64` whatever they are.
const MAX_DIGITS: usize = 18;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Incomplete,
    Malformed,
}

/// What is still to come of one frame. One count serves any depth of nesting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Remainder {
    elements: u64,
    /// Of the string that is being passed, with its line end.
    bytes: u64,
    is_in_line: bool,
}

impl Remainder {
    pub const WHOLE_FRAME: Self = Self { elements: 1, bytes: 0, is_in_line: false };

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Returns how much of `input` belongs to the frame, or `None` if that is not RESP.
    #[inline(always)]
    pub fn advance(&mut self, input: &[u8]) -> Option<usize> {
        let mut rest = input;
        while !rest.is_empty() {
            if self.bytes > 0 {
                let length = self.bytes.min(rest.len() as u64);
                (self.bytes, rest) = (self.bytes - length, &rest[length as usize..]);
            } else if self.is_in_line {
                let end = memchr::memchr(b'\n', rest);
                (self.is_in_line, rest) = (end.is_none(), &rest[end.map_or(rest.len(), |end| end + 1)..]);
            } else if self.elements == 0 {
                break;
            } else {
                match self.begin_element(rest) {
                    // Most strings have arrived whole.
                    Ok(after) if self.bytes <= after.len() as u64 => {
                        rest = &after[std::mem::take(&mut self.bytes) as usize..]
                    }
                    Ok(after) => rest = after,
                    Err(Fault::Incomplete) => break,
                    Err(Fault::Malformed) => return None,
                }
            }
        }
        Some(input.len() - rest.len())
    }

    #[inline]
    fn begin_element<'a>(&mut self, input: &'a [u8]) -> Result<&'a [u8], Fault> {
        if matches!(input[0], b'+' | b'-' | b':' | b'_' | b'#' | b',' | b'(') {
            (self.elements, self.is_in_line) = (self.elements - 1, true);
            return Ok(&input[1..]);
        }
        let (count, rest) = header(input)?;
        let (bytes, elements) = match (input[0], count) {
            (b'$' | b'*', None) => (0, 0),
            (b'$' | b'!' | b'=', Some(length)) => (length + 2, 0),
            (b'*' | b'~' | b'>', Some(count)) => (0, count),
            (b'%', Some(pairs)) => (0, 2 * pairs),
            // Attributes come before the element that they describe.
            (b'|', Some(pairs)) => (0, 2 * pairs + 1),
            _ => return Err(Fault::Malformed),
        };
        (self.bytes, self.elements) = (bytes, (self.elements - 1).checked_add(elements).ok_or(Fault::Malformed)?);
        Ok(rest)
    }
}

/// The number after the type's byte, which is `None` for a null, and what follows its line.
#[inline]
fn header(input: &[u8]) -> Result<(Option<u64>, &[u8]), Fault> {
    let (mut number, mut at) = (0, 1);
    while let Some(digit @ b'0'..=b'9') = input.get(at).filter(|_| at <= MAX_DIGITS) {
        (number, at) = (number * 10 + u64::from(digit - b'0'), at + 1);
    }
    match (at, &input[at..]) {
        (2.., [b'\r', b'\n', rest @ ..]) => Ok((Some(number), rest)),
        (1, [b'-', b'1', b'\r', b'\n', rest @ ..]) => Ok((None, rest)),
        (2.., [] | [b'\r']) => Err(Fault::Incomplete),
        (1, begun) if b"-1\r".starts_with(begun) => Err(Fault::Incomplete),
        _ => Err(Fault::Malformed),
    }
}

/// The strings at the start of an array or a push.
#[derive(Clone)]
pub struct Words<'a> {
    frame: &'a [u8],
    rest: &'a [u8],
    left: u64,
}

impl<'a> Words<'a> {
    /// `frame` is not empty.
    #[inline]
    pub fn of(frame: &'a [u8]) -> Result<Self, Fault> {
        let (count, rest) = header(frame)?;
        Ok(Self { frame, rest, left: count.unwrap_or(0) })
    }

    #[inline(always)]
    pub fn take(&mut self) -> Result<Option<&'a [u8]>, Fault> {
        let (length, rest) = match self.rest.first() {
            _ if self.left == 0 => return Ok(None),
            None => return Err(Fault::Incomplete),
            Some(b'$') => header(self.rest)?,
            Some(_) => return Err(Fault::Malformed),
        };
        let length = usize::try_from(length.ok_or(Fault::Malformed)?).map_err(|_| Fault::Malformed)?;
        let (word, rest) = rest.split_at_checked(length).ok_or(Fault::Incomplete)?;
        (self.rest, self.left) = (rest.get(2..).ok_or(Fault::Incomplete)?, self.left - 1);
        Ok(Some(word))
    }

    pub fn take_all(&mut self) -> Result<Vec<&'a [u8]>, Fault> {
        std::iter::from_fn(|| self.take().transpose()).collect()
    }

    /// How many have not been taken.
    pub fn left(&self) -> u64 {
        self.left
    }

    /// The length of what has been taken, and what is to come after it.
    pub fn progress(&self) -> (usize, Remainder) {
        (self.frame.len() - self.rest.len(), Remainder { elements: self.left, ..Remainder::default() })
    }
}

#[cfg(any(test, feature = "fuzz"))]
pub mod check {
    use super::*;

    /// The offsets at which frames end, up to the first byte that is not RESP.
    pub fn frame_ends<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> Vec<usize> {
        let (mut ends, mut unread, mut offset, mut frame) = (Vec::new(), Vec::new(), 0, Remainder::WHOLE_FRAME);
        for piece in pieces {
            unread.extend_from_slice(piece);
            loop {
                let Some(length) = frame.advance(&unread) else { return ends };
                unread.drain(..length);
                offset += length;
                if !frame.is_empty() {
                    break;
                }
                ends.push(offset);
                frame = Remainder::WHOLE_FRAME;
            }
            assert!(unread.len() <= 2 + MAX_DIGITS, "only half a header may be left");
        }
        ends
    }

    /// The frames are the same wherever the input is split, and whether their words are taken or counted off.
    pub fn assert_consistent(input: &[u8]) {
        let ends = frame_ends([input]);
        assert_eq!(frame_ends(input.chunks(1)), ends);
        for at in 0..input.len() {
            assert_eq!(frame_ends([&input[..at], &input[at..]]), ends, "split at {at}");
        }
        let Some(Ok(mut words)) = input.starts_with(b"*").then(|| Words::of(input)) else { return };
        while let Ok(Some(_)) = words.take() {
            let (taken, mut remainder) = words.progress();
            let end = remainder.advance(&input[taken..]).filter(|_| remainder.is_empty());
            assert_eq!(end.map(|end| taken + end), ends.first().copied());
        }
    }
}
