//! `redis-sentinel pause` and `resume`: tell all of a group's sentinels, and say who has confirmed.

use std::process::ExitCode;
use std::time::Duration;

use clap::Args;

use super::terminal::{say, warn};
use crate::client::{Panel, Reply, Target};
use crate::config::MAX_OPTION_NUMBER;

const EXIT_STATUSES: &str = "Exit status: 0 every sentinel has confirmed, 1 only some have, 3 none has.";

#[derive(Args)]
#[command(after_help = EXIT_STATUSES)]
pub struct Pause {
    /// The group
    name: String,
    /// How long, as in 90s, 30m or 2h
    #[arg(long = "for", value_name = "DURATION", value_parser = parse_length)]
    length: Duration,
    #[command(flatten)]
    target: Target,
}

#[derive(Args)]
#[command(after_help = EXIT_STATUSES)]
pub struct Resume {
    /// The group
    name: String,
    #[command(flatten)]
    target: Target,
}

impl Pause {
    pub fn run(&self) -> ExitCode {
        let milliseconds = self.length.as_millis().to_string();
        tell_all(&self.name, &self.target, &["SENTINEL", "PAUSE", &self.name, &milliseconds], "paused")
    }
}

impl Resume {
    pub fn run(&self) -> ExitCode {
        tell_all(&self.name, &self.target, &["SENTINEL", "RESUME", &self.name], "resumed")
    }
}

fn parse_length(text: &str) -> Result<Duration, String> {
    let span: jiff::Span = text.parse().map_err(|_| "expected a number and a unit, as in 90s, 30m or 2h")?;
    let length = span
        .to_duration(jiff::SpanRelativeTo::days_are_24_hours())
        .ok()
        .and_then(|length| Duration::try_from(length).ok());
    let length = length.filter(|length| (1..=MAX_OPTION_NUMBER.into()).contains(&length.as_millis()));
    length.ok_or_else(|| "a pause lasts from 1 ms to 24 days".to_owned())
}

fn tell_all(name: &str, target: &Target, command: &[&str], done: &str) -> ExitCode {
    let mut panel = Panel::new(name, &target.access, [target.endpoint()]);
    let answers = panel.ask_with_peers();
    let mut misses: Vec<_> =
        answers.failures.iter().map(|(sentinel, error)| (sentinel.to_string(), error.to_string())).collect();
    let peers = answers.views.first().into_iter().flat_map(|view| &view.peers);
    misses.extend(peers.filter(|peer| !peer.is_up()).map(|peer| (peer.addr.to_string(), "it is down".to_owned())));
    let mut confirmed = 0;
    for sentinel in answers.views.iter().map(|view| &view.sentinel) {
        let why = match panel.with(sentinel, |connection| Ok(connection.call(command)?)) {
            Ok(Reply::Error(error)) if error.to_lowercase().contains("unknown") => {
                "it is a stock one, which has no pause".to_owned()
            }
            Ok(Reply::Error(error)) => error,
            Err(error) => error.to_string(),
            Ok(_) => {
                say(format_args!("Sentinel {sentinel} has {done} {name}."));
                confirmed += 1;
                continue;
            }
        };
        misses.push((sentinel.to_string(), why));
    }
    for (sentinel, why) in &misses {
        warn(format_args!("Sentinel {sentinel} has not {done} {name}: {why}"));
    }
    ExitCode::from(match (confirmed, misses.len()) {
        (0, _) => 3,
        (_, 0) => 0,
        _ => 1,
    })
}
