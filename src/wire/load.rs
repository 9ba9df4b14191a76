//! What a server's start brought. No field of INFO says that directly, and those that come close differ by release.

/// An append-only file's base is under this if it holds no key: 0 without the RDB preamble, and about 90 with it.
const EMPTY_BASE_BYTES: u64 = 100;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Load {
    /// Since Redis 7.0. Of an append-only file, these count only the preamble.
    pub keys_loaded: Option<u64>,
    pub keys_expired: u64,
    /// Present if there is an append-only file. From Redis 7.0 it leaves out all that was appended since its last rewrite.
    pub aof_base_size: Option<u64>,
    pub aof_size: Option<u64>,
    pub keys: u64,
    /// Since the last save. It counts writes, not keys, and also those that were replayed from an append-only file.
    pub changes: Option<u64>,
    /// What its clients have sent since it started.
    pub bytes_received: u64,
}

impl Load {
    /// Whether these counts alone prove that the start brought no data.
    pub fn was_empty(&self) -> bool {
        let is_untouched = self.keys == 0 && self.changes.is_none_or(|changes| changes == 0);
        match (self.aof_base_size, self.keys_loaded) {
            (None, Some(_)) => self.has_loaded_no_snapshot(),
            (Some(0), None) => true,
            _ => is_untouched && self.has_loaded_no_snapshot(),
        }
    }

    /// For a process that has taken writes before we first heard it: its counts allow for an empty start, and rule
    /// out one with all that the process before it had.
    pub fn has_lost_all_of(&self, predecessor: &Self) -> bool {
        match (self.aof_base_size, self.keys_loaded, self.changes) {
            (Some(base), ..) => {
                // A file that has only lost its tail is smaller too, but holds more than clients can have added.
                let is_new = |size: u64| size <= self.bytes_received.saturating_add(EMPTY_BASE_BYTES);
                base < EMPTY_BASE_BYTES
                    && self.has_loaded_no_snapshot()
                    && self.aof_size.is_some_and(|size| Some(size) < predecessor.aof_size && is_new(size))
            }
            (None, None, Some(changes)) => self.keys <= changes && self.keys.saturating_add(changes) < predecessor.keys,
            _ => false,
        }
    }

    fn has_loaded_no_snapshot(&self) -> bool {
        self.keys_loaded.is_none_or(|keys| keys == 0) && self.keys_expired == 0
    }
}
