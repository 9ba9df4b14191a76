//! The groups that are served and the ports that lead to them, and changing both without dropping a connection.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::error::Error;
use std::io;
use std::rc::Rc;
use std::sync::Arc;

use socket2::SockRef;
use tokio::net::TcpListener;

use super::group::Group;
use super::groups_file::GroupLine;
use super::sentinels::{Follower, Running};
use super::traffic::{Purpose, Traffic};
use crate::client::Access;
use crate::config::Settings;
use crate::daemon::{Complaint, bind_one, keep_accepting};
use crate::wire::Addr;

pub struct Ports {
    pub traffic: Rc<Traffic>,
    access: Rc<Access>,
    settings: Settings,
    groups: BTreeMap<String, Served>,
    ports: BTreeMap<Addr, (Rc<Port>, Running)>,
    is_closed: bool,
}

pub struct Served {
    pub group: Arc<Group>,
    pub follower: Follower,
    /// It has left the file, and is followed for the sake of its open connections.
    pub is_removed: bool,
}

struct Port {
    listener: TcpListener,
    traffic: Rc<Traffic>,
    leads_to: RefCell<(Arc<Group>, Purpose)>,
}

impl Ports {
    pub fn new(traffic: Traffic, access: Access, settings: Settings) -> Self {
        let (traffic, access) = (Rc::new(traffic), Rc::new(access));
        Self { traffic, access, settings, groups: BTreeMap::new(), ports: BTreeMap::new(), is_closed: false }
    }

    pub fn groups(&self) -> impl Iterator<Item = &Served> {
        self.groups.values()
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    /// Nothing changes unless every new port can be opened.
    pub fn serve(&mut self, lines: &[GroupLine]) -> Result<(), Box<dyn Error>> {
        let wanted = || {
            lines.iter().flat_map(|line| {
                let reads = line.read_listen.iter().map(move |addr| (addr, line, Purpose::Reads));
                [(&line.listen, line, Purpose::Any)].into_iter().chain(reads)
            })
        };
        let mut opened = BTreeMap::new();
        for (addr, ..) in wanted().filter(|(addr, ..)| !self.ports.contains_key(addr)) {
            let socket = bind_one(addr, &self.settings)?.socket;
            socket.set_nonblocking(true)?;
            opened.insert(addr, TcpListener::from_std(socket.into())?);
        }
        self.close_ports(|addr| wanted().all(|(kept, ..)| kept != addr));
        self.groups.values_mut().for_each(|served| served.is_removed = true);
        lines.iter().for_each(|line| self.follow(line));
        for (addr, line, purpose) in wanted() {
            let leads_to = (self.groups[&line.name].group.clone(), purpose);
            let Some(listener) = opened.remove(addr) else {
                *self.ports[addr].0.leads_to.borrow_mut() = leads_to;
                continue;
            };
            let kind = if purpose == Purpose::Reads { "reads of " } else { "" };
            let limit = self.traffic.policy.limit;
            tracing::info!("Proxy for {kind}{} on {addr}, for up to {limit} connections", line.name);
            let port = Rc::new(Port { listener, traffic: self.traffic.clone(), leads_to: RefCell::new(leads_to) });
            self.ports.insert(addr.clone(), (port.clone(), Running::start(async move { port.accept_all().await })));
        }
        Ok(())
    }

    fn follow(&mut self, line: &GroupLine) {
        let served = self.groups.entry(line.name.clone()).or_insert_with(|| {
            let group = Arc::new(Group::new(line.name.clone()));
            let follower = Follower::start(group.clone(), self.access.clone(), self.traffic.policy.hold_timeout);
            Served { group, follower, is_removed: false }
        });
        served.is_removed = false;
        served.follower.list(&line.sentinels);
    }

    pub fn forget_finished_groups(&mut self) {
        self.groups.retain(|_, served| !served.is_removed || served.group.counts.open.get() > 0);
    }

    pub fn close(&mut self) {
        self.is_closed = true;
        self.close_ports(|_| true);
    }

    fn close_ports(&mut self, is_unwanted: impl Fn(&Addr) -> bool) {
        for (_, (port, _)) in self.ports.iter().filter(|(addr, _)| is_unwanted(addr)) {
            // Those in the kernel's queue believe that they are connected.
            _ = (0..self.traffic.policy.limit).try_for_each(|_| port.accept_queued());
        }
        self.ports.retain(|addr, _| !is_unwanted(addr));
    }
}

impl Port {
    async fn accept_all(&self) {
        let complaint = Complaint::default();
        let accept = || async { self.listener.accept().await?.0.into_std() };
        loop {
            self.admit(keep_accepting(&complaint, accept).await);
        }
    }

    fn accept_queued(&self) -> io::Result<()> {
        let (client, _) = SockRef::from(&self.listener).accept()?;
        client.set_nonblocking(true).map(|()| self.admit(client.into()))
    }

    fn admit(&self, client: std::net::TcpStream) {
        let (group, purpose) = &*self.leads_to.borrow();
        self.traffic.admit(client, group, *purpose);
    }
}
