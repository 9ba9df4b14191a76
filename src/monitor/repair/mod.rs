//! Outside a failover: making the servers, and the sentinels, fit the configuration.

mod clients;
mod early_parking;
mod monitor_line;
mod servers;
mod tie;

pub use clients::drop_stranded_clients;
pub use early_parking::EarlyParking;
pub use monitor_line::true_master;
pub use servers::{Part, repair_servers};
pub use tie::{Settlement, break_tie};
