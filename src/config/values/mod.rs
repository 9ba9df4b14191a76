//! The typed values that a configuration holds. Nothing here knows about lines or files.

pub mod default_user;
pub mod options;
pub mod parse;
pub mod settings;
pub mod state;
