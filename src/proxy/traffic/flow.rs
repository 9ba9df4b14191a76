//! Bytes on their way from one socket to another.

use std::io::{self, ErrorKind, Read, Write};

use mio::event::Event;
use mio::net::TcpStream;

/// A socket, and what its events have said. Each is said only once.
pub struct End {
    pub socket: TcpStream,
    pub readable: bool,
    pub writable: bool,
    /// The other side will send nothing beyond what has arrived.
    pub hung_up: bool,
    pub failed: bool,
}

impl End {
    pub fn new(socket: TcpStream) -> Self {
        Self { socket, readable: false, writable: false, hung_up: false, failed: false }
    }

    pub fn record(&mut self, event: &Event) {
        self.failed |= event.is_error();
        self.hung_up |= event.is_read_closed() || self.failed;
        self.readable |= event.is_readable() || self.hung_up;
        self.writable |= event.is_writable() || self.failed;
    }

    pub fn read<'a>(&mut self, buffer: &'a mut [u8]) -> Input<'a> {
        if !self.readable {
            return Input::Nothing;
        }
        match self.socket.read(buffer) {
            Ok(0) => Input::Ended,
            Ok(length) => {
                // A short read has emptied the socket, which saves the call that would say so.
                self.readable = length == buffer.len() || self.hung_up;
                Input::Bytes(&buffer[..length])
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                self.readable = false;
                Input::Nothing
            }
            Err(_) => Input::Ended,
        }
    }

    /// Returns how much the socket took.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut written = 0;
        while self.writable && written < bytes.len() {
            match self.socket.write(&bytes[written..]) {
                Ok(length) => written += length,
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.writable = false,
                Err(error) => return Err(error),
            }
        }
        Ok(written)
    }
}

pub enum Input<'a> {
    Bytes(&'a [u8]),
    Nothing,
    Ended,
}

/// What the receiver has not taken yet. Nothing more is read meanwhile, so it holds at most one read, and mostly none.
#[derive(Default)]
pub struct Backlog(Vec<u8>);

impl Backlog {
    pub fn send(&mut self, bytes: &[u8], to: &mut End) -> io::Result<()> {
        let written = to.write(bytes)?;
        self.keep(&bytes[written..]);
        Ok(())
    }

    pub fn keep(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    pub fn truncate(&mut self, length: usize) {
        self.0.truncate(length);
    }

    pub fn flush(&mut self, to: &mut End) -> io::Result<()> {
        match to.write(&self.0)? {
            written if written == self.0.len() => self.0 = Vec::new(),
            written => drop(self.0.drain(..written)),
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
