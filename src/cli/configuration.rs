//! The file that a command line names, and the directives after it.

use std::error::Error;
use std::ffi::OsString;
use std::path::Path;

use bstr::BString;
use clap::Args;

use super::overrides;
use crate::config::{self, Loaded};

#[derive(Args)]
pub struct Configuration {
    /// The configuration file, then any directives that override it, as in: sentinel.conf --port 26380
    #[arg(value_name = "FILE", trailing_var_arg = true, allow_hyphen_values = true)]
    words: Vec<OsString>,
}

/// The errors are ready to be printed.
impl Configuration {
    pub fn load(&self) -> Result<Loaded, Box<dyn Error>> {
        Ok(config::load(self.file()?, &self.overrides()?)?)
    }

    fn file(&self) -> Result<&Path, &'static str> {
        let file = self.words.first().filter(|file| !file.as_encoded_bytes().starts_with(b"-"));
        file.map(Path::new)
            .ok_or("error: Sentinel needs a configuration file on disk to save its state. Name it first: see --help")
    }

    pub fn overrides(&self) -> Result<Vec<Vec<BString>>, String> {
        overrides::parse(self.words.get(1..).unwrap_or_default()).map_err(|cause| format!("error: {cause}"))
    }
}
