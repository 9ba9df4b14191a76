//! Where the group's data stands, and the one place from which a server's role is changed.

mod by_address;
mod chain;
mod complete_copies;
mod copies;
mod discards;
mod loss;
mod member;
mod memory;
mod ownership;
mod position;
mod record;
mod role_change;
#[cfg(test)]
mod tests;
mod witnesses;

pub use chain::Chain;
pub use complete_copies::{CompleteCopies, Doubt, answers, complete_copies, is_ahead_of_master, is_vouched_for};
pub use copies::allowance;
pub use discards::{bytes_left_behind, grace_reason, is_covered_by_master};
pub use memory::Memory;
pub use ownership::{GRACE_PERIODS, OutsideSentinel, OwnMarkers, Ownership};
pub use position::{Order, Position, compare, estimate_lag};
pub use role_change::{Refusal, RoleChange, change_role};
