//! The scripts that a group's clients have sent, and which servers have them cached. Replicas do not get that cache.

use std::sync::Arc;

use indexmap::IndexMap;

use super::ServerId;

const MAX_SCRIPTS: usize = 1024;
const MAX_BYTES: usize = 8 << 20;
/// For a server that has dropped out of this list, the body is only sent once more.
const MAX_SERVERS: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Sha([u8; 20]);

impl Sha {
    pub fn of(body: &[u8]) -> Self {
        // Unlike `sha1`, this does not set up OpenSSL's providers.
        let mut hasher = openssl::sha::Sha1::new();
        hasher.update(body);
        Self(hasher.finish())
    }

    pub fn parse(hex: &[u8]) -> Option<Self> {
        let (digits, mut bytes): (&[u8; 40], _) = (hex.try_into().ok()?, [0; 20]);
        for (index, &digit) in digits.iter().enumerate() {
            bytes[index / 2] = bytes[index / 2] << 4 | char::from(digit).to_digit(16)? as u8;
        }
        Some(Self(bytes))
    }
}

#[derive(Default)]
pub struct Scripts {
    /// Those that were used longest ago come first.
    known: IndexMap<Sha, Script>,
    bytes: usize,
}

struct Script {
    body: Arc<[u8]>,
    is_accepted: bool,
    cached_by: Vec<ServerId>,
}

impl Scripts {
    /// The body is on its way to `server`. Returns whether that is known to have it already.
    pub fn learn(&mut self, sha: Sha, body: &[u8], server: ServerId) -> bool {
        if let Some(script) = self.touch(sha) {
            return script.cached_by.contains(&server);
        }
        self.known.insert(sha, Script { body: body.into(), is_accepted: false, cached_by: Vec::new() });
        self.bytes += body.len();
        while self.known.len() > MAX_SCRIPTS || self.bytes > MAX_BYTES {
            self.bytes -= self.known.shift_remove_index(0).map_or(0, |(_, oldest)| oldest.body.len());
        }
        false
    }

    pub fn note_cached(&mut self, sha: Sha, server: ServerId) {
        if let Some(script) = self.known.get_mut(&sha).filter(|script| !script.cached_by.contains(&server)) {
            script.cached_by.truncate(MAX_SERVERS - 1);
            script.cached_by.insert(0, server);
            script.is_accepted = true;
        }
    }

    /// The body of a script that some server has taken, unless this one has.
    pub fn missing_from(&mut self, server: ServerId, sha: Sha) -> Option<Arc<[u8]>> {
        let script = self.touch(sha)?;
        (script.is_accepted && !script.cached_by.contains(&server)).then(|| script.body.clone())
    }

    pub fn forget_server(&mut self, server: ServerId) {
        self.known.values_mut().for_each(|script| script.cached_by.retain(|&id| id != server));
    }

    /// The order is only kept up once it may matter.
    fn touch(&mut self, sha: Sha) -> Option<&mut Script> {
        let (index, count) = (self.known.get_index_of(&sha)?, self.known.len());
        if index < count / 2 && (count > MAX_SCRIPTS / 2 || self.bytes > MAX_BYTES / 2) {
            self.known.move_index(index, count - 1);
        }
        self.known.get_mut(&sha)
    }
}
