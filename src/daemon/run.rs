//! The daemon from start to exit.

use std::io;
use std::process::ExitCode;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use tokio::sync::mpsc;
use tokio::task::{LocalSet, spawn_local, unconstrained, yield_now};
use tokio::time::timeout;

use super::accept::Listener;
use super::effects::Effects;
use super::event_loop::{DISK_WAIT, EventLoop};
use super::gate::only_when_woken;
use super::history_file::HistoryFile;
use super::node::{Node, Shared, Timebase};
use super::reload::Reloader;
use super::start::{self, Started};
use super::{clients, http, http_server, log};
use crate::api::{Api, Facts};
use crate::config::{self, Loaded};
use crate::monitor::{Monitor, Setup};

/// A connection holds a descriptor before its task can count it, or turn it away.
const ACCEPTS_PER_TURN: usize = 8;

pub fn run(loaded: Loaded) -> ExitCode {
    match try_run(loaded) {
        Ok(()) => {
            tracing::warn!("Sentinel is now ready to exit, bye bye...");
            log::flush();
            ExitCode::SUCCESS
        }
        Err(cause) => start::refuse(&cause),
    }
}

fn try_run(loaded: Loaded) -> Result<(), Box<dyn std::error::Error>> {
    let started = start::start(&loaded)?;
    loaded.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    config::hints(&loaded.settings, &loaded.state).iter().for_each(|hint| tracing::warn!("{hint}"));
    let facts = Facts {
        config_file: loaded.invocation.path.clone(),
        executable: std::env::current_exe().unwrap_or_default(),
        supervisor: started.service.supervisor_name(),
        has_tls: started.tls.is_some(),
    };
    let api = Api::new(&loaded.settings, facts)?;
    api.warning().iter().for_each(|warning| tracing::warn!("{warning}"));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = LocalSet::new().block_on(&runtime, serve(loaded, api, started));
    // A blocking task may be stuck on a stalled disk.
    runtime.shutdown_background();
    Ok(outcome?)
}

async fn serve(loaded: Loaded, api: Api, started: Started) -> io::Result<()> {
    let Loaded { invocation, settings, state, passwords, fixed_lines, store, .. } = loaded;
    let Started { listeners, http, tls, webhook, history, dialer, descriptors, service, signals } = started;
    let (timebase, (shutdown, hang_ups)) = (Timebase::starting_now(), signals.handle()?);
    let over_tls = settings.tls.port != 0 && (settings.tls.replication || settings.port == 0);
    let port = if over_tls { settings.tls.port } else { settings.port };
    let mut monitor = Monitor::new(state, Setup { port, seed: seed()? }, timebase.read());
    let history_path = settings.history_file.clone().filter(|_| history.is_some());
    monitor.restore_history(history.unwrap_or_default());
    tracing::warn!("Sentinel ID is {}", monitor.id());

    let (saved_file, (reloads, requests)) = (store.path().to_owned(), mpsc::unbounded_channel());
    let shared = Shared::new(Node { monitor, api, store: Arc::new(Mutex::new(store)) }, timebase, reloads);
    shared.with(|node| node.set_passwords(passwords));
    let descriptors = descriptors.set_aside(if http.is_some() { http_server::MAX_CONNECTIONS } else { 0 });
    let deliveries = webhook.as_ref().map(|webhook| webhook.deliveries.clone());
    let effects = Effects::start(dialer, descriptors, webhook)?;
    let mut event_loop = EventLoop { shared: shared.clone(), effects, timebase, service, shutdown };
    // Nobody should learn an id that a crash could still take back.
    event_loop.flush_state().await;
    spawn_local(clients::pace(shared.clone()));
    let reloader = Reloader { shared: shared.clone(), invocation, saved_file, fixed_lines, has_tls: tls.is_some() };
    spawn_local(reloader.run(hang_ups, requests));
    let history_file = history_path.map(|path| Rc::new(HistoryFile::new(path)));
    if let (Some(file), shared) = (history_file.clone(), shared.clone()) {
        spawn_local(async move { file.keep_up(&shared).await });
    }
    for bound in listeners {
        spawn_local(accept_clients(Listener::new(bound)?, shared.clone()));
    }
    http.map(|bound| http::start(bound, shared.clone(), tls, deliveries)).transpose()?;
    event_loop.service.ready();
    // The loop bounds its own turns. Tokio's budget would cut one short, with replies still unread.
    only_when_woken(unconstrained(event_loop.run())).await;
    event_loop.service.stopping();
    event_loop.flush_state().await;
    if let Some(file) = history_file {
        _ = timeout(DISK_WAIT, file.save(&shared)).await;
    }
    Ok(())
}

async fn accept_clients(mut listener: Listener, shared: Shared) {
    loop {
        for _ in 0..ACCEPTS_PER_TURN {
            spawn_local(clients::serve(shared.clone(), listener.accept().await));
        }
        yield_now().await;
    }
}

fn seed() -> io::Result<[u8; 32]> {
    let mut seed = [0; 32];
    getrandom::fill(&mut seed)
        .map_err(|cause| io::Error::other(format!("The system gives no random bytes: {cause}")))?;
    Ok(seed)
}
