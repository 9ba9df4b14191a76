//! Under `wait-replicas` or `managed`: a majority's word that our configuration is the latest, without which no server is
//! given a master.
//!
//! Every order drops the server's other clients. So one that travels on a connection which is older than the mandate
//! is either carried out before a later leader's, or not at all.

use crate::monitor::base::{Context, LinkId, Ticket, Time};

/// A new configuration starts without one.
pub struct Mandate {
    /// For the write that puts the configuration on our own disk.
    pub ticket: Ticket,
    configured_at: Time,
    wanted_since: Option<Time>,
    granted_as_of: Option<Time>,
    waived_until: Time,
    /// In a managed group: those on which the servers had answered before the majority was asked.
    connections: Vec<LinkId>,
}

impl Mandate {
    pub fn new(ctx: &Context) -> Self {
        let (ticket, configured_at) = (ctx.disk.ticket().urgent(), ctx.now());
        Self {
            ticket,
            configured_at,
            wanted_since: None,
            granted_as_of: None,
            waived_until: Time::ZERO,
            connections: Vec::new(),
        }
    }

    pub fn configured_at(&self) -> Time {
        self.configured_at
    }

    /// Whether the majority was asked at `since` or later. If not, that is done at the end of this step.
    pub fn demand(&mut self, ctx: &Context, since: Time) -> bool {
        let held = self.granted_as_of >= Some(since) || ctx.now() < self.waived_until;
        if !held {
            self.wanted_since = self.wanted_since.max(Some(since.max(self.configured_at)));
        }
        held
    }

    pub fn take_demand(&mut self) -> Option<Time> {
        self.wanted_since.take()
    }

    pub fn grant(&mut self, as_of: Time) {
        self.granted_as_of = Some(as_of);
    }

    pub fn grant_over(&mut self, connections: Vec<LinkId>) {
        self.connections = connections;
    }

    pub fn covers(&self, connection: LinkId) -> bool {
        self.connections.contains(&connection)
    }

    pub fn waive(&mut self, until: Time) {
        self.waived_until = until;
    }
}
