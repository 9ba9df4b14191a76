//! What the servers do among themselves: clients' writes, asynchronous replication and resyncs.

use std::time::Duration;

use rand::RngExt;

use super::dataset::{Dataset, PING_BYTES, WRITE_BYTES};
use super::redis::random_id;
use super::scenario::NOBODY;
use super::world::{Happening, Node, World};
use crate::monitor::Time;

/// How far replicas lag, and how often clients write.
const BEAT: Duration = Duration::from_millis(40);
/// A master PINGs its replicas once in this many beats.
const BEATS_PER_PING: u32 = 250;

#[derive(Clone, Copy)]
pub struct Upstream {
    pub master: usize,
    pub feed: Feed,
    /// `None` if the link has never been up.
    pub lost_at: Option<Time>,
    /// When it last reached its master.
    pub reached_at: Time,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Feed {
    Broken,
    FullSync { done_at: Time },
    Flowing,
}

impl World {
    pub fn replicate(&mut self) {
        self.after(BEAT, Happening::Replicate);
        for server in 0..self.servers.len() {
            self.release_write(server);
            self.feed(server);
            self.do_chores(server);
        }
        (0..self.servers.len()).for_each(|server| self.confirm_writes(server));
        for conn in self.network.matching(|conn| !conn.inbox.is_empty()) {
            self.serve(conn);
        }
        for group in 0..self.scenario.groups.len() {
            if self.scenario.has_clients {
                self.write(group);
            }
        }
    }

    /// A client writes to whichever master some sentinel names.
    fn write(&mut self, group: usize) {
        let sentinel = self.noise.random_range(0..self.sentinels.len());
        let Some((master, _)) = self.configuration(sentinel, group) else { return };
        self.write_to(master);
    }

    pub fn write_to(&mut self, server: usize) {
        let redis = &mut self.servers[server];
        redis.holds_write = redis.crashed_at.is_none() && self.now >= redis.loading_until;
        self.release_write(server);
    }

    pub fn release_write(&mut self, server: usize) {
        let group = self.scenario.servers[server].group;
        let is_fenced = self.servers[server].holds_write && self.is_fenced(server);
        let redis = &mut self.servers[server];
        let counts_writes = self.scenario.servers[server].is_recent && redis.has_aof && !redis.data.has_backlog;
        if !redis.holds_write || !redis.is_working(self.now) || redis.is_paused(self.now) {
            return;
        }
        redis.holds_write = false;
        if redis.upstream.is_some() {
            redis.readonly_errors += 1;
        } else if !is_fenced {
            self.last_write += 1;
            redis.data.writes.push(self.last_write);
            redis.data.advance(WRITE_BYTES);
            redis.data.offset += u64::from(counts_writes);
            redis.unconfirmed.push(self.last_write);
            self.ledger.receipts.entry(group).or_default().acknowledged.push(self.last_write);
        }
    }

    fn do_chores(&mut self, server: usize) {
        let redis = &mut self.servers[server];
        if redis.is_working(self.now) && redis.upstream.is_none() && self.noise.random_ratio(1, BEATS_PER_PING) {
            redis.data.advance(PING_BYTES);
        }
        if redis.has_loyal_client {
            self.write_to(server);
        }
    }

    fn feed(&mut self, server: usize) {
        let (plans, now, redis) = (&self.scenario.servers, self.now, &self.servers[server]);
        let Some(mut upstream) = redis.upstream.filter(|_| redis.is_working(now) && !redis.is_paused(now)) else {
            return;
        };
        if upstream.master == NOBODY || upstream.master == server {
            return;
        }
        let (was_broken, history) = (upstream.feed == Feed::Broken, redis.data.history);
        let had_data = !redis.data.writes.is_empty();
        let [replica, master] =
            self.servers.get_disjoint_mut([server, upstream.master]).expect("nobody follows itself");
        // A hang or a partition goes unnoticed until a timeout that is longer than any fault here.
        if now < replica.starved_until
            || master.hung
            || master.foreign.is_some()
            || !self.network.joins(plans[server].host, plans[upstream.master].host)
        {
            return;
        }
        let serving = master.is_working(now) && master.upstream.is_none_or(|own| own.feed == Feed::Flowing);
        let partial = master.data.continues(&replica.data);
        upstream.feed = match upstream.feed {
            Feed::Flowing if !master.is_working(now) || !partial => {
                upstream.lost_at = Some(now);
                Feed::Broken
            }
            // A replica keeps the replicas that it has while its own link is down, but takes no new ones.
            Feed::Broken | Feed::FullSync { .. } if !serving => Feed::Broken,
            Feed::FullSync { .. } if upstream.reached_at < master.started_at => Feed::Broken,
            Feed::Broken if !partial => {
                if !master.data.has_backlog {
                    // The first replica starts the backlog, and a new history with it.
                    (master.data.history, master.data.forked_from) = (random_id(&mut self.noise), None);
                    (master.data.has_backlog, master.data.backlog_from) = (true, master.data.offset);
                }
                master.full_syncs += 1;
                Feed::FullSync { done_at: now + plans[upstream.master].full_sync_takes }
            }
            Feed::FullSync { done_at } if now < done_at => upstream.feed,
            Feed::FullSync { .. } if plans[upstream.master].is_recent && !plans[server].is_recent => {
                replica.data.drop_for_sync();
                Feed::Broken
            }
            Feed::FullSync { .. } => {
                replica.data = Dataset { forked_from: None, ..master.data.clone() };
                // The transfer replaces the file too.
                (replica.snapshot, replica.keys_loaded) = (Some(replica.data.clone()), replica.data.writes.len());
                Feed::Flowing
            }
            Feed::Broken | Feed::Flowing => {
                if was_broken || replica.data.history != master.data.history {
                    master.partial_syncs += 1;
                }
                if replica.data.history != master.data.history {
                    replica.data.fork(master.data.history);
                }
                replica.data.writes.clone_from(&master.data.writes);
                replica.data.markers.clone_from(&master.data.markers);
                (replica.data.offset, replica.data.has_backlog) = (master.data.offset, true);
                Feed::Flowing
            }
        };
        if upstream.feed == Feed::Flowing {
            replica.fed_at = now;
        }
        replica.upstream = Some(Upstream { reached_at: now, ..upstream });
        if had_data && replica.data.writes.is_empty() && upstream.feed == Feed::Broken {
            return self.observe_loss_of_data(server);
        }
        if (was_broken || replica.data.history != history) && upstream.feed != Feed::Broken {
            self.observe_attachment(server, upstream.master);
        }
    }

    /// The replica loses its connection to its master, and with it any sync that is under way.
    pub fn break_link(&mut self, server: usize) {
        if let Some(upstream) = &mut self.servers[server].upstream {
            upstream.lost_at = if upstream.feed == Feed::Flowing { Some(self.now) } else { upstream.lost_at };
            upstream.feed = Feed::Broken;
        }
    }

    pub fn change_role(&mut self, server: usize, master: Option<usize>) {
        if self.servers[server].master() == master {
            return;
        }
        self.break_link(server);
        let redis = &mut self.servers[server];
        let lost_at = redis.upstream.and_then(|old| old.lost_at);
        redis.upstream = master.map(|master| Upstream { master, feed: Feed::Broken, lost_at, reached_at: Time::ZERO });
        if master.is_none() {
            redis.data.fork(random_id(&mut self.noise));
            redis.promoted_at = Some(self.now);
        }
        redis.unconfirmed.clear();
        if master == Some(NOBODY) {
            return self.note(format_args!("{:?} is parked", Node::Server(server)));
        }
        self.note(format_args!("{:?} now follows {:?}", Node::Server(server), master.map(Node::Server)));
    }
}
