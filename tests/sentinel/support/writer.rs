//! A client that writes through a failover and remembers what was acknowledged.

use std::collections::HashSet;
use std::io;
use std::net::SocketAddr;
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::{Client, GROUP, Node, Reply, Worker, wait_for};

/// Puts several writes into even the shortest window for losing them, and leaves the cores to the servers.
const PAUSE: Duration = Duration::from_micros(200);

/// Like most client libraries, it keeps its connection until that fails, and only then asks a sentinel again.
pub struct Writer(Worker<Session>);

struct Session {
    sentinel: SocketAddr,
    connection: Option<Client>,
    attempts: u64,
    acknowledged: Vec<(u64, Instant)>,
}

pub struct Tally {
    pub acknowledged: usize,
    /// Acknowledged, yet missing on the new master.
    pub lost: usize,
    /// The longest time between two acknowledgements.
    pub longest_gap: Duration,
}

impl Writer {
    /// Returns once writes are reaching `master`.
    #[track_caller]
    pub fn start(sentinel: &Node, master: &Node) -> Self {
        let session = Session { sentinel: sentinel.addr(), connection: None, attempts: 0, acknowledged: Vec::new() };
        let writer = Self(Worker::repeat(session, |session| {
            if session.write().is_err() {
                session.connection = None;
            }
            sleep(PAUSE);
        }));
        wait_for_writes(master);
        writer
    }

    /// Waits until writes are reaching `master`, then stops and counts.
    #[track_caller]
    pub fn finish(self, master: &Node) -> Tally {
        wait_for_writes(master);
        let acknowledged = self.0.stop().acknowledged;
        let members = master.query("SMEMBERS writes");
        let kept: HashSet<u64> = members.texts().iter().map(|number| number.parse().unwrap()).collect();
        Tally {
            acknowledged: acknowledged.len(),
            lost: acknowledged.iter().filter(|(number, _)| !kept.contains(number)).count(),
            longest_gap: acknowledged.windows(2).map(|pair| pair[1].1 - pair[0].1).max().unwrap_or_default(),
        }
    }
}

impl Session {
    fn write(&mut self) -> io::Result<()> {
        let connection = match &mut self.connection {
            Some(connection) => connection,
            None => self.connection.insert(connect_to_master(self.sentinel)?),
        };
        self.attempts += 1;
        if let Reply::Error(refusal) = connection.try_call(&format!("SADD writes {}", self.attempts))? {
            return Err(io::Error::other(refusal));
        }
        self.acknowledged.push((self.attempts, Instant::now()));
        Ok(())
    }
}

fn connect_to_master(sentinel: SocketAddr) -> io::Result<Client> {
    let reply = Client::connect(sentinel)?.try_call(&format!("SENTINEL GET-MASTER-ADDR-BY-NAME {GROUP}"))?;
    Client::connect(SocketAddr::new(reply.texts()[0].parse().unwrap(), reply.texts()[1].parse().unwrap()))
}

/// Counts on the writer's own connection, since writes that arrive by replication prove nothing.
#[track_caller]
fn wait_for_writes(master: &Node) {
    wait_for(&format!("the writer to reach {}", master.addr()), || {
        master.query("CLIENT LIST TYPE normal").text().contains("cmd=sadd")
    });
}
