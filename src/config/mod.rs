//! sentinel.conf, to and from typed settings and state.
//!
//! Imports go one way: `reading`, `saving`, `syntax`, `values`. Reading and saving both see the state as keyed facts,
//! one to a line, which lets a save touch only the lines that changed.

mod diagnostic;
mod hints;
mod password_files;
mod reading;
mod saving;
mod syntax;
#[cfg(test)]
mod tests;
mod values;

pub use diagnostic::{Cause, Diagnostic, Report};
pub use hints::hints;
pub use password_files::{PasswordFiles, read_password};
pub use reading::{FixedLines, Invocation, Loaded, is_executable, load, refused_by_stock};
pub use saving::Store;
pub use syntax::encoding::read_text;
pub use syntax::line::words_of;
pub use values::address_map::AddressMap;
pub use values::default_user::hash_password;
pub use values::options::{GlobalOption, GroupOption, MAX_OPTION_NUMBER};
pub use values::parse::Expected;
pub use values::settings::*;
pub use values::state::*;
pub use values::webhook_url::WebhookUrl;
