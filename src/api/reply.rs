//! Writing replies in RESP2 and RESP3.

use std::fmt::Display;
use std::io::Write;

/// `SENTINEL MASTERS` on 20,000 groups fits. With the limits on input, it keeps one client under 16 MB.
pub const MAX_REPLY_BYTES: usize = 12 << 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2 = 2,
    Resp3 = 3,
}

/// A field's name, already encoded as a bulk string. Made by [`key!`].
#[derive(Clone, Copy)]
pub struct Key(pub &'static [u8]);

/// Encodes a field's name at compile time.
macro_rules! key {
    ($name:literal) => {{
        const ENCODED: [u8; $name.len() + if $name.len() < 10 { 6 } else { 7 }] = $crate::api::reply::encode_key($name);
        $crate::api::reply::Key(&ENCODED)
    }};
}
pub(super) use key;

pub const fn encode_key<const LENGTH: usize>(name: &str) -> [u8; LENGTH] {
    assert!(name.len() < 100);
    let mut encoded = [b'$'; LENGTH];
    let start = LENGTH - name.len() - 2;
    encoded[1] = b'0' + (name.len() / 10) as u8;
    encoded[start - 3] = b'0' + (name.len() % 10) as u8;
    (encoded[start - 2], encoded[start - 1]) = (b'\r', b'\n');
    encoded.split_at_mut(start).1.split_at_mut(name.len()).0.copy_from_slice(name.as_bytes());
    (encoded[LENGTH - 2], encoded[LENGTH - 1]) = (b'\r', b'\n');
    encoded
}

/// One reply in the making. Types that RESP2 lacks fall back as they do in Redis.
#[derive(Debug, Default)]
pub struct Reply {
    pub protocol: Protocol,
    bytes: Vec<u8>,
}

impl Reply {
    pub fn new(protocol: Protocol) -> Self {
        Self { protocol, bytes: Vec::new() }
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
    }

    pub fn shrink_to(&mut self, capacity: usize) {
        self.bytes.shrink_to(capacity);
    }

    pub fn ok(&mut self) {
        self.bytes.extend_from_slice(b"+OK\r\n");
    }

    pub fn status(&mut self, text: &str) {
        self.line(b'+', text);
    }

    /// `text` starts with its code, such as `ERR`.
    pub fn error(&mut self, text: &str) {
        self.line(b'-', text);
    }

    pub fn integer(&mut self, value: impl itoa::Integer) {
        self.bytes.push(b':');
        self.bytes.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
        self.end_line();
    }

    pub fn double(&mut self, value: f64) {
        match self.protocol {
            Protocol::Resp2 => self.display(value),
            Protocol::Resp3 => self.line(b',', &value.to_string()),
        }
    }

    #[inline]
    pub fn bulk(&mut self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        self.header(b'$', text.len());
        self.bytes.extend_from_slice(text);
        self.end_line();
    }

    pub fn bulk_or_null(&mut self, text: Option<impl AsRef<[u8]>>) {
        match text {
            Some(text) => self.bulk(text),
            None => self.null(),
        }
    }

    /// A number as a bulk string, which is how Sentinel reports most of them.
    #[inline]
    pub fn digits(&mut self, value: impl itoa::Integer) {
        self.bulk(itoa::Buffer::new().format(value));
    }

    /// Written in place: the formatting machinery would cost more than the rest of a lookup.
    pub fn ipv4(&mut self, ip: std::net::Ipv4Addr) {
        let width = |octet: u8| 1 + usize::from(octet >= 10) + usize::from(octet >= 100);
        self.header(b'$', ip.octets().into_iter().map(width).sum::<usize>() + 3);
        for (octet, end) in ip.octets().into_iter().zip(*b"...\r") {
            let [hundreds, tens, ones] = [octet / 100, octet / 10 % 10, octet % 10].map(|digit| b'0' + digit);
            match octet {
                ..10 => self.bytes.extend_from_slice(&[ones, end]),
                10..100 => self.bytes.extend_from_slice(&[tens, ones, end]),
                _ => self.bytes.extend_from_slice(&[hundreds, tens, ones, end]),
            }
        }
        self.bytes.push(b'\n');
    }

    pub fn display(&mut self, value: impl Display) {
        let start = self.bytes.len();
        write!(self.bytes, "{value}").expect("a Vec takes every write");
        // The length is known only now. Turning it to the front saves a buffer.
        let length = self.bytes.len() - start;
        self.header(b'$', length);
        self.bytes[start..].rotate_left(length);
        self.end_line();
    }

    pub fn comma_separated<'a>(&mut self, words: impl Iterator<Item = &'a str> + Clone) {
        self.header(b'$', words.clone().map(|word| word.len() + 1).sum::<usize>().saturating_sub(1));
        for (index, word) in words.enumerate() {
            self.bytes.extend((index > 0).then_some(b','));
            self.bytes.extend_from_slice(word.as_bytes());
        }
        self.end_line();
    }

    /// Text for people to read, which redis-cli prints without quoting.
    pub fn verbatim(&mut self, text: &[u8]) {
        if self.protocol == Protocol::Resp2 {
            return self.bulk(text);
        }
        self.header(b'=', "txt:".len() + text.len());
        self.bytes.extend_from_slice(b"txt:");
        self.bytes.extend_from_slice(text);
        self.end_line();
    }

    pub fn null(&mut self) {
        self.bytes.extend_from_slice(self.either(b"$-1\r\n", b"_\r\n"));
    }

    pub fn null_array(&mut self) {
        self.bytes.extend_from_slice(self.either(b"*-1\r\n", b"_\r\n"));
    }

    pub fn array(&mut self, length: usize) {
        self.header(b'*', length);
    }

    pub fn set(&mut self, length: usize) {
        self.header(self.either(b'*', b'~'), length);
    }

    pub fn push(&mut self, length: usize) {
        self.header(self.either(b'*', b'>'), length);
    }

    pub fn map(&mut self, pairs: usize) {
        self.header(self.either(b'*', b'%'), self.either(2 * pairs, pairs));
    }

    /// Puts the true number of pairs in the header at `start`. Both it and the guess must have two digits.
    pub fn correct_map(&mut self, start: usize, pairs: usize) {
        let length = self.either(2 * pairs, pairs);
        debug_assert!((10..100).contains(&length));
        self.bytes[start + 1..start + 3].copy_from_slice(&[b'0' + (length / 10) as u8, b'0' + (length % 10) as u8]);
    }

    #[inline]
    pub fn field(&mut self, key: Key) -> &mut Self {
        self.bytes.extend_from_slice(key.0);
        self
    }

    pub fn bulks(&mut self, texts: impl IntoIterator<Item: AsRef<[u8]>, IntoIter: Clone>) {
        let texts = texts.into_iter();
        self.array(texts.clone().count());
        texts.for_each(|text| self.bulk(text));
    }

    pub fn bulk_set(&mut self, texts: &[&str]) {
        self.set(texts.len());
        texts.iter().for_each(|text| self.bulk(text));
    }

    fn either<T>(&self, resp2: T, resp3: T) -> T {
        match self.protocol {
            Protocol::Resp2 => resp2,
            Protocol::Resp3 => resp3,
        }
    }

    #[inline]
    fn header(&mut self, kind: u8, length: usize) {
        let digit = |value: usize| b'0' + value as u8;
        match length {
            ..10 => self.bytes.extend_from_slice(&[kind, digit(length), b'\r', b'\n']),
            10..100 => self.bytes.extend_from_slice(&[kind, digit(length / 10), digit(length % 10), b'\r', b'\n']),
            _ => {
                self.bytes.push(kind);
                self.bytes.extend_from_slice(itoa::Buffer::new().format(length).as_bytes());
                self.end_line();
            }
        }
    }

    /// A line break in the text would let a client's words pass for a reply of their own.
    fn line(&mut self, kind: u8, text: &str) {
        self.bytes.push(kind);
        self.bytes.extend(text.bytes().map(|byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte }));
        self.end_line();
    }

    #[inline]
    fn end_line(&mut self) {
        self.bytes.extend_from_slice(b"\r\n");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(protocol: Protocol, write: impl FnOnce(&mut Reply)) -> String {
        let mut reply = Reply::new(protocol);
        write(&mut reply);
        String::from_utf8(reply.bytes).unwrap()
    }

    #[test]
    fn resp3_types_fall_back_in_resp2() {
        let write = |reply: &mut Reply| {
            reply.map(2);
            reply.field(key!("ip")).null();
            reply.field(key!("age-seconds")).double(0.5);
            reply.verbatim(b"a");
        };
        let expected = "*4\r\n$2\r\nip\r\n$-1\r\n$11\r\nage-seconds\r\n$3\r\n0.5\r\n$1\r\na\r\n";
        assert_eq!(written(Protocol::Resp2, write), expected);
        let expected = "%2\r\n$2\r\nip\r\n_\r\n$11\r\nage-seconds\r\n,0.5\r\n=5\r\ntxt:a\r\n";
        assert_eq!(written(Protocol::Resp3, write), expected);
    }

    #[test]
    fn bulk_strings_of_any_length_carry_it() {
        for length in 0..120 {
            let text = "x".repeat(length);
            let expected = format!("${length}\r\n{text}\r\n");
            assert_eq!(written(Protocol::Resp2, |reply| reply.bulk(&text)), expected);
            assert_eq!(written(Protocol::Resp2, |reply| reply.display(&text)), expected);
        }
    }

    #[test]
    fn an_error_stays_on_one_line() {
        assert_eq!(written(Protocol::Resp2, |reply| reply.error("ERR a\r\n+OK")), "-ERR a  +OK\r\n");
    }
}
