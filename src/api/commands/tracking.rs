//! CLIENT TRACKING and its relatives.
//!
//! Caching clients send these on every connection. A sentinel has no keys, so the mode is all there is to keep.

use crate::api::arguments::{choose, integer, is};
use crate::api::call::Call;
use crate::api::clients::Tracking;
use crate::api::outcome::{Outcome, Stop, refusal};
use crate::api::reply::key;

fn parse_mode(call: &Call, mut options: &[&[u8]]) -> Result<Tracking, Stop> {
    let mut wanted = Tracking::default();
    while let [option, rest @ ..] = options {
        options = rest;
        match &option.to_ascii_lowercase()[..] {
            b"bcast" => wanted.broadcast = true,
            b"optin" => wanted.opt_in = true,
            b"optout" => wanted.opt_out = true,
            b"noloop" => wanted.no_loop = true,
            b"prefix" => wanted.prefixes.push((*options.split_off_first().ok_or(Stop::SYNTAX)?).into()),
            b"redirect" if wanted.redirect.is_some() => {
                return Err(Stop::fixed("ERR A client can only redirect to a single other client"));
            }
            b"redirect" => {
                let id = integer(options.split_off_first().ok_or(Stop::SYNTAX)?)?.cast_unsigned();
                if !call.api.clients.iter().any(|(_, client)| client.id == id) {
                    return Err(Stop::fixed("ERR The client ID you want redirect to does not exist"));
                }
                wanted.redirect = Some(id);
            }
            _ => return Err(Stop::SYNTAX),
        }
    }
    Ok(wanted)
}

pub fn tracking(call: &mut Call) -> Outcome {
    let mut wanted = parse_mode(call, &call.args[1..])?;
    let on = choose(call.args[0], &[("on", true), ("off", false)]).ok_or(Stop::SYNTAX)?;
    let current = &mut call.client().modes.tracking;
    if on {
        wanted.conflict(current.as_deref()).map_or(Ok(()), |error| Err(Stop::fixed(error)))?;
        wanted.keep_prefixes(current.as_ref().map_or(&[], |current| &current.prefixes))?;
    }
    *current = on.then(|| Box::new(wanted));
    call.ok()
}

pub fn caching(call: &mut Call) -> Outcome {
    let word = call.args[0];
    let tracking = call.client().modes.tracking.as_mut().ok_or(Stop::fixed(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled",
    ))?;
    let (allowed, answer, mode) = match word {
        _ if is(word, "yes") => (tracking.opt_in, "YES", "OPTIN"),
        _ if is(word, "no") => (tracking.opt_out, "NO", "OPTOUT"),
        _ => return Err(Stop::SYNTAX),
    };
    if !allowed {
        return Err(refusal!("ERR CLIENT CACHING {answer} is only valid when tracking is enabled in {mode} mode."));
    }
    tracking.caching = true;
    call.ok()
}

pub fn redirection(call: &mut Call) -> Outcome {
    call.out.integer(Tracking::redirection(call.api.clients[call.key].modes.tracking.as_deref()));
    Ok(())
}

pub fn info(call: &mut Call) -> Outcome {
    let tracking = call.api.clients[call.key].modes.tracking.as_deref();
    let mode = tracking.cloned().unwrap_or_default();
    let flags = [
        ("off", tracking.is_none()),
        ("on", tracking.is_some()),
        ("bcast", mode.broadcast),
        ("optin", mode.opt_in),
        ("caching-yes", mode.opt_in && mode.caching),
        ("optout", mode.opt_out),
        ("caching-no", mode.opt_out && mode.caching),
        ("noloop", mode.no_loop),
    ];
    let flags: Vec<_> = flags.into_iter().filter_map(|(name, set)| set.then_some(name)).collect();
    call.out.map(3);
    call.out.field(key!("flags")).bulk_set(&flags);
    call.out.field(key!("redirect")).integer(Tracking::redirection(tracking));
    call.out.field(key!("prefixes")).bulks(&mode.prefixes);
    Ok(())
}
