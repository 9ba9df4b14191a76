//! RESP2 and RESP3 replies, read by code that shares nothing with the product.

use std::collections::BTreeMap;
use std::io::{self, BufRead, ErrorKind};

/// Named values: an INFO text, or one entry of `SENTINEL MASTERS`.
pub type Fields = BTreeMap<String, String>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    Status(String),
    Error(String),
    Integer(i64),
    Bulk(String),
    Null,
    Array(Vec<Reply>),
    /// Keys and values alternate, as they do in RESP2.
    Map(Vec<Reply>),
    Set(Vec<Reply>),
    Push(Vec<Reply>),
    /// Without its format prefix.
    Verbatim(String),
    Double(String),
    Boolean(bool),
}

impl Reply {
    pub fn ok() -> Self {
        Self::Status("OK".into())
    }

    pub fn read(input: &mut impl BufRead) -> io::Result<Self> {
        let mut line = Vec::new();
        input.read_until(b'\n', &mut line)?;
        let Some([kind, rest @ ..]) = line.strip_suffix(b"\r\n") else {
            return Err(ErrorKind::UnexpectedEof.into());
        };
        let text = String::from_utf8_lossy(rest).into_owned();
        let malformed = || io::Error::new(ErrorKind::InvalidData, format!("not RESP: {}", line.escape_ascii()));
        let length = || text.parse::<usize>().map_err(|_| malformed());
        Ok(match kind {
            b'+' => Self::Status(text),
            b'-' => Self::Error(text),
            b',' => Self::Double(text),
            b'#' => Self::Boolean(text == "t"),
            b':' => Self::Integer(text.parse().map_err(|_| malformed())?),
            b'_' => Self::Null,
            b'$' | b'*' if text == "-1" => Self::Null,
            b'$' => Self::Bulk(read_string(input, length()?)?),
            b'=' => Self::Verbatim(read_string(input, length()?)?.split_off("txt:".len())),
            b'*' => Self::Array(read_items(input, length()?)?),
            b'%' => Self::Map(read_items(input, 2 * length()?)?),
            b'~' => Self::Set(read_items(input, length()?)?),
            b'>' => Self::Push(read_items(input, length()?)?),
            _ => return Err(malformed()),
        })
    }

    #[track_caller]
    pub fn text(&self) -> &str {
        match self {
            Self::Status(text) | Self::Bulk(text) | Self::Verbatim(text) | Self::Double(text) => text,
            other => panic!("expected text, got {other:?}"),
        }
    }

    #[track_caller]
    pub fn error(&self) -> &str {
        let Self::Error(message) = self else { panic!("expected an error, got {self:?}") };
        message
    }

    pub fn is_error(&self) -> bool {
        matches!(self, Self::Error(_))
    }

    #[track_caller]
    pub fn integer(&self) -> i64 {
        let Self::Integer(number) = self else { panic!("expected an integer, got {self:?}") };
        *number
    }

    #[track_caller]
    pub fn items(&self) -> &[Reply] {
        match self {
            Self::Array(items) | Self::Map(items) | Self::Set(items) | Self::Push(items) => items,
            other => panic!("expected a list, got {other:?}"),
        }
    }

    #[track_caller]
    pub fn texts(&self) -> Vec<&str> {
        self.items().iter().map(Self::text).collect()
    }

    /// A map, or a flat list of names and values, all of them text.
    #[track_caller]
    pub fn fields(&self) -> Fields {
        self.texts().chunks(2).map(|pair| (pair[0].to_owned(), pair[1].to_owned())).collect()
    }

    /// One value of a map, or of a flat list of names and values.
    #[track_caller]
    pub fn field(&self, name: &str) -> &Reply {
        let Some(pair) = self.items().chunks(2).find(|pair| pair[0].text() == name) else {
            panic!("no field {name} in {self:?}")
        };
        &pair[1]
    }
}

fn read_string(input: &mut impl BufRead, length: usize) -> io::Result<String> {
    let mut bytes = vec![0; length + "\r\n".len()];
    input.read_exact(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes[..length]).into_owned())
}

fn read_items(input: &mut impl BufRead, count: usize) -> io::Result<Vec<Reply>> {
    (0..count).map(|_| Reply::read(input)).collect()
}
