//! When a copy is worse than one that may come back, and has to wait for it.

use super::field::{Absentee, Candidate, Field, MasterState, Shortfall};
use crate::monitor::data::{Order, Position, compare};
use crate::wire::{Addr, Info};

impl Field<'_> {
    /// What promoting `replica` would give up, beyond the last moments that any failover can lose.
    pub fn shortfall(&self, replica: &Candidate<'_>) -> Option<Shortfall> {
        // Its wait would only let a worse copy be promoted.
        let is_no_worse = |other: &&Candidate<'_>| {
            self.estimate_lag(other, &replica.position) > 0
                || self.supersedes(replica, other)
                || compare(&replica.whole, &other.whole, self.chain).holds_all()
        };
        let shortfall = self.own_shortfall(replica)?;
        self.healthy().filter(is_no_worse).all(|other| self.own_shortfall(other).is_some()).then_some(shortfall)
    }

    fn own_shortfall(&self, replica: &Candidate<'_>) -> Option<Shortfall> {
        // The other replicas would copy an emptied master long before a wait was over.
        let master = self.absentees.first().filter(|_| self.master != MasterState::Emptied)?;
        let reported = || self.is_objected_to(replica).then(|| Shortfall::Reported(master.addr.clone()));
        if replica.is_up_to_date() {
            return reported().filter(|_| self.may_have_missed_writes);
        }
        let outdated =
            || (replica.outdated && master.position.has_keys()).then(|| Shortfall::Outdated(master.addr.clone()));
        self.absentees.iter().find_map(|it| self.shortfall_against(replica, it)).or_else(outdated).or_else(reported)
    }

    fn shortfall_against(&self, replica: &Candidate<'_>, absentee: &Absentee) -> Option<Shortfall> {
        let (own, theirs, holder) = (&replica.position, &absentee.position, || absentee.addr.clone());
        let is_far_behind = self.estimate_lag(replica, theirs) > self.allowance;
        let keys_would_last = own.has_keys() && replica.info.is_some_and(|info| info.has_lasting_keys);
        match self.compare(replica, theirs) {
            Order::Ahead | Order::Level => None,
            // A deletion that it has missed is data too.
            Order::Behind if !theirs.has_keys() => {
                (is_far_behind && keys_would_last).then(|| Shortfall::Behind(holder()))
            }
            _ if !theirs.has_keys() => None,
            _ if !own.has_keys() && !replica.info.is_some_and(Info::has_synced) => Some(Shortfall::Empty(holder())),
            Order::Behind => is_far_behind.then(|| Shortfall::Behind(holder())),
            Order::Unprovable => {
                (is_far_behind && !replica.streamed_to_the_end).then(|| Shortfall::ProbablyBehind(holder()))
            }
        }
    }

    /// A peer objects only to the replicas that it reaches, and what holds for one holds for any that is no further.
    fn is_objected_to(&self, replica: &Candidate<'_>) -> bool {
        let mut objected = self.candidates.iter().filter(|other| other.objected_to);
        replica.objected_to || objected.any(|other| self.compare(other, &replica.position).holds_all())
    }

    /// The bytes that `replica` provably lacks of an absentee's stream, unless hellos could account for them.
    pub fn known_loss(&self, replica: &Candidate<'_>) -> u64 {
        let offset = |position: &Position| position.last_seen().map_or(0, |point| point.offset);
        let positions = self.absentees.iter().map(|absentee| &absentee.position).filter(|it| it.has_keys());
        // What another has copied from it, as a master, it does not lack.
        let own_history = replica.info.filter(|info| info.is_master()).and_then(|info| info.replication_id);
        let others = positions.filter(|theirs| theirs.last_seen().map(|at| at.history) != own_history);
        let ahead = others.filter(|theirs| !theirs.is_unknown() && self.compare(replica, theirs) == Order::Behind);
        let loss = ahead.map(|theirs| offset(theirs).saturating_sub(offset(&replica.position))).max();
        loss.filter(|&bytes| bytes > self.allowance).unwrap_or(0)
    }

    /// The master or a healthy rival, if nothing shows whether `replica` has more or less than that.
    pub fn unprovable_against<'b>(&'b self, replica: &Candidate<'_>) -> Option<&'b Addr> {
        let master = self.absentees.first().map(|master| (&master.addr, &master.position));
        let rivals =
            self.healthy().filter(|other| other.addr != replica.addr).map(|other| (other.addr, &other.position));
        let mut others = master.into_iter().chain(rivals).filter(|(_, theirs)| theirs.has_keys());
        others.find(|(_, theirs)| self.compare(replica, theirs) == Order::Unprovable).map(|(addr, _)| addr)
    }
}
