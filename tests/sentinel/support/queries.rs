//! The questions that tests keep asking of servers and sentinels.

use std::net::SocketAddr;

use super::{Fields, Node, Reply, wait_for_some};

impl Node {
    /// Retries, because a change of role drops a server's clients.
    #[track_caller]
    pub fn info(&self) -> Fields {
        let reply = self.query("INFO");
        let pairs = reply.text().lines().filter_map(|line| line.split_once(':'));
        pairs.map(|(name, value)| (name.to_owned(), value.to_owned())).collect()
    }

    #[track_caller]
    pub fn info_number(&self, name: &str) -> u64 {
        self.info()[name].parse().unwrap()
    }

    #[track_caller]
    pub fn is_master(&self) -> bool {
        self.info()["role"] == "master"
    }

    /// Whether this server replicates from `master` and has finished its sync.
    #[track_caller]
    pub fn follows(&self, master: &Node) -> bool {
        let info = self.info();
        info.get("master_port") == Some(&master.port().to_string()) && info["master_link_status"] == "up"
    }

    /// Breaks this replica's link until [`Self::resume_replication`]. It still answers its sentinels.
    #[track_caller]
    pub fn cut_replication(&self) {
        self.ok("CONFIG SET masterauth wrong");
        assert_eq!(self.call("CLIENT KILL TYPE master").integer(), 1);
    }

    #[track_caller]
    pub fn resume_replication(&self) {
        // The last space makes an empty argument.
        assert_eq!(self.query("CONFIG SET masterauth "), Reply::ok());
    }

    /// Retries like [`Self::info`], so it suits only commands that may run twice.
    #[track_caller]
    pub fn query(&self, command: &str) -> Reply {
        wait_for_some(&format!("a reply to {command} from {}", self.addr()), || self.try_call(command).ok())
    }

    /// The port of the master that this sentinel gives to clients. No two nodes share a port.
    #[track_caller]
    pub fn master_port(&self, group: &str) -> u16 {
        self.call(&format!("SENTINEL GET-MASTER-ADDR-BY-NAME {group}")).texts()[1].parse().unwrap()
    }

    #[track_caller]
    pub fn master_addr(&self, group: &str) -> SocketAddr {
        let reply = self.call(&format!("SENTINEL GET-MASTER-ADDR-BY-NAME {group}"));
        SocketAddr::new(reply.texts()[0].parse().unwrap(), reply.texts()[1].parse().unwrap())
    }

    #[track_caller]
    pub fn master(&self, group: &str) -> Fields {
        self.call(&format!("SENTINEL MASTER {group}")).fields()
    }

    #[track_caller]
    pub fn master_has_flag(&self, group: &str, flag: &str) -> bool {
        self.master(group)["flags"].split(',').any(|held| held == flag)
    }

    #[track_caller]
    pub fn replicas(&self, group: &str) -> Vec<Fields> {
        self.call(&format!("SENTINEL REPLICAS {group}")).items().iter().map(Reply::fields).collect()
    }

    #[track_caller]
    pub fn peers(&self, group: &str) -> Vec<Fields> {
        self.call(&format!("SENTINEL SENTINELS {group}")).items().iter().map(Reply::fields).collect()
    }

    /// `SENTINEL FAILOVER`, once the last one has ended: its leader sees that later than the servers show it.
    #[track_caller]
    pub fn fail_over_again(&self, group: &str) {
        let is_early = |reply: &Reply| reply.is_error() && reply.error().starts_with("INPROG");
        let reply = wait_for_some("the last failover to end", || {
            Some(self.call(&format!("SENTINEL FAILOVER {group}"))).filter(|reply| !is_early(reply))
        });
        assert_eq!(reply, Reply::ok());
    }

    #[track_caller]
    pub fn explanation(&self, group: &str) -> String {
        self.call(&format!("SENTINEL EXPLAIN {group}")).texts().join("\n")
    }

    #[track_caller]
    pub fn id(&self) -> String {
        self.call("SENTINEL MYID").text().to_owned()
    }
}
