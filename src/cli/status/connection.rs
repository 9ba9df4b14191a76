//! A blocking connection to one sentinel, made from redis-cli's flags.
//!
//! Replies about thousands of groups run to megabytes, far past what the daemon's own reader lets a link send.

use std::ffi::OsString;
use std::fmt;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::Error;
use super::tls::TlsFlags;
use crate::wire::{encode_request, number};

/// A health check must end. A sentinel that is silent for this long is in TILT anyway.
const PATIENCE: Duration = Duration::from_secs(5);
/// A group takes about a kilobyte, so this is room for far more than any sentinel can watch.
const MAX_BYTES: u64 = 1 << 28;
/// The deepest reply is `SENTINEL INFO-CACHE`, at three levels.
const MAX_DEPTH: usize = 4;

#[derive(Args)]
pub struct Target {
    /// The sentinel's host
    #[arg(short = 'h', long, default_value = "127.0.0.1")]
    host: String,
    /// The sentinel's port
    #[arg(short, long, default_value_t = 26379)]
    port: u16,
    /// The sentinel's unix socket, instead of a host and a port
    #[arg(short, long, value_name = "PATH", conflicts_with = "tls")]
    socket: Option<PathBuf>,
    /// The user to log in as
    #[arg(long, requires = "pass")]
    user: Option<OsString>,
    /// The password. The variable keeps it out of the process list
    #[arg(short = 'a', long, env = "REDISCLI_AUTH", hide_env_values = true, allow_hyphen_values = true)]
    pass: Option<OsString>,
    #[command(flatten)]
    tls: TlsFlags,
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.socket {
            Some(path) => path.display().fmt(f),
            None => f.write_str(&join_address(&self.host, self.port)),
        }
    }
}

pub fn join_address(host: &str, port: impl fmt::Display) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}

pub trait Transport: Read + Write {}

impl<T: Read + Write> Transport for T {}

impl Target {
    fn connect(&self) -> Result<Box<dyn Transport>, Error> {
        if let Some(path) = &self.socket {
            return Ok(Box::new(impatient(UnixStream::connect(path)?)?));
        }
        let mut outcome = Err(io::Error::other("the name has no address"));
        for addr in (&*self.host, self.port).to_socket_addrs()? {
            outcome = outcome.or_else(|_| TcpStream::connect_timeout(&addr, PATIENCE));
        }
        self.tls.wrap(impatient(outcome?)?)
    }
}

fn impatient<S: std::os::fd::AsFd>(stream: S) -> io::Result<S> {
    let socket = socket2::SockRef::from(&stream);
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.set_write_timeout(Some(PATIENCE))?;
    Ok(stream)
}

#[derive(Debug, PartialEq)]
pub enum Reply {
    /// A string or a number.
    Text(String),
    Error(String),
    /// A null is an empty list.
    List(Vec<Reply>),
}

impl Reply {
    pub fn accepted(self) -> Result<Self, Error> {
        match self {
            Self::Error(error) => Err(Error::Refused(error)),
            reply => Ok(reply),
        }
    }

    pub fn text(&self) -> &str {
        if let Self::Text(text) = self { text } else { "" }
    }

    pub fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }

    /// Of a list of names and values.
    pub fn field(&self, name: &str) -> &str {
        self.items().chunks_exact(2).find(|pair| pair[0].text() == name).map_or("", |pair| pair[1].text())
    }
}

pub struct Connection(io::Take<BufReader<Box<dyn Transport>>>);

impl Connection {
    pub fn open(target: &Target) -> Result<Self, Error> {
        let mut connection = Self(BufReader::new(target.connect()?).take(MAX_BYTES));
        if let Some(password) = target.pass.as_ref().filter(|password| target.user.is_some() || !password.is_empty()) {
            let login: Vec<&[u8]> = target.user.iter().chain([password]).map(|word| word.as_bytes()).collect();
            let mut request = Vec::new();
            encode_request(b"AUTH", &login, &mut request);
            connection.write(&request)?;
            match connection.receive()? {
                // The variable is often set for the servers' sake, beside a sentinel that has no password.
                Reply::Error(error) if error.contains("without any password") => {}
                // Not passed on, because an error about an unknown command quotes its arguments.
                Reply::Error(error) if error.starts_with("ERR") => {
                    return Err(Error::Refused("AUTH is refused".into()));
                }
                reply => drop(reply.accepted()?),
            }
        }
        Ok(connection)
    }

    pub fn call(&mut self, command: &[&str]) -> io::Result<Reply> {
        self.send([command])?;
        self.receive()
    }

    /// Sends all the commands in one write.
    pub fn send<'a>(&mut self, commands: impl IntoIterator<Item: AsRef<[&'a str]>>) -> io::Result<()> {
        let mut requests = Vec::new();
        for command in commands {
            let words: Vec<&[u8]> = command.as_ref().iter().map(|word| word.as_bytes()).collect();
            encode_request(words[0], &words[1..], &mut requests);
        }
        self.write(&requests)
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.get_mut().get_mut().write_all(bytes).map_err(explain)
    }

    pub fn receive(&mut self) -> io::Result<Reply> {
        read_reply(&mut self.0, MAX_DEPTH).map_err(explain)
    }
}

fn explain(error: io::Error) -> io::Error {
    match error.kind() {
        ErrorKind::WouldBlock | ErrorKind::TimedOut => io::Error::other(format!("no answer within {PATIENCE:?}")),
        ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset => {
            io::Error::other("the connection was closed; a TLS port needs --tls, and often --cert and --key")
        }
        _ => error,
    }
}

fn read_reply(input: &mut impl BufRead, depth: usize) -> io::Result<Reply> {
    let malformed = || io::Error::new(ErrorKind::InvalidData, "the reply is not RESP");
    let lossy = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let mut line = Vec::new();
    if input.read_until(b'\n', &mut line)? == 0 {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    let (kind, rest) = line.strip_suffix(b"\r\n").and_then(<[u8]>::split_first).ok_or_else(malformed)?;
    Ok(match (kind, number::<u32>(rest)) {
        (b'+' | b':', _) => Reply::Text(lossy(rest)),
        (b'-', _) => Reply::Error(lossy(rest)),
        (b'$' | b'*', None) if rest == b"-1" => Reply::List(Vec::new()),
        (b'$', Some(length)) => {
            let mut bytes = Vec::new();
            input.take(length.into()).read_to_end(&mut bytes)?;
            input.read_exact(&mut [0; b"\r\n".len()])?;
            Reply::Text(lossy(&bytes))
        }
        (b'*', Some(count)) if depth > 0 => {
            Reply::List((0..count).map(|_| read_reply(input, depth - 1)).collect::<io::Result<_>>()?)
        }
        _ => return Err(malformed()),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_broken_reply_is_an_error() {
        let nested = "*1\r\n".repeat(100_000);
        for reply in ["", "\r\n", "HTTP/1.1 400 Bad Request\r\n", "$4294967295\r\nab", "*4294967295\r\n", &nested] {
            assert!(read_reply(&mut reply.as_bytes(), MAX_DEPTH).is_err(), "{reply:.20}");
        }
    }
}
