//! CLIENT, but for its tracking modes.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use crate::api::arguments::{choose, integer, is, shown};
use crate::api::call::Call;
use crate::api::clients::{Client, Pause, Replies};
use crate::api::outcome::{Outcome, Stop, refusal};
use crate::wire::number;

/// Longer than any host name with a process id; it bounds a line of CLIENT LIST.
const MAX_LABEL_BYTES: usize = 512;

/// Text for a field of CLIENT LIST, whose readers split it at spaces.
fn parse_label(text: &[u8], what: &str) -> Result<Box<str>, Stop> {
    if text.len() > MAX_LABEL_BYTES {
        return Err(refusal!("ERR {what} cannot be longer than {MAX_LABEL_BYTES} bytes."));
    }
    let label = str::from_utf8(text).ok().filter(|_| text.iter().all(u8::is_ascii_graphic));
    label.map(Box::from).ok_or_else(|| refusal!("ERR {what} cannot contain spaces, newlines or special characters."))
}

pub fn parse_name(text: &[u8]) -> Result<Option<Box<str>>, Stop> {
    Ok(Some(parse_label(text, "Client names")?).filter(|name| !name.is_empty()))
}

pub fn set_name(call: &mut Call) -> Outcome {
    call.client().modes.name = parse_name(call.args[0])?;
    call.ok()
}

pub fn get_name(call: &mut Call) -> Outcome {
    call.out.bulk_or_null(call.api.clients[call.key].modes.name.as_deref());
    Ok(())
}

pub fn set_info(call: &mut Call) -> Outcome {
    match (call.args[0], call.args[1]) {
        (field, value) if is(field, "lib-name") => call.client().library_name = parse_label(value, "lib-name")?,
        (field, value) if is(field, "lib-ver") => call.client().library_version = parse_label(value, "lib-ver")?,
        (field, _) => return Err(refusal!("ERR Unrecognized option '{}'", shown(field))),
    }
    call.ok()
}

pub fn id(call: &mut Call) -> Outcome {
    call.out.integer(call.api.clients[call.key].id);
    Ok(())
}

pub fn info(call: &mut Call) -> Outcome {
    let line = call.api.clients[call.key].describe(call.api.now) + "\n";
    call.out.verbatim(line.as_bytes());
    Ok(())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Normal,
    Subscriber,
    /// No client of a sentinel is one.
    Replication,
}

/// Which clients a command is about. What is not set lets every client pass.
#[derive(Default)]
struct Filter<'a> {
    ids: Option<BTreeSet<u64>>,
    kind: Option<Kind>,
    user: Option<&'a [u8]>,
    peer: Option<&'a [u8]>,
    local: Option<&'a [u8]>,
    min_age: Duration,
    except: Option<u64>,
}

impl Filter<'_> {
    fn passes(&self, client: &Client, now: Instant) -> bool {
        let kind = if client.is_subscriber() { Kind::Subscriber } else { Kind::Normal };
        self.ids.as_ref().is_none_or(|ids| ids.contains(&client.id))
            && self.kind.is_none_or(|wanted| wanted == kind)
            && self.user.is_none_or(|name| client.user.name == name)
            && self.peer.is_none_or(|peer| client.origin.peer.as_bytes() == peer)
            && self.local.is_none_or(|local| client.origin.local.as_bytes() == local)
            && now - client.connected_at >= self.min_age
            && self.except != Some(client.id)
    }
}

fn parse_kind(word: &[u8]) -> Result<Kind, Stop> {
    match &word.to_ascii_lowercase()[..] {
        b"normal" => Ok(Kind::Normal),
        b"pubsub" => Ok(Kind::Subscriber),
        b"master" | b"primary" | b"replica" | b"slave" => Ok(Kind::Replication),
        _ => Err(refusal!("ERR Unknown client type '{}'", shown(word))),
    }
}

pub fn list(call: &mut Call) -> Outcome {
    let mut filter = Filter::default();
    match call.args {
        [] => {}
        [option, kind] if is(option, "type") => filter.kind = Some(parse_kind(kind)?),
        [option, ids @ ..] if is(option, "id") && !ids.is_empty() => {
            let id = |word: &&[u8]| number::<i64>(word).map(i64::cast_unsigned);
            filter.ids = Some(ids.iter().map(id).collect::<Option<_>>().ok_or(Stop::fixed("ERR Invalid client ID"))?);
        }
        _ => return Err(Stop::SYNTAX),
    }
    let now = call.api.now;
    let mut clients: Vec<_> = call.api.clients.iter().map(|(_, it)| it).filter(|it| filter.passes(it, now)).collect();
    clients.sort_unstable_by_key(|client| client.id);
    let lines: String = clients.iter().map(|client| client.describe(now) + "\n").collect();
    call.out.verbatim(lines.as_bytes());
    Ok(())
}

pub fn kill(call: &mut Call) -> Outcome {
    if let [peer] = call.args {
        return match kill_all(call, &Filter { peer: Some(peer), ..Filter::default() }) {
            0 => Err(Stop::fixed("ERR No such client")),
            _ => call.ok(),
        };
    }
    let filter = parse_kill_filter(call)?;
    let count = kill_all(call, &filter);
    call.out.integer(count);
    Ok(())
}

fn parse_kill_filter<'a>(call: &Call<'a>) -> Result<Filter<'a>, Stop> {
    let me = call.api.clients[call.key].id;
    let mut filter = Filter { except: Some(me), ..Filter::default() };
    for pair in call.args.chunks(2) {
        let &[option, value] = pair else { return Err(Stop::SYNTAX) };
        let positive = |what| {
            let number = number(value).filter(|&number: &u64| number > 0);
            number.ok_or_else(|| refusal!("ERR {what} should be greater than 0"))
        };
        match &option.to_ascii_lowercase()[..] {
            b"id" => filter.ids = Some([positive("client-id")?].into()),
            b"maxage" => filter.min_age = Duration::from_secs(positive("maxage")?),
            b"type" => filter.kind = Some(parse_kind(value)?),
            b"addr" => filter.peer = Some(value),
            b"laddr" => filter.local = Some(value),
            b"user" if call.api.users.get(value).is_some() => filter.user = Some(value),
            b"user" => return Err(refusal!("ERR No such user '{}'", shown(value))),
            b"skipme" => filter.except = choose(value, &[("yes", Some(me)), ("no", None)]).ok_or(Stop::SYNTAX)?,
            _ => return Err(Stop::SYNTAX),
        }
    }
    Ok(filter)
}

fn kill_all(call: &mut Call, filter: &Filter) -> usize {
    let keys = call.api.clients.keys_where(|client| filter.passes(client, call.api.now));
    keys.iter().for_each(|&key| call.api.clients.kill(key, call.key));
    keys.len()
}

pub fn pause(call: &mut Call) -> Outcome {
    let mode = call.optional_argument(&call.args[1..])?.unwrap_or(b"all");
    let writes_only = choose(mode, &[("write", true), ("all", false)])
        .ok_or(Stop::fixed("ERR CLIENT PAUSE mode must be WRITE or ALL"))?;
    const OUT_OF_RANGE: Stop = Stop::fixed("ERR timeout is not an integer or out of range");
    let millis = number::<i64>(call.args[0]).ok_or(OUT_OF_RANGE)?;
    let millis = millis.try_into().map_err(|_| Stop::fixed("ERR timeout is negative"))?;
    let until = call.api.now.checked_add(Duration::from_millis(millis)).ok_or(OUT_OF_RANGE)?;
    // A second pause can only lengthen or widen the first.
    let pause = call.api.clients.pause.get_or_insert(Pause { until, writes_only });
    *pause = Pause { until: until.max(pause.until), writes_only: writes_only && pause.writes_only };
    call.ok()
}

pub fn unpause(call: &mut Call) -> Outcome {
    call.api.clients.unpause();
    call.ok()
}

pub fn unblock(call: &mut Call) -> Outcome {
    if call.optional_argument(&call.args[1..])?.is_some_and(|reason| !is(reason, "timeout") && !is(reason, "error")) {
        return Err(Stop::fixed("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR"));
    }
    integer(call.args[0])?;
    call.out.integer(0);
    Ok(())
}

pub fn reply(call: &mut Call) -> Outcome {
    let modes = [("on", Replies::On), ("off", Replies::Off), ("skip", Replies::SkipNext)];
    let wanted = choose(call.args[0], &modes).ok_or(Stop::SYNTAX)?;
    let replies = &mut call.client().modes.replies;
    if (*replies, wanted) != (Replies::Off, Replies::SkipNext) {
        *replies = wanted;
    }
    call.ok()
}

pub fn no_evict(call: &mut Call) -> Outcome {
    call.client().modes.no_evict = choose(call.args[0], &[("on", true), ("off", false)]).ok_or(Stop::SYNTAX)?;
    call.ok()
}
