//! One snapshot, shared by the requests that arrive while it is fresh.

use std::cell::OnceCell;
use std::sync::Arc;

use bytes::Bytes;
use serde::Serialize;

use super::metrics;
use crate::monitor::{FailoverRecord, GroupSnapshot, Health, Snapshot};

/// More failovers than anyone scrolls through; `SENTINEL HISTORY` has the rest.
const TIMELINE_LENGTH: usize = 30;

pub struct Report {
    snapshot: Arc<Snapshot>,
    clients: usize,
    metrics: OnceCell<Bytes>,
    json: OnceCell<Bytes>,
}

/// What the page draws: a row for every group, and one group in full. `page/model.d.ts` mirrors it.
#[derive(Serialize)]
struct Page<'a> {
    id: &'a str,
    version: &'a str,
    current_epoch: u64,
    tilt: bool,
    save_error: Option<&'a str>,
    rows: Vec<Row<'a>>,
    group: Option<&'a GroupSnapshot>,
    history: Vec<&'a FailoverRecord>,
    group_history: Vec<&'a FailoverRecord>,
}

#[derive(Serialize)]
struct Row<'a> {
    name: &'a str,
    health: Health,
    master: &'a str,
    concern: Option<String>,
}

impl Report {
    pub fn new(mut snapshot: Snapshot, clients: usize) -> Self {
        snapshot.groups.sort_by(|left, right| left.urgency().cmp(&right.urgency()));
        Self { snapshot: Arc::new(snapshot), clients, metrics: OnceCell::new(), json: OnceCell::new() }
    }

    pub(super) fn metrics(&self) -> Bytes {
        self.metrics.get_or_init(|| metrics::encode(self.snapshot.clone(), self.clients).into()).clone()
    }

    pub(super) fn json(&self) -> Bytes {
        self.json.get_or_init(|| json(&*self.snapshot)).clone()
    }

    /// Shows the worst group in full, unless `name` is another's.
    pub(super) fn page(&self, name: Option<&str>) -> Bytes {
        let Snapshot { id, current_epoch, tilt, save_error, groups, history, .. } = &*self.snapshot;
        let group = groups.iter().find(|group| Some(&*group.name) == name).or(groups.first());
        let its_own = |record: &&FailoverRecord| group.is_some_and(|group| group.name == record.group);
        json(&Page {
            id,
            version: env!("CARGO_PKG_VERSION"),
            current_epoch: *current_epoch,
            tilt: *tilt,
            save_error: save_error.as_deref(),
            rows: groups.iter().map(Row::of).collect(),
            group,
            history: history.iter().take(TIMELINE_LENGTH).collect(),
            group_history: history.iter().filter(its_own).take(TIMELINE_LENGTH).collect(),
        })
    }
}

impl<'a> Row<'a> {
    fn of(group: &'a GroupSnapshot) -> Self {
        Self { name: &group.name, health: group.health, master: &group.master.addr, concern: group.concerns().next() }
    }
}

fn json(value: &impl Serialize) -> Bytes {
    serde_json::to_vec(value).expect("plain data has a form in JSON").into()
}
