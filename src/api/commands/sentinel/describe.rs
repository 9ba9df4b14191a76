//! The field lists of masters, replicas and peers. Some clients read them by position, so the order is stock's.

use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use super::{await_confirmation, group, millis, write_host};
use crate::api::call::Call;
use crate::api::outcome::Outcome;
use crate::api::reply::{Key, Reply, key};
use crate::config::AddressMap;
use crate::monitor::{GroupView, InstanceView, PeerView, ServerView};
use crate::wire::{Id, Upstream};

/// Redis reports -1 seconds for a link that has never been up, and stock passes that on.
const NEVER_UP_MILLIS: i64 = -1000;

pub fn masters(call: &mut Call) -> Outcome {
    await_confirmation(call)?;
    let groups = call.monitor.groups();
    call.out.array(groups.len());
    groups.for_each(|group| write_master(call.out, call.api.address_map(call.key), group));
    Ok(())
}

pub fn master(call: &mut Call) -> Outcome {
    await_confirmation(call)?;
    write_master(call.out, call.api.address_map(call.key), group(call.monitor, call.args[0])?);
    Ok(())
}

pub fn replicas(call: &mut Call) -> Outcome {
    let group = group(call.monitor, call.args[0])?;
    let announced = group.replicas().filter(|replica| replica.for_clients);
    call.out.array(announced.clone().count());
    announced.for_each(|replica| write_replica(call.out, call.api.address_map(call.key), group, replica));
    Ok(())
}

pub fn peers(call: &mut Call) -> Outcome {
    let group = group(call.monitor, call.args[0])?;
    call.out.array(group.peers().len());
    group.peers().for_each(|peer| write_peer(call.out, call.api.address_map(call.key), group, peer));
    Ok(())
}

/// A map that counts its own pairs, since some fields come and go.
struct Fields<'a> {
    out: &'a mut Reply,
    start: usize,
    pairs: usize,
}

impl<'a> Fields<'a> {
    /// Every description has from 10 to 49 pairs, so its header is as long as this guess's in either protocol.
    const GUESS: usize = 20;

    fn begin(out: &'a mut Reply) -> Self {
        let start = out.as_bytes().len();
        out.map(Self::GUESS);
        Self { out, start, pairs: 0 }
    }

    #[inline]
    fn add(&mut self, key: Key) -> &mut Reply {
        self.pairs += 1;
        self.out.field(key)
    }

    #[inline]
    fn millis(&mut self, key: Key, duration: impl Into<Option<Duration>>) {
        if let Some(duration) = duration.into() {
            self.add(key).digits(millis(duration));
        }
    }

    fn end(self) {
        self.out.correct_map(self.start, self.pairs);
    }

    fn identity(&mut self, instance: &InstanceView) {
        write_host(self.add(key!("ip")), &instance.addr.host);
        self.add(key!("port")).digits(instance.addr.port);
        self.add(key!("runid")).bulk(run_id(instance));
        self.add(key!("flags")).comma_separated(instance.flags.names());
        self.add(key!("link-pending-commands")).digits(instance.pending_commands);
        self.add(key!("link-refcount")).digits(instance.link_users);
    }

    fn health(&mut self, instance: &InstanceView, agreed_down_for: Option<Duration>, group: GroupView) {
        self.millis(key!("last-ping-sent"), instance.ping_sent);
        self.millis(key!("last-ok-ping-reply"), instance.last_good_reply);
        self.millis(key!("last-ping-reply"), instance.last_reply);
        self.millis(key!("s-down-time"), instance.down_for);
        self.millis(key!("o-down-time"), agreed_down_for);
        self.millis(key!("down-after-milliseconds"), group.options().down_after);
    }

    fn report(&mut self, server: &ServerView) {
        self.millis(key!("info-refresh"), server.info.map_or(Duration::ZERO, |(_, age)| age));
        self.add(key!("role-reported")).bulk(server.role.wire_name());
        self.millis(key!("role-reported-time"), server.role_age);
    }
}

fn run_id(instance: &InstanceView) -> &[u8] {
    instance.run_id.as_ref().map_or(b"", Id::as_bytes)
}

fn write_master(out: &mut Reply, map: &AddressMap, group: GroupView) {
    let (mut master, options, mut fields) = (group.master(), group.options(), Fields::begin(out));
    master.instance.addr = map.outer(master.instance.addr);
    fields.add(key!("name")).bulk(group.name().as_bytes());
    fields.identity(&master.instance);
    if let Some(state) = group.failover_state() {
        fields.add(key!("failover-state")).bulk(state);
    }
    fields.health(&master.instance, group.agreed_down_for(), group);
    fields.report(&master);
    fields.add(key!("config-epoch")).digits(group.config_epoch().get());
    fields.add(key!("num-slaves")).digits(group.replicas().len());
    fields.add(key!("num-other-sentinels")).digits(group.peers().len());
    fields.add(key!("quorum")).digits(options.quorum);
    fields.millis(key!("failover-timeout"), options.failover_timeout);
    fields.add(key!("parallel-syncs")).digits(options.parallel_syncs);
    if let Some(path) = &options.notification_script {
        fields.add(key!("notification-script")).bulk(path.as_os_str().as_bytes());
    }
    if let Some(path) = &options.client_reconfig_script {
        fields.add(key!("client-reconfig-script")).bulk(path.as_os_str().as_bytes());
    }
    if !map.is_empty() {
        fields.add(key!("mapped")).bulk("1");
    }
    for (name, value) in group.extra_fields() {
        fields.pairs += 1;
        fields.out.bulk(name);
        fields.out.bulk(value);
    }
    fields.end();
}

fn write_replica(out: &mut Reply, map: &AddressMap, group: GroupView, mut replica: ServerView) {
    replica.instance.addr = map.outer(replica.instance.addr);
    let mut fields = Fields::begin(out);
    fields.add(key!("name")).display(&replica.instance.addr);
    fields.identity(&replica.instance);
    fields.health(&replica.instance, None, group);
    fields.report(&replica);
    match replica.upstream {
        Some(upstream) if upstream.silence().is_none() => {
            fields.add(key!("master-link-down-time")).digits(NEVER_UP_MILLIS)
        }
        upstream => {
            let down_for = upstream.and_then(|upstream| upstream.link_down_for);
            fields.millis(key!("master-link-down-time"), down_for.unwrap_or_default());
        }
    }
    let link_up = matches!(replica.upstream, Some(Upstream { link_up: true, .. }));
    fields.add(key!("master-link-status")).bulk(if link_up { "ok" } else { "err" });
    let master = replica.upstream.and_then(|upstream| upstream.master.clone()).map(|master| map.outer(master));
    match &master {
        Some(master) => write_host(fields.add(key!("master-host")), &master.host),
        None => fields.add(key!("master-host")).bulk("?"),
    }
    fields.add(key!("master-port")).digits(master.map_or(0, |master| master.port));
    fields.add(key!("slave-priority")).digits(replica.priority);
    fields.add(key!("slave-repl-offset")).digits(replica.offset);
    // The others are not listed.
    fields.add(key!("replica-announced")).bulk("1");
    fields.end();
}

fn write_peer(out: &mut Reply, map: &AddressMap, group: GroupView, mut peer: PeerView) {
    peer.instance.addr = map.outer(peer.instance.addr);
    let mut fields = Fields::begin(out);
    fields.add(key!("name")).bulk(run_id(&peer.instance));
    fields.identity(&peer.instance);
    fields.health(&peer.instance, None, group);
    fields.millis(key!("last-hello-message"), peer.last_hello);
    fields.add(key!("voted-leader")).bulk(peer.voted_for.as_ref().map_or(&b"?"[..], Id::as_bytes));
    fields.add(key!("voted-leader-epoch")).digits(peer.vote_epoch.get());
    fields.end();
}
