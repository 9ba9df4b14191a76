//! The loop that feeds the monitor. Clients run as tasks beside it, and it gets a turn between any few of them.

use std::future::poll_fn;
use std::pin::pin;
use std::time::{Duration, Instant};

use tokio::task::yield_now;
use tokio::time::{sleep_until, timeout};

use super::effects::{self, Effects};
use super::node::{Node, Shared, Timebase};
use super::service::Service;
use super::signals::Shutdown;
use crate::monitor::{TICK, Time};

/// How long start-up and shutdown wait for a disk that has stalled.
pub const DISK_WAIT: Duration = Duration::from_secs(1);
/// How long a signal waits for a failover that we lead. Dropped halfway, that could leave a master paused.
const FAILOVER_WAIT: Duration = Duration::from_secs(5);

pub struct EventLoop {
    pub shared: Shared,
    pub effects: Effects,
    pub timebase: Timebase,
    pub service: Service,
    pub shutdown: Shutdown,
}

impl EventLoop {
    /// Runs until a signal or a client asks for a shutdown.
    pub async fn run(&mut self) {
        let mut timer = pin!(sleep_until(Instant::now().into()));
        let mut housekeeping_at = Time::ZERO;
        let mut leave_by = None;
        loop {
            let (shared, Effects { links, writer, resolver, children, .. }) = (&self.shared, &mut self.effects);
            tokio::select! {
                () = &mut timer => {}
                () = poll_fn(|cx| links.poll_ready(cx)) => {}
                () = poll_fn(|cx| shared.poll_work(cx)) => {}
                outcome = writer.finished() => shared.with(|node| finish_write(node, outcome)),
                (name, answer) = resolver.answer() => shared.with(|node| node.monitor.handle_resolved(&name, answer)),
                event = children.next() => shared.with(|node| effects::report_child(&mut node.monitor, event)),
                signal = self.shutdown.requested() => {
                    tracing::warn!("Received {signal}, shutting down...");
                    if leave_by.replace(Instant::now() + FAILOVER_WAIT).is_some() {
                        return;
                    }
                }
            }
            let due = timer.deadline().into_std() <= Instant::now();
            if due || links.has_backlog() {
                // Lets the runtime ask the kernel what has arrived, before any deadline is judged.
                yield_now().await;
            }
            let Some(deadline) = self.turn(due, &mut housekeeping_at) else {
                return tracing::warn!("User requested shutdown...");
            };
            if leave_by
                .is_some_and(|at| at <= Instant::now() || !self.shared.with(|node| node.monitor.is_mid_failover()))
            {
                return;
            }
            let deadline = self.timebase.instant(deadline).into();
            if due || deadline != timer.deadline() {
                timer.as_mut().reset(deadline);
            }
        }
    }

    /// Returns the next deadline, or `None` to shut down.
    fn turn(&mut self, due: bool, housekeeping_at: &mut Time) -> Option<Time> {
        self.shared.with(|node| {
            self.effects.links.serve(&mut node.monitor);
            if due {
                if let Some(outcome) = self.effects.writer.try_finished() {
                    finish_write(node, outcome);
                }
                node.monitor.handle_timeout();
            }
            self.effects.carry_out(node);
            if due {
                // A write may just have been given up on.
                node.api.release_held(&node.monitor);
            }
            if due && node.monitor.now() >= *housekeeping_at {
                *housekeeping_at = node.monitor.now() + TICK / 2;
                node.api.tick(&node.monitor);
                self.service.tick(Instant::now());
            }
            (!node.api.shutdown_requested()).then(|| node.monitor.next_deadline())
        })
    }

    /// Gives every change so far its try at the disk.
    pub async fn flush_state(&mut self) {
        let _ = timeout(DISK_WAIT, async {
            while !self.shared.with(|node| node.monitor.is_flushed()) {
                self.shared.with(|node| self.effects.save(node));
                let outcome = self.effects.writer.finished().await;
                self.shared.with(|node| finish_write(node, outcome));
            }
        })
        .await;
    }
}

fn finish_write(node: &mut Node, outcome: std::io::Result<()>) {
    effects::report_write(&mut node.monitor, outcome);
    node.api.release_held(&node.monitor);
}
