//! `SENTINEL FAILOVER`: whether it can begin.

use super::parking;
use super::scope::Scope;
use super::selection::Unfit;
use super::stage::Mode;
use super::survey::FailedPromotions;
use crate::monitor::base::Context;
use crate::monitor::data::{self, Doubt, Memory, RoleChange};
use crate::monitor::watch::Roster;
use crate::wire::{Addr, Epoch};

/// The options of `SENTINEL FAILOVER`.
#[derive(Clone, Debug, Default)]
pub struct FailoverRequest {
    pub coordinated: bool,
    /// Gives up the promise of `wait-replicas`.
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
    #[error("NOGOODSLAVE {0} is not a known replica of this master")]
    NoSuchReplica(Addr),
    #[error("NOGOODPRIMARY The master is down or disconnected, so its writes cannot be paused")]
    NoGoodMaster,
    #[error("NOGOODSLAVE wait-replicas forbids a failover, since {0}. FORCE goes ahead without those writes")]
    InDoubt(Doubt),
    #[error("NOQUORUM wait-replicas needs an election, and too few sentinels are reachable. FORCE goes ahead without")]
    TooFewVoters,
    #[error("ERR This sentinel is in TILT mode and changes nothing until that ends")]
    Tilt,
    #[error("ERR This master is paused. SENTINEL RESUME on every sentinel ends that")]
    Paused,
    #[error("NOGOODPRIMARY The master does not answer, or follows another")]
    CannotKeepMaster,
    #[error("ERR The epoch is out of range")]
    NoEpochLeft,
}

/// Returns the attempt's epoch and mode, and the replica that `TO` names.
pub fn check(
    scope: &Scope<'_>,
    failed: &FailedPromotions,
    request: &FailoverRequest,
) -> Result<(Epoch, Mode, Option<Addr>), FailoverRefusal> {
    if scope.roster.is_paused() {
        return Err(FailoverRefusal::Paused);
    }
    let mode = mode_for(scope, request)?;
    let Scope { ctx, roster, memory, detection, .. } = scope;
    let field = mode.adjust(failed.survey(ctx, roster, memory, detection), roster);
    let target = request.to.as_ref().map(|addr| {
        let index = roster.find_replica(ctx, addr).ok_or_else(|| FailoverRefusal::NoSuchReplica(addr.clone()))?;
        let candidate = &field.candidates[index];
        field.fitness(candidate).map_err(|unfit| FailoverRefusal::UnfitReplica(addr.clone(), unfit))?;
        Ok(candidate.addr.clone())
    });
    let target = target.transpose()?;
    if field.ranking().is_empty() {
        return Err(FailoverRefusal::NoGoodReplica);
    }
    if request.coordinated && !roster.master.is_reachable() {
        return Err(FailoverRefusal::NoGoodMaster);
    }
    if ctx.in_tilt() {
        return Err(FailoverRefusal::Tilt);
    }
    let epoch = ctx.current_epoch.next().ok_or(FailoverRefusal::NoEpochLeft)?;
    Ok((epoch, mode, target))
}

/// `FORCE TO` the master itself: its copy is to count, whatever the replicas hold.
pub fn keep_master(ctx: &mut Context, roster: &mut Roster, memory: &Memory) -> Result<(), FailoverRefusal> {
    if ctx.in_tilt() {
        return Err(FailoverRefusal::Tilt);
    }
    if roster.master.info_on_this_link().is_none() || (roster.master.upstream().is_some() && !roster.master.is_parked())
    {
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
    Scope { ctx, links, roster, memory, .. }: &Scope<'_>,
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
    prospect.map(|_| Mode::Requested).map_err(FailoverRefusal::InDoubt)
}
