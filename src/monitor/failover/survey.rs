//! Turns what we know about the servers into the plain values that selection works on.

use std::collections::BTreeMap;
use std::time::Duration;

use super::objections;
use super::selection::{Absentee, Candidate, Certainty, Field, MasterState};
use crate::monitor::base::{Context, Time};
use crate::monitor::data::{self, Holding, Memory};
use crate::monitor::detection::{Detection, DownCause};
use crate::monitor::watch::{Ownership, Role, Roster, STREAM_GAP, Server};
use crate::wire::Addr;

/// How long a failed promotion is reported while the master is up.
const MEMORY: Duration = Duration::from_secs(60);

/// A master that lasts no longer than this is gone before its replicas could follow it.
const BRIEF: Duration = Duration::from_secs(1);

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
        let since = roster.master.down_since()?;
        self.0.get(replica).map(|&(at, _)| at).filter(|&at| at >= since)
    }

    /// The candidates are in the order of the roster's replicas.
    pub fn survey<'a>(&self, ctx: &Context, roster: &'a Roster, memory: &Memory, detection: &Detection) -> Field<'a> {
        let (now, master) = (ctx.now(), &roster.master);
        let last_served = last_served(ctx, roster, detection);
        // Under `wait-replicas` the chosen replica first gets whatever the furthest one has.
        let passes_on = roster.policy().confirmations.is_some() && master.is_down();
        let describe = |replica: &'a Server| Candidate {
            addr: replica.addr(),
            down: replica.is_down(),
            connected: replica.is_connected(),
            priority: replica.priority(),
            ping_age: now.since(replica.probe().last_good_reply),
            info: replica.info(),
            info_age: replica.report().map(|report| now.since(report.received)).unwrap_or_default(),
            holding: memory.holding(replica).unwrap_or(Holding {
                place: None,
                has_keys: replica.info().is_some_and(|info| info.has_keys),
                assumed: false,
                presumed_mark: None,
                continued: false,
            }),
            missed: last_served
                .zip(unfed_for(ctx, roster, replica))
                .map(|(went, unfed)| unfed.saturating_sub(now.since(went))),
            unfed_for: unfed_for(ctx, roster, replica),
            stranger: replica.ownership == Ownership::Foreign
                || (replica.ownership == Ownership::Doubtful && replica.upstream().is_some()),
            is_the_master: replica.is_same_process(ctx, master),
            holds_lost_data: passes_on || detection.restart().lost_data_is_on(ctx, roster, memory, replica),
            serves_another: memory.chain().histories().is_empty()
                && replica.upstream().is_some_and(|upstream| upstream.link_up)
                && replica.is_provisional(),
            is_successor: detection.successor() == Some(replica.addr())
                || (memory.chain().histories().is_empty() && is_serving(ctx, roster, replica)),
            promoted_since_master_answered: match replica.promoted_between {
                Some((earliest, _)) if earliest > master.probe().last_good_reply => Certainty::Yes,
                Some((_, latest)) if latest > master.probe().last_good_reply => Certainty::Perhaps,
                _ => Certainty::No,
            },
            shares_masters_stream: shares_stream(master, replica),
            failed_promotion: self.in_this_outage(roster, replica.addr()),
            objected_to: objections::stand_against(ctx, roster, replica),
        };
        let is_absent = |replica: &&Server| {
            let answers = replica.is_reachable() && replica.info().is_some_and(|info| !info.loading);
            replica.ownership != Ownership::Foreign
                && (!answers || self.in_this_outage(roster, replica.addr()).is_some())
        };
        let absentees =
            std::iter::once(master).chain(roster.replicas.iter().filter(is_absent)).map(|server| Absentee {
                addr: ctx.show(server.addr()),
                is_master: server.addr() == master.addr(),
                // Even keys that are not the group's are more than none.
                holding: memory
                    .holding(server)
                    .zip(server.position)
                    .map(|(holding, at)| Holding { has_keys: at.has_keys, ..holding }),
            });
        let last_fed = roster
            .replicas
            .iter()
            .filter_map(|replica| unfed_for(ctx, roster, replica))
            .min()
            .map(|ago| now.minus(ago));
        let seen_promoted = roster.has_switched() && memory.era_began() >= Some(roster.master_since());
        let brief = seen_promoted && last_served.is_some_and(|went| went.since(roster.master_since()) < BRIEF);
        let field = Field {
            master: match detection.down_cause() {
                None => MasterState::Up,
                Some(DownCause::Emptied | DownCause::Rewound | DownCause::Untraceable | DownCause::Replaced) => {
                    MasterState::Emptied
                }
                Some(DownCause::Succeeded) => MasterState::Succeeded,
                Some(_) => MasterState::Down,
            },
            candidates: roster.replicas.iter().map(describe).collect(),
            absentees: absentees.collect(),
            patient: now < patience_ends(roster, detection),
            lost_master_early: master
                .down_since()
                .is_some_and(|since| detection.agreement().since().unwrap_or(now).since(since) > STREAM_GAP),
            brief_reign_from: (brief && master.is_down()).then(|| memory.chain().start_of_current()),
            blind_era: memory.blind_era(last_served.unwrap_or(Time::ZERO)),
            slack: data::slack(roster),
            rate: last_served.max(last_fed).map_or(0, |until| memory.stream_rate(until)),
            down_after: roster.options().down_after,
            ping_period: ctx.tuning.ping_period,
            info_period: ctx.tuning.info_period,
        };
        // One that cannot show its position is never found to be the furthest.
        let can_be_source = |one: &Candidate<'_>| {
            one.connected && !one.down && !one.stranger && !one.holding.assumed && field.shortfall(one).is_none()
        };
        let has_source = passes_on && field.candidates.iter().any(can_be_source);
        Field { patient: field.patient && !has_source, ..field }
    }
}

/// For a sentinel that has never seen the group's data, as after a start from seeds: a master that members stream
/// from, or a seed that serves keys. No replica has a history to set against those, or we would know that.
fn is_serving(ctx: &Context, roster: &Roster, server: &Server) -> bool {
    let follows_it = |replica: &Server| {
        replica.upstream().is_some_and(|upstream| upstream.link_up) && replica.follows(ctx, server.addr())
    };
    let master = server.info().filter(|info| info.is_master());
    master.is_some_and(|info| {
        (server.is_provisional() && info.has_keys && server.has_data()) || roster.replicas.iter().any(follows_it)
    })
}

fn shares_stream(master: &Server, replica: &Server) -> bool {
    let stream = |server: &Server| {
        let info = server.info_on_this_link()?;
        info.replication_id.filter(|_| info.upstream.as_ref().is_none_or(|upstream| upstream.link_up))
    };
    master.upstream().is_some() && stream(master).is_some() && stream(master) == stream(replica)
}

/// When a worse copy stops waiting for a better one. Until a quorum agreed, the master may only have been gone for us.
pub fn patience_ends(roster: &Roster, detection: &Detection) -> Time {
    let since = detection.agreement().since().or(roster.master.down_since());
    since.map_or(Time::NEVER, |since| since + roster.options().stale_promotion_wait())
}

/// The last time that the master is known to have served. One that we have never heard may have gone at any time.
fn last_served(ctx: &Context, roster: &Roster, detection: &Detection) -> Option<Time> {
    let master = &roster.master;
    let demoted = (master.role() == Role::Replica).then_some(master.role_since());
    let silent = master.probe().silent_since.map(|_| master.probe().last_good_reply);
    let went =
        [master.down_since(), silent, demoted, detection.restart().last_heard_before()].into_iter().flatten().min();
    master.info().map(|_| went.unwrap_or(ctx.now()))
}

fn unfed_for(ctx: &Context, roster: &Roster, replica: &Server) -> Option<Duration> {
    let upstream = replica.upstream().filter(|_| replica.belongs_to(ctx, roster.master.addr()))?;
    // Under a live master, a link that was up at the last INFO is taken to be up still.
    if upstream.link_up && roster.master.is_reachable() {
        upstream.silence()
    } else {
        Some(ctx.now().since(replica.fed_at?))
    }
}
