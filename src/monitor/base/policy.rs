//! All that `wait-replicas` and `managed` change. The other modules ask for the rule that concerns them, never for the option.

use std::time::Duration;

use crate::config::GroupOptions;

#[derive(Clone, Copy)]
pub struct Policy {
    /// The master's copy must be shown to hold every write that this many replicas have confirmed: before a promotion,
    /// and after a restart.
    pub confirmations: Option<usize>,
    /// Replicas are parked when their master fails, so that they confirm nothing and copy nothing until it is known who
    /// has those writes.
    pub parks_replicas: bool,
    /// A server is given a master only on a majority's word, and over the connection that it had by then.
    pub needs_mandate: bool,
    /// Every member counts, so the sentinels compare their lists often, and `SENTINEL RESET` drops none.
    pub counts_members: bool,
    /// A new replica confirms writes whether or not we know of it, so the master is asked for its list this often.
    pub longest_info_period: Duration,
    /// Only an election gives a server a role, and `managed/` takes the place of failover and repair.
    pub is_managed: bool,
}

impl Policy {
    const DEFAULT: Self = Self {
        confirmations: None,
        parks_replicas: false,
        needs_mandate: false,
        counts_members: false,
        longest_info_period: Duration::MAX,
        is_managed: false,
    };

    pub fn of(options: &GroupOptions) -> Self {
        match options.wait_replicas {
            _ if options.managed => Self { needs_mandate: true, is_managed: true, ..Self::DEFAULT },
            0 => Self::DEFAULT,
            count => Self {
                confirmations: Some(count),
                parks_replicas: true,
                needs_mandate: true,
                counts_members: true,
                longest_info_period: Duration::from_millis(200),
                is_managed: false,
            },
        }
    }
}
