//! Drives the built binary against real servers, peers and clients. `scripts/test` installs what these tests need.
//!
//! `SENTINEL_BINARY=redis-server cargo test --test sentinel` asks the same questions of another implementation.
//! `SERVER_BINARY` names the servers' program, which is how `scripts/test-releases` runs other releases.

pub mod support;

mod access;
mod addresses;
mod broken_servers;
mod check;
mod client_libraries;
mod commands;
mod containers;
mod dashboard;
mod data;
mod descriptors;
mod detection;
mod elections;
mod empty_restart;
mod explain;
mod explain_command;
mod failover;
mod failover_command;
mod guides;
mod healing;
mod hints;
mod hostnames;
mod interop;
mod limits;
mod listening;
mod load_balancer;
mod logging;
mod managed;
mod manual;
mod mounts;
mod page;
mod partition;
mod pause_command;
mod persistence;
mod proxy;
mod repair;
mod requirepass;
mod restricted_servers;
mod role_command;
mod rollback;
mod running;
mod scripts;
mod selection;
mod service;
mod status;
mod switchover;
mod tls;
mod upgrade;
mod versions;
mod wait_replicas;
mod web;
