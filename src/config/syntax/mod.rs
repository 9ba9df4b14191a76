//! How a file spells the values. Reading and saving both go through it.

pub mod directive;
pub mod encoding;
pub mod line;
mod list_directive;
mod loose_number;
mod setting_directive;
pub mod state_directive;
pub mod state_line;
pub mod stock;
