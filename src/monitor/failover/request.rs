//! `SENTINEL FAILOVER`: whether it can begin.

use super::parking;
use super::scope::Scope;
use super::selection::{Field, Shortfall, Unfit};
use super::stage::{Mode, Plan};
use super::survey::FailedPromotions;
use crate::monitor::base::Context;
use crate::monitor::data::{self, Doubt, Memory, RoleChange};
use crate::monitor::watch::{Roster, Server};
use crate::wire::{Addr, Epoch};

/// The options of `SENTINEL FAILOVER`.
#[derive(Clone, Debug, Default)]
pub struct FailoverRequest {
    pub coordinated: bool,
    /// Gives up the promise of `wait-replicas`, and a better copy that only this sentinel finds to be away.
    pub force: bool,
    pub to: Option<Addr>,
}

/// Each text is the whole error reply; stock Sentinel's where it has one.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FailoverRefusal {
    #[error("INPROG Failover already in progress")]
    InProgress,
    #[error("NOGOODSLAVE No suitable replica to promote")]
    NoGoodReplica,
    #[error("NOGOODSLAVE {0} cannot be promoted: {1}")]
    UnfitReplica(Addr, Unfit),
    #[error(
        "NOGOODSLAVE {0} cannot be promoted: {1}. No majority sees the master down, so this sentinel may be the one \
         that is cut off. FORCE goes ahead without that data"
    )]
    WorseCopy(Addr, Shortfall),
    #[error("NOGOODSLAVE {0} is not a known replica of this master")]
    NoSuchReplica(Addr),
    #[error("NOGOODPRIMARY The master is down or disconnected, so its writes cannot be paused")]
    NoGoodMaster,
    #[error("NOGOODSLAVE wait-replicas forbids a failover, since {0}. FORCE goes ahead without those writes")]
    InDoubt(Doubt),
    #[error("NOQUORUM wait-replicas needs an election, and too few sentinels are reachable. FORCE goes ahead without")]
    TooFewVoters,
    #[error("NOQUORUM A managed group needs an election, and too few of its sentinels are reachable")]
    NoElection,
    #[error("NOGOODSLAVE No master can be chosen, since {0}")]
    Undecided(String),
    #[error("ERR This sentinel is in TILT mode and changes nothing until that ends")]
    Tilt,
    #[error("ERR This master is paused. SENTINEL RESUME on every sentinel ends that")]
    Paused,
    #[error("NOGOODPRIMARY The master does not answer, is loading, or follows another")]
    CannotKeepMaster,
    #[error("ERR The epoch is out of range")]
    NoEpochLeft,
}

/// Returns the attempt's epoch and plan.
pub fn check(
    scope: &Scope<'_>,
    failed: &FailedPromotions,
    request: &FailoverRequest,
) -> Result<(Epoch, Plan), FailoverRefusal> {
    if scope.roster.is_paused() {
        return Err(FailoverRefusal::Paused);
    }
    let mode = mode_for(scope, request)?;
    let Scope { ctx, roster, memory, detection, .. } = scope;
    let may_end_wait = mode == Mode::Forced && is_master_away(roster);
    let is_decided = request.force || detection.agreement().has_majority(roster);
    let mut plan = Plan { mode, target: None, ends_wait: mode == Mode::Requested || (may_end_wait && is_decided) };
    let field = plan.adjust(failed.survey(ctx, roster, memory, detection));
    if let Some(addr) = &request.to {
        let index = roster.find_replica(ctx, addr).ok_or_else(|| FailoverRefusal::NoSuchReplica(addr.clone()))?;
        match field.fitness(&field.candidates[index]) {
            Ok(_) => plan.target = Some(field.candidates[index].addr.clone()),
            Err(Unfit::Worse(why)) if may_end_wait => return Err(FailoverRefusal::WorseCopy(addr.clone(), why)),
            Err(unfit) => return Err(FailoverRefusal::UnfitReplica(addr.clone(), unfit)),
        }
    }
    if field.ranking().is_empty() {
        return Err(worse_copy(ctx, &field).filter(|_| may_end_wait).unwrap_or(FailoverRefusal::NoGoodReplica));
    }
    if request.coordinated && !roster.master.is_reachable() {
        return Err(FailoverRefusal::NoGoodMaster);
    }
    if ctx.in_tilt() {
        return Err(FailoverRefusal::Tilt);
    }
    let epoch = ctx.current_epoch.next().ok_or(FailoverRefusal::NoEpochLeft)?;
    Ok((epoch, plan))
}

fn is_master_away(roster: &Roster) -> bool {
    roster.master.is_no_live_master() || roster.replicas.iter().any(Server::is_parked)
}

fn worse_copy(ctx: &Context, field: &Field<'_>) -> Option<FailoverRefusal> {
    field.unfit().find_map(|(addr, unfit)| match unfit {
        Unfit::Worse(why) => Some(FailoverRefusal::WorseCopy(ctx.show(addr), why)),
        _ => None,
    })
}

/// `FORCE TO` the master itself: its copy is to count, whatever the replicas hold.
pub fn keep_master(ctx: &mut Context, roster: &mut Roster, memory: &Memory) -> Result<(), FailoverRefusal> {
    if ctx.in_tilt() {
        return Err(FailoverRefusal::Tilt);
    }
    let has_loaded = roster.master.info_on_this_link().is_some_and(|info| !info.loading);
    if !has_loaded || (roster.master.upstream().is_some() && !roster.master.is_parked()) {
        return Err(FailoverRefusal::CannotKeepMaster);
    }
    if roster.master.is_parked() {
        let master = roster.master.addr().clone();
        data::change_role(ctx, roster, memory, &master, RoleChange::Reinstate)
            .map_err(|_| FailoverRefusal::CannotKeepMaster)?;
    }
    roster.warn(ctx, "FORCE keeps the master. Confirmed writes that only its replicas hold are lost.");
    roster.master.refresh(ctx, ctx.now());
    Ok(())
}

fn mode_for(
    Scope { ctx, links, roster, memory, detection, .. }: &Scope<'_>,
    request: &FailoverRequest,
) -> Result<Mode, FailoverRefusal> {
    let Some(prospect) = parking::prospect(ctx, roster, memory).filter(|_| !request.force) else {
        return Ok(if request.coordinated { Mode::Coordinated } else { Mode::Forced });
    };
    if roster.votes_reachable(links) < roster.votes_needed() {
        return Err(FailoverRefusal::TooFewVoters);
    }
    // A live master is the only witness that it takes.
    let master = &roster.master;
    if request.coordinated
        || (master.is_reachable() && master.upstream().is_none() && memory.witnesses().includes(master))
    {
        return Ok(Mode::Coordinated);
    }
    if !master.is_reachable() && !master.has_shown_it_takes_no_writes() && !detection.agreement().has_majority(roster) {
        return Err(FailoverRefusal::NoGoodMaster);
    }
    prospect.map(|_| Mode::Requested).map_err(FailoverRefusal::InDoubt)
}
