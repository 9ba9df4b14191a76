//! The log. `tracing` events become records, wait in a bounded queue, and are written by a thread of their own.
//!
//! `warn` and `error` are stock's warning level, `info` is notice, `debug` is verbose and `trace` is debug.

mod format;
mod output;
mod queue;
mod record;

use std::io;
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use tracing::subscriber::Interest;
use tracing::{Event, Metadata, Subscriber, span};

use self::output::Output;
use self::queue::Queue;
use self::record::{Record, level_of};
use super::threads::{self, lock};
use crate::config::{LogFormat, LogLevel, LogSettings};

/// Ample for a working disk, and short enough that a stalled one does not hold up an exit.
const FLUSH_LIMIT: Duration = Duration::from_millis(500);

static LEVEL: AtomicU8 = AtomicU8::new(LogLevel::Notice as u8);
static LOG: OnceLock<Log> = OnceLock::new();

struct Log {
    queue: Queue,
    keeps_fields: bool,
    on_stdout: bool,
    /// Here until the writer thread takes it.
    output: Mutex<Option<Output>>,
}

/// Opens the log and starts to collect records. It starts no thread, so the process may still fork.
pub fn open(settings: &LogSettings, level: LogLevel) -> io::Result<()> {
    let output = Mutex::new(Some(Output::open(settings)?));
    let keeps_fields = settings.format != LogFormat::Legacy;
    set_level(level);
    let log =
        LOG.get_or_init(|| Log { queue: Queue::default(), keeps_fields, on_stdout: settings.file.is_none(), output });
    tracing::subscriber::set_global_default(log).map_err(io::Error::other)
}

/// Starts the thread that writes what has been collected and all that follows.
pub fn start_writer() -> io::Result<()> {
    let Some(log) = LOG.get() else { return Ok(()) };
    let Some(mut output) = lock(&log.output).take() else { return Ok(()) };
    threads::spawn("log", move || {
        loop {
            log.queue.wait_for_records();
            log.queue.drain(|records| output.write(records));
        }
    })
}

pub fn set_level(level: LogLevel) {
    LEVEL.store(level as u8, Ordering::Relaxed);
}

pub fn shows_warnings_on_stdout() -> bool {
    LOG.get().is_some_and(|log| log.on_stdout) && LEVEL.load(Ordering::Relaxed) <= LogLevel::Warning as u8
}

/// Waits, within a limit, until everything logged so far is written.
pub fn flush() {
    let Some(log) = LOG.get() else { return };
    match lock(&log.output).as_mut() {
        Some(output) => log.queue.drain(|records| output.write(records)),
        None => log.queue.wait_until_written(FLUSH_LIMIT),
    }
}

impl Subscriber for &'static Log {
    /// The level can change, so no answer of `enabled` may be cached.
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && level_of(metadata) as u8 >= LEVEL.load(Ordering::Relaxed)
    }

    fn event(&self, event: &Event<'_>) {
        self.queue.push(Record::from_event(event, self.keeps_fields));
    }

    // Spans are never enabled.
    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }
    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}
