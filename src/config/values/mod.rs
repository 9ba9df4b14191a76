//! The typed values that a configuration holds. Nothing here knows about lines or files.

pub mod address_map;
pub mod default_user;
pub mod options;
pub mod parse;
pub mod settings;
pub mod state;
pub mod webhook_url;
