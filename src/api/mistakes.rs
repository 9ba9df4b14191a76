//! Clients that have come to the wrong place, or in the wrong way. Their replies do not say so, and the log does.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::arguments::is;

/// A scanner, or an application in a loop, must not be able to fill the log.
const INTERVAL: Duration = Duration::from_secs(60);

/// What an application is likely to send first, if it takes a sentinel for a server.
const DATA_COMMANDS: [&str; 20] = [
    "get", "set", "mget", "mset", "setex", "del", "exists", "expire", "incr", "hget", "hset", "hgetall", "lpush",
    "rpush", "sadd", "zadd", "xadd", "eval", "evalsha", "select",
];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mistake {
    Http,
    DataCommand,
    PlainText,
    NoCertificate,
    TooMany,
}

/// When each was last logged.
#[derive(Default)]
pub struct Mistakes(BTreeMap<Mistake, Instant>);

impl Mistakes {
    pub fn report(&mut self, mistake: Mistake, peer: &str, now: Instant) {
        if self.0.get(&mistake).is_some_and(|&then| now - then < INTERVAL) {
            return;
        }
        self.0.insert(mistake, now);
        match mistake {
            Mistake::Http => tracing::warn!(
                "Dropped an HTTP request from {peer} on the Redis port. It may be a cross-protocol attack."
            ),
            Mistake::DataCommand => tracing::warn!(
                "Client {peer} sent a command for data, and a sentinel holds none. It needs its library's Sentinel \
                 mode, or `redis-sentinel proxy`."
            ),
            Mistake::PlainText => tracing::warn!(
                "Client {peer} sent plain text to the TLS port. It needs TLS; a sentinel needs `tls-replication yes`."
            ),
            Mistake::NoCertificate => tracing::warn!(
                "Client {peer} has no certificate, and is refused. Give it one, or set `tls-auth-clients optional`."
            ),
            Mistake::TooMany => tracing::warn!(
                "Client {peer} is one more than maxclients or the limit on open files allows. Only peers and operators \
                 get in now; CLIENT LIST shows who is connected."
            ),
        }
    }
}

pub fn is_data_command(name: &[u8]) -> bool {
    DATA_COMMANDS.iter().any(|command| is(name, command))
}
