//! HTTP connections and their limits, for the sentinel's port and the proxy's.

use std::cell::Cell;
use std::collections::VecDeque;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use http::request::Parts;
use http_body_util::Full;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::task::{JoinHandle, spawn_local, yield_now};
use tokio::time::{Instant, timeout, timeout_at};

use super::accept::{Accepted, Ends, Listener};
use crate::web::Reply;

/// Each carries one request, so this serves many scrapers and open pages.
pub const MAX_CONNECTIONS: usize = 64;
/// At the limit, a connection that has sent no request is closed at this age. A health check waits this long
/// for every `MAX_CONNECTIONS` idle ones ahead of it.
const TIME_TO_SEND: Duration = Duration::from_millis(25);
/// If all have sent one, the oldest is closed at this age.
const TIME_TO_READ: Duration = Duration::from_secs(1);
/// Enough for the cookies that a proxy in front may pass on. No route reads a body.
const MAX_HEAD_BYTES: usize = 16 << 10;
/// A request's head fits in a few packets.
const HEAD_LIMIT: Duration = Duration::from_secs(5);
/// Enough for the metrics of thousands of groups over a slow link.
const CONNECTION_LIMIT: Duration = Duration::from_secs(30);

struct Connection {
    since: Instant,
    has_request: Rc<Cell<bool>>,
    task: JoinHandle<()>,
}

/// `respond` is given a request and its client's address.
pub async fn serve(mut listener: Listener, respond: impl AsyncFn(Parts, SocketAddr) -> Reply + 'static) {
    let respond = Rc::new(respond);
    let mut open = VecDeque::<Connection>::new();
    loop {
        let accepted = listener.accept().await;
        wait_until_below_limit(&mut open).await;
        let has_request = Rc::new(Cell::new(false));
        let task = spawn_local(serve_one(accepted, has_request.clone(), respond.clone()));
        open.push_back(Connection { since: Instant::now(), has_request, task });
    }
}

async fn wait_until_below_limit(open: &mut VecDeque<Connection>) {
    loop {
        open.retain(|connection| !connection.task.is_finished());
        if open.len() < MAX_CONNECTIONS {
            return;
        }
        let index = open.iter().position(|connection| !connection.has_request.get()).unwrap_or(0);
        let Connection { since, has_request, task } = &mut open[index];
        let had_request = has_request.get();
        let deadline = *since + if had_request { TIME_TO_READ } else { TIME_TO_SEND };
        // Any of the others may end meanwhile, so this looks again soon.
        if timeout_at(deadline.min(Instant::now() + TIME_TO_SEND), &mut *task).await.is_ok() {
            continue;
        }
        // Lets it read what has arrived: after a stall of our own, its age proves nothing.
        yield_now().await;
        if Instant::now() >= deadline && has_request.get() == had_request {
            task.abort();
            let _ = task.await;
        }
    }
}

async fn serve_one(
    accepted: Accepted,
    has_request: Rc<Cell<bool>>,
    respond: Rc<impl AsyncFn(Parts, SocketAddr) -> Reply>,
) {
    let Ends::Tcp { peer, .. } = accepted.ends else { return };
    let Ok(stream) = accepted.establish().await else { return };
    let (has_request, respond) = (&*has_request, &*respond);
    let service = service_fn(|request: http::Request<_>| async move {
        has_request.set(true);
        Ok::<_, Infallible>(respond(request.into_parts().0, peer).await.map(Full::new))
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_LIMIT)
        .max_buf_size(MAX_HEAD_BYTES)
        .keep_alive(false)
        .half_close(true)
        .serve_connection(TokioIo::new(stream), service);
    match timeout(CONNECTION_LIMIT, connection).await {
        Ok(Ok(())) => {}
        Ok(Err(error)) => tracing::debug!("HTTP client {peer}: {error}"),
        Err(_) => tracing::debug!("HTTP client {peer}: not done within {CONNECTION_LIMIT:?}"),
    }
}
