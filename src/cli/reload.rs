//! `redis-sentinel reload`: `SENTINEL RELOAD`, for images without redis-cli and for scripts that need an exit status.

use std::process::ExitCode;

use clap::Args;

use super::peers::ours_only;
use super::status::Grade;
use super::terminal::{say, warn};
use crate::client::{Error, Target};

#[derive(Args)]
#[command(after_help = "Exit status: 0 applied, 1 refused and nothing has changed, 3 no answer.")]
pub struct Reload {
    #[command(flatten)]
    target: Target,
}

impl Reload {
    pub fn run(&self) -> ExitCode {
        match self.target.connect().and_then(|mut it| ours_only(it.call(&["SENTINEL", "RELOAD"])?)) {
            Ok(changes) => {
                changes.items().iter().for_each(|change| say(change.text()));
                ExitCode::SUCCESS
            }
            Err(Error::Refused(error)) if error.starts_with("ERR Nothing has changed") => {
                warn(error.trim_start_matches("ERR "));
                ExitCode::FAILURE
            }
            Err(error) => {
                warn(format_args!("Cannot ask {}: {error}", self.target.endpoint()));
                Grade::Unknown.into()
            }
        }
    }
}
