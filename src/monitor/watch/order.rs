//! Changing a server's role: one transaction, checked by the INFO behind it.

use std::time::Duration;

use super::installation::Installation;
use super::link::{Link, LinkError, OrderPart, Request, excerpt};
use super::report::Report;
use crate::monitor::base::{Context, LinkId, Policy, Time};
use crate::wire::{Addr, ClientKind, Command, Frame, Id, Info};

/// An order rides out a redial, as when another sentinel's CLIENT KILL hits our link.
/// After a longer break the decision behind it may be stale, and has to be taken again.
const SHELF_LIFE: Duration = Duration::from_secs(1);

pub struct Order {
    /// Whom to follow; `None` promotes.
    master: Option<Addr>,
    state: OrderState,
    send_by: Time,
    /// The connection and the process that the order was meant for.
    addressee: (Option<LinkId>, Option<Id>),
    /// Not for a server over `maxmemory`, which queues no command but takes these one by one.
    transaction: bool,
    /// Under `wait-replicas`, a lost connection may mean that another sentinel has given an order since we looked.
    lapses_with_link: bool,
    /// The server is a deposed master, and the leader that paused it may be gone.
    unpause: bool,
    rewrite_config: bool,
    kill_clients: bool,
    kill_subscribers: bool,
    /// The server has refused an optional command, and the transaction with it.
    trimmed: bool,
    aborts_failover: bool,
    /// It is a master for an instant, which gives it a history that no other server can continue: it gets a full sync.
    drops_history: bool,
    refusal: Option<String>,
    keeps_role: bool,
    installation: Option<Box<Installation>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Manner {
    Lasting,
    /// Subscribers stay, since the server will get its real role in a moment.
    Parking,
    /// Only the role changes. The order to park follows.
    Unblocking,
    /// Not saved either, so that a restart finds the server parked.
    Passing,
    /// It has this role already, so its clients are where they belong.
    Confirming,
    /// The same, and no `SLAVEOF` is sent: the order is only there for its installation.
    Keeping,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum OrderState {
    Unsent,
    Sent { serial: u64, link: LinkId },
    Obeyed,
    Failed(String),
}

impl Order {
    /// For the `process` that answers on `link`.
    pub(super) fn new(
        ctx: &Context,
        link: &Link,
        process: Option<Id>,
        master: Option<Addr>,
        manner: Manner,
        deposed: bool,
    ) -> Self {
        let policy = link.options.as_deref().map(Policy::of);
        // The file of a managed server is only ever told that it is parked.
        let is_passing = matches!(manner, Manner::Passing | Manner::Unblocking)
            || (manner != Manner::Parking && policy.is_some_and(|it| it.is_managed));
        Self {
            unpause: deposed && master.is_some(),
            master,
            state: OrderState::Unsent,
            addressee: (link.connection().map(|connection| connection.id), process),
            send_by: ctx.now() + SHELF_LIFE,
            transaction: true,
            lapses_with_link: policy.is_some_and(|it| it.needs_mandate),
            rewrite_config: !is_passing,
            kill_clients: !matches!(manner, Manner::Confirming | Manner::Unblocking),
            kill_subscribers: manner == Manner::Lasting,
            trimmed: false,
            aborts_failover: false,
            drops_history: false,
            refusal: None,
            keeps_role: manner == Manner::Keeping,
            installation: None,
        }
    }

    pub(super) fn add(&mut self, installation: Installation) {
        self.installation = Some(Box::new(installation));
    }

    pub(super) fn drop_history(&mut self) {
        self.drops_history = true;
    }

    pub(super) fn state(&self) -> &OrderState {
        &self.state
    }

    pub(super) fn awaits(&self, serial: u64) -> bool {
        matches!(self.state, OrderState::Sent { serial: sent, .. } if sent == serial)
    }

    /// A paused replica falls behind.
    pub(super) fn calls_for_unpause(&self) -> bool {
        self.unpause && self.state == OrderState::Obeyed
    }

    pub(super) fn withdraw(&mut self) {
        self.send_by = Time::ZERO;
    }

    /// A server that cannot save may have kept its old marker, under which no replica may confirm its writes.
    pub(super) fn note_installation_error(&mut self, error: &str) {
        if error.starts_with("MISCONF") {
            self.state = OrderState::Failed("it refuses writes with -MISCONF".to_owned());
        }
    }

    pub(super) fn deliver(&mut self, ctx: &mut Context, link: &mut Link, report: Option<&Report>) {
        let process = report.filter(|report| report.came_over(link)).map(|report| report.info.run_id);
        let failing_over = report.is_some_and(|report| report.info.failing_over);
        let connection = link.connection().map(|connection| connection.id);
        match self.state {
            OrderState::Unsent => {}
            OrderState::Sent { link, .. } if Some(link) != connection => {}
            _ => return,
        }
        if ctx.in_tilt() || ctx.due(self.send_by) {
            self.state = OrderState::Failed("the order could not be delivered in time".to_owned());
            return ctx.wake_at(ctx.now());
        }
        if self.lapses_with_link && connection != self.addressee.0 {
            self.state = OrderState::Failed("the connection was lost".to_owned());
            return ctx.wake_at(ctx.now());
        }
        // After a redial, it waits for INFO to show that this is still the same process.
        let Some(connection) =
            connection.filter(|&id| process.is_some() || (Some(id) == self.addressee.0 && report.is_none()))
        else {
            return;
        };
        if process.is_some_and(|process| self.addressee.1.is_some_and(|meant| process != Some(meant))) {
            self.state = OrderState::Failed("it has restarted".to_owned());
            return ctx.wake_at(ctx.now());
        }
        let serial = ctx.serial();
        (self.state, self.trimmed, self.refusal) = (OrderState::Sent { serial, link: connection }, false, None);
        self.aborts_failover = failing_over;

        let installing = Request::Order(serial, OrderPart::Installation);
        self.installation.iter().for_each(|installation| installation.begin(ctx, link, installing));
        if !self.keeps_role {
            self.send_role(ctx, link, serial);
        }
        self.installation.iter().for_each(|installation| installation.finish(ctx, link, installing, !self.keeps_role));
        link.send(ctx, Command::Info, Request::Order(serial, OrderPart::Verify));
    }

    fn send_role(&self, ctx: &mut Context, link: &mut Link, serial: u64) {
        let part = |part| Request::Order(serial, part);
        let follow = Command::Follow(self.master.as_ref().map(|master| ctx.show(master)));
        let Self { transaction, rewrite_config, kill_clients, kill_subscribers, .. } = *self;
        if transaction {
            link.send(ctx, Command::Multi, Request::Unheeded);
        }
        if self.aborts_failover {
            link.send(ctx, Command::AbortFailover, part(OrderPart::AbortFailover));
        }
        if self.drops_history {
            link.send(ctx, Command::Follow(None), Request::Unheeded);
        }
        link.send(ctx, follow, part(OrderPart::Follow));
        if rewrite_config {
            link.send(ctx, Command::RewriteConfig, part(OrderPart::RewriteConfig));
        }
        if kill_clients {
            link.send(ctx, Command::KillClients(ClientKind::Normal), part(OrderPart::KillClients));
        }
        if kill_clients && kill_subscribers {
            link.send(ctx, Command::KillClients(ClientKind::PubSub), part(OrderPart::KillClients));
        }
        if transaction {
            link.send(ctx, Command::Exec, part(OrderPart::Exec));
        }
    }

    /// Returns the optional command that the server has refused with this reply, if any.
    pub(super) fn handle_reply(
        &mut self,
        ctx: &mut Context,
        server: &Addr,
        part: OrderPart,
        reply: &Frame,
    ) -> Option<&'static str> {
        match (part, reply) {
            (_, Frame::Error(error)) if error.starts_with("OOM") => {
                self.trimmed |= std::mem::take(&mut self.transaction)
            }
            (OrderPart::AbortFailover, Frame::Error(error)) => {
                ctx.warn(format!(
                    "{} is stuck in its own FAILOVER, and FAILOVER ABORT was answered with \"{}\".",
                    server,
                    excerpt(error)
                ));
            }
            (OrderPart::Follow, Frame::Error(error)) => self.refusal = Some(excerpt(error)),
            (OrderPart::RewriteConfig | OrderPart::KillClients, Frame::Error(error)) if is_unavailable(error) => {
                return Some(self.trim(ctx, server, part, error));
            }
            (OrderPart::Exec, Frame::Array(results)) => {
                match results
                    .get(usize::from(self.aborts_failover) + usize::from(self.drops_history)..)
                    .unwrap_or_default()
                {
                    [Frame::Error(error), ..] => self.refusal = Some(excerpt(error)),
                    [_, Frame::Error(error), ..] if self.rewrite_config => {
                        let error = excerpt(error);
                        ctx.notice(format!(
                            "{server} could not save its new role: CONFIG REWRITE was answered with \"{error}\"."
                        ));
                        return Some("CONFIG REWRITE");
                    }
                    _ => {}
                }
            }
            _ => {}
        }
        None
    }

    /// Judges the order by the INFO behind it.
    pub(super) fn verify(&mut self, ctx: &mut Context, server: &Addr, info: Result<&Info, &LinkError>) {
        let is_in_role = |info: &Info| match (&self.master, &info.upstream) {
            (Some(wanted), Some(upstream)) => upstream.master.as_ref().is_some_and(|it| ctx.names.same(it, wanted)),
            (wanted, upstream) => wanted.is_none() && upstream.is_none(),
        };
        let failure = match (&self.refusal, info) {
            (_, Ok(info)) if is_in_role(info) => return self.state = OrderState::Obeyed,
            (None, Ok(_)) if self.trimmed => return self.state = OrderState::Unsent,
            (Some(refusal), _) => format!("SLAVEOF was answered with \"{refusal}\""),
            (None, Err(error)) => error.to_string(),
            (None, Ok(_)) => "it accepted SLAVEOF but reports another role".to_owned(),
        };
        ctx.warn(format!("{server} did not change its role: {failure}."));
        self.state = OrderState::Failed(failure);
    }

    /// Returns the command that is left out from now on.
    fn trim(&mut self, ctx: &mut Context, server: &Addr, part: OrderPart, error: &str) -> &'static str {
        let (wanted, command, consequence) = match part {
            OrderPart::RewriteConfig => (&mut self.rewrite_config, "CONFIG REWRITE", "it will not outlast a restart"),
            _ => (&mut self.kill_clients, "CLIENT KILL", "its clients stay connected"),
        };
        if std::mem::take(wanted) {
            self.trimmed = true;
            ctx.warn(format!(
                "{server} refuses {command} (\"{}\"). Its role is changed without that command, so {consequence}.",
                excerpt(error)
            ));
        }
        command
    }
}

/// Renamed away or forbidden, as opposed to a passing `-LOADING` or `-BUSY`.
fn is_unavailable(error: &str) -> bool {
    error.starts_with("ERR") || error.starts_with("NOPERM")
}
