//! `redis-sentinel role`: tells a server that is about to start whom to follow.

mod decision;
mod replicas;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use clap::Args;

use self::decision::{Question, Verdict};
use super::terminal::{say, warn};
use super::waiting::Waiting;
use crate::client::{Access, Endpoint, Panel, parse_address};
use crate::wire::Addr;

/// No server knows this directive, so none starts with it.
const REFUSED_ARGUMENT: &str = "--redis-sentinel-role-failed";

#[derive(Args)]
#[command(after_help = "Exit status: 0 with an answer, 1 out of time, 3 refused by the sentinels or a bad flag.")]
pub struct Role {
    /// The group
    name: String,
    /// The starting server, as other hosts reach it
    #[arg(long = "self", value_name = "HOST:PORT", value_parser = parse_address)]
    own: Addr,
    /// The group's sentinels
    #[arg(long, value_name = "HOST:PORT,...", value_parser = parse_address, value_delimiter = ',', required = true)]
    sentinels: Vec<Addr>,
    /// The master of a new deployment, which no sentinel has seen yet
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_address)]
    first_master: Option<Addr>,
    /// Fail after this long, instead of waiting until the answer is safe
    #[arg(long, value_name = "SECONDS")]
    timeout: Option<u32>,
    #[command(flatten, next_help_heading = "Connection")]
    access: Access,
}

impl Role {
    pub fn run(&self) -> ExitCode {
        let mut waiting = Waiting::up_to(self.timeout);
        let listed: Vec<Endpoint> = self.sentinels.iter().map(Endpoint::from).collect();
        let mut panel = Panel::new(&self.name, &self.access, listed.clone());
        loop {
            // The server has not run since this command began, so only what was heard since then is certain.
            let recent = waiting.elapsed();
            let answers = panel.ask_with_peers();
            let question =
                Question { own: &self.own, first_master: self.first_master.as_ref(), listed: &listed, recent };
            let obstacle = match question.decide(&answers) {
                Verdict::Follow(master) => return follow(master),
                Verdict::Lead => return ExitCode::SUCCESS,
                Verdict::LeadIfEmpty(views) => {
                    match views.iter().find_map(|view| replicas::obstacle(&mut panel, view, &self.name, recent)) {
                        Some(_) if views.iter().all(|view| view.is_paused()) => return self.start_parked(),
                        Some(obstacle) => obstacle,
                        None => return ExitCode::SUCCESS,
                    }
                }
                Verdict::Wait(obstacle) => obstacle,
                Verdict::Impossible(why) => return self.give_up(&why, 3),
            };
            // Peers come and go. One that is still alive is found again.
            let lost = answers.failures.iter().map(|(sentinel, _)| sentinel);
            lost.filter(|sentinel| !listed.contains(sentinel)).for_each(|peer| panel.dismiss(peer));
            if let Err(timeout) = waiting.pause(obstacle) {
                return self.give_up(&timeout.to_string(), 1);
            }
        }
    }

    /// No failover comes during a pause. Parked, the server runs, and no replica can copy it.
    fn start_parked(&self) -> ExitCode {
        let (name, Addr { host, port }) = (&self.name, &self.own);
        warn(format_args!(
            "{name} is paused, so this server starts read-only. SENTINEL FAILOVER {name} FORCE TO {host} {port} makes \
             it the master, and replaces its replicas' data."
        ));
        follow(&Addr::PARKING)
    }

    fn give_up(&self, why: &str, status: u8) -> ExitCode {
        warn(format_args!("Cannot tell the role of {} in {}: {why}.", self.own, self.name));
        fail(status.into())
    }
}

fn follow(master: &Addr) -> ExitCode {
    say(format_args!("--replicaof {} {}", master.host, master.port));
    ExitCode::SUCCESS
}

/// `redis-server $(redis-sentinel role …)` ignores the exit status, and would take silence as leave to be the master.
pub fn fail(status: ExitCode) -> ExitCode {
    if !io::stdout().is_terminal() {
        let _ = writeln!(io::stdout(), "{REFUSED_ARGUMENT}");
    }
    status
}
