//! `redis-sentinel proxy`: one address that always leads to a group's master, and keeps its clients when that changes.
//!
//! | Module | |
//! |---|---|
//! | `session` | One client's conversation, and whether it can go on elsewhere. No I/O |
//! | `group` | What a group's connections share: above all the route, which says where requests go |
//! | `traffic` | The tasks that move the bytes, on a thread for each core |
//! | `sentinels` | The tasks that ask the sentinels, and set the route |
//! | `ports`, `routes`, `start` | The listeners and their file, the HTTP port, and signals |

mod flags;
mod group;
mod groups_file;
mod metrics;
mod ports;
mod routes;
mod sentinels;
mod session;
mod start;
mod traffic;

pub use flags::Proxy;
pub use start::run;
