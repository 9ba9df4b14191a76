//! sentinel.conf, to and from typed settings and state.

mod settings;
mod state;

pub use settings::*;
pub use state::*;
