//! Background activity that ends with its test.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;

/// A thread that repeats one step on its state until it is stopped or dropped.
pub struct Worker<State> {
    stopped: Arc<AtomicBool>,
    thread: Option<JoinHandle<State>>,
}

impl<State: Send + 'static> Worker<State> {
    pub fn repeat(mut state: State, mut step: impl FnMut(&mut State) + Send + 'static) -> Self {
        let stopped = Arc::new(AtomicBool::new(false));
        let seen = Arc::clone(&stopped);
        let thread = std::thread::spawn(move || {
            while !seen.load(Ordering::Relaxed) {
                step(&mut state);
            }
            state
        });
        Self { stopped, thread: Some(thread) }
    }

    #[track_caller]
    pub fn stop(mut self) -> State {
        self.stopped.store(true, Ordering::Relaxed);
        self.thread.take().unwrap().join().expect("the worker should not have failed")
    }
}

impl<State> Drop for Worker<State> {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::Relaxed);
    }
}
