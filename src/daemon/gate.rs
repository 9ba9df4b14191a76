//! Keeps a future from being polled on behalf of its neighbours.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

struct Gate {
    open: AtomicBool,
    outer: Waker,
}

impl Wake for Gate {
    fn wake(self: Arc<Self>) {
        self.open.store(true, Ordering::Release);
        self.outer.wake_by_ref();
    }
}

/// A `LocalSet` polls its main future whenever any task is woken, which would make every client request pay for a
/// look at all that the event loop waits on. The caller's waker must not change, as a runtime's root waker does not.
pub async fn only_when_woken<F: Future>(future: F) -> F::Output {
    let outer = poll_fn(|cx| Poll::Ready(cx.waker().clone())).await;
    let gate = Arc::new(Gate { open: AtomicBool::new(true), outer });
    let (waker, mut future) = (Waker::from(gate.clone()), pin!(future));
    poll_fn(|_| match gate.open.swap(false, Ordering::Acquire) {
        true => future.as_mut().poll(&mut Context::from_waker(&waker)),
        false => Poll::Pending,
    })
    .await
}
