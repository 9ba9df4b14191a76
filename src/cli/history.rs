//! `redis-sentinel history`: `SENTINEL HISTORY`, a paragraph for each failover.

use std::process::ExitCode;

use clap::Args;
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::status::Grade;
use super::terminal::{say, warn};
use crate::client::{Error, Reply, Target};

#[derive(Args)]
#[command(after_help = "Exit status: 0, or 3 without an answer.")]
pub struct History {
    /// Show only this group
    name: Option<String>,
    #[command(flatten)]
    target: Target,
}

impl History {
    pub fn run(&self) -> ExitCode {
        let sentinel = self.target.endpoint();
        let records = match self.fetch() {
            Ok(records) => records,
            Err(error) => {
                warn(format_args!("Cannot get the history of {sentinel}: {error}"));
                return Grade::Unknown.into();
            }
        };
        if records.items().is_empty() {
            let of_group = self.name.as_ref().map(|name| format!(" of {name}")).unwrap_or_default();
            say(format_args!("Sentinel {sentinel} has seen no failover{of_group} since it started."));
        }
        let zone = TimeZone::system();
        for (index, record) in records.items().iter().enumerate() {
            (index > 0).then(String::new).into_iter().chain(paragraph(record, &zone)).for_each(say);
        }
        ExitCode::SUCCESS
    }

    fn fetch(&self) -> Result<Reply, Error> {
        let command: Vec<&str> = ["SENTINEL", "HISTORY"].into_iter().chain(self.name.as_deref()).collect();
        match self.target.connect()?.call(&command)? {
            Reply::Error(error) if error.to_lowercase().starts_with("err unknown subcommand") => {
                Err(Error::Refused("stock Sentinel keeps none; look for +switch-master in its log".into()))
            }
            reply => reply.accepted(),
        }
    }
}

fn paragraph(record: &Reply, zone: &TimeZone) -> Vec<String> {
    let [name, outcome, epoch, old, new] =
        ["name", "outcome", "epoch", "old-master", "new-master"].map(|field| record.field(field));
    let started = Timestamp::from_millisecond(record.number("started-at")).unwrap_or_default();
    let time = started.to_zoned_datetime(zone.clone()).strftime("%Y-%m-%d %H:%M:%S %Z").to_string();
    let stages = record.value("stages").map_or(&[][..], Reply::items).chunks_exact(2);
    let stages = stages.map(|pair| format!("{} {:.1} ms", pair[0].text(), pair[1].text().parse().unwrap_or(f64::NAN)));
    let lost: u64 = record.number("lost-bytes");
    let rows = [
        ("time", if outcome == "observed" { "when this sentinel learnt of it".to_owned() } else { String::new() }),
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
