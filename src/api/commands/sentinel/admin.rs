//! The subcommands that change what is watched, and how.

use std::path::PathBuf;
use std::time::Duration;

use bstr::BString;

use super::{check_lengths, group};
use crate::api::arguments::{is, pattern, shown};
use crate::api::call::Call;
use crate::api::clients::Hold;
use crate::api::outcome::{Errand, Outcome, Stop, refusal};
use crate::config::{GroupOption, GroupOptions, MAX_OPTION_NUMBER};
use crate::monitor::FailoverRequest;
use crate::wire::{Addr, Configuration, GroupName, Host, number};

const BAD_HOST: Stop = Stop::fixed("ERR Invalid IP address or hostname specified");
const MASK: &[u8] = b"******";

fn parse_addr(host: &[u8], port: &[u8]) -> Result<Addr, Stop> {
    let port = number::<i64>(port).ok_or(Stop::fixed("ERR Invalid port"))?;
    let host = Host::parse(host).ok_or(BAD_HOST)?;
    let port = u16::try_from(port).ok().filter(|&port| port != 0).ok_or(Stop::fixed("ERR Invalid port number."))?;
    Ok(Addr { host, port })
}

pub fn monitor(call: &mut Call) -> Outcome {
    check_lengths(call.args)?;
    let quorum = number::<i64>(call.args[3]).filter(|&quorum| quorum <= MAX_OPTION_NUMBER.into());
    let quorum = quorum.ok_or(Stop::fixed("ERR Invalid quorum"))?;
    let master = parse_addr(call.args[1], call.args[2])?;
    let quorum = usize::try_from(quorum).ok().filter(|&quorum| quorum > 0);
    let quorum = quorum.ok_or(Stop::fixed("ERR Quorum must be 1 or greater."))?;
    let capacity = &mut call.api.capacity;
    // A script that repeats MONITOR expects to hear that the name is taken.
    if capacity.new_groups == 0 && call.monitor.group(call.args[0]).is_none() {
        return Err(refusal!("ERR The limit of {} open files is too low for another master", capacity.open_files));
    }
    let ticket = call.monitor.add_group(GroupName::new(call.args[0]), master, quorum)?;
    // The capacity is worked out anew only at a save, and pipelined commands share one.
    capacity.new_groups = capacity.new_groups.saturating_sub(1);
    call.ok_when_saved(ticket)
}

pub fn remove(call: &mut Call) -> Outcome {
    // Closing the links would call back the order that gives the master its writes again.
    if call.monitor.has_parked_master(call.args[0]) {
        call.api.clients.wait_for_unpause(call.key);
        return Err(Stop::Paused);
    }
    let ticket = call.monitor.remove_group(call.args[0])?;
    call.api.capacity.new_groups += 1;
    call.ok_when_saved(ticket)
}

pub fn forget(call: &mut Call) -> Outcome {
    let member = call.api.address_map(call.key).inner(parse_addr(call.args[1], call.args[2])?);
    let ticket = call.monitor.forget(call.args[0], &member)?;
    call.ok_when_saved(ticket)
}

pub fn meet(call: &mut Call) -> Outcome {
    let ticket = call.monitor.meet(call.args[0], &parse_addr(call.args[1], call.args[2])?)?;
    call.ok_when_saved(ticket)
}

pub fn accept(call: &mut Call) -> Outcome {
    check_lengths(call.args)?;
    let proposal = Configuration::parse(call.args[1]).ok_or(Stop::fixed("ERR Invalid configuration"))?;
    let ticket = call.monitor.handle_proposal(call.args[0], &proposal.into())?;
    call.ok_when_saved(ticket)
}

pub fn pause(call: &mut Call) -> Outcome {
    let length = number::<u32>(call.args[1]).filter(|length| (1..=MAX_OPTION_NUMBER).contains(length));
    let length = length.ok_or_else(|| refusal!("ERR A pause lasts from 1 to {MAX_OPTION_NUMBER} milliseconds"))?;
    let ticket = call.monitor.pause(call.args[0], Some(Duration::from_millis(length.into())))?;
    call.ok_when_saved(ticket)
}

pub fn resume(call: &mut Call) -> Outcome {
    let ticket = call.monitor.pause(call.args[0], None)?;
    call.ok_when_saved(ticket)
}

pub fn flush_config(call: &mut Call) -> Outcome {
    let ticket = call.monitor.request_save();
    call.ok_when_saved(ticket)
}

/// As in stock, the count is given even if the file cannot be saved.
pub fn reset(call: &mut Call) -> Outcome {
    let pattern = pattern(call.args[0], false)?;
    let (count, ticket) = call.monitor.reset_groups(|name| pattern.matches(name));
    call.hold = Some(Hold::UntilTried(ticket));
    call.out.integer(count);
    Ok(())
}

pub fn failover(call: &mut Call) -> Outcome {
    let (name, mut options) = (call.args[0], &call.args[1..]);
    group(call.monitor, name)?;
    let mut request = FailoverRequest::default();
    loop {
        match options {
            [] => break,
            [option, rest @ ..] if is(option, "coordinated") && !request.coordinated => {
                (request.coordinated, options) = (true, rest);
            }
            [option, rest @ ..] if is(option, "force") && !request.force => (request.force, options) = (true, rest),
            [option, host, port, rest @ ..] if is(option, "to") && request.to.is_none() => {
                (request.to, options) = (Some(call.api.address_map(call.key).inner(parse_addr(host, port)?)), rest);
            }
            [option, ..] if is(option, "to") => return Err(refusal!("ERR TO takes one host and port")),
            _ => return Err(Stop::fixed("ERR Unknown failover option specified")),
        }
    }
    if request.force && request.coordinated {
        return Err(Stop::fixed("ERR FORCE and COORDINATED exclude each other"));
    }
    call.monitor.request_failover(name, &request)?;
    call.ok()
}

/// Applies all of the options or none.
pub fn set(call: &mut Call) -> Outcome {
    check_lengths(call.args)?;
    let (name, mut rest) = (call.args[0], &call.args[1..]);
    let mut options = group(call.monitor, name)?.options().clone();
    let (mut changes, mut scripts) = (Vec::new(), Vec::new());
    while let Some(word) = rest.split_off_first() {
        let known = GroupOption::from_name(word).and_then(|option| Some((option, rest.split_off(..option.arity())?)));
        let (option, values) = known
            .ok_or_else(|| refusal!("ERR Unknown option or number of arguments for SENTINEL SET '{}'", shown(word)))?;
        if option.is_script() && call.api.settings.deny_scripts_reconfig {
            return Err(Stop::fixed(
                "ERR Reconfiguration of scripts path is denied for security reasons. \
                 Check the deny-scripts-reconfig configuration directive in your Sentinel configuration",
            ));
        }
        let visible = if option.is_secret() { &[MASK] } else { values };
        options.set(option, values).map_err(|invalid| {
            refusal!("ERR Invalid argument '{}' for SENTINEL SET '{}'", shown(visible[invalid.index]), shown(word))
        })?;
        check_usable(call, option, &options)?;
        changes.push(BString::from(bstr::join(" ", std::iter::once(word).chain(visible))));
        scripts.extend(script(option, &options));
    }
    check_scripts(call, scripts)?;
    let ticket = call.monitor.set_group_options(name, options, &changes)?;
    call.ok_when_saved(ticket)
}

/// A client that could name any file could have it sent to a server of its own, as a password.
fn check_usable(call: &Call, option: GroupOption, options: &GroupOptions) -> Outcome {
    let is_unknown =
        |path: &PathBuf| call.monitor.groups().all(|it| it.options().auth_pass_file.as_ref() != Some(path));
    Err(Stop::fixed(match option {
        GroupOption::AuthPassFile if options.auth_pass_file.as_ref().is_some_and(is_unknown) => {
            "ERR A command can name only a password file that some group has already. Put a new one in the configuration, and reload"
        }
        GroupOption::AuthPass if options.auth_pass.is_some() && options.auth_pass_file.is_some() => {
            "ERR This master's password comes from auth-pass-file. Change it there"
        }
        GroupOption::Tls if options.tls == Some(true) && !call.api.facts.has_tls => {
            "ERR TLS needs a start with tls-ca-cert-file or tls-ca-cert-dir, and with TLS files that can be used"
        }
        _ => return Ok(()),
    }))
}

/// The script that `option` has just set, and what errors call it.
fn script(option: GroupOption, options: &GroupOptions) -> Option<(PathBuf, &'static str)> {
    match option {
        GroupOption::NotificationScript => Some((options.notification_script.clone()?, "Notification")),
        GroupOption::ClientReconfigScript => Some((options.client_reconfig_script.clone()?, "Client reconfiguration")),
        _ => None,
    }
}

fn check_scripts(call: &mut Call, scripts: Vec<(PathBuf, &str)>) -> Outcome {
    if scripts.is_empty() {
        return Ok(());
    }
    let (paths, kinds): (Vec<_>, Vec<_>) = scripts.into_iter().unzip();
    let verdicts = call.errand(|_| Errand::CheckScripts(paths))?;
    let verdicts = verdicts.map_err(|error| refusal!("ERR The script cannot be checked: {error}"))?;
    match kinds.iter().zip(verdicts).find(|&(_, executable)| executable == 0) {
        Some((kind, _)) => Err(refusal!("ERR {kind} script seems non existing or non executable")),
        None => Ok(()),
    }
}
