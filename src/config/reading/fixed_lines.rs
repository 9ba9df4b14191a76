//! The lines of the fixed settings, by which an error or a reload names one.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use bstr::BString;

/// Those that a reload applies.
const RELOADED: [&str; 9] = [
    "requirepass",
    "requirepass-file",
    "user-pass-file",
    "aclfile",
    "acl-pubsub-default",
    "sentinel sentinel-pass-file",
    "sentinel deny-scripts-reconfig",
    "sentinel zone",
    "sentinel address-map",
];

/// By directive.
#[derive(Default)]
pub struct FixedLines {
    /// The file and the number of its last line.
    pub(super) origins: BTreeMap<String, (PathBuf, usize)>,
    pub(super) arguments: BTreeMap<String, Vec<BString>>,
}

impl FixedLines {
    /// `file:line`
    pub fn origin(&self, directive: &str) -> Option<String> {
        self.origins.get(directive).map(|(file, line)| format!("{}:{line}", file.display()))
    }

    /// The directives that differ from those `running`, and take effect only at a start.
    pub fn need_restart<'a>(&'a self, running: &'a Self) -> impl Iterator<Item = &'a str> {
        let names: BTreeSet<&str> = self.arguments.keys().chain(running.arguments.keys()).map(String::as_str).collect();
        names
            .into_iter()
            .filter(|name| !RELOADED.contains(name) && self.arguments.get(*name) != running.arguments.get(*name))
    }
}

/// Shows no arguments, which hold passwords.
impl std::fmt::Debug for FixedLines {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.origins.fmt(f)
    }
}
