//! One contender's hosts, kept in the state that the current faults call for.

use std::collections::BTreeSet;
use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use crate::fault::{Fault, State};
use crate::options::{Contender, Options};
use crate::support::{Client, GROUP, Group, Lan, Node, Program, Reply, Signal};
use crate::writer::KEY;

pub const DOWN_AFTER: Duration = Duration::from_secs(1);
/// Stock waits twice this after a failed attempt. With its default, one split vote would outlast the run.
pub const FAILOVER_TIMEOUT: Duration = Duration::from_secs(5);

/// Keeps a slow answer to `SENTINEL FAILOVER` from holding up the schedule.
const OPERATOR_TIMEOUT: Duration = Duration::from_millis(500);

/// Saves its logs and files when dropped, so also after a panic.
pub struct Deployment {
    pub lan: Lan,
    group: Group,
    hosts: Vec<Host>,
    cut_links: Vec<(usize, usize)>,
    last_master: usize,
    /// The host that was erased last, until the group has made up for that copy.
    erased: Option<usize>,
    logs: PathBuf,
}

struct Host {
    server: Switch,
    sentinel: Switch,
}

/// Takes one process from state to state.
struct Switch {
    state: State,
    stop_signal: Signal,
}

impl Deployment {
    pub fn start(contender: Contender, options: &Options, logs: PathBuf) -> Self {
        let has_aof: Vec<bool> = (0..options.hosts).map(|host| options.has_aof(host)).collect();
        let hosts = has_aof.iter().copied().map(Host::new).collect();
        let lan = Lan::new(options.hosts);
        let builder = lan.spread(Group::builder()).down_after(DOWN_AFTER).failover_timeout(FAILOVER_TIMEOUT);
        let builder = builder.each_server(move |host, server| match has_aof[host] {
            true => server.line("appendonly yes").line("appendfsync always"),
            // Any save point makes SIGTERM save. A master is not to wait for its replicas first.
            false => server.line("save 86400 1").line("shutdown-timeout 0"),
        });
        let builder = match contender {
            Contender::Ours { wait_replicas: None, .. } => builder,
            Contender::Ours { wait_replicas: Some(w), .. } => {
                builder.sentinel_line(format!("sentinel wait-replicas {GROUP} {w}"))
            }
            Contender::Stock => builder.each_sentinel(|_, sentinel| sentinel.program(Program::Stock)),
        };
        let builder = if contender.is_managed() { builder.managed() } else { builder };
        Self { lan, group: builder.start(), hosts, cut_links: Vec::new(), last_master: 0, erased: None, logs }
    }

    /// By host.
    pub fn sentinel_addrs(&self) -> Vec<SocketAddr> {
        self.group.sentinels.iter().map(Node::addr).collect()
    }

    pub fn awake_sentinels(&self) -> impl Iterator<Item = &Node> {
        let sentinels = self.group.sentinels.iter().zip(&self.hosts);
        sentinels.filter(|(_, host)| host.sentinel.is_running()).map(|(sentinel, _)| sentinel)
    }

    /// The servers, if all of them run and no link is cut.
    pub fn all_servers_in_reach(&self) -> Option<Vec<&Node>> {
        let is_whole = self.cut_links.is_empty() && self.hosts.iter().all(|host| host.server.is_running());
        is_whole.then(|| self.group.servers().collect())
    }

    /// The host of the master with the highest epoch, among the sentinels that can be asked.
    pub fn find_master(&mut self) -> usize {
        let views = self.awake_sentinels().map(|sentinel| sentinel.master(GROUP));
        if let Some(newest) = views.max_by_key(|view| view["config-epoch"].parse::<u64>().unwrap()) {
            self.last_master = self.group.servers().position(|server| server.ip().to_string() == newest["ip"]).unwrap();
        }
        self.last_master
    }

    /// Puts `faults` in force, and ends all others.
    pub fn suffer(&mut self, faults: &[&Fault]) {
        let count = self.hosts.len();
        let links = (0..count).flat_map(|one| (0..one).map(move |other| (one, other)));
        let cut_links: Vec<_> = links.filter(|&(one, other)| faults.iter().any(|each| each.cuts(one, other))).collect();
        if cut_links != self.cut_links {
            self.lan.cut_only(&cut_links);
            self.cut_links = cut_links;
        }

        let servers = std::iter::once(&mut self.group.master).chain(&mut self.group.replicas);
        for (index, (server, sentinel)) in servers.zip(&mut self.group.sentinels).enumerate() {
            let worst = |state: fn(&Fault, usize) -> State| {
                faults.iter().map(|fault| state(fault, index)).max().unwrap_or(State::Running)
            };
            self.hosts[index].sentinel.turn(sentinel, worst(Fault::sentinel_state));
            self.hosts[index].server.turn(server, worst(Fault::server_state));
        }
        // Only now, so that the victims of one fault stop together.
        let servers = std::iter::once(&mut self.group.master).chain(&mut self.group.replicas);
        for (host, (server, sentinel)) in self.hosts.iter().zip(servers.zip(&mut self.group.sentinels)) {
            host.sentinel.finish_turning(sentinel);
            host.server.finish_turning(server);
        }
    }

    /// Erases a stopped server, unless it may have the last copy of a confirmed write. Returns whether it did.
    ///
    /// Such a write is on two servers at least, so it outlasts one erasure.
    pub fn erase(&mut self, host: usize) -> bool {
        let is_spare = self.erased.is_none_or(|erased| erased == host);
        if is_spare {
            self.group.servers().nth(host).unwrap().erase_data();
            self.erased = Some(host);
        }
        is_spare
    }

    /// Allows another erasure once the erased server and a second one have the master's data.
    pub fn look_for_recovery(&mut self) {
        let Some(erased) = self.erased else { return };
        let master = self.find_master();
        let servers: Vec<&Node> = self.group.servers().collect();
        let has_copy = |host: usize| {
            self.hosts[host].server.is_running()
                && servers[host].follows(servers[master])
                // After a full sync, the append-only file has the data only once it is rewritten.
                && ["aof_rewrite_scheduled", "aof_rewrite_in_progress"].iter().all(|it| servers[host].info_number(it) == 0)
        };
        let is_copied = if erased == master { (0..servers.len()).any(has_copy) } else { has_copy(erased) };
        if is_copied && self.hosts[master].server.is_running() {
            self.erased = None;
        }
    }

    /// Returns the answer. A refusal is as good as any, since other faults may be in force.
    pub fn ask_for_failover(&self, host: usize) -> String {
        if !self.hosts[host].sentinel.is_running() {
            return "it is not running".into();
        }
        let client = Client::connect_with_timeout(self.group.sentinels[host].addr(), OPERATOR_TIMEOUT);
        match client.and_then(|mut client| client.try_call(&format!("SENTINEL FAILOVER {GROUP}"))) {
            Ok(Reply::Status(answer) | Reply::Error(answer)) => answer,
            Ok(other) => format!("{other:?}"),
            Err(error) => format!("no answer: {error}"),
        }
    }

    /// The one master that all sentinels name and all other servers follow.
    pub fn settled_master(&self) -> Result<&Node, String> {
        let master = self.group.settled_master()?;
        master.is_master().then_some(master).ok_or_else(|| format!("all name {}, which is a replica", master.addr()))
    }

    /// The writes that the group holds, if it is settled and every server has the same.
    pub fn agreed_writes(&self) -> Result<BTreeSet<u64>, String> {
        let master = self.settled_master()?;
        let writes = writes_on(master)?;
        for server in self.group.servers().filter(|server| server.addr() != master.addr()) {
            if writes_on(server)? != writes {
                return Err(format!("{} holds other writes than {}", server.addr(), master.addr()));
            }
        }
        Ok(writes)
    }

    /// The best guess at what survives, for a group that has not converged.
    pub fn newest_masters_writes(&mut self) -> Result<BTreeSet<u64>, String> {
        let master = self.find_master();
        writes_on(self.group.servers().nth(master).unwrap())
    }
}

impl Drop for Deployment {
    fn drop(&mut self) {
        for (host, (server, sentinel)) in self.group.servers().zip(&self.group.sentinels).enumerate() {
            for (role, node) in [("server", server), ("sentinel", sentinel)] {
                fs::write(self.logs.join(format!("host{host}-{role}.log")), node.log()).unwrap();
                fs::write(self.logs.join(format!("host{host}-{role}.conf")), node.config()).unwrap();
            }
        }
    }
}

impl Host {
    fn new(has_aof: bool) -> Self {
        let switch = |stop_signal| Switch { state: State::Running, stop_signal };
        Self {
            server: switch(if has_aof { Signal::SIGKILL } else { Signal::SIGTERM }),
            sentinel: switch(Signal::SIGKILL),
        }
    }
}

impl Switch {
    fn is_running(&self) -> bool {
        self.state == State::Running
    }

    fn turn(&mut self, node: &mut Node, wanted: State) {
        if self.state != State::Stopped {
            node.assert_alive();
        }
        if self.state == wanted {
            return;
        }
        if self.state == State::Stopped {
            node.start();
        }
        match wanted {
            State::Running => node.signal(Signal::SIGCONT),
            State::Frozen => node.signal(Signal::SIGSTOP),
            State::Stopped => {
                node.signal(self.stop_signal);
                // A frozen server cannot save.
                node.signal(Signal::SIGCONT);
            }
        }
        self.state = wanted;
    }

    fn finish_turning(&self, node: &mut Node) {
        if self.state == State::Stopped && node.is_running() {
            node.wait_for_exit();
        }
    }
}

fn writes_on(server: &Node) -> Result<BTreeSet<u64>, String> {
    match server.query(&format!("SMEMBERS {KEY}")) {
        Reply::Error(refusal) => Err(format!("{} answers {refusal}", server.addr())),
        members => Ok(members.texts().iter().map(|id| id.parse().unwrap()).collect()),
    }
}
