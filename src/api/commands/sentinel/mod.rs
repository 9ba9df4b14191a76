//! SENTINEL: the translation between requests and the monitor.

pub mod admin;
pub mod describe;
pub mod explain;
pub mod maintenance;
pub mod query;
pub mod tuning;

use std::net::IpAddr;
use std::time::Duration;

use crate::api::call::Call;
use crate::api::outcome::{Outcome, Stop, refusal};
use crate::api::reply::Reply;
use crate::monitor::{AdminError, GroupView, Monitor};
use crate::wire::Host;

/// Enough for any path, and for a token used as a password. Whatever is accepted ends up in the file.
const MAX_SAVED_WORD_BYTES: usize = 16 << 10;

impl From<AdminError> for Stop {
    fn from(error: AdminError) -> Self {
        refusal!("{error}")
    }
}

fn group<'a>(monitor: &'a Monitor, name: &[u8]) -> Result<GroupView<'a>, Stop> {
    Ok(monitor.group(name).ok_or(AdminError::NoSuchGroup)?)
}

fn check_lengths(words: &[&[u8]]) -> Outcome {
    if words.iter().any(|word| word.len() > MAX_SAVED_WORD_BYTES) {
        return Err(refusal!("ERR a name or value can be at most {MAX_SAVED_WORD_BYTES} bytes long"));
    }
    Ok(())
}

/// Not `as_millis`, whose 128 bits are slow to print.
fn millis(duration: Duration) -> u64 {
    duration.as_secs().saturating_mul(1000).saturating_add(duration.subsec_millis().into())
}

fn write_host(out: &mut Reply, host: &Host) {
    match host {
        Host::Ip(IpAddr::V4(ip)) => out.ipv4(*ip),
        Host::Ip(ip) => out.display(ip),
        Host::Name(name) => out.bulk(name.as_bytes()),
    }
}

/// Just after a start, holds a request for the named master, or for all, until the peers have had their say.
/// They ask us the same, and are answered at once.
fn await_confirmation(call: &mut Call) -> Result<(), Stop> {
    if !call.monitor.has_just_started() {
        return Ok(());
    }
    let unconfirmed = match call.args.first() {
        Some(name) => call.monitor.group(name).is_some_and(|group| group.is_unconfirmed()),
        None => call.monitor.groups().any(|group| group.is_unconfirmed()),
    };
    if unconfirmed
        && !call
            .client()
            .modes
            .name
            .as_ref()
            .is_some_and(|name| name.starts_with("sentinel-") && name.ends_with("-cmd"))
    {
        call.api.clients.wait_for_unpause(call.key);
        return Err(Stop::Paused);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_is_written_as_it_displays() {
        let addresses = (0..=255).flat_map(|octet| [[octet; 4], [127, 0, octet, 1]]).map(|ip| Host::Ip(ip.into()));
        for host in addresses.chain([b"::1", b"db1"].map(|text| Host::parse(text).unwrap())) {
            let [mut written, mut displayed] = <[Reply; 2]>::default();
            write_host(&mut written, &host);
            displayed.bulk(host.to_string());
            assert_eq!(written.as_bytes(), displayed.as_bytes());
        }
    }
}
