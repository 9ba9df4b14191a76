//! INFO: stock Sentinel's five sections, less the counters about keys and replication.

use std::fmt::Display;
use std::io::Write;
use std::time::SystemTime;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::utsname::uname;

use crate::api::REDIS_VERSION;
use crate::api::acl::Reason;
use crate::api::arguments::is;
use crate::api::call::Call;
use crate::api::clients::Client;
use crate::api::outcome::Outcome;
use crate::api::stats::Counters;
use crate::monitor::TICK;

type Section = fn(&mut Lines, &Call);

const SECTIONS: [(&str, Section); 5] =
    [("Server", server), ("Clients", clients), ("Stats", stats), ("CPU", cpu), ("Sentinel", sentinel)];
const SECONDS_PER_DAY: u64 = 24 * 60 * 60;

pub fn info(call: &mut Call) -> Outcome {
    let asked_for = |name| call.args.iter().any(|word| is(word, name));
    let all = call.args.is_empty() || ["all", "everything", "default"].into_iter().any(asked_for);
    let mut lines = Lines(Vec::new());
    for (name, section) in SECTIONS.into_iter().filter(|(name, _)| all || asked_for(name)) {
        let gap = if lines.0.is_empty() { "" } else { "\r\n" };
        lines.0.extend(format!("{gap}# {name}\r\n").as_bytes());
        section(&mut lines, call);
    }
    // Not verbatim text, even in RESP3, as in stock Sentinel.
    call.out.bulk(&lines.0);
    Ok(())
}

struct Lines(Vec<u8>);

impl Lines {
    fn add(&mut self, name: impl Display, value: impl Display) {
        let start = self.0.len();
        write!(self.0, "{name}:{value}").expect("a Vec takes every write");
        // A line break in a group's name or a path would pass for a field of its own.
        self.0[start..].iter_mut().filter(|byte| matches!(byte, b'\r' | b'\n')).for_each(|byte| *byte = b' ');
        self.0.extend_from_slice(b"\r\n");
    }
}

fn server(lines: &mut Lines, Call { api, .. }: &Call) {
    let (uptime, settings) = ((api.now - api.started_at).as_secs(), &api.settings);
    lines.add("redis_version", REDIS_VERSION);
    lines.add("redis_sentinel_rs_version", env!("CARGO_PKG_VERSION"));
    lines.add("redis_mode", "sentinel");
    if let Ok(system) = uname() {
        let [name, release, machine] = [system.sysname(), system.release(), system.machine()].map(|it| it.display());
        lines.add("os", format_args!("{name} {release} {machine}"));
    }
    lines.add("arch_bits", usize::BITS);
    lines.add("multiplexing_api", if cfg!(target_os = "linux") { "epoll" } else { "kqueue" });
    lines.add("process_id", std::process::id());
    lines.add("process_supervised", api.facts.supervisor.unwrap_or("no"));
    lines.add("run_id", api.run_id);
    lines.add("tcp_port", if settings.port == 0 { settings.tls.port } else { settings.port });
    lines.add("server_time_usec", SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros());
    lines.add("uptime_in_seconds", uptime);
    lines.add("uptime_in_days", uptime / SECONDS_PER_DAY);
    lines.add("hz", 1000 / TICK.as_millis());
    lines.add("configured_hz", 1000 / TICK.as_millis());
    lines.add("executable", api.facts.executable.display());
    lines.add("config_file", api.facts.config_file.display());
}

fn clients(lines: &mut Lines, Call { api, .. }: &Call) {
    let each = |measure: fn(&Client) -> usize| api.clients.iter().map(move |(_, client)| measure(client));
    lines.add("connected_clients", api.clients.count());
    lines.add("maxclients", api.clients.capacity());
    lines.add("client_recent_max_input_buffer", each(|client| client.input_bytes).max().unwrap_or(0));
    lines.add("client_recent_max_output_buffer", each(|client| client.outbox.len()).max().unwrap_or(0));
    lines.add("blocked_clients", api.clients.paused_count());
    lines.add("tracking_clients", each(|client| client.modes.tracking.is_some().into()).sum::<usize>());
    lines.add("pubsub_clients", each(|client| client.is_subscriber().into()).sum::<usize>());
}

fn stats(lines: &mut Lines, Call { api, .. }: &Call) {
    let totals = &api.stats.totals;
    let rate = |counter: fn(&Counters) -> u64| api.stats.per_second(api.now, counter);
    lines.add("total_connections_received", totals.connections);
    lines.add("total_commands_processed", totals.commands);
    lines.add("instantaneous_ops_per_sec", rate(|totals| totals.commands).round());
    lines.add("total_net_input_bytes", totals.input_bytes);
    lines.add("total_net_output_bytes", totals.output_bytes);
    lines.add("instantaneous_input_kbps", format_args!("{:.2}", rate(|totals| totals.input_bytes) / 1024.0));
    lines.add("instantaneous_output_kbps", format_args!("{:.2}", rate(|totals| totals.output_bytes) / 1024.0));
    lines.add("rejected_connections", totals.rejected_connections + api.clients.rejected);
    lines.add("evicted_clients", api.clients.evicted);
    lines.add("pubsub_channels", api.pubsub.channel_count());
    lines.add("pubsub_patterns", api.pubsub.pattern_count());
    lines.add("total_error_replies", totals.errors);
    lines.add("total_reads_processed", totals.reads);
    lines.add("total_writes_processed", totals.writes);
    lines.add("client_output_buffer_limit_disconnections", api.clients.overflowed);
    lines.add("acl_access_denied_auth", api.acl_log.total(Reason::Auth));
    lines.add("acl_access_denied_cmd", api.acl_log.total(Reason::Command));
    lines.add("acl_access_denied_channel", api.acl_log.total(Reason::Channel));
}

fn cpu(lines: &mut Lines, _: &Call) {
    let spenders = [
        ("", UsageWho::RUSAGE_SELF),
        ("_children", UsageWho::RUSAGE_CHILDREN),
        #[cfg(target_os = "linux")]
        ("_main_thread", UsageWho::RUSAGE_THREAD),
    ];
    for (suffix, who) in spenders {
        let Ok(usage) = getrusage(who) else { continue };
        for (mode, time) in [("sys", usage.system_time()), ("user", usage.user_time())] {
            lines.add(format_args!("used_cpu_{mode}{suffix}"), format_args!("{}.{:06}", time.tv_sec(), time.tv_usec()));
        }
    }
}

fn sentinel(lines: &mut Lines, Call { api, monitor, key, .. }: &Call) {
    let (tilt, failures) = (monitor.tilt_age(), monitor.simulated_failures());
    lines.add("sentinel_masters", monitor.groups().len());
    lines.add("sentinel_tilt", u8::from(tilt.is_some()));
    lines.add("sentinel_tilt_since_seconds", tilt.map_or(-1, |age| age.as_secs().cast_signed()));
    lines.add("sentinel_total_tilt", monitor.total_tilts());
    lines.add("sentinel_running_scripts", monitor.scripts().filter(|script| script.is_running()).count());
    lines.add("sentinel_scripts_queue_length", monitor.scripts().len());
    let flags = u8::from(failures.crash_after_election) | u8::from(failures.crash_after_promotion) << 1;
    lines.add("sentinel_simulate_failure_flags", flags);
    for (index, group) in monitor.groups().enumerate() {
        let status = match (group.agreed_down_for(), group.master().instance.down_for) {
            (Some(_), _) => "odown",
            (None, Some(_)) => "sdown",
            (None, None) => "ok",
        };
        let (name, master) = (group.name(), api.address_map(*key).outer(group.master_addr()));
        let (host, port, replicas, sentinels) =
            (master.host, master.port, group.replicas().len(), group.peers().len() + 1);
        lines.add(
            format_args!("master{index}"),
            format_args!("name={name},status={status},address={host}:{port},slaves={replicas},sentinels={sentinels}"),
        );
    }
}
