//! Turns what we know about the servers into the plain values that selection works on.

use std::collections::BTreeMap;
use std::time::Duration;

use super::objections;
use super::selection::{Absentee, Candidate, Field, MasterState};
use crate::monitor::base::{Context, Time};
use crate::monitor::data::{self, Memory, Ownership, Position};
use crate::monitor::detection::{Detection, DownCause};
use crate::monitor::watch::{Role, Roster, Server};
use crate::wire::{Addr, Upstream};

/// How long a failed promotion is reported while the master is up.
const MEMORY: Duration = Duration::from_secs(60);
/// Stock Sentinel never promotes a replica that lost the master this many times down-after before it went.
const LINK_DOWN_FACTOR: u32 = 10;
/// Servers report how long their link has been down in whole seconds.
const ROUNDING: Duration = Duration::from_secs(1);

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
    pub fn survey<'a>(
        &self,
        ctx: &Context,
        roster: &'a Roster,
        memory: &'a Memory,
        detection: &Detection,
    ) -> Field<'a> {
        let (now, master, copies) = (ctx.now(), &roster.master, memory.copies());
        let last_served = last_served(ctx, roster, detection);
        let describe = |replica: &'a Server| Candidate {
            failed_promotion: self.in_this_outage(roster, replica.addr()),
            ..describe(ctx, roster, memory, detection, replica)
        };
        let candidates: Vec<_> = roster.replicas.iter().map(describe).collect();
        let is_absent = |(replica, candidate): &(&Server, &Candidate<'_>)| {
            let answers = replica.is_reachable() && replica.info().is_some_and(|info| !info.loading);
            memory.ownership(replica) != Ownership::Foreign && (!answers || candidate.failed_promotion.is_some())
        };
        let absent =
            roster.replicas.iter().zip(&candidates).filter(is_absent).map(|(it, absent)| (it, absent.position));
        let absentees = std::iter::once((master, master_position(roster, memory))).chain(absent);
        let last_streamed = candidates.iter().filter_map(|candidate| candidate.streamed_at).max();
        let lost_master_for =
            master.down_since().map(|since| detection.agreement().since().unwrap_or(now).since(since));
        let field = Field {
            chain: copies.chain(),
            master: match detection.down_cause() {
                None => MasterState::Up,
                Some(DownCause::Emptied | DownCause::Rewound | DownCause::Untraceable | DownCause::Replaced) => {
                    MasterState::Emptied
                }
                Some(DownCause::Succeeded) => MasterState::Succeeded,
                Some(_) => MasterState::Down,
            },
            absentees: absentees
                .map(|(server, position)| Absentee { addr: ctx.show(server.addr()), position })
                .collect(),
            candidates,
            patient: now < patience_ends(roster, detection),
            has_heard_master: last_served.is_some(),
            master_answers: master.is_reachable() && now < master.probe().patience_ends(now),
            may_have_missed_writes: lost_master_for > Some(Upstream::STREAM_GAP)
                || copies.chain().has_missed_a_history(),
            allowance: data::allowance(roster),
            write_rate: last_served.max(last_streamed).map_or(0, |until| copies.write_rate(until)),
            ping_period: ctx.tuning.ping_period,
            info_period: ctx.tuning.info_period,
        };
        let can_be_source = |one: &Candidate<'_>| {
            one.connected && !one.down && !one.foreign && !one.position.is_unknown() && field.shortfall(one).is_none()
        };
        let has_source = passes_writes_on(roster) && field.candidates.iter().any(can_be_source);
        Field { patient: field.patient && !has_source, ..field }
    }
}

fn describe<'a>(
    ctx: &Context,
    roster: &Roster,
    memory: &Memory,
    detection: &Detection,
    replica: &'a Server,
) -> Candidate<'a> {
    let (now, master, copies) = (ctx.now(), &roster.master, memory.copies());
    let position = copies.replica_position(replica).unwrap_or(Position::Unknown { last_seen: None, has_keys: false });
    // What it has streamed from a master under suspicion is not the group's.
    let is_ours = position.is_unknown() || copies.is_of_a_master(&position);
    let streamed_at = copies.streamed_at(ctx, roster, replica).filter(|_| is_ours);
    let last_served = last_served(ctx, roster, detection);
    let end = last_served.map_or(roster.master_since(), |served| last_write(master, served));
    let outdated = last_served.is_some_and(|served| is_outdated(roster, replica, served));
    Candidate {
        addr: replica.addr(),
        down: replica.is_down(),
        connected: replica.is_connected(),
        priority: replica.priority(),
        preference: roster.preference(ctx, replica),
        ping_age: now.since(replica.probe().last_good_reply),
        info: replica.info(),
        info_age: replica.report().map(|report| now.since(report.received)).unwrap_or_default(),
        position,
        whole: copies.position(replica).unwrap_or(position),
        streamed_at,
        streamed_to_the_end: (!outdated && streamed_at.is_some_and(|at| end.since(at) <= Upstream::STREAM_GAP))
            || shares_stream(master, replica),
        outdated,
        foreign: match memory.ownership(replica) {
            Ownership::Ours => false,
            Ownership::Doubtful => replica.upstream().is_some(),
            Ownership::Foreign => true,
        },
        is_the_master: replica.is_same_process(ctx, master),
        is_local: roster.replicas.iter().any(|other| other.would_mistake(ctx, replica.addr())),
        holds_lost_data: passes_writes_on(roster) || detection.restart().lost_data_is_on(ctx, roster, memory, replica),
        serves_another: memory.is_blank()
            && replica.is_provisional()
            && replica.upstream().is_some_and(|it| it.link_up),
        is_successor: detection.successor() == Some(replica.addr())
            || (memory.is_blank() && is_serving(ctx, roster, replica)),
        failed_promotion: None,
        objected_to: objections::stand_against(ctx, roster, replica),
    }
}

/// Whether the chosen replica first gets whatever the furthest one has.
fn passes_writes_on(roster: &Roster) -> bool {
    roster.policy().parks_replicas && roster.master.is_down()
}

/// A master that we have never heard may have anything. And even keys that are not the group's are more than none.
fn master_position(roster: &Roster, memory: &Memory) -> Position {
    let placed = memory.copies().position(&roster.master).filter(|&position| position != Position::Empty);
    placed.unwrap_or(Position::Unknown {
        last_seen: None,
        has_keys: roster.master.info().is_none_or(|info| info.has_keys),
    })
}

/// For a sentinel that has never seen the group's data, as after a start from seeds: a master that members stream
/// from, or a seed that serves keys. No replica has a history to set against those, or we would know that.
fn is_serving(ctx: &Context, roster: &Roster, server: &Server) -> bool {
    let follows_it = |replica: &Server| {
        replica.upstream().is_some_and(|upstream| upstream.link_up) && replica.follows(ctx, server.addr())
    };
    let master = server.info().filter(|info| info.is_master());
    master.is_some_and(|info| {
        (server.is_provisional() && info.has_keys && (!info.started_empty || info.has_synced()))
            || roster.replicas.iter().any(follows_it)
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

/// An estimate of when a master that `served` until then last took a write.
fn last_write(master: &Server, served: Time) -> Time {
    let recent = master.report().filter(|report| served.since(report.received) <= Upstream::STREAM_GAP);
    recent.map_or(served, |report| report.unchanged_since.min(served))
}

fn is_outdated(roster: &Roster, replica: &Server, served: Time) -> bool {
    let limit = (roster.options().down_after * LINK_DOWN_FACTOR + ROUNDING).max(Upstream::STREAM_GAP);
    let link_lost = || Some(replica.report()?.received.minus(replica.upstream()?.link_down_for?));
    link_lost().is_some_and(|lost| served.since(lost) > limit)
}
