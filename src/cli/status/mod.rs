//! `redis-sentinel status`: asks a running sentinel how its groups are.

mod connection;
mod stock;
mod table;
mod tls;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::time::Duration;

use clap::{ArgAction, Args};

use self::connection::{Connection, Reply, Target};
use self::table::{Printable, Table};
use crate::monitor::{Health, Snapshot};

/// As often as a sentinel pings, by default.
const WATCH_PERIOD: Duration = Duration::from_secs(1);
const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

#[derive(Args)]
#[command(disable_help_flag = true, after_help = "Exit status: 0 healthy, 1 warning, 2 critical, 3 no answer.")]
pub struct Status {
    /// Show only this group
    name: Option<String>,
    /// Print the whole snapshot as one line of JSON
    #[arg(long)]
    json: bool,
    /// Ask again every second, until interrupted
    #[arg(long)]
    watch: bool,
    /// Print help
    #[arg(long, action = ArgAction::Help)]
    help: Option<bool>,
    #[command(flatten, next_help_heading = "Connection")]
    target: Target,
}

#[derive(Debug, thiserror::Error)]
enum Error {
    /// The connection failed or carried no valid reply.
    #[error("{0}")]
    Io(#[from] io::Error),
    /// A certificate or key is unusable, or the handshake failed.
    #[error("TLS failed: {0}")]
    Tls(String),
    /// The sentinel answered with an error.
    #[error("{0}")]
    Refused(String),
    /// It answers RESP, but has no `SENTINEL` command.
    #[error("this is not a sentinel")]
    NotASentinel,
    /// It is a version whose snapshot has another shape.
    #[error("the snapshot cannot be read: {0}")]
    Snapshot(#[from] serde_json::Error),
}

/// The exit status, numbered as Nagios and its heirs expect.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grade {
    Healthy = 0,
    Warning = 1,
    Critical = 2,
    Unknown = 3,
}

impl From<Grade> for ExitCode {
    fn from(grade: Grade) -> Self {
        Self::from(grade as u8)
    }
}

impl Grade {
    fn of(snapshot: &Snapshot) -> Self {
        let groups = snapshot.groups.iter().map(|group| match group.health {
            _ if group.master.down || !group.can_fail_over => Self::Critical,
            Health::Ok => Self::Healthy,
            _ => Self::Warning,
        });
        let itself = (snapshot.tilt || snapshot.save_error.is_some()).then_some(Self::Critical);
        groups.chain(itself).max().unwrap_or(Self::Healthy)
    }
}

impl Status {
    pub fn run(&self) -> ExitCode {
        let on_terminal = io::stdout().is_terminal();
        let clear = if self.watch && on_terminal && !self.json { CLEAR_SCREEN } else { "" };
        loop {
            let (grade, text) = self.look(on_terminal && colour_is_wanted());
            let written = if grade == Grade::Unknown && !self.watch && !self.json {
                writeln!(io::stderr(), "{text}")
            } else {
                writeln!(io::stdout(), "{clear}{text}")
            };
            if !self.watch || written.is_err() {
                return grade.into();
            }
            std::thread::sleep(WATCH_PERIOD);
        }
    }

    fn look(&self, colour: bool) -> (Grade, String) {
        let source = self.target.to_string();
        let shown = self.fetch().and_then(|snapshot| {
            let table = Table { snapshot: &snapshot, source: &source, colour };
            let text = if self.json { serde_json::to_string(&snapshot)? } else { table.to_string() };
            Ok((Grade::of(&snapshot), text))
        });
        shown.unwrap_or_else(|error| {
            let message = format!("Cannot get the status of {source}: {error}");
            let text = match self.json {
                true => serde_json::json!({ "error": message }).to_string(),
                false => Printable(&message).to_string(),
            };
            (Grade::Unknown, text)
        })
    }

    fn fetch(&self) -> Result<Snapshot, Error> {
        let mut connection = Connection::open(&self.target)?;
        let name = self.name.as_deref();
        let command: Vec<&str> = ["SENTINEL", "SNAPSHOT"].into_iter().chain(name).collect();
        let mut snapshot = match connection.call(&command)? {
            Reply::Text(json) => serde_json::from_str(&json)?,
            Reply::Error(error) if error.starts_with("ERR unknown command") => return Err(Error::NotASentinel),
            // Stock Sentinel, or a user who may run only stock's commands. Any other error will come again.
            _ => stock::snapshot(&mut connection, name)?,
        };
        snapshot.groups.sort_by(|left, right| left.urgency().cmp(&right.urgency()));
        Ok(snapshot)
    }
}

fn colour_is_wanted() -> bool {
    std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}
