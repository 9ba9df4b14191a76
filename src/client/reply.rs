//! A sentinel's replies.
//!
//! Those about thousands of groups run to megabytes, far past what the daemon's own reader lets a link send.

use std::io::{self, BufRead, ErrorKind, Read};
use std::str::FromStr;

use super::Error;
use crate::wire::number;

/// The deepest reply is `SENTINEL INFO-CACHE`, at three levels.
const MAX_DEPTH: usize = 4;

#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    /// A string or a number.
    Text(String),
    Error(String),
    /// A null is an empty list.
    List(Vec<Reply>),
}

impl Reply {
    pub fn read(input: &mut impl BufRead) -> io::Result<Self> {
        read_reply(input, MAX_DEPTH)
    }

    pub fn accepted(self) -> Result<Self, Error> {
        match self {
            Self::Error(error) if error.starts_with("ERR unknown command") => Err(Error::NotASentinel),
            Self::Error(error) => Err(Error::Refused(error)),
            reply => Ok(reply),
        }
    }

    /// As the reply to a subcommand that stock Sentinel lacks, which is refused with `otherwise`.
    pub fn accepted_if_known(self, otherwise: &str) -> Result<Self, Error> {
        match self {
            Self::Error(error) if error.to_lowercase().starts_with("err unknown subcommand") => {
                Err(Error::Refused(otherwise.into()))
            }
            reply => reply.accepted(),
        }
    }

    /// As the reply to AUTH.
    pub fn logged_in(self) -> Result<(), Error> {
        match self {
            // The variable is often set for the servers' sake, beside a sentinel that has no password.
            Self::Error(error) if error.contains("without any password") => Ok(()),
            // Not passed on, because an error about an unknown command quotes its arguments.
            Self::Error(error) if error.starts_with("ERR") => Err(Error::Refused("AUTH is refused".into())),
            reply => reply.accepted().map(drop),
        }
    }

    pub fn text(&self) -> &str {
        if let Self::Text(text) = self { text } else { "" }
    }

    pub fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }

    /// Of a list of names and values.
    pub fn value(&self, name: &str) -> Option<&Self> {
        self.items().chunks_exact(2).find(|pair| pair[0].text() == name).map(|pair| &pair[1])
    }

    pub fn field(&self, name: &str) -> &str {
        self.value(name).map_or("", Self::text)
    }

    /// Zero if the field is missing.
    pub fn number<T: FromStr + Default>(&self, name: &str) -> T {
        self.field(name).parse().unwrap_or_default()
    }

    pub fn has_flag(&self, flag: &str) -> bool {
        self.field("flags").split(',').any(|held| held == flag)
    }
}

fn read_reply(input: &mut impl BufRead, depth: usize) -> io::Result<Reply> {
    let malformed = || io::Error::new(ErrorKind::InvalidData, "the reply is not RESP");
    let lossy = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let mut line = Vec::new();
    if input.read_until(b'\n', &mut line)? == 0 {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    let (kind, rest) = line.strip_suffix(b"\r\n").and_then(<[u8]>::split_first).ok_or_else(malformed)?;
    Ok(match (kind, number::<u32>(rest)) {
        (b'+' | b':', _) => Reply::Text(lossy(rest)),
        (b'-', _) => Reply::Error(lossy(rest)),
        (b'$' | b'*', None) if rest == b"-1" => Reply::List(Vec::new()),
        (b'$', Some(length)) => {
            let mut bytes = Vec::new();
            input.take(length.into()).read_to_end(&mut bytes)?;
            input.read_exact(&mut [0; b"\r\n".len()])?;
            Reply::Text(lossy(&bytes))
        }
        (b'*', Some(count)) if depth > 0 => {
            Reply::List((0..count).map(|_| read_reply(input, depth - 1)).collect::<io::Result<_>>()?)
        }
        _ => return Err(malformed()),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_broken_reply_is_an_error() {
        let nested = "*1\r\n".repeat(100_000);
        for reply in ["", "\r\n", "HTTP/1.1 400 Bad Request\r\n", "$4294967295\r\nab", "*4294967295\r\n", &nested] {
            assert!(Reply::read(&mut reply.as_bytes()).is_err(), "{reply:.20}");
        }
    }
}
