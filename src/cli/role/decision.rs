//! From the sentinels' answers to a role. A wrong one ends in a full sync that destroys data, so in doubt it waits.

use std::time::Duration;

use crate::client::{Answers, Doubt, Endpoint, Error, View, newest, same_server};
use crate::wire::Addr;

pub struct Question<'a> {
    pub own: &'a Addr,
    pub first_master: Option<&'a Addr>,
    pub listed: &'a [Endpoint],
    /// How old a sentinel's knowledge of a server may be.
    pub recent: Duration,
}

pub enum Verdict<'a> {
    Follow(&'a Addr),
    Lead,
    /// These sentinels name the starting server, which may lead only if no replica has data to lose.
    LeadIfEmpty(Vec<&'a View>),
    /// Completes "waiting for".
    Wait(String),
    Impossible(String),
}

impl<'a> Question<'a> {
    pub fn decide(&self, answers: &'a Answers) -> Verdict<'a> {
        let Answers { views, failures } = answers;
        let unwatching = |error: &Error| matches!(error, Error::NoSuchGroup) && self.first_master.is_some();
        let refusing = |error: &Error| !matches!(error, Error::Io(_)) && !unwatching(error);
        if views.is_empty() && failures.iter().all(|(_, error)| refusing(error)) {
            return Verdict::Impossible(list(failures.iter()));
        }
        if views.iter().any(View::is_managed) {
            return Verdict::Follow(&Addr::PARKING);
        }
        let silent: Vec<_> = failures.iter().filter(|(_, error)| !matches!(error, Error::NoSuchGroup)).collect();
        let answered = views.len() + failures.len() - silent.len();
        let missing = silent.iter().filter(|(sentinel, _)| self.listed.contains(sentinel)).count();
        let known = views.iter().map(|view| view.peers.len() + 1).fold(answered + missing, usize::max);
        // A sentinel that starts from a template is no witness: it may have forgotten any number of failovers.
        let witnesses = views.iter().filter(|view| !is_blank(view)).count();
        if answered < known && witnesses <= known / 2 {
            let reasons = if silent.is_empty() { String::new() } else { format!(" ({})", list(silent.into_iter())) };
            return Verdict::Wait(format!(
                "a majority of the {known} sentinels that knows the group, or all of them; {answered} answered{reasons}"
            ));
        }
        let verdict = if witnesses == 0 { self.begin(views) } else { self.join(views) };
        verdict.unwrap_or_else(|doubt| match doubt {
            Doubt::Unresolved(_) => Verdict::Wait(doubt.to_string()),
            Doubt::Local { .. } => Verdict::Impossible(format!("it takes {doubt}")),
        })
    }

    /// Every sentinel has answered, and none has ever seen the group.
    fn begin(&self, views: &[View]) -> Result<Verdict<'a>, Doubt> {
        let Some(first) = self.first_master else {
            return Ok(Verdict::Wait("a sentinel to reach the master; a new deployment needs --first-master".into()));
        };
        for View { sentinel, master, .. } in views {
            if !same_server(first, master)? {
                return Ok(Verdict::Wait(format!(
                    "sentinel {sentinel} to reach {master}, which is not --first-master"
                )));
            }
        }
        Ok(if same_server(self.own, first)? { Verdict::Lead } else { Verdict::Follow(first) })
    }

    fn join(&self, views: &'a [View]) -> Result<Verdict<'a>, Doubt> {
        if let Some(leader) = views.iter().find(|view| view.is_failing_over()) {
            return Ok(Verdict::Wait(format!("the failover that {} is leading", leader.sentinel)));
        }
        let witnesses = || views.iter().filter(|view| !is_blank(view));
        let Some(current) = newest(witnesses()) else {
            return Ok(Verdict::Wait("the sentinels to agree on the master".into()));
        };
        let master = &current.master;
        let agreeing: Vec<_> = witnesses().filter(|view| view.names(master)).collect();
        if current.is_master(self.own)? {
            // The failover may need this server as a witness. Parked, it shows its position, and no replica can copy it.
            if agreeing.iter().all(|view| view.keeps_confirmed_writes() && view.replica_count > 0) {
                return Ok(Verdict::Follow(&Addr::PARKING));
            }
            return Ok(Verdict::LeadIfEmpty(agreeing));
        }
        // Sentinels find replicas through the master, so an unlisted server that follows a dead one would be left there.
        let is_member = agreeing.iter().all(|view| view.replica(self.own).is_some());
        Ok(match is_member || agreeing.iter().any(|view| view.watched.is_live_master(self.recent)) {
            true => Verdict::Follow(master),
            false => Verdict::Wait(format!("the master, {master}, to answer or be replaced")),
        })
    }
}

/// It has never seen the group. Peers do not show otherwise, since `seed` lines introduce sentinels that know nothing.
fn is_blank(view: &View) -> bool {
    view.config_epoch == 0 && view.watched.id().is_empty() && view.replica_count == 0
}

fn list<'a>(failures: impl Iterator<Item = &'a (Endpoint, Error)>) -> String {
    let each = failures.map(|(sentinel, error)| format!("{sentinel}: {}", error.to_string().trim_end_matches('.')));
    each.collect::<Vec<_>>().join("; ")
}
