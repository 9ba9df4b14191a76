//! What each command does. Replies and error texts are stock Sentinel's.

pub mod acl;
pub mod client;
pub mod command;
pub mod connection;
pub mod info;
pub mod pubsub;
pub mod sentinel;
pub mod tracking;
