//! What a leader decides from what it has read, as plain functions of plain values. The model check runs these.

mod choice;
#[cfg(test)]
mod model;
mod proposal;
mod situation;

pub use choice::{Resolve, Wait};
pub use proposal::{Draft, fence};
pub use situation::{File, Reading, Situation, members};
