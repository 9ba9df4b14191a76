//! `redis-sentinel failover`: has a sentinel move the master, and sees that through.

mod progress;
mod request;
mod stages;

use std::process::ExitCode;

use clap::Args;

use self::request::Requested;
use super::terminal::{say, warn};
use super::waiting::Waiting;
use crate::client::{Answers, Doubt, Endpoint, Error, Panel, Target, View, newest, parse_address};
use crate::wire::Addr;

#[derive(Args)]
#[command(
    after_help = "Exit status: 0 done or nothing to do, 1 refused or given up, 2 begun but not seen to its end, \
                        3 no answer."
)]
pub struct Failover {
    /// The group
    name: String,
    /// Promote this replica
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_address)]
    to: Option<Addr>,
    /// Do nothing, and succeed, unless this server is the master
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_address)]
    if_master: Option<Addr>,
    /// If no sentinel has a lossless failover, as in stock Redis, use the plain one
    #[arg(long, conflicts_with = "to")]
    allow_lost_writes: bool,
    /// Go ahead without votes, even if the master is down or writes are lost that WAIT has confirmed
    #[arg(long)]
    force: bool,
    /// Stop waiting after this long
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    timeout: u32,
    #[command(flatten)]
    target: Target,
    /// It is one of many, and only its outcome is shown.
    #[arg(skip)]
    is_quiet: bool,
}

/// A coordinated failover, unless the master has left `from` meanwhile. The error is a sentence.
pub fn move_master(name: &str, from: Addr, to: Addr, target: &Target, timeout: u32) -> Result<(), String> {
    let failover = Failover {
        name: name.to_owned(),
        to: Some(to),
        if_master: Some(from),
        allow_lost_writes: false,
        force: false,
        timeout,
        target: target.clone(),
        is_quiet: true,
    };
    failover.carry_out().map_err(|failure| failure.to_string())
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("No failover: {0}.")]
    NotDone(String),
    #[error("The failover has not been seen to its end: {0}.")]
    Unfinished(String),
    #[error("Cannot ask {0}: {1}")]
    NoAnswer(Endpoint, Error),
}

enum Need {
    Failover,
    Nothing(String),
    /// Completes "waiting for".
    Wait(String),
}

impl Failover {
    pub fn run(&self) -> ExitCode {
        let Err(failure) = self.carry_out() else { return ExitCode::SUCCESS };
        warn(&failure);
        ExitCode::from(match failure {
            Failure::NotDone(_) => 1,
            Failure::Unfinished(_) => 2,
            Failure::NoAnswer(..) => 3,
        })
    }

    fn say(&self, line: impl std::fmt::Display) {
        if !self.is_quiet {
            say(line);
        }
    }

    fn carry_out(&self) -> Result<(), Failure> {
        let mut waiting = Waiting::up_to(Some(self.timeout));
        let mut panel = Panel::new(&self.name, &self.target.access, [self.target.endpoint()]);
        let first = panel.ask_with_peers();
        let mut views = present(&mut panel, first)?;
        loop {
            let obstacle = match newest(&views).map(|current| Ok((current, self.need(current, &views)?))).transpose()? {
                None => "the sentinels to agree on the master".to_owned(),
                Some((_, Need::Wait(what))) => what,
                Some((_, Need::Nothing(why))) => {
                    self.say(format_args!("Nothing to do: {why}."));
                    return Ok(());
                }
                Some((current, Need::Failover)) => match request::send(self, &mut panel, current, &views)? {
                    // The sentinel does not show that it is still moving the replicas of the last one.
                    Requested::Busy => "the previous failover to end".to_owned(),
                    Requested::Accepted(stages) => {
                        let after = progress::see_through(&mut panel, &mut waiting, current, stages)?;
                        // Another failover may have slipped in before ours, which then moved the master back.
                        if self.if_master.as_ref().is_none_or(|addr| !after.names(addr)) {
                            return self.conclude(&after);
                        }
                        "the master to move again".to_owned()
                    }
                },
            };
            waiting.pause(obstacle).map_err(|timeout| Failure::NotDone(timeout.to_string()))?;
            let answers = panel.ask();
            views = present(&mut panel, answers)?;
        }
    }

    fn need(&self, current: &View, views: &[View]) -> Result<Need, Failure> {
        let is_conditional = self.if_master.is_some() || self.to.is_some();
        if let Some(leader) = views.iter().find(|view| view.is_failing_over()) {
            let running = format!("the failover that {} is leading", leader.sentinel);
            return match is_conditional {
                true => Ok(Need::Wait(running)),
                false => Err(Failure::NotDone(format!("{running} is still in progress"))),
            };
        }
        let is_master = |addr: &Option<Addr>| addr.as_ref().map(|addr| current.is_master(addr)).transpose();
        let (name, master) = (&self.name, &current.master);
        match is_master(&self.if_master).and_then(|leaving| Ok((leaving, is_master(&self.to)?))) {
            Ok((Some(false), _)) => Ok(Need::Nothing(format!("the master of {name} is another server, {master}"))),
            Ok((Some(true), Some(true))) => Err(Failure::NotDone("--to and --if-master name the same server".into())),
            Ok((None, Some(true))) => Ok(Need::Nothing(format!("{master} is the master of {name} already"))),
            Ok(_) => Ok(Need::Failover),
            Err(doubt @ Doubt::Unresolved(_)) => Ok(Need::Wait(doubt.to_string())),
            Err(doubt @ Doubt::Local { .. }) => Err(Failure::NotDone(format!("it takes {doubt}"))),
        }
    }

    fn conclude(&self, after: &View) -> Result<(), Failure> {
        let (name, master) = (&self.name, &after.master);
        if let Some(wanted) = self.to.as_ref().filter(|wanted| !after.names(wanted)) {
            return Err(Failure::Unfinished(format!("another failover made {master} the master, and not {wanted}")));
        }
        self.say(format_args!("The master of {name} is now {master}."));
        Ok(())
    }
}

/// The views of those who answered. The others are named once and then left out, since each can cost a timeout.
fn present(panel: &mut Panel, Answers { views, mut failures }: Answers) -> Result<Vec<View>, Failure> {
    let last = failures.pop_if(|_| views.is_empty());
    for (sentinel, error) in failures {
        warn(format_args!("Going on without sentinel {sentinel}: {error}"));
        panel.dismiss(&sentinel);
    }
    last.map_or(Ok(views), |(sentinel, error)| Err(Failure::NoAnswer(sentinel, error)))
}
