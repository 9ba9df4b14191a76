//! What the steps of a failover are handed.

use super::ballot::Ballot;
use crate::monitor::base::Context;
use crate::monitor::data::Memory;
use crate::monitor::detection::Detection;
use crate::monitor::watch::{PeerLinks, Roster};

/// What a failover may change, and what it may only read.
pub struct Scope<'a> {
    pub ctx: &'a mut Context,
    pub links: &'a mut PeerLinks,
    pub roster: &'a mut Roster,
    pub ballot: &'a mut Ballot,
    pub memory: &'a Memory,
    pub detection: &'a Detection,
}
