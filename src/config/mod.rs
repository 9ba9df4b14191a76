//! sentinel.conf, to and from typed settings and state.
//!
//! Loading runs `text` → `line` → `reader` → `merge` → `assemble`, and saving `store` → `plan` → `rewrite`.
//! Both see the state as keyed facts (`fact`), which lets a save touch only the lines that changed.

mod assemble;
mod diagnostic;
mod directive;
mod fact;
mod fixed;
mod kind;
mod line;
mod load;
mod merge;
mod options;
mod plan;
mod reader;
mod rewrite;
mod settings;
mod sources;
mod state;
mod store;
#[cfg(test)]
mod tests;
mod text;
mod value;

pub use assemble::is_executable;
pub use diagnostic::{Cause, Diagnostic, Report};
pub use load::{Loaded, load};
pub use options::{GlobalOption, GroupOption, MAX_OPTION_NUMBER};
pub use settings::*;
pub use state::*;
pub use store::Store;
pub use text::read_text;
pub use value::Expected;
