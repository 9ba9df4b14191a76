//! A connection to one sentinel.

use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::time::Duration;

use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_openssl::SslStream;

use crate::client::{Access, Error, PATIENCE, Reply, encode};
use crate::daemon::{Stream, keepalive};
use crate::wire::Addr;

/// No reply about one group comes near this.
const MAX_UNREAD: usize = 4 << 20;
/// Keeps a firewall from forgetting a connection that is silent for months.
const KEEPALIVE: Duration = Duration::from_secs(15);

pub struct Link {
    stream: Stream,
    unread: Vec<u8>,
}

impl Link {
    pub async fn open(sentinel: &Addr, access: &Access) -> Result<Self, Error> {
        let tcp = patiently(TcpStream::connect((sentinel.host.to_string(), sentinel.port))).await?;
        tcp.set_nodelay(true)?;
        SockRef::from(&tcp).set_tcp_keepalive(&keepalive(KEEPALIVE))?;
        let stream = match access.tls.session()? {
            None => Stream::Tcp(tcp),
            Some(ssl) => {
                let mut stream = Box::new(SslStream::new(ssl, tcp)?);
                match timeout(PATIENCE, Pin::new(&mut *stream).connect()).await {
                    Ok(Ok(())) => Stream::Tls(stream),
                    failure => {
                        return Err(access.tls.explain(stream.ssl(), failure.ok().and_then(Result::err).as_ref()));
                    }
                }
            }
        };
        let mut link = Self { stream, unread: Vec::new() };
        if let Some(login) = access.login()? {
            patiently(link.stream.write_all(&login)).await?;
            link.reply().await?.logged_in()?;
        }
        Ok(link)
    }

    pub async fn send<'a>(&mut self, commands: impl IntoIterator<Item: AsRef<[&'a str]>>) -> io::Result<()> {
        patiently(self.stream.write_all(&encode(commands))).await
    }

    pub async fn reply(&mut self) -> io::Result<Reply> {
        patiently(self.message()).await
    }

    /// Waits for as long as it takes. Cancelling it loses nothing.
    pub async fn message(&mut self) -> io::Result<Reply> {
        loop {
            // Half a line would pass for a malformed one.
            let mut lines = &self.unread[..memchr::memrchr(b'\n', &self.unread).map_or(0, |end| end + 1)];
            let length = lines.len();
            match Reply::read(&mut lines) {
                Ok(reply) => {
                    self.unread.drain(..length - lines.len());
                    return Ok(reply);
                }
                Err(error) if error.kind() != ErrorKind::UnexpectedEof => return Err(error),
                Err(_) if self.unread.len() > MAX_UNREAD => return Err(io::Error::other("the reply is too long")),
                Err(_) => self.unread.reserve(4096),
            }
            if self.stream.read_buf(&mut self.unread).await? == 0 {
                return Err(ErrorKind::UnexpectedEof.into());
            }
        }
    }
}

async fn patiently<T>(work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(PATIENCE, work).await.unwrap_or_else(|_| Err(ErrorKind::TimedOut.into()))
}
