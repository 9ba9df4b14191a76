//! A group's events, in stock Sentinel's formats.

use std::io::Write;

use bstr::BString;

use crate::config::{GroupOptions, LogLevel};
use crate::monitor::base::{Context, Event, EventKind, Output};
use crate::wire::{Addr, GroupName, Id};

/// Whom an event is about.
#[derive(Clone, Copy)]
pub enum About<'a> {
    Master,
    Replica(&'a Addr),
    Peer(Id, &'a Addr),
}

/// A group, as its events name it.
pub struct Announcer<'a> {
    pub name: &'a GroupName,
    pub options: &'a GroupOptions,
    pub master: &'a Addr,
}

impl Announcer<'_> {
    /// Tells clients and the script that the master was `from` until now. `part` is `leader` or `observer`.
    pub fn switch(&self, ctx: &mut Context, from: &Addr, part: &str) {
        let (name, from, to) = (self.name.as_bytes(), ctx.show(from), ctx.show(self.master));
        let addresses = [from.host.to_string(), from.port.to_string(), to.host.to_string(), to.port.to_string()];
        let payload = [name, addresses.join(" ").as_bytes()].join(&b' ');
        self.publish(ctx, EventKind::SwitchMaster, Some(("master", to)), payload.into());
        if let Some(script) = &self.options.client_reconfig_script {
            let head = [name.into(), part.into(), "start".into()];
            ctx.queue_script(script, head.into_iter().chain(addresses.map(Into::into)).collect());
        }
    }

    /// Emits `<role> <name> <ip> <port>`, then for all but a master `@ <group> <ip> <port>`, then the detail.
    pub fn emit(&self, ctx: &mut Context, kind: EventKind, about: About<'_>, detail: &[u8]) {
        let master = ctx.show(self.master);
        let (role, name, addr) = match about {
            About::Master => ("master", None, master.clone()),
            About::Replica(addr) => ("slave", Some(ctx.show(addr).to_string()), ctx.show(addr)),
            About::Peer(id, addr) => ("sentinel", Some(id.to_string()), ctx.show(addr)),
        };
        let mut payload = format!("{role} ").into_bytes();
        // Writing to a `Vec` cannot fail.
        if let Some(name) = name {
            let _ = write!(payload, "{name} {} {} @ ", addr.host, addr.port);
        }
        payload.extend_from_slice(self.name.as_bytes());
        let _ = write!(payload, " {} {}", master.host, master.port);
        if !detail.is_empty() {
            payload.push(b' ');
            payload.extend_from_slice(detail);
        }
        self.publish(ctx, kind, Some((role, addr)), payload.into());
    }

    pub fn publish(&self, ctx: &mut Context, kind: EventKind, subject: Option<(&'static str, Addr)>, payload: BString) {
        if let (Some(script), LogLevel::Warning) = (&self.options.notification_script, kind.level()) {
            ctx.queue_script(script, vec![kind.name().into(), payload.clone()]);
        }
        ctx.output(Output::Event(Event { kind, group: Some(self.name.clone()), subject, payload }));
    }
}
