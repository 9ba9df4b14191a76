//! What a connection has set up on its server, and the requests that set it up on another.
//!
//! None of this is `Debug`, since it holds passwords.

use std::collections::BTreeSet;

use crate::wire::encode_request;

type Word = Box<[u8]>;

/// About what a set spends on an entry.
const ENTRY_BYTES: usize = 48;

#[derive(Clone, Copy)]
pub enum Channels {
    Named,
    Patterns,
    Sharded,
}

/// It takes effect with the server's reply.
pub enum Change {
    /// Any part of what HELLO can do.
    Greeting {
        is_resp3: Option<bool>,
        login: Option<Vec<Word>>,
        name: Option<Word>,
    },
    /// A request that replaces the last one of its slot.
    Setting {
        slot: &'static str,
        request: Vec<u8>,
    },
    Subscribe(Channels, Vec<Word>),
    /// From all, if none is named.
    Unsubscribe(Channels, Vec<Word>),
    Reset,
}

impl Change {
    pub fn login(arguments: &[&[u8]]) -> Self {
        Self::Greeting { is_resp3: None, login: Some(owned(arguments)), name: None }
    }

    pub fn name(name: &[u8]) -> Self {
        Self::Greeting { is_resp3: None, login: None, name: Some(name.into()) }
    }

    /// `None` for a version or an option that is unknown.
    pub fn hello(arguments: &[&[u8]]) -> Option<Self> {
        let (is_resp3, mut options) = match arguments {
            [] => (None, arguments),
            [version @ (b"2" | b"3"), options @ ..] => (Some(version == b"3"), options),
            _ => return None,
        };
        let (mut login, mut name) = (None, None);
        loop {
            match options {
                [] => return Some(Self::Greeting { is_resp3, login, name }),
                [option, user, password, rest @ ..] if option.eq_ignore_ascii_case(b"auth") => {
                    (login, options) = (Some(owned(&[user, password])), rest);
                }
                [option, given, rest @ ..] if option.eq_ignore_ascii_case(b"setname") => {
                    (name, options) = (Some((*given).into()), rest);
                }
                _ => return None,
            }
        }
    }

    pub fn setting(slot: &'static str, name: &[u8], arguments: &[&[u8]]) -> Self {
        let mut request = Vec::new();
        encode_request(name, arguments, &mut request);
        Self::Setting { slot, request }
    }

    pub fn subscribe(channels: Channels, names: &[&[u8]]) -> Self {
        Self::Subscribe(channels, owned(names))
    }

    pub fn unsubscribe(channels: Channels, names: &[&[u8]]) -> Self {
        Self::Unsubscribe(channels, owned(names))
    }

    /// A HELLO that fails at its name may have logged in all the same.
    pub fn can_fail_halfway(&self) -> bool {
        matches!(self, Self::Greeting { login: Some(_), name: Some(_), .. })
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Greeting { login, name, .. } => login.iter().flatten().chain(name).map(|word| cost(word)).sum(),
            Self::Setting { request, .. } => request.len(),
            Self::Subscribe(_, names) | Self::Unsubscribe(_, names) => names.iter().map(|name| cost(name)).sum(),
            Self::Reset => 0,
        }
    }
}

fn owned(words: &[&[u8]]) -> Vec<Word> {
    words.iter().map(|&word| word.into()).collect()
}

fn cost(word: &[u8]) -> usize {
    ENTRY_BYTES + word.len()
}

#[derive(Default)]
pub struct State {
    is_resp3: bool,
    login: Option<Vec<Word>>,
    name: Word,
    settings: Vec<(&'static str, Vec<u8>)>,
    subscriptions: [BTreeSet<Word>; 3],
    subscription_bytes: usize,
}

impl State {
    pub fn is_resp3(&self) -> bool {
        self.is_resp3
    }

    pub fn is_subscribed(&self) -> bool {
        self.subscription_bytes > 0
    }

    /// All else has a fixed number of slots.
    pub fn subscription_bytes(&self) -> usize {
        self.subscription_bytes
    }

    /// Returns how many replies the server gives to the change.
    pub fn apply(&mut self, change: Change) -> usize {
        match change {
            Change::Greeting { is_resp3, login, name } => {
                self.is_resp3 = is_resp3.unwrap_or(self.is_resp3);
                self.login = login.or(self.login.take());
                self.name = name.unwrap_or(std::mem::take(&mut self.name));
            }
            Change::Setting { slot, request } => {
                self.settings.retain(|(taken, _)| *taken != slot);
                self.settings.push((slot, request));
            }
            Change::Subscribe(channels, names) => {
                let (count, held) = (names.len(), &mut self.subscriptions[channels as usize]);
                for name in names {
                    let bytes = cost(&name);
                    self.subscription_bytes += if held.insert(name) { bytes } else { 0 };
                }
                return count.max(1);
            }
            Change::Unsubscribe(channels, names) => {
                let held = &mut self.subscriptions[channels as usize];
                let names = if names.is_empty() { held.iter().cloned().collect() } else { names };
                let ended = names.iter().filter(|&name| held.remove(name));
                self.subscription_bytes -= ended.map(|name| cost(name)).sum::<usize>();
                return names.len().max(1);
            }
            Change::Reset => *self = Self::default(),
        }
        1
    }

    /// Returns the requests, and how many replies they get.
    pub fn replay(&self) -> (Vec<u8>, usize) {
        fn borrowed<'a>(words: impl IntoIterator<Item = &'a Word>) -> Vec<&'a [u8]> {
            words.into_iter().map(|word| &**word).collect()
        }
        let (mut requests, mut replies) = (Vec::new(), self.settings.len());
        if let Some(login) = &self.login {
            encode_request(b"AUTH", &borrowed(login), &mut requests);
            replies += 1;
        }
        // Unlike CLIENT SETNAME, HELLO needs no right.
        if self.is_resp3 || !self.name.is_empty() {
            let version = if self.is_resp3 { b"3" } else { b"2" };
            encode_request(b"HELLO", &[version, b"SETNAME", &self.name], &mut requests);
            replies += 1;
        }
        self.settings.iter().for_each(|(_, request)| requests.extend(request));
        for (command, names) in ["SUBSCRIBE", "PSUBSCRIBE", "SSUBSCRIBE"].iter().zip(&self.subscriptions) {
            if !names.is_empty() {
                encode_request(command.as_bytes(), &borrowed(names), &mut requests);
                replies += names.len();
            }
        }
        (requests, replies)
    }
}
