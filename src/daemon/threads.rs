//! Helper threads, which do whatever could block the event loop.

use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Starts a thread that is never joined, so one that is stuck in a system call cannot hold up the exit.
pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    std::thread::Builder::new().name(name.into()).spawn(work).map(drop)
}

/// Locks data shared with a helper thread. No such lock is held across I/O.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
