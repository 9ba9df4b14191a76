//! How bad things are, as a word and as an exit status.

use std::process::ExitCode;

use crate::monitor::{GroupSnapshot, Health, Snapshot};

/// Named and numbered as Nagios and its heirs expect.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grade {
    Ok = 0,
    Warning = 1,
    Critical = 2,
    Unknown = 3,
}

impl From<Grade> for ExitCode {
    fn from(grade: Grade) -> Self {
        Self::from(grade as u8)
    }
}

impl Grade {
    pub const HELP: &str = "Exit status: 0 ok, 1 warning, 2 critical, 3 no answer.";

    pub fn of(snapshot: &Snapshot) -> Self {
        let itself = (snapshot.tilt || snapshot.save_error.is_some()).then_some(Self::Critical);
        snapshot.groups.iter().map(Self::of_group).chain(itself).max().unwrap_or(Self::Ok)
    }

    pub fn of_group(group: &GroupSnapshot) -> Self {
        match group.health {
            _ if group.master.down || !group.can_fail_over => Self::Critical,
            Health::Ok => Self::Ok,
            _ => Self::Warning,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Warning => "warning",
            Self::Critical => "critical",
            Self::Unknown => "unknown",
        }
    }
}
