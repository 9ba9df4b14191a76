//! What all groups and links share: the time, this sentinel's identity, and the way out.

use std::collections::{BTreeSet, VecDeque};
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bstr::BString;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::agenda::{Agenda, Job};
use super::clock::Clock;
use super::disk::Disk;
use super::event::{Event, EventKind};
use super::history::History;
use super::logins::Logins;
use super::names::Names;
use super::output::Output;
use super::packing::Packer;
use super::placement::Placement;
use super::time::{Clocks, Time};
use super::tuning::{SimulatedFailures, Tuning};
use crate::config::{GlobalOptions, LogLevel, State};
use crate::wire::{Addr, Epoch, Host, Id};

/// Any epoch up to here is believed: a millisecond timestamp fits, and 2^63 stays out of reach.
const PLAUSIBLE_EPOCH: u64 = 1 << 48;
/// Beyond that, how far one message may move the epoch.
const PLAUSIBLE_EPOCH_STEP: u64 = 1 << 16;

/// What the monitor needs besides the saved state.
pub struct Setup {
    /// The port that peers should dial, unless `announce-port` is set.
    pub port: u16,
    pub seed: [u8; 32],
}

pub struct Context {
    pub id: Id,
    /// Where peers reach this sentinel, unless `announce-port` says otherwise.
    pub port: u16,
    pub logins: Logins,
    pub placement: Placement,
    pub current_epoch: Epoch,
    pub options: GlobalOptions,
    pub tuning: Tuning,
    pub simulated_failures: SimulatedFailures,
    pub clock: Clock,
    pub agenda: Agenda,
    pub disk: Disk,
    pub names: Names,
    /// With their arguments, until the script queue takes them.
    pub(super) requested_scripts: Vec<(PathBuf, Vec<BString>)>,
    pub history: History,
    pub packer: Packer,
    /// The source addresses of our links, by which we recognise ourselves.
    pub local_ips: BTreeSet<IpAddr>,
    /// Some sentinel has been heard from another host, where our loopback addresses mean nothing.
    pub has_remote_peer: bool,
    pub outbox: VecDeque<Output>,
    /// The earliest time that the running step has asked to be woken at.
    pub alarm: Time,
    /// The latest dial that has been scheduled ahead of its usual time.
    pub last_hurried_dial: Time,
    rng: SmallRng,
    serial: u64,
}

impl Context {
    pub fn new(state: &State, Setup { port, seed }: Setup, clocks: Clocks) -> Self {
        let mut rng = SmallRng::from_seed(seed);
        let epochs = state.groups.iter().flat_map(|group| [group.config_epoch, group.leader_epoch]);
        Self {
            id: state.my_id.unwrap_or_else(|| Id::generate(|| rng.random())),
            port,
            logins: Logins::default(),
            placement: Placement { zones: Vec::new(), drained: state.drained.clone() },
            current_epoch: epochs.fold(state.current_epoch, Epoch::max),
            options: state.options.clone(),
            tuning: Tuning::default(),
            simulated_failures: SimulatedFailures::default(),
            clock: Clock::new(clocks),
            agenda: Agenda::default(),
            disk: Disk::default(),
            names: Names::default(),
            requested_scripts: Vec::new(),
            history: History::default(),
            packer: Packer::default(),
            local_ips: BTreeSet::new(),
            has_remote_peer: false,
            outbox: VecDeque::new(),
            alarm: Time::NEVER,
            last_hurried_dial: Time::ZERO,
            rng,
            serial: 0,
        }
    }

    pub fn now(&self) -> Time {
        self.clock.now
    }

    pub fn in_tilt(&self) -> bool {
        self.clock.tilt_since.is_some()
    }

    pub fn wake_at(&mut self, time: Time) {
        self.alarm = self.alarm.min(time);
    }

    /// Whether `time` has come. If not, the running step is repeated when it does.
    pub fn due(&mut self, time: Time) -> bool {
        let due = time <= self.now();
        if !due {
            self.wake_at(time);
        }
        due
    }

    /// Like `due`, for a deadline that a reply could have met: true only once all input up to it has been read.
    /// This is why our own stall never looks like someone else's silence.
    pub fn overdue(&mut self, deadline: Time) -> bool {
        self.clock.verdict_on(deadline).map_err(|known_at| self.wake_at(known_at)).is_ok()
    }

    /// A number that no other call returns.
    pub fn serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    pub fn new_id(&mut self) -> Id {
        Id::generate(|| self.rng.random())
    }

    /// Between half of `span` and all of it.
    pub fn jitter(&mut self, span: Duration) -> Duration {
        span.mul_f64(self.rng.random_range(0.5..1.0))
    }

    pub fn output(&mut self, output: Output) {
        self.outbox.push_back(output);
    }

    pub fn warn(&mut self, text: String) {
        self.output(Output::Log(LogLevel::Warning, text));
    }

    pub fn notice(&mut self, text: String) {
        self.output(Output::Log(LogLevel::Notice, text));
    }

    /// Emits an event that belongs to no group.
    pub fn emit(&mut self, kind: EventKind, payload: String) {
        self.output(Output::Event(Event { kind, group: None, subject: None, payload: payload.into() }));
    }

    /// Notes a change that belongs in the file.
    pub fn save(&mut self) {
        self.disk.note_change();
    }

    pub fn queue_script(&mut self, path: &Path, args: Vec<BString>) {
        self.requested_scripts.push((path.to_owned(), args));
        self.agenda.wake(Job::Scripts);
    }

    pub fn look_up(&mut self, host: &Host) {
        if let Host::Name(name) = host
            && self.names.begin_look_up(name, self.clock.now)
        {
            self.output(Output::Resolve(name.clone()));
        }
    }

    /// Whether an address heard from others may be used. If so, a name in it will be resolved.
    pub fn admit(&mut self, addr: &Addr) -> bool {
        let allowed = !addr.host.is_name() || self.options.resolve_hostnames;
        if allowed && self.names.ip(&addr.host).is_none() {
            self.look_up(&addr.host);
        }
        allowed && addr.port != 0
    }

    /// The form in which clients, peers and servers are told an address.
    pub fn show(&self, addr: &Addr) -> Addr {
        match self.names.ip(&addr.host) {
            Some(ip) if !self.options.announce_hostnames => Addr { host: Host::Ip(ip), port: addr.port },
            _ => addr.clone(),
        }
    }

    /// A forged or corrupt epoch could otherwise use up all those that elections need.
    pub fn is_plausible(&self, epoch: Epoch) -> bool {
        epoch.get() <= PLAUSIBLE_EPOCH.max(self.current_epoch.get()) + PLAUSIBLE_EPOCH_STEP
    }

    /// The wall clock's milliseconds.
    pub fn clock_epoch(&self) -> Epoch {
        Epoch::new(self.clock.wall.as_millis().min(PLAUSIBLE_EPOCH.into()) as u64).unwrap_or_default()
    }

    /// The address that we give in a hello sent from `local_ip`.
    pub fn own_addr(&self, local_ip: IpAddr) -> Addr {
        let announced = self.options.announce_ip.clone().filter(|_| self.ignored_announce_ip().is_none());
        let host = announced.unwrap_or(Host::Ip(local_ip));
        Addr { host, port: self.options.announce_port.unwrap_or(self.port) }
    }

    /// The `announce-ip`, if it would lead every peer to itself.
    pub fn ignored_announce_ip(&self) -> Option<&Host> {
        let is_useless = |host: &&Host| host.is_wildcard() || (self.has_remote_peer && self.names.is_loopback(host));
        self.options.announce_ip.as_ref().filter(is_useless)
    }

    /// Whether `host` is known not to be this one.
    pub fn is_remote(&self, host: &Host) -> bool {
        let ips = self.names.ips(host);
        !ips.is_empty() && !self.names.is_loopback(host) && !ips.iter().any(|ip| self.local_ips.contains(ip))
    }

    pub fn is_announced_addr(&self, addr: &Addr) -> bool {
        let port = self.options.announce_port.unwrap_or(self.port);
        self.options.announce_ip.as_ref() == Some(&addr.host) && addr.port == port
    }

    pub fn is_own_addr(&self, addr: &Addr) -> bool {
        self.local_ips.iter().any(|&ip| self.names.same(&self.own_addr(ip), addr))
    }
}

/// Remembers when a periodic task last ran. The default is due at once.
#[derive(Clone, Copy, Default)]
pub struct Cadence(Option<Time>);

impl Cadence {
    pub fn starting(now: Time) -> Self {
        Self(Some(now))
    }

    pub fn has_run(self) -> bool {
        self.0.is_some()
    }

    /// Whether the task should run now; either way the step is repeated at its next beat.
    pub fn fire(&mut self, ctx: &mut Context, period: Duration, phase: u64) -> bool {
        let fires = self.0.is_none_or(|last| ctx.due(last.next_beat(period, phase)));
        if fires {
            self.0 = Some(ctx.now());
            ctx.wake_at(ctx.now().next_beat(period, phase));
        }
        fires
    }
}
