//! Serving clients: each has a task, on one of the threads, that drives its session.

mod connection;
mod relay;
mod socket;
mod workers;

use std::future::poll_fn;
use std::io::{self, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::time::timeout;

use self::connection::Connection;
use self::socket::{Input, Socket};
pub use self::workers::Workers;
use super::group::{Closing, Group, Membership};
use super::session::{Obstacle, Sink};
use crate::daemon::{Complaint, Stream, Tls};

/// For a client to take its last replies from a server, and to close its end.
const LEAVE_LIMIT: Duration = Duration::from_secs(5);

const TOO_MANY: &str = "-ERR max number of clients reached\r\n";
const NO_MASTER: &str = "-MASTERDOWN The proxy found no master within its --hold-timeout\r\n";
const STOPPING: &str = "-MASTERDOWN The proxy is stopping, and has found no master\r\n";
const ABANDONED: &str = "-MASTERDOWN The proxy does not send a held write once its client has closed\r\n";

/// What a port is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Any,
    Reads,
}

/// The same for all groups.
pub struct Policy {
    pub limit: usize,
    pub hold_timeout: Duration,
    pub closes_at_switch: bool,
    pub tls_to_clients: Option<Tls>,
    pub tls_to_servers: Option<Tls>,
}

pub struct Traffic {
    pub policy: Arc<Policy>,
    pub workers: Workers,
    load: Arc<Load>,
}

#[derive(Default)]
struct Load {
    open: AtomicUsize,
    /// Those of them that have been sent their end. A pool may connect anew before it closes these.
    leaving: AtomicUsize,
    refusals: Complaint,
    handshakes: Complaint,
    replays: Complaint,
}

impl Traffic {
    pub fn new(policy: Policy, workers: Workers) -> Self {
        Self { policy: Arc::new(policy), workers, load: Arc::default() }
    }

    pub fn open(&self) -> usize {
        self.load.open.load(Ordering::Relaxed)
    }

    /// `client` does not block.
    pub fn admit(&self, client: std::net::TcpStream, group: &Arc<Group>, purpose: Purpose) {
        if self.open().saturating_sub(self.load.leaving.load(Ordering::Relaxed)) >= self.policy.limit {
            return self.refuse(client, group);
        }
        group.counts.accepted.inc();
        group.counts.open.inc();
        self.load.open.fetch_add(1, Ordering::Relaxed);
        let (group, policy, load) = (group.clone(), self.policy.clone(), self.load.clone());
        self.workers.spawn(async move {
            serve(client, &group, purpose, policy, &load).await;
            load.open.fetch_sub(1, Ordering::Relaxed);
            group.counts.open.dec();
        });
    }

    fn refuse(&self, mut client: std::net::TcpStream, group: &Group) {
        group.counts.refused.inc();
        // Closing on an unread request would reset the connection, error and all.
        _ = client.read(&mut [0; 16 << 10]);
        _ = client.write(TOO_MANY.as_bytes());
        if self.load.refusals.is_due() {
            tracing::warn!("Refusing clients: {} connections are open. See --max-connections", self.open());
        }
    }
}

async fn serve(client: std::net::TcpStream, group: &Arc<Group>, purpose: Purpose, policy: Arc<Policy>, load: &Load) {
    let client = match Box::pin(establish(client, policy.tls_to_clients.as_ref())).await {
        Ok(stream) => Socket::new(stream),
        Err(error) if load.handshakes.is_due() => return tracing::warn!("Cannot serve a client: {error}"),
        Err(_) => return,
    };
    let waker = with_context(|cx| cx.waker().clone()).await;
    let mut connection = Connection::new(Membership::new(group.clone(), waker), policy, purpose, client);
    let closing = connection.serve().await;
    group.counts.closed(closing).inc();
    if closing == Closing::Obstacle(Obstacle::ReplayRefused) && load.replays.is_due() {
        tracing::warn!(
            "Closed a client of {}: its next server has refused to repeat its login or its state",
            group.name
        );
    }
    let farewell = match closing {
        Closing::NoMaster => NO_MASTER,
        Closing::Stopping if connection.was_waiting() => STOPPING,
        Closing::Obstacle(Obstacle::Abandoned) => ABANDONED,
        _ => "",
    };
    let client = connection.into_client();
    load.leaving.fetch_add(1, Ordering::Relaxed);
    _ = Box::pin(timeout(LEAVE_LIMIT, dismiss(client, farewell))).await;
    load.leaving.fetch_sub(1, Ordering::Relaxed);
}

async fn with_context<T>(mut act: impl FnMut(&mut Context) -> T) -> T {
    poll_fn(|cx| Poll::Ready(act(cx))).await
}

async fn establish(client: std::net::TcpStream, tls: Option<&Tls>) -> io::Result<Stream> {
    let tcp = TcpStream::from_std(client)?;
    let Some(tls) = tls else { return Ok(Stream::Tcp(tcp)) };
    let peer = tcp.peer_addr()?;
    tls.accept(tcp).await.map_err(|error| io::Error::other(format!("TLS with {peer} failed: {error}")))
}

/// Closing on unread requests would reset the connection, and could destroy the last replies.
async fn dismiss(mut client: Socket, mut farewell: &str) {
    poll_fn(|cx| {
        client.sink(cx).send(std::mem::take(&mut farewell).as_bytes());
        if client.flush(cx) { client.poll_shutdown(cx) } else { Poll::Pending }
    })
    .await;
    poll_fn(|cx| {
        loop {
            match client.read(cx, |_, _, _| {}) {
                Input::Bytes(_) => {}
                Input::Nothing => return Poll::Pending,
                Input::Ended => return Poll::Ready(()),
            }
        }
    })
    .await;
}
