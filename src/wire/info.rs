//! What a sentinel needs from a server's INFO reply.

use std::time::Duration;

use bstr::ByteSlice;

use super::load::Load;
use super::release::Release;
use super::{Addr, Fence, Host, Id, number};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Info {
    pub run_id: Option<Id>,
    pub loading: bool,
    pub has_keys: bool,
    /// Some key has no expiry.
    pub has_lasting_keys: bool,
    pub uptime: Duration,
    /// Its start brought no data, whatever has been written since. A full sync counts as a start.
    pub started_empty: bool,
    /// It has an append-only file, which it will have started from.
    pub has_append_only_file: bool,
    /// That file is being made anew, as after a full sync. A restart meanwhile would load the one before.
    pub awaits_first_rewrite: bool,
    /// A command from its append-only file, or from a master, has failed.
    has_replay_errors: bool,
    /// The time of its last save, and its changes since. Every write moves this, and no hello does.
    pub changes: Option<(u64, u64)>,
    /// Names the history of writes that this server holds.
    pub replication_id: Option<Id>,
    /// The history that this one continues, and the offset at which they part.
    pub forked_from: Option<Point>,
    /// How much of its history the server has applied.
    pub offset: u64,
    /// Present when the server says that it is a replica.
    pub upstream: Option<Upstream>,
    pub replicas: Vec<Addr>,
    /// Some replica has finished its sync.
    pub feeds_a_replica: bool,
    /// How many replicas meet a managed group's fence, and how many are in a full sync.
    pub good_replicas: u16,
    pub syncing_replicas: u16,
    /// The server's own `FAILOVER` is under way. It blocks writes, and refuses `SLAVEOF`.
    pub failing_over: bool,
    /// How many writes it has refused for being a replica.
    pub readonly_errors: u64,
    /// Whether this process has ever had data from a master. Known since Redis 7.0.
    pub has_been_fed: Option<bool>,
    /// How much, or zero before Redis 7.0.
    pub bytes_fed: u64,
    /// It is a replica with `replica-read-only no`.
    pub is_writable_replica: bool,
    /// It was started without a file, so it has nowhere to save a role.
    pub lacks_config_file: bool,
    /// `min-replicas-to-write` is set.
    pub needs_replicas_to_write: bool,
    /// It deleted its data to load a full sync, and that failed. The other fields are as after an empty start.
    pub has_dropped_its_copy: bool,
    /// How many full syncs it has begun to serve.
    pub full_syncs: u32,
    partial_syncs: u32,
    load: Load,
    backlog: Backlog,
    release: Option<Release>,
}

/// The end of the stream, which a server keeps for partial resyncs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Backlog {
    #[default]
    Unreported,
    Absent,
    /// It begins at this offset.
    From(u64),
}

/// A replica's account of its master.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Upstream {
    pub master: Option<Addr>,
    pub link_up: bool,
    /// `None` while the link is up, and if it has never been up.
    pub link_down_for: Option<Duration>,
    /// While the link is up: how long ago something last came over it.
    pub last_heard: Duration,
    pub priority: u32,
    pub announced: bool,
}

impl Upstream {
    pub const DEFAULT_PRIORITY: u32 = 100;
    /// Hellos cross a working replication link every two seconds, and servers round to whole ones.
    pub const STREAM_GAP: Duration = Duration::from_secs(3);

    pub fn is_parking(&self) -> bool {
        self.master == Some(Addr::PARKING)
    }

    /// It had just heard from its master.
    pub fn is_streaming(&self) -> bool {
        self.link_up && self.last_heard <= Self::STREAM_GAP
    }

    /// How long it has had nothing from its master; `None` if it has had nothing since it started.
    /// That does not mean that it is empty: it may have started from a file.
    pub fn silence(&self) -> Option<Duration> {
        if self.link_up { Some(self.last_heard) } else { self.link_down_for }
    }
}

/// A point in a replication stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Point {
    /// A replication id.
    pub history: Id,
    pub offset: u64,
}

impl Info {
    /// `None` if the text names no role: it is then not the INFO of a Redis server.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut info = Self::default();
        let mut upstream = Upstream {
            master: None,
            link_up: false,
            link_down_for: None,
            last_heard: Duration::ZERO,
            priority: Upstream::DEFAULT_PRIORITY,
            announced: true,
        };
        let (mut role, mut host, mut port, mut replica_offset, mut parent, mut fork) = Default::default();
        let (mut has_backlog, mut backlog_first) = (None, 0u64);
        let (mut redis, mut valkey) = (None, None);
        let (mut load, mut saved_at, mut is_rewriting) = (Load::default(), 0, false);
        let seconds = |value| number::<u32>(value).map(|seconds| Duration::from_secs(seconds.into()));
        for (key, value) in text.lines().filter_map(split_field) {
            match key {
                b"run_id" => info.run_id = Id::parse(value),
                b"redis_version" => redis = Release::parse(value, false),
                b"valkey_version" => valkey = Release::parse(value, true),
                b"sync_full" => info.full_syncs = number(value).unwrap_or(0),
                b"sync_partial_ok" => info.partial_syncs = number(value).unwrap_or(0),
                b"repl_backlog_active" => has_backlog = Some(value != b"0"),
                b"repl_backlog_first_byte_offset" => backlog_first = number(value).unwrap_or(0),
                b"loading" | b"async_loading" => info.loading |= value == b"1",
                b"master_failover_state" => info.failing_over = value != b"no-failover",
                b"errorstat_READONLY" => {
                    info.readonly_errors = attribute(value, b"count").and_then(number).unwrap_or(0)
                }
                b"total_net_repl_input_bytes" => {
                    (info.has_been_fed, info.bytes_fed) = (Some(value != b"0"), number(value).unwrap_or(0))
                }
                b"config_file" => info.lacks_config_file = value.is_empty(),
                b"min_slaves_good_slaves" => info.needs_replicas_to_write = true,
                b"role" => role = Some(value),
                b"master_host" => host = Host::parse(value),
                b"master_port" => port = number(value),
                b"master_link_status" => upstream.link_up = value == b"up",
                b"master_link_down_since_seconds" => upstream.link_down_for = seconds(value),
                b"master_last_io_seconds_ago" => upstream.last_heard = seconds(value).unwrap_or_default(),
                b"uptime_in_seconds" => info.uptime = seconds(value).unwrap_or_default(),
                b"rdb_last_load_keys_loaded" => load.keys_loaded = number(value),
                b"rdb_last_load_keys_expired" => load.keys_expired = number(value).unwrap_or(0),
                b"rdb_changes_since_last_save" => load.changes = number(value),
                b"rdb_last_save_time" => saved_at = number(value).unwrap_or(0),
                b"total_net_input_bytes" => load.bytes_received = number(value).unwrap_or(0),
                b"slave_read_only" => info.is_writable_replica = value == b"0",
                b"aof_base_size" => load.aof_base_size = number(value),
                b"aof_rewrite_in_progress" | b"aof_rewrite_scheduled" => is_rewriting |= value == b"1",
                b"aof_last_bgrewrite_status" => is_rewriting |= value == b"err",
                b"unexpected_error_replies" => info.has_replay_errors = value != b"0",
                b"aof_current_size" => load.aof_size = number(value),
                b"slave_priority" | b"replica_priority" => {
                    upstream.priority = number(value).unwrap_or(upstream.priority);
                }
                b"replica_announced" => upstream.announced = value != b"0",
                b"slave_repl_offset" => replica_offset = number(value),
                b"master_repl_offset" => info.offset = number(value).unwrap_or(0),
                b"master_replid" => info.replication_id = Id::parse(value),
                b"master_replid2" => parent = Id::parse(value),
                // The server reports the first offset that is not shared.
                b"second_repl_offset" => fork = number::<u64>(value).map(|first| first.saturating_sub(1)),
                _ if is_numbered(key, b"slave") => {
                    let (replica, is_online) = (listed_replica(value), attribute(value, b"state") == Some(b"online"));
                    let keeps_up =
                        attribute(value, b"lag").and_then(number).is_none_or(|lag: u32| lag <= Fence::MAX_LAG);
                    let count = |count: u16, counts: bool| count.saturating_add((counts && replica.is_some()).into());
                    info.good_replicas = count(info.good_replicas, is_online && keeps_up);
                    info.syncing_replicas = count(info.syncing_replicas, !is_online);
                    info.feeds_a_replica |= is_online;
                    info.replicas.extend(replica);
                }
                _ if is_numbered(key, b"db") => {
                    let keys = attribute(value, b"keys").and_then(number).unwrap_or(1);
                    load.keys = load.keys.saturating_add(keys);
                    info.has_lasting_keys |= keys > attribute(value, b"expires").and_then(number).unwrap_or(0);
                }
                _ => {}
            }
        }
        (info.has_keys, info.started_empty, info.load) = (load.keys > 0, load.was_empty(), load);
        info.changes = load.changes.map(|changes| (saved_at, changes));
        info.awaits_first_rewrite = load.aof_base_size == Some(0) && is_rewriting;
        info.has_append_only_file = load.aof_base_size.is_some();
        info.forked_from = Option::zip(parent, fork).map(|(history, offset)| Point { history, offset });
        info.release = valkey.or(redis);
        info.backlog = match has_backlog {
            Some(true) => Backlog::From(backlog_first.saturating_sub(1)),
            Some(false) => Backlog::Absent,
            None => Backlog::Unreported,
        };
        match role {
            Some(b"master" | b"primary") => {}
            Some(b"slave" | b"replica") => {
                upstream.master = Option::zip(host, port).map(|(host, port)| Addr { host, port });
                // It is 1 whenever no partial resync is possible, as after a link that broke during `CLIENT PAUSE`. The other
                // offset holds as long as the backlog does, and before Redis 7 as long as the keys.
                let has_its_copy = has_backlog == Some(true) || (info.has_keys && load.keys_loaded.is_none());
                let is_masked = |&offset: &u64| offset <= 1 && has_its_copy;
                let own_offset = info.offset;
                info.offset = Option::filter(replica_offset, |offset| !is_masked(offset)).unwrap_or(own_offset);
                // A full sync has failed between dropping the backlog and the data. What is left may be all of it or a part.
                if info.offset < own_offset && info.offset <= 1 && info.has_keys && info.has_been_fed != Some(false) {
                    (info.replication_id, info.forked_from) = (info.run_id, None);
                }
                // Every sync leaves a backlog, until the next one begins to load.
                if upstream.link_down_for.is_some()
                    && info.backlog == Backlog::Absent
                    && !info.has_keys
                    && !info.loading
                {
                    (info.has_dropped_its_copy, info.started_empty, info.has_been_fed) = (true, true, Some(false));
                    (info.replication_id, info.forked_from, upstream.link_down_for) = (info.run_id, None, None);
                }
                info.upstream = Some(upstream);
            }
            _ => return None,
        }
        Some(info)
    }

    /// Writes hide an empty start from a single INFO. The one `before` it, from the same address, may still show it.
    pub fn read_after(&mut self, before: &Self) {
        let started_empty = match self.run_id.is_some() && self.run_id == before.run_id {
            true => before.started_empty && !before.loading && !self.has_synced(),
            false => self.load.has_lost_all_of(&before.load),
        };
        self.started_empty |= started_empty;
    }

    pub fn is_master(&self) -> bool {
        self.upstream.is_none()
    }

    /// Whom it follows.
    pub fn master(&self) -> Option<&Addr> {
        self.upstream.as_ref()?.master.as_ref()
    }

    /// Unknown while it is loading, and for a server that reports no replication id.
    pub fn point(&self) -> Option<Point> {
        Some(Point { history: self.replication_id.filter(|_| !self.loading)?, offset: self.offset })
    }

    /// Without a backlog, a master's offset does not count the bytes that it writes.
    pub fn lacks_backlog(&self) -> bool {
        self.backlog == Backlog::Absent
    }

    /// Whether this process has begun to send its data to any replica.
    pub fn has_served_a_sync(&self) -> bool {
        self.full_syncs > 0 || self.partial_syncs > 0 || self.feeds_a_replica
    }

    /// Whether this process has had a link to a master. Before Redis 7.0, a time as a master wipes that out.
    pub fn has_synced(&self) -> bool {
        let has_had_a_link = self.upstream.as_ref().is_some_and(|upstream| upstream.silence().is_some());
        has_had_a_link || (self.has_been_fed == Some(true) && self.has_ancestry())
    }

    /// A start from nothing gives none, and before Redis 8 nor does one from an append-only file.
    pub fn has_ancestry(&self) -> bool {
        self.offset > 1 || self.forked_from.is_some()
    }

    /// FLUSHALL saves its snapshot under the offset from before it. So a server that has started from one with no keys, and
    /// has followed nobody since, may be a step further than its offset says.
    pub fn may_hide_a_flush(&self) -> bool {
        !self.has_keys && self.lacks_backlog() && (self.has_ancestry() || !self.has_append_only_file)
    }

    /// It has started from an append-only file, skipped a part of it, and had no sync since.
    pub fn has_failed_replay(&self) -> bool {
        self.has_replay_errors && !self.has_ancestry()
    }

    pub fn release(&self) -> Option<Release> {
        self.release
    }

    /// Whether `replica` could catch up with this server, once that is promoted.
    /// A replica may delete its own data before it finds that it cannot load a snapshot.
    pub fn can_feed(&self, replica: &Self) -> bool {
        let is_in_backlog =
            matches!(self.backlog, Backlog::From(from) if (from..=self.offset).contains(&replica.offset));
        (is_in_backlog && self.replication_id == replica.replication_id)
            || self.release.zip(replica.release).is_none_or(|(own, theirs)| theirs.loads_snapshots_of(own))
    }

    /// Whether this server holds the given history, or one that continues it.
    pub fn descends_from(&self, history: Id) -> bool {
        self.replication_id == Some(history) || self.forked_from.is_some_and(|fork| fork.history == history)
    }
}

fn split_field(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let colon = memchr::memchr(b':', line)?;
    Some((&line[..colon], &line[colon + 1..]))
}

fn is_numbered(key: &[u8], prefix: &[u8]) -> bool {
    key.strip_prefix(prefix).is_some_and(|digits| !digits.is_empty() && digits.iter().all(u8::is_ascii_digit))
}

/// Looks `name` up in `a=1,b=2`.
fn attribute<'a>(list: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    list.split(|&byte| byte == b',').find_map(|pair| pair.strip_prefix(name)?.strip_prefix(b"="))
}

/// Port 0 marks a tool such as `redis-cli --rdb`. An rdb channel is a replica's second connection during a full sync,
/// and is listed without the address that the replica announces.
fn listed_replica(list: &[u8]) -> Option<Addr> {
    let addr = Addr::parse(attribute(list, b"ip")?, attribute(list, b"port")?)?;
    (addr.port != 0 && attribute(list, b"type") != Some(b"rdb-channel")).then_some(addr)
}
