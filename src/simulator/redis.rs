//! A Redis server, as far as a sentinel can tell.

use std::fmt::Write;

use bytes::Bytes;
use rand::RngExt;
use rand::rngs::SmallRng;

use super::dataset::{Dataset, HELLO_BYTES};
use super::foreign::Foreign;
use super::network::ConnId;
use super::replication::{Feed, Upstream};
use super::scenario::{Scenario, server_at};
use super::world::{Node, World};
use crate::monitor::Time;
use crate::wire::{ClientKind, Command, Fence, Frame, HELLO_CHANNEL, Id};

pub struct Redis {
    pub run_id: Id,
    pub data: Dataset,
    pub upstream: Option<Upstream>,
    /// The master in its own configuration file, which it follows after a restart.
    pub saved_master: Option<usize>,
    pub snapshot: Option<Dataset>,
    pub started_at: Time,
    pub started_empty: bool,
    /// When something last came from its master.
    pub fed_at: Time,
    /// It keeps an append-only file, and has started from that.
    pub has_aof: bool,
    /// Another deployment's server has taken this address.
    pub foreign: Option<Foreign>,
    pub crashed_at: Option<Time>,
    /// Frozen, or in a slow command.
    pub hung: bool,
    /// A script runs, and answers everything with `-BUSY` until it is killed.
    pub in_script: bool,
    /// Its own `FAILOVER` waits for a replica that does not answer.
    pub in_failover: bool,
    pub loading_until: Time,
    /// How many keys the last snapshot brought, at its start or in a full sync.
    pub keys_loaded: usize,
    pub paused_until: Time,
    /// Its link to the master looks up, and carries nothing.
    pub starved_until: Time,
    /// A client's write has arrived during a pause or a hang.
    pub holds_write: bool,
    /// A client that stays until it is dropped, whatever the replies.
    pub has_loyal_client: bool,
    pub readonly_errors: u64,
    /// How many it has begun to serve.
    pub full_syncs: u32,
    pub partial_syncs: u32,
    /// Writes whose clients are blocked in `WAIT`.
    pub unconfirmed: Vec<u32>,
    /// When this process was last made a master.
    pub promoted_at: Option<Time>,
    /// The process that a sentinel had seen at its master's address, when it told it to follow that.
    pub pointed_on_sight_of: Option<Id>,
    /// Its last sync was from a master that had restarted, and no sentinel had told it to.
    pub copied_unasked: bool,
    /// The same of the last replica that attached to it.
    pub was_copied_unasked: bool,
    pub started_as_replica: bool,
    pub fence: Fence,
    /// In a managed group, it will not start parked.
    pub lacks_the_flag: bool,
}

pub fn random_id(rng: &mut SmallRng) -> Id {
    Id::generate(|| rng.random())
}

pub fn bulk(text: impl Into<Bytes>) -> Frame {
    Frame::BulkString(text.into())
}

pub fn status(text: &'static str) -> Frame {
    Frame::SimpleString(text.into())
}

pub fn error(text: &'static str) -> Frame {
    Frame::Error(text.into())
}

impl Redis {
    pub fn in_sync(scenario: &Scenario, rng: &mut SmallRng) -> Vec<Self> {
        let histories: Vec<_> = scenario.groups.iter().map(|_| random_id(rng)).collect();
        let servers = scenario.servers.iter().enumerate().map(|(index, plan)| {
            let master = Some(scenario.groups[plan.group].servers[0]).filter(|&master| master != index);
            let data =
                Dataset { has_backlog: true, offset: 1, ..Dataset::without_ancestry(histories[plan.group], vec![0]) };
            Self {
                upstream: master.map(|master| Upstream {
                    master,
                    feed: Feed::Flowing,
                    lost_at: None,
                    reached_at: Time::ZERO,
                }),
                has_aof: plan.disks[0].is_append_only(),
                ..Self::started(random_id(rng), data, master)
            }
        });
        servers.collect()
    }

    pub fn started(run_id: Id, data: Dataset, master: Option<usize>) -> Self {
        Self {
            run_id,
            keys_loaded: 0,
            started_empty: data.writes.is_empty(),
            data,
            upstream: master.map(|master| Upstream {
                master,
                feed: Feed::Broken,
                lost_at: None,
                reached_at: Time::ZERO,
            }),
            saved_master: master,
            snapshot: None,
            started_at: Time::ZERO,
            fed_at: Time::ZERO,
            has_aof: false,
            foreign: None,
            crashed_at: None,
            hung: false,
            in_script: false,
            in_failover: false,
            loading_until: Time::ZERO,
            paused_until: Time::ZERO,
            starved_until: Time::ZERO,
            holds_write: false,
            has_loyal_client: false,
            readonly_errors: 0,
            full_syncs: 0,
            partial_syncs: 0,
            unconfirmed: Vec::new(),
            promoted_at: None,
            pointed_on_sight_of: None,
            copied_unasked: false,
            was_copied_unasked: false,
            started_as_replica: master.is_some(),
            fence: Fence::SERVERS_DEFAULT,
            lacks_the_flag: false,
        }
    }

    pub fn is_paused(&self, now: Time) -> bool {
        now < self.paused_until || self.in_failover
    }

    pub fn is_working(&self, now: Time) -> bool {
        self.crashed_at.is_none() && !self.hung && now >= self.loading_until
    }

    pub fn is_gone(&self) -> bool {
        self.crashed_at.is_some() || self.foreign.is_some()
    }

    pub fn holds(&self, write: u32) -> bool {
        self.data.writes.binary_search(&write).is_ok()
    }

    pub fn has_restarted(&self) -> bool {
        self.started_at > Time::ZERO
    }

    pub fn master(&self) -> Option<usize> {
        self.upstream.map(|upstream| upstream.master)
    }
}

impl World {
    pub fn serve_redis(&mut self, server: usize, id: ConnId) {
        let redis = &self.servers[server];
        if redis.hung {
            return;
        }
        loop {
            // When a pause has run out, held writes are acknowledged before newer input is read.
            self.release_write(server);
            // A pause blocks PUBLISH, and so everything behind it on that connection.
            let paused = self.servers[server].is_paused(self.now);
            let Some(conn) = self.network.get(id) else { return };
            if paused && matches!(conn.inbox.front(), Some(Command::PublishHello(_) | Command::WriteMarker(_))) {
                if conn.abandoned {
                    conn.inbox.clear();
                }
                return;
            }
            let Some(command) = conn.inbox.pop_front() else { return };
            let reply = self.accept_command(server, id, command);
            self.send_reply(id, reply);
        }
    }

    fn accept_command(&mut self, server: usize, id: ConnId, command: Command) -> Frame {
        let (plan, loading) = (&self.scenario.servers[server], self.now < self.servers[server].loading_until);
        let refusal = match command.name() {
            name if name != "SCRIPT" && self.servers[server].in_script => Some("BUSY Redis is busy running a script"),
            "SLAVEOF" if !plan.has_slaveof_command => Some("NOPERM this user has no permissions to run 'slaveof'"),
            "CONFIG" if !plan.has_config_command => Some("ERR unknown command 'CONFIG'"),
            "CLIENT" if !plan.has_client_command => Some("NOPERM this user has no permissions to run 'client'"),
            "PING" | "SLAVEOF" | "FCALL_RO" | "FUNCTION" if loading => {
                Some("LOADING Redis is loading the dataset in memory")
            }
            "FUNCTION" => self.refusal_of_library(server),
            _ => None,
        };
        let transaction = &mut self.network.get(id).unwrap().transaction;
        let short_of_memory = plan.over_maxmemory && transaction.is_some() && command != Command::Exec;
        let refusal = refusal.or(short_of_memory.then_some("OOM command not allowed when used memory > 'maxmemory'."));
        match (refusal, transaction.as_mut(), command) {
            (Some(refusal), open, _) => {
                open.into_iter().for_each(|(_, spoilt)| *spoilt = true);
                error(refusal)
            }
            (None, None, Command::Multi) => {
                *transaction = Some((Vec::new(), false));
                status("OK")
            }
            (None, Some(_), Command::Exec) => match transaction.take() {
                Some((queued, false)) => {
                    Frame::Array(queued.into_iter().map(|next| self.execute(server, id, next)).collect())
                }
                _ => error("EXECABORT Transaction discarded because of previous errors."),
            },
            (None, Some((queued, _)), command) => {
                queued.push(command);
                status("QUEUED")
            }
            (None, None, command) => self.execute(server, id, command),
        }
    }

    fn execute(&mut self, server: usize, id: ConnId, command: Command) -> Frame {
        let (me, redis) = (Node::Server(server), &mut self.servers[server]);
        match command {
            Command::Ping => return status("PONG"),
            Command::Info => return bulk(self.info(server)),
            Command::SubscribeToHellos => {
                self.network.get(id).unwrap().subscribed = true;
                return Frame::Array(vec![bulk("subscribe"), bulk(HELLO_CHANNEL), Frame::Integer(1)]);
            }
            Command::PublishHello(hello) => {
                if redis.upstream.is_none() {
                    redis.data.advance(HELLO_BYTES);
                }
                let message = Frame::Array(vec![bulk("message"), bulk(HELLO_CHANNEL), bulk(hello.to_bytes())]);
                for subscriber in self.network.matching(|conn| conn.target == me && conn.subscribed) {
                    self.send_reply(subscriber, message.clone());
                }
                self.let_stock_overhear(server, id, &hello, &message);
            }
            Command::Follow(_) if redis.in_failover => return error("ERR REPLICAOF not allowed while failing over."),
            Command::Follow(master) => {
                let (master, sentinel) =
                    (master.map(|addr| server_at(addr.port)), self.network.get(id).unwrap().dialer);
                self.check_role_change(sentinel, server, master);
                self.change_role(server, master);
                let view = self.ledger.view(sentinel, self.scenario.servers[server].group);
                self.servers[server].pointed_on_sight_of = view.sent_on_sight_of.get(&server).copied();
            }
            Command::RewriteConfig => redis.saved_master = redis.master(),
            Command::KillClients(kind) => {
                if kind == ClientKind::Normal {
                    (redis.holds_write, redis.has_loyal_client) = (false, false);
                    redis.unconfirmed.clear();
                }
                let victims =
                    self.network.matching(|conn| conn.target == me && conn.subscribed == (kind == ClientKind::PubSub));
                victims.into_iter().filter(|&victim| victim != id).for_each(|victim| self.hang_up(victim));
            }
            Command::PauseWrites(length) => redis.paused_until = redis.paused_until.max(self.now + length),
            Command::AbortFailover if !redis.in_failover => return error("ERR No failover in progress."),
            Command::AbortFailover => {
                redis.in_failover = false;
                self.change_role(server, None);
            }
            Command::Unpause => redis.paused_until = self.now,
            Command::KillScript => redis.in_script = false,
            Command::SetName(_) => {}
            other => return self.execute_for_managed(server, other),
        }
        status("OK")
    }

    pub fn info(&self, server: usize) -> String {
        let redis = &self.servers[server];
        let mut text = String::with_capacity(512);
        let mut line = |line: std::fmt::Arguments<'_>| write!(text, "{line}\r\n").unwrap();
        line(format_args!("run_id:{}\r\nloading:{}", redis.run_id, u8::from(self.now < redis.loading_until)));
        line(format_args!("master_replid:{}\r\nmaster_repl_offset:{}", redis.data.history, redis.data.offset));
        line(format_args!("uptime_in_seconds:{}", self.now.since(redis.started_at).as_secs()));
        line(format_args!("total_net_repl_input_bytes:{}", redis.fed_at.since(Time::ZERO).as_micros()));
        line(format_args!(
            "redis_version:{}",
            if self.scenario.servers[server].is_recent { "8.8.0" } else { "7.0.15" }
        ));
        line(format_args!(
            "sync_full:{}\r\nrepl_backlog_active:{}",
            redis.full_syncs,
            u8::from(redis.data.has_backlog)
        ));
        line(format_args!("sync_partial_ok:{}", redis.partial_syncs));
        if redis.data.has_backlog {
            let (from, length) = (redis.data.backlog_from, redis.data.offset.saturating_sub(redis.data.backlog_from));
            line(format_args!("repl_backlog_first_byte_offset:{}\r\nrepl_backlog_histlen:{length}", from + 1));
            line(format_args!("repl_backlog_size:1048576"));
        }
        if let Some(foreign) = redis.foreign {
            line(format_args!("{}", foreign.own_deployment()));
        }
        line(format_args!(
            "role:{}",
            if redis.upstream.is_some() || redis.foreign == Some(Foreign::Replica) { "slave" } else { "master" }
        ));
        if let Some((parent, offset)) = redis.data.forked_from {
            line(format_args!("master_replid2:{parent}\r\nsecond_repl_offset:{}", offset + 1));
        }
        if let Some(Upstream { master, feed, lost_at, .. }) = redis.upstream {
            // Redis 8 takes `master_repl_offset` from an append-only file, but no replica's position.
            let is_from_its_file = redis.has_aof && redis.keys_loaded == 0 && !redis.data.has_backlog;
            if is_from_its_file && redis.started_as_replica && redis.data.forked_from.is_none() {
                line(format_args!("slave_repl_offset:1"));
            }
            let master = self.scenario.addr_of(Node::Server(master));
            line(format_args!("master_host:{}\r\nmaster_port:{}", master.host, master.port));
            line(format_args!("slave_priority:{}", self.scenario.servers[server].priority));
            line(format_args!("master_link_status:{}", if feed == Feed::Flowing { "up" } else { "down" }));
            line(format_args!("master_last_io_seconds_ago:{}", self.now.since(redis.fed_at).as_secs()));
            if let Some(lost_at) = lost_at.filter(|_| feed != Feed::Flowing) {
                line(format_args!("master_link_down_since_seconds:{}", self.now.since(lost_at).as_secs()));
            }
        }
        // One that is cut off may still believe in its link to an earlier process.
        let attached = |other: &Redis| {
            other
                .upstream
                .is_some_and(|up| up.master == server && up.feed != Feed::Broken && up.reached_at >= redis.started_at)
        };
        for (index, replica) in
            self.servers.iter().enumerate().filter(|(_, other)| attached(other) && other.crashed_at.is_none())
        {
            let addr = self.scenario.announced_addr_of(index);
            let is_syncing = replica.upstream.is_some_and(|up| up.feed != Feed::Flowing);
            let state =
                if is_syncing && self.is_managed(self.scenario.servers[server].group) { "send_bulk" } else { "online" };
            line(format_args!(
                "slave{index}:ip={},port={},state={state},lag={}",
                addr.host,
                addr.port,
                self.lag_of(replica)
            ));
        }
        line(format_args!("rdb_last_load_keys_loaded:{}", redis.keys_loaded));
        line(format_args!("rdb_changes_since_last_save:{}", redis.data.writes.len()));
        if redis.has_aof {
            line(format_args!("aof_base_size:89"));
        }
        if redis.in_failover {
            line(format_args!("master_failover_state:failover-in-progress"));
        }
        if redis.readonly_errors > 0 {
            line(format_args!("errorstat_READONLY:count={}", redis.readonly_errors));
        }
        if !redis.data.writes.is_empty() {
            line(format_args!("db0:keys={},expires=0", redis.data.writes.len()));
        }
        text
    }
}
