//! The sockets behind the monitor's links.
//!
//! They are polled by the event loop itself rather than by a task each. So they never queue behind clients,
//! an idle one holds no buffer, and the loop can tell when it has read everything that has arrived.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use foldhash::HashMap;
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::hang_ups::HangUps;
use super::stream::Stream;
use super::threads::lock;
use crate::monitor::{LinkError, LinkId, Monitor};
use crate::wire::{Command, Frame, ReplyReader};

/// Takes any usual INFO reply in one read.
const READ_SIZE: usize = 16 * 1024;
/// A link that has more to say after this many reads goes to the back of the queue.
const READS_PER_TURN: usize = 4;

type Dial = Pin<Box<dyn Future<Output = Result<(Stream, IpAddr), LinkError>>>>;

pub struct Links {
    links: HashMap<LinkId, Link>,
    ready: Arc<Mutex<Ready>>,
    /// The links with output that no write has been tried for.
    unflushed: Vec<LinkId>,
    backlog: bool,
    buffer: Box<[u8]>,
    frames: Vec<Frame>,
    hang_ups: HangUps,
}

/// The links that have been woken, and the loop that waits for one.
#[derive(Default)]
struct Ready {
    links: Vec<LinkId>,
    event_loop: Option<Waker>,
}

struct LinkWaker(LinkId, Arc<Mutex<Ready>>);

impl Wake for LinkWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let mut ready = lock(&self.1);
        ready.links.push(self.0);
        if let Some(event_loop) = ready.event_loop.take() {
            event_loop.wake();
        }
    }
}

struct Link {
    waker: Waker,
    state: State,
}

enum State {
    Dialing(Dial),
    Open(Box<Connection>),
}

struct Connection {
    stream: Stream,
    replies: ReplyReader,
    /// Bounded by the monitor, which stops sending to a link that does not answer.
    unsent: Vec<u8>,
    /// The other end of a plain connection, until its first reply.
    unheard: Option<SocketAddr>,
}

impl Default for Links {
    fn default() -> Self {
        let (links, ready, unflushed, frames, hang_ups) = Default::default();
        Self { links, ready, unflushed, backlog: false, buffer: vec![0; READ_SIZE].into(), frames, hang_ups }
    }
}

impl Links {
    pub fn open(&mut self, id: LinkId, dial: impl Future<Output = Result<(Stream, IpAddr), LinkError>> + 'static) {
        let waker = Waker::from(Arc::new(LinkWaker(id, self.ready.clone())));
        waker.wake_by_ref();
        self.links.insert(id, Link { waker, state: State::Dialing(Box::pin(dial)) });
    }

    pub fn count(&self) -> usize {
        self.links.len()
    }

    pub fn ids(&self) -> impl Iterator<Item = LinkId> {
        self.links.keys().copied()
    }

    /// Queues the command; all that is queued for a link leaves in one write, at `flush`.
    pub fn send(&mut self, id: LinkId, command: &Command, alias: Option<&[u8]>) {
        if let Some(Link { state: State::Open(connection), .. }) = self.links.get_mut(&id) {
            if connection.unsent.is_empty() {
                self.unflushed.push(id);
            }
            command.encode(alias, &mut connection.unsent);
        }
    }

    /// What was queued in this turn gets one try. Then the connection is reset, so that the kernel does not deliver a
    /// stale order when a partition heals.
    pub fn close(&mut self, id: LinkId) {
        let Some(Link { state: State::Open(mut connection), .. }) = self.links.remove(&id) else { return };
        if self.unflushed.contains(&id) {
            _ = connection.write(&mut Context::from_waker(Waker::noop()));
        }
        let socket = match &connection.stream {
            Stream::Tcp(tcp) => tcp,
            Stream::Tls(tls) => tls.get_ref(),
            Stream::Unix(_) => return,
        };
        let _ = SockRef::from(socket).set_linger(Some(Duration::ZERO));
    }

    pub fn flush(&mut self) {
        for id in self.unflushed.drain(..) {
            if let Some(Link { waker, state: State::Open(connection) }) = self.links.get_mut(&id)
                && connection.write(&mut Context::from_waker(waker)).is_err()
            {
                // Its turn reads any last words, and then meets the error again.
                waker.wake_by_ref();
            }
        }
    }

    /// Ready when `serve` has something to do.
    pub fn poll_ready(&self, cx: &Context<'_>) -> Poll<()> {
        let mut ready = lock(&self.ready);
        if ready.links.is_empty() {
            ready.event_loop = Some(cx.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(())
    }

    /// Whether the last turn left work over. The loop then lets clients run, or a flooding server would starve them.
    pub fn has_backlog(&self) -> bool {
        self.backlog
    }

    /// Gives each woken link one turn, and tells the monitor what came of it.
    pub fn serve(&mut self, monitor: &mut Monitor) {
        let woken = {
            let mut ready = lock(&self.ready);
            // The loop is running, and looks for more before it sleeps.
            ready.event_loop = None;
            std::mem::take(&mut ready.links)
        };
        for id in woken {
            if let Err(error) = self.serve_one(id, monitor) {
                self.links.remove(&id);
                monitor.handle_link_lost(id, error);
            }
        }
        self.backlog = !lock(&self.ready).links.is_empty();
    }

    fn serve_one(&mut self, id: LinkId, monitor: &mut Monitor) -> Result<(), LinkError> {
        let Some(Link { waker, state }) = self.links.get_mut(&id) else { return Ok(()) };
        let cx = &mut Context::from_waker(waker);
        if let State::Dialing(dial) = state {
            let Poll::Ready((stream, local_ip)) = dial.as_mut().poll(cx)? else { return Ok(()) };
            *state = State::Open(Box::new(Connection::new(stream)));
            monitor.handle_connected(id, local_ip);
        }
        let State::Open(connection) = state else { return Ok(()) };
        let read = connection.read(cx, &mut self.buffer, &mut self.frames);
        if let Some(addr) = connection.unheard.take_if(|_| !self.frames.is_empty()) {
            self.hang_ups.forget(addr);
        }
        // Some versions of OpenSSL send an alert first, which is no valid reply.
        if let (Some(addr), Err(LinkError::Closed | LinkError::Protocol(_))) = (connection.unheard, &read) {
            self.hang_ups.note(addr);
        }
        self.frames.drain(..).for_each(|frame| monitor.handle_reply(id, frame));
        read?;
        connection.write(cx).map_err(|error| connection.blame(&error))
    }
}

impl Connection {
    fn new(stream: Stream) -> Self {
        let unheard = if let Stream::Tcp(tcp) = &stream { tcp.peer_addr().ok() } else { None };
        Self { stream, replies: ReplyReader::default(), unsent: Vec::new(), unheard }
    }

    fn read(&mut self, cx: &mut Context<'_>, buffer: &mut [u8], frames: &mut Vec<Frame>) -> Result<(), LinkError> {
        for _ in 0..READS_PER_TURN {
            let mut buffer = ReadBuf::new(buffer);
            match Pin::new(&mut self.stream).poll_read(cx, &mut buffer) {
                Poll::Pending => return Ok(()),
                Poll::Ready(Err(error)) => return Err(self.blame(&error)),
                Poll::Ready(Ok(())) if buffer.filled().is_empty() => return Err(LinkError::Closed),
                Poll::Ready(Ok(())) => {}
            }
            self.replies.feed(buffer.filled(), frames).map_err(|error| LinkError::Protocol(error.to_string()))?;
        }
        cx.waker().wake_by_ref();
        Ok(())
    }

    fn write(&mut self, cx: &mut Context<'_>) -> io::Result<()> {
        while !self.unsent.is_empty() {
            match Pin::new(&mut self.stream).poll_write(cx, &self.unsent)? {
                Poll::Pending => return Ok(()),
                Poll::Ready(0) => return Err(ErrorKind::WriteZero.into()),
                Poll::Ready(written) => drop(self.unsent.drain(..written)),
            }
        }
        self.unsent = Vec::new();
        Ok(())
    }

    fn blame(&self, error: &io::Error) -> LinkError {
        match error.kind() {
            ErrorKind::TimedOut => LinkError::TimedOut,
            ErrorKind::ConnectionReset | ErrorKind::BrokenPipe | ErrorKind::UnexpectedEof => LinkError::Closed,
            // Under TLS 1.3 a server's refusal of our certificate arrives after the handshake.
            ErrorKind::Other if matches!(self.stream, Stream::Tls(_)) => LinkError::Tls(error.to_string()),
            _ => LinkError::Other(error.to_string()),
        }
    }
}
