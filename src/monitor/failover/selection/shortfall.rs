//! When a copy is worse than one that may come back, and has to wait for it.

use std::time::Duration;

use super::{Candidate, Field, MasterState};
use crate::monitor::data::Holding;
use crate::monitor::watch::STREAM_GAP;
use crate::wire::Addr;

/// Stock Sentinel never promotes a replica that lost the master this many times down-after before it went.
const LINK_DOWN_FACTOR: u32 = 10;
/// Servers report how long their link has been down in whole seconds.
const ROUNDING: Duration = Duration::from_secs(1);

pub struct Absentee {
    /// In the form that clients are told.
    pub addr: Addr,
    pub is_master: bool,
    /// `None` if we have never heard from it.
    pub holding: Option<Holding>,
}

impl Absentee {
    /// Its mark. A master that went soon after a restart has also taken writes that the chain has not caught up with.
    fn reach(&self) -> Option<u64> {
        let place = self.holding?.place?;
        Some(place.mark.saturating_add(if self.is_master && place.era == 0 { place.beyond } else { 0 }))
    }
}

/// Each names the member that has more.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Shortfall {
    #[error("it is empty, and {0} is not")]
    Empty(Addr),
    #[error("it lacks data that {0} holds")]
    Behind(Addr),
    #[error("nothing shows that it has the data that {0} holds")]
    Unrelated(Addr),
    #[error("it lost the master long before the master went down, so its data is too old")]
    Outdated(Addr),
    #[error("it lacks any writes that {0} took while it had no replica")]
    Unreplicated(Addr),
    #[error("another sentinel knows that it lacks data of {0}")]
    Reported(Addr),
}

impl Shortfall {
    pub fn holder(&self) -> &Addr {
        let (Self::Empty(holder)
        | Self::Behind(holder)
        | Self::Unrelated(holder)
        | Self::Outdated(holder)
        | Self::Unreplicated(holder)
        | Self::Reported(holder)) = self;
        holder
    }
}

impl Field<'_> {
    /// What promoting `replica` would give up, beyond the last moments that any failover can lose.
    pub fn shortfall(&self, replica: &Candidate<'_>) -> Option<Shortfall> {
        let objected_to = self.is_objected_to(replica);
        // The other replicas would copy an emptied master long before a wait was over.
        if self.master == MasterState::Emptied
            || (self.is_up_to_date(replica) && !(objected_to && self.may_have_missed_writes()))
        {
            return None;
        }
        let master = self.absentees.iter().find(|absentee| absentee.is_master && objected_to);
        let seen = self.absentees.iter().find_map(|absentee| self.shortfall_against(replica, absentee));
        seen.or_else(|| master.map(|master| Shortfall::Reported(master.addr.clone())))
    }

    /// A peer objects only to the replicas that it reaches, and what holds for one holds for any that is no further.
    fn is_objected_to(&self, replica: &Candidate<'_>) -> bool {
        let covers =
            |other: &Candidate<'_>| other.objected_to && replica.mark().is_some() && replica.mark() <= other.mark();
        replica.objected_to || self.candidates.iter().any(covers)
    }

    /// The bytes by which the furthest absentee is known to be ahead of `replica`, unless hellos could account for it.
    pub fn known_loss(&self, replica: &Candidate<'_>) -> u64 {
        let with_keys = self.absentees.iter().filter(|absentee| absentee.holding.is_some_and(|it| it.has_keys));
        let furthest = with_keys.filter_map(Absentee::reach).max();
        let own = replica.mark().or((!replica.holding.has_keys).then_some(0));
        let loss = furthest.zip(own).map_or(0, |(furthest, own)| furthest.saturating_sub(own));
        if loss > self.slack { loss } else { 0 }
    }

    /// Whether we cannot tell when the master last served.
    pub fn may_have_missed_writes(&self) -> bool {
        self.lost_master_early || self.shows_missed_history()
    }

    /// Some replica has keys of a history that we do not know.
    fn shows_missed_history(&self) -> bool {
        self.healthy().any(|one| {
            one.holding.has_keys
                && one.mark().is_none()
                && !one.claims_to_be_master()
                && one.info.is_some_and(|info| info.offset > 0 && info.replication_id.is_some())
        })
    }

    pub(super) fn was_streaming(&self, replica: &Candidate<'_>) -> bool {
        // A server that reports no replication id has no place.
        let ours = replica.mark().is_some() || replica.info.is_some_and(|info| info.replication_id.is_none());
        ours && replica.missed.is_some_and(|missed| missed <= STREAM_GAP)
    }

    pub fn is_up_to_date(&self, replica: &Candidate<'_>) -> bool {
        let outlived_master = self
            .brief_reign_from
            .is_some_and(|from| replica.era() == Some(-1) && self.with_slack(replica) >= Some(from));
        let as_good_as = |other: &Candidate<'_>| {
            replica.holding.has_keys && replica.mark().is_some() && replica.mark() >= other.mark()
        };
        self.was_streaming(replica)
            || replica.is_successor
            || (outlived_master && replica.holding.has_keys)
            || (self.is_promoted_already(replica) && self.outlasted_master(replica))
            || self.healthy().any(|other| self.was_streaming(other) && as_good_as(other))
    }

    fn shortfall_against(&self, replica: &Candidate<'_>, absentee: &Absentee) -> Option<Shortfall> {
        // One without keys counts only if it has gone on from this very copy, and has deleted keys that would not expire.
        let would_last = replica.holding.has_keys && replica.info.is_some_and(|info| info.has_lasting_keys);
        let has_deleted = |holding: Holding| holding.place.is_some() && replica.holding.continued && would_last;
        let has_data = absentee.holding.map_or(absentee.is_master, |holding| holding.has_keys || has_deleted(holding));
        if !has_data || (absentee.is_master && replica.shares_masters_stream) {
            return None;
        }
        let upstream = replica.info.and_then(|info| info.upstream.as_ref());
        let has_synced = upstream.is_some_and(|upstream| upstream.silence().is_some());
        let (own, theirs) = (replica.mark().max(replica.holding.presumed_mark), absentee.reach());
        let longest_gap = self.down_after * LINK_DOWN_FACTOR + ROUNDING;
        let outdated =
            upstream.is_some_and(|upstream| !upstream.link_up) && replica.missed.is_some_and(|gap| gap > longest_gap);
        // A master that was rewound and died again may have taken less than it lost.
        let rewound = replica.holding.place.filter(|_| replica.unfed_for.is_some()).map_or(0, |place| place.beyond);
        let holder = || absentee.addr.clone();
        if !replica.holding.has_keys && (!has_synced || (replica.mark().is_none() && theirs.is_some())) {
            Some(Shortfall::Empty(holder()))
        } else if replica.mark().is_none() && theirs.is_some() {
            Some(Shortfall::Unrelated(holder()))
        } else if theirs > own.map(|mark| mark.saturating_add(self.slack).saturating_add(rewound)) {
            Some(Shortfall::Behind(holder()))
        } else if outdated && absentee.is_master {
            Some(Shortfall::Outdated(holder()))
        } else {
            (replica.era() < self.blind_era && absentee.is_master).then(|| Shortfall::Unreplicated(holder()))
        }
    }
}
