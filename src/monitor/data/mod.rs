//! Where the group's data stands, and the one place from which a server's role is changed.

mod memory;
mod role_change;

pub use memory::Memory;
pub use role_change::{RoleChange, bytes_left_behind, can_follow, change_role};
