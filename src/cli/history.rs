//! `redis-sentinel history`: the `SENTINEL HISTORY` of all sentinels, merged into a paragraph for each failover.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::process::ExitCode;

use clap::Args;
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::peers;
use super::status::Grade;
use super::terminal::{say, warn};
use crate::client::{Error, Reply, Target};

#[derive(Args)]
#[command(after_help = "Exit status: 0, or 3 without an answer.")]
pub struct History {
    /// Show only this group
    name: Option<String>,
    /// Ask only this sentinel, and not its peers
    #[arg(long)]
    local: bool,
    #[command(flatten)]
    target: Target,
}

impl History {
    pub fn run(&self) -> ExitCode {
        let sentinel = self.target.endpoint();
        let histories = match self.fetch() {
            Ok(own) => [vec![own], self.fetch_from_peers()].concat(),
            Err(error) => {
                warn(format_args!("Cannot get the history of {sentinel}: {error}"));
                return Grade::Unknown.into();
            }
        };
        let records = merge(&histories);
        if records.is_empty() {
            let of_group = self.name.as_ref().map(|name| format!(" of {name}")).unwrap_or_default();
            say(format_args!("Sentinel {sentinel} has seen no failover{of_group} since it started."));
        }
        let zone = TimeZone::system();
        for (index, (record, lost)) in records.into_iter().enumerate() {
            (index > 0).then(String::new).into_iter().chain(paragraph(record, lost, &zone)).for_each(say);
        }
        ExitCode::SUCCESS
    }

    fn command(&self) -> Vec<&str> {
        ["SENTINEL", "HISTORY"].into_iter().chain(self.name.as_deref()).collect()
    }

    fn fetch_from_peers(&self) -> Vec<Reply> {
        let snapshot = (!self.local).then(|| peers::snapshot(&self.target, self.name.as_deref()));
        let snapshot = snapshot
            .and_then(|it| it.inspect_err(|error| warn(format_args!("Going on without its peers: {error}"))).ok());
        let answers = snapshot.into_iter().flat_map(|it| peers::ask_peers(&self.target, &it, &self.command()));
        let report = |(peer, answer): (_, Result<_, Error>)| {
            answer.inspect_err(|error| warn(format_args!("Going on without sentinel {peer}: {error}"))).ok()
        };
        answers.filter_map(report).collect()
    }

    fn fetch(&self) -> Result<Reply, Error> {
        let reply = self.target.connect()?.call(&self.command())?;
        reply.accepted_if_known("stock Sentinel keeps none; look for +switch-master in its log")
    }
}

/// Newest first, each with the most that any sentinel knows to be lost. The leader's record stands for the observers'.
fn merge(histories: &[Reply]) -> Vec<(&Reply, u64)> {
    let mut failovers = BTreeMap::<_, Vec<&Reply>>::new();
    for (index, record) in histories.iter().flat_map(Reply::items).enumerate() {
        let [name, epoch, new] = ["name", "epoch", "new-master"].map(|field| record.field(field));
        // An attempt that made no master is known to its candidate alone.
        failovers.entry((name, epoch, new, new.is_empty().then_some(index))).or_default().push(record);
    }
    let started = |record: &Reply| record.number::<u64>("started-at");
    let hearsay = |it: &Reply| (it.field("outcome") == "observed", it.field("leader") == "unknown", started(it));
    let merged = failovers.into_values().filter_map(|records| {
        let lost = records.iter().map(|record| record.number("lost-bytes")).max()?;
        Some((records.into_iter().min_by_key(|record| hearsay(record))?, lost))
    });
    let mut merged: Vec<_> = merged.collect();
    merged.sort_by_key(|(record, _)| Reverse((started(record), record.number::<u64>("epoch"))));
    merged
}

fn paragraph(record: &Reply, lost: u64, zone: &TimeZone) -> Vec<String> {
    let [name, outcome, epoch, old, new] =
        ["name", "outcome", "epoch", "old-master", "new-master"].map(|field| record.field(field));
    let started = Timestamp::from_millisecond(record.number("started-at")).unwrap_or_default();
    let time = started.to_zoned_datetime(zone.clone()).strftime("%Y-%m-%d %H:%M:%S %Z").to_string();
    let stages = record.value("stages").map_or(&[][..], Reply::items).chunks_exact(2);
    let stages = stages.map(|pair| format!("{} {:.1} ms", pair[0].text(), pair[1].text().parse().unwrap_or(f64::NAN)));
    let rows = [
        ("time", if outcome == "observed" { "when a sentinel learnt of it".to_owned() } else { String::new() }),
        ("master", if new.is_empty() { format!("{old}, unchanged") } else { format!("{old} -> {new}") }),
        ("cause", record.field("cause").to_owned()),
        ("detail", record.field("detail").to_owned()),
        ("lost", if lost > 0 { format!("at least {lost} bytes") } else { String::new() }),
        ("leader", format!("{:.8}, in epoch {epoch}", record.field("leader"))),
        ("stages", stages.collect::<Vec<_>>().join(", ")),
    ];
    let rows =
        rows.into_iter().filter(|(_, text)| !text.is_empty()).map(|(label, text)| format!("  {label:6}  {text}"));
    [format!("{time}  {name}  {outcome}")].into_iter().chain(rows).collect()
}
