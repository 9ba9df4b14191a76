//! The command line.

mod check;
mod configuration;
mod drain;
mod explain;
mod failover;
mod history;
mod overrides;
mod pause;
mod peers;
mod reload;
mod role;
mod status;
mod terminal;
mod waiting;

use std::error::Error;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::{ArgAction, Parser, Subcommand};

use self::configuration::Configuration;
use crate::{api, daemon, proxy};

/// Watches Redis masters and fails them over: a drop-in replacement for Redis Sentinel.
#[derive(Parser)]
#[command(
    name = "redis-sentinel",
    override_usage = "redis-sentinel FILE [--sentinel] [--DIRECTIVE VALUE...]...\n       redis-sentinel COMMAND",
    args_conflicts_with_subcommands = true,
    subcommand_negates_reqs = true,
    disable_help_subcommand = true
)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    configuration: Configuration,
    /// Print the version
    #[arg(short, long, action = ArgAction::SetTrue)]
    version: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Report the errors and warnings in a configuration, without writing or listening
    #[command(override_usage = "redis-sentinel check [--stock] FILE [--DIRECTIVE VALUE...]...")]
    Check(check::Check),
    /// Show the groups of a running sentinel, ours or stock, with their problems
    Status(Box<status::Status>),
    /// Say whether a group could fail over now, and if not, why
    Explain(Box<explain::Explain>),
    /// List the failovers that a running sentinel and its peers have led or seen
    History(Box<history::History>),
    /// Move a group's master to a replica without losing a write, and wait until that is done
    Failover(Box<failover::Failover>),
    /// Have all of a group's sentinels watch it, but neither fail over nor repair, for a while
    Pause(Box<pause::Pause>),
    /// End a pause
    Resume(Box<pause::Resume>),
    /// Move every master off a host without losing a write, and have failovers avoid it
    Drain(Box<drain::Drain>),
    /// Let failovers choose a drained host again
    Undrain(Box<drain::Undrain>),
    /// Have a running sentinel apply what has changed in its configuration
    Reload(Box<reload::Reload>),
    /// Print the arguments that a starting server needs: --replicaof HOST PORT, or nothing
    Role(Box<role::Role>),
    /// Give clients one address that always leads to a group's master
    Proxy(Box<proxy::Proxy>),
}

pub fn main() -> ExitCode {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(message) => {
            let _ = message.print();
            return if message.use_stderr() { misuse() } else { ExitCode::SUCCESS };
        }
    };
    let outcome = match cli.command {
        None if cli.version => print_version(),
        None => cli.configuration.load().map(daemon::run),
        Some(Command::Check(check)) => check.run(),
        Some(Command::Status(status)) => Ok(status.run()),
        Some(Command::Explain(explain)) => Ok(explain.run()),
        Some(Command::History(history)) => Ok(history.run()),
        Some(Command::Failover(failover)) => Ok(failover.run()),
        Some(Command::Pause(pause)) => Ok(pause.run()),
        Some(Command::Resume(resume)) => Ok(resume.run()),
        Some(Command::Drain(drain)) => Ok(drain.run()),
        Some(Command::Undrain(undrain)) => Ok(undrain.run()),
        Some(Command::Reload(reload)) => Ok(reload.run()),
        Some(Command::Role(role)) => Ok(role.run()),
        Some(Command::Proxy(flags)) => Ok(proxy::run(*flags)),
    };
    outcome.unwrap_or_else(|error| {
        let _ = writeln!(io::stderr(), "{error}");
        ExitCode::FAILURE
    })
}

/// Stock's status for a bad command line is 1, which the commands that ask a sentinel give another meaning.
fn misuse() -> ExitCode {
    match std::env::args_os().nth(1).as_ref().and_then(|word| word.to_str()) {
        Some("status" | "explain" | "history" | "failover" | "pause" | "resume" | "drain" | "undrain" | "reload") => {
            status::Grade::Unknown.into()
        }
        Some("role") => role::fail(status::Grade::Unknown.into()),
        _ => ExitCode::FAILURE,
    }
}

/// Scripts written for stock read the third word.
fn print_version() -> Result<ExitCode, Box<dyn Error>> {
    let (redis, ours) = (api::REDIS_VERSION, env!("CARGO_PKG_VERSION"));
    writeln!(io::stdout(), "Redis Sentinel v={redis} redis-sentinel-rs={ours}")?;
    Ok(ExitCode::SUCCESS)
}
