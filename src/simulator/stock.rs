//! A peer that follows stock Sentinel's simpler rules, as its documentation and its behaviour show them.
//!
//! It acts on ticks only, refuses votes below its one global epoch, waits twice `failover-timeout` after any
//! vote or attempt, and saves at once. It knows every member from the start.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::coverage::Reached;
use super::network::ConnId;
use super::redis::bulk;
use super::scenario::server_at;
use super::sentinel::{Handle, Input, description_reply, opinion_reply, read_opinion, routine_reply};
use super::world::{Node, World};
use crate::config::GroupState;
use crate::monitor::{TICK, Time};
use crate::wire::{ClientKind, Command, Epoch, Frame, Hello, Id, Info};

const SECOND: Duration = Duration::from_secs(1);

pub struct Stock {
    me: usize,
    ticks: u64,
    /// Each connected link, and the commands on it that await a reply.
    links: BTreeMap<Node, VecDeque<Command>>,
    /// Each server's last INFO, and when it came.
    seen: BTreeMap<usize, (Info, Time)>,
    groups: Vec<Watch>,
}

#[derive(Default)]
struct Watch {
    since: Time,
    last_seen_as_master: Time,
    down: bool,
    agreed: BTreeMap<usize, Time>,
    votes: BTreeMap<usize, (Option<Id>, Epoch)>,
    voted_for: Option<Id>,
    hold_until: Time,
    attempt: Option<Attempt>,
}

#[derive(Clone, Copy)]
struct Attempt {
    epoch: Epoch,
    since: Time,
    promoting: Option<usize>,
}

impl Stock {
    pub fn start(world: &World, me: usize) -> Self {
        let groups = world.scenario.groups.iter().map(|_| Watch { since: world.now, ..Watch::default() });
        Self { me, ticks: 0, links: BTreeMap::new(), seen: BTreeMap::new(), groups: groups.collect() }
    }

    fn saved<'a>(&self, world: &'a mut World, group: usize) -> &'a mut GroupState {
        &mut world.sentinels[self.me].file.groups[group]
    }

    fn peers(&self, world: &World) -> impl Iterator<Item = Node> + use<> {
        let me = self.me;
        (0..world.sentinels.len()).filter(move |&peer| peer != me).map(Node::Sentinel)
    }

    fn send(&mut self, world: &mut World, to: Node, command: Command) {
        match (self.links.get_mut(&to), world.sentinels[self.me].conns.get(&Handle::Stock(to))) {
            (Some(pending), Some(&conn)) => {
                pending.push_back(command.clone());
                world.send_command(conn, command);
            }
            (_, Some(_)) => {}
            (_, None) => {
                let conn = world.dial(self.me, Handle::Stock(to), to);
                world.sentinels[self.me].conns.insert(Handle::Stock(to), conn);
            }
        }
    }

    pub fn tick(&mut self, world: &mut World) {
        self.ticks += 1;
        let jitter = world.noisy_delay(0, 10);
        world.set_timer(self.me, world.now + TICK + jitter);
        for group in 0..self.groups.len() {
            let (master, options) =
                (server_at(self.saved(world, group).master.port), self.saved(world, group).options.clone());
            let heard = self.seen.get(&master).map_or(Time::ZERO, |&(_, at)| at).max(self.groups[group].since);
            let watch = &mut self.groups[group];
            if self.seen.get(&master).is_none_or(|(info, _)| info.is_master()) {
                watch.last_seen_as_master = world.now;
            }
            let demoted =
                world.now.since(watch.last_seen_as_master.max(watch.since)) > options.down_after + SECOND * 20;
            watch.down = demoted || world.now.since(heard) > options.down_after + SECOND / 2;
            watch.agreed.retain(|_, at| watch.down && world.now.since(*at) < SECOND * 5);
            if watch.down
                && watch.agreed.len() + 1 >= options.quorum
                && watch.attempt.is_none()
                && world.now >= watch.hold_until
            {
                self.stand(world, group);
            }
            self.advance(world, group);
            self.probe(world, group);
        }
    }

    fn probe(&mut self, world: &mut World, group: usize) {
        if self.ticks % 4 == 1 {
            for server in world.scenario.groups[group].servers.clone() {
                self.send(world, Node::Server(server), Command::Info);
            }
        }
        if self.ticks % 10 == 1 && self.groups[group].down {
            self.ask(world, group);
        }
        if self.ticks % 20 == 2 {
            self.say_hello(world, group);
        }
    }

    fn say_hello(&mut self, world: &mut World, group: usize) {
        let GroupState { name, master, config_epoch, .. } = self.saved(world, group).clone();
        let (sender, id) = (world.scenario.addr_of(Node::Sentinel(self.me)), world.scenario.sentinels[self.me].id);
        let current_epoch = world.sentinels[self.me].file.current_epoch;
        let hello = Box::new(Hello { sender, id, current_epoch, group: name, master, config_epoch });
        for node in self.peers(world).chain(world.scenario.groups[group].servers.clone().into_iter().map(Node::Server))
        {
            self.send(world, node, Command::PublishHello(hello.clone()));
        }
    }

    fn ask(&mut self, world: &mut World, group: usize) {
        let (master, attempt) = (self.saved(world, group).master.clone(), self.groups[group].attempt);
        let epoch = attempt.map_or(world.sentinels[self.me].file.current_epoch, |attempt| attempt.epoch);
        let question =
            Command::IsMasterDown { master, epoch, candidate: attempt.map(|_| world.scenario.sentinels[self.me].id) };
        self.peers(world).for_each(|peer| self.send(world, peer, question.clone()));
    }

    fn stand(&mut self, world: &mut World, group: usize) {
        let epoch = world.sentinels[self.me].file.current_epoch.next().unwrap();
        world.note(format_args!("Sentinel({}) stands for g{group} in epoch {epoch}", self.me));
        self.vote(world, group, world.scenario.sentinels[self.me].id, epoch);
        self.groups[group].attempt = Some(Attempt { epoch, since: world.now, promoting: None });
        self.ask(world, group);
    }

    fn vote(&mut self, world: &mut World, group: usize, candidate: Id, epoch: Epoch) {
        let (jitter, file) = (world.noisy_delay(0, 1000), &mut world.sentinels[self.me].file);
        file.current_epoch = file.current_epoch.max(epoch);
        let saved = &mut file.groups[group];
        if saved.leader_epoch < epoch && file.current_epoch == epoch {
            saved.leader_epoch = epoch;
            self.groups[group].voted_for = Some(candidate);
            self.groups[group].hold_until = world.now + saved.options.failover_timeout * 2 + jitter;
        }
    }

    fn advance(&mut self, world: &mut World, group: usize) {
        let Some(attempt) = self.groups[group].attempt else { return };
        let (options, id) = (self.saved(world, group).options.clone(), world.scenario.sentinels[self.me].id);
        let votes = 1 + self.groups[group].votes.values().filter(|&&vote| vote == (Some(id), attempt.epoch)).count();
        let expired = world.now.since(attempt.since) > options.failover_timeout;
        match attempt.promoting {
            Some(chosen) if self.seen[&chosen].0.is_master() => self.finish(world, group, chosen, attempt.epoch),
            _ if expired => self.groups[group].attempt = None,
            None if votes >= options.quorum.max(world.sentinels.len() / 2 + 1) => {
                world.check_leader(self.me, group, attempt.epoch);
                let chosen = self.select(world, group);
                chosen.into_iter().for_each(|chosen| self.order(world, chosen, None));
                self.groups[group].attempt = chosen.map(|_| Attempt { promoting: chosen, ..attempt });
            }
            _ => {}
        }
    }

    fn select(&self, world: &World, group: usize) -> Option<usize> {
        let master = server_at(world.sentinels[self.me].file.groups[group].master.port);
        let ranked =
            world.scenario.groups[group].servers.iter().filter(|&&server| server != master).filter_map(|&server| {
                let (info, _) = self.seen.get(&server).filter(|(_, at)| world.now.since(*at) < SECOND)?;
                let priority = world.scenario.servers[server].priority;
                (priority > 0).then_some((priority, std::cmp::Reverse(info.offset), server))
            });
        ranked.min().map(|(.., server)| server)
    }

    fn order(&mut self, world: &mut World, server: usize, master: Option<usize>) {
        let follow = Command::Follow(master.map(|master| world.scenario.addr_of(Node::Server(master))));
        let kill = [ClientKind::Normal, ClientKind::PubSub].map(Command::KillClients);
        for command in [Command::Multi, follow, Command::RewriteConfig].into_iter().chain(kill).chain([Command::Exec]) {
            self.send(world, Node::Server(server), command);
        }
    }

    fn finish(&mut self, world: &mut World, group: usize, promoted: usize, epoch: Epoch) {
        world.coverage.count(Reached::StockFailovers);
        let old = server_at(self.saved(world, group).master.port);
        self.adopt(world, group, promoted, epoch);
        self.say_hello(world, group);
        for server in world.scenario.groups[group].servers.clone() {
            if server != promoted && server != old {
                self.order(world, server, Some(promoted));
            }
        }
    }

    fn adopt(&mut self, world: &mut World, group: usize, master: usize, epoch: Epoch) {
        world.note(format_args!("Sentinel({}) names Server({master}) from epoch {epoch}", self.me));
        let (addr, saved) = (world.scenario.addr_of(Node::Server(master)), self.saved(world, group));
        let moved = std::mem::replace(&mut saved.master, addr.clone()) != addr;
        saved.config_epoch = epoch;
        if moved {
            self.groups[group] =
                Watch { since: world.now, voted_for: self.groups[group].voted_for, ..Watch::default() };
        }
        self.groups[group].attempt.take_if(|attempt| attempt.epoch <= epoch);
    }

    fn hear(&mut self, world: &mut World, hello: &Hello) {
        let (group, file) = (world.scenario.group_named(&hello.group), &mut world.sentinels[self.me].file);
        file.current_epoch = file.current_epoch.max(hello.current_epoch);
        if hello.config_epoch > file.groups[group].config_epoch {
            self.adopt(world, group, server_at(hello.master.port), hello.config_epoch);
        }
    }

    pub fn handle_input(&mut self, world: &mut World, input: Input) {
        match input {
            Input::Connected(Handle::Stock(node)) => drop(self.links.insert(node, VecDeque::new())),
            Input::Lost(handle @ Handle::Stock(node), _) => {
                self.links.remove(&node);
                world.sentinels[self.me].conns.remove(&handle);
            }
            Input::Reply(_, Node::Server(_), Frame::Array(parts)) if parts.first() == Some(&bulk("message")) => {
                let Frame::BulkString(text) = &parts[2] else { unreachable!("a hello is text") };
                self.hear(world, &Hello::parse(text).unwrap());
            }
            Input::Reply(_, node, reply) => {
                if let Some(command) = self.links.get_mut(&node).and_then(VecDeque::pop_front) {
                    self.handle_reply(world, node, &command, &reply);
                }
            }
            _ => unreachable!("an input for one of our sentinels"),
        }
    }

    fn handle_reply(&mut self, world: &World, from: Node, command: &Command, reply: &Frame) {
        match (from, command, reply) {
            (Node::Server(server), Command::Info, Frame::BulkString(text)) => {
                self.seen.insert(server, (Info::parse(text).unwrap(), world.now));
            }
            (Node::Sentinel(peer), Command::IsMasterDown { master, .. }, reply) => {
                let (down, candidate, epoch) = read_opinion(reply);
                let watch = &mut self.groups[world.scenario.servers[server_at(master.port)].group];
                watch.votes.insert(peer, (candidate, epoch));
                watch.agreed.remove(&peer);
                watch.agreed.extend(down.then_some((peer, world.now)));
            }
            _ => {}
        }
    }

    pub fn serve(&mut self, world: &mut World, id: ConnId) {
        while let Some((command, asker)) =
            world.network.get(id).and_then(|conn| Some((conn.inbox.pop_front()?, conn.dialer)))
        {
            let reply = self.answer(world, &command);
            world.check_answer(self.me, asker, &command, &reply);
            world.send_reply(id, reply);
        }
    }

    fn answer(&mut self, world: &mut World, command: &Command) -> Frame {
        match command {
            Command::IsMasterDown { master, epoch, candidate } => {
                let group = world.scenario.servers[server_at(master.port)].group;
                let known = self.saved(world, group).master == *master;
                let down = known && self.groups[group].down;
                let Some(candidate) = candidate.filter(|_| known) else {
                    return opinion_reply(down, None, Epoch::ZERO);
                };
                self.vote(world, group, candidate, *epoch);
                opinion_reply(down, self.groups[group].voted_for, self.saved(world, group).leader_epoch)
            }
            Command::DescribeMaster(name) => {
                let group = world.scenario.group_named(name);
                let state =
                    |attempt: Attempt| if attempt.promoting.is_some() { "wait_promotion" } else { "wait_start" };
                let saved = self.saved(world, group);
                description_reply(
                    &saved.master,
                    saved.config_epoch,
                    self.groups[group].attempt.map(state),
                    Vec::new(),
                    saved.replicas.len(),
                )
            }
            Command::PublishHello(hello) => {
                self.hear(world, hello);
                routine_reply(command)
            }
            _ => routine_reply(command),
        }
    }
}

impl World {
    /// A stock peer hears the hellos on every server. Only news that their sender does not tell it anyway is passed on.
    pub fn let_stock_overhear(&mut self, server: usize, published_on: ConnId, hello: &Hello, message: &Frame) {
        let (group, sender) = (self.scenario.servers[server].group, self.network.get(published_on).unwrap().dialer);
        for conn in self.network.to(Node::Server(server)) {
            let peer = self.network.get(conn).unwrap().dialer;
            let is_news = self.scenario.sentinels[peer].stock
                && hello.config_epoch > self.sentinels[peer].file.groups[group].config_epoch;
            if is_news
                && self.network.matching(|to| to.dialer == sender && to.target == Node::Sentinel(peer)).is_empty()
            {
                self.send_reply(conn, message.clone());
            }
        }
    }
}
