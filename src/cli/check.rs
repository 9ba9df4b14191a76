//! `redis-sentinel check`: what would stop a start or deserves a warning, beyond what loading the file has found.

use std::error::Error;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::Args;

use super::configuration::Configuration;
use crate::api::{Api, Facts};
use crate::config::{self, AccessSettings, Diagnostic, Loaded, Settings};
use crate::daemon;

const WAIT_REPLICAS_NOTE: &str = "wait-replicas is in force only if every sentinel has the same value, none is a stock one, \
    and the servers can save their role. A file does not show that: ask `redis-sentinel explain`.";

#[derive(Args)]
pub struct Check {
    /// Also count as errors the lines that stock Redis Sentinel 7.0 would refuse, before going back to it
    #[arg(long)]
    stock: bool,
    #[command(flatten)]
    configuration: Configuration,
}

impl Check {
    pub fn run(&self) -> Result<ExitCode, Box<dyn Error>> {
        let (loaded, overrides) = (self.configuration.load()?, self.configuration.overrides()?);
        let refused =
            if self.stock { config::refused_by_stock(&loaded.invocation.path, &overrides) } else { Vec::new() };
        Ok(report(&loaded, &refused))
    }
}

fn report(loaded: &Loaded, refused_by_stock: &[Diagnostic]) -> ExitCode {
    let mut warnings: Vec<String> = loaded.warnings.iter().map(ToString::to_string).collect();
    warnings.extend(config::hints(&loaded.settings, &loaded.state));
    // This also enters `dir`, where a relative aclfile is found.
    let obstacles = daemon::obstacles(loaded);
    let located =
        obstacles.iter().map(|error| match error.directive().and_then(|name| loaded.fixed_lines.origin(name)) {
            Some(origin) => format!("{origin}: {error}"),
            None => error.to_string(),
        });
    let mut errors: Vec<String> = refused_by_stock.iter().map(ToString::to_string).chain(located).collect();
    match Api::new(&loaded.settings, Facts::default()) {
        Ok(api) => warnings.extend(api.warning()),
        Err(first) if loaded.settings.access.users.is_empty() => errors.push(first.to_string()),
        Err(first) => errors.extend(bad_user_lines(&loaded.settings).unwrap_or_else(|| vec![first.to_string()])),
    }

    for (label, findings) in [("warning", &warnings), ("error", &errors)] {
        findings.iter().for_each(|finding| drop(writeln!(io::stderr(), "{label}: {finding}")));
    }
    if !errors.is_empty() {
        return ExitCode::FAILURE;
    }
    if loaded.state.groups.iter().any(|group| group.options.wait_replicas > 0) {
        let _ = writeln!(io::stderr(), "note: {WAIT_REPLICAS_NOTE}");
    }
    let groups = loaded.state.groups.len();
    let _ = writeln!(io::stdout(), "OK: {groups} {} to watch", if groups == 1 { "group" } else { "groups" });
    ExitCode::SUCCESS
}

/// A start stops at the first bad `user` line. Trying each alone finds them all, unless they are bad only together.
fn bad_user_lines(settings: &Settings) -> Option<Vec<String>> {
    let access = AccessSettings { users: Vec::new(), ..settings.access.clone() };
    let mut alone = Settings { access, ..settings.clone() };
    let errors = settings.access.users.iter().filter_map(|user| {
        alone.access.users = vec![user.clone()];
        Api::new(&alone, Facts::default()).err().map(|error| error.to_string())
    });
    Some(errors.collect::<Vec<_>>()).filter(|errors| !errors.is_empty())
}
