//! `redis-sentinel status`: asks a running sentinel how its groups are.

mod grade;
mod stock;
mod table;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::time::Duration;

use clap::Args;

pub use self::grade::Grade;
use self::table::Table;
use super::terminal::Printable;
use crate::client::{Error, Reply, Target};
use crate::monitor::Snapshot;

/// As often as a sentinel pings, by default.
const WATCH_PERIOD: Duration = Duration::from_secs(1);
const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

#[derive(Args)]
#[command(after_help = Grade::HELP)]
pub struct Status {
    /// Show only this group
    name: Option<String>,
    /// Print the whole snapshot as one line of JSON
    #[arg(long)]
    json: bool,
    /// Ask again every second, until interrupted
    #[arg(long)]
    watch: bool,
    #[command(flatten)]
    target: Target,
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
        let source = self.target.endpoint().to_string();
        let shown = fetch(&self.target, self.name.as_deref()).and_then(|snapshot| {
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
}

pub fn fetch(target: &Target, name: Option<&str>) -> Result<Snapshot, Error> {
    let mut connection = target.connect()?;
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

fn colour_is_wanted() -> bool {
    std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}
