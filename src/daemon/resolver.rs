//! Host name look-ups, on threads that exist only while there is work.
//!
//! A look-up cannot be cancelled, and one that hangs keeps its thread. So names queue in separate lanes, by how their
//! last look-up went, and each lane has threads of its own.

use std::collections::{HashMap, HashSet, VecDeque};
use std::net::{IpAddr, ToSocketAddrs};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::threads::{self, lock};

/// Enough that a few dozen hanging names leave their lane open; a waiting thread costs little but its socket.
const THREADS_PER_LANE: usize = 32;
/// A resolver's shortest timeout is one second, so a look-up that met one took longer than this.
const SLOW: Duration = Duration::from_millis(900);
/// More names than there can be descriptors to connect to them.
const MAX_NAMES: usize = 1 << 16;

pub type Answer = (Arc<str>, Result<Vec<IpAddr>, String>);
type LookUp = fn(&str) -> Result<Vec<IpAddr>, String>;

pub struct Resolver {
    shared: Arc<Shared>,
    answers: mpsc::Receiver<Answer>,
}

struct Shared {
    look_up: LookUp,
    work: Mutex<Work>,
    answers: mpsc::Sender<Answer>,
}

#[derive(Default)]
struct Work {
    pending: HashSet<Arc<str>>,
    history: HashMap<Arc<str>, Pace>,
    lanes: [Lane; 3],
}

#[derive(Clone, Copy)]
enum Pace {
    Unknown,
    Prompt,
    Slow,
}

#[derive(Default)]
struct Lane {
    waiting: VecDeque<Arc<str>>,
    threads: usize,
}

impl Default for Resolver {
    fn default() -> Self {
        Self::using(ask_the_system)
    }
}

impl Resolver {
    fn using(look_up: LookUp) -> Self {
        let (sender, answers) = mpsc::channel(MAX_NAMES);
        Self { shared: Arc::new(Shared { look_up, work: Mutex::default(), answers: sender }), answers }
    }

    /// Starts a look-up, unless one for this name is under way: then that one's answer serves both.
    pub fn resolve(&self, name: Arc<str>) {
        if let Err(cause) = self.enqueue(&name) {
            let _ = self.shared.answers.try_send((name, Err(cause)));
        }
    }

    /// The next answer. Addresses are in the system's order of preference. Cancelling it loses nothing.
    pub async fn answer(&mut self) -> Answer {
        self.answers.recv().await.expect("`shared` holds a sender")
    }

    fn enqueue(&self, name: &Arc<str>) -> Result<(), String> {
        let mut work = lock(&self.shared.work);
        if work.pending.contains(name) {
            return Ok(());
        }
        if work.pending.len() >= MAX_NAMES {
            return Err("too many look-ups are waiting".into());
        }
        let pace = work.history.get(name).copied().unwrap_or(Pace::Unknown);
        let lane = &mut work.lanes[pace as usize];
        if lane.threads < THREADS_PER_LANE {
            let shared = Arc::clone(&self.shared);
            match threads::spawn("resolver", move || shared.serve(pace)) {
                Ok(()) => lane.threads += 1,
                Err(error) if lane.threads == 0 => return Err(format!("cannot start a thread: {error}")),
                Err(_) => {}
            }
        }
        lane.waiting.push_back(Arc::clone(name));
        work.pending.insert(Arc::clone(name));
        Ok(())
    }
}

impl Shared {
    fn serve(&self, lane: Pace) {
        while let Some(name) = self.next_or_retire(lane) {
            let started = Instant::now();
            let outcome = (self.look_up)(&name);
            self.note(&name, if started.elapsed() < SLOW { Pace::Prompt } else { Pace::Slow });
            let _ = self.answers.blocking_send((name, outcome));
        }
    }

    fn next_or_retire(&self, lane: Pace) -> Option<Arc<str>> {
        let lane = &mut lock(&self.work).lanes[lane as usize];
        let next = lane.waiting.pop_front();
        lane.threads -= usize::from(next.is_none());
        next
    }

    fn note(&self, name: &Arc<str>, pace: Pace) {
        let mut work = lock(&self.work);
        work.pending.remove(name);
        if work.history.len() >= MAX_NAMES {
            work.history.clear();
        }
        work.history.insert(Arc::clone(name), pace);
    }
}

fn ask_the_system(name: &str) -> Result<Vec<IpAddr>, String> {
    let found = (name, 0).to_socket_addrs().map_err(|error| error.to_string())?;
    let mut seen = HashSet::new();
    let addresses: Vec<_> = found.map(|addr| addr.ip()).filter(|ip| seen.insert(*ip)).collect();
    if addresses.is_empty() { Err("the name has no address".into()) } else { Ok(addresses) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hang_unless_good(name: &str) -> Result<Vec<IpAddr>, String> {
        if name != "good" {
            loop {
                std::thread::park();
            }
        }
        Ok(vec![[127, 0, 0, 1].into()])
    }

    #[tokio::test]
    async fn hanging_names_do_not_starve_one_that_resolves() {
        let mut resolver = Resolver::using(hang_unless_good);
        // More than a lane's worth of requests, but for one name.
        (0..2 * THREADS_PER_LANE).for_each(|_| resolver.resolve("hangs".into()));
        resolver.resolve("good".into());
        assert_eq!(&*resolver.answer().await.0, "good");

        (0..2 * THREADS_PER_LANE).for_each(|n| resolver.resolve(format!("hangs-{n}").into()));
        resolver.resolve("good".into());
        assert_eq!(&*resolver.answer().await.0, "good");
        assert_eq!(lock(&resolver.shared.work).lanes[Pace::Unknown as usize].threads, THREADS_PER_LANE);
    }

    #[tokio::test]
    async fn the_system_knows_localhost() {
        let mut resolver = Resolver::default();
        resolver.resolve("localhost".into());
        assert!(resolver.answer().await.1.unwrap()[0].is_loopback());
    }
}
