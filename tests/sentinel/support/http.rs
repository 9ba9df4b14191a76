//! A sentinel's HTTP port, spoken to byte by byte.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{PATIENCE, free_port, wait_for_some};

#[derive(Clone, Copy)]
pub struct Http(pub SocketAddr);

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    pub head: String,
    pub body: String,
}

impl Http {
    pub fn reserve() -> Self {
        Self(SocketAddr::from(([127, 0, 0, 1], free_port())))
    }

    /// The configuration line that opens the port.
    pub fn line(self) -> String {
        format!("http-listen {}", self.0)
    }

    /// A node counts as started once its first port is open, and this one opens later.
    #[track_caller]
    pub fn connect(self) -> TcpStream {
        let stream = wait_for_some("the HTTP port to open", || TcpStream::connect(self.0).ok());
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }

    #[track_caller]
    pub fn get(self, path: &str) -> Response {
        self.exchange(&format!("GET {path} HTTP/1.1\r\nHost: sentinel\r\n\r\n"))
    }

    /// `login` is `user:password`.
    #[track_caller]
    pub fn get_as(self, login: &str, path: &str) -> Response {
        let token = STANDARD.encode(login);
        self.exchange(&format!("GET {path} HTTP/1.1\r\nHost: sentinel\r\nAuthorization: Basic {token}\r\n\r\n"))
    }

    #[track_caller]
    pub fn exchange(self, request: &str) -> Response {
        let (mut stream, mut bytes) = (self.connect(), Vec::new());
        stream.write_all(request.as_bytes()).unwrap();
        // A refusal may be followed by a reset, if part of the request was left unread.
        let _ = stream.read_to_end(&mut bytes);
        let text = String::from_utf8(bytes).unwrap();
        let (head, body) = text.split_once("\r\n\r\n").expect("a response should arrive");
        Response { status: head.split(' ').nth(1).unwrap().parse().unwrap(), head: head.into(), body: body.into() }
    }

    /// The value of one series, named with its labels.
    #[track_caller]
    pub fn metric(self, series: &str) -> Option<f64> {
        let metrics = self.get("/metrics").body;
        metrics.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }
}
