//! The HTTP port, on a thread of its own.
//!
//! Parsing, encoding and slow clients cost the event loop nothing: it only answers small questions between its turns.
//! And when it is stuck, `/healthz` can still say so.

use std::io;
use std::net::SocketAddr;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::task::{LocalSet, spawn_local, yield_now};
use tokio::time::{sleep, timeout};

use super::accept::Listener;
use super::http_server::{self, MAX_CONNECTIONS};
use super::listen::Bound;
use super::node::{Node, Shared};
use super::threads;
use super::tls::Tls;
use super::webhook::Deliveries;
use crate::api;
use crate::monitor::{GroupSnapshot, Pulse};
use crate::web::{self, Access, Login, ProcessFigures, Report, Stalled};

/// However many clients ask, snapshots are at least this far apart. It is half the page's polling period.
const REPORT_LIFETIME: Duration = Duration::from_millis(500);
/// Keeps one step of a snapshot under a millisecond.
const GROUPS_PER_STEP: usize = 128;
/// Whoever may run this may read the port, which tells the same.
const PERMISSION: &str = "sentinel|snapshot";

type Question = Box<dyn FnOnce(&mut Node) + Send>;

/// Starts the thread, and beside the event loop the task that answers it.
pub fn start(bound: Bound, shared: Shared, tls: Option<Tls>, deliveries: Option<Arc<Deliveries>>) -> io::Result<()> {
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
        let desk = Rc::new(Desk { questions, tls, deliveries, report: Mutex::default() });
        let respond = async move |request, peer| web::respond(&request, &Visit { desk: desk.clone(), peer }).await;
        LocalSet::new().block_on(&runtime, http_server::serve(listener, respond));
    })
}

/// The HTTP thread's way to the sentinel.
struct Desk {
    questions: mpsc::Sender<Question>,
    tls: Option<Tls>,
    deliveries: Option<Arc<Deliveries>>,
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
        let certificates = self.tls.as_ref().map(Tls::expiries).unwrap_or_default();
        let webhook =
            self.deliveries.as_ref().map(|it| [&it.delivered, &it.dropped].map(|it| it.load(Ordering::Relaxed)));
        Ok(Report::new(snapshot, ProcessFigures { clients, certificates, webhook }))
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

    async fn group(&self, name: String) -> Result<Option<GroupSnapshot>, Stalled> {
        self.desk.ask(move |node| node.monitor.describe_named(name.as_bytes())).await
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
