//! What each command does. Replies and error texts are stock Sentinel's.

mod acl;
mod client;
mod command;
mod connection;
mod info;
mod pubsub;
mod sentinel;
mod tracking;

use self::sentinel::{admin, describe, explain, maintenance, query, tuning};
use super::call::Call;
use super::outcome::Outcome;
use super::table::Action;

pub fn run(call: &mut Call) -> Outcome {
    match call.command.action {
        Action::Help => command::help(call),
        Action::Ping => connection::ping(call),
        Action::Publish => pubsub::publish(call),
        Action::Hello => connection::hello(call),
        Action::Auth => connection::auth(call),
        Action::Info => info::info(call),
        Action::Role => query::role(call),
        Action::Subscribe => pubsub::subscribe(call),
        Action::Psubscribe => pubsub::psubscribe(call),
        Action::Unsubscribe => pubsub::unsubscribe(call),
        Action::Punsubscribe => pubsub::punsubscribe(call),
        Action::Quit => connection::quit(call),
        Action::Reset => connection::reset(call),
        Action::CommandInfo => command::info(call),
        Action::Shutdown => connection::shutdown(call),
        Action::SentinelMasterAddress => query::master_address(call),
        Action::SentinelMasters => describe::masters(call),
        Action::SentinelMaster => describe::master(call),
        Action::SentinelReplicas => describe::replicas(call),
        Action::SentinelPeers => describe::peers(call),
        Action::SentinelIsMasterDown => query::is_master_down(call),
        Action::SentinelCheckQuorum => query::check_quorum(call),
        Action::SentinelMyId => query::my_id(call),
        Action::SentinelInfoCache => query::info_cache(call),
        Action::SentinelPendingScripts => query::pending_scripts(call),
        Action::SentinelExplain => explain::explain(call),
        Action::SentinelHistory => explain::history(call),
        Action::SentinelSnapshot => explain::snapshot(call),
        Action::SentinelMonitor => admin::monitor(call),
        Action::SentinelRemove => admin::remove(call),
        Action::SentinelSet => admin::set(call),
        Action::SentinelReset => admin::reset(call),
        Action::SentinelMeet => admin::meet(call),
        Action::SentinelAccept => admin::accept(call),
        Action::SentinelProxy => query::proxy(call),
        Action::SentinelForget => admin::forget(call),
        Action::SentinelPause => admin::pause(call),
        Action::SentinelResume => admin::resume(call),
        Action::SentinelReload => maintenance::reload(call),
        Action::SentinelDrain => maintenance::drain(call),
        Action::SentinelUndrain => maintenance::undrain(call),
        Action::SentinelFailover => admin::failover(call),
        Action::SentinelFlushConfig => admin::flush_config(call),
        Action::SentinelConfig => tuning::config(call),
        Action::SentinelDebug => tuning::debug(call),
        Action::SentinelSimulateFailure => tuning::simulate_failure(call),
        Action::ClientSetName => client::set_name(call),
        Action::ClientSetInfo => client::set_info(call),
        Action::ClientGetName => client::get_name(call),
        Action::ClientId => client::id(call),
        Action::ClientInfo => client::info(call),
        Action::ClientList => client::list(call),
        Action::ClientKill => client::kill(call),
        Action::ClientPause => client::pause(call),
        Action::ClientUnpause => client::unpause(call),
        Action::ClientReply => client::reply(call),
        Action::ClientUnblock => client::unblock(call),
        Action::ClientNoEvict => client::no_evict(call),
        Action::ClientTracking => tracking::tracking(call),
        Action::ClientCaching => tracking::caching(call),
        Action::ClientTrackingInfo => tracking::info(call),
        Action::ClientRedirection => tracking::redirection(call),
        Action::CommandCount => command::count(call),
        Action::CommandList => command::list(call),
        Action::CommandDocs => command::docs(call),
        Action::CommandKeys => command::keys(call),
        Action::AclWhoAmI => acl::who_am_i(call),
        Action::AclUsers => acl::users(call),
        Action::AclList => acl::list(call),
        Action::AclGetUser => acl::get_user(call),
        Action::AclSetUser => acl::set_user(call),
        Action::AclDeleteUsers => acl::delete_users(call),
        Action::AclCategories => acl::categories(call),
        Action::AclDryRun => acl::dry_run(call),
        Action::AclGeneratePassword => acl::generate_password(call),
        Action::AclLog => acl::log(call),
        Action::AclLoad => acl::load(call),
        Action::AclSave => acl::save(call),
    }
}
