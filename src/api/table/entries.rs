//! The commands themselves. Look-up goes down each list, so the busiest come first.

use super::action::Action;
use super::spec::{Channels, Spec, Traits};

const PLAIN: Traits = Traits::NONE;
const ADMIN: Traits = Traits::ADMIN;
const LONG: Traits = Traits::LONG;
const WHEN_FULL: Traits = Traits::WHEN_FULL;
const CONNECTION: Traits = Traits::CONNECTION;
const CONNECTION_ADMIN: Traits = CONNECTION.and(ADMIN);
const HANDSHAKE: Traits = CONNECTION.and(Traits::FAST).and(Traits::NO_AUTH);
const LEAVE: Traits = HANDSHAKE.and(Traits::WHILE_SUBSCRIBED);
const SUBSCRIPTION: Traits = Traits::PUBSUB.and(Traits::WHILE_SUBSCRIBED).and(Traits::PUSHES);

pub static COMMANDS: &[Spec] = &[
    Spec::family("sentinel", ADMIN, SENTINEL).doc("", "Ask about monitored masters, and manage them."),
    Spec::new("ping", -1, CONNECTION.and(Traits::FAST).and(Traits::WHILE_SUBSCRIBED), Action::Ping)
        .doc("[message]", "Answer PONG, or repeat the message."),
    Spec::new("publish", 3, Traits::PUBSUB.and(Traits::FAST).and(Traits::WRITE), Action::Publish)
        .channels(Channels::First)
        .doc("channel message", "Take a hello from another sentinel."),
    Spec::new("hello", -1, HANDSHAKE.and(WHEN_FULL), Action::Hello)
        .doc("[protocol] [AUTH user password] [SETNAME name]", "Choose RESP2 or RESP3, and describe the server."),
    Spec::new("auth", -2, HANDSHAKE.and(WHEN_FULL), Action::Auth).doc("[user] password", "Log in."),
    Spec::family("client", PLAIN, CLIENT).doc("", "Inspect and manage connections."),
    Spec::new("info", -1, Traits::DANGEROUS.and(LONG).and(WHEN_FULL), Action::Info)
        .doc("[section ...]", "Report state and counters."),
    Spec::new("role", 1, ADMIN.and(Traits::FAST).and(LONG), Action::Role)
        .doc("", "Say 'sentinel', and name the masters."),
    Spec::new("subscribe", -2, SUBSCRIPTION, Action::Subscribe)
        .channels(Channels::All)
        .doc("channel [channel ...]", "Receive the events with these names."),
    Spec::new("psubscribe", -2, SUBSCRIPTION, Action::Psubscribe)
        .channels(Channels::Patterns)
        .doc("pattern [pattern ...]", "Receive the events whose names match."),
    Spec::new("unsubscribe", -1, SUBSCRIPTION, Action::Unsubscribe)
        .doc("[channel ...]", "Leave these channels, or all of them."),
    Spec::new("punsubscribe", -1, SUBSCRIPTION, Action::Punsubscribe)
        .doc("[pattern ...]", "Leave these patterns, or all of them."),
    Spec::new("quit", -1, LEAVE, Action::Quit).doc("", "Close the connection."),
    Spec::new("reset", 1, LEAVE, Action::Reset).doc("", "Make the connection as good as new."),
    Spec::new("command", -1, CONNECTION.and(LONG), Action::CommandInfo)
        .subcommands(COMMAND)
        .doc("", "Describe the commands."),
    Spec::family("acl", PLAIN, ACL).doc("", "Manage users and their permissions."),
    Spec::new("shutdown", -1, ADMIN, Action::Shutdown)
        .doc("[NOSAVE|SAVE] [NOW] [FORCE] [ABORT]", "Stop this sentinel."),
];

static SENTINEL: &[Spec] = &[
    Spec::new("sentinel|get-master-addr-by-name", 3, ADMIN.and(Traits::TRIVIAL), Action::SentinelMasterAddress)
        .doc("name", "Give the host and port of the current master."),
    Spec::new("sentinel|masters", 2, ADMIN.and(LONG), Action::SentinelMasters).doc("", "Describe every master."),
    Spec::new("sentinel|master", 3, ADMIN, Action::SentinelMaster).doc("name", "Describe one master."),
    Spec::new("sentinel|replicas", 3, ADMIN, Action::SentinelReplicas).doc("name", "Describe a master's replicas."),
    Spec::new("sentinel|slaves", 3, ADMIN, Action::SentinelReplicas).doc("name", "The older name of REPLICAS."),
    Spec::new("sentinel|sentinels", 3, ADMIN, Action::SentinelPeers)
        .doc("name", "Describe the other sentinels that watch a master."),
    Spec::new("sentinel|is-master-down-by-addr", 6, ADMIN, Action::SentinelIsMasterDown)
        .doc("host port epoch candidate", "Say whether a master looks down, and vote unless the candidate is *."),
    Spec::new("sentinel|ckquorum", 3, ADMIN, Action::SentinelCheckQuorum)
        .doc("name", "Check that enough sentinels are reachable for a failover."),
    Spec::new("sentinel|myid", 2, ADMIN, Action::SentinelMyId).doc("", "Give this sentinel's id."),
    Spec::new("sentinel|info-cache", -3, ADMIN.and(LONG), Action::SentinelInfoCache)
        .doc("name [name ...]", "Give the latest INFO of each server, with its age."),
    Spec::new("sentinel|pending-scripts", 2, ADMIN, Action::SentinelPendingScripts)
        .doc("", "List the scripts that run or wait."),
    Spec::new("sentinel|explain", 3, ADMIN, Action::SentinelExplain)
        .doc("name", "Say whether the master could fail over now, and if not, why."),
    Spec::new("sentinel|history", -2, ADMIN.and(LONG), Action::SentinelHistory).doc("[name]", "List recent failovers."),
    Spec::new("sentinel|snapshot", -2, ADMIN.and(LONG), Action::SentinelSnapshot)
        .doc("[name]", "Give state, explanations and history as JSON."),
    Spec::new("sentinel|monitor", 6, ADMIN, Action::SentinelMonitor)
        .doc("name host port quorum", "Start watching a master."),
    Spec::new("sentinel|remove", 3, ADMIN, Action::SentinelRemove).doc("name", "Stop watching a master."),
    Spec::new("sentinel|set", -5, ADMIN, Action::SentinelSet)
        .doc("name option value [option value ...]", "Change a master's options."),
    Spec::new("sentinel|reset", 3, ADMIN.and(LONG), Action::SentinelReset)
        .doc("pattern", "Drop the replicas, sentinels and failover of each matching master."),
    Spec::new("sentinel|forget", 5, ADMIN, Action::SentinelForget)
        .doc("name host port", "Drop one dead replica or sentinel, or a member of a managed group."),
    Spec::new("sentinel|meet", 5, ADMIN, Action::SentinelMeet)
        .doc("name host port", "Add a server to a managed group."),
    Spec::new("sentinel|accept", 4, ADMIN, Action::SentinelAccept)
        .doc("name configuration", "Between the sentinels of a managed group: save what an election has decided."),
    Spec::new("sentinel|proxy", 4, ADMIN, Action::SentinelProxy)
        .doc("name epoch", "From a proxy: it holds its requests for this failover, and asks whether to hold them."),
    Spec::new("sentinel|pause", 4, ADMIN, Action::SentinelPause)
        .doc("name milliseconds", "Watch a master, but neither fail over nor repair, for this long."),
    Spec::new("sentinel|resume", 3, ADMIN, Action::SentinelResume).doc("name", "End a pause."),
    Spec::new("sentinel|reload", 2, ADMIN, Action::SentinelReload)
        .doc("", "Apply what has changed in the configuration."),
    Spec::new("sentinel|drain", -2, ADMIN, Action::SentinelDrain)
        .doc("[host[:port]]", "Promote servers there only as a last resort, or list such hosts."),
    Spec::new("sentinel|undrain", 3, ADMIN, Action::SentinelUndrain).doc("host[:port]", "Take a DRAIN back."),
    Spec::new("sentinel|failover", -3, ADMIN, Action::SentinelFailover)
        .doc("name [COORDINATED|FORCE] [TO host port]", "Promote a replica now."),
    Spec::new("sentinel|flushconfig", 2, ADMIN, Action::SentinelFlushConfig).doc("", "Write the configuration file."),
    Spec::new("sentinel|config", -3, ADMIN, Action::SentinelConfig)
        .doc("GET|SET option [value|option ...]", "Read or change the options that hold for all masters."),
    Spec::new("sentinel|debug", -2, ADMIN, Action::SentinelDebug)
        .doc("[period milliseconds ...]", "List or change the internal periods."),
    Spec::new("sentinel|simulate-failure", -3, ADMIN, Action::SentinelSimulateFailure)
        .doc("crash-after-election|crash-after-promotion|help", "Exit with status 99 at that point of a failover."),
    Spec::new("sentinel|get-primary-addr-by-name", 3, ADMIN.and(Traits::TRIVIAL), Action::SentinelMasterAddress)
        .spelling_of("sentinel|get-master-addr-by-name")
        .doc("name", "Valkey's name for GET-MASTER-ADDR-BY-NAME."),
    Spec::new("sentinel|primaries", 2, ADMIN.and(LONG), Action::SentinelMasters)
        .spelling_of("sentinel|masters")
        .doc("", "Valkey's name for MASTERS."),
    Spec::new("sentinel|primary", 3, ADMIN, Action::SentinelMaster)
        .spelling_of("sentinel|master")
        .doc("name", "Valkey's name for MASTER."),
    Spec::new("sentinel|is-primary-down-by-addr", 6, ADMIN, Action::SentinelIsMasterDown)
        .spelling_of("sentinel|is-master-down-by-addr")
        .doc("host port epoch candidate", "Valkey's name for IS-MASTER-DOWN-BY-ADDR."),
    Spec::help("sentinel|help", PLAIN),
];

static CLIENT: &[Spec] = &[
    Spec::new("client|setname", 3, CONNECTION.and(WHEN_FULL), Action::ClientSetName)
        .doc("name", "Name this connection."),
    Spec::new("client|setinfo", 4, CONNECTION, Action::ClientSetInfo)
        .doc("LIB-NAME|LIB-VER value", "Record the library behind this connection."),
    Spec::new("client|getname", 2, CONNECTION, Action::ClientGetName).doc("", "Give this connection's name."),
    Spec::new("client|id", 2, CONNECTION, Action::ClientId).doc("", "Give this connection's id."),
    Spec::new("client|info", 2, CONNECTION, Action::ClientInfo).doc("", "Describe this connection."),
    Spec::new("client|list", -2, CONNECTION_ADMIN.and(LONG).and(WHEN_FULL), Action::ClientList)
        .doc("[TYPE type] [ID id ...]", "Describe the connections."),
    Spec::new("client|kill", -3, CONNECTION_ADMIN.and(LONG).and(WHEN_FULL), Action::ClientKill).doc(
        "[address] [ID id] [TYPE type] [USER user] [ADDR address] [LADDR address] [MAXAGE seconds] [SKIPME yes|no]",
        "Close the connection from an address, or those that pass every filter.",
    ),
    Spec::new("client|pause", -3, CONNECTION_ADMIN, Action::ClientPause)
        .doc("milliseconds [WRITE|ALL]", "Hold back every command, or PUBLISH alone."),
    Spec::new("client|unpause", 2, CONNECTION_ADMIN, Action::ClientUnpause).doc("", "End a pause."),
    Spec::new("client|reply", 3, CONNECTION, Action::ClientReply)
        .doc("ON|OFF|SKIP", "Send replies, drop them, or drop the next one."),
    Spec::new("client|unblock", -3, CONNECTION_ADMIN, Action::ClientUnblock)
        .doc("id [TIMEOUT|ERROR]", "Answer 0: no command of a sentinel blocks."),
    Spec::new("client|no-evict", 3, CONNECTION_ADMIN, Action::ClientNoEvict)
        .doc("ON|OFF", "Keep this connection when all clients together hold too much memory."),
    Spec::new("client|tracking", -3, CONNECTION, Action::ClientTracking).doc(
        "ON|OFF [REDIRECT id] [PREFIX prefix ...] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
        "Set the mode of client-side caching. A sentinel has no keys to invalidate.",
    ),
    Spec::new("client|caching", 3, CONNECTION, Action::ClientCaching)
        .doc("YES|NO", "Opt the next command in to tracking, or out of it."),
    Spec::new("client|trackinginfo", 2, CONNECTION, Action::ClientTrackingInfo).doc("", "Describe the tracking mode."),
    Spec::new("client|getredir", 2, CONNECTION, Action::ClientRedirection)
        .doc("", "Give the id of the connection that tracking redirects to."),
    Spec::help("client|help", CONNECTION),
];

static COMMAND: &[Spec] = &[
    Spec::new("command|count", 2, CONNECTION, Action::CommandCount).doc("", "Count the commands."),
    Spec::new("command|list", -2, CONNECTION, Action::CommandList)
        .doc("[FILTERBY MODULE|ACLCAT|PATTERN value]", "Name the commands and subcommands."),
    Spec::new("command|info", -2, CONNECTION.and(LONG), Action::CommandInfo)
        .doc("[name ...]", "Give arity, flags and categories."),
    Spec::new("command|docs", -2, CONNECTION.and(LONG), Action::CommandDocs)
        .doc("[name ...]", "Give summaries and arguments."),
    Spec::new("command|getkeys", -4, CONNECTION, Action::CommandKeys)
        .doc("command argument [argument ...]", "Fail: no command of a sentinel takes keys."),
    Spec::new("command|getkeysandflags", -4, CONNECTION, Action::CommandKeys)
        .doc("command argument [argument ...]", "Fail, as GETKEYS does."),
    Spec::help("command|help", CONNECTION),
];

static ACL: &[Spec] = &[
    Spec::new("acl|whoami", 2, PLAIN, Action::AclWhoAmI).doc("", "Name this connection's user."),
    Spec::new("acl|users", 2, ADMIN.and(LONG), Action::AclUsers).doc("", "Name the users."),
    Spec::new("acl|list", 2, ADMIN.and(LONG), Action::AclList).doc("", "Give each user as a line of configuration."),
    Spec::new("acl|getuser", 3, ADMIN, Action::AclGetUser).doc("user", "Describe one user."),
    Spec::new("acl|setuser", -3, ADMIN.and(LONG), Action::AclSetUser)
        .doc("user [rule ...]", "Create or change a user."),
    Spec::new("acl|deluser", -3, ADMIN.and(LONG), Action::AclDeleteUsers)
        .doc("user [user ...]", "Delete users and close their connections."),
    Spec::new("acl|cat", -2, PLAIN, Action::AclCategories)
        .doc("[category]", "Name the categories, or the commands in one."),
    Spec::new("acl|dryrun", -4, ADMIN, Action::AclDryRun)
        .doc("user command [argument ...]", "Say whether a user may run a command."),
    Spec::new("acl|genpass", -2, PLAIN, Action::AclGeneratePassword).doc("[bits]", "Make a random password."),
    Spec::new("acl|log", -2, ADMIN.and(LONG), Action::AclLog)
        .doc("[count|RESET]", "List recent refusals, or forget them."),
    Spec::new("acl|load", 2, ADMIN.and(LONG), Action::AclLoad).doc("", "Replace the users with those in the aclfile."),
    Spec::new("acl|save", 2, ADMIN.and(LONG), Action::AclSave).doc("", "Write the users to the aclfile."),
    Spec::help("acl|help", PLAIN),
];
