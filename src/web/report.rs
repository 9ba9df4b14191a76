//! One snapshot, shared by the requests that arrive while it is fresh.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use serde::Serialize;

use super::metrics::{self, ProcessFigures};
use crate::monitor::{FailoverRecord, GroupSnapshot, Health, Snapshot};

/// More failovers than anyone scrolls through; `SENTINEL HISTORY` has the rest.
const TIMELINE_LENGTH: usize = 30;
/// The list's first screens. A page that loses the sentinel can still open these groups in full.
const GROUPS_IN_FULL: usize = 50;

pub struct Report {
    snapshot: Arc<Snapshot>,
    figures: ProcessFigures,
    metrics: OnceCell<Bytes>,
    json: OnceCell<Bytes>,
}

/// What the page draws: a row for every group, and some groups in full. `page/model.d.ts` mirrors it.
#[derive(Serialize)]
struct Page<'a> {
    id: &'a str,
    version: &'a str,
    taken_at_ms: u64,
    current_epoch: u64,
    tilt: bool,
    save_error: Option<&'a str>,
    rows: Vec<Row<'a>>,
    group: Option<Detail<'a>>,
    worst_groups: Vec<Detail<'a>>,
    /// Since start-up, or in the history if that has more.
    failovers: u64,
    history: Vec<&'a FailoverRecord>,
    group_history: Vec<&'a FailoverRecord>,
}

#[derive(Serialize)]
struct Row<'a> {
    name: &'a str,
    health: Health,
    master: &'a str,
    replicas: Vec<&'a str>,
    concern: Option<String>,
    failovers: usize,
}

/// A group, with the judgements that `status` shows too. The page makes none of its own.
#[derive(Serialize)]
struct Detail<'a> {
    #[serde(flatten)]
    group: &'a GroupSnapshot,
    concerns: Vec<String>,
    /// By address.
    faults: BTreeMap<&'a str, &'static str>,
}

impl Report {
    pub fn new(mut snapshot: Snapshot, figures: ProcessFigures) -> Self {
        snapshot.groups.sort_by(|left, right| left.urgency().cmp(&right.urgency()));
        Self { snapshot: Arc::new(snapshot), figures, metrics: OnceCell::new(), json: OnceCell::new() }
    }

    pub(super) fn metrics(&self) -> Bytes {
        self.metrics.get_or_init(|| metrics::encode(self.snapshot.clone(), self.figures.clone()).into()).clone()
    }

    pub(super) fn json(&self) -> Bytes {
        self.json.get_or_init(|| json(&*self.snapshot)).clone()
    }

    /// Without a name, `group` is the worst.
    pub(super) fn page(&self, name: Option<&str>) -> Bytes {
        let Snapshot { id, taken_at_ms, current_epoch, tilt, save_error, groups, history, totals, .. } =
            &*self.snapshot;
        let group = groups.iter().find(|group| name.is_none_or(|name| group.name == name));
        let mut failovers = BTreeMap::<&str, usize>::new();
        history.iter().for_each(|record| *failovers.entry(&record.group).or_default() += 1);
        let its_own = |record: &&FailoverRecord| group.is_some_and(|group| group.name == record.group);
        json(&Page {
            id,
            version: env!("CARGO_PKG_VERSION"),
            taken_at_ms: *taken_at_ms,
            current_epoch: *current_epoch,
            tilt: *tilt,
            save_error: save_error.as_deref(),
            rows: groups
                .iter()
                .map(|group| Row::of(group, failovers.get(&*group.name).copied().unwrap_or(0)))
                .collect(),
            group: group.map(Detail::of),
            worst_groups: groups.iter().take(GROUPS_IN_FULL).map(Detail::of).collect(),
            failovers: totals.by_outcome.iter().sum::<u64>().max(history.len() as u64),
            history: history.iter().take(TIMELINE_LENGTH).collect(),
            group_history: history.iter().filter(its_own).take(TIMELINE_LENGTH).collect(),
        })
    }
}

impl<'a> Row<'a> {
    fn of(group: &'a GroupSnapshot, failovers: usize) -> Self {
        Self {
            name: &group.name,
            health: group.health,
            master: &group.master.addr,
            replicas: group.replicas.iter().map(|replica| &*replica.server.addr).collect(),
            concern: group.concerns().next(),
            failovers,
        }
    }
}

impl<'a> Detail<'a> {
    fn of(group: &'a GroupSnapshot) -> Self {
        let replicas = group.replicas.iter().map(|replica| (&replica.server, replica.fault()));
        let peers = group.peers.iter().map(|peer| (&peer.server, peer.fault()));
        let members = [(&group.master, group.master_fault())].into_iter().chain(replicas).chain(peers);
        let faults = members.filter_map(|(member, fault)| Some((&*member.addr, fault?))).collect();
        Self { group, concerns: group.concerns().collect(), faults }
    }
}

fn json(value: &impl Serialize) -> Bytes {
    serde_json::to_vec(value).expect("plain data has a form in JSON").into()
}
