//! Outside a failover: making the servers, and the sentinels, fit the configuration.

mod clients;
mod early_parking;
mod servers;
mod tie;

pub use clients::drop_stranded_clients;
pub use early_parking::EarlyParking;
pub use servers::repair_servers;
pub use tie::{Settlement, break_tie};
