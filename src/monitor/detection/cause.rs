//! Why a master counts as down.

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DownCause {
    #[error("it has given no valid reply for down-after-milliseconds")]
    Silent,
    #[error("it refuses connections and its replicas have lost it")]
    Refusing,
    #[error("it reports itself as a replica")]
    Demoted,
    #[error("it has become a replica of another master with the group's data")]
    Succeeded,
    #[error("it restarted and is still loading")]
    Rebooting,
    #[error("it restarted without the data that a replica still holds")]
    Emptied,
    #[error("it restarted from an older snapshot, and a replica still holds the later writes")]
    Rewound,
    #[error("it restarted from a file that does not show whether it has every confirmed write, and a replica has")]
    Untraceable,
    #[error("another deployment's server has taken its address")]
    Replaced,
    #[error("no election has made the process at its address a master")]
    Unelected,
}
