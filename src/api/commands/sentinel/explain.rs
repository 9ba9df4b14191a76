//! The subcommands with which a sentinel accounts for itself.

use super::group;
use crate::api::call::Call;
use crate::api::outcome::{Outcome, refusal};
use crate::api::reply::{Reply, key};
use crate::monitor::{AdminError, FailoverRecord};

pub fn explain(call: &mut Call) -> Outcome {
    let snapshot = call.monitor.snapshot(Some(call.args[0]));
    call.out.bulks(snapshot.groups.first().ok_or(AdminError::NoSuchGroup)?.explanation().iter());
    Ok(())
}

pub fn history(call: &mut Call) -> Outcome {
    let name = call.optional_argument(call.args)?;
    let records: Vec<_> = call.monitor.history(name).collect();
    // A group that has been removed keeps its history.
    if let Some(name) = name.filter(|_| records.is_empty()) {
        group(call.monitor, name)?;
    }
    call.out.array(records.len());
    records.into_iter().for_each(|record| write_record(call.out, record));
    Ok(())
}

fn write_record(out: &mut Reply, record: &FailoverRecord) {
    out.map(12);
    out.field(key!("name")).bulk(&record.group);
    out.field(key!("started-at")).digits(record.started_at_ms);
    out.field(key!("cause")).bulk(&record.cause);
    out.field(key!("leader")).bulk(&record.leader);
    out.field(key!("epoch")).digits(record.epoch);
    out.field(key!("old-master")).bulk(&record.old_master);
    out.field(key!("new-master")).bulk(record.new_master.as_deref().unwrap_or_default());
    out.field(key!("outcome")).bulk(record.outcome.name());
    out.field(key!("detail")).bulk(record.detail.as_deref().unwrap_or_default());
    out.field(key!("stages")).map(record.stages.len());
    for stage in &record.stages {
        out.bulk(&stage.stage);
        out.display(stage.ms);
    }
    out.field(key!("lost-bytes")).digits(record.lost_bytes);
    out.field(key!("start-known")).digits(u64::from(record.is_start_known()));
}

/// Everything that `redis-sentinel status` shows, in one round trip.
pub fn snapshot(call: &mut Call) -> Outcome {
    let name = call.optional_argument(call.args)?;
    name.map(|name| group(call.monitor, name)).transpose()?;
    let json = serde_json::to_vec(&call.monitor.snapshot(name)).map_err(|error| refusal!("ERR {error}"))?;
    call.out.bulk(json);
    Ok(())
}
