//! How a server stops, and what it has when it starts again.

use rand::RngExt;

use super::dataset::Dataset;
use super::redis::{Redis, random_id};
use super::scenario::NOBODY;
use super::world::{Node, Occasion, World, millis, pick};

/// What a server finds when it starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Disk {
    Nothing,
    /// The snapshot of its last `SAVE` or full sync, if any.
    OldSnapshot,
    /// A snapshot made as it stopped.
    Everything,
    /// All its keys, and no word of where they came from.
    AppendOnlyFile,
    /// The same without its last writes, which had not reached the disk.
    ShortAppendOnlyFile,
}

impl Disk {
    pub fn is_append_only(self) -> bool {
        matches!(self, Self::AppendOnlyFile | Self::ShortAppendOnlyFile)
    }
}

/// `appendfsync everysec` holds writes back for up to two seconds while a sync is under way.
const LONGEST_LOST_TAIL: usize = 50;

impl World {
    pub fn save(&mut self, server: usize) {
        self.servers[server].snapshot = Some(self.servers[server].data.clone());
    }

    pub fn crash_server(&mut self, server: usize) {
        self.servers[server].crashed_at.get_or_insert(self.now);
        self.servers[server].hung = false;
        self.network.to(Node::Server(server)).into_iter().for_each(|conn| self.hang_up(conn));
        for other in 0..self.servers.len() {
            let joined = self.network.joins(self.scenario.servers[server].host, self.scenario.servers[other].host);
            if joined && self.servers[other].master() == Some(server) {
                self.break_link(other);
            }
        }
    }

    /// Starts it if it has crashed, and lets it go on if it hangs.
    pub fn recover_server(&mut self, server: usize) {
        if let Some(foreign) = self.servers[server].foreign.filter(|_| self.servers[server].crashed_at.is_some()) {
            self.move_in(server, foreign);
        } else if self.servers[server].crashed_at.is_some() {
            self.roll_for(Occasion::Server(server));
            let disk = pick(&mut self.rng, self.scenario.servers[server].disks);
            self.start_server(server, disk);
            if !self.servers[server].data.writes.is_empty() && self.rng.random() {
                self.servers[server].loading_until = self.now + millis(pick(&mut self.rng, &[300, 3000]));
            }
        }
        self.servers[server].hung = false;
        self.network.to(Node::Server(server)).into_iter().for_each(|conn| self.serve(conn));
    }

    pub fn start_server(&mut self, server: usize, disk: Disk) {
        self.note(format_args!("{:?} starts with {disk:?}", Node::Server(server)));
        let (old, fresh) = (&self.servers[server], random_id(&mut self.noise));
        let starts_parked = self.is_managed(self.scenario.servers[server].group) && !old.lacks_the_flag;
        let master = if starts_parked { Some(NOBODY) } else { old.saved_master };
        let snapshot = match disk {
            Disk::Nothing | Disk::AppendOnlyFile | Disk::ShortAppendOnlyFile => None,
            Disk::OldSnapshot => old.snapshot.clone(),
            Disk::Everything => Some(old.data.clone()),
        };
        let data = match snapshot.clone() {
            Some(mut data) if data.has_backlog => {
                data.forked_from = None;
                if master.is_none() {
                    data.fork(fresh);
                }
                data
            }
            Some(data) => {
                Dataset { origin: data.origin, markers: data.markers, ..Dataset::without_ancestry(fresh, data.writes) }
            }
            None if disk.is_append_only() => {
                let lost =
                    if disk == Disk::AppendOnlyFile { 0 } else { self.noise.random_range(1..=LONGEST_LOST_TAIL) };
                let writes = old.data.writes[..old.data.writes.len().saturating_sub(lost)].to_vec();
                let offset = if self.scenario.servers[server].is_recent { old.data.offset } else { 0 };
                let kept = old.data.markers.iter().filter(|(before, _)| lost == 0 || *before <= writes.len());
                let markers = kept.cloned().collect::<Vec<_>>().into();
                Dataset { origin: old.data.origin, offset, markers, ..Dataset::without_ancestry(fresh, writes) }
            }
            None => Dataset::without_ancestry(fresh, Vec::new()),
        };
        self.servers[server] = Redis {
            snapshot,
            started_at: self.now,
            has_aof: disk.is_append_only(),
            keys_loaded: if disk.is_append_only() { 0 } else { data.writes.len() },
            ..Redis::started(random_id(&mut self.noise), data, master)
        };
        self.observe_loss_of_data(server);
    }
}
