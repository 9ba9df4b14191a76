//! A master, its replicas and the sentinels that watch them.

use std::fmt::Display;
use std::time::Duration;

use super::{Fields, Node, NodeBuilder, Program, wait_for, wait_for_ok, wait_for_some};

/// The name of the group.
pub const GROUP: &str = "mymaster";

/// Short, yet beyond any pause that a busy machine causes in a healthy server.
pub const DOWN_AFTER: Duration = Duration::from_secs(2);

/// Stock waits twice this after a split vote, which must fit in the tests' patience.
const FAILOVER_TIMEOUT: Duration = Duration::from_secs(10);

/// As a timeout, longer than any test waits: whatever happens under it did not wait for it.
pub const NEVER: Duration = Duration::from_secs(600);

/// Several times what any implementation needs to act on what it knows.
pub const A_WHILE: Duration = Duration::from_secs(3);

/// The arguments with which a managed group's servers start.
pub const PARKED: [&str; 3] = ["--replicaof", "127.0.0.1", "0"];

/// The fields keep the roles that the nodes started with.
pub struct Group {
    pub sentinels: Vec<Node>,
    pub master: Node,
    pub replicas: Vec<Node>,
}

type Adjustment = Box<dyn Fn(usize, NodeBuilder) -> NodeBuilder>;

pub struct GroupBuilder {
    replicas: usize,
    sentinels: usize,
    quorum: Option<usize>,
    is_managed: bool,
    down_after: Duration,
    failover_timeout: Duration,
    server_adjustments: Vec<Adjustment>,
    sentinel_adjustments: Vec<Adjustment>,
}

impl Group {
    /// Two replicas and three of our sentinels, with a majority as the quorum, unless told otherwise.
    pub fn builder() -> GroupBuilder {
        GroupBuilder {
            replicas: 2,
            sentinels: 3,
            quorum: None,
            is_managed: false,
            down_after: DOWN_AFTER,
            failover_timeout: FAILOVER_TIMEOUT,
            server_adjustments: Vec::new(),
            sentinel_adjustments: Vec::new(),
        }
    }

    pub fn start() -> Self {
        Self::builder().start()
    }

    pub fn servers(&self) -> impl Iterator<Item = &Node> {
        std::iter::once(&self.master).chain(&self.replicas)
    }

    pub fn servers_mut(&mut self) -> impl Iterator<Item = &mut Node> {
        std::iter::once(&mut self.master).chain(&mut self.replicas)
    }

    pub fn running_sentinels(&self) -> impl Iterator<Item = &Node> {
        self.sentinels.iter().filter(|sentinel| sentinel.is_running())
    }

    #[track_caller]
    pub fn server(&self, port: u16) -> &Node {
        self.servers().find(|server| server.port() == port).expect("the port should be a server's")
    }

    #[track_caller]
    pub fn server_mut(&mut self, port: u16) -> &mut Node {
        self.servers_mut().find(|server| server.port() == port).expect("the port should be a server's")
    }

    /// Sends every running sentinel a command that must be answered with `+OK`.
    #[track_caller]
    pub fn tell_sentinels(&self, command: &str) {
        self.running_sentinels().for_each(|sentinel| sentinel.ok(command));
    }

    /// `SENTINEL SET` on every running sentinel.
    #[track_caller]
    pub fn set(&self, option: &str, value: impl Display) {
        self.tell_sentinels(&format!("SENTINEL SET {GROUP} {option} {value}"));
    }

    /// Puts the quorum out of reach. The sentinels still report and vote, but none stands for election.
    #[track_caller]
    pub fn forbid_candidacy(&self) {
        self.set("quorum", self.sentinels.len() + 1);
    }

    /// Lets one sentinel stand, and win only if all agree.
    #[track_caller]
    pub fn appoint_leader(&self, index: usize) {
        self.forbid_candidacy();
        self.sentinels[index].ok(&format!("SENTINEL SET {GROUP} quorum {}", self.sentinels.len()));
    }

    /// Writes to the first master, and waits until `replicas` of its replicas have the write.
    #[track_caller]
    pub fn write_replicated(&self, command: &str, replicas: usize) {
        let mut client = self.master.client();
        assert!(!client.call(command).is_error());
        assert!(client.call(&format!("WAIT {replicas} 0")).integer() >= replicas as i64);
    }

    /// Whether every running sentinel still names the first master, and no running replica was promoted.
    pub fn is_unchanged(&self) -> bool {
        self.running_sentinels().all(|sentinel| sentinel.master_port(GROUP) == self.master.port())
            && !self.replicas.iter().any(|replica| replica.is_running() && replica.is_master())
    }

    /// The server that every running sentinel names, if they agree.
    pub fn agreed_master(&self) -> Option<&Node> {
        let mut ports = self.running_sentinels().map(|sentinel| sentinel.master_port(GROUP));
        let first = ports.next()?;
        ports.all(|port| port == first).then(|| self.server(first))
    }

    /// Waits until the running sentinels agree on a successor to the first master, and returns it.
    #[track_caller]
    pub fn wait_for_failover(&self) -> &Node {
        self.wait_for_failover_from(self.master.port())
    }

    #[track_caller]
    pub fn wait_for_failover_from(&self, old_port: u16) -> &Node {
        let master = wait_for_some("the sentinels to agree on a new master", || {
            self.agreed_master().filter(|master| master.port() != old_port)
        });
        assert!(master.is_master(), "the sentinels name {}, which is a replica", master.addr());
        master
    }

    #[track_caller]
    pub fn wait_until_settled(&self) -> &Node {
        wait_for_ok("the group to settle", || self.settled_master())
    }

    /// The master, if all running servers follow it, and all running sentinels know it and each other.
    pub fn settled_master(&self) -> Result<&Node, String> {
        let master = self.agreed_master().filter(|master| master.is_running()).ok_or("no live master is agreed")?;
        let replicas: Vec<&Node> =
            self.servers().filter(|server| server.is_running() && server.port() != master.port()).collect();
        if let Some(stray) = replicas.iter().find(|replica| !replica.follows(master)) {
            return Err(format!("{} does not follow {}", stray.addr(), master.addr()));
        }
        self.running_sentinels().try_for_each(|sentinel| self.check_view(sentinel, &replicas))?;
        Ok(master)
    }

    fn check_view(&self, sentinel: &Node, replicas: &[&Node]) -> Result<(), String> {
        let master = sentinel.master(GROUP);
        if master["num-slaves"].parse::<usize>().unwrap() < replicas.len() {
            return Err(format!("{} has not found all replicas", sentinel.addr()));
        }
        let announced = replicas.iter().filter(|replica| replica.info()["replica_announced"] == "1").count();
        for (role, entries, wanted) in [
            ("master", vec![master], 1),
            ("slave", sentinel.replicas(GROUP), announced),
            ("sentinel", sentinel.peers(GROUP), self.running_sentinels().count() - 1),
        ] {
            // Stock can keep a peer's `master_down` for good, if the peer's last answer crossed the switch.
            let healthy =
                |entry: &&Fields| entry["flags"].replace(",master_down", "") == role && !entry["runid"].is_empty();
            if entries.iter().filter(healthy).count() < wanted {
                return Err(format!("{} should list {wanted} healthy {role} among {entries:?}", sentinel.addr()));
            }
        }
        Ok(())
    }
}

impl GroupBuilder {
    pub fn replicas(self, replicas: usize) -> Self {
        Self { replicas, ..self }
    }

    pub fn sentinels(self, sentinels: usize) -> Self {
        Self { sentinels, ..self }
    }

    /// One sentinel of each program given.
    pub fn sentinel_programs(self, programs: &[Program]) -> Self {
        let programs = programs.to_vec();
        self.sentinels(programs.len()).each_sentinel(move |index, sentinel| sentinel.program(programs[index]))
    }

    pub fn server_program(self, program: Program) -> Self {
        self.each_server(move |_, server| server.program(program))
    }

    /// The servers start parked, and the sentinels list them and have `managed yes`.
    pub fn managed(self) -> Self {
        Self { is_managed: true, ..self }.each_server(|_, server| server.args(PARKED))
    }

    pub fn quorum(self, quorum: usize) -> Self {
        Self { quorum: Some(quorum), ..self }
    }

    pub fn down_after(self, down_after: Duration) -> Self {
        Self { down_after, ..self }
    }

    pub fn failover_timeout(self, failover_timeout: Duration) -> Self {
        Self { failover_timeout, ..self }
    }

    pub fn server_line(self, line: impl Into<String>) -> Self {
        let line = line.into();
        self.each_server(move |_, server| server.line(&line))
    }

    /// The `replica-priority` of each replica.
    pub fn priorities(self, priorities: &[u32]) -> Self {
        let priorities = priorities.to_vec();
        self.replicas(priorities.len()).each_server(move |index, server| match index {
            0 => server,
            _ => server.line(format!("replica-priority {}", priorities[index - 1])),
        })
    }

    pub fn sentinel_line(self, line: impl Into<String>) -> Self {
        let line = line.into();
        self.each_sentinel(move |_, sentinel| sentinel.line(&line))
    }

    /// Adjusts the servers by their index: 0 is the master, and the replicas follow.
    pub fn each_server(mut self, adjust: impl Fn(usize, NodeBuilder) -> NodeBuilder + 'static) -> Self {
        self.server_adjustments.push(Box::new(adjust));
        self
    }

    pub fn each_sentinel(mut self, adjust: impl Fn(usize, NodeBuilder) -> NodeBuilder + 'static) -> Self {
        self.sentinel_adjustments.push(Box::new(adjust));
        self
    }

    /// Starts everything and waits until the group is ready to fail over.
    #[track_caller]
    pub fn start(self) -> Group {
        let is_managed = self.is_managed;
        let mut group = self.prepare();
        group.sentinels.iter_mut().for_each(Node::start);
        group.wait_until_settled();
        if is_managed {
            wait_for("the fence to be met", || !group.master.query("DEL probe").is_error());
            wait_until_streaming(&group.master, &group.replicas);
        }
        group
    }

    /// Starts the servers and waits for replication, unless they are parked. The sentinels only get their files.
    #[track_caller]
    pub fn prepare(self) -> Group {
        let server = |index, builder| adjusted(&self.server_adjustments, index, builder).start();
        let master = server(0, Node::server());
        let replica = if self.is_managed { Node::server() } else { Node::server().replica_of(&master) };
        let replicas: Vec<Node> = (1..=self.replicas).map(|index| server(index, replica.clone())).collect();
        let mut sentinel = Node::sentinel()
            .monitor(GROUP, master.addr(), self.quorum.unwrap_or(self.sentinels / 2 + 1))
            .line(format!("sentinel down-after-milliseconds {GROUP} {}", self.down_after.as_millis()))
            .line(format!("sentinel failover-timeout {GROUP} {}", self.failover_timeout.as_millis()));
        if self.is_managed {
            for replica in &replicas {
                sentinel = sentinel.line(format!("sentinel known-replica {GROUP} {}", replica.ip_port()));
            }
            sentinel = sentinel.line(format!("sentinel managed {GROUP} yes"));
        } else {
            wait_until_streaming(&master, &replicas);
        }
        let sentinels = (0..self.sentinels)
            .map(|index| adjusted(&self.sentinel_adjustments, index, sentinel.clone()).prepare())
            .collect();
        Group { sentinels, master, replicas }
    }
}

/// After a diskless sync both sides report a healthy link, up to a second before the master starts to send writes.
#[track_caller]
fn wait_until_streaming(master: &Node, replicas: &[Node]) {
    wait_for("the replicas to sync", || replicas.iter().all(|replica| replica.follows(master)));
    master.ok("SET probe 1");
    master.call("DEL probe");
    let offset = master.info_number("master_repl_offset");
    wait_for("writes to reach the replicas", || {
        replicas.iter().all(|replica| replica.info_number("slave_repl_offset") >= offset)
    });
}

fn adjusted(adjustments: &[Adjustment], index: usize, builder: NodeBuilder) -> NodeBuilder {
    adjustments.iter().fold(builder, |builder, adjust| adjust(index, builder))
}
