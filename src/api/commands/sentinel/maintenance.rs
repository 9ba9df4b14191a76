//! The subcommands for work on a running sentinel's files, and on its servers' hosts.

use bstr::ByteSlice;

use crate::api::call::Call;
use crate::api::clients::Hold;
use crate::api::outcome::{Errand, Outcome, Stop, refusal};
use crate::wire::AddrPattern;

pub fn reload(call: &mut Call) -> Outcome {
    let changes = call.errand(|_| Errand::Reload)?.map_err(|error| refusal!("ERR Nothing has changed: {error}"))?;
    call.out.bulks(changes.lines().collect::<Vec<_>>());
    Ok(())
}

pub fn drain(call: &mut Call) -> Outcome {
    let Some(word) = call.optional_argument(call.args)? else {
        call.out.bulks(call.monitor.drained().iter().map(ToString::to_string));
        return Ok(());
    };
    let ticket = call.monitor.drain(hosts(call, word)?)?;
    call.ok_when_saved(ticket)
}

pub fn undrain(call: &mut Call) -> Outcome {
    let (was_drained, ticket) = call.monitor.undrain(&hosts(call, call.args[0])?);
    call.hold = Some(Hold::UntilTried(ticket));
    call.out.integer(u8::from(was_drained));
    Ok(())
}

fn hosts(call: &Call, word: &[u8]) -> Result<AddrPattern, Stop> {
    if !call.api.address_map(call.key).is_empty() {
        return Err(refusal!("ERR A drain goes by the inner addresses. Use the usual port, not the mapped one"));
    }
    AddrPattern::parse(word).ok_or_else(|| refusal!("ERR Expected {}", AddrPattern::USAGE))
}
