//! What travels between processes, as typed values. Nothing here does I/O.

mod addr;
mod addr_pattern;
mod command;
mod configuration;
mod hello;
mod identity;
mod info;
mod load;
mod marker;
mod pattern;
mod release;
mod reply;
mod request;
#[cfg(test)]
pub mod tests;
mod words;

pub use addr::{Addr, Host};
pub use addr_pattern::AddrPattern;
pub use command::{ClientKind, Command, encode_request};
pub use configuration::{Configuration, Fence, MAX_MEMBERS, Member};
pub use hello::{HELLO_CHANNEL, Hello};
pub use identity::{Epoch, GroupName, Id, Secret};
pub use info::{Info, Point, Upstream};
pub use marker::Marker;
pub use pattern::{Pattern, PatternTooLong};
/// One RESP2 reply from a server or a peer.
pub use redis_protocol::resp2::types::BytesFrame as Frame;
pub use release::Release;
pub use reply::ReplyReader;
pub use request::RequestParser;
pub use words::{UnbalancedQuotes, hex_digit, quote, split_words, take_word};

/// Reads a decimal number from bytes.
pub fn number<T: std::str::FromStr>(text: &[u8]) -> Option<T> {
    std::str::from_utf8(text).ok()?.parse().ok()
}
