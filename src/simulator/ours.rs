//! Drives the real monitor as the daemon does, with modelled sockets, clocks and disk.

use std::time::Duration;

use rand::RngExt;

use super::network::ConnId;
use super::redis::{error, status};
use super::scenario::{node_at, server_at};
use super::sentinel::{Handle, Input, Process, description_reply, listing_reply, opinion_reply, routine_reply};
use super::world::{Happening, Node, World, millis};
use crate::config::{PasswordFiles, State};
use crate::monitor::{Clocks, Durability, GroupView, Monitor, Output, Setup, Ticket, Time};
use crate::wire::{Command, Epoch, Frame};

/// Any date will do that clock steps cannot take below zero.
const WALL_CLOCK_AT_START_MS: i64 = 1 << 40;

pub struct Ours {
    pub monitor: Monitor,
    index: usize,
    /// The state on its way to disk, and whether it will get there.
    writing: Option<(State, bool)>,
    holding: Vec<ConnId>,
}

fn clocks(world: &World, sentinel: usize) -> Clocks {
    let offset = millis((WALL_CLOCK_AT_START_MS + world.sentinels[sentinel].clock_offset_ms) as u64);
    Clocks { now: world.now, wall: offset + world.now.since(Time::ZERO) }
}

impl Ours {
    pub fn start(world: &mut World, index: usize) -> Self {
        let port = world.scenario.addr_of(Node::Sentinel(index)).port;
        let setup = Setup { port, seed: world.noise.random() };
        let mut monitor = Monitor::new(world.sentinels[index].file.clone(), setup, clocks(world, index));
        monitor.configure(&world.scenario.settings(), &PasswordFiles::default());
        monitor.set_tuning(world.scenario.tuning.clone());
        Self { monitor, index, writing: None, holding: Vec::new() }
    }

    pub fn group(&self, group: usize) -> GroupView<'_> {
        self.monitor.groups().nth(group).expect("a group that is watched")
    }

    pub fn configuration(&self, group: usize) -> (usize, Epoch) {
        let group = self.group(group);
        (server_at(group.master_addr().port), group.config_epoch())
    }

    /// Sets the clock, lets `act` hand in its input, and carries out what follows.
    pub fn turn(&mut self, world: &mut World, act: impl FnOnce(&mut Self, &mut World)) {
        self.monitor.advance(clocks(world, self.index));
        act(self, world);
        let mut eventful = false;
        loop {
            while let Some(output) = self.monitor.poll_output() {
                eventful |= matches!(output, Output::Event(_));
                self.carry_out(world, output);
            }
            let Some(state) = self.monitor.poll_save() else { break };
            eventful = true;
            self.start_write(world, state);
        }
        self.release_replies(world);
        // A configuration that changes either way has to be announced or saved.
        if eventful || self.writing.is_some() {
            world.check_configurations(self);
        }
        world.set_timer(self.index, self.monitor.next_deadline());
    }

    pub fn index(&self) -> usize {
        self.index
    }

    pub fn handle_timer(&mut self, world: &mut World) {
        self.turn(world, |ours, _| ours.monitor.handle_timeout());
    }

    pub fn handle_inputs(&mut self, world: &mut World, inputs: Vec<Input>) {
        let local_ip = world.scenario.ip_of(Node::Sentinel(self.index));
        self.turn(world, |Self { monitor, index, .. }, world| {
            for input in inputs {
                if let Input::Reply(_, node, _) = &input {
                    world.ledger.record(*index).heard_at.insert(*node, world.now);
                }
                if let Input::Reply(_, Node::Server(server), reply) = &input {
                    world.observe_reply(*index, *server, reply);
                }
                match input {
                    Input::Connected(Handle::Ours(link)) => monitor.handle_connected(link, local_ip),
                    Input::Reply(Handle::Ours(link), _, reply) => monitor.handle_reply(link, reply),
                    Input::Lost(Handle::Ours(link), error) => monitor.handle_link_lost(link, error),
                    Input::Saved(result) => monitor.handle_saved(result),
                    _ => unreachable!("a connection of a stock sentinel"),
                }
            }
        });
    }

    fn carry_out(&mut self, world: &mut World, output: Output) {
        let me = self.index;
        match output {
            Output::Connect { link, addr, .. } => {
                let conn = world.dial(me, Handle::Ours(link), node_at(addr.port()));
                world.sentinels[me].conns.insert(Handle::Ours(link), conn);
            }
            Output::Send { link, command, .. } => {
                let Some(&conn) = world.sentinels[me].conns.get(&Handle::Ours(link)) else { return };
                if let Some(target) = world.network.get(conn).map(|conn| conn.target) {
                    world.check_command(self, target, &command);
                    world.send_command(conn, command);
                }
            }
            Output::Close(link) => {
                world.sentinels[me]
                    .conns
                    .remove(&Handle::Ours(link))
                    .into_iter()
                    .for_each(|conn| world.network.close(conn));
            }
            Output::Event(event) => {
                world.note(format_args!("Sentinel({me}) {} {}", event.kind.name(), event.payload));
                world.observe_event(self, &event);
            }
            Output::Log(_, text) => {
                world.note(format_args!("Sentinel({me}) {text}"));
                world.observe_log(me, &text);
            }
            other => panic!("nothing in a scenario calls for {other:?}"),
        }
    }

    fn start_write(&mut self, world: &mut World, state: State) {
        let me = &world.sentinels[self.index];
        let (sick, life) = (world.now < me.disk_sick_until, me.life);
        let (takes, succeeds) = match sick {
            true if world.scenario.has_slow_disks && world.noise.random() => (world.noisy_delay(600, 3000), true),
            true => (Duration::from_micros(100), false),
            false => (world.noisy_delay(1, 20), true),
        };
        if sick {
            world.observe_sick_disk(self.index, world.now + takes);
        }
        self.writing = Some((state, succeeds));
        world.after(takes, Happening::WriteDone { sentinel: self.index, life });
    }

    pub fn serve(&mut self, world: &mut World, id: ConnId) {
        self.turn(world, |ours, world| {
            let Some(conn) = world.network.get(id) else { return };
            while let Some(command) = conn.inbox.pop_front() {
                let (reply, ticket) = ours.answer(&command);
                conn.held.push_back((reply, ticket, command));
            }
            ours.holding.push(id);
        });
    }

    fn answer(&mut self, command: &Command) -> (Frame, Ticket) {
        let reply = match command {
            Command::IsMasterDown { master, epoch, candidate } => {
                let opinion = self.monitor.handle_question(master, *epoch, *candidate).expect("a plausible epoch");
                return (opinion_reply(opinion.down, opinion.voted_for, opinion.vote_epoch), opinion.ticket);
            }
            Command::Accept(name, proposal) => match self.monitor.handle_proposal(name.as_bytes(), proposal) {
                Ok(ticket) => return (status("OK"), ticket),
                Err(_) => error("ERR This sentinel has not last voted in that epoch"),
            },
            Command::DescribeMaster(name) => match self.monitor.group(name.as_bytes()) {
                Some(group) => description_reply(
                    &group.master_addr(),
                    group.config_epoch(),
                    group.failover_state(),
                    group.extra_fields(),
                    group.replicas().len(),
                ),
                None => error("ERR No such master with that name"),
            },
            Command::ListPeers(name) => listing_reply(
                self.monitor
                    .group(name.as_bytes())
                    .into_iter()
                    .flat_map(|group| group.peers())
                    .map(|peer| peer.instance),
            ),
            Command::ListReplicas(name) => listing_reply(
                self.monitor
                    .group(name.as_bytes())
                    .into_iter()
                    .flat_map(|group| group.replicas())
                    .map(|replica| replica.instance),
            ),
            Command::PublishHello(hello) => {
                self.monitor.handle_hello(hello);
                routine_reply(command)
            }
            _ => routine_reply(command),
        };
        (reply, Ticket::default())
    }

    fn release_replies(&mut self, world: &mut World) {
        let (monitor, me) = (&self.monitor, self.index);
        self.holding.retain(|&id| {
            loop {
                let Some(conn) = world.network.get(id) else { return false };
                let Some(&(_, ticket, _)) = conn.held.front() else { return false };
                if monitor.durability(ticket) == Durability::Pending {
                    return true;
                }
                let ((reply, _, command), asker) = (conn.held.pop_front().unwrap(), conn.dialer);
                let is_unsaved =
                    matches!(command, Command::Accept(..)) && monitor.durability(ticket) == Durability::Failed;
                let reply = if is_unsaved { error("ERR Failed to save config file") } else { reply };
                world.check_answer(me, asker, &command, &reply);
                world.send_reply(id, reply);
            }
        });
    }
}

impl World {
    /// Hands one of ours an input, if it is awake.
    pub fn tell(&mut self, sentinel: usize, input: impl FnOnce(&mut Monitor)) {
        self.run_process(sentinel, |world, process| {
            let Process::Ours(ours) = process else { panic!("not one of ours") };
            ours.turn(world, |ours, _| input(&mut ours.monitor));
        });
    }

    /// The writer thread goes on while the monitor's is stalled.
    pub fn finish_write(&mut self, sentinel: usize, life: u32) {
        let me = &mut self.sentinels[sentinel];
        let Some(Process::Ours(ours)) = me.process.as_mut().filter(|_| me.life == life) else { return };
        let (state, succeeded) = ours.writing.take().expect("a write in progress");
        if succeeded {
            self.check_file(sentinel, &state);
            self.sentinels[sentinel].file = state;
            self.observe_saved_configurations(sentinel);
        }
        let result = if succeeded { Ok(()) } else { Err("No space left on device".to_owned()) };
        self.give_inputs(sentinel, vec![Input::Saved(result)]);
    }
}
