//! The leader's events, told as the stages of its failover.

use std::time::Instant;

use crate::cli::terminal::say;
use crate::client::{Connection, Endpoint, Error, Reply, join_address};

/// A sentinel publishes these also when it asks for no votes.
const ELECTION: [(&str, &str); 2] = [("+try-failover", "standing for election"), ("+elected-leader", "elected")];

/// `{}` stands for the server that the event is about.
const STAGES: [(&str, &str); 4] = [
    ("+selected-slave", "selected {}"),
    ("+promoted-slave", "promoted {}"),
    ("+slave-reconf-sent", "told {} to follow"),
    ("+slave-reconf-done", "{} follows"),
];

const ABORTS: [(&str, &str); 4] = [
    ("-failover-abort-not-elected", "too few sentinels voted for it"),
    ("-failover-abort-no-good-slave", "no replica is fit for promotion"),
    ("-failover-abort-slave-timeout", "the chosen replica was not promoted in time"),
    ("-failover-abort-master-timeout", "the master did not hand over in time"),
];

pub struct Stages {
    pub leader: Endpoint,
    pub group: String,
    /// Why the leader gave up, as far as its event says.
    pub abort: Option<&'static str>,
    /// `None` once it has failed. The outcome is read from the sentinels' state, so only the narration is lost.
    connection: Option<Connection>,
    started: Instant,
    is_quiet: bool,
}

impl Stages {
    pub fn subscribe(mut connection: Connection, leader: &Endpoint, group: &str, by_vote: bool) -> Result<Self, Error> {
        let channels = ELECTION.iter().filter(|_| by_vote).chain(&STAGES).chain(&ABORTS).map(|(channel, _)| *channel);
        // The other confirmations are skipped with the events that are about other groups.
        connection.call(&["SUBSCRIBE"].into_iter().chain(channels).collect::<Vec<_>>())?.accepted()?;
        let (leader, group) = (leader.clone(), group.to_owned());
        Ok(Self { leader, group, abort: None, connection: Some(connection), started: Instant::now(), is_quiet: false })
    }

    pub fn quiet_if(self, is_quiet: bool) -> Self {
        Self { is_quiet, ..self }
    }

    /// Shows the events so far.
    pub fn catch_up(&mut self) {
        self.connection = self.connection.take().and_then(|mut connection| {
            self.read_until_pong(&mut connection).ok()?;
            Some(connection)
        });
    }

    pub fn show(&self, stage: impl std::fmt::Display) {
        if !self.is_quiet {
            say(format_args!("{:>6} ms  {stage}", self.started.elapsed().as_millis()));
        }
    }

    fn read_until_pong(&mut self, connection: &mut Connection) -> Result<(), Error> {
        connection.send([["PING"]])?;
        loop {
            match connection.receive()?.accepted()?.items().iter().map(Reply::text).collect::<Vec<_>>()[..] {
                ["message", channel, payload] => self.handle(channel, payload),
                ["subscribe", ..] => {}
                _ => return Ok(()),
            }
        }
    }

    fn handle(&mut self, channel: &str, payload: &str) {
        let Some(server) = subject(payload, &self.group) else { return };
        let text = |table: &[(&str, &'static str)]| table.iter().find(|row| row.0 == channel).map(|row| row.1);
        if let Some(stage) = text(&ELECTION).or(text(&STAGES)) {
            self.show(stage.replace("{}", &server));
        }
        self.abort = text(&ABORTS).or(self.abort);
    }
}

/// The address that an event is about, if it is one of `group`'s. A group's name may hold spaces.
fn subject(payload: &str, group: &str) -> Option<String> {
    let [port, host, head] = payload.rsplitn(3, ' ').collect::<Vec<_>>()[..] else { return None };
    match head.splitn(6, ' ').collect::<Vec<_>>()[..] {
        ["slave", _, host, port, "@", name] => (name == group).then(|| join_address(host, port)),
        _ => (head.strip_prefix("master ")? == group).then(|| join_address(host, port)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_groups_own_events_have_a_subject() {
        assert_eq!(subject("master a b ::1 1", "a b").unwrap(), "[::1]:1");
        assert_eq!(subject("slave h:2 h 2 @ a b ::1 1", "a b").unwrap(), "h:2");
        for payload in ["master a b ::1 1", "slave h:2 h 2 @ a b ::1 1", "", "master"] {
            assert_eq!(subject(payload, "a"), None);
        }
    }
}
