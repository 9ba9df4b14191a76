//! The HTTP port, on a thread of its own.
//!
//! Parsing, encoding and slow clients cost the event loop nothing: it only answers small questions between its turns.
//! And when it is stuck, `/healthz` can still say so.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::rc::{Rc, Weak};
use std::time::Duration;

use http_body_util::Full;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::task::{JoinHandle, LocalSet, spawn_local, yield_now};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::accept::{Accepted, Ends, Listener};
use super::listen::Bound;
use super::node::{Node, Shared};
use super::threads;
use crate::api;
use crate::monitor::Pulse;
use crate::web::{self, Access, Login, Report, Stalled};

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
/// However many clients ask, snapshots are at least this far apart. It is half the page's polling period.
const REPORT_LIFETIME: Duration = Duration::from_millis(500);
/// Keeps one step of a snapshot under a millisecond.
const GROUPS_PER_STEP: usize = 128;
/// Whoever may run this may read the port, which tells the same.
const PERMISSION: &str = "sentinel|snapshot";

type Question = Box<dyn FnOnce(&mut Node) + Send>;

/// Starts the thread, and beside the event loop the task that answers it.
pub fn start(bound: Bound, shared: Shared) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let listener = {
        let _context = runtime.enter();
        Listener::new(bound)?
    };
    let (questions, mut inbox) = mpsc::channel::<Question>(MAX_CONNECTIONS);
    spawn_local(async move {
        let mut waiting = Vec::new();
        while inbox.recv_many(&mut waiting, MAX_CONNECTIONS).await > 0 {
            shared.with(|node| waiting.drain(..).for_each(|question| question(node)));
            yield_now().await;
        }
    });
    threads::spawn("http", move || {
        let desk = Rc::new(Desk { questions, report: Mutex::default() });
        LocalSet::new().block_on(&runtime, accept_connections(listener, desk));
    })
}

async fn accept_connections(mut listener: Listener, desk: Rc<Desk>) {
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
        open.push_back((Instant::now(), spawn_local(serve(accepted, desk.clone()))));
    }
}

async fn serve(accepted: Accepted, desk: Rc<Desk>) {
    let Ends::Tcp { peer, .. } = accepted.ends else { return };
    let Ok(stream) = accepted.establish().await else { return };
    let visit = &Visit { desk, peer };
    let service = service_fn(|request: http::Request<_>| async move {
        Ok::<_, Infallible>(web::respond(&request.into_parts().0, visit).await.map(Full::new))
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

/// The HTTP thread's way to the sentinel.
struct Desk {
    questions: mpsc::Sender<Question>,
    /// Locked while a snapshot is taken, so that requests which arrive meanwhile share it.
    report: Mutex<Weak<Report>>,
}

impl Desk {
    async fn ask<T: Send + 'static>(&self, read: impl FnOnce(&mut Node) -> T + Send + 'static) -> Result<T, Stalled> {
        let (reply, answer) = oneshot::channel();
        self.questions.send(Box::new(|node| drop(reply.send(read(node))))).await.map_err(|_| Stalled)?;
        answer.await.map_err(|_| Stalled)
    }

    async fn take_report(&self) -> Result<Report, Stalled> {
        let names = self.ask(|node| node.monitor.group_names()).await?;
        let mut groups = Vec::with_capacity(names.len());
        for step in names.chunks(GROUPS_PER_STEP).map(<[_]>::to_vec) {
            let describe = move |node: &mut Node| -> Vec<_> {
                step.iter().filter_map(|name| node.monitor.describe_named(name.as_bytes())).collect()
            };
            groups.extend(self.ask(describe).await?);
        }
        let finish = |node: &mut Node| (node.monitor.snapshot_around(groups, None), node.api.client_count());
        let (snapshot, clients) = self.ask(finish).await?;
        Ok(Report::new(snapshot, clients))
    }
}

/// The sentinel as one client meets it.
struct Visit {
    desk: Rc<Desk>,
    peer: SocketAddr,
}

impl web::Sentinel for Visit {
    /// Only this gives up on a stall. A browser would not ask again for a script or a style that it was refused.
    async fn pulse(&self) -> Result<Pulse, Stalled> {
        timeout(web::STALL_LIMIT, self.desk.ask(|node| node.monitor.pulse())).await.unwrap_or(Err(Stalled))
    }

    async fn admit(&self, login: Option<Login>) -> Result<Access, Stalled> {
        let peer = self.peer;
        self.desk.ask(move |node| judge(&mut node.api, peer, login)).await
    }

    async fn report(&self) -> Result<Rc<Report>, Stalled> {
        let mut latest = self.desk.report.lock().await;
        if let Some(report) = latest.upgrade() {
            return Ok(report);
        }
        let report = Rc::new(self.desk.take_report().await?);
        *latest = Rc::downgrade(&report);
        // Requests hold it for no longer than it takes to encode, so it expires, memory and all, with this task.
        let keeper = report.clone();
        spawn_local(async move {
            sleep(REPORT_LIFETIME).await;
            drop(keeper);
        });
        Ok(report)
    }
}

fn judge(api: &mut api::Api, peer: SocketAddr, login: Option<Login>) -> Access {
    if api.protects_from(peer.ip().to_canonical().is_loopback()) {
        return Access::Protected;
    }
    let login = login.as_ref().map(|login| (&*login.user, login.password.expose()));
    match api.authorize(login, PERMISSION, &format!("addr={peer} name=http")) {
        api::Access::Granted => Access::Granted,
        api::Access::Unauthenticated => Access::Unauthenticated,
        api::Access::Forbidden => Access::Forbidden,
    }
}
