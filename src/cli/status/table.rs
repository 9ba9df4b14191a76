//! A snapshot for a terminal: a summary, then each group with its members and its problems.

use std::fmt::{self, Formatter, Write};

use super::Grade;
use crate::cli::terminal::Printable;
use crate::monitor::{GroupSnapshot, Health, PeerSnapshot, ReplicaSnapshot, ServerSnapshot, Snapshot};

/// With more groups than this, the healthy ones get one line each.
const MOST_IN_FULL: usize = 5;

/// The values are the terminal's codes.
#[derive(Clone, Copy)]
enum Tone {
    Plain = 0,
    Bold = 1,
    Faint = 2,
    Red = 31,
    Green = 32,
    Yellow = 33,
}

struct Cell(Tone, String);

fn cell(tone: Tone, text: impl fmt::Display) -> Cell {
    Cell(tone, Printable(&text.to_string()).to_string())
}

pub struct Table<'a> {
    pub snapshot: &'a Snapshot,
    pub source: &'a str,
    pub colour: bool,
}

impl fmt::Display for Table<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Snapshot { id, groups, tilt, save_error, .. } = self.snapshot;
        let title = cell(Tone::Bold, format_args!("Sentinel {}", self.source));
        self.row(f, &[title, cell(Tone::Faint, short(id)), summary(groups)], &[])?;
        let tilt = tilt.then(|| "It is in TILT, and takes no action.".to_owned());
        let unsaved = save_error.as_ref().map(|error| format!("Its configuration cannot be saved: {error}."));
        self.grid(f, "", tilt.into_iter().chain(unsaved).map(|alarm| [word(Grade::Critical), cell(Tone::Red, alarm)]))?;

        let (full, brief): (Vec<_>, Vec<_>) =
            groups.iter().partition(|group| groups.len() <= MOST_IN_FULL || group.health != Health::Ok);
        full.into_iter().try_for_each(|group| self.group(f, group))?;
        if !brief.is_empty() {
            let heading = ["GROUP", "STATE", "MASTER", "REPLICAS", "MAX LAG", "SENTINELS", "VERSIONS"];
            let heading = heading.map(|it| cell(Tone::Faint, it));
            f.write_char('\n')?;
            self.grid(f, "", [heading].into_iter().chain(brief.into_iter().map(brief_row)))?;
        }
        Ok(())
    }
}

impl Table<'_> {
    fn group(&self, f: &mut Formatter<'_>, group: &GroupSnapshot) -> fmt::Result {
        let GroupSnapshot { config_epoch, quorum, votes_reachable, votes_needed, master, .. } = group;
        let facts = format!("epoch {config_epoch}, quorum {quorum}, votes {votes_reachable} ({votes_needed} needed)");
        f.write_char('\n')?;
        self.grid(f, "", [[cell(Tone::Bold, &group.name), state(group), cell(Tone::Faint, facts)]])?;
        let members = [member("master", master, group.master_fault(), [])].into_iter();
        self.grid(f, "  ", members.chain(group.replicas.iter().map(replica)).chain(group.peers.iter().map(peer)))?;
        let tone = if group.can_fail_over && !master.down { Tone::Yellow } else { Tone::Red };
        self.grid(f, "  ", group.concerns().map(|concern| [cell(tone, format_args!("! {concern}"))]))?;
        let remarks = group.can_fail_over.then_some(&group.verdict).into_iter().chain(&group.notes);
        self.grid(f, "  ", remarks.map(|remark| [cell(Tone::Faint, remark)]))
    }

    /// Starts a line for each row, and aligns the columns.
    fn grid<const COLUMNS: usize>(
        &self,
        f: &mut Formatter<'_>,
        indent: &str,
        rows: impl IntoIterator<Item = [Cell; COLUMNS]>,
    ) -> fmt::Result {
        let rows: Vec<_> = rows.into_iter().collect();
        let widths: [usize; COLUMNS] =
            std::array::from_fn(|column| rows.iter().map(|row| row[column].1.chars().count()).max().unwrap_or(0));
        rows.iter().try_for_each(|row| write!(f, "\n{indent}").and_then(|()| self.row(f, row, &widths)))
    }

    fn row(&self, f: &mut Formatter<'_>, cells: &[Cell], widths: &[usize]) -> fmt::Result {
        let mut gap = 0;
        for (column, Cell(tone, text)) in cells.iter().enumerate().filter(|(_, cell)| !cell.1.is_empty()) {
            f.write_str(&" ".repeat(gap))?;
            if self.colour { write!(f, "\x1b[{}m{text}\x1b[0m", *tone as u8) } else { f.write_str(text) }?;
            gap = widths.get(column).map_or(0, |width| width - text.chars().count()) + 2;
        }
        Ok(())
    }
}

fn summary(groups: &[GroupSnapshot]) -> Cell {
    let counts = [Grade::Critical, Grade::Warning, Grade::Ok].into_iter().filter_map(|grade| {
        let count = groups.iter().filter(|group| Grade::of_group(group) == grade).count();
        (count > 0).then(|| format!("{count} {}", grade.name()))
    });
    match groups.iter().map(Grade::of_group).max() {
        Some(worst) => cell(word(worst).0, format_args!("groups: {}", counts.collect::<Vec<_>>().join(", "))),
        None => cell(Tone::Plain, "no groups"),
    }
}

fn word(grade: Grade) -> Cell {
    let tone = match grade {
        Grade::Ok => Tone::Green,
        Grade::Warning => Tone::Yellow,
        Grade::Critical | Grade::Unknown => Tone::Red,
    };
    cell(tone, grade.name())
}

/// The exit status's word, and the monitor's own where that says more.
fn state(group: &GroupSnapshot) -> Cell {
    let Cell(tone, grade) = word(Grade::of_group(group));
    match group.health {
        Health::Ok | Health::Warning => Cell(tone, grade),
        health => Cell(tone, format!("{grade} ({})", health.name())),
    }
}

fn brief_row(group: &GroupSnapshot) -> [Cell; 7] {
    let lag = group.replicas.iter().filter_map(|replica| replica.lag_bytes).max();
    [
        cell(Tone::Bold, &group.name),
        state(group),
        cell(Tone::Plain, &group.master.addr),
        cell(Tone::Plain, group.replicas.len()),
        cell(Tone::Plain, lag.map_or_else(|| "-".to_owned(), size)),
        cell(Tone::Plain, group.peers.len() + 1),
        cell(Tone::Plain, group.versions().into_keys().collect::<Vec<_>>().join(", ")),
    ]
}

fn replica(replica: &ReplicaSnapshot) -> [Cell; 4] {
    let notes = [
        replica.lag_bytes.map(|bytes| format!("lag {}", size(bytes))),
        Some(format!("priority {}", replica.priority)),
        replica.rank.map(|rank| format!("rank {rank}")),
    ];
    member("replica", &replica.server, replica.fault(), notes)
}

fn peer(peer: &PeerSnapshot) -> [Cell; 4] {
    let opinion = peer.sees_master_down.then(|| "sees the master down".to_owned());
    member("sentinel", &peer.server, peer.fault(), [Some(short(&peer.id)), opinion])
}

fn member(
    role: &str,
    server: &ServerSnapshot,
    fault: Option<&str>,
    notes: impl IntoIterator<Item = Option<String>>,
) -> [Cell; 4] {
    let condition = match fault {
        Some(fault) => cell(if server.down { Tone::Red } else { Tone::Yellow }, fault),
        None => cell(Tone::Green, "up"),
    };
    let (zone, drained) = (server.zone.as_ref().map(|zone| format!("zone {zone}")), !server.drained_by.is_empty());
    let notes = [server.version.clone(), zone, drained.then(|| "drained".to_owned())]
        .into_iter()
        .chain(notes)
        .flatten()
        .collect::<Vec<_>>()
        .join(", ");
    [cell(Tone::Plain, role), cell(Tone::Plain, &server.addr), condition, cell(Tone::Faint, notes)]
}

/// As much of an id as the sentinels' connections carry in their names.
fn short(id: &str) -> String {
    format!("{id:.8}")
}

fn size(bytes: u64) -> String {
    let unit = [(1_000_000_000, "GB"), (1_000_000, "MB"), (1_000, "kB")].into_iter().find(|&(unit, _)| bytes >= unit);
    unit.map_or_else(|| format!("{bytes} B"), |(unit, name)| format!("{:.1} {name}", bytes as f64 / unit as f64))
}
