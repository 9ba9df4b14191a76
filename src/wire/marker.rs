//! The marker: a configuration that is kept in the data, as a function library, and so is replicated and saved with it.

use std::sync::Arc;

use super::{Configuration, Epoch};

/// Calling it works on any replica, where listing it may not.
pub const MARKER_FUNCTION: &str = "sentinel_marker";

/// Each epoch's library has its own name, and all hold a function of the same name. So a new one loads only where the
/// one before it has been deleted by name, and a deposed leader's late write fails.
pub fn library_name(epoch: Epoch) -> String {
    format!("{MARKER_FUNCTION}_{epoch}")
}

pub fn library_code(configuration: &Configuration) -> String {
    format!(
        "#!lua name={}\nredis.register_function{{function_name='{MARKER_FUNCTION}', \
         callback=function() return '{configuration}' end, flags={{'no-writes', 'allow-stale'}}}}",
        library_name(configuration.epoch)
    )
}

/// What a server has of it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Marker {
    Present(Arc<Configuration>),
    #[default]
    Absent,
    /// With the server's error.
    Unreadable(String),
}

impl Marker {
    pub fn configuration(&self) -> Option<&Arc<Configuration>> {
        match self {
            Self::Present(configuration) => Some(configuration),
            Self::Absent | Self::Unreadable(_) => None,
        }
    }
}
