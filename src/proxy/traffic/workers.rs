//! The threads that serve clients. A task stays on its thread, so no request waits for one thread to wake another.

use std::cell::Cell;
use std::future::pending;
use std::io;

use tokio::runtime::{Builder, Handle};
use tokio::time::timeout;

use crate::daemon::threads;
use crate::web::STALL_LIMIT;

pub struct Workers {
    runtimes: Vec<Handle>,
    next: Cell<usize>,
}

impl Workers {
    pub fn start(count: usize) -> io::Result<Self> {
        let start = |_| {
            let runtime = Builder::new_current_thread().enable_all().build()?;
            let handle = runtime.handle().clone();
            threads::spawn("traffic", move || runtime.block_on(pending())).map(|()| handle)
        };
        Ok(Self { runtimes: (0..count).map(start).collect::<io::Result<_>>()?, next: Cell::new(0) })
    }

    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let index = self.next.replace((self.next.get() + 1) % self.runtimes.len());
        self.runtimes[index].spawn(task);
    }

    pub async fn are_responsive(&self) -> bool {
        let probes: Vec<_> = self.runtimes.iter().map(|runtime| runtime.spawn(async {})).collect();
        let all = async {
            for probe in probes {
                _ = probe.await;
            }
        };
        timeout(STALL_LIMIT, all).await.is_ok()
    }
}
