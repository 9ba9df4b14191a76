//! Scripted runs of the simulator: a test says what happens, and the checkers watch as in any other run.
//!
//! There is one group. Its servers are `A`, the first master, `B`, `C` and so on; its sentinels are `S0`, `S1`, …
//! in order of id. Each has a host of its own, a client writes all the time, and times are in milliseconds.
//! A story that fails prints its trace.

use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::coverage::Excused;
pub use super::foreign::Foreign;
use super::redis::Redis;
pub use super::restart::Disk;
use super::scenario::{GroupPlan, NOBODY, Scenario, SentinelPlan, ServerPlan, Theme};
use super::sentinel::Process;
use super::world::{Node, QUIET, World, millis};
use crate::config::GroupOptions;
use crate::monitor::{FailoverRequest, HandoverTerms, Monitor, Time, Tuning};
use crate::wire::{Addr, AddrPattern, Epoch, GroupName, Hello, Id};

pub const A: Node = Node::Server(0);
pub const B: Node = Node::Server(1);
pub const C: Node = Node::Server(2);
pub const D: Node = Node::Server(3);
pub const E: Node = Node::Server(4);
pub const PARKING: Node = Node::Server(NOBODY);
pub const S0: Node = Node::Sentinel(0);
pub const S1: Node = Node::Sentinel(1);
pub const S2: Node = Node::Sentinel(2);
pub const S3: Node = Node::Sentinel(3);
pub const S4: Node = Node::Sentinel(4);

/// How long `until` waits.
const PATIENCE: Duration = Duration::from_secs(120);

/// Who takes part. The quorum is 2, down-after 1 s and failover-timeout 10 s.
pub struct Cast(Scenario);

pub fn cast(servers: usize, sentinels: usize) -> Cast {
    let server = |host| ServerPlan {
        group: 0,
        host,
        priority: 100,
        disks: &[Disk::Everything],
        over_maxmemory: false,
        announces_alias: false,
        has_slaveof_command: true,
        has_config_command: true,
        has_client_command: true,
        full_sync_takes: millis(1000),
        is_recent: false,
    };
    let id = |index: usize| Id::parse(format!("S{index}").as_bytes()).unwrap();
    let sentinel = |index| SentinelPlan { id: id(index), host: servers + index, stock: false, fresh: false };
    let options = GroupOptions { down_after: millis(1000), failover_timeout: millis(10_000), ..GroupOptions::new(2) };
    Cast(Scenario {
        theme: Theme::Usual,
        hosts: servers + sentinels,
        sentinels: (0..sentinels).map(sentinel).collect(),
        servers: (0..servers).map(server).collect(),
        groups: vec![GroupPlan { name: GroupName::new("g0"), options, servers: (0..servers).collect() }],
        tuning: Tuning::default(),
        latency: Duration::from_micros(200),
        storm: Duration::MAX,
        has_clients: true,
        has_slow_disks: true,
        has_zones: false,
    })
}

/// Three servers and three sentinels.
pub fn usual() -> Cast {
    cast(3, 3)
}

impl Cast {
    pub fn options(mut self, change: impl FnOnce(&mut GroupOptions)) -> Self {
        change(&mut self.0.groups[0].options);
        self
    }

    pub fn down_after(self, ms: u64) -> Self {
        self.options(|options| options.down_after = millis(ms))
    }

    pub fn server(mut self, server: Node, change: impl FnOnce(&mut ServerPlan)) -> Self {
        change(&mut self.0.servers[server.index()]);
        self
    }

    pub fn wait_replicas(self, count: usize) -> Self {
        self.options(|options| options.wait_replicas = count)
    }

    pub fn managed(self) -> Self {
        self.options(|options| options.managed = true)
    }

    pub fn priority(self, server: Node, priority: u32) -> Self {
        self.server(server, |plan| plan.priority = priority)
    }

    /// These run Redis 8.
    pub fn recent(self, servers: &[Node]) -> Self {
        servers.iter().fold(self, |cast, &server| cast.server(server, |plan| plan.is_recent = true))
    }

    pub fn stock(mut self, sentinel: Node) -> Self {
        self.0.sentinels[sentinel.index()].stock = true;
        self
    }

    /// The last sentinel is not there at first, and `replace_sentinel` starts it.
    pub fn with_a_newcomer(mut self) -> Self {
        self.0.theme = Theme::Healing;
        self
    }

    /// `A` and `C` are in the zone `even`, and `B` and `D` in `odd`.
    pub fn with_zones(mut self) -> Self {
        self.0.has_zones = true;
        self
    }

    pub fn without_clients(mut self) -> Self {
        self.0.has_clients = false;
        self
    }

    pub fn begin(self) -> Story {
        let mut world = World::new(self.0, SmallRng::seed_from_u64(0), true);
        world.start();
        world.run_until(Time::ZERO + QUIET);
        Story { world }
    }
}

pub struct Story {
    pub world: World,
}

/// What happens.
impl Story {
    pub fn pass(&mut self, ms: u64) -> &mut Self {
        self.world.run_until(self.world.now + millis(ms));
        self
    }

    /// Lets this many things happen: a packet's arrival, a timer, a write to disk.
    pub fn steps(&mut self, count: usize) -> &mut Self {
        (0..count).for_each(|_| assert!(self.world.step(self.world.now + PATIENCE)));
        self
    }

    /// Stops right after the next line of the trace that holds `text`. Returns how long that took.
    pub fn until(&mut self, text: &str) -> u64 {
        let (start, mut read) = (self.world.now, self.trace().len());
        while !self.trace()[read..].iter().any(|line| self.legible(line).contains(text)) {
            read = self.trace().len();
            assert!(self.world.step(start + PATIENCE), "never happened: {text}");
        }
        self.world.now.since(start).as_millis() as u64
    }

    pub fn crash(&mut self, node: Node) -> &mut Self {
        self.world.note(format_args!("FAULT {node:?} crashes"));
        self.world.crash(node);
        self
    }

    pub fn freeze(&mut self, node: Node) -> &mut Self {
        self.world.note(format_args!("FAULT {node:?} freezes"));
        self.world.freeze(node);
        self
    }

    /// Thaws what is frozen, or starts a sentinel that has crashed.
    pub fn resume(&mut self, node: Node) -> &mut Self {
        self.world.recover(node);
        self
    }

    pub fn restart(&mut self, server: Node, disk: Disk) -> &mut Self {
        self.crash(server).world.start_server(server.index(), disk);
        self
    }

    pub fn keep_loading(&mut self, server: Node, ms: u64) -> &mut Self {
        self.world.servers[server.index()].loading_until = self.world.now + millis(ms);
        self
    }

    /// Drops all packets between the two sides, in addition to earlier cuts.
    pub fn cut(&mut self, side: &[Node], other_side: &[Node]) -> &mut Self {
        self.world.note(format_args!("FAULT {side:?} and {other_side:?} lose each other"));
        for (&one, &other) in side.iter().flat_map(|one| other_side.iter().map(move |other| (one, other))) {
            let (one, other) = (self.world.scenario.host_of(one), self.world.scenario.host_of(other));
            self.world.network.cuts.extend([(one, other), (other, one)]);
        }
        self
    }

    /// The server drops the sentinels' connections, and the next ones take a while.
    pub fn drop_connections(&mut self, server: Node) -> &mut Self {
        let network = &mut self.world.network;
        let mut open = network.open.clone();
        open.retain(|&id| network.get(id).is_some_and(|conn| conn.target == server));
        open.into_iter().for_each(|id| self.world.hang_up(id));
        self.world.network.congestion = millis(100);
        self
    }

    /// Cuts these off from everyone else.
    pub fn isolate(&mut self, side: &[Node]) -> &mut Self {
        let rest: Vec<_> = self.world.nodes().into_iter().filter(|node| !side.contains(node)).collect();
        self.cut(side, &rest)
    }

    pub fn heal(&mut self) -> &mut Self {
        self.world.heal_network();
        self
    }

    /// `REPLICAOF`, typed by an operator.
    pub fn point(&mut self, server: Node, master: Option<Node>) -> &mut Self {
        self.world.change_role(server.index(), master.map(Node::index));
        self
    }

    /// `SENTINEL FAILOVER`. Returns the error, or "OK".
    pub fn fail_over(&mut self, sentinel: Node, coordinated: bool, to: Option<Node>) -> String {
        let request =
            FailoverRequest { coordinated, force: false, to: to.map(|server| self.world.scenario.addr_of(server)) };
        self.request(sentinel, request)
    }

    /// A proxy asks, and says for which failover it holds its requests.
    pub fn ask_as_proxy(&mut self, sentinel: Node, settled_for: Option<Epoch>) -> HandoverTerms {
        self.world.ask_as_proxy(sentinel.index(), 0, settled_for).unwrap()
    }

    pub fn force_failover(&mut self, sentinel: Node, to: Option<Node>) -> String {
        let to = to.map(|server| self.world.scenario.addr_of(server));
        self.request(sentinel, FailoverRequest { coordinated: false, force: true, to })
    }

    fn request(&mut self, sentinel: Node, request: FailoverRequest) -> String {
        let refusal = self.world.ask_for_failover(sentinel.index(), 0, &request);
        refusal.map_or_else(|| "OK".to_owned(), |error| self.legible(&error))
    }

    /// `SENTINEL REMOVE` and, given a master, `SENTINEL MONITOR`. The group's epochs start again.
    pub fn monitor_anew(&mut self, sentinel: Node, master: Option<Node>) -> &mut Self {
        self.world.sentinels[sentinel.index()].file.groups[0].config_epoch = Epoch::ZERO;
        *self.world.ledger.view(sentinel.index(), 0) = Default::default();
        self.world.run_process(sentinel.index(), |world, process| {
            let Process::Ours(ours) = process else { panic!("not one of ours") };
            ours.turn(world, |ours, world| {
                let _saved = ours.monitor.remove_group(b"g0").unwrap();
                if let Some(master) = master {
                    let _saved =
                        ours.monitor.add_group(GroupName::new("g0"), world.scenario.addr_of(master), 2).unwrap();
                }
            });
        });
        self
    }

    pub fn server(&mut self, server: Node) -> &mut Redis {
        &mut self.world.servers[server.index()]
    }

    /// The server's address passes to another deployment.
    pub fn reuse(&mut self, server: Node, foreign: Foreign) -> &mut Self {
        self.world.move_in(server.index(), foreign);
        self
    }

    /// Every sentinel hears one that it does not know name `master`, from a high epoch.
    pub fn hear_outsider(&mut self, number: u16, master: Node) -> &mut Self {
        let sender = Addr { port: 26_000 + number, ..self.world.scenario.addr_of(master) };
        self.hear_unknown(sender, master, Epoch::new(100).unwrap())
    }

    /// The same from the address of `sentinel`, as if that had restarted from a template.
    pub fn hear_template(&mut self, sentinel: Node, master: Node) -> &mut Self {
        self.hear_unknown(self.world.scenario.addr_of(sentinel), master, Epoch::ZERO)
    }

    fn hear_unknown(&mut self, sender: Addr, master: Node, epoch: Epoch) -> &mut Self {
        let (master, id) =
            (self.world.scenario.addr_of(master), Id::parse(format!("X{}", sender.port).as_bytes()).unwrap());
        let hello =
            Hello { sender, id, current_epoch: epoch, group: GroupName::new("g0"), master, config_epoch: epoch };
        for sentinel in 0..self.world.sentinels.len() {
            self.tell(Node::Sentinel(sentinel), |monitor| monitor.handle_hello(&hello));
        }
        self
    }

    /// The sentinel after this one asks for its vote.
    pub fn ask_for_vote(&mut self, sentinel: Node, epoch: u64) -> &mut Self {
        let plans = &self.world.scenario.sentinels;
        let candidate = plans[(sentinel.index() + 1) % plans.len()].id;
        let master = self.world.scenario.addr_of(self.named_by(sentinel));
        self.tell(sentinel, |monitor| _ = monitor.handle_question(&master, Epoch::new(epoch).unwrap(), Some(candidate)))
    }

    fn tell(&mut self, sentinel: Node, input: impl FnOnce(&mut Monitor)) -> &mut Self {
        self.world.tell(sentinel.index(), input);
        self
    }

    pub fn write_to(&mut self, server: Node, writes: usize) -> &mut Self {
        (0..writes).for_each(|_| self.world.write_to(server.index()));
        self
    }

    /// `FLUSHALL` on the first, which the others stream.
    pub fn flush(&mut self, servers: &[Node]) -> &mut Self {
        self.write_to(servers[0], 20).pass(100);
        servers.iter().for_each(|&server| self.server(server).data.writes.clear());
        self
    }

    pub fn save(&mut self, server: Node) -> &mut Self {
        self.world.save(server.index());
        self
    }

    /// The last but one goes, and stays away until it is resumed.
    pub fn replace_sentinel(&mut self) -> &mut Self {
        let newcomer = self.world.scenario.founders();
        self.world.exile = None;
        self.crash(Node::Sentinel(newcomer - 1)).resume(Node::Sentinel(newcomer))
    }

    /// `SENTINEL PAUSE`, or with `None` `SENTINEL RESUME`.
    pub fn pause(&mut self, sentinels: &[Node], ms: Option<u64>) -> &mut Self {
        for sentinel in sentinels {
            self.tell(*sentinel, |monitor| _ = monitor.pause(b"g0", ms.map(millis)).unwrap());
        }
        self
    }

    /// On every sentinel.
    pub fn drain(&mut self, server: Node) -> &mut Self {
        let hosts = AddrPattern { host: self.world.scenario.addr_of(server).host, port: None };
        (0..self.world.sentinels.len()).for_each(|it| self.world.tell(it, |it| _ = it.drain(hosts.clone()).unwrap()));
        self
    }

    pub fn reset(&mut self, sentinel: Node) -> &mut Self {
        self.world.reset(sentinel.index(), 0);
        self
    }
}

/// What has come of it.
impl Story {
    pub fn named_by(&self, sentinel: Node) -> Node {
        Node::Server(self.world.configuration(sentinel.index(), 0).expect("a running sentinel").0)
    }

    /// The master, once every running sentinel names it and every live server follows it.
    #[track_caller]
    pub fn master(&self) -> Node {
        let unexcused = self.world.divergences().into_iter().filter(|it| it.excuse != Some(Excused::Forgotten));
        assert_eq!(unexcused.map(|it| it.what).collect::<Vec<_>>(), [""; 0]);
        let named = (0..self.world.sentinels.len()).find_map(|sentinel| self.world.configuration(sentinel, 0));
        let master = Node::Server(named.expect("a running sentinel").0);
        assert_eq!(self.upstream(master), None);
        master
    }

    /// How many sentinels, and how many replicas, it lists.
    pub fn members(&self, sentinel: Node) -> (usize, usize) {
        let group = self.monitor(sentinel).groups().next().unwrap();
        (1 + group.peers().len(), group.replicas().len())
    }

    pub fn upstream(&self, server: Node) -> Option<Node> {
        self.world.servers[server.index()].master().map(Node::Server)
    }

    pub fn data(&self, server: Node) -> Vec<u32> {
        self.world.servers[server.index()].data.writes.clone()
    }

    /// How many acknowledged writes the master lacks.
    #[track_caller]
    pub fn lost_writes(&self) -> usize {
        let master = &self.world.servers[self.master().index()];
        self.world.ledger.receipts[&0].acknowledged.iter().filter(|&&write| !master.holds(write)).count()
    }

    /// How many lines of the trace hold `text`.
    pub fn count(&self, text: &str) -> usize {
        self.trace().iter().filter(|line| self.legible(line).contains(text)).count()
    }

    pub fn saw(&self, text: &str) -> bool {
        self.count(text) > 0
    }

    pub fn monitor(&self, sentinel: Node) -> &Monitor {
        let Some(Process::Ours(ours)) = &self.world.sentinels[sentinel.index()].process else {
            panic!("not one of ours")
        };
        &ours.monitor
    }

    #[track_caller]
    pub fn assert_explains(&self, sentinel: Node, text: &str) {
        let explanation = self.legible(&self.monitor(sentinel).snapshot(None).groups[0].explanation().join("\n"));
        assert!(explanation.contains(text), "{sentinel:?} explains:\n{explanation}");
    }

    fn trace(&self) -> &[String] {
        self.world.trace.as_deref().unwrap_or_default()
    }

    /// With the names that stories use, in place of addresses and numbers.
    fn legible(&self, line: &str) -> String {
        self.world.nodes().into_iter().fold(line.to_owned(), |line, node| {
            let name = match node {
                Node::Server(index) => char::from(b'A' + index as u8).to_string(),
                Node::Sentinel(index) => format!("S{index}"),
            };
            let addr = self.world.scenario.addr_of(node);
            [format!("{node:?}"), addr.to_string(), format!("{} {}", addr.host, addr.port)]
                .iter()
                .fold(line, |line, spelling| line.replace(spelling, &name))
        })
    }
}

impl Drop for Story {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.trace().iter().for_each(|line| println!("{}", self.legible(line)));
        }
    }
}
