//! Finding a sentinel that can lead the failover, and asking it to.

use super::stages::Stages;
use super::{Failover, Failure};
use crate::cli::terminal::warn;
use crate::client::{Connection, Panel, Reply, View};

pub enum Requested {
    Accepted(Stages),
    Busy,
}

/// The sentinel on the command line is tried first. In a mixed group, only some know `COORDINATED` and `TO`.
pub fn send(order: &Failover, panel: &mut Panel, current: &View, views: &[View]) -> Result<Requested, Failure> {
    for leader in views.iter().filter(|view| view.names(&current.master)) {
        // In the leader's own spelling, since it may not resolve names.
        let to = order.to.as_ref().map(|to| leader.replica(to).map_or(to, |replica| &replica.addr));
        let to = to.map(|to| ["TO".to_owned(), to.host.to_string(), to.port.to_string()]);
        let manner = if order.force { "FORCE" } else { "COORDINATED" };
        let options: Vec<&str> = [manner].into_iter().chain(to.iter().flatten().map(String::as_str)).collect();
        if let Some(requested) = ask(order, panel, leader, &options)? {
            return Ok(requested);
        }
    }
    let lack = match (&order.to, order.allow_lost_writes || order.force) {
        (Some(_), _) => "stock Sentinel cannot be told which replica to promote; set replica-priority instead of --to",
        (None, false) => {
            "these sentinels have only the plain failover, which loses the writes that the old master takes during it; \
             to accept that, add --allow-lost-writes"
        }
        (None, true) => {
            warn("These sentinels have only the plain failover, so writes may be lost.");
            match ask(order, panel, current, &[])? {
                Some(requested) => return Ok(requested),
                None => "the sentinel does not know SENTINEL FAILOVER",
            }
        }
    };
    Err(Failure::NotDone(lack.to_owned()))
}

/// `None` if that sentinel does not know the options.
fn ask(order: &Failover, panel: &mut Panel, leader: &View, options: &[&str]) -> Result<Option<Requested>, Failure> {
    let (name, sentinel) = (&order.name, &leader.sentinel);
    let stages = Connection::open_as_operator(sentinel, &order.target.access)
        .and_then(|connection| Stages::subscribe(connection, sentinel, name, options.contains(&"COORDINATED")))
        .map_err(|error| Failure::NoAnswer(sentinel.clone(), error))?;
    let command = [&["SENTINEL", "FAILOVER", name], options].concat();
    let reply = panel.with(sentinel, |connection| Ok(connection.call(&command)?));
    match reply.map_err(|error| Failure::Unfinished(format!("{sentinel} did not answer the request: {error}")))? {
        Reply::Error(error) if error.starts_with("INPROG") => Ok(Some(Requested::Busy)),
        Reply::Error(error) if is_about_syntax(&error) => Ok(None),
        Reply::Error(error) => Err(Failure::NotDone(format!("{sentinel} answers {}", error.trim_end_matches('.')))),
        _ => {
            order.say(format_args!("Sentinel {sentinel} is failing {name} over from {}.", leader.master));
            Ok(Some(Requested::Accepted(stages.quiet_if(order.is_quiet))))
        }
    }
}

fn is_about_syntax(error: &str) -> bool {
    let error = error.to_lowercase();
    error.contains("wrong number of arguments") || error.contains("unknown failover option")
}
