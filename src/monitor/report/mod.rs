//! Stock Sentinel's views, explanations and snapshots. Reads everything, changes nothing.

mod describe;
mod explain;
mod managed;
mod placement;
mod problems;
mod promise;
pub mod snapshot;
pub mod view;

use super::base::Context;
use super::group::Group;
use super::watch::PeerLinks;

/// One group, with all that it takes to give an account of it.
#[derive(Clone, Copy)]
pub struct Observer<'a> {
    pub ctx: &'a Context,
    pub links: &'a PeerLinks,
    pub group: &'a Group,
}
