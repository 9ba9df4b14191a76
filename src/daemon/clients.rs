//! One task for each client of the RESP port. It moves bytes; `api` decides what they mean and whose turn it is.

use std::cell::RefCell;
use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::Mutex;
use tokio::task::{spawn_blocking, yield_now};

use super::accept::{Accepted, Ends};
use super::disk;
use super::node::{Node, Shared};
use super::stream::Stream;
use super::tls::TlsError;
use crate::api::{self, Api, ClientKey, Errand, ErrandResult, Next, Origin, Readiness};
use crate::config;
use crate::wire::RequestParser;

/// Some hundreds of requests, which is about what one slice of time can run.
const READ_BYTES: usize = 16 << 10;

thread_local! {
    /// All clients read into this. A client keeps bytes of its own only while they are not yet a request that has run.
    static READ_BUFFER: RefCell<Box<[u8]>> = RefCell::new(vec![0; READ_BYTES].into());
}

pub async fn serve(shared: Shared, accepted: Accepted) {
    let key = shared.with(|node| node.api.connect(origin(&accepted, node.api.settings().mapped_port)));
    if let Some(stream) = establish(&shared, key, accepted).await {
        Connection { key, stream, parser: RequestParser::default(), input: Vec::new(), hungry: true }
            .run(&shared)
            .await;
    }
    shared.with(|node| node.api.disconnect(key));
}

/// Lets the clients that wait for a turn go a few at a time. Between rounds, the timer and the links have theirs.
pub async fn pace(shared: Shared) {
    loop {
        poll_fn(|cx| shared.with(|node| node.api.poll_waiting(cx))).await;
        yield_now().await;
        shared.with(|node| node.api.wake_next_round());
    }
}

fn origin(Accepted { ends, fd, .. }: &Accepted, mapped_port: u16) -> Origin {
    let is_loopback = |addr: &SocketAddr| addr.ip().to_canonical().is_loopback();
    let (peer, local, is_local) = match ends {
        Ends::Tcp { peer, local } => (peer.to_string(), local.to_string(), is_loopback(peer)),
        Ends::Unix(path) => (format!("{}:0", path.display()), format!("{}:0", path.display()), true),
    };
    let is_mapped = matches!(ends, Ends::Tcp { local, .. } if local.port() == mapped_port);
    Origin {
        peer: peer.into(),
        local: local.into(),
        fd: *fd,
        is_unix: matches!(ends, Ends::Unix(_)),
        is_local,
        is_mapped,
    }
}

/// CLIENT KILL and the idle timeout reach a client in the middle of its handshake too.
async fn establish(shared: &Shared, key: ClientKey, accepted: Accepted) -> Option<Stream> {
    let mut handshake = pin!(accepted.establish());
    poll_fn(|cx| {
        if shared.with(|node| node.api.poll_closed(key, cx)).is_ready() {
            return Poll::Ready(None);
        }
        let outcome = ready!(handshake.as_mut().poll(cx));
        Poll::Ready(outcome.inspect_err(|error| report_failed_handshake(shared, key, error)).ok())
    })
    .await
}

fn report_failed_handshake(shared: &Shared, key: ClientKey, error: &TlsError) {
    tracing::debug!("Error accepting a client connection: {error}");
    if let Some(mistake) = error.mistake() {
        shared.with(|node| node.api.note_mistake(key, mistake));
    }
}

struct Connection {
    key: ClientKey,
    stream: Stream,
    parser: RequestParser,
    input: Vec<u8>,
    /// `input` holds no whole request.
    hungry: bool,
}

impl Connection {
    async fn run(&mut self, shared: &Shared) {
        while let Ok(Some(errand)) = poll_fn(|cx| shared.with(|node| self.poll_turn(node, cx))).await {
            // Boxed, or every client's task would be as large as it.
            let result = Box::pin(run_errand(shared, *errand)).await;
            shared.with(|node| node.api.finish_errand(self.key, result));
        }
        // TLS says goodbye if it can do so at once.
        let _ = Pin::new(&mut self.stream).poll_shutdown(&mut Context::from_waker(std::task::Waker::noop()));
    }

    /// Ready with an errand to run, or with none when the connection is over.
    fn poll_turn(&mut self, node: &mut Node, cx: &mut Context) -> Poll<io::Result<Option<Box<Errand>>>> {
        node.api.begin_turn(self.key, cx.waker());
        let outcome = READ_BUFFER.with_borrow_mut(|buffer| self.exchange(node, buffer, cx));
        node.api.end_turn(self.key, self.input.len(), self.input.capacity() + self.parser.footprint());
        outcome
    }

    fn exchange(
        &mut self,
        node: &mut Node,
        buffer: &mut [u8],
        cx: &mut Context,
    ) -> Poll<io::Result<Option<Box<Errand>>>> {
        loop {
            self.write(&mut node.api, cx)?;
            match node.api.readiness(self.key) {
                Readiness::Serve => {}
                Readiness::Wait => return Poll::Pending,
                Readiness::Close => return Poll::Ready(Ok(None)),
            }
            let fresh = if self.hungry { ready!(self.poll_read(&mut node.api, buffer, cx))? } else { &[] };
            let next = self.serve(node, fresh);
            self.hungry = matches!(next, Next::Read);
            match next {
                Next::Read | Next::Continue => {}
                Next::Errand(errand) => return Poll::Ready(self.write(&mut node.api, cx).map(|()| Some(errand))),
                Next::Paused => ready!(self.poll_paused(&mut node.api, buffer, cx))?,
            }
        }
    }

    fn serve(&mut self, Node { api, monitor, .. }: &mut Node, fresh: &[u8]) -> Next {
        if !self.input.is_empty() {
            self.input.extend_from_slice(fresh);
        }
        let mut rest = if self.input.is_empty() { fresh } else { &self.input };
        let next = api.serve(monitor, self.key, &mut self.parser, &mut rest);
        // A large request that arrives in pieces is not copied again for each.
        if rest.len() != self.input.len() {
            self.input = rest.to_vec();
        }
        self.parser.release();
        next
    }

    /// Reads on a little, to notice a client that leaves during CLIENT PAUSE.
    fn poll_paused(&mut self, api: &mut Api, buffer: &mut [u8], cx: &mut Context) -> Poll<io::Result<()>> {
        self.write(api, cx)?;
        if self.input.len() >= READ_BYTES {
            return Poll::Pending;
        }
        let fresh = ready!(self.poll_read(api, buffer, cx))?;
        self.input.extend_from_slice(fresh);
        Poll::Ready(Ok(()))
    }

    /// After a short read, the runtime knows without a system call that there is no more.
    fn poll_read<'a>(&mut self, api: &mut Api, buffer: &'a mut [u8], cx: &mut Context) -> Poll<io::Result<&'a [u8]>> {
        let mut read = ReadBuf::new(buffer);
        ready!(Pin::new(&mut self.stream).poll_read(cx, &mut read))?;
        let count = read.filled().len();
        match count {
            0 => api.end_of_input(self.key),
            _ => api.note_read(self.key, count),
        }
        Poll::Ready(Ok(&buffer[..count]))
    }

    /// Writes all that the socket takes. If that is not all there is, the task is woken when it takes more.
    fn write(&mut self, api: &mut Api, cx: &mut Context) -> io::Result<()> {
        while let output @ [_, ..] = api.output(self.key) {
            match Pin::new(&mut self.stream).poll_write(cx, output)? {
                Poll::Ready(0) => return Err(io::ErrorKind::WriteZero.into()),
                Poll::Ready(count) => api.note_written(self.key, count),
                Poll::Pending => break,
            }
        }
        Ok(())
    }
}

async fn run_errand(shared: &Shared, errand: Errand) -> ErrandResult {
    match errand {
        Errand::ReadAclFile(path) => on_disk(move || api::read_aclfile(&path)).await,
        Errand::WriteAclFile(path, text) => {
            on_disk(move || disk::replace_file(&path, &text).map(|()| Vec::new())).await
        }
        Errand::CheckScripts(paths) => {
            on_disk(move || Ok(paths.iter().map(|path| config::is_executable(path).into()).collect())).await
        }
        Errand::Reload => {
            let changes = shared.reload().await.map_err(io::Error::other)?;
            Ok(bstr::join("\n", changes.iter().map(|change| change.replace(char::is_control, " "))))
        }
    }
}

async fn on_disk(work: impl FnOnce() -> ErrandResult + Send + 'static) -> ErrandResult {
    // One at a time and in order: a later ACL SAVE wins, and a stalled disk ties up one thread, not one a client.
    static QUEUE: Mutex<()> = Mutex::const_new(());
    let _turn = QUEUE.lock().await;
    spawn_blocking(work).await?
}
