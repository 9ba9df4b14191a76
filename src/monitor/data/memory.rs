//! All that the group remembers about its data. It outlasts a switch of master, and in part a restart.

use std::sync::Arc;

use super::copies::Copies;
use super::loss::Loss;
use super::ownership::{Owners, Ownership, is_unrelated};
use super::record::Record;
use super::witnesses::Witnesses;
use crate::config::DataRecord;
use crate::monitor::base::Context;
use crate::monitor::watch::{Attention, Changes, Roster, Server};
use crate::wire::Info;

pub struct Memory {
    copies: Copies,
    owners: Owners,
    witnesses: Witnesses,
    record: Record,
    loss: Option<Box<Loss>>,
}

impl Memory {
    pub fn restore(saved: Arc<DataRecord>, roster: &Roster) -> Self {
        let (record, copies) = Record::restore(saved, roster);
        Self { copies, owners: Owners::default(), witnesses: Witnesses::default(), record, loss: None }
    }

    pub fn for_the_file(&self, roster: &Roster) -> Arc<DataRecord> {
        self.record.for_the_file(roster)
    }

    pub fn copies(&self) -> &Copies {
        &self.copies
    }

    pub fn witnesses(&self) -> &Witnesses {
        &self.witnesses
    }

    pub fn owners(&self) -> &Owners {
        &self.owners
    }

    pub fn owners_mut(&mut self) -> &mut Owners {
        &mut self.owners
    }

    pub fn ownership(&self, server: &Server) -> Ownership {
        self.owners.of(server)
    }

    /// Whether we have never seen the group's master, in this run or an earlier one.
    pub fn is_blank(&self) -> bool {
        self.copies.chain().end().is_none()
    }

    /// Under `wait-replicas`: whether the master has restarted, even if we did not see the process before it.
    pub fn has_master_restarted(&self, roster: &Roster) -> bool {
        roster.policy().confirmations.is_some() && self.witnesses.has_restarted(&self.copies, &roster.master)
    }

    /// For a master that has restarted: whether it has keys, a history and a deployment of its own.
    pub fn has_foreign_master(&self, ctx: &Context, roster: &Roster) -> bool {
        let has_other_data =
            |info: &Info| info.has_keys && !info.started_empty && is_unrelated(roster, &self.copies, info);
        roster.master.info().is_some_and(has_other_data)
            && !roster.master.is_parked()
            && self.owners.has_own_deployment(ctx, roster, &roster.master)
    }

    /// How closely the master has to be watched.
    pub fn attention(&self, roster: &Roster) -> Attention {
        let mut replicas = roster.replicas.iter().filter(|replica| self.ownership(replica) != Ownership::Foreign);
        Attention {
            some_replica_lags: !replicas.clone().all(Server::is_streaming),
            some_replica_has_data: replicas.any(|it| it.is_reachable() && self.copies.position(it).is_some()),
        }
    }

    /// Whether `replica` streams a history from the master that we lack. Then the master is to be asked before it can go.
    pub fn shows_a_new_history(&self, ctx: &Context, roster: &Roster, replica: &Server) -> bool {
        let history = replica.info().and_then(|info| info.replication_id);
        history.is_some_and(|history| !self.copies.chain().includes(history))
            && replica.is_streaming()
            && replica.follows(ctx, roster.master.addr())
    }

    /// `server` has just answered INFO.
    pub fn observe(&mut self, ctx: &Context, roster: &Roster, server: &Server, changes: &Changes) {
        self.copies.observe(ctx, roster, server, changes);
        self.loss.iter_mut().for_each(|loss| loss.observe(server));
        self.owners.observe(ctx, roster, &self.copies, server, changes);
        match roster.policy().confirmations {
            Some(_) => self.witnesses.observe(ctx.now(), roster, &self.copies, server, changes),
            None => self.witnesses = Witnesses::default(),
        }
    }

    /// After any INFO, once it is known whether the master is `under_suspicion`.
    pub fn review(&mut self, ctx: &mut Context, roster: &Roster, under_suspicion: bool) {
        self.copies.look_for_missed_history(roster, under_suspicion);
        self.loss.iter_mut().for_each(|loss| loss.review(ctx, roster, &self.copies));
        if self.record.is_outdated(ctx, roster, &self.copies) {
            self.record.save(ctx, roster, &self.copies);
        }
    }

    /// Takes what the master holds for the group's data.
    pub fn trust_master(&mut self, ctx: &mut Context, roster: &Roster) {
        let Some(report) = roster.master.report().filter(|report| report.info.is_master()) else { return };
        let Some(at) = report.info.point() else { return };
        let is_news = self.copies.trust_master(ctx.now(), roster, &report.info, at);
        if roster.policy().confirmations.is_some() {
            self.witnesses.trust_master(ctx, roster, &self.copies, report, at);
        }
        // What a later restart loses is not the failover's doing.
        if is_news && report.info.has_been_fed == Some(false) {
            self.loss = None;
        }
        if is_news || (report.info.has_keys && !self.record.has_had_keys()) {
            self.record.save(ctx, roster, &self.copies);
        }
    }

    /// To be called after a switch.
    pub fn note_new_master(&mut self, ctx: &mut Context, roster: &Roster) {
        self.loss = Loss::after_switch(roster, &self.copies).map(Box::new);
        self.copies.note_new_master();
        self.witnesses.note_new_master();
        self.owners.judge_master(roster, false);
        if !self.has_master_restarted(roster) {
            self.trust_master(ctx, roster);
        }
    }
}
