//! `SENTINEL FAILOVER` in a managed group: whether it can begin.

use std::cmp::Reverse;

use super::leader::incumbent;
use super::rules::{Resolve, Situation};
use super::stage::Plan;
use crate::monitor::failover::{FailoverRefusal, FailoverRequest, Mode, Scope, Unfit};
use crate::monitor::watch::Server;
use crate::wire::Addr;

pub fn plan(scope: &Scope<'_>, situation: &Situation, request: &FailoverRequest) -> Result<Plan, FailoverRefusal> {
    let Scope { ctx, roster, detection, .. } = scope;
    let reading = |server: &Server| situation.readings.iter().find(|it| ctx.names.same(&it.addr, server.addr()));
    let master = incumbent(ctx, roster, situation).filter(|master| master.addr() == roster.master.addr());
    let target = match &request.to {
        Some(addr) => {
            let is_named =
                |server: &&Server| request.force || master.is_none() || server.addr() != roster.master.addr();
            let server =
                roster.member(ctx, addr).filter(is_named).ok_or(FailoverRefusal::NoSuchReplica(addr.clone()))?;
            let unfit = match reading(server) {
                None => Some(why_unread(server)),
                Some(reading) => (reading.priority == 0).then_some(Unfit::PriorityZero),
            };
            unfit.map_or(Ok(Some(server)), |unfit| Err(FailoverRefusal::UnfitReplica(addr.clone(), unfit)))?
        }
        None if master.is_some() => {
            let follows = |it: &&Server| it.is_streaming() && it.follows(ctx, roster.master.addr());
            let fit = roster.replicas.iter().filter(follows).filter_map(|it| Some((it, reading(it)?)));
            let fit = fit.filter(|(_, it)| it.priority != 0 && situation.members.contains(&it.addr));
            let best = fit.min_by_key(|(_, it)| {
                (it.preference.is_drained, it.priority, it.preference.zone, Reverse(it.at.offset))
            });
            Some(best.ok_or(FailoverRefusal::NoGoodReplica)?.0)
        }
        None => None,
    };
    let is_agreed = detection.agreement().has_majority(roster) || reading(&roster.master).is_some();
    let may_be_serving = !is_agreed && !roster.master.has_shown_it_takes_no_writes();
    let (mode, resolve) = match (master, request.force) {
        (Some(_), true) => (Mode::Forced, Resolve::Forced),
        (Some(_), false) => (Mode::Coordinated, Resolve::Patient),
        (None, _) if request.coordinated => return Err(FailoverRefusal::NoGoodMaster),
        (None, true) => (Mode::Requested, Resolve::Forced),
        (None, false) if may_be_serving => return Err(FailoverRefusal::NoGoodMaster),
        (None, false) => (Mode::Requested, if is_agreed { Resolve::WaitIsOver } else { Resolve::Patient }),
    };
    let spelled: Option<&Addr> = target.and_then(reading).map(|reading| &reading.addr);
    let keeps_master = master.is_some() && target.map(Server::addr) == master.map(Server::addr);
    // A master is not parked unless the election is then sure to find a copy that counts.
    let obstacle = match master {
        Some(_) if keeps_master => None,
        Some(_) if !request.force => situation.check_witnesses().err(),
        _ => situation.choose(resolve, spelled).err(),
    };
    if let Some(wait) = obstacle {
        return Err(FailoverRefusal::Undecided(wait.to_string()));
    }
    let target = target.map(|server| server.addr().clone());
    Ok(Plan {
        mode: (!keeps_master).then_some(mode),
        target,
        resolve,
        may_lower_fence: keeps_master,
        leaving: Vec::new(),
    })
}

fn why_unread(server: &Server) -> Unfit {
    match server.info_on_this_link() {
        _ if !server.probe().link.is_up() => Unfit::Disconnected,
        None => Unfit::NoRecentInfo,
        Some(info) if info.loading => Unfit::Loading,
        Some(_) if server.probe().silent_since.is_some() => Unfit::NoRecentPing,
        Some(_) => Unfit::Foreign,
    }
}
