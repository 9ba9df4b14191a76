//! What one sentinel says about one group, from commands that stock Sentinel has too.

use std::io;
use std::time::Duration;

use super::address::Doubt;
use super::{Connection, Endpoint, Error, Reply, same_server};
use crate::wire::Addr;

#[derive(Clone)]
pub struct View {
    pub sentinel: Endpoint,
    pub id: String,
    pub config_epoch: u64,
    /// The address that clients are given.
    pub master: Addr,
    /// The master that is being watched. Stock's leader keeps the old one here until the failover ends.
    pub watched: Member,
    /// Without those that are not announced.
    pub replicas: Vec<Member>,
    pub replica_count: usize,
    pub peers: Vec<Member>,
}

/// A master, a replica or a peer.
#[derive(Clone)]
pub struct Member {
    pub addr: Addr,
    entry: Reply,
}

impl View {
    pub fn fetch(connection: &mut Connection, sentinel: &Endpoint, name: &str) -> Result<Self, Error> {
        connection.send(Self::questions(name))?;
        let mut next = || connection.receive();
        Self::of(sentinel, [next()?, next()?, next()?, next()?, next()?])
    }

    /// The epoch is read before the address, so a switch in between cannot give the old master the new epoch.
    pub fn questions(name: &str) -> impl Iterator<Item = Vec<&str>> {
        let about_the_group = ["MASTER", "GET-MASTER-ADDR-BY-NAME", "SLAVES", "SENTINELS"];
        about_the_group.map(|ask| vec!["SENTINEL", ask, name]).into_iter().chain([vec!["SENTINEL", "MYID"]])
    }

    pub fn of(sentinel: &Endpoint, [entry, address, replicas, peers, id]: [Reply; 5]) -> Result<Self, Error> {
        if matches!(&entry, Reply::Error(error) if error.starts_with("ERR No such master")) {
            return Err(Error::NoSuchGroup);
        }
        let members = |list: Reply| -> Result<Vec<_>, Error> {
            list.accepted()?.items().iter().cloned().map(Member::new).collect()
        };
        let watched = Member::new(entry.accepted()?)?;
        let master = match address.accepted()?.items() {
            [host, port] => parse(host.text(), port.text())?,
            _ => return Err(Error::NoSuchGroup),
        };
        Ok(Self {
            sentinel: sentinel.clone(),
            id: id.accepted()?.text().to_owned(),
            config_epoch: watched.entry.number("config-epoch"),
            replica_count: watched.entry.number("num-slaves"),
            master,
            watched,
            replicas: members(replicas)?,
            peers: members(peers)?,
        })
    }

    pub fn is_failing_over(&self) -> bool {
        self.watched.entry.has_flag("failover_in_progress")
    }

    pub fn is_paused(&self) -> bool {
        !self.watched.entry.field("paused-milliseconds").is_empty()
    }

    pub fn keeps_confirmed_writes(&self) -> bool {
        !self.watched.entry.field("wait-replicas").is_empty()
    }

    /// Whether it has answered on its mapped port, with outer addresses.
    pub fn is_mapped(&self) -> bool {
        !self.watched.entry.field("mapped").is_empty()
    }

    pub fn is_managed(&self) -> bool {
        !self.watched.entry.field("managed").is_empty()
    }

    /// Whether it leads a failover that has chosen its replica, and has yet to name it.
    pub fn is_promoting(&self) -> bool {
        matches!(self.watched.entry.field("failover-state"), "send_slaveof_noone" | "wait_promotion")
    }

    /// Whether this sentinel names `master`. One may give a name where another gives an address.
    pub fn names(&self, master: &Addr) -> bool {
        same_server(master, &self.master).unwrap_or(false)
    }

    pub fn replica(&self, addr: &Addr) -> Option<&Member> {
        let spelled_alike = self.replicas.iter().find(|replica| replica.addr == *addr);
        spelled_alike.or_else(|| self.replicas.iter().find(|replica| same_server(addr, &replica.addr).unwrap_or(false)))
    }

    /// Whether the user's `addr` is the master's. A replica's is not, even while the master's name does not resolve.
    pub fn is_master(&self, addr: &Addr) -> Result<bool, Doubt> {
        same_server(addr, &self.master).or_else(|doubt| self.replica(addr).map(|_| false).ok_or(doubt))
    }
}

/// The view of the latest epoch, unless there is none or two give that epoch different masters.
pub fn newest<'a>(views: impl IntoIterator<Item = &'a View> + Clone) -> Option<&'a View> {
    let epoch = views.clone().into_iter().map(|view| view.config_epoch).max()?;
    let mut latest = views.into_iter().filter(|view| view.config_epoch == epoch);
    latest.next().filter(|first| latest.all(|view| view.names(&first.master)))
}

impl Member {
    fn new(entry: Reply) -> Result<Self, Error> {
        Ok(Self { addr: parse(entry.field("ip"), entry.field("port"))?, entry })
    }

    /// Empty for a server that the sentinel has not reached since it started.
    pub fn id(&self) -> &str {
        self.entry.field("runid")
    }

    pub fn is_down(&self) -> bool {
        self.entry.has_flag("s_down")
    }

    pub fn is_agreed_down(&self) -> bool {
        self.entry.has_flag("o_down")
    }

    pub fn is_up(&self) -> bool {
        !self.is_down() && !self.entry.has_flag("disconnected")
    }

    pub fn is_live_master(&self, within: Duration) -> bool {
        self.is_up()
            && !self.id().is_empty()
            && self.entry.field("role-reported") == "master"
            && self.silence() < within
    }

    /// Since its last valid reply to PING.
    pub fn silence(&self) -> Duration {
        Duration::from_millis(self.entry.number("last-ok-ping-reply"))
    }

    /// Whether this replica has finished its sync with `master`.
    pub fn follows(&self, master: &Addr) -> bool {
        self.upstream().is_some_and(|upstream| same_server(&upstream, master).unwrap_or(false))
    }

    /// The server with which this replica has finished its sync.
    pub fn upstream(&self) -> Option<Addr> {
        let is_linked = self.entry.field("role-reported") == "slave" && self.entry.field("master-link-status") == "ok";
        parse(self.entry.field("master-host"), self.entry.field("master-port")).ok().filter(|_| is_linked)
    }
}

fn parse(host: &str, port: &str) -> io::Result<Addr> {
    Addr::parse(host.as_bytes(), port.as_bytes()).ok_or_else(|| io::Error::other("the reply holds no valid address"))
}
