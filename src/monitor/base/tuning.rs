//! The periods that `SENTINEL DEBUG` lists and sets.

use std::time::Duration;

use crate::config::GroupOptions;

/// The defaults are stock Sentinel's.
#[derive(Clone, Debug)]
pub struct Tuning {
    pub info_period: Duration,
    pub ping_period: Duration,
    pub ask_period: Duration,
    pub publish_period: Duration,
    pub default_down_after: Duration,
    pub default_failover_timeout: Duration,
    pub tilt_trigger: Duration,
    pub tilt_period: Duration,
    pub replica_reconf_timeout: Duration,
    pub min_link_reconnect_period: Duration,
    pub election_timeout: Duration,
    pub script_max_runtime: Duration,
    pub script_retry_delay: Duration,
}

impl Default for Tuning {
    fn default() -> Self {
        let seconds = Duration::from_secs;
        Self {
            info_period: seconds(10),
            ping_period: seconds(1),
            ask_period: seconds(1),
            publish_period: seconds(2),
            default_down_after: GroupOptions::DEFAULT_DOWN_AFTER,
            default_failover_timeout: GroupOptions::DEFAULT_FAILOVER_TIMEOUT,
            tilt_trigger: seconds(2),
            tilt_period: seconds(30),
            replica_reconf_timeout: seconds(10),
            min_link_reconnect_period: seconds(15),
            election_timeout: seconds(10),
            script_max_runtime: seconds(60),
            script_retry_delay: seconds(30),
        }
    }
}

/// The failures that `SENTINEL SIMULATE-FAILURE` arms.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SimulatedFailures {
    pub crash_after_election: bool,
    pub crash_after_promotion: bool,
}
