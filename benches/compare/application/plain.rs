//! A client that knows one address, has no timeout, and connects again after any failure.

use std::io;
use std::net::SocketAddr;
use std::thread::sleep;
use std::time::Instant;

use super::tally::{Attempts, PAUSE, Tally};
use crate::report::millis;
use crate::support::{Client, Node, Reply, Worker};

pub struct PlainClient(Worker<Session>);

struct Session {
    set: &'static str,
    addr: SocketAddr,
    started: Instant,
    connection: Option<Client>,
    attempts: Attempts,
}

impl PlainClient {
    pub fn start(set: &'static str, addr: SocketAddr) -> Self {
        let session = Session { set, addr, started: Instant::now(), connection: None, attempts: Vec::new() };
        Self(Worker::repeat(session, |session| {
            let outcome = session.write();
            session.attempts.push(outcome.ok().map(|()| session.started.elapsed()));
            sleep(PAUSE);
        }))
    }

    pub fn finish(self, master: &Node, switched_at: Instant) -> (&'static str, Tally) {
        let Session { set, started, attempts, .. } = self.0.stop();
        let switched = switched_at - started;
        // Through the proxy it may meet no failure, and then goes on with the first reply after the switch.
        let since_last_failure = attempts.rsplit(Option::is_none).next().unwrap();
        let resumed = *since_last_failure.iter().flatten().find(|&&at| at >= switched).unwrap();
        let millis_after_switch = Some(millis(resumed - switched));
        (set, Tally { millis_after_switch, ..Tally::of(&attempts, 0, set, master) })
    }
}

impl Session {
    fn write(&mut self) -> io::Result<()> {
        let mut connection = self.connection.take().map_or_else(|| self.connect(), Ok)?;
        connection.send_raw(&Client::encode(&["SADD", self.set, &(self.attempts.len() + 1).to_string()]))?;
        if let Reply::Error(refusal) = connection.read()? {
            return Err(io::Error::other(refusal));
        }
        self.connection = Some(connection);
        Ok(())
    }

    fn connect(&self) -> io::Result<Client> {
        let client = Client::connect(self.addr)?;
        client.stream().set_read_timeout(None)?;
        Ok(client)
    }
}
