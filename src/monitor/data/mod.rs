//! Where the group's data stands, and the one place from which a server's role is changed.

mod kinship;
mod lineage;
mod memory;
mod role_change;

pub use kinship::{has_company, judge_kinship, judge_master};
#[cfg(test)]
pub use lineage::Lineage;
pub use lineage::Place;
pub use memory::{Holding, Memory, slack};
pub use role_change::{Refusal, RoleChange, bytes_left_behind, change_role, grace_reason};
