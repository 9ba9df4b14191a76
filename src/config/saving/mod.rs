//! Turns the state into the new content of the file that holds it.

mod baseline;
mod rewrite;
mod wanted_lines;

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

pub use self::baseline::{Baseline, Flag, Inherited};
use self::rewrite::rewrite;
use self::wanted_lines::Settled;
pub use self::wanted_lines::Target;
use crate::config::syntax::encoding::check_size;
use crate::config::{GroupState, State, read_text};
use crate::wire::GroupName;

pub struct Store {
    path: PathBuf,
    target: Target,
    baseline: Baseline,
    /// The content as last read or rendered. A file that has been deleted carries on from it.
    text: Vec<u8>,
    /// The groups as `text` has them, if we rendered it. A vote waits for its save, which therefore must not work
    /// through thousands of groups that did not change.
    rendered: HashMap<GroupName, GroupState>,
}

impl Store {
    pub(in crate::config) fn new(path: PathBuf, target: Target, text: Vec<u8>, baseline: Baseline) -> Self {
        Self { path, target, baseline, text, rendered: HashMap::new() }
    }

    /// The absolute path of the file to write. A state file does not exist before the first save.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The file's new content. The main file is read again first, so that edits made meanwhile survive.
    pub fn render(&mut self, state: &State) -> io::Result<Vec<u8>> {
        if self.target == Target::MainFile {
            self.take_in_edits()?;
        }
        let is_unchanged = |group: &&GroupState| self.rendered.get(&group.name) == Some(group);
        let settled: Settled<'_> =
            state.groups.iter().filter(is_unchanged).map(|group| group.name.as_bytes()).collect();
        let content = rewrite(&self.text, state, &self.baseline, &settled, self.target);
        check_size(content.len())?;

        self.text.clone_from(&content);
        self.rendered.retain(|name, _| settled.contains(name.as_bytes()));
        let changed = state.groups.iter().filter(|group| !settled.contains(group.name.as_bytes()));
        self.rendered.extend(changed.map(|group| (group.name.clone(), group.clone())));
        Ok(content)
    }

    fn take_in_edits(&mut self) -> io::Result<()> {
        match read_text(&self.path) {
            // An empty file is one that an editor has truncated and not yet filled.
            Ok(text) if text.is_empty() || text == self.text => {}
            Ok(text) => {
                self.text = text;
                self.rendered.clear();
            }
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

/// Shows the path alone: the rest holds passwords.
impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Store").field("path", &self.path).finish_non_exhaustive()
    }
}
