//! Why an attempt is given up.

use crate::monitor::base::{EventKind, Outcome};
use crate::monitor::data::Doubt;
use crate::wire::{Epoch, Id};

#[derive(Clone, Debug, thiserror::Error)]
pub enum Abort {
    #[error("too few sentinels voted for this one")]
    NotElected { rival: Option<Id> },
    #[error("an election in epoch {epoch} has begun")]
    NewerElection { epoch: Epoch, rival: Option<Id> },
    #[error("the configuration of epoch {0} has arrived")]
    Superseded(Epoch),
    #[error("too few of its voters know which epochs have been used")]
    EpochMayBeTaken,
    #[error("this sentinel is in TILT")]
    Tilt,
    #[error("this sentinel was stalled, and another may have taken over")]
    Stalled,
    #[error("the master is no longer agreed to be down")]
    MasterIsBack,
    #[error("no replica is fit for promotion")]
    NoGoodReplica,
    #[error("the chosen replica was not promoted: {0}")]
    PromotionFailed(String),
    #[error("writes could have been lost: {0}")]
    WritesAtRisk(String),
    #[error("writes could have been lost: {0}")]
    PauseUnconfirmed(String),
    #[error("wait-replicas forbids it, since {0}")]
    InDoubt(Doubt),
    #[error("too few sentinels have saved the new configuration")]
    Unsaved,
    #[error("{0}")]
    Undecided(String),
    #[error("the master had only been parked, and has every write")]
    Reinstated,
    #[error("the group was reset or removed")]
    Cancelled,
    #[error("`managed` was turned on or off")]
    Reconfigured,
}

impl Abort {
    pub fn classify(&self) -> (Outcome, Option<EventKind>) {
        match self {
            Self::NotElected { .. } | Self::NewerElection { .. } | Self::EpochMayBeTaken | Self::Unsaved => {
                (Outcome::NotElected, Some(EventKind::AbortNotElected))
            }
            Self::NoGoodReplica | Self::InDoubt(_) | Self::Undecided(_) => {
                (Outcome::NoGoodReplica, Some(EventKind::AbortNoGoodReplica))
            }
            Self::PromotionFailed(_) => (Outcome::ReplicaTimeout, Some(EventKind::AbortReplicaTimeout)),
            Self::WritesAtRisk(_) | Self::PauseUnconfirmed(_) => {
                (Outcome::MasterTimeout, Some(EventKind::AbortMasterTimeout))
            }
            // Stock Sentinel has no event for these. Its nearest tells a watcher that the attempt is over.
            Self::Tilt | Self::Stalled | Self::MasterIsBack | Self::Reinstated => {
                (Outcome::Abandoned, Some(EventKind::AbortNotElected))
            }
            Self::Superseded(_) | Self::Cancelled | Self::Reconfigured => (Outcome::Abandoned, None),
        }
    }
}
