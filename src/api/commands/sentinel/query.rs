//! The short questions: where a master is, whether it is down, whether it could fail over.

use std::collections::BTreeSet;
use std::os::unix::ffi::OsStrExt;

use super::{await_confirmation, group, millis, write_host};
use crate::api::arguments::integer;
use crate::api::call::Call;
use crate::api::clients::Hold;
use crate::api::outcome::{Outcome, refusal};
use crate::api::reply::{MAX_REPLY_BYTES, Reply, key};
use crate::monitor::{AdminError, Opinion, Script, ScriptState, Time};
use crate::wire::{Addr, Epoch, Id};

pub fn master_address(call: &mut Call) -> Outcome {
    await_confirmation(call)?;
    match call.monitor.group(call.args[0]).map(|group| call.api.address_map(call.key).outer(group.master_addr())) {
        Some(Addr { host, port }) => {
            call.out.array(2);
            write_host(call.out, &host);
            call.out.digits(port);
        }
        None => call.out.null_array(),
    }
    Ok(())
}

pub fn role(call: &mut Call) -> Outcome {
    call.out.array(2);
    call.out.bulk("sentinel");
    call.out.array(call.monitor.groups().len());
    call.monitor.groups().for_each(|group| call.out.bulk(group.name().as_bytes()));
    Ok(())
}

pub fn my_id(call: &mut Call) -> Outcome {
    call.out.bulk(call.monitor.id().as_bytes());
    Ok(())
}

pub fn is_master_down(call: &mut Call) -> Outcome {
    let [host, port, epoch, candidate] = [0, 1, 2, 3].map(|index| call.args[index]);
    integer(port)?;
    let epoch = integer(epoch)?.try_into().ok().and_then(Epoch::new);
    let (epoch, candidate) = match candidate {
        b"*" => (epoch.unwrap_or_default(), None),
        id => {
            let id = Id::parse(id).ok_or_else(|| refusal!("ERR The candidate is not a sentinel's id"))?;
            (epoch.ok_or(AdminError::ImplausibleEpoch)?, Some(id))
        }
    };
    let opinion = match Addr::parse(host, port) {
        Some(master) => call.monitor.handle_question(&master, epoch, candidate)?,
        None => Opinion::default(),
    };
    call.hold = candidate.map(|_| Hold::UntilTried(opinion.ticket));
    call.out.array(3);
    call.out.integer(u8::from(opinion.down));
    call.out.bulk(opinion.voted_for.as_ref().map_or(&b"*"[..], Id::as_bytes));
    call.out.integer(opinion.vote_epoch.get());
    Ok(())
}

pub fn proxy(call: &mut Call) -> Outcome {
    let (settled_for, connection) = (Epoch::parse(call.args[1]).ok_or(AdminError::ImplausibleEpoch)?, call.client().id);
    let terms = call.monitor.handle_proxy(call.args[0], connection, settled_for)?;
    call.out.map(3);
    call.out.field(key!("handover")).digits(terms.handover.unwrap_or_default().get());
    call.out.field(key!("lossless")).digits(terms.lossless.unwrap_or_default().get());
    call.out.field(key!("sound")).digits(u8::from(terms.is_sound));
    Ok(())
}

pub fn check_quorum(call: &mut Call) -> Outcome {
    let group = group(call.monitor, call.args[0])?;
    let usable = group.usable_sentinels();
    let goals = [
        (group.options().quorum, "the specified quorum for this master"),
        (group.majority(), "the majority and authorize a failover"),
    ];
    let missed = goals.iter().filter(|(needed, _)| usable < *needed);
    let missed: Vec<_> = missed.map(|(_, goal)| format!("Not enough available Sentinels to reach {goal}")).collect();
    if !missed.is_empty() {
        return Err(refusal!("NOQUORUM {usable} usable Sentinels. {}", missed.join(". ")));
    }
    call.out.status(&format!("OK {usable} usable Sentinels. Quorum and failover authorization can be reached"));
    Ok(())
}

pub fn info_cache(call: &mut Call) -> Outcome {
    let names: BTreeSet<_> = call.args.iter().collect();
    let groups: Vec<_> = names.into_iter().filter_map(|name| call.monitor.group(name)).collect();
    call.out.array(2 * groups.len());
    for group in groups {
        call.out.bulk(group.name().as_bytes());
        call.out.array(1 + group.replicas().len());
        for server in std::iter::once(group.master()).chain(group.replicas()) {
            if call.out.as_bytes().len() > MAX_REPLY_BYTES {
                break;
            }
            call.out.array(2);
            call.out.integer(server.info.map_or(0, |(_, age)| millis(age)));
            call.out.bulk_or_null(server.info.map(|(text, _)| text.unpack()).as_deref());
        }
    }
    Ok(())
}

pub fn pending_scripts(call: &mut Call) -> Outcome {
    call.out.array(call.monitor.scripts().len());
    call.monitor.scripts().for_each(|script| write_script(call.out, script, call.monitor.now()));
    Ok(())
}

fn write_script(out: &mut Reply, script: &Script, now: Time) {
    let (state, pid, clock, time) = match script.state {
        ScriptState::Running { pid, since, .. } => ("running", pid, key!("run-time"), now.since(since)),
        ScriptState::Scheduled { at } => ("scheduled", None, key!("run-delay"), at.since(now)),
    };
    let arguments = script.args.iter().map(|argument| argument.as_slice());
    out.map(5);
    out.field(key!("argv")).bulks(std::iter::once(script.path.as_os_str().as_bytes()).chain(arguments));
    out.field(key!("flags")).bulk(state);
    out.field(key!("pid")).digits(pid.unwrap_or(0));
    out.field(clock).digits(millis(time));
    out.field(key!("retry-num")).digits(script.runs);
}
