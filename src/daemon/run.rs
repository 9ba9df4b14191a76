//! The daemon from start to exit.

use std::io;
use std::process::ExitCode;

use tokio::task::{LocalSet, spawn_local, unconstrained, yield_now};

use super::accept::Listener;
use super::effects::Effects;
use super::event_loop::EventLoop;
use super::gate::only_when_woken;
use super::node::{Node, Shared, Timebase};
use super::service::Signals;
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
    let started = start::start(&loaded.settings, loaded.state.options.loglevel, loaded.store.path())?;
    loaded.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    config::hints(&loaded.settings, &loaded.state).iter().for_each(|hint| tracing::warn!("{hint}"));
    let facts = Facts {
        config_file: loaded.path.clone(),
        executable: std::env::current_exe().unwrap_or_default(),
        supervisor: started.service.supervisor_name(),
    };
    let api = Api::new(&loaded.settings, facts)?;
    api.warning().iter().for_each(|warning| tracing::warn!("{warning}"));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = LocalSet::new().block_on(&runtime, serve(loaded, api, started));
    // A blocking task may be stuck on a stalled disk.
    runtime.shutdown_background();
    Ok(outcome?)
}

async fn serve(Loaded { settings, state, store, .. }: Loaded, api: Api, started: Started) -> io::Result<()> {
    let Started { listeners, http, dialer, descriptors, service } = started;
    let (timebase, signals) = (Timebase::starting_now(), Signals::install()?);
    let over_tls = settings.tls.port != 0 && (settings.tls.replication || settings.port == 0);
    let port = if over_tls { settings.tls.port } else { settings.port };
    let setup = Setup { port, requirepass: settings.access.requirepass.clone(), seed: seed()? };
    let monitor = Monitor::new(state, setup, timebase.read());
    tracing::warn!("Sentinel ID is {}", monitor.id());

    let shared = Shared::new(Node { monitor, api }, timebase);
    let descriptors = descriptors.set_aside(if http.is_some() { http_server::MAX_CONNECTIONS } else { 0 });
    let effects = Effects::start(dialer, descriptors, store)?;
    let mut event_loop = EventLoop { shared: shared.clone(), effects, timebase, service, signals };
    // Nobody should learn an id that a crash could still take back.
    event_loop.flush_state().await;
    spawn_local(clients::pace(shared.clone()));
    for bound in listeners {
        spawn_local(accept_clients(Listener::new(bound)?, shared.clone()));
    }
    http.map(|bound| http::start(bound, shared.clone())).transpose()?;
    event_loop.service.ready();
    // The loop bounds its own turns. Tokio's budget would cut one short, with replies still unread.
    only_when_woken(unconstrained(event_loop.run())).await;
    event_loop.service.stopping();
    event_loop.flush_state().await;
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
