//! ACL.

use std::path::PathBuf;

use crate::api::acl::{BadRule, DEFAULT_USER, Denial, RuleError, Selector, UserError, Users};
use crate::api::arguments::{integer, is, shown};
use crate::api::call::Call;
use crate::api::clients::Hold;
use crate::api::outcome::{Errand, Outcome, Stop, refusal};
use crate::api::reply::{Reply, key};
use crate::api::table::{self, Category};
use crate::wire::hex_digit;

/// These three are stock's.
const DEFAULT_PASSWORD_BITS: i64 = 256;
const MAX_PASSWORD_BITS: i64 = 4096;
const DEFAULT_LOG_ENTRIES: i64 = 10;

pub fn who_am_i(call: &mut Call) -> Outcome {
    call.out.bulk(&call.api.clients[call.key].user.name);
    Ok(())
}

pub fn users(call: &mut Call) -> Outcome {
    call.out.bulks(call.api.users.iter().map(|user| &user.name));
    Ok(())
}

pub fn list(call: &mut Call) -> Outcome {
    let lines: Vec<_> = call.api.users.iter().map(|user| call.api.users.in_force(user).line()).collect();
    call.out.bulks(lines.iter());
    Ok(())
}

pub fn get_user(call: &mut Call) -> Outcome {
    let Some(user) = call.api.users.get(call.args[0]) else {
        call.out.null();
        return Ok(());
    };
    let user = call.api.users.in_force(user);
    call.out.map(3 + field_count(&user.root));
    call.out.field(key!("flags")).bulk_set(&user.flags());
    call.out.field(key!("passwords")).bulks(&user.passwords);
    write_selector(call.out, &user.root);
    call.out.field(key!("selectors")).array(user.selectors.len());
    for selector in &user.selectors {
        call.out.map(field_count(selector));
        write_selector(call.out, selector);
    }
    Ok(())
}

/// `databases` is there only where it is limited, so that other users keep the fields that they have in Redis.
fn field_count(selector: &Selector) -> usize {
    3 + usize::from(selector.database_rule().is_some())
}

fn write_selector(out: &mut Reply, selector: &Selector) {
    out.field(key!("commands")).bulk(bstr::join(" ", selector.command_rules()));
    out.field(key!("keys")).bulk(bstr::join(" ", selector.key_rules()));
    out.field(key!("channels")).bulk(bstr::join(" ", selector.channel_rules()));
    if let Some(rule) = selector.database_rule() {
        out.field(key!("databases")).bulk(rule);
    }
}

pub fn set_user(call: &mut Call) -> Outcome {
    let sets_password =
        |rule: &&[u8]| matches!(rule, [b'>' | b'<' | b'#' | b'!', ..]) || is(rule, "nopass") || is(rule, "resetpass");
    if call.api.users.has_password_file(call.args[0]) && call.args[1..].iter().any(sets_password) {
        return Err(Stop::fixed("ERR This user's passwords come from a file. Change them there"));
    }
    call.api.users.set(call.args[0], &call.args[1..]).map_err(|error| match error {
        UserError::Rule(BadRule { rule, cause: cause @ RuleError::UnmatchedParenthesis }) => {
            refusal!("ERR {cause} starting at '{rule}'.")
        }
        UserError::Rule(BadRule { rule, cause }) => refusal!("ERR Error in ACL SETUSER modifier '{rule}': {cause}"),
        other => refusal!("ERR {other}"),
    })?;
    call.api.apply_users_to_clients(Some(call.key));
    save_users(call);
    call.ok()
}

pub fn delete_users(call: &mut Call) -> Outcome {
    if call.args.contains(&DEFAULT_USER) {
        return Err(Stop::fixed("ERR The 'default' user cannot be removed"));
    }
    let count = call.args.iter().filter(|name| call.api.users.remove(name)).count();
    if count > 0 {
        call.api.apply_users_to_clients(Some(call.key));
        save_users(call);
    }
    call.out.integer(count);
    Ok(())
}

/// Users that come from an aclfile are saved by ACL SAVE alone. Stock reports no failure to save the others.
fn save_users(call: &mut Call) {
    if call.api.settings.access.aclfile.is_none() {
        call.api.users_changed = true;
        call.hold = Some(Hold::UntilTried(call.monitor.request_save()));
    }
}

pub fn categories(call: &mut Call) -> Outcome {
    let Some(name) = call.optional_argument(call.args)? else {
        call.out.bulks(Category::all().map(Category::name));
        return Ok(());
    };
    let category = Category::named(name).ok_or_else(|| refusal!("ERR Unknown category '{}'", shown(name)))?;
    call.out.bulks(table::all().filter(|command| category.holds(command)).map(|command| command.name));
    Ok(())
}

pub fn dry_run(call: &mut Call) -> Outcome {
    let (name, words) = (call.args[0], &call.args[1..]);
    let user = call.api.users.get(name).ok_or_else(|| refusal!("ERR User '{}' not found", shown(name)))?;
    let command = call.api.names.find(words).ok_or_else(|| refusal!("ERR Command '{}' not found", shown(words[0])))?;
    if !command.accepts(words.len()) {
        return Err(Stop::arity(command.name));
    }
    let action = match user.check(command, command.arguments(words)) {
        Ok(()) => return call.ok(),
        Err(Denial::Command) => format!("run the '{}' command", command.name),
        Err(Denial::Channel(channel)) => format!("access the '{}' channel", shown(channel)),
    };
    call.out.bulk(format!("This user has no permissions to {action}"));
    Ok(())
}

pub fn generate_password(call: &mut Call) -> Outcome {
    let bits = call.optional_argument(call.args)?.map_or(Ok(DEFAULT_PASSWORD_BITS), integer)?;
    if !(1..=MAX_PASSWORD_BITS).contains(&bits) {
        return Err(refusal!(
            "ERR ACL GENPASS argument must be the number of bits for the output password, \
             a positive number up to {MAX_PASSWORD_BITS}"
        ));
    }
    let mut random = vec![0; (bits as usize).div_ceil(4)];
    openssl::rand::rand_bytes(&mut random).map_err(|error| refusal!("ERR no random bytes are to be had: {error}"))?;
    call.out.bulk(random.into_iter().map(hex_digit).collect::<Vec<_>>());
    Ok(())
}

pub fn log(call: &mut Call) -> Outcome {
    let argument = call.optional_argument(call.args)?;
    if argument.is_some_and(|word| is(word, "reset")) {
        call.api.acl_log.clear();
        return call.ok();
    }
    let count = argument.map_or(Ok(DEFAULT_LOG_ENTRIES), integer)?;
    let entries = call.api.acl_log.entries().take(count.try_into().unwrap_or(0));
    call.out.array(entries.len());
    for entry in entries {
        let age = call.api.now - entry.last;
        call.out.map(7);
        call.out.field(key!("count")).integer(entry.count);
        call.out.field(key!("reason")).bulk(entry.reason.name());
        call.out.field(key!("context")).bulk("toplevel");
        call.out.field(key!("object")).bulk(&entry.object);
        call.out.field(key!("username")).bulk(&entry.user);
        call.out.field(key!("age-seconds")).double(age.as_millis() as f64 / 1000.0);
        call.out.field(key!("client-info")).bulk(&entry.client);
    }
    Ok(())
}

fn aclfile(call: &Call) -> Result<PathBuf, Stop> {
    call.api.settings.access.aclfile.clone().ok_or(Stop::fixed(
        "ERR This Redis instance is not configured to use an ACL file. \
         Users changed with ACL SETUSER are saved in the configuration file.",
    ))
}

pub fn load(call: &mut Call) -> Outcome {
    let path = aclfile(call)?;
    let text = call.errand(|_| Errand::ReadAclFile(path.clone()))?;
    let text = text.map_err(|error| refusal!("ERR Error loading ACLs, opening file '{}': {error}", path.display()))?;
    call.api.users = Users::from_file(&path, &text, call.api.settings.access.all_channels_by_default)
        .map_err(|error| refusal!("ERR {error}. The users are unchanged."))?;
    call.api.set_passwords(call.api.passwords.clone());
    call.api.apply_users_to_clients(Some(call.key));
    call.ok()
}

pub fn save(call: &mut Call) -> Outcome {
    let path = aclfile(call)?;
    call.errand(|api| Errand::WriteAclFile(path.clone(), api.users.to_file()))?
        .map_err(|error| refusal!("ERR There was an error trying to save the ACLs to {}: {error}", path.display()))?;
    call.ok()
}
