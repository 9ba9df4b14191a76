//! CLIENT TRACKING and its relatives.
//!
//! Caching clients send these on every connection. A sentinel has no keys, so the mode is all there is to keep.

use bstr::BString;

use crate::api::call::{Call, Outcome, Stop, choose, integer, is, refusal, shown};
use crate::api::reply::key;

/// Each new prefix is compared with all the others.
const MAX_PREFIXES: usize = 128;
const MAX_PREFIX_BYTES: usize = 512;

#[derive(Clone, Debug, Default)]
pub struct Tracking {
    broadcast: bool,
    opt_in: bool,
    opt_out: bool,
    no_loop: bool,
    /// CLIENT CACHING has been given. Only a command that reads keys would use it up.
    caching: bool,
    redirect: Option<u64>,
    prefixes: Vec<BString>,
}

impl Tracking {
    pub fn is_broadcast(&self) -> bool {
        self.broadcast
    }

    /// -1 without tracking, 0 without a redirection.
    pub fn redirection(tracking: Option<&Self>) -> i64 {
        tracking.map_or(-1, |tracking| tracking.redirect.unwrap_or(0).cast_signed())
    }

    fn parse(call: &Call, mut options: &[&[u8]]) -> Result<Self, Stop> {
        let mut wanted = Self::default();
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

    fn conflict(&self, current: Option<&Self>) -> Option<&'static str> {
        Some(if !self.broadcast && !self.prefixes.is_empty() {
            "ERR PREFIX option requires BCAST mode to be enabled"
        } else if current.is_some_and(|current| current.broadcast != self.broadcast) {
            "ERR You can't switch BCAST mode on/off before disabling tracking for this client, and then re-enabling \
             it with a different mode."
        } else if self.broadcast && (self.opt_in || self.opt_out) {
            "ERR OPTIN and OPTOUT are not compatible with BCAST"
        } else if self.opt_in && self.opt_out {
            "ERR You can't specify both OPTIN mode and OPTOUT mode"
        } else if current.is_some_and(|current| (current.opt_in && self.opt_out) || (current.opt_out && self.opt_in)) {
            "ERR You can't switch OPTIN/OPTOUT mode before disabling tracking for this client, and then re-enabling \
             it with a different mode."
        } else {
            return None;
        })
    }

    fn keep_prefixes(&mut self, existing: &[BString]) -> Outcome {
        let too_long = self.prefixes.iter().any(|prefix| prefix.len() > MAX_PREFIX_BYTES);
        if too_long || existing.len() + self.prefixes.len() > MAX_PREFIXES {
            return Err(refusal!("ERR a client can track at most {MAX_PREFIXES} prefixes of {MAX_PREFIX_BYTES} bytes"));
        }
        for (index, prefix) in self.prefixes.iter().enumerate() {
            for (which, others) in [("an existing", existing), ("another provided", &self.prefixes[index + 1..])] {
                if let Some(other) = others.iter().find(|other| other.starts_with(prefix) || prefix.starts_with(other))
                {
                    let (prefix, other) = (shown(prefix), shown(other));
                    return Err(refusal!(
                        "ERR Prefix '{prefix}' overlaps with {which} prefix '{other}'. \
                         Prefixes for a single client must not overlap."
                    ));
                }
            }
        }
        if self.broadcast && self.prefixes.is_empty() {
            self.prefixes.push(BString::default());
        }
        self.prefixes.extend_from_slice(existing);
        self.prefixes.sort();
        self.prefixes.dedup();
        Ok(())
    }
}

pub fn tracking(call: &mut Call) -> Outcome {
    let mut wanted = Tracking::parse(call, &call.args[1..])?;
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
