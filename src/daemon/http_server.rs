//! HTTP connections and their limits, for the sentinel's port and the proxy's.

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
use tokio::task::{JoinHandle, spawn_local};
use tokio::time::{Instant, timeout, timeout_at};

use super::accept::{Accepted, Ends, Listener};
use crate::web::Reply;

/// Each carries one request, so this serves many scrapers and open pages.
pub const MAX_CONNECTIONS: usize = 64;
/// With all places taken, the oldest connection makes way at this age, so idle ones cannot shut a health check out.
const GRACE: Duration = Duration::from_secs(1);
/// Room for the cookies that a proxy in front may pass on. No route reads a body.
const MAX_HEAD_BYTES: usize = 16 << 10;
/// A request's head fits in a few packets.
const HEAD_LIMIT: Duration = Duration::from_secs(5);
/// Enough for the metrics of thousands of groups over a slow link.
const CONNECTION_LIMIT: Duration = Duration::from_secs(30);

/// `respond` is given a request and its client's address.
pub async fn serve(mut listener: Listener, respond: impl AsyncFn(Parts, SocketAddr) -> Reply + 'static) {
    let respond = Rc::new(respond);
    let mut open = VecDeque::<(Instant, JoinHandle<()>)>::new();
    loop {
        let accepted = listener.accept().await;
        open.retain(|(_, task)| !task.is_finished());
        if open.len() == MAX_CONNECTIONS
            && let Some((since, mut oldest)) = open.pop_front()
            && timeout_at(since + GRACE, &mut oldest).await.is_err()
        {
            oldest.abort();
        }
        open.push_back((Instant::now(), spawn_local(serve_one(accepted, respond.clone()))));
    }
}

async fn serve_one(accepted: Accepted, respond: Rc<impl AsyncFn(Parts, SocketAddr) -> Reply>) {
    let Ends::Tcp { peer, .. } = accepted.ends else { return };
    let Ok(stream) = accepted.establish().await else { return };
    let respond = &*respond;
    let service = service_fn(|request: http::Request<_>| async move {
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
