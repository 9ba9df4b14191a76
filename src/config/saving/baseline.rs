//! What reading hands to saving.

use bstr::BString;
use indexmap::IndexMap;

use crate::config::syntax::state_line::{Key, Value};

/// What was read at start-up and is not ours to change.
///
/// It is never read again: an edit made since would look like a change at run time, and be overruled for good.
#[derive(Default)]
pub struct Baseline {
    /// From included files, and from the main file if there is a state file.
    pub inherited: IndexMap<Key, Inherited>,
    pub flags: IndexMap<Key, Flag>,
    /// The `user` lines of all files.
    pub users: Vec<(Key, Value)>,
    /// The rules that stand for `requirepass` in a `user default` line: as it is now, and as it was at the last save.
    pub requirepass: Vec<BString>,
    /// That line is in the file that we write, and `users` has it with an edited `requirepass`.
    pub default_user_is_edited: bool,
}

pub struct Inherited {
    pub value: Option<Value>,
    /// Which of the main file's `include` lines it came through, counting from 1.
    pub include: usize,
}

/// A fact from the command line, and what the files said before it.
pub struct Flag {
    pub given: Option<Value>,
    pub saved: Option<Value>,
}
