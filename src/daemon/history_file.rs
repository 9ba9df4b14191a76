//! `sentinel history-file`: the history, as a line of JSON for each failover. No failover waits for it.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use bstr::ByteSlice;
use tokio::sync::Mutex;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::complaint::Complaint;
use super::disk;
use super::node::Shared;
use crate::config::read_text;
use crate::monitor::{FailoverRecord, TICK};

/// By this we know that the file is ours to replace.
const HEADER: &[u8] = br#"{"redis-sentinel-history":1}"#;
/// More than a full history takes, unless names are very long.
const MAX_BYTES: usize = 1 << 20;
const RETRY_PERIOD: Duration = Duration::from_secs(1);

/// Oldest first. The file need not exist, but must be writable.
pub fn read(path: &Path) -> io::Result<Vec<FailoverRecord>> {
    disk::check_writable(path)?;
    let text = match read_text(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        text => text?,
    };
    let mut lines = text.lines().filter(|line| !line.is_empty());
    if lines.next().is_some_and(|first| first != HEADER) {
        return Err(io::Error::other("it holds something else than a history, and is left alone"));
    }
    let parse = |line| {
        let record = serde_json::from_slice(line);
        record.inspect_err(|error| tracing::warn!("Skipping an entry of {}: {error}", path.display())).ok()
    };
    Ok(lines.filter_map(parse).collect())
}

fn render(newest_first: &[FailoverRecord]) -> Vec<u8> {
    let mut size = HEADER.len() + 1;
    let lines = newest_first.iter().filter_map(|record| serde_json::to_vec(record).ok());
    let fitting = lines.take_while(|line| {
        size += line.len() + 1;
        size <= MAX_BYTES
    });
    let lines: Vec<_> = fitting.chain([HEADER.to_vec()]).collect();
    lines.into_iter().rev().flat_map(|line| line.into_iter().chain(*b"\n")).collect()
}

pub struct HistoryFile {
    path: PathBuf,
    /// Locked during a write.
    saved_revision: Mutex<u64>,
}

impl HistoryFile {
    pub fn new(path: PathBuf) -> Self {
        Self { path, saved_revision: Mutex::default() }
    }

    pub async fn keep_up(&self, shared: &Shared) {
        let complaint = Complaint::default();
        loop {
            let outcome = self.save(shared).await;
            if let Err(error) = &outcome
                && complaint.is_due()
            {
                tracing::warn!("Cannot save the history in {}: {error}", self.path.display());
            }
            sleep(if outcome.is_ok() { TICK } else { RETRY_PERIOD }).await;
        }
    }

    pub async fn save(&self, shared: &Shared) -> io::Result<()> {
        let mut saved = self.saved_revision.lock().await;
        let revision = shared.with(|node| node.monitor.history_revision());
        if revision != *saved {
            let (path, records) =
                (self.path.clone(), shared.with(|it| Vec::from_iter(it.monitor.history(None).cloned())));
            spawn_blocking(move || disk::replace_file(&path, &render(&records))).await??;
            *saved = revision;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::Outcome;

    #[test]
    fn the_oldest_entries_make_room() {
        let record = |epoch| FailoverRecord {
            group: "a\n".repeat(4000),
            started_at_ms: 0,
            cause: String::new(),
            leader: String::new(),
            epoch,
            old_master: String::new(),
            new_master: None,
            outcome: Outcome::Promoted,
            detail: None,
            stages: Vec::new(),
            lost_bytes: 0,
        };
        let (file, content) =
            (tempfile::NamedTempFile::new().unwrap(), render(&Vec::from_iter((0..200).rev().map(record))));
        std::fs::write(file.path(), &content).unwrap();
        let kept = read(file.path()).unwrap();
        assert!(content.len() <= MAX_BYTES && kept.len() > 50);
        assert_eq!(kept, Vec::from_iter((200 - kept.len() as u64..200).map(record)));
    }
}
