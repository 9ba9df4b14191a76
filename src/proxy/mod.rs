//! `redis-sentinel proxy`: one address that always leads to a group's master.
//!
//! One thread moves all bytes and takes all decisions. Others ask the sentinels, look names up and serve HTTP, and
//! tell it through the mailbox.

mod control;
mod event_loop;
mod flags;
mod mailbox;
mod routes;
mod sentinels;
mod start;
mod traffic;

pub use flags::Proxy;
pub use start::run;
