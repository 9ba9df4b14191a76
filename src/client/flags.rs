//! redis-cli's connection flags.

use std::ffi::OsString;
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use clap::{ArgAction, Args};

use super::tls::TlsFlags;
use super::{Connection, Error, join_address};
use crate::wire::{Addr, encode_request};

/// One sentinel, and how to get in.
#[derive(Args)]
// `-h` is the host.
#[command(disable_help_flag = true, next_help_heading = "Connection")]
pub struct Target {
    /// Print help
    #[arg(long, action = ArgAction::Help, help_heading = None)]
    help: Option<bool>,
    /// The sentinel's host
    #[arg(short = 'h', long, default_value = "127.0.0.1")]
    host: String,
    /// The sentinel's port
    #[arg(short, long, default_value_t = 26379)]
    port: u16,
    /// The sentinel's unix socket, instead of a host and a port
    #[arg(short, long, value_name = "PATH", conflicts_with = "tls")]
    socket: Option<PathBuf>,
    #[command(flatten)]
    pub access: Access,
}

/// How to get into any sentinel of a deployment.
#[derive(Args)]
pub struct Access {
    /// The user to log in as
    #[arg(long, requires = "pass")]
    user: Option<OsString>,
    /// The password. The variable keeps it out of the process list
    #[arg(short = 'a', long, env = "REDISCLI_AUTH", hide_env_values = true, allow_hyphen_values = true)]
    pass: Option<OsString>,
    #[command(flatten)]
    pub tls: TlsFlags,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Endpoint {
    Tcp { host: String, port: u16 },
    Unix(PathBuf),
}

impl Target {
    pub fn endpoint(&self) -> Endpoint {
        self.socket.clone().map_or_else(|| Endpoint::Tcp { host: self.host.clone(), port: self.port }, Endpoint::Unix)
    }

    pub fn connect(&self) -> Result<Connection, Error> {
        Connection::open_as_operator(&self.endpoint(), &self.access)
    }
}

impl Access {
    /// Whether the files that the flags name can be used.
    pub fn check(&self) -> Result<(), Error> {
        self.tls.check()
    }

    /// The AUTH request, if one is to be sent.
    pub fn login(&self) -> Option<Vec<u8>> {
        let password = self.pass.as_ref().filter(|password| self.user.is_some() || !password.is_empty())?;
        let (words, mut request) = (self.user.iter().chain([password]).map(|word| word.as_bytes()), Vec::new());
        encode_request(b"AUTH", &words.collect::<Vec<_>>(), &mut request);
        Some(request)
    }
}

impl From<&Addr> for Endpoint {
    fn from(addr: &Addr) -> Self {
        Self::Tcp { host: addr.host.to_string(), port: addr.port }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { host, port } => f.write_str(&join_address(host, port)),
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}
