//! What goes wrong, and what operators do at the worst moment.

use std::time::Duration;

use rand::RngExt;

use super::coverage::Reached;
use super::scenario::{NOBODY, Theme};
use super::sentinel::Process;
use super::world::{Happening, Node, Occasion, World, millis, pick};
use crate::monitor::{EventKind, FailoverRequest, HandoverTerms, Time};
use crate::wire::Epoch;

/// A failover takes milliseconds, so random timing would almost never hit one. An ambush waits for an
/// event, and strikes the sentinel that emits it, or what it depends on, at that very moment.
pub struct Ambush {
    pub awaited: EventKind,
    /// The sentinel and group, once the event has come.
    pub victim: Option<(usize, usize)>,
}

const AMBUSH_EVENTS: [EventKind; 6] = [
    EventKind::TryFailover,
    EventKind::Vote,
    EventKind::Elected,
    EventKind::Selected,
    EventKind::AwaitPromotion,
    EventKind::Promoted,
];

impl World {
    pub fn inject_fault(&mut self) {
        if self.now >= self.storm_ends {
            return;
        }
        let gap = pick(&mut self.rng, &[0, 10, 500, 3000, 3000]);
        let gap = self.random_delay(0, gap);
        self.after(gap, Happening::Fault);
        let sentinel = self.rng.random_range(0..self.sentinels.len());
        let group = self.rng.random_range(0..self.scenario.groups.len());
        let any_server = pick(&mut self.rng, &self.scenario.groups[group].servers);
        let master = self.configuration(sentinel, group).map_or(any_server, |(master, _)| master);
        match self.rng.random_range(0..if self.is_managed(group) { 37 } else { 32 }) {
            32.. => self.inject_managed_fault(sentinel, group, master),
            0..5 => self.strike(Node::Server(master)),
            5..7 => self.strike(Node::Server(any_server)),
            7..10 => self.strike(Node::Sentinel(sentinel)),
            10 => self.crash_host(self.scenario.servers[master].host),
            11..14 => self.partition(),
            14 => self.congest(),
            15 => self.drop_connections(),
            16 => {
                let step = pick(&mut self.rng, &[-3_600_000, -1000, 1000, 5000]);
                self.step_clock(sentinel, step);
            }
            17 => self.sicken_disk(sentinel),

            18..22 if self.scenario.theme == Theme::Healing => self.change_roles_by_hand(group),
            18..20 => self.request_failover(sentinel, group),
            20 => {
                self.note(format_args!("FAULT a proxy asks Sentinel({sentinel}), and falls silent"));
                self.ask_as_proxy(sentinel, group, None);
                self.request_failover(sentinel, group);
            }
            21 => self.reset(sentinel, group),
            22 => self.break_link(any_server),
            23 if self.servers[any_server].is_working(self.now) => self.save(any_server),
            25 => self.reuse_address(any_server),
            26 => self.starve_replica(any_server),
            24 => self.split_sites(),
            _ => self.ambush = Some(Ambush { awaited: pick(&mut self.rng, &AMBUSH_EVENTS), victim: None }),
        }
    }

    pub fn spring_ambush(&mut self) {
        let Some(Ambush { victim: Some((sentinel, group)), .. }) = self.ambush else { return };
        self.ambush = None;
        self.roll_for(Occasion::Ambush);
        let server = pick(&mut self.rng, &self.scenario.groups[group].servers);
        let other = self.rng.random_range(0..self.sentinels.len());
        match self.rng.random_range(0..10) {
            0..3 => self.strike(Node::Sentinel(sentinel)),
            3 => self.strike(Node::Server(server)),
            4 => self.isolate(&[self.scenario.sentinels[sentinel].host]),
            5 => self.isolate(&[self.scenario.servers[server].host]),
            6 => self.drop_connections(),
            7 | 8 => {
                self.run_slow_command(self.ledger.views[&(sentinel, group)].attempt.map_or(server, |it| it.old_master))
            }
            _ => self.request_failover(other, group),
        }
    }

    /// About as long as a planned failover's pause.
    pub fn run_slow_command(&mut self, server: usize) {
        let down_after = self.scenario.groups[self.scenario.servers[server].group].options.down_after;
        let length = down_after.mul_f64(self.rng.random_range(0.2..1.5));
        self.note(format_args!("FAULT Server({server}) runs a command for {length:?}"));
        self.freeze(Node::Server(server));
        self.after(length, Happening::Recover(Node::Server(server)));
    }

    /// One replica gets nothing from its master, which dies while another replica runs a slow command.
    fn starve_replica(&mut self, replica: usize) {
        let Some(master) = self.servers[replica].master().filter(|&master| master != NOBODY) else { return };
        let group = &self.scenario.groups[self.scenario.servers[replica].group];
        let (other, down_after) = (pick(&mut self.rng, &group.servers), group.options.down_after);
        self.note(format_args!("FAULT Server({replica}) starves"));
        let starved_for = self.random_delay(200, 4000);
        self.servers[replica].starved_until = self.now + starved_for + down_after * 2;
        self.after(starved_for, Happening::Crash(Node::Server(master)));
        self.after(starved_for + down_after * 4 / 5, Happening::SlowCommand(other));
    }

    /// Two sites lose each other for long, and the last sentinel's host still sees both.
    fn split_sites(&mut self) {
        let bridge = self.scenario.sentinels[self.sentinels.len() - 1].host;
        let hosts = (0..self.scenario.hosts).filter(|&host| host != bridge);
        let (site, other_site): (Vec<_>, Vec<_>) = hosts.partition(|_| self.rng.random());
        for one in site {
            self.network.cuts.extend(other_site.iter().flat_map(|&other| [(one, other), (other, one)]));
        }
        let cuts = self.network.cuts.clone();
        self.note(format_args!("FAULT two sites lose each other: {cuts:?}"));
        self.after(millis(20_000), Happening::HealNetwork);
    }

    fn fault_length(&mut self) -> Duration {
        let longest = pick(&mut self.rng, &[100, 1500, 5000, 12_000]);
        self.random_delay(longest / 10, longest)
    }

    /// Crashes or freezes a process for a while.
    fn strike(&mut self, node: Node) {
        if self.rng.random_bool(0.6) {
            return self.crash_for_a_while(node);
        }
        let length = self.fault_length();
        self.note(format_args!("FAULT {node:?} freezes for {length:?}"));
        self.freeze(node);
        self.after(length, Happening::Recover(node));
    }

    pub fn freeze(&mut self, node: Node) {
        match node {
            Node::Server(server) => self.servers[server].hung = self.servers[server].crashed_at.is_none(),
            Node::Sentinel(sentinel) if self.sentinels[sentinel].is_awake() => {
                self.sentinels[sentinel].backlog = Some(Vec::new());
                self.observe_stall(sentinel);
            }
            Node::Sentinel(_) => {}
        }
    }

    pub fn crash_for_a_while(&mut self, node: Node) {
        let length = self.fault_length();
        self.note(format_args!("FAULT {node:?} crashes for {length:?}"));
        self.crash(node);
        self.after(length, Happening::Recover(node));
    }

    pub fn crash(&mut self, node: Node) {
        match node {
            Node::Server(server) => self.crash_server(server),
            Node::Sentinel(sentinel) => self.crash_sentinel(sentinel),
        }
    }

    pub fn nodes(&self) -> Vec<Node> {
        (0..self.servers.len()).map(Node::Server).chain((0..self.sentinels.len()).map(Node::Sentinel)).collect()
    }

    fn crash_host(&mut self, host: usize) {
        for node in self.nodes() {
            if self.scenario.host_of(node) == host {
                self.crash_for_a_while(node);
            }
        }
    }

    pub fn recover(&mut self, node: Node) {
        // In the calm, what is down stays down.
        if self.now <= self.storm_ends && self.exile.map(Node::Sentinel) != Some(node) {
            self.note(format_args!("{node:?} runs"));
            match node {
                Node::Server(server) => self.recover_server(server),
                Node::Sentinel(sentinel) => self.recover_sentinel(sentinel),
            }
        }
    }

    fn partition(&mut self) {
        let side: Vec<_> = (0..self.scenario.hosts).filter(|_| self.rng.random_bool(0.35)).collect();
        self.isolate(&side);
    }

    /// Cuts the hosts off from the rest: both ways, one way, or only from some.
    fn isolate(&mut self, side: &[usize]) {
        let (outward, inward, share) =
            pick(&mut self.rng, &[(true, true, 1.0), (true, true, 0.5), (true, false, 1.0), (false, true, 1.0)]);
        for &inside in side {
            for outside in (0..self.scenario.hosts).filter(|host| !side.contains(host) && self.rng.random_bool(share)) {
                self.network.cuts.extend(outward.then_some((inside, outside)));
                self.network.cuts.extend(inward.then_some((outside, inside)));
            }
        }
        let (length, cuts) = (self.fault_length(), self.network.cuts.clone());
        self.note(format_args!("FAULT packets are dropped for {length:?}: {cuts:?}"));
        self.after(length, Happening::HealNetwork);
    }

    fn congest(&mut self) {
        let (delay, length) = (self.random_delay(20, 400), self.fault_length());
        self.note(format_args!("FAULT packets take {delay:?} longer for {length:?}"));
        self.network.congestion = delay;
        self.after(length, Happening::HealNetwork);
    }

    pub fn heal_network(&mut self) {
        self.note(format_args!("the network heals"));
        (self.network.cuts, self.network.congestion) = Default::default();
    }

    fn drop_connections(&mut self) {
        self.note(format_args!("FAULT connections are reset"));
        for conn in self.network.open.clone() {
            if self.noise.random_bool(0.3) {
                self.hang_up(conn);
            }
        }
    }

    pub fn ask_as_proxy(&mut self, sentinel: usize, group: usize, settled_for: Option<Epoch>) -> Option<HandoverTerms> {
        let (name, mut terms) = (self.scenario.groups[group].name.clone(), None);
        self.run_process(sentinel, |world, process| {
            let Process::Ours(ours) = process else { return };
            let settled_for = settled_for.unwrap_or_default();
            ours.turn(world, |ours, _| terms = ours.monitor.handle_proxy(name.as_bytes(), 1, settled_for).ok());
        });
        terms
    }

    pub fn step_clock(&mut self, sentinel: usize, step: i64) {
        self.note(format_args!("FAULT the clock of Sentinel({sentinel}) steps by {step} ms"));
        self.observe_clock_step(sentinel, step);
        self.sentinels[sentinel].clock_offset_ms += step;
        self.give_inputs(sentinel, Vec::new());
    }

    fn sicken_disk(&mut self, sentinel: usize) {
        let length = self.fault_length() + millis(2000);
        self.note(format_args!("FAULT the disk of Sentinel({sentinel}) is sick for {length:?}"));
        self.sentinels[sentinel].disk_sick_until = self.now + length;
    }

    fn request_failover(&mut self, sentinel: usize, group: usize) {
        let plan = &self.scenario.groups[group];
        let any_server = Node::Server(pick(&mut self.rng, &plan.servers));
        let to = self.rng.random_bool(0.2).then(|| self.scenario.addr_of(any_server));
        let request = FailoverRequest { coordinated: self.rng.random(), force: false, to };
        self.ask_for_failover(sentinel, group, &request);
    }

    /// Returns the error, if the request is refused.
    pub fn ask_for_failover(&mut self, sentinel: usize, group: usize, request: &FailoverRequest) -> Option<String> {
        let (name, mut refusal) = (self.scenario.groups[group].name.clone(), None);
        self.run_process(sentinel, |world, process| {
            let Process::Ours(ours) = process else { return };
            ours.turn(world, |ours, world| {
                let reply = ours.monitor.request_failover(name.as_bytes(), request);
                world.note(format_args!("OPERATOR asks Sentinel({sentinel}) for {request:?} of {name}: {reply:?}"));
                if reply.is_ok() {
                    world.observe_request(sentinel, group, request);
                }
                refusal = reply.err().map(|error| error.to_string());
            });
        });
        refusal
    }

    pub fn reset(&mut self, sentinel: usize, group: usize) {
        let name = self.scenario.groups[group].name.clone();
        self.run_process(sentinel, |world, process| {
            let Process::Ours(ours) = process else { return };
            world.coverage.count(Reached::Resets);
            ours.turn(world, |ours, _| assert_eq!(ours.monitor.reset_groups(|other| other == name.as_bytes()).0, 1));
        });
    }

    /// Ends every fault, except that some processes may be lost for good: a minority of the sentinels that
    /// leaves each quorum within reach, and one server in a group.
    pub fn begin_calm(&mut self) {
        self.note(format_args!("CALM"));
        self.roll_for(Occasion::Calm);
        (self.ambush, self.exile) = (None, None);
        self.heal_network();
        self.sentinels.iter_mut().for_each(|sentinel| sentinel.disk_sick_until = Time::ZERO);
        let count = self.sentinels.len();
        let needed = self.scenario.groups.iter().map(|group| group.options.quorum).fold(count / 2 + 1, usize::max);
        // Sentinel 0 is one of ours. Stock peers alone cannot break a tie, nor repair in this model.
        let mut lost: Vec<_> = (needed..count).filter(|_| self.rng.random_bool(0.3)).map(Node::Sentinel).collect();
        for group in 0..self.scenario.groups.len() {
            let named = self.configuration(0, group).map(|(master, _)| master);
            let master = named.filter(|_| self.scenario.groups[group].servers.len() > 2 && self.rng.random_bool(0.4));
            lost.extend(master.map(Node::Server));
        }
        for node in self.nodes() {
            if lost.contains(&node) {
                self.note(format_args!("FAULT {node:?} is lost for good"));
                self.crash(node);
            } else {
                self.recover(node);
            }
        }
    }
}
