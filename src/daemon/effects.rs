//! Carrying out what the monitor asks for.

use std::io;

use super::children::{ChildEvent, Children};
use super::descriptors::Descriptors;
use super::dial::Dialer;
use super::disk::{self, Writer};
use super::link_limit::LinkLimit;
use super::links::Links;
use super::log;
use super::node::Node;
use super::resolver::Resolver;
use super::threads::lock;
use super::webhook::Webhook;
use crate::config::{LogLevel, State};
use crate::monitor::{Event, Monitor, Output, ScriptId};

/// Stock Sentinel's exit status for `SENTINEL SIMULATE-FAILURE`.
const SIMULATED_CRASH: i32 = 99;

pub struct Effects {
    pub links: Links,
    pub writer: Writer,
    pub resolver: Resolver,
    pub children: Children<ScriptId>,
    dialer: Dialer,
    link_limit: LinkLimit,
    webhook: Option<Webhook>,
}

macro_rules! log_at {
    ($level:expr, $($record:tt)*) => {
        match $level {
            LogLevel::Debug => tracing::trace!($($record)*),
            LogLevel::Verbose => tracing::debug!($($record)*),
            LogLevel::Notice => tracing::info!($($record)*),
            LogLevel::Warning | LogLevel::Nothing => tracing::warn!($($record)*),
        }
    };
}

impl Effects {
    pub fn start(dialer: Dialer, descriptors: Descriptors, webhook: Option<Webhook>) -> io::Result<Self> {
        Ok(Self {
            links: Links::default(),
            writer: Writer::start()?,
            resolver: Resolver::default(),
            children: Children::new()?,
            dialer,
            link_limit: LinkLimit::new(descriptors),
            webhook,
        })
    }

    /// Servers, peers and the disk come first: however many subscribe, the failover is already moving on.
    pub fn carry_out(&mut self, node: &mut Node) {
        let mut events = Vec::new();
        while let Some(output) = node.monitor.poll_output() {
            match output {
                Output::Connect { link, .. } if !self.link_limit.allows(&node.monitor, link, self.links.count()) => {
                    node.monitor.handle_link_lost(link, self.link_limit.refusal());
                }
                Output::Connect { link, addr, name, tls } => {
                    self.links.open(link, self.dialer.with_tls(tls).dial(addr, name))
                }
                Output::Send { link, command, alias } => {
                    self.links.send(link, &command, alias.as_ref().map(|alias| alias.as_slice()));
                }
                Output::Close(link) => self.links.close(link),
                Output::Resolve(name) => self.resolver.resolve(name),
                Output::RunScript { script, path, args } => self.children.spawn(script, path, args),
                Output::KillScript { pid } => self.children.kill(pid),
                Output::Log(level, text) => log_at!(level, "{text}"),
                Output::Event(event) => {
                    log_event(&event);
                    events.push(event);
                }
                Output::Crash => crash(),
            }
        }
        self.links.flush();
        self.save(node);
        for event in events {
            node.api.publish(event.kind.name().as_bytes(), &event.payload);
            self.webhook.iter().for_each(|webhook| webhook.send(node.monitor.id(), &event));
        }
    }

    pub fn save(&mut self, node: &mut Node) {
        let Some(mut state) = node.monitor.poll_save() else { return };
        state.users = node.api.saved_users();
        // Both follow from the state, so they change only when it does.
        log::set_level(state.options.loglevel);
        self.share_descriptors(node, &state);
        let store = node.store.clone();
        self.writer.submit(move || {
            let mut store = lock(&store);
            let content = store.render(&state)?;
            disk::replace_file(store.path(), &content)
        });
    }

    fn share_descriptors(&mut self, Node { monitor, api, .. }: &mut Node, state: &State) {
        let shares = self.link_limit.update(state, monitor.peer_count());
        api.set_capacity(shares.capacity);
        self.dialer.limit_second_attempts(shares.second_attempts);
        if !self.link_limit.is_short() {
            return;
        }
        let excluded: Vec<_> = self.links.ids().filter(|&link| self.link_limit.excludes(monitor, link)).collect();
        for link in excluded {
            self.links.close(link);
            monitor.handle_link_lost(link, self.link_limit.refusal());
        }
    }
}

pub fn report_write(monitor: &mut Monitor, outcome: io::Result<()>) {
    if outcome.is_ok() {
        tracing::info!("Sentinel new configuration saved on disk");
    }
    monitor.handle_saved(outcome.map_err(|error| error.to_string()));
}

pub fn report_child(monitor: &mut Monitor, event: ChildEvent<ScriptId>) {
    match event {
        ChildEvent::Started { job, pid } => monitor.handle_script_started(job, Ok(pid)),
        ChildEvent::NotStarted { job, error } => monitor.handle_script_started(job, Err(error.to_string())),
        ChildEvent::Exited { job, exit, .. } => monitor.handle_script_exit(job, exit),
    }
}

fn log_event(Event { kind, group, subject, payload }: &Event) {
    let (event, group) = (kind.name(), group.as_ref().map(tracing::field::display));
    let (subject, addr) = subject.as_ref().map(|(role, addr)| (*role, tracing::field::display(addr))).unzip();
    log_at!(kind.level(), event, group, subject, addr, "{event} {payload}");
}

fn crash() -> ! {
    tracing::warn!("Sentinel CRASH because of SENTINEL simulate-failure");
    log::flush();
    std::process::exit(SIMULATED_CRASH)
}
