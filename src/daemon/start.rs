//! From settings to a process that is ready for its event loop.
//!
//! All that can be refused comes before the move to the background, so that whoever started us sees the cause and a
//! failing exit status. No thread starts before that move.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::{env, io};

use super::descriptors::Descriptors;
use super::dial::Dialer;
use super::listen::{self, Bound, ListenError};
use super::service::Service;
use super::signals::BlockedSignals;
use super::tls::{Tls, TlsError};
use super::webhook::{Receiver, Webhook};
use super::{disk, history_file, log};
use crate::config::{Loaded, Settings};
use crate::monitor::FailoverRecord;

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    /// `dir` cannot be entered.
    #[error("Can't change to dir '{}': {cause}", path.display())]
    Dir { path: PathBuf, cause: io::Error },
    /// `logfile` cannot be opened.
    #[error("Can't open the log file '{}': {cause}", path.display())]
    Log { path: PathBuf, cause: io::Error },
    /// The file that holds the state cannot be saved, so votes would not outlive a restart.
    #[error(
        "Sentinel config file {} is not writable: {cause}. To keep the state elsewhere, name a writable file with \
         `sentinel state-config-file`",
        path.display()
    )]
    NotWritable { path: PathBuf, cause: io::Error },
    #[error("Can't use the history file '{}': {cause}", path.display())]
    History { path: PathBuf, cause: io::Error },
    #[error("Can't use {0}")]
    WebhookFile(String),
    /// A certificate, a key or a TLS option is unusable.
    #[error("Failed to configure TLS: {0}")]
    Tls(#[from] TlsError),
    /// A port or the unix socket cannot be had.
    #[error(transparent)]
    Listen(#[from] ListenError),
    /// The system refused a process, a thread or a descriptor.
    #[error("Cannot start: {0}")]
    System(#[from] io::Error),
}

impl StartError {
    /// The directive whose value is at fault, if it is one's.
    pub fn directive(&self) -> Option<&str> {
        match self {
            Self::Dir { .. } => Some("dir"),
            Self::Log { .. } => Some("logfile"),
            Self::History { .. } => Some("sentinel history-file"),
            Self::WebhookFile(_) => Some("sentinel webhook-file"),
            Self::Tls(error) => error.directive(),
            Self::NotWritable { .. } | Self::Listen(_) | Self::System(_) => None,
        }
    }
}

pub struct Started {
    /// The RESP ports and the unix socket.
    pub listeners: Vec<Bound>,
    pub http: Option<Bound>,
    pub tls: Option<Tls>,
    pub webhook: Option<Webhook>,
    /// Oldest first, or `None` without a history file that can be used.
    pub history: Option<Vec<FailoverRecord>>,
    pub dialer: Dialer,
    pub descriptors: Descriptors,
    pub service: Service,
    pub signals: BlockedSignals,
}

pub fn start(Loaded { settings, state, store, .. }: &Loaded) -> Result<Started, StartError> {
    enter_dir(settings)?;
    log::open(&settings.log, state.options.loglevel)
        .map_err(|cause| StartError::Log { path: settings.log.file.clone().unwrap_or_default(), cause })?;
    tracing::info!("redis-sentinel-rs {} is starting", env!("CARGO_PKG_VERSION"));
    check_saved_file(store.path())?;
    // A history is no reason to leave the groups unwatched.
    let history = read_history(settings, store.path());
    let history = history.inspect_err(|error| tracing::warn!("{error}. Until a restart, no history is saved.")).ok();
    let receiver = Receiver::of(settings).map_err(StartError::WebhookFile)?;
    let tls = Tls::load(&settings.tls, state.has_tls_group())?;
    let signals = BlockedSignals::block()?;
    let listeners = listen::bind_all(settings, tls.as_ref())?;
    let http = settings.http_listen.as_ref().map(|addr| listen::bind_one(addr, settings)).transpose()?;
    let http = http.map(|bound| bound.with_tls(tls.as_ref().filter(|_| settings.tls.http).map(Tls::for_http)));

    let service = Service::start(settings)?;
    let descriptors = Descriptors::raise_limit(settings.max_clients);
    log::start_writer()?;
    tls.iter().try_for_each(Tls::watch_files)?;
    let port = if settings.port == 0 { settings.tls.port } else { settings.port };
    tracing::info!("Running mode=sentinel, port={port}.");
    let (dialer, webhook) = (Dialer::new(settings, tls.as_ref()), receiver.map(Webhook::start).transpose()?);
    Ok(Started { listeners, http, tls, webhook, history, dialer, descriptors, service, signals })
}

/// What would keep `start` from succeeding, as far as that shows without writing or listening. It enters `dir`.
pub fn obstacles(Loaded { settings, state, store, .. }: &Loaded) -> Vec<StartError> {
    let log_file =
        |path: &PathBuf| disk::check_access(path).map_err(|cause| StartError::Log { path: path.clone(), cause });
    let checks = [
        enter_dir(settings),
        settings.log.file.iter().try_for_each(log_file),
        check_saved_file(store.path()),
        read_history(settings, store.path()).map(drop),
        Receiver::of(settings).map(drop).map_err(StartError::WebhookFile),
        Tls::load(&settings.tls, state.has_tls_group()).map(drop).map_err(StartError::from),
    ];
    checks.into_iter().filter_map(Result::err).collect()
}

fn enter_dir(settings: &Settings) -> Result<(), StartError> {
    let Some(path) = &settings.dir else { return Ok(()) };
    env::set_current_dir(path).map_err(|cause| StartError::Dir { path: path.clone(), cause })
}

fn read_history(settings: &Settings, saved_file: &Path) -> Result<Vec<FailoverRecord>, StartError> {
    let Some(path) = &settings.history_file else { return Ok(Vec::new()) };
    let is_taken = settings.resolve(path) == saved_file;
    let records = if is_taken { Err(io::Error::other("it is the state file")) } else { history_file::read(path) };
    records.map_err(|cause| StartError::History { path: path.clone(), cause })
}

fn check_saved_file(path: &Path) -> Result<(), StartError> {
    disk::check_writable(path).map_err(|cause| StartError::NotWritable { path: path.into(), cause })
}

/// Reports why the daemon cannot start: in the log, and on standard error unless the log is on standard output.
pub fn refuse(cause: &dyn std::fmt::Display) -> ExitCode {
    tracing::error!("{cause}");
    log::flush();
    if !log::shows_warnings_on_stdout() {
        eprintln!("{cause}");
    }
    ExitCode::FAILURE
}
