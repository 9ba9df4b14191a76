//! PING, AUTH, HELLO, RESET, QUIT and SHUTDOWN.

use super::client::parse_name;
use crate::api::REDIS_VERSION;
use crate::api::acl::{DEFAULT_USER, Reason};
use crate::api::arguments::{is, shown};
use crate::api::call::Call;
use crate::api::clients::Modes;
use crate::api::outcome::{Outcome, Stop, refusal};
use crate::api::reply::{Protocol, key};
use crate::wire::number;

pub fn ping(call: &mut Call) -> Outcome {
    match (call.args, call.client().is_confined_to_pubsub()) {
        ([], false) => call.out.status("PONG"),
        ([message], false) => call.out.bulk(message),
        ([], true) => call.out.bulks(["pong", ""]),
        ([message], true) => call.out.bulks([b"pong", *message]),
        _ => return Err(Stop::arity(call.command.name)),
    }
    Ok(())
}

pub fn auth(call: &mut Call) -> Outcome {
    match call.args {
        [_] if call.api.users.is_default_passwordless() => Err(Stop::fixed(
            "ERR AUTH <password> called without any password configured for the default user. \
             Are you sure your configuration is correct?",
        )),
        [password] => log_in(call, DEFAULT_USER, password),
        [name, password] => log_in(call, name, password),
        _ => Err(Stop::SYNTAX),
    }?;
    call.ok()
}

fn log_in(call: &mut Call, name: &[u8], password: &[u8]) -> Outcome {
    let api = &mut *call.api;
    let client = &mut api.clients[call.key];
    let Some(user) = api.users.authenticate(name, password) else {
        let command = call.command.name.to_uppercase();
        api.acl_log.record(Reason::Auth, command.as_bytes(), name, client.describe(api.now), api.now);
        return Err(Stop::fixed("WRONGPASS invalid username-password pair or user is disabled."));
    };
    (client.user, client.authenticated) = (user.clone(), true);
    Ok(())
}

pub fn hello(call: &mut Call) -> Outcome {
    let (protocol, mut options) = match call.args {
        [] => (call.out.protocol, call.args),
        [version, options @ ..] => (parse_protocol(version)?, options),
    };
    let (mut login, mut name) = (None, None);
    loop {
        match options {
            [] => break,
            [option, user, password, rest @ ..] if is(option, "auth") => {
                (login, options) = (Some((user, password)), rest)
            }
            [option, value, rest @ ..] if is(option, "setname") => (name, options) = (Some(parse_name(value)?), rest),
            [option, ..] => return Err(refusal!("ERR Syntax error in HELLO option '{}'", shown(option))),
        }
    }
    if let Some((user, password)) = login {
        log_in(call, user, password)?;
    }
    if call.api.needs_login(call.key) {
        return Err(Stop::fixed(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> \
             <pass> option can be used to authenticate the client and select the RESP protocol version at the same time",
        ));
    }
    if let Some(name) = name {
        call.client().modes.name = name;
    }
    (call.client().modes.protocol, call.out.protocol) = (protocol, protocol);
    greet(call);
    Ok(())
}

fn parse_protocol(version: &[u8]) -> Result<Protocol, Stop> {
    match number::<i64>(version) {
        Some(2) => Ok(Protocol::Resp2),
        Some(3) => Ok(Protocol::Resp3),
        Some(_) => Err(Stop::fixed("NOPROTO unsupported protocol version")),
        None => Err(Stop::fixed("ERR Protocol version is not an integer or out of range")),
    }
}

fn greet(call: &mut Call) {
    let (id, protocol) = (call.client().id, call.out.protocol);
    call.out.map(6);
    call.out.field(key!("server")).bulk("redis");
    call.out.field(key!("version")).bulk(REDIS_VERSION);
    call.out.field(key!("proto")).integer(protocol as u8);
    call.out.field(key!("id")).integer(id);
    call.out.field(key!("mode")).bulk("sentinel");
    call.out.field(key!("modules")).array(0);
}

pub fn reset(call: &mut Call) -> Outcome {
    let api = &mut *call.api;
    api.pubsub.unsubscribe_all(&mut api.clients, call.key);
    let client = &mut api.clients[call.key];
    client.modes = Modes::default();
    (client.user, client.authenticated) = (api.users.default_user().clone(), api.users.is_open());
    call.out.status("RESET");
    Ok(())
}

pub fn quit(call: &mut Call) -> Outcome {
    call.client().drain();
    call.ok()
}

/// The options are about a data set and replicas, which a sentinel lacks. Success has no reply.
pub fn shutdown(call: &mut Call) -> Outcome {
    let has = |option| call.args.iter().any(|word| is(word, option));
    let known = |word: &&[u8]| ["save", "nosave", "now", "force"].iter().any(|option| is(word, option));
    if matches!(call.args, [word] if is(word, "abort")) {
        return Err(Stop::fixed("ERR No shutdown in progress."));
    }
    if !call.args.iter().all(known) || (has("save") && has("nosave")) {
        return Err(Stop::SYNTAX);
    }
    call.api.shutdown_requested = true;
    Ok(())
}
