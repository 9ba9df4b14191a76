//! COMMAND and every HELP: the table, described.

use crate::api::arguments::{is, pattern, shown};
use crate::api::call::Call;
use crate::api::outcome::{Outcome, Stop};
use crate::api::reply::{MAX_REPLY_BYTES, Reply, key};
use crate::api::table::{self, Category, Spec, Traits};

pub fn help(call: &mut Call) -> Outcome {
    let subcommands = table::family_of(call.command).subcommands;
    call.out.array(1 + 2 * subcommands.len());
    let family = call.api.names.of(call.command).to_ascii_uppercase();
    call.out.status(&format!("{} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:", shown(&family)));
    for command in subcommands {
        call.out.status(format!("{} {}", command.word.to_uppercase(), command.usage).trim_end());
        call.out.status(&format!("    {}", command.summary));
    }
    Ok(())
}

pub fn count(call: &mut Call) -> Outcome {
    call.out.integer(call.api.names.visible().len());
    Ok(())
}

pub fn list(call: &mut Call) -> Outcome {
    let mut commands: Vec<_> = call.api.names.visible().flat_map(Spec::with_subcommands).collect();
    match call.args {
        [] => {}
        [keyword, filter, value] if is(keyword, "filterby") => match &filter.to_ascii_lowercase()[..] {
            b"module" => commands.clear(),
            b"aclcat" => commands.retain(|command| Category::named(value).is_some_and(|it| it.holds(command))),
            b"pattern" => {
                let pattern = pattern(value, true)?;
                commands.retain(|command| pattern.matches(command.name.as_bytes()));
            }
            _ => return Err(Stop::SYNTAX),
        },
        _ => return Err(Stop::SYNTAX),
    }
    call.out.bulks(commands.iter().map(|command| command.name));
    Ok(())
}

pub fn keys(call: &mut Call) -> Outcome {
    Err(Stop::fixed(match call.api.names.find(call.args) {
        Some(_) => "ERR The command has no key arguments",
        None => "ERR Invalid command specified",
    }))
}

/// The commands that the arguments name, or all of them.
fn selected(call: &Call) -> Vec<Option<&'static Spec>> {
    match call.args {
        [] => call.api.names.visible().map(Some).collect(),
        names => names.iter().map(|name| call.api.names.find_joined(name)).collect(),
    }
}

pub fn info(call: &mut Call) -> Outcome {
    let commands = selected(call);
    call.out.array(commands.len());
    for command in commands {
        match command {
            _ if call.out.as_bytes().len() > MAX_REPLY_BYTES => break,
            Some(command) => write_info(call.out, command),
            None => call.out.null(),
        }
    }
    Ok(())
}

fn write_info(out: &mut Reply, command: &Spec) {
    let flags =
        [("admin", Traits::ADMIN), ("pubsub", Traits::PUBSUB), ("fast", Traits::FAST), ("no_auth", Traits::NO_AUTH)];
    let flags = flags.iter().filter(|(_, traits)| command.is(*traits)).map(|(flag, _)| flag.to_string());
    let categories = Category::all().filter(|it| it.holds(command)).map(|it| format!("@{}", it.name()));
    out.array(10);
    out.bulk(command.name);
    out.integer(command.arity);
    write_statuses(out, &flags.collect::<Vec<_>>());
    // The first key, the last key and the step between keys.
    (0..3).for_each(|_| out.integer(0));
    write_statuses(out, &categories.collect::<Vec<_>>());
    // Tips for cluster clients, and key specifications.
    (0..2).for_each(|_| out.set(0));
    match command.subcommands.len() {
        0 => out.set(0),
        count => out.array(count),
    }
    command.subcommands.iter().for_each(|subcommand| write_info(out, subcommand));
}

fn write_statuses(out: &mut Reply, texts: &[String]) {
    out.set(texts.len());
    texts.iter().for_each(|text| out.status(text));
}

pub fn docs(call: &mut Call) -> Outcome {
    let mut commands: Vec<_> = selected(call).into_iter().flatten().collect();
    commands.sort_by_key(|command| command.name);
    commands.dedup_by_key(|command| command.name);
    write_docs(call.out, &commands);
    Ok(())
}

fn write_docs(out: &mut Reply, commands: &[&Spec]) {
    out.map(commands.len());
    for command in commands {
        let arguments = usage_parts(command.usage);
        out.bulk(command.name);
        out.map(2 + usize::from(!arguments.is_empty()) + usize::from(!command.subcommands.is_empty()));
        out.field(key!("summary")).bulk(command.summary);
        out.field(key!("group")).bulk(group(command));
        if !arguments.is_empty() {
            out.field(key!("arguments")).array(arguments.len());
            arguments.iter().for_each(|argument| write_argument(out, argument));
        }
        if !command.subcommands.is_empty() {
            write_docs(out.field(key!("subcommands")), &command.subcommands.iter().collect::<Vec<_>>());
        }
    }
}

/// The heading under which redis-cli's `help` lists a command.
fn group(command: &Spec) -> &'static str {
    match command.family {
        "sentinel" => "sentinel",
        "acl" | "command" | "info" | "role" | "shutdown" => "server",
        _ if command.is(Traits::PUBSUB) => "pubsub",
        _ => "connection",
    }
}

/// Splits at the spaces that are outside square brackets.
fn usage_parts(usage: &str) -> Vec<&str> {
    let mut inside = false;
    let is_gap = |letter| {
        inside = letter == '[' || (inside && letter != ']');
        letter == ' ' && !inside
    };
    usage.split(is_gap).filter(|part| !part.is_empty()).collect()
}

fn write_argument(out: &mut Reply, part: &str) {
    let flags = [("optional", part.starts_with('[')), ("multiple", part.ends_with("...]"))];
    let flags: Vec<_> = flags.iter().filter(|(_, set)| *set).map(|(flag, _)| flag.to_string()).collect();
    out.map(3);
    out.field(key!("name")).bulk(part.trim_matches(['[', ']', '.', ' ']));
    out.field(key!("type")).bulk("string");
    write_statuses(out.field(key!("flags")), &flags);
}
