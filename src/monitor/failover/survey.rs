//! Turns what we know about the servers into the plain values that selection works on.

use std::collections::BTreeMap;
use std::time::Duration;

use super::selection::{Candidate, Field, MasterState};
use crate::monitor::base::{Context, Time};
use crate::monitor::data::Memory;
use crate::monitor::detection::{Detection, DownCause};
use crate::monitor::watch::{Role, Roster, Server};
use crate::wire::Addr;

/// How long a failed promotion is reported while the master is up.
const MEMORY: Duration = Duration::from_secs(60);

/// When each replica last failed to be promoted, and why.
#[derive(Default)]
pub struct FailedPromotions(BTreeMap<Addr, (Time, String)>);

impl FailedPromotions {
    pub fn note(&mut self, replica: &Addr, now: Time, why: &str) {
        self.0.insert(replica.clone(), (now, why.to_owned()));
    }

    pub fn recent(&self, ctx: &Context, roster: &Roster, replica: &Addr) -> Option<&str> {
        let (at, why) = self.0.get(replica)?;
        (ctx.now().since(*at) < MEMORY || self.in_this_outage(roster, replica).is_some()).then_some(why)
    }

    fn in_this_outage(&self, roster: &Roster, replica: &Addr) -> Option<Time> {
        let since = roster.master.down_since?;
        self.0.get(replica).map(|&(at, _)| at).filter(|&at| at >= since)
    }

    /// The candidates are in the order of the roster's replicas.
    pub fn survey<'a>(&self, ctx: &Context, roster: &'a Roster, memory: &Memory, detection: &Detection) -> Field<'a> {
        let (now, master) = (ctx.now(), &roster.master);
        let demoted_since = (master.role == Role::Replica).then_some(master.role_since);
        let silent_since = master.probe.silent_since.map(|_| master.probe.last_good_reply);
        let gone_since = [master.down_since, silent_since, demoted_since].into_iter().flatten().min();
        let describe = |replica: &'a Server| Candidate {
            addr: &replica.addr,
            down: replica.is_down(),
            connected: replica.is_connected(),
            priority: replica.priority,
            ping_age: now.since(replica.probe.last_good_reply),
            info: replica.info(),
            info_age: replica.report.as_ref().map(|report| now.since(report.received)).unwrap_or_default(),
            is_the_master: replica.is_same_process(ctx, master),
            follows_master: replica.follows(ctx, &master.addr),
            holds_lost_data: detection.restart().lost_data_is_on(ctx, roster, memory, replica),
            promoted_since_master_answered: replica.promoted_at.is_some_and(|at| at > master.probe.last_good_reply),
            failed_promotion: self.in_this_outage(roster, &replica.addr),
        };
        Field {
            master: match detection.down_cause() {
                _ if !master.is_down() => MasterState::Up,
                Some(DownCause::Emptied) => MasterState::Emptied,
                _ => MasterState::Down,
            },
            // One that we have never heard may have been gone for any time.
            master_gone_for: master.info().map(|_| now.since(gone_since.unwrap_or(now))),
            history: memory.history(),
            down_after: roster.options().down_after,
            ping_period: ctx.tuning.ping_period,
            info_period: ctx.tuning.info_period,
            candidates: roster.replicas.iter().map(describe).collect(),
        }
    }
}
