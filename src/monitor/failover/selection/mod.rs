//! Which replicas may be promoted, and which is best. A function of plain values.

mod field;
mod ranking;
mod shortfall;
#[cfg(test)]
mod tests;

pub use self::field::{Absentee, Candidate, Field, MasterState, Shortfall, Unfit};
