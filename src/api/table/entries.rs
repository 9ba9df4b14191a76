//! The commands themselves. Look-up goes down each list, so the busiest come first.

use super::spec::{Channels, Spec, Traits};
use crate::api::commands::sentinel::{admin, describe, explain, query, tuning};
use crate::api::commands::{acl, client, command, connection, info, pubsub, tracking};

const PLAIN: Traits = Traits::NONE;
const ADMIN: Traits = Traits::ADMIN;
const CONNECTION: Traits = Traits::CONNECTION;
const CONNECTION_ADMIN: Traits = CONNECTION.and(ADMIN);
const HANDSHAKE: Traits = CONNECTION.and(Traits::FAST).and(Traits::NO_AUTH);
const LEAVE: Traits = HANDSHAKE.and(Traits::WHILE_SUBSCRIBED);
const SUBSCRIPTION: Traits = Traits::PUBSUB.and(Traits::WHILE_SUBSCRIBED).and(Traits::PUSHES);

pub static COMMANDS: &[Spec] = &[
    Spec::family("sentinel", ADMIN, SENTINEL).doc("", "Ask about monitored masters, and manage them."),
    Spec::new("ping", -1, CONNECTION.and(Traits::FAST).and(Traits::WHILE_SUBSCRIBED), connection::ping)
        .doc("[message]", "Answer PONG, or repeat the message."),
    Spec::new("publish", 3, Traits::PUBSUB.and(Traits::FAST).and(Traits::WRITE), pubsub::publish)
        .channels(Channels::First)
        .doc("channel message", "Take a hello from another sentinel."),
    Spec::new("hello", -1, HANDSHAKE, connection::hello)
        .doc("[protocol] [AUTH user password] [SETNAME name]", "Choose RESP2 or RESP3, and describe the server."),
    Spec::new("auth", -2, HANDSHAKE, connection::auth).doc("[user] password", "Log in."),
    Spec::family("client", PLAIN, CLIENT).doc("", "Inspect and manage connections."),
    Spec::new("info", -1, Traits::DANGEROUS, info::info).doc("[section ...]", "Report state and counters."),
    Spec::new("role", 1, ADMIN.and(Traits::FAST), query::role).doc("", "Say 'sentinel', and name the masters."),
    Spec::new("subscribe", -2, SUBSCRIPTION, pubsub::subscribe)
        .channels(Channels::All)
        .doc("channel [channel ...]", "Receive the events with these names."),
    Spec::new("psubscribe", -2, SUBSCRIPTION, pubsub::psubscribe)
        .channels(Channels::Patterns)
        .doc("pattern [pattern ...]", "Receive the events whose names match."),
    Spec::new("unsubscribe", -1, SUBSCRIPTION, pubsub::unsubscribe)
        .doc("[channel ...]", "Leave these channels, or all of them."),
    Spec::new("punsubscribe", -1, SUBSCRIPTION, pubsub::punsubscribe)
        .doc("[pattern ...]", "Leave these patterns, or all of them."),
    Spec::new("quit", -1, LEAVE, connection::quit).doc("", "Close the connection."),
    Spec::new("reset", 1, LEAVE, connection::reset).doc("", "Make the connection as good as new."),
    Spec::new("command", -1, CONNECTION, command::info).subcommands(COMMAND).doc("", "Describe the commands."),
    Spec::family("acl", PLAIN, ACL).doc("", "Manage users and their permissions."),
    Spec::new("shutdown", -1, ADMIN, connection::shutdown)
        .doc("[NOSAVE|SAVE] [NOW] [FORCE] [ABORT]", "Stop this sentinel."),
];

static SENTINEL: &[Spec] = &[
    Spec::new("sentinel|get-master-addr-by-name", 3, ADMIN.and(Traits::TRIVIAL), query::master_address)
        .doc("name", "Give the host and port of the current master."),
    Spec::new("sentinel|masters", 2, ADMIN, describe::masters).doc("", "Describe every master."),
    Spec::new("sentinel|master", 3, ADMIN, describe::master).doc("name", "Describe one master."),
    Spec::new("sentinel|replicas", 3, ADMIN, describe::replicas).doc("name", "Describe a master's replicas."),
    Spec::new("sentinel|slaves", 3, ADMIN, describe::replicas).doc("name", "The older name of REPLICAS."),
    Spec::new("sentinel|sentinels", 3, ADMIN, describe::peers)
        .doc("name", "Describe the other sentinels that watch a master."),
    Spec::new("sentinel|is-master-down-by-addr", 6, ADMIN, query::is_master_down)
        .doc("host port epoch candidate", "Say whether a master looks down, and vote unless the candidate is *."),
    Spec::new("sentinel|ckquorum", 3, ADMIN, query::check_quorum)
        .doc("name", "Check that enough sentinels are reachable for a failover."),
    Spec::new("sentinel|myid", 2, ADMIN, query::my_id).doc("", "Give this sentinel's id."),
    Spec::new("sentinel|info-cache", -3, ADMIN, query::info_cache)
        .doc("name [name ...]", "Give the latest INFO of each server, with its age."),
    Spec::new("sentinel|pending-scripts", 2, ADMIN, query::pending_scripts)
        .doc("", "List the scripts that run or wait."),
    Spec::new("sentinel|explain", 3, ADMIN, explain::explain)
        .doc("name", "Say whether the master could fail over now, and if not, why."),
    Spec::new("sentinel|history", -2, ADMIN, explain::history).doc("[name]", "List recent failovers."),
    Spec::new("sentinel|snapshot", -2, ADMIN, explain::snapshot)
        .doc("[name]", "Give state, explanations and history as JSON."),
    Spec::new("sentinel|monitor", 6, ADMIN, admin::monitor).doc("name host port quorum", "Start watching a master."),
    Spec::new("sentinel|remove", 3, ADMIN, admin::remove).doc("name", "Stop watching a master."),
    Spec::new("sentinel|set", -5, ADMIN, admin::set)
        .doc("name option value [option value ...]", "Change a master's options."),
    Spec::new("sentinel|reset", 3, ADMIN, admin::reset)
        .doc("pattern", "Drop the replicas, sentinels and failover of each matching master."),
    Spec::new("sentinel|forget", 5, ADMIN, admin::forget).doc("name host port", "Drop one dead replica or sentinel."),
    Spec::new("sentinel|failover", -3, ADMIN, admin::failover)
        .doc("name [COORDINATED] [TO host port]", "Promote a replica now."),
    Spec::new("sentinel|flushconfig", 2, ADMIN, admin::flush_config).doc("", "Write the configuration file."),
    Spec::new("sentinel|config", -3, ADMIN, tuning::config)
        .doc("GET|SET option [value|option ...]", "Read or change the options that hold for all masters."),
    Spec::new("sentinel|debug", -2, ADMIN, tuning::debug)
        .doc("[period milliseconds ...]", "List or change the internal periods."),
    Spec::new("sentinel|simulate-failure", -3, ADMIN, tuning::simulate_failure)
        .doc("crash-after-election|crash-after-promotion|help", "Exit with status 99 at that point of a failover."),
    Spec::new("sentinel|get-primary-addr-by-name", 3, ADMIN.and(Traits::TRIVIAL), query::master_address)
        .spelling_of("sentinel|get-master-addr-by-name")
        .doc("name", "Valkey's name for GET-MASTER-ADDR-BY-NAME."),
    Spec::new("sentinel|primaries", 2, ADMIN, describe::masters)
        .spelling_of("sentinel|masters")
        .doc("", "Valkey's name for MASTERS."),
    Spec::new("sentinel|primary", 3, ADMIN, describe::master)
        .spelling_of("sentinel|master")
        .doc("name", "Valkey's name for MASTER."),
    Spec::new("sentinel|is-primary-down-by-addr", 6, ADMIN, query::is_master_down)
        .spelling_of("sentinel|is-master-down-by-addr")
        .doc("host port epoch candidate", "Valkey's name for IS-MASTER-DOWN-BY-ADDR."),
    Spec::help("sentinel|help", PLAIN),
];

static CLIENT: &[Spec] = &[
    Spec::new("client|setname", 3, CONNECTION, client::set_name).doc("name", "Name this connection."),
    Spec::new("client|setinfo", 4, CONNECTION, client::set_info)
        .doc("LIB-NAME|LIB-VER value", "Record the library behind this connection."),
    Spec::new("client|getname", 2, CONNECTION, client::get_name).doc("", "Give this connection's name."),
    Spec::new("client|id", 2, CONNECTION, client::id).doc("", "Give this connection's id."),
    Spec::new("client|info", 2, CONNECTION, client::info).doc("", "Describe this connection."),
    Spec::new("client|list", -2, CONNECTION_ADMIN, client::list)
        .doc("[TYPE type] [ID id ...]", "Describe the connections."),
    Spec::new("client|kill", -3, CONNECTION_ADMIN, client::kill).doc(
        "[address] [ID id] [TYPE type] [USER user] [ADDR address] [LADDR address] [MAXAGE seconds] [SKIPME yes|no]",
        "Close the connection from an address, or those that pass every filter.",
    ),
    Spec::new("client|pause", -3, CONNECTION_ADMIN, client::pause)
        .doc("milliseconds [WRITE|ALL]", "Hold back every command, or PUBLISH alone."),
    Spec::new("client|unpause", 2, CONNECTION_ADMIN, client::unpause).doc("", "End a pause."),
    Spec::new("client|reply", 3, CONNECTION, client::reply)
        .doc("ON|OFF|SKIP", "Send replies, drop them, or drop the next one."),
    Spec::new("client|unblock", -3, CONNECTION_ADMIN, client::unblock)
        .doc("id [TIMEOUT|ERROR]", "Answer 0: no command of a sentinel blocks."),
    Spec::new("client|no-evict", 3, CONNECTION_ADMIN, client::no_evict)
        .doc("ON|OFF", "Keep this connection when all clients together hold too much memory."),
    Spec::new("client|tracking", -3, CONNECTION, tracking::tracking).doc(
        "ON|OFF [REDIRECT id] [PREFIX prefix ...] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
        "Set the mode of client-side caching. A sentinel has no keys to invalidate.",
    ),
    Spec::new("client|caching", 3, CONNECTION, tracking::caching)
        .doc("YES|NO", "Opt the next command in to tracking, or out of it."),
    Spec::new("client|trackinginfo", 2, CONNECTION, tracking::info).doc("", "Describe the tracking mode."),
    Spec::new("client|getredir", 2, CONNECTION, tracking::redirection)
        .doc("", "Give the id of the connection that tracking redirects to."),
    Spec::help("client|help", CONNECTION),
];

static COMMAND: &[Spec] = &[
    Spec::new("command|count", 2, CONNECTION, command::count).doc("", "Count the commands."),
    Spec::new("command|list", -2, CONNECTION, command::list)
        .doc("[FILTERBY MODULE|ACLCAT|PATTERN value]", "Name the commands and subcommands."),
    Spec::new("command|info", -2, CONNECTION, command::info).doc("[name ...]", "Give arity, flags and categories."),
    Spec::new("command|docs", -2, CONNECTION, command::docs).doc("[name ...]", "Give summaries and arguments."),
    Spec::new("command|getkeys", -4, CONNECTION, command::keys)
        .doc("command argument [argument ...]", "Fail: no command of a sentinel takes keys."),
    Spec::new("command|getkeysandflags", -4, CONNECTION, command::keys)
        .doc("command argument [argument ...]", "Fail, as GETKEYS does."),
    Spec::help("command|help", CONNECTION),
];

static ACL: &[Spec] = &[
    Spec::new("acl|whoami", 2, PLAIN, acl::who_am_i).doc("", "Name this connection's user."),
    Spec::new("acl|users", 2, ADMIN, acl::users).doc("", "Name the users."),
    Spec::new("acl|list", 2, ADMIN, acl::list).doc("", "Give each user as a line of configuration."),
    Spec::new("acl|getuser", 3, ADMIN, acl::get_user).doc("user", "Describe one user."),
    Spec::new("acl|setuser", -3, ADMIN, acl::set_user).doc("user [rule ...]", "Create or change a user."),
    Spec::new("acl|deluser", -3, ADMIN, acl::delete_users)
        .doc("user [user ...]", "Delete users and close their connections."),
    Spec::new("acl|cat", -2, PLAIN, acl::categories).doc("[category]", "Name the categories, or the commands in one."),
    Spec::new("acl|dryrun", -4, ADMIN, acl::dry_run)
        .doc("user command [argument ...]", "Say whether a user may run a command."),
    Spec::new("acl|genpass", -2, PLAIN, acl::generate_password).doc("[bits]", "Make a random password."),
    Spec::new("acl|log", -2, ADMIN, acl::log).doc("[count|RESET]", "List recent refusals, or forget them."),
    Spec::new("acl|load", 2, ADMIN, acl::load).doc("", "Replace the users with those in the aclfile."),
    Spec::new("acl|save", 2, ADMIN, acl::save).doc("", "Write the users to the aclfile."),
    Spec::help("acl|help", PLAIN),
];
