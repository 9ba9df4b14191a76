//! What can go wrong, and what that does to processes and links.

#[derive(Clone, Copy)]
pub enum Kind {
    StopServer,
    /// It is stopped, and returns without its data.
    EraseServer,
    StopSentinel,
    StopHost,
    FreezeServer,
    FreezeHost,
    /// A whole partition: the victims keep only their links to each other.
    Isolate,
    /// A partial partition: the two victims cannot reach each other, and everyone else reaches both.
    CutLink,
    PlannedFailover,
}

pub struct Fault {
    pub kind: Kind,
    /// In a schedule, places after the master's host. In a deployment, hosts.
    pub victims: Vec<usize>,
}

/// Where faults overlap, the later variant wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum State {
    Running,
    Frozen,
    Stopped,
}

impl Fault {
    /// Deployments soon differ in where their master is, so a schedule counts from there to hit them alike.
    pub fn aimed_from(&self, master: usize, hosts: usize) -> Self {
        Self { kind: self.kind, victims: self.victims.iter().map(|place| (master + place) % hosts).collect() }
    }

    pub fn server_state(&self, host: usize) -> State {
        match self.kind {
            Kind::StopServer | Kind::EraseServer | Kind::StopHost if self.hits(host) => State::Stopped,
            Kind::FreezeServer | Kind::FreezeHost if self.hits(host) => State::Frozen,
            _ => State::Running,
        }
    }

    pub fn sentinel_state(&self, host: usize) -> State {
        match self.kind {
            Kind::StopSentinel | Kind::StopHost if self.hits(host) => State::Stopped,
            Kind::FreezeHost if self.hits(host) => State::Frozen,
            _ => State::Running,
        }
    }

    pub fn cuts(&self, one: usize, other: usize) -> bool {
        match self.kind {
            Kind::Isolate => self.hits(one) != self.hits(other),
            Kind::CutLink => self.hits(one) && self.hits(other),
            _ => false,
        }
    }

    fn hits(&self, host: usize) -> bool {
        self.victims.contains(&host)
    }

    pub fn describe(&self, name: impl Fn(usize) -> String) -> String {
        let victims = self.victims.iter().copied().map(name).collect::<Vec<_>>().join(" and ");
        match self.kind {
            Kind::StopServer => format!("stop the server on {victims}"),
            Kind::EraseServer => format!("stop the server on {victims}, to start empty"),
            Kind::StopSentinel => format!("kill the sentinel on {victims}"),
            Kind::StopHost => format!("stop server and sentinel on {victims}"),
            Kind::FreezeServer => format!("freeze the server on {victims}"),
            Kind::FreezeHost => format!("freeze server and sentinel on {victims}"),
            Kind::Isolate => format!("cut {victims} off from the rest"),
            Kind::CutLink => format!("cut the link between {victims}"),
            Kind::PlannedFailover => format!("ask the sentinel on {victims} for a failover"),
        }
    }
}
