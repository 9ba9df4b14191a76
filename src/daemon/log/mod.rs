//! The log. `tracing` events become records, wait in a bounded queue, and are written by a thread of their own.
//!
//! `warn` and `error` are stock's warning level, `info` is notice, `debug` is verbose and `trace` is debug.

mod format;
mod output;
mod queue;
mod record;

use std::io;
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use tracing::{Event, Subscriber};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::{Registry, reload};

use self::output::Output;
use self::queue::Queue;
use self::record::Record;
use super::threads::{self, lock};
use crate::config::{LogFormat, LogLevel, LogSettings};

/// Ample for a working disk, and short enough that a stalled one does not hold up an exit.
const FLUSH_LIMIT: Duration = Duration::from_millis(500);

static LOG: OnceLock<Log> = OnceLock::new();

struct Log {
    queue: Queue,
    level: reload::Handle<LevelFilter, Registry>,
    on_stdout: bool,
    /// Here until the writer thread takes it.
    output: Mutex<Option<Output>>,
}

/// Opens the log and starts to collect records. It starts no thread, so the process may still fork.
pub fn open(settings: &LogSettings, level: LogLevel) -> io::Result<()> {
    let output = Mutex::new(Some(Output::open(settings)?));
    let (filter, level) = reload::Layer::new(filter_for(level));
    let log = LOG.get_or_init(|| Log { queue: Queue::default(), level, on_stdout: settings.file.is_none(), output });
    let enqueue = Enqueue { queue: &log.queue, keeps_fields: settings.format != LogFormat::Legacy };
    tracing::subscriber::set_global_default(Registry::default().with(filter).with(enqueue)).map_err(io::Error::other)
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
    // Every save comes here, and a reload visits every place that logs.
    if let Some(log) = LOG.get().filter(|_| LevelFilter::current() != filter_for(level)) {
        // It fails only once the subscriber is gone, and the global one never is.
        let _ = log.level.reload(filter_for(level));
    }
}

pub fn shows_warnings_on_stdout() -> bool {
    LOG.get().is_some_and(|log| log.on_stdout) && LevelFilter::current() >= LevelFilter::WARN
}

/// Waits, within a limit, until everything logged so far is written.
pub fn flush() {
    let Some(log) = LOG.get() else { return };
    match lock(&log.output).as_mut() {
        Some(output) => log.queue.drain(|records| output.write(records)),
        None => log.queue.wait_until_written(FLUSH_LIMIT),
    }
}

fn filter_for(level: LogLevel) -> LevelFilter {
    match level {
        LogLevel::Debug => LevelFilter::TRACE,
        LogLevel::Verbose => LevelFilter::DEBUG,
        LogLevel::Notice => LevelFilter::INFO,
        LogLevel::Warning => LevelFilter::WARN,
        LogLevel::Nothing => LevelFilter::OFF,
    }
}

/// Takes the place of tracing-subscriber's `fmt` layer, which would format and write on the thread that logs.
struct Enqueue {
    queue: &'static Queue,
    keeps_fields: bool,
}

impl<S: Subscriber> Layer<S> for Enqueue {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        self.queue.push(Record::from_event(event, self.keeps_fields));
    }
}
