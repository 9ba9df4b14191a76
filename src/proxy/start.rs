//! The proxy from start to exit.

use std::cell::RefCell;
use std::error::Error;
use std::io::{self, Write};
use std::process::ExitCode;
use std::rc::Rc;
use std::thread::available_parallelism;
use std::time::{Duration, Instant};

use tokio::runtime::Builder;
use tokio::task::{LocalSet, spawn_local};
use tokio::time::sleep;

use super::groups_file::GroupList;
use super::ports::Ports;
use super::sentinels::MAX_SOURCES;
use super::traffic::{Policy, Traffic, Workers};
use super::{Proxy, routes};
use crate::config::{LogLevel, Settings, Supervised};
use crate::daemon::{BlockedSignals, Listener, Service, Tls, bind_one, http_server, log, raise_descriptor_limit};

/// Two for each of a group's sentinels, the HTTP port's, and some for listeners, threads and look-ups.
const OTHER_DESCRIPTORS: usize = 2 * MAX_SOURCES + http_server::MAX_CONNECTIONS + 64;
/// For each further group: its ports, and two for each of five sentinels.
const GROUP_DESCRIPTORS: usize = 12;
/// Many clients may come at once. The kernel may allow fewer.
const BACKLOG: i32 = 4096;
/// More than one server can keep busy.
const MOST_THREADS: usize = 8;
/// For the supervisor's watchdog, and to see that the last connection has ended.
const TICK: Duration = Duration::from_millis(100);

pub fn run(proxy: Proxy) -> ExitCode {
    let outcome = try_run(proxy);
    log::flush();
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            _ = writeln!(io::stderr(), "error: {}", cause.to_string().replace(char::is_control, "\u{fffd}"));
            ExitCode::FAILURE
        }
    }
}

fn try_run(proxy: Proxy) -> Result<(), Box<dyn Error>> {
    let mut settings = Settings { tcp_backlog: BACKLOG, supervised: Supervised::Auto, ..Settings::default() };
    settings.log.format = proxy.log_format;
    log::open(&settings.log, LogLevel::Notice)?;
    proxy.access.check()?;
    let list = GroupList::of(&proxy);
    let lines = list.read()?;
    let limit = capacity(proxy.max_connections as usize, lines.len())?;
    let signals = BlockedSignals::block()?;
    let http = proxy.http_listen.as_ref().map(|addr| bind_one(addr, &settings)).transpose()?;
    let mut service = Service::start(&settings)?;
    log::start_writer()?;

    let [tls_to_clients, tls_to_servers] = proxy.encryption.load()?;
    let http = http.map(|bound| bound.with_tls(tls_to_clients.as_ref().filter(|_| proxy.http_tls).map(Tls::for_http)));
    let (hold_timeout, closes_at_switch) = (Duration::from_secs(proxy.hold_timeout.into()), proxy.close_at_switch);
    let cores = available_parallelism().map_or(1, usize::from).min(MOST_THREADS);
    let workers = Workers::start(proxy.threads.map_or(cores, usize::from))?;
    let traffic =
        Traffic::new(Policy { limit, hold_timeout, closes_at_switch, tls_to_clients, tls_to_servers }, workers);
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let outcome = LocalSet::new().block_on(&runtime, async {
        let (mut shutdown, mut hang_ups) = signals.handle()?;
        let ports = Rc::new(RefCell::new(Ports::new(traffic, proxy.access, settings)));
        ports.borrow_mut().serve(&lines)?;
        if let Some(http) = http {
            spawn_local(serve_http(Listener::new(http)?, ports.clone(), list.is_a_file()));
        }
        service.ready();
        let signal = loop {
            tokio::select! {
                signal = shutdown.requested() => break signal,
                _ = hang_ups.recv() => reload(&list, &mut ports.borrow_mut()),
                () = tick(&ports, &mut service) => {}
            }
        };
        service.stopping();
        tokio::select! {
            _ = shutdown.requested() => {}
            () = drain(&ports, &mut service, signal, proxy.drain_timeout) => {}
        }
        tracing::info!("The proxy has stopped");
        Ok(())
    });
    // A look-up may be stuck.
    runtime.shutdown_background();
    outcome
}

async fn serve_http(listener: Listener, ports: Rc<RefCell<Ports>>, labels_groups: bool) {
    let traffic = ports.borrow().traffic.clone();
    let respond = async move |request, _| {
        let is_responsive = traffic.workers.are_responsive().await;
        routes::respond(&request, &ports.borrow(), is_responsive, labels_groups)
    };
    http_server::serve(listener, respond).await;
}

async fn tick(ports: &RefCell<Ports>, service: &mut Service) {
    sleep(TICK).await;
    ports.borrow_mut().forget_finished_groups();
    let traffic = ports.borrow().traffic.clone();
    if service.is_watched() && traffic.workers.are_responsive().await {
        service.tick(Instant::now());
    }
}

fn reload(list: &GroupList, ports: &mut Ports) {
    if !list.is_a_file() {
        return tracing::warn!("Received SIGHUP, which is ignored without --groups");
    }
    match list.read().map_err(Into::into).and_then(|lines| ports.serve(&lines).map(|()| lines.len())) {
        Ok(count) => tracing::info!("Received SIGHUP, and read the file again. Groups in it: {count}"),
        Err(cause) => tracing::warn!("Received SIGHUP, and changed nothing: {cause}"),
    }
}

async fn drain(ports: &RefCell<Ports>, service: &mut Service, signal: &str, seconds: u32) {
    ports.borrow_mut().close();
    let (traffic, ends) = (ports.borrow().traffic.clone(), Instant::now() + Duration::from_secs(seconds.into()));
    tracing::warn!("Received {signal}: {} open connections get {seconds} s to end", traffic.open());
    while traffic.open() > 0 {
        if Instant::now() >= ends {
            ports.borrow().groups().for_each(|served| served.follower.stop_traffic());
        }
        tick(ports, service).await;
    }
}

/// How many clients the limit on open files allows. Each takes two, and may leave one behind for a moment when it goes.
fn capacity(wanted: usize, groups: usize) -> Result<usize, String> {
    let others = OTHER_DESCRIPTORS + GROUP_DESCRIPTORS * groups.saturating_sub(1);
    let limit = raise_descriptor_limit(3 * wanted + others);
    let allowed = limit.saturating_sub(others) / 2;
    let shortage = format!(
        "The limit of {limit} open files allows {allowed} connections, not {wanted}. \
         Raise it with 'ulimit -n' or LimitNOFILE"
    );
    match allowed {
        0 => return Err(shortage),
        _ if allowed < wanted => tracing::warn!("{shortage}"),
        _ => {}
    }
    Ok(allowed.min(wanted))
}
