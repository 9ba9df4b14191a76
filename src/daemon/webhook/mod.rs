//! `sentinel webhook`: events are posted in order, by a thread of their own. The event loop only fills a queue.

mod post;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use serde_json::json;
use tokio::sync::mpsc;
use tokio::time::sleep;

use self::post::Failure;
pub use self::post::Receiver;
use super::complaint::Complaint;
use super::threads;
use crate::config::LogLevel;
use crate::monitor::Event;
use crate::wire::Id;

/// The events of about a hundred failovers.
const MAX_QUEUED: usize = 1024;
/// Half a minute in all, which outlasts a receiver's restart.
const RETRY_DELAYS: [u64; 5] = [1, 2, 4, 8, 16];

#[derive(Default)]
pub struct Deliveries {
    pub delivered: AtomicU64,
    pub dropped: AtomicU64,
}

pub struct Webhook {
    queue: mpsc::Sender<Bytes>,
    pub deliveries: Arc<Deliveries>,
    complaint: Complaint,
}

impl Webhook {
    pub fn start(receiver: Receiver) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let ((queue, queued), deliveries) = (mpsc::channel(MAX_QUEUED), Arc::<Deliveries>::default());
        let counts = deliveries.clone();
        threads::spawn("webhook", move || runtime.block_on(deliver_all(&receiver, queued, &counts)))?;
        Ok(Self { queue, deliveries, complaint: Complaint::default() })
    }

    /// It takes the events that are logged as warnings.
    pub fn send(&self, sentinel: Id, Event { kind, group, subject, payload }: &Event) {
        if kind.level() != LogLevel::Warning {
            return;
        }
        let body = json!({
            "event": kind.name(),
            "group": group.as_ref().map(ToString::to_string),
            "subject": subject.as_ref().map(|(role, _)| role),
            "addr": subject.as_ref().map(|(_, addr)| addr.to_string()),
            "payload": payload.to_string(),
            "text": format!("{} {payload}", kind.name()),
            "sentinel": sentinel.to_string(),
            "time_ms": SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64,
        });
        if self.queue.try_send(body.to_string().into()).is_err() {
            self.deliveries.dropped.fetch_add(1, Ordering::Relaxed);
            if self.complaint.is_due() {
                tracing::warn!("The webhook has {MAX_QUEUED} events waiting, so further ones are dropped");
            }
        }
    }
}

async fn deliver_all(receiver: &Receiver, mut queued: mpsc::Receiver<Bytes>, deliveries: &Deliveries) {
    let complaint = Complaint::default();
    while let Some(body) = queued.recv().await {
        let mut delays = RETRY_DELAYS.into_iter();
        let count = loop {
            let Err(failure) = receiver.post(body.clone()).await else { break &deliveries.delivered };
            let delay = delays.next().filter(|_| !matches!(failure, Failure::Refused(_)));
            if complaint.is_due() {
                let next = if delay.is_some() { "The event is tried again" } else { "The event is dropped" };
                tracing::warn!("The webhook has failed: {failure}. {next}");
            }
            match delay {
                Some(seconds) => sleep(Duration::from_secs(seconds)).await,
                None => break &deliveries.dropped,
            }
        };
        count.fetch_add(1, Ordering::Relaxed);
    }
}
