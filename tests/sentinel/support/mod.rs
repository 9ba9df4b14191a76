//! Real processes in temporary folders, and the means to talk to them and wait for them.
//!
//! A [`Node`] is one server or sentinel; a [`Group`] is a master with its replicas and sentinels. Dropping either
//! kills its processes, and prints their logs if the test is failing.

mod authority;
mod browser;
mod client;
mod events;
mod group;
mod haproxy;
mod http;
mod impostor;
mod isolation;
mod lan;
mod marker;
mod node;
mod node_builder;
mod port;
mod process;
mod program;
mod queries;
mod reply;
mod shown;
mod wait;
mod worker;
mod writer;

pub use authority::{Authority, TlsClient, connect_tls};
pub use browser::Browser;
pub use client::Client;
pub use events::{Event, Events};
pub use group::{A_WHILE, DOWN_AFTER, GROUP, Group, GroupBuilder, NEVER, PARKED};
pub use haproxy::{haproxy, shipped_haproxy_config};
pub use http::Http;
pub use impostor::Impostor;
pub use isolation::{isolated, isolated_main};
pub use lan::Lan;
pub use marker::Marker;
pub use nix::sys::signal::Signal;
pub use node::Node;
pub use node_builder::NodeBuilder;
pub use port::free_port;
pub use process::{Process, allow_many_connections, run};
pub use program::{Program, helm, node, prometheus, promtool, python, repository};
pub use reply::{Fields, Reply};
pub use shown::{Running, Shown, subcommand};
pub use wait::{PATIENCE, holds_for, poll, wait_for, wait_for_ok, wait_for_some};
pub use worker::Worker;
pub use writer::Writer;
