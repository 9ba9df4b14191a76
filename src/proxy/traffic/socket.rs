//! One end of a connection. Bytes pass through a buffer that the thread's connections share.

use std::cell::RefCell;
use std::os::fd::AsFd;
use std::pin::Pin;
use std::task::{Context, Poll};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::daemon::Stream;
use crate::proxy::session::Sink;

/// Also about the most that is kept for a slow reader.
const BUFFER_SIZE: usize = 64 << 10;

thread_local! {
    static BUFFER: RefCell<Box<[u8]>> = RefCell::new(vec![0; BUFFER_SIZE].into());
}

pub enum Input {
    /// So many.
    Bytes(usize),
    Nothing,
    Ended,
}

pub struct Socket {
    stream: Stream,
    /// What it has not taken yet. Nothing more is read for it meanwhile, so this is mostly empty.
    backlog: Vec<u8>,
    /// It takes no more. What it has sent may say why, and can still be read.
    is_broken: bool,
}

impl Socket {
    pub fn new(stream: Stream) -> Self {
        Self { stream, backlog: Vec::new(), is_broken: false }
    }

    pub fn is_broken(&self) -> bool {
        self.is_broken
    }

    pub fn has_backlog(&self) -> bool {
        !self.backlog.is_empty()
    }

    #[inline]
    pub fn read(&mut self, cx: &mut Context, take: impl FnOnce(&mut Context, &Self, &[u8])) -> Input {
        BUFFER.with_borrow_mut(|buffer| {
            let mut buffer = ReadBuf::new(buffer);
            match (Pin::new(&mut self.stream).poll_read(cx, &mut buffer), buffer.filled()) {
                (Poll::Pending, _) => Input::Nothing,
                (Poll::Ready(Err(_)), _) | (_, []) => Input::Ended,
                (_, bytes) => {
                    take(cx, self, bytes);
                    Input::Bytes(bytes.len())
                }
            }
        })
    }

    /// Returns whether the backlog is gone.
    #[inline]
    pub fn flush(&mut self, cx: &mut Context) -> bool {
        if self.has_backlog() {
            let mut backlog = std::mem::take(&mut self.backlog);
            let written = self.write(cx, &backlog);
            if written < backlog.len() {
                backlog.drain(..written);
                self.backlog = backlog;
            }
        }
        !self.has_backlog()
    }

    /// Returns how much is done with.
    fn write(&mut self, cx: &mut Context, bytes: &[u8]) -> usize {
        let mut written = 0;
        while written < bytes.len() && !self.is_broken {
            match Pin::new(&mut self.stream).poll_write(cx, &bytes[written..]) {
                Poll::Ready(Ok(length @ 1..)) => written += length,
                Poll::Ready(_) => self.is_broken = true,
                Poll::Pending => return written,
            }
        }
        bytes.len()
    }

    pub fn sink<'a, 'cx>(&'a mut self, cx: &'a mut Context<'cx>) -> Writer<'a, 'cx> {
        Writer { socket: self, cx }
    }

    pub fn poll_shutdown(&mut self, cx: &mut Context) -> Poll<()> {
        Pin::new(&mut self.stream).poll_shutdown(cx).map(drop)
    }

    /// The runtime may not have heard of it yet.
    pub fn has_input(&self) -> bool {
        self.shows(PollFlags::POLLIN)
    }

    /// Even if there are bytes to read before its end.
    pub fn has_hung_up(&self) -> bool {
        #[cfg(target_os = "linux")]
        return self.shows(PollFlags::from_bits_retain(nix::libc::POLLRDHUP));
        #[cfg(not(target_os = "linux"))]
        self.shows(PollFlags::POLLHUP)
    }

    fn shows(&self, events: PollFlags) -> bool {
        poll(&mut [PollFd::new(self.stream.as_fd(), events)], PollTimeout::ZERO).is_ok_and(|ready| ready > 0)
    }
}

pub struct Writer<'a, 'cx> {
    socket: &'a mut Socket,
    cx: &'a mut Context<'cx>,
}

impl Sink for Writer<'_, '_> {
    #[inline]
    fn send(&mut self, bytes: &[u8]) {
        let written = if self.socket.has_backlog() { 0 } else { self.socket.write(self.cx, bytes) };
        self.socket.backlog.extend_from_slice(&bytes[written..]);
    }
}
