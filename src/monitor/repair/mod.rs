//! Outside a failover: making the servers, and the sentinels, fit the configuration.

mod servers;
mod tie;

pub use servers::repair_servers;
pub use tie::{Tie, break_tie};
