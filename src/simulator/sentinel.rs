//! The life of a sentinel process of either kind: starting, stalling, crashing, and answering peers.

use std::collections::BTreeMap;

use super::network::ConnId;
use super::ours::Ours;
use super::redis::{bulk, error, status};
use super::scenario::server_at;
use super::stock::Stock;
use super::world::{Happening, Node, World};
use crate::config::State;
use crate::monitor::{InstanceView, LinkError, LinkId, Time};
use crate::wire::{Addr, Command, Epoch, Frame, Id};

/// What a sentinel calls one of its connections.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Handle {
    Ours(LinkId),
    Stock(Node),
}

pub enum Input {
    Connected(Handle),
    Reply(Handle, Node, Frame),
    Lost(Handle, LinkError),
    Saved(Result<(), String>),
}

pub enum Process {
    Ours(Box<Ours>),
    Stock(Box<Stock>),
}

pub struct Sentinel {
    pub process: Option<Process>,
    /// What a restart would find.
    pub file: State,
    /// Counts restarts.
    pub life: u32,
    pub conns: BTreeMap<Handle, ConnId>,
    /// While it is stalled: what has arrived meanwhile.
    pub backlog: Option<Vec<Input>>,
    pub timer: Time,
    pub clock_offset_ms: i64,
    pub disk_sick_until: Time,
    pub out_of_descriptors: bool,
}

impl Sentinel {
    pub fn new(file: State) -> Self {
        let (process, conns, backlog) = Default::default();
        Self {
            process,
            file,
            life: 0,
            conns,
            backlog,
            timer: Time::NEVER,
            clock_offset_ms: 0,
            disk_sick_until: Time::ZERO,
            out_of_descriptors: false,
        }
    }

    pub fn is_awake(&self) -> bool {
        self.process.is_some() && self.backlog.is_none()
    }
}

pub fn opinion_reply(down: bool, candidate: Option<Id>, epoch: Epoch) -> Frame {
    let candidate = candidate.map_or_else(|| "*".to_owned(), |id| id.to_string());
    Frame::Array(vec![Frame::Integer(down.into()), bulk(candidate), Frame::Integer(epoch.get() as i64)])
}

pub fn read_opinion(reply: &Frame) -> (bool, Option<Id>, Epoch) {
    match reply {
        Frame::Array(items) => match &items[..] {
            [Frame::Integer(down), Frame::BulkString(candidate), Frame::Integer(epoch)] => {
                (*down == 1, Id::parse(candidate), Epoch::new(*epoch as u64).unwrap())
            }
            _ => panic!("a malformed opinion: {reply:?}"),
        },
        _ => panic!("a malformed opinion: {reply:?}"),
    }
}

pub fn description_reply(
    master: &Addr,
    config_epoch: Epoch,
    failover_state: Option<&'static str>,
    mut extra: Vec<(&'static str, String)>,
    replicas: usize,
) -> Frame {
    extra.push(("num-slaves", replicas.to_string()));
    let state = failover_state.into_iter().flat_map(|state| [bulk("failover-state"), bulk(state)]);
    let fields = [
        ("ip", master.host.to_string()),
        ("port", master.port.to_string()),
        ("config-epoch", config_epoch.to_string()),
    ];
    Frame::Array(
        fields.into_iter().chain(extra).flat_map(|(name, value)| [bulk(name), bulk(value)]).chain(state).collect(),
    )
}

/// `SENTINEL SENTINELS` or `SLAVES`.
pub fn listing_reply(members: impl Iterator<Item = InstanceView>) -> Frame {
    let describe = |member: InstanceView| {
        let fields = [
            ("ip", member.addr.host.to_string()),
            ("port", member.addr.port.to_string()),
            ("runid", member.run_id.map(|id| id.to_string()).unwrap_or_default()),
            ("flags", member.flags.names().collect::<Vec<_>>().join(",")),
        ];
        Frame::Array(fields.into_iter().flat_map(|(name, value)| [bulk(name), bulk(value)]).collect())
    };
    Frame::Array(members.map(describe).collect())
}

pub fn routine_reply(command: &Command) -> Frame {
    match command {
        Command::Ping => status("PONG"),
        Command::SetName(_) | Command::PublishHello(_) => status("OK"),
        _ => error("ERR unknown command"),
    }
}

impl World {
    /// Starts it if it has crashed, and lets it go on if it is stalled.
    pub fn recover_sentinel(&mut self, sentinel: usize) {
        let backlog = self.sentinels[sentinel].backlog.take();
        if self.sentinels[sentinel].process.is_none() {
            let process = match self.scenario.sentinels[sentinel].stock {
                true => Process::Stock(Box::new(Stock::start(self, sentinel))),
                false => Process::Ours(Box::new(Ours::start(self, sentinel))),
            };
            self.sentinels[sentinel].process = Some(process);
            self.observe_start(sentinel);
        } else if backlog.is_some() {
            self.observe_end_of_stall(sentinel);
        }
        self.give_inputs(sentinel, backlog.unwrap_or_default());
        self.network.to(Node::Sentinel(sentinel)).into_iter().for_each(|conn| self.serve(conn));
        self.set_timer(sentinel, self.now);
    }

    pub fn crash_sentinel(&mut self, sentinel: usize) {
        self.observe_crash(sentinel);
        let me = &mut self.sentinels[sentinel];
        (me.process, me.backlog, me.timer, me.life) = (None, None, Time::NEVER, me.life + 1);
        std::mem::take(&mut me.conns).into_values().for_each(|conn| self.network.close(conn));
        self.network.to(Node::Sentinel(sentinel)).into_iter().for_each(|conn| self.hang_up(conn));
    }

    pub fn set_timer(&mut self, sentinel: usize, time: Time) {
        let time = time.max(self.now);
        if time < self.sentinels[sentinel].timer {
            self.sentinels[sentinel].timer = time;
            self.at(time, Happening::Timer { sentinel });
        }
    }

    pub fn handle_timer(&mut self, sentinel: usize) {
        if self.sentinels[sentinel].timer == self.now {
            self.sentinels[sentinel].timer = Time::NEVER;
            self.run_process(sentinel, |world, process| match process {
                Process::Ours(ours) => ours.handle_timer(world),
                Process::Stock(stock) => stock.tick(world),
            });
        }
    }

    pub fn give_inputs(&mut self, sentinel: usize, inputs: Vec<Input>) {
        let me = &mut self.sentinels[sentinel];
        if let Some(backlog) = &mut me.backlog {
            return backlog.extend(inputs);
        }
        if let Some(Input::Lost(handle, _)) = inputs.last() {
            me.conns.remove(handle);
        }
        self.run_process(sentinel, |world, process| match process {
            Process::Ours(ours) => ours.handle_inputs(world, inputs),
            Process::Stock(stock) => inputs.into_iter().for_each(|input| stock.handle_input(world, input)),
        });
    }

    pub fn serve_peer(&mut self, sentinel: usize, conn: ConnId) {
        self.run_process(sentinel, |world, process| match process {
            Process::Ours(ours) => ours.serve(world, conn),
            Process::Stock(stock) => stock.serve(world, conn),
        });
    }

    /// Takes the process out of the world, if it is awake, so that it can act on the world.
    pub fn run_process(&mut self, sentinel: usize, act: impl FnOnce(&mut Self, &mut Process)) {
        if self.sentinels[sentinel].is_awake() {
            let mut process = self.sentinels[sentinel].process.take().unwrap();
            act(self, &mut process);
            self.sentinels[sentinel].process = Some(process);
        }
    }

    /// The master that a running sentinel names, and from which epoch.
    pub fn configuration(&self, sentinel: usize, group: usize) -> Option<(usize, Epoch)> {
        Some(match self.sentinels[sentinel].process.as_ref()? {
            Process::Ours(ours) if ours.monitor.groups().len() == 0 => return None,
            Process::Ours(ours) => ours.configuration(group),
            Process::Stock(_) => {
                let saved = &self.sentinels[sentinel].file.groups[group];
                (server_at(saved.master.port), saved.config_epoch)
            }
        })
    }
}
