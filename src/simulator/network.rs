//! TCP between hosts: ordered, delayed, and held up or timed out by partitions.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use rand::RngExt;

use super::sentinel::{Handle, Input};
use super::world::{Happening, Node, World};
use crate::monitor::{LinkError, Ticket, Time};
use crate::wire::{Command, Frame};

/// As the daemon sets its sockets up: a SYN every half second, and a limit on dials and on unacknowledged data.
const SYN_INTERVAL: Duration = Duration::from_millis(500);
const GIVE_UP_AFTER: Duration = Duration::from_millis(1500);
const RETRANSMIT_INTERVAL: Duration = Duration::from_millis(200);

pub type ConnId = usize;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Way {
    Out,
    Back,
}

#[derive(Default)]
pub struct Network {
    /// Ids are never reused.
    conns: Vec<Option<Box<Conn>>>,
    pub open: BTreeSet<ConnId>,
    /// Packets from the first host to the second are dropped.
    pub cuts: BTreeSet<(usize, usize)>,
    pub congestion: Duration,
}

pub struct Conn {
    pub dialer: usize,
    pub handle: Handle,
    pub target: Node,
    /// The target has accepted it and not yet closed it.
    pub accepted: bool,
    /// Commands that have arrived, and that the target has not got to yet.
    pub inbox: VecDeque<Command>,
    /// A sentinel's replies that wait for its disk, or behind one that does.
    pub held: VecDeque<(Frame, Ticket, Command)>,
    /// The commands of an open MULTI, and whether one was refused.
    pub transaction: Option<(Vec<Command>, bool)>,
    pub subscribed: bool,
    /// The dialer has let go. What had arrived by then is still carried out.
    pub abandoned: bool,
    dialed: Time,
    out: VecDeque<(Time, Command)>,
    back: VecDeque<(Time, Input)>,
    /// The target has timed out, and its dialer finds that out only by writing.
    half_open: bool,
}

impl Network {
    pub fn get(&mut self, conn: ConnId) -> Option<&mut Conn> {
        self.conns[conn].as_deref_mut()
    }

    pub fn close(&mut self, id: ConnId) {
        if let Some(conn) = self.get(id).filter(|conn| !conn.inbox.is_empty()) {
            (conn.abandoned, conn.out, conn.back) = (true, VecDeque::new(), VecDeque::new());
        } else {
            self.conns[id] = None;
            self.open.remove(&id);
        }
    }

    pub fn matching(&self, wanted: impl Fn(&Conn) -> bool) -> Vec<ConnId> {
        self.open.iter().copied().filter(|&conn| self.conns[conn].as_deref().is_some_and(&wanted)).collect()
    }

    pub fn to(&self, target: Node) -> Vec<ConnId> {
        self.matching(|conn| conn.target == target && conn.accepted)
    }

    pub fn joins(&self, a: usize, b: usize) -> bool {
        !self.cuts.contains(&(a, b)) && !self.cuts.contains(&(b, a))
    }
}

impl World {
    fn transit_time(&mut self) -> Duration {
        (self.scenario.latency + self.network.congestion).mul_f64(self.noise.random_range(0.5..1.5))
    }

    fn hosts_of(&self, conn: ConnId) -> Option<(usize, usize)> {
        let conn = self.network.conns[conn].as_ref()?;
        Some((self.scenario.sentinels[conn.dialer].host, self.scenario.host_of(conn.target)))
    }

    pub fn dial(&mut self, dialer: usize, handle: Handle, target: Node) -> ConnId {
        let (id, (inbox, held, out, back)) = (self.network.conns.len(), Default::default());
        let (accepted, subscribed, half_open, dialed) = (false, false, false, self.now);
        let conn = Conn {
            dialer,
            handle,
            target,
            accepted,
            inbox,
            held,
            transaction: None,
            subscribed,
            abandoned: false,
            dialed,
            out,
            back,
            half_open,
        };
        self.network.conns.push(Some(Box::new(conn)));
        self.network.open.insert(id);
        let transit = self.transit_time();
        self.after(transit, Happening::Syn(id));
        id
    }

    pub fn handle_syn(&mut self, id: ConnId) {
        let Some((from, to)) = self.hosts_of(id) else { return };
        let Some(&mut Conn { target, dialed, handle, dialer, .. }) = self.network.get(id) else { return };
        if self.sentinels[dialer].out_of_descriptors {
            return self.tell_dialer(id, Input::Lost(handle, LinkError::Local("too many open files".to_owned())));
        }
        if !self.network.joins(from, to) {
            if self.now + SYN_INTERVAL < dialed + GIVE_UP_AFTER {
                return self.after(SYN_INTERVAL, Happening::Syn(id));
            }
            return self.tell_dialer(id, Input::Lost(handle, LinkError::TimedOut));
        }
        let listening = self.is_running(target);
        self.network.get(id).unwrap().accepted = listening;
        self.send_back(id, if listening { Input::Connected(handle) } else { Input::Lost(handle, LinkError::Refused) });
    }

    pub fn send_command(&mut self, id: ConnId, command: Command) {
        let (now, transit) = (self.now, self.transit_time());
        let Some(conn) = self.network.get(id) else { return };
        // What is written together travels together.
        let due = conn.out.back().map_or(now + transit, |&(last, _)| last.max(now));
        conn.out.push_back((due, command));
        if conn.out.len() == 1 {
            self.at(due, Happening::Arrival(id, Way::Out));
        }
    }

    pub fn send_reply(&mut self, id: ConnId, reply: Frame) {
        if let Some(&mut Conn { handle, target, accepted: true, .. }) = self.network.get(id) {
            self.send_back(id, Input::Reply(handle, target, reply));
        }
    }

    /// The target closes the connection.
    pub fn hang_up(&mut self, id: ConnId) {
        let Some(conn) = self.network.get(id).filter(|conn| conn.accepted) else { return };
        (conn.accepted, conn.inbox, conn.held) = Default::default();
        let handle = conn.handle;
        self.send_back(id, Input::Lost(handle, LinkError::Closed));
        self.sweep(id);
    }

    fn send_back(&mut self, id: ConnId, input: Input) {
        let (now, transit) = (self.now, self.transit_time());
        let Some(conn) = self.network.get(id).filter(|conn| !conn.half_open && !conn.abandoned) else { return };
        let due = conn.back.back().map_or(now + transit, |&(last, _)| last.max(now));
        conn.back.push_back((due, input));
        if conn.back.len() == 1 {
            self.at(due, Happening::Arrival(id, Way::Back));
        }
    }

    pub fn handle_arrival(&mut self, id: ConnId, way: Way) {
        let Some((dialer, target)) = self.hosts_of(id) else { return };
        let cut = self.network.cuts.contains(&if way == Way::Out { (dialer, target) } else { (target, dialer) });
        let (now, conn) = (self.now, self.network.get(id).unwrap());
        let oldest =
            if way == Way::Out { conn.out.front().map(|sent| sent.0) } else { conn.back.front().map(|sent| sent.0) };
        let Some(oldest) = oldest else { return };
        let (handle, dialer) = (conn.handle, conn.dialer);
        match way {
            _ if cut && now < oldest + GIVE_UP_AFTER => self.after(RETRANSMIT_INTERVAL, Happening::Arrival(id, way)),
            Way::Back if cut && conn.subscribed => {
                (conn.half_open, conn.accepted, conn.back) = (true, false, VecDeque::new())
            }
            _ if cut || conn.half_open => self.tell_dialer(id, Input::Lost(handle, LinkError::TimedOut)),
            Way::Out if !conn.accepted => conn.out.clear(),
            Way::Out => {
                conn.inbox.extend(conn.out.drain(..).map(|(_, command)| command));
                self.serve(id);
            }
            Way::Back => {
                let inputs: Vec<_> = conn.back.drain(..).map(|(_, input)| input).collect();
                if matches!(inputs.last(), Some(Input::Lost(..))) {
                    self.network.close(id);
                }
                self.give_inputs(dialer, inputs);
            }
        }
    }

    fn tell_dialer(&mut self, id: ConnId, lost: Input) {
        let Some(&mut Conn { dialer, .. }) = self.network.get(id) else { return };
        self.network.close(id);
        self.give_inputs(dialer, vec![lost]);
    }

    /// Lets the target work through the commands that have arrived, as far as it can.
    pub fn serve(&mut self, id: ConnId) {
        match self.network.get(id).map(|conn| conn.target) {
            Some(Node::Server(server)) => self.serve_redis(server, id),
            Some(Node::Sentinel(sentinel)) => self.serve_peer(sentinel, id),
            None => {}
        }
        self.sweep(id);
    }

    fn sweep(&mut self, id: ConnId) {
        if self.network.get(id).is_some_and(|conn| conn.abandoned) {
            self.network.close(id);
        }
    }

    fn is_running(&self, node: Node) -> bool {
        match node {
            Node::Server(server) => self.servers[server].crashed_at.is_none(),
            Node::Sentinel(sentinel) => self.sentinels[sentinel].process.is_some(),
        }
    }
}
