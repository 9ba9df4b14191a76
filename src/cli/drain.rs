//! `redis-sentinel drain` and `undrain`: tell every sentinel to avoid a host, and move the masters that are there.

use std::process::ExitCode;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use clap::{Args, value_parser};

use super::failover::move_master;
use super::peers::{ask_peers, ours_only, snapshot};
use super::status::Grade;
use super::terminal::{say, warn};
use super::waiting::Waiting;
use crate::client::{Error, Reply, Target, parse_address};
use crate::monitor::{GroupSnapshot, ServerSnapshot, Snapshot};
use crate::wire::AddrPattern;

/// For the sentinel to look a name up.
const LOOK_UP_SECONDS: u32 = 2;

#[derive(Args)]
#[command(
    after_help = "Exit status: 0 no master is left there and every sentinel has confirmed, 1 otherwise, 3 no answer."
)]
pub struct Drain {
    /// The host, or one server on it
    #[arg(value_name = "HOST[:PORT]", value_parser = parse_hosts, id = "hosts")]
    hosts: AddrPattern,
    /// How many masters to move at a time
    #[arg(long, value_name = "COUNT", default_value_t = 2, value_parser = value_parser!(u8).range(1..=64))]
    parallel: u8,
    /// Stop waiting for a group after this long
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    timeout: u32,
    #[command(flatten)]
    target: Target,
}

#[derive(Args)]
#[command(
    after_help = "Exit status: 0 every sentinel has confirmed, 1 only some have or none had drained it, 3 no answer."
)]
pub struct Undrain {
    /// As it was given to `drain`
    #[arg(value_name = "HOST[:PORT]", value_parser = parse_hosts, id = "hosts")]
    hosts: AddrPattern,
    #[command(flatten)]
    target: Target,
}

fn parse_hosts(text: &str) -> Result<AddrPattern, String> {
    AddrPattern::parse(text.as_bytes()).ok_or_else(|| format!("expected {}", AddrPattern::USAGE))
}

impl Drain {
    pub fn run(&self) -> ExitCode {
        conclude(&self.target, self.drain())
    }

    /// Returns whether the host can be taken down.
    fn drain(&self) -> Result<bool, Error> {
        let hosts = self.hosts.to_string();
        let is_there = |server: &ServerSnapshot| server.drained_by.contains(&hosts);
        let ask = |verb| ours_only(self.target.connect()?.call(&["SENTINEL", verb, &hosts])?);
        ask("DRAIN")?;
        let Some(before) = self.await_servers(is_there)? else {
            ask("UNDRAIN")?;
            warn(format_args!("No server of any group is at {hosts}. Spell it as `status` does."));
            return Ok(false);
        };
        let (confirmed, missed) = tell_peers(&self.target, &before, "DRAIN", &hosts);
        say(format_args!("{} of {} sentinels now avoid {hosts}.", 1 + confirmed.len(), 1 + confirmed.len() + missed));
        self.move_all(before.groups.iter().filter(|group| is_there(&group.master)).collect());

        let after = snapshot(&self.target, None)?;
        let left: Vec<_> = after.groups.iter().filter(|group| is_there(&group.master)).map(|it| &*it.name).collect();
        match left.is_empty() {
            true => say(format_args!("No master is left at {hosts}.")),
            false => warn(format_args!("These masters are still at {hosts}: {}.", left.join(", "))),
        }
        Ok(left.is_empty() && missed == 0)
    }

    /// `None` if no server `is_there`, which is more likely a slip than a plan.
    fn await_servers(&self, is_there: impl Fn(&ServerSnapshot) -> bool) -> Result<Option<Snapshot>, Error> {
        let mut waiting = Waiting::up_to(Some(if self.hosts.host.is_name() { LOOK_UP_SECONDS } else { 0 }));
        loop {
            let snapshot = snapshot(&self.target, None)?;
            let has_one =
                |it: &GroupSnapshot| is_there(&it.master) || it.replicas.iter().any(|it| is_there(&it.server));
            if snapshot.groups.iter().any(has_one) {
                return Ok(Some(snapshot));
            }
            if waiting.pause(format!("the sentinel to find a server at {}", self.hosts)).is_err() {
                return Ok(None);
            }
        }
    }

    fn move_all(&self, groups: Vec<&GroupSnapshot>) {
        let (total, done, queue) = (groups.len(), AtomicUsize::new(0), Mutex::new(groups.into_iter()));
        let next = || queue.lock().ok()?.next();
        let work = || {
            while let Some(GroupSnapshot { name, .. }) = next() {
                let outcome = self.move_one(name).unwrap_or_else(|failure| failure);
                say(format_args!("[{}/{total}] {name}: {outcome}", done.fetch_add(1, Ordering::Relaxed) + 1));
            }
        };
        thread::scope(|scope| (0..self.parallel).for_each(|_| drop(scope.spawn(work))));
    }

    fn move_one(&self, name: &str) -> Result<String, String> {
        // The ranks of a minute ago may no longer hold.
        let group = snapshot(&self.target, Some(name)).map_err(|error| error.to_string())?.groups.pop();
        let GroupSnapshot { master, replicas, .. } = group.ok_or("It is no longer watched.")?;
        if master.drained_by.is_empty() {
            return Ok(format!("The master is {} already.", master.addr));
        }
        let fit = replicas.iter().filter(|it| it.rank.is_some() && it.replicating && it.server.drained_by.is_empty());
        let best =
            fit.min_by_key(|replica| replica.rank).ok_or("No failover: no replica elsewhere is fit and in sync.")?;
        move_master(name, parse_address(&master.addr)?, parse_address(&best.server.addr)?, &self.target, self.timeout)?;
        Ok(format!("Moved from {} to {}.", master.addr, best.server.addr))
    }
}

impl Undrain {
    pub fn run(&self) -> ExitCode {
        conclude(&self.target, self.undrain())
    }

    fn undrain(&self) -> Result<bool, Error> {
        let (hosts, snapshot) = (self.hosts.to_string(), snapshot(&self.target, None)?);
        let own = ours_only(self.target.connect()?.call(&["SENTINEL", "UNDRAIN", &hosts])?)?;
        let (mut confirmed, missed) = tell_peers(&self.target, &snapshot, "UNDRAIN", &hosts);
        confirmed.push(own);
        if confirmed.iter().all(|reply| reply.text() == "0") {
            warn(format_args!("No sentinel has drained {hosts}. SENTINEL DRAIN lists those that are."));
            return Ok(false);
        }
        say(format_args!("{} of {} sentinels no longer avoid {hosts}.", confirmed.len(), confirmed.len() + missed));
        Ok(missed == 0)
    }
}

/// Returns the replies, and how many peers gave none.
fn tell_peers(target: &Target, snapshot: &Snapshot, verb: &str, hosts: &str) -> (Vec<Reply>, usize) {
    let (mut replies, mut missed) = (Vec::new(), 0);
    for (peer, answer) in ask_peers(target, snapshot, &["SENTINEL", verb, hosts]) {
        match answer {
            Ok(reply) => replies.push(reply),
            Err(error) => {
                warn(format_args!("Sentinel {peer} has not been told: {error}"));
                missed += 1;
            }
        }
    }
    (replies, missed)
}

fn conclude(target: &Target, outcome: Result<bool, Error>) -> ExitCode {
    match outcome {
        Ok(is_done) => ExitCode::from(u8::from(!is_done)),
        Err(error) => {
            warn(format_args!("Cannot ask {}: {error}", target.endpoint()));
            Grade::Unknown.into()
        }
    }
}
