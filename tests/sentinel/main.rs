//! Drives the built binary against real servers, peers and clients. `scripts/test` installs what these tests need.
//!
//! `SENTINEL_BINARY=redis-server cargo test --test sentinel` asks the same questions of another implementation.

pub mod support;

mod failover;
