//! Under `wait-replicas`: a replica that has lost a failing master is parked at once.
//! It would otherwise copy whatever that master comes back with, before anyone has looked.

use crate::monitor::base::{Context, Time};
use crate::monitor::data::{self, Memory, Ownership, RoleChange};
use crate::monitor::detection::Detection;
use crate::monitor::watch::Roster;
use crate::wire::Id;

/// Each process is parked once on each occasion, lest we fight a sentinel that sees a healthy master.
#[derive(Default)]
pub struct EarlyParking {
    occasion: Time,
    parked: Vec<Option<Id>>,
}

impl EarlyParking {
    pub fn step(&mut self, ctx: &mut Context, roster: &mut Roster, memory: &Memory, detection: &Detection) {
        let (master, restart) = (&roster.master, detection.restart().open_since());
        let occasions = [master.probe().refused_since, restart.or(master.down_since())];
        let Some(occasion) = occasions.into_iter().flatten().max() else { return };
        if std::mem::replace(&mut self.occasion, occasion) < occasion {
            self.parked.clear();
        }
        let new_history = restart.and(master.info()).and_then(|info| info.replication_id);
        let has_ended =
            |history| memory.copies().chain().includes(history) && new_history.is_some_and(|new| new != history);
        for index in 0..roster.replicas.len() {
            let replica = &roster.replicas[index];
            let exposed = memory.ownership(replica) == Ownership::Ours && replica.follows(ctx, roster.master.addr());
            if !exposed || replica.has_open_order() || self.parked.contains(&replica.run_id()) {
                continue;
            }
            let upstream =
                replica.info_on_this_link().filter(|info| !info.loading).and_then(|info| info.upstream.as_ref());
            // Behind a partition, its link to the process before this one still looks up.
            let is_unaware = replica.info_since(occasion).and_then(|info| info.replication_id).is_some_and(has_ended);
            if upstream.is_none_or(|upstream| upstream.link_up && !is_unaware) {
                roster.replicas[index].poll(ctx, occasion);
                continue;
            }
            let (addr, process) = (replica.addr().clone(), replica.run_id());
            if data::change_role(ctx, roster, memory, &addr, RoleChange::Park).is_ok() {
                self.parked.push(process);
                ctx.notice(format!(
                    "{}: Parking {addr}, until it is known who has every confirmed write.",
                    roster.name()
                ));
            }
        }
    }
}
