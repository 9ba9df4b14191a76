//! What the commands and the proxy share to talk to running sentinels. It works with stock Sentinel too.

mod address;
mod connection;
mod flags;
mod panel;
mod reply;
mod tls;
mod view;

use std::io;

pub use self::address::{Doubt, join_address, parse_address, same_server};
pub use self::connection::{Connection, PATIENCE, encode, explain};
pub use self::flags::{Access, Endpoint, Target};
pub use self::panel::{Answers, Panel};
pub use self::reply::Reply;
pub use self::view::{View, newest};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The connection failed or carried no valid reply.
    #[error("{0}")]
    Io(#[from] io::Error),
    /// A certificate or key is unusable, or the handshake failed.
    #[error("TLS failed: {0}")]
    Tls(String),
    #[error("cannot use the password file {}: {}", .0.display(), .1)]
    PasswordFile(std::path::PathBuf, io::Error),
    /// The sentinel answered with an error.
    #[error("{0}")]
    Refused(String),
    /// It answers RESP, but has no `SENTINEL` command.
    #[error("this is not a sentinel")]
    NotASentinel,
    /// It does not watch the group.
    #[error("it watches no group of that name")]
    NoSuchGroup,
    /// Its addresses cannot be compared with those of the sentinel that was named.
    #[error("only one of it and the listed sentinel answers on a mapped port. Map its address to its mapped port")]
    OtherAddresses,
    /// It is a version whose snapshot has another shape.
    #[error("the snapshot cannot be read: {0}")]
    Snapshot(#[from] serde_json::Error),
}
