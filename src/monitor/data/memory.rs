//! What the group remembers about its data.

use crate::monitor::watch::Server;
use crate::wire::Id;

#[derive(Default)]
pub struct Memory {
    history: Option<Id>,
}

impl Memory {
    /// The replication id of the data that the master was last seen to hold.
    pub fn history(&self) -> Option<Id> {
        self.history
    }

    /// Takes what the master holds for the group's data.
    pub fn trust(&mut self, master: &Server) {
        self.history = master.info().filter(|info| info.is_master()).and_then(|info| info.replication_id);
    }
}
