//! What the servers do among themselves: clients' writes, asynchronous replication, resyncs and restarts.

use std::time::Duration;

use rand::RngExt;

use super::redis::random_id;
use super::world::{Happening, Node, World, millis, pick};
use crate::monitor::Time;

/// How far replicas lag, and how often clients write.
const BEAT: Duration = Duration::from_millis(40);

#[derive(Clone, Copy)]
pub struct Upstream {
    pub master: usize,
    pub feed: Feed,
    /// `None` if the link has never been up.
    pub lost_at: Option<Time>,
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
            self.feed(server);
        }
        for conn in self.network.matching(|conn| !conn.inbox.is_empty()) {
            self.serve(conn);
        }
        for group in 0..self.scenario.groups.len() {
            self.write(group);
        }
    }

    /// A client writes to whichever master some sentinel names.
    fn write(&mut self, group: usize) {
        let sentinel = self.rng.random_range(0..self.sentinels.len());
        let Some((master, _)) = self.configuration(sentinel, group) else { return };
        let redis = &mut self.servers[master];
        if redis.is_working(self.now) && redis.upstream.is_none() && self.now >= redis.paused_until {
            redis.data.push(self.rng.random());
        }
    }

    fn feed(&mut self, server: usize) {
        let Some(mut upstream) = self.servers[server].upstream.filter(|_| self.servers[server].is_working(self.now))
        else {
            return;
        };
        let [replica, master] =
            self.servers.get_disjoint_mut([server, upstream.master]).expect("nobody follows itself");
        let (plans, now) = (&self.scenario.servers, self.now);
        // A hang or a partition goes unnoticed until a timeout that is longer than any fault here.
        if master.hung || !self.network.joins(plans[server].host, plans[upstream.master].host) {
            return;
        }
        let serving = master.is_working(now) && master.upstream.is_none_or(|own| own.feed == Feed::Flowing);
        let continues = |(parent, fork)| parent == replica.replication_id && replica.data.len() <= fork;
        let partial = (replica.replication_id == master.replication_id || master.forked_from.is_some_and(continues))
            && master.data.starts_with(&replica.data);
        upstream.feed = match upstream.feed {
            Feed::Flowing if !serving || !partial => {
                upstream.lost_at = Some(now);
                Feed::Broken
            }
            _ if !serving => Feed::Broken,
            Feed::Broken if !partial => Feed::FullSync { done_at: now + plans[upstream.master].full_sync_takes },
            Feed::FullSync { done_at } if now < done_at => upstream.feed,
            _ => {
                if replica.replication_id != master.replication_id {
                    replica.forked_from = partial.then_some((replica.replication_id, replica.data.len()));
                    replica.replication_id = master.replication_id;
                }
                replica.data.clone_from(&master.data);
                Feed::Flowing
            }
        };
        replica.upstream = Some(upstream);
    }

    /// The replica notices that its master is out of reach.
    pub fn break_link(&mut self, server: usize) {
        if let Some(upstream) = &mut self.servers[server].upstream {
            (upstream.feed, upstream.lost_at) = (Feed::Broken, Some(self.now));
        }
    }

    pub fn change_role(&mut self, server: usize, master: Option<usize>) {
        let (now, redis) = (self.now, &mut self.servers[server]);
        if redis.master() == master {
            return;
        }
        let lost_at = redis.upstream.and_then(|old| if old.feed == Feed::Flowing { Some(now) } else { old.lost_at });
        redis.upstream = master.map(|master| Upstream { master, feed: Feed::Broken, lost_at });
        if master.is_none() {
            redis.forked_from = Some((redis.replication_id, redis.data.len()));
            redis.replication_id = random_id(&mut self.rng);
        }
        self.note(format_args!("Server({server}) now follows {master:?}"));
    }

    pub fn crash_server(&mut self, server: usize) {
        self.servers[server].crashed_at.get_or_insert(self.now);
        self.servers[server].hung = false;
        self.network.to(Node::Server(server)).into_iter().for_each(|conn| self.hang_up(conn));
    }

    pub fn recover_server(&mut self, server: usize) {
        let redis = &mut self.servers[server];
        redis.hung = false;
        if redis.crashed_at.take().is_some() {
            (redis.run_id, redis.paused_until) = (random_id(&mut self.rng), self.now);
            redis.upstream = redis.saved_master.map(|master| Upstream { master, feed: Feed::Broken, lost_at: None });
            // The saved file may be old.
            redis.data.truncate(redis.data.len() / pick(&mut self.rng, &[1, 1, 2]));
            let history = std::mem::replace(&mut redis.replication_id, random_id(&mut self.rng));
            if !self.scenario.servers[server].persistent {
                (redis.data, redis.forked_from) = Default::default();
            } else if redis.upstream.is_none() {
                redis.forked_from = Some((history, redis.data.len()));
            } else {
                redis.replication_id = history;
            }
            if !redis.data.is_empty() {
                redis.loading_until = self.now + millis(pick(&mut self.rng, &[0, 0, 300, 3000]));
            }
        }
        self.network.to(Node::Server(server)).into_iter().for_each(|conn| self.serve(conn));
    }
}
