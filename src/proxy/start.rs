//! The proxy from start to exit.

use std::error::Error;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use mio::Poll;

use super::event_loop::{EventLoop, MAIL};
use super::mailbox::Mailbox;
use super::sentinels::{MAX_SEATS, Sentinels};
use super::traffic::Traffic;
use super::{Proxy, control};
use crate::cli::terminal::warn;
use crate::config::{LogLevel, Settings, Supervised};
use crate::daemon::{Service, bind_one, http_server, log, raise_descriptor_limit};

/// Two for each sentinel, the HTTP port's, and some for listeners, pollers and look-ups.
const OTHER_DESCRIPTORS: usize = 2 * MAX_SEATS + http_server::MAX_CONNECTIONS + 32;
/// All clients come back at once after a switch. The kernel may allow less.
const BACKLOG: i32 = 4096;

pub fn run(proxy: Proxy) -> ExitCode {
    let outcome = try_run(Arc::new(proxy));
    log::flush();
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            warn(format_args!("error: {cause}"));
            ExitCode::FAILURE
        }
    }
}

fn try_run(proxy: Arc<Proxy>) -> Result<(), Box<dyn Error>> {
    let mut settings = Settings { tcp_backlog: BACKLOG, supervised: Supervised::Auto, ..Settings::default() };
    settings.log.format = proxy.log_format;
    log::open(&settings.log, LogLevel::Notice)?;
    proxy.access.check()?;
    let capacity = capacity(proxy.max_connections as usize)?;
    let listener = bind_one(&proxy.listen, &settings)?;
    let http = proxy.http_listen.as_ref().map(|addr| bind_one(addr, &settings)).transpose()?;
    let mut service = Service::start(&settings)?;
    log::start_writer()?;

    let poll = Poll::new()?;
    let (mailbox, inbox) = Mailbox::new(poll.registry(), MAIL)?;
    control::start(http, mailbox.clone())?;
    tracing::info!("Proxy for {} on {}, for up to {capacity} connections", proxy.name, proxy.listen);
    let traffic = Traffic::new(poll.registry().try_clone()?, capacity, Duration::from_secs(proxy.hold_timeout.into()));
    let sentinels = Sentinels::start(proxy.clone(), mailbox)?;
    let event_loop = EventLoop::new(proxy, poll, listener.socket, inbox, sentinels, traffic)?;
    service.ready();
    event_loop.run(&mut service)?;
    tracing::info!("The proxy has stopped");
    Ok(())
}

/// How many clients the limit on open files allows. Each takes two.
fn capacity(wanted: usize) -> Result<usize, String> {
    let limit = raise_descriptor_limit(2 * wanted + OTHER_DESCRIPTORS);
    let allowed = limit.saturating_sub(OTHER_DESCRIPTORS) / 2;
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
