//! When a copy is worse than one that may come back, and has to wait for it.

use super::field::{Absentee, Candidate, Field, MasterState, Shortfall};
use crate::monitor::data::{Order, Position};
use crate::wire::{Addr, Info};

impl Field<'_> {
    /// What promoting `replica` would give up, beyond the last moments that any failover can lose.
    pub fn shortfall(&self, replica: &Candidate<'_>) -> Option<Shortfall> {
        let is_up_to_date = self.is_up_to_date(replica);
        let master = self.absentees.first()?;
        // The other replicas would copy an emptied master long before a wait was over.
        if self.master == MasterState::Emptied || (is_up_to_date && !self.may_have_missed_writes) {
            return None;
        }
        let seen = self.absentees.iter().filter(|_| !is_up_to_date).find_map(|it| self.shortfall_against(replica, it));
        let outdated = replica.outdated && !is_up_to_date && master.position.has_keys();
        seen.or_else(|| outdated.then(|| Shortfall::Outdated(master.addr.clone())))
            .or_else(|| self.is_objected_to(replica).then(|| Shortfall::Reported(master.addr.clone())))
    }

    /// It streamed until the master went and has not restarted since, or holds all that such a replica does.
    pub fn is_up_to_date(&self, replica: &Candidate<'_>) -> bool {
        let has_streamed = |one: &Candidate<'_>| one.streamed_to_the_end && one.info.is_some_and(Info::has_synced);
        has_streamed(replica)
            || replica.is_successor
            || self.healthy().any(|other| has_streamed(other) && self.compare(replica, &other.position).holds_all())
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
        let ahead = positions.filter(|theirs| !theirs.is_unknown() && self.compare(replica, theirs) == Order::Behind);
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
