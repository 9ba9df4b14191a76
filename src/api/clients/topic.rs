//! What a client can subscribe to.

use std::rc::Rc;

use crate::api::arguments::pattern;
use crate::api::outcome::{Stop, refusal};
use crate::wire::Pattern;

/// Ten times the longest event name.
const MAX_CHANNEL_BYTES: usize = 512;

/// Channels sort before patterns.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    Channel(Rc<[u8]>),
    Pattern(Pattern),
}

impl Topic {
    pub fn parse(name: &[u8], is_pattern: bool) -> Result<Self, Stop> {
        match is_pattern {
            true => pattern(name, false).map(Self::Pattern),
            false if name.len() <= MAX_CHANNEL_BYTES => Ok(Self::Channel(name.into())),
            false => Err(refusal!("ERR channel name is longer than {MAX_CHANNEL_BYTES} bytes")),
        }
    }

    pub fn is_pattern(&self) -> bool {
        matches!(self, Self::Pattern(_))
    }

    pub fn name(&self) -> &[u8] {
        match self {
            Self::Channel(name) => name,
            Self::Pattern(pattern) => pattern.as_bytes(),
        }
    }
}
