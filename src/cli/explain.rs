//! `redis-sentinel explain`: the sentences of `SENTINEL EXPLAIN`, and as many of them as stock Sentinel allows.

use std::process::ExitCode;

use clap::Args;

use super::status::{self, Grade};
use super::terminal::{say, warn};
use crate::client::Target;

#[derive(Args)]
#[command(after_help = Grade::HELP)]
pub struct Explain {
    /// The group
    name: String,
    #[command(flatten)]
    target: Target,
}

impl Explain {
    pub fn run(&self) -> ExitCode {
        match status::fetch(&self.target, Some(&self.name)) {
            Ok(snapshot) => {
                snapshot.groups.iter().flat_map(|group| group.explanation()).for_each(say);
                Grade::of(&snapshot).into()
            }
            Err(error) => {
                warn(format_args!("Cannot ask {} about {}: {error}", self.target.endpoint(), self.name));
                Grade::Unknown.into()
            }
        }
    }
}
