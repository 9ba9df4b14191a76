//! Where the group's data stands, and the one place from which a server's role is changed.

mod chain;
mod complete_copies;
mod memory;
mod ownership;
mod role_change;
mod witnesses;

#[cfg(test)]
pub use chain::Chain;
pub use chain::Place;
pub use complete_copies::{CompleteCopies, Doubt, answers, complete_copies, is_vouched_for, outreaches_master};
pub use memory::{Holding, Memory, check_on_master, slack};
pub use ownership::{GRACE_PERIODS, has_own_deployment, judge_master, judge_ownership};
pub use role_change::{
    Refusal, RoleChange, arrange_transfer, bytes_left_behind, change_role, grace_reason, is_covered_by_master, park,
    reinstate,
};
