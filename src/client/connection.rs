//! A blocking connection to one sentinel.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use super::{Access, Endpoint, Error, Reply};
use crate::wire::encode_request;

/// A health check must end. A sentinel that is silent for this long is in TILT anyway.
pub const PATIENCE: Duration = Duration::from_secs(5);
/// A group takes about a kilobyte, so this is enough for far more than any sentinel can watch.
const MAX_BYTES: u64 = 1 << 28;

pub trait Transport: Read + Write + Send {}

impl<T: Read + Write + Send> Transport for T {}

pub struct Connection {
    stream: BufReader<Box<dyn Transport>>,
    has_answered: bool,
}

impl Connection {
    pub fn open(endpoint: &Endpoint, access: &Access) -> Result<Self, Error> {
        let mut connection = Self { stream: BufReader::new(dial(endpoint, access)?), has_answered: false };
        if let Some(login) = access.login()? {
            connection.write(&login)?;
            connection.receive()?.logged_in()?;
        }
        Ok(connection)
    }

    /// With a name that a sentinel accepts beyond `maxclients`. Unlike CLIENT, HELLO needs no right.
    pub fn open_as_operator(endpoint: &Endpoint, access: &Access) -> Result<Self, Error> {
        let mut connection = Self::open(endpoint, access)?;
        match connection.call(&["HELLO", "2", "SETNAME", "sentinel-cli"])? {
            // HELLO may be hidden, and a missing login is better explained by the next command.
            Reply::Error(error) if error.starts_with("ERR unknown") || error.starts_with("NO") => {}
            reply => drop(reply.accepted()?),
        }
        Ok(connection)
    }

    pub fn call(&mut self, command: &[&str]) -> io::Result<Reply> {
        self.send([command])?;
        self.receive()
    }

    /// Sends all the commands in one write.
    pub fn send<'a>(&mut self, commands: impl IntoIterator<Item: AsRef<[&'a str]>>) -> io::Result<()> {
        self.write(&encode(commands))
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.get_mut().write_all(bytes).map_err(|error| explain(error, self.has_answered))
    }

    pub fn receive(&mut self) -> io::Result<Reply> {
        let reply = Reply::read(&mut self.stream.by_ref().take(MAX_BYTES));
        self.has_answered |= reply.is_ok();
        reply.map_err(|error| explain(error, self.has_answered))
    }
}

pub fn encode<'a>(commands: impl IntoIterator<Item: AsRef<[&'a str]>>) -> Vec<u8> {
    let mut requests = Vec::new();
    for command in commands {
        let words: Vec<&[u8]> = command.as_ref().iter().map(|word| word.as_bytes()).collect();
        encode_request(words[0], &words[1..], &mut requests);
    }
    requests
}

/// Nothing is wrong with the flags if the sentinel `has_answered` before.
pub fn explain(error: io::Error, has_answered: bool) -> io::Error {
    let is_closed =
        matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe);
    match error.kind() {
        ErrorKind::WouldBlock | ErrorKind::TimedOut => io::Error::other(format!("no answer within {PATIENCE:?}")),
        _ if is_closed && has_answered => io::Error::other("the connection was closed"),
        _ if is_closed => {
            io::Error::other("the connection was closed; a TLS port needs --tls, and often --cert and --key")
        }
        _ if error.to_string().contains("certificate required") => {
            io::Error::other("the sentinel requires a client certificate: give --cert and --key")
        }
        _ => error,
    }
}

fn dial(endpoint: &Endpoint, access: &Access) -> Result<Box<dyn Transport>, Error> {
    match endpoint {
        Endpoint::Unix(path) => Ok(Box::new(impatient(UnixStream::connect(path)?)?)),
        Endpoint::Tcp { host, port } => {
            let mut outcome = Err(io::Error::other("the name has no address"));
            for addr in (&**host, *port).to_socket_addrs()? {
                outcome = outcome.or_else(|_| TcpStream::connect_timeout(&addr, PATIENCE));
            }
            access.tls.wrap(impatient(outcome?)?)
        }
    }
}

fn impatient<S: AsFd>(stream: S) -> io::Result<S> {
    let socket = socket2::SockRef::from(&stream);
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.set_write_timeout(Some(PATIENCE))?;
    Ok(stream)
}
