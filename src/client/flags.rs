//! redis-cli's connection flags.

use std::ffi::OsString;
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use clap::{ArgAction, ArgGroup, Args};

use super::tls::TlsFlags;
use super::{Connection, Error, join_address};
use crate::config::read_password;
use crate::wire::{Addr, Secret, encode_request};

/// One sentinel, and how to get in.
#[derive(Args, Clone)]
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
#[derive(Args, Clone)]
#[command(group(ArgGroup::new("password").args(["pass", "pass_file"]).multiple(true)))]
pub struct Access {
    /// The user to log in as
    #[arg(long, requires = "password")]
    user: Option<OsString>,
    /// The password. The variable keeps it out of the process list
    #[arg(short = 'a', long, env = "REDISCLI_AUTH", hide_env_values = true, allow_hyphen_values = true)]
    pass: Option<OsString>,
    /// A file with the password on its first line, instead. It is read for each connection
    #[arg(long, value_name = "FILE", env = "REDISCLI_AUTH_FILE")]
    pass_file: Option<PathBuf>,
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
        self.login().and(self.tls.check())
    }

    /// The AUTH request, if one is to be sent.
    pub fn login(&self) -> Result<Option<Vec<u8>>, Error> {
        let read = |path: &PathBuf| read_password(path).map_err(|cause| Error::PasswordFile(path.clone(), cause));
        let from_file = self.pass_file.as_ref().map(read).transpose()?;
        let password = from_file.as_ref().map(Secret::expose).or(self.pass.as_ref().map(|pass| pass.as_bytes()));
        Ok(password.filter(|password| self.user.is_some() || !password.is_empty()).map(|password| {
            let (words, mut request) = (self.user.iter().map(|user| user.as_bytes()).chain([password]), Vec::new());
            encode_request(b"AUTH", &words.collect::<Vec<_>>(), &mut request);
            request
        }))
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
