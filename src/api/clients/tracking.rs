//! A client's mode of client-side caching.

use bstr::BString;

use crate::api::arguments::shown;
use crate::api::outcome::{Outcome, refusal};

/// Each new prefix is compared with all the others.
const MAX_PREFIXES: usize = 128;
const MAX_PREFIX_BYTES: usize = 512;

#[derive(Clone, Debug, Default)]
pub struct Tracking {
    pub broadcast: bool,
    pub opt_in: bool,
    pub opt_out: bool,
    pub no_loop: bool,
    /// CLIENT CACHING has been given. Only a command that reads keys would use it up.
    pub caching: bool,
    pub redirect: Option<u64>,
    pub prefixes: Vec<BString>,
}

impl Tracking {
    /// -1 without tracking, 0 without a redirection.
    pub fn redirection(tracking: Option<&Self>) -> i64 {
        tracking.map_or(-1, |tracking| tracking.redirect.unwrap_or(0).cast_signed())
    }

    pub fn conflict(&self, current: Option<&Self>) -> Option<&'static str> {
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

    pub fn keep_prefixes(&mut self, existing: &[BString]) -> Outcome {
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
