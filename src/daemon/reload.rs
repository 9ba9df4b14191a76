//! Reading files again: the configuration on SIGHUP or `SENTINEL RELOAD`, and password files by themselves.
//!
//! A reload loads what a restart would, and applies the difference. So there is one rule for which line wins.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::signal::unix::Signal;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::node::{Node, ReloadRequest, Reloaded, Shared};
use crate::api::read_aclfile;
use crate::config::{FixedLines, Invocation, Loaded, Report, State};
use crate::monitor::Durability;

const PASSWORD_PERIOD: Duration = Duration::from_secs(1);
const SAVE_POLL: Duration = Duration::from_millis(5);
/// Each is spoilt only by a command or a failover within its milliseconds.
const TRIES: usize = 5;

pub struct Reloader {
    pub shared: Shared,
    pub invocation: Invocation,
    pub saved_file: PathBuf,
    /// As they were at the start.
    pub fixed_lines: FixedLines,
    pub has_tls: bool,
}

impl Reloader {
    pub async fn run(self, mut hang_ups: Signal, mut requests: mpsc::UnboundedReceiver<ReloadRequest>) {
        let mut complaints = BTreeMap::new();
        loop {
            let has_password_files = self.shared.with(|node| !node.api.passwords().is_empty());
            tokio::select! {
                _ = hang_ups.recv() => drop(self.reload_and_log("SIGHUP").await),
                Some(reply) = requests.recv() => drop(reply.send(self.reload_and_log("SENTINEL RELOAD").await)),
                () = sleep(PASSWORD_PERIOD), if has_password_files => self.read_passwords(&mut complaints).await,
            }
        }
    }

    /// `complaints` has what was last logged about each file that cannot be used.
    async fn read_passwords(&self, complaints: &mut BTreeMap<PathBuf, String>) {
        let mut files = self.shared.with(|node| node.api.passwords().clone());
        let Ok((outcomes, files)) = spawn_blocking(move || (files.read_again(), files)).await else { return };
        for (path, outcome) in outcomes {
            let (earlier, shown) = (complaints.remove(&path), path.display());
            match outcome.map_err(|error| error.to_string()) {
                Ok(false) if earlier.is_none() => {}
                Ok(_) => {
                    self.shared.with(|node| node.set_passwords(files.clone()));
                    tracing::info!("The passwords in {shown} are in effect");
                }
                Err(error) => {
                    if earlier.as_ref() != Some(&error) {
                        tracing::warn!("Cannot use {shown}, so its last passwords stay in effect: {error}");
                    }
                    complaints.insert(path, error);
                }
            }
        }
    }

    async fn reload_and_log(&self, cause: &str) -> Reloaded {
        let outcome = self.reload().await;
        match &outcome {
            Ok(changes) => changes.iter().for_each(|change| tracing::warn!("{cause}: {change}")),
            Err(error) => tracing::warn!("{cause}: Nothing has changed: {error}"),
        }
        outcome
    }

    async fn reload(&self) -> Reloaded {
        for _ in 0..TRIES {
            let (saved, invocation) = (self.saved_state().await?, self.invocation.clone());
            let (loaded, aclfile) = spawn_blocking(move || load(&invocation)).await.map_err(|it| it.to_string())??;
            let outcome = self.shared.with(|node| {
                let is_current = node.monitor.is_declared_as(&saved) && node.api.saved_users() == saved.users;
                is_current.then(|| self.apply(node, &saved, loaded, aclfile))
            });
            if let Some(outcome) = outcome {
                return outcome;
            }
        }
        Err("commands or failovers keep changing the configuration. Try again".to_owned())
    }

    /// The present state, once it is in the file. What commands have changed would otherwise look like an edit to undo.
    async fn saved_state(&self) -> Result<State, String> {
        let (state, ticket) = self.shared.with(|Node { monitor, api, .. }| {
            (State { users: api.saved_users(), ..monitor.state() }, monitor.latest_change())
        });
        loop {
            match self.shared.with(|node| node.monitor.durability(ticket)) {
                Durability::Saved => return Ok(state),
                Durability::Failed => return Err(format!("{} cannot be saved", self.saved_file.display())),
                Durability::Pending => sleep(SAVE_POLL).await,
            }
        }
    }

    fn apply(&self, node: &mut Node, saved: &State, loaded: Loaded, aclfile: Option<Vec<u8>>) -> Reloaded {
        let Loaded { settings, state, passwords, warnings, fixed_lines, store, .. } = loaded;
        if store.path() != self.saved_file {
            return Err("`sentinel state-config-file` has changed, which takes a restart".to_owned());
        }
        if state.has_tls_group() && !self.has_tls {
            return Err(
                "a group has `tls yes`, which takes a restart, since none of the TLS files is loaded".to_owned()
            );
        }
        if !node.api.has_room_for(state.groups.len().saturating_sub(saved.groups.len())) {
            return Err("the limit on open files is too low for the new groups".to_owned());
        }
        node.monitor.check_reload(&state).map_err(|refusal| refusal.to_string())?;
        let mut changes = node.api.reload(&settings, aclfile, passwords).map_err(|error| error.to_string())?;
        node.monitor.configure(node.api.settings(), node.api.passwords());
        changes.extend(node.monitor.reload(saved, &state));
        node.store = Arc::new(Mutex::new(store));
        changes.extend(fixed_lines.need_restart(&self.fixed_lines).map(|name| match fixed_lines.origin(name) {
            Some(origin) => format!("`{name}` at {origin} takes a restart."),
            None => format!("The removal of `{name}` takes a restart."),
        }));
        if changes.is_empty() {
            changes.push("The configuration is unchanged.".to_owned());
        }
        changes.extend(
            warnings.iter().map(ToString::to_string).chain(node.api.warning()).map(|it| format!("Warning: {it}")),
        );
        Ok(changes)
    }
}

/// Blocks. Also gives the content of the aclfile.
fn load(invocation: &Invocation) -> Result<(Loaded, Option<Vec<u8>>), String> {
    let loaded = invocation.load().map_err(|report| first_error(&report))?;
    let path = loaded.settings.access.aclfile.as_ref().map(|path| loaded.settings.resolve(path));
    let read = |path: PathBuf| read_aclfile(&path).map_err(|error| format!("{}: {error}", path.display()));
    Ok((loaded, path.map(read).transpose()?))
}

fn first_error(Report { errors, .. }: &Report) -> String {
    let first = errors.first().map(ToString::to_string).unwrap_or_default();
    match errors.len() {
        0 | 1 => first,
        count => format!("{first}. `redis-sentinel check` lists all {count} errors"),
    }
}
