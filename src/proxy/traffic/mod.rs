//! All clients' connections: who waits, who is served next, and who has to leave.

mod dialler;
mod flow;
mod pair;

use std::collections::BTreeSet;
use std::io::{self, ErrorKind, Read, Write};
use std::time::{Duration, Instant};

use mio::event::Event;
use mio::net::TcpStream;
use mio::{Interest, Registry, Token};
use slab::Slab;

use self::dialler::Dialler;
use self::flow::End;
use self::pair::{Pair, Phase, Progress, Turn};
use super::sentinels::{Master, Sentinels};

/// The one buffer that all bytes pass through, and so the most that is kept for a slow reader.
const BUFFER_SIZE: usize = 64 << 10;
/// Outlasts one lost SYN.
const DIAL_LIMIT: Duration = Duration::from_secs(2);
/// For a client that is being closed to take its last replies.
const LEAVE_LIMIT: Duration = Duration::from_secs(5);
/// A crowd that was held must not hold up those being served.
const DIALS_PER_TURN: usize = 64;
/// A lasting overload stays visible in the log without filling it.
const COMPLAINT_PERIOD: Duration = Duration::from_secs(10);
const BOTH_WAYS: Interest = Interest::READABLE.add(Interest::WRITABLE);

const TOO_MANY: &str = "-ERR max number of clients reached\r\n";
const NO_MASTER: &str = "-MASTERDOWN The proxy found no master within its --hold-timeout\r\n";
const STOPPING: &str = "-MASTERDOWN The proxy is stopping, and has found no master\r\n";

#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub open: usize,
    pub limit: usize,
    pub held: usize,
    pub accepted: u64,
    pub refused: u64,
    pub expired: u64,
    pub switches: u64,
    pub request_bytes: u64,
    pub reply_bytes: u64,
}

/// A pair's key gives two tokens: the even one is its client's, the odd one its master's.
pub struct Traffic {
    registry: Registry,
    hold: Duration,
    pairs: Slab<Pair>,
    /// These two lists may name pairs that have gone. Looking at a pair too often is harmless.
    queue: Vec<usize>,
    frozen: BTreeSet<usize>,
    /// By arrival, so that a request which its client has given up on does not follow its retry.
    waiting: BTreeSet<(Instant, usize)>,
    deadlines: BTreeSet<(Instant, usize)>,
    dialler: Dialler,
    master_is_usable: bool,
    buffer: Box<[u8]>,
    counts: Counts,
    last_complaint: Option<Instant>,
}

impl Traffic {
    pub fn new(registry: Registry, limit: usize, hold: Duration) -> Self {
        Self {
            registry,
            hold,
            pairs: Slab::new(),
            queue: Vec::new(),
            frozen: BTreeSet::new(),
            waiting: BTreeSet::new(),
            deadlines: BTreeSet::new(),
            dialler: Dialler::default(),
            master_is_usable: false,
            buffer: vec![0; BUFFER_SIZE].into(),
            counts: Counts { limit, ..Counts::default() },
            last_complaint: None,
        }
    }

    pub fn counts(&self) -> Counts {
        Counts { open: self.pairs.len(), held: self.waiting.len(), ..self.counts }
    }

    pub fn is_empty(&self) -> bool {
        self.pairs.is_empty()
    }

    pub fn admit(&mut self, now: Instant, mut client: TcpStream) {
        if self.pairs.len() >= self.counts.limit && !self.close_oldest_lingering() {
            return self.refuse(now, client);
        }
        if self.registry.register(&mut client, Token(2 * self.pairs.vacant_key()), BOTH_WAYS).is_err() {
            return self.refuse(now, client);
        }
        self.counts.accepted += 1;
        let key = self.pairs.insert(Pair::new(client, now));
        self.wait(key);
    }

    /// A pool that reconnects after a switch may not have closed its old connections yet.
    fn close_oldest_lingering(&mut self) -> bool {
        let mut oldest = self.deadlines.first().map(|&(_, key)| key);
        oldest.take_if(|key| self.pairs[*key].phase == Phase::Lingering).map(|key| self.remove(key)).is_some()
    }

    fn refuse(&mut self, now: Instant, mut client: TcpStream) {
        self.counts.refused += 1;
        // Closing on an unread request would reset the connection, error and all.
        let _ = client.read(&mut self.buffer);
        let _ = client.write(TOO_MANY.as_bytes());
        if self.last_complaint.is_none_or(|last| now - last >= COMPLAINT_PERIOD) {
            self.last_complaint = Some(now);
            tracing::warn!("Refusing clients: {} connections are open. See --max-connections", self.pairs.len());
        }
    }

    pub fn record(&mut self, event: &Event) {
        let (key, is_master) = (event.token().0 / 2, event.token().0 % 2 == 1);
        let Some(pair) = self.pairs.get_mut(key) else { return };
        if let Some(end) = if is_master { pair.master.as_mut() } else { Some(&mut pair.client) } {
            end.record(event);
        }
        self.enqueue(key);
    }

    /// There is a new master. Whoever has not reached the old one goes to that.
    pub fn switch(&mut self, now: Instant) {
        self.counts.switches += 1;
        self.dialler = Dialler::default();
        for (key, phase) in self.phases() {
            match phase {
                Phase::Dialling => self.wait(key),
                Phase::Open => self.dismiss(now, key, Pair::leave),
                _ => {}
            }
        }
    }

    pub fn dismiss_all(&mut self, now: Instant) {
        for (key, phase) in self.phases() {
            match phase {
                Phase::Waiting | Phase::Dialling => self.dismiss(now, key, |pair| pair.turn_away(STOPPING)),
                Phase::Open => self.dismiss(now, key, Pair::leave),
                _ => {}
            }
        }
    }

    pub fn next_step(&self, now: Instant) -> Option<Instant> {
        let wants_to_dial = self.master_is_usable && !self.waiting.is_empty();
        let dial = wants_to_dial.then(|| self.dialler.retry_at().unwrap_or(now));
        let work = (!self.queue.is_empty()).then_some(now);
        [work, dial, self.deadlines.first().map(|&(at, _)| at)].into_iter().flatten().min()
    }

    pub fn step(&mut self, now: Instant, sentinels: &mut Sentinels) {
        // Requests first, then replies: the master and the clients each get a burst, and are woken less often.
        self.queue.sort_by_key(|&key| !self.pairs.get(key).is_some_and(|pair| pair.client.readable));
        let due = self.queue.len();
        for index in 0..due {
            self.serve(now, self.queue[index], sentinels);
        }
        self.queue.drain(..due);
        if !self.frozen.is_empty() && !sentinels.is_handing_over() {
            std::mem::take(&mut self.frozen).into_iter().for_each(|key| self.enqueue(key));
        }
        while let Some(&(_, key)) = self.deadlines.first().filter(|(at, _)| *at <= now) {
            self.expire(now, key, sentinels.master());
        }
        let master = sentinels.usable_master(now);
        self.master_is_usable = master.is_some();
        master.into_iter().for_each(|master| self.dial_for_waiting(now, master));
    }

    fn serve(&mut self, now: Instant, key: usize, sentinels: &mut Sentinels) {
        let Some(pair) = self.pairs.get_mut(key) else { return };
        pair.queued = false;
        match (pair.phase, sentinels.master()) {
            (Phase::Waiting | Phase::Dialling, _) if pair.is_abandoned() => return self.remove(key),
            (Phase::Dialling, Some(master)) => self.finish_dial(now, key, master),
            _ => {}
        }
        match self.pairs[key].pump(&mut Turn { buffer: &mut self.buffer, sentinels, counts: &mut self.counts }) {
            Progress::Blocked => {}
            Progress::Unfinished => self.enqueue(key),
            Progress::Frozen => drop(self.frozen.insert(key)),
            Progress::MasterLeft => self.dismiss(now, key, Pair::leave),
            Progress::Done => self.remove(key),
        }
    }

    fn dial_for_waiting(&mut self, now: Instant, master: &Master) {
        for _ in 0..DIALS_PER_TURN {
            let Some(&(_, key)) = self.waiting.first().filter(|_| self.dialler.may_dial(now)) else { return };
            let dialled = self.dialler.dial(now, master).and_then(|mut socket| {
                self.registry.register(&mut socket, Token(2 * key + 1), BOTH_WAYS)?;
                Ok(socket)
            });
            match dialled {
                Ok(socket) => {
                    self.stop_waiting(key);
                    let pair = &mut self.pairs[key];
                    (pair.phase, pair.master) = (Phase::Dialling, Some(End::new(socket)));
                    let deadline = (now + DIAL_LIMIT).min(pair.arrived + self.hold);
                    self.set_deadline(key, Some(deadline));
                }
                Err(error) => self.dialler.failed(now, master, &error),
            }
        }
    }

    fn finish_dial(&mut self, now: Instant, key: usize, master: &Master) {
        let Some(end) = self.pairs[key].master.as_ref().filter(|end| end.writable) else { return };
        // A master that has answered and then reset the connection was reached: its answer says what is wrong.
        let failure = end.failed.then(|| end.socket.peek(&mut [0]).err()).flatten();
        if let Some(error) = failure {
            self.dialler.failed(now, master, &error);
            return self.wait(key);
        }
        self.dialler.succeeded(&end.socket, master);
        self.pairs[key].phase = Phase::Open;
        self.set_deadline(key, None);
    }

    fn expire(&mut self, now: Instant, key: usize, master: Option<&Master>) {
        match (self.pairs[key].phase, master) {
            (Phase::Dialling, Some(master)) => {
                self.dialler.failed(now, master, &io::Error::from(ErrorKind::TimedOut));
                self.wait(key);
            }
            (Phase::Waiting, _) => {
                self.counts.expired += 1;
                self.dismiss(now, key, |pair| pair.turn_away(NO_MASTER));
            }
            _ => self.remove(key),
        }
    }

    fn wait(&mut self, key: usize) {
        let pair = &mut self.pairs[key];
        (pair.phase, pair.master) = (Phase::Waiting, None);
        let deadline = pair.arrived + self.hold;
        self.waiting.insert((pair.arrived, key));
        self.set_deadline(key, Some(deadline));
    }

    fn stop_waiting(&mut self, key: usize) {
        self.waiting.remove(&(self.pairs[key].arrived, key));
    }

    fn dismiss(&mut self, now: Instant, key: usize, how: impl FnOnce(&mut Pair)) {
        how(&mut self.pairs[key]);
        self.stop_waiting(key);
        self.set_deadline(key, Some(now + LEAVE_LIMIT));
        self.enqueue(key);
    }

    fn remove(&mut self, key: usize) {
        self.set_deadline(key, None);
        self.stop_waiting(key);
        self.pairs.remove(key);
    }

    fn enqueue(&mut self, key: usize) {
        if self.pairs.get_mut(key).is_some_and(|pair| !std::mem::replace(&mut pair.queued, true)) {
            self.queue.push(key);
        }
    }

    fn set_deadline(&mut self, key: usize, deadline: Option<Instant>) {
        if let Some(old) = std::mem::replace(&mut self.pairs[key].deadline, deadline) {
            self.deadlines.remove(&(old, key));
        }
        self.deadlines.extend(deadline.map(|at| (at, key)));
    }

    fn phases(&self) -> Vec<(usize, Phase)> {
        self.pairs.iter().map(|(key, pair)| (key, pair.phase)).collect()
    }
}
