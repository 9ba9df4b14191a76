//! A server's role: what it last reported, and what that was before.

use crate::monitor::base::Time;
use crate::wire::{Addr, Id, Info, Upstream};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Master,
    Replica,
}

impl Role {
    pub fn wire_name(self) -> &'static str {
        match self {
            Self::Master => "master",
            Self::Replica => "slave",
        }
    }
}

/// Where a master's data stood when it was first seen as a replica.
#[derive(Clone, Copy)]
pub struct StepDown {
    pub at: Time,
    pub history: Option<Id>,
    pub offset: u64,
}

pub(super) struct RoleRecord {
    /// As last reported, or as expected until there is a report.
    pub role: Role,
    pub since: Time,
    /// A master does not report its priority, so this is the last one seen.
    pub priority: u32,
    /// It was the group's master, and has not been seen to follow another since.
    pub deposed: bool,
    /// The last time that it was seen to turn from a master into a replica.
    pub step_down: Option<StepDown>,
    /// Whom it followed before it was last parked.
    pub parked_from: Option<Box<Addr>>,
}

impl RoleRecord {
    pub fn new(role: Role, now: Time) -> Self {
        Self {
            role,
            since: now,
            priority: Upstream::DEFAULT_PRIORITY,
            deposed: false,
            step_down: None,
            parked_from: None,
        }
    }

    /// The group has a new master, and this server the given part in it.
    pub fn expect(&mut self, role: Role, now: Time) {
        self.deposed = self.role == Role::Master && role == Role::Replica;
        (self.role, self.since) = (role, now);
    }

    /// By its INFO before this one, it `followed` that master. Returns whether the role has changed.
    pub fn update(&mut self, info: &Info, followed: Option<&Addr>, now: Time) -> bool {
        if let Some(upstream) = &info.upstream {
            if self.deposed || self.role == Role::Master {
                self.step_down = Some(StepDown { at: now, history: info.replication_id, offset: info.offset });
            }
            if upstream.is_parking() && followed != Some(&Addr::PARKING) {
                self.parked_from = followed.cloned().map(Box::new);
            }
            (self.priority, self.deposed) = (upstream.priority, false);
        }
        let role = if info.is_master() { Role::Master } else { Role::Replica };
        let has_changed = std::mem::replace(&mut self.role, role) != role;
        if has_changed {
            self.since = now;
        }
        has_changed
    }
}
