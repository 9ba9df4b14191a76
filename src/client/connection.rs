//! A blocking connection to one sentinel.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use openssl::ssl::SslStream;

use super::{Access, Endpoint, Error, Reply};
use crate::wire::encode_request;

/// A health check must end. A sentinel that is silent for this long is in TILT anyway.
const PATIENCE: Duration = Duration::from_secs(5);
/// A group takes about a kilobyte, so this is enough for far more than any sentinel can watch.
const MAX_BYTES: u64 = 1 << 28;

pub trait Transport: Read + Write + Send {
    fn socket(&self) -> BorrowedFd<'_>;
}

impl Transport for TcpStream {
    fn socket(&self) -> BorrowedFd<'_> {
        self.as_fd()
    }
}

impl Transport for UnixStream {
    fn socket(&self) -> BorrowedFd<'_> {
        self.as_fd()
    }
}

impl Transport for SslStream<TcpStream> {
    fn socket(&self) -> BorrowedFd<'_> {
        self.get_ref().as_fd()
    }
}

pub struct Connection(BufReader<Box<dyn Transport>>);

impl Connection {
    pub fn open(endpoint: &Endpoint, access: &Access) -> Result<Self, Error> {
        let mut connection = Self(BufReader::new(dial(endpoint, access)?));
        if let Some(login) = access.login() {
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
        let mut requests = Vec::new();
        for command in commands {
            let words: Vec<&[u8]> = command.as_ref().iter().map(|word| word.as_bytes()).collect();
            encode_request(words[0], &words[1..], &mut requests);
        }
        self.write(&requests)
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.get_mut().write_all(bytes).map_err(explain)
    }

    pub fn receive(&mut self) -> io::Result<Reply> {
        Reply::read(&mut self.0.by_ref().take(MAX_BYTES)).map_err(explain)
    }

    /// The stream, and what has been read from it beyond the last reply.
    pub fn into_parts(self) -> (Box<dyn Transport>, Vec<u8>) {
        let unread = self.0.buffer().to_vec();
        (self.0.into_inner(), unread)
    }
}

fn explain(error: io::Error) -> io::Error {
    match error.kind() {
        ErrorKind::WouldBlock | ErrorKind::TimedOut => io::Error::other(format!("no answer within {PATIENCE:?}")),
        ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset => {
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
