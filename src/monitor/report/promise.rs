//! Whether the promise of `wait-replicas` is in force, and what it is holding up.

use super::Observer;
use crate::monitor::base::{Durability, Time};
use crate::monitor::data::{self, Doubt};
use crate::monitor::failover::prospect;
use crate::monitor::watch::{Activity, Server};

impl Observer<'_> {
    /// Why a failover that began now could not keep the promise.
    pub(super) fn doubt(self) -> Option<Doubt> {
        prospect(self.ctx, self.group.roster(), self.group.memory())?.err()
    }

    pub(super) fn promise_problems(self, problems: &mut Vec<String>) {
        if let Some(managed) = self.managed() {
            return problems.extend(self.managed_problems(managed));
        }
        let (ctx, roster) = (self.ctx, self.group.roster());
        problems.extend(self.breaches().iter().map(|why| format!("wait-replicas is not in force: {why}.")));
        if roster.policy().confirmations.is_none() {
            return;
        }
        problems.extend(self.restart_finding());
        if self.group.detection().restart().is_suspect() {
            let heard = |server: &Server| data::answers(ctx, roster, self.group.memory(), server);
            let obstacle = match data::complete_copies(ctx, roster, self.group.memory(), heard) {
                Err(doubt) => doubt.to_string(),
                Ok(_) if roster.master.is_down() && roster.replicas.iter().all(|replica| replica.priority() == 0) => {
                    "it may lack confirmed writes, and every replica has priority 0".to_owned()
                }
                Ok(_) => return,
            };
            problems.push(format!(
                "The master has restarted and gets no replica back, since {obstacle}. \
                 SENTINEL FAILOVER {} FORCE TO host port picks the copy that is to count, which may be the master's.",
                roster.name()
            ));
        }
    }

    /// `None` without the option.
    pub(super) fn is_promise_in_force(self) -> Option<bool> {
        if let Some(managed) = self.managed().filter(|_| self.group.roster().options().wait_replicas > 0) {
            return Some(managed.latest().is_some() && self.managed_breaches(managed).is_empty());
        }
        self.group
            .roster()
            .policy()
            .confirmations
            .map(|_| self.breaches().is_empty() && self.restart_finding().is_none())
    }

    pub(super) fn restart_finding(self) -> Option<String> {
        self.group.detection().restart().finding(self.ctx.now()).map(str::to_owned)
    }

    pub(super) fn promise_notes(self) -> Vec<String> {
        if let Some(managed) = self.managed() {
            return self.managed_notes(managed);
        }
        let roster = self.group.roster();
        let (wanted, mut notes) = (roster.options().wait_replicas, Vec::new());
        if self.is_promise_in_force() == Some(true) {
            notes.push(format!(
                "wait-replicas is in force for failovers: a write survives them once WAIT has returned {wanted}."
            ));
        }
        if wanted > 0 {
            notes.push(
                "A master that restarts without its writes is not covered if replicas copy it before a sentinel has parked \
                 them. A managed group would cover that, and so would starting the servers through `redis-sentinel role`."
                    .to_owned(),
            );
        }
        if wanted > 0 && roster.master.info().is_some_and(|info| !info.needs_replicas_to_write) {
            notes.push(
                "A master that is cut off takes unconfirmed writes without limit. min-replicas-to-write on the servers \
                 would bound that loss."
                    .to_owned(),
            );
        }
        notes
    }

    fn breaches(self) -> Vec<String> {
        let (ctx, roster) = (self.ctx, self.group.roster());
        let (wanted, mut breaches) = (roster.options().wait_replicas, Vec::new());
        for peer in &roster.peers {
            let Some(said) = peer.description_since(Time::ZERO) else { continue };
            let addr = ctx.show(&self.links[peer.link].addr);
            breaches.extend(match (said.activity, said.wait_replicas) {
                (Activity::Unknown, _) if wanted > 0 => Some(match &said.refusal {
                    Some(error) => format!("sentinel {addr} refuses SENTINEL MASTER with \"{error}\""),
                    None => format!("sentinel {addr} gives no usable answer to SENTINEL MASTER"),
                }),
                (Activity::Unknown | Activity::NotWatching, _) => None,
                _ if said.durability == Durability::Failed => Some(format!("sentinel {addr} cannot save its file")),
                (_, theirs) if theirs == wanted => None,
                (_, 0) => Some(format!("sentinel {addr} is a stock one, or has it off")),
                (_, theirs) => Some(format!("sentinel {addr} has it at {theirs}, and this one at {wanted}")),
            });
        }
        breaches
            .extend((wanted > 0 && ctx.disk.error.is_some()).then(|| "this sentinel cannot save its file".to_owned()));
        breaches.extend((wanted > 0 && roster.is_paused()).then(|| "the group is paused".to_owned()));
        let is_copied = roster.master.info().is_some_and(|info| info.feeds_a_replica);
        if wanted > 0 && is_copied && self.group.detection().restart().is_suspect() {
            breaches.push("a replica has copied the restarted master, which may lack confirmed writes".to_owned());
        }
        if roster.replicas.len() < wanted {
            breaches.push(format!("it is {wanted}, and the replicas known are {}", roster.replicas.len()));
        }
        for server in roster.servers().filter(|_| wanted > 0) {
            let addr = || ctx.show(server.addr());
            breaches.extend(match (server.info(), server.refuses()) {
                (Some(info), _) if info.lacks_config_file => {
                    Some(format!("{} has no file to save its role in", addr()))
                }
                (Some(info), _) if info.replication_id.is_none() => {
                    Some(format!("{} reports no replication id", addr()))
                }
                (_, refused) => refused.map(|command| format!("{} has refused {command}", addr())),
            });
        }
        breaches
    }
}
