//! What a server does for a managed group: it keeps a function library with its data, and a fence.

use std::sync::Arc;
use std::time::Duration;

use super::dataset::MARKER_BYTES;
use super::redis::{Redis, bulk, error, status};
use super::replication::Feed;
use super::restart::Disk;
use super::world::World;
use crate::wire::{Command, Configuration, Frame};

impl World {
    /// How long ago the master last had an acknowledgement from this replica, in whole seconds.
    pub fn lag_of(&self, replica: &Redis) -> u64 {
        self.now.since(replica.fed_at).as_secs()
    }

    /// Whether `min-replicas-to-write` refuses writes.
    pub fn is_fenced(&self, server: usize) -> bool {
        let fence = self.servers[server].fence;
        let is_good = |replica: &&Redis| {
            replica.upstream.is_some_and(|up| up.master == server && up.feed == Feed::Flowing)
                && replica.crashed_at.is_none()
                && Duration::from_secs(self.lag_of(replica)) <= Duration::from_secs(fence.max_lag.into())
        };
        fence.replicas > 0 && self.servers.iter().filter(is_good).count() < fence.replicas
    }

    /// `FUNCTION LOAD` and `DELETE` are writes like any other.
    pub fn refusal_of_library(&self, server: usize) -> Option<&'static str> {
        match self.servers[server].upstream {
            Some(_) => Some("READONLY You can't write against a read only replica."),
            None => self.is_fenced(server).then_some("NOREPLICAS Not enough good replicas to write."),
        }
    }

    pub fn execute_for_managed(&mut self, server: usize, command: Command) -> Frame {
        let redis = &mut self.servers[server];
        match (command, redis.data.marker().cloned()) {
            (Command::ReadMarker, Some(marker)) => return bulk(marker.to_string()),
            (Command::ReadMarker, None) => return error("ERR Function not found"),
            (Command::WriteMarker(_), Some(_)) => return error("ERR Function sentinel_marker already exists"),
            (Command::WriteMarker(marker), None) => self.set_marker(server, Some(marker)),
            (Command::DeleteMarker(epoch), Some(marker)) if marker.epoch == epoch => self.set_marker(server, None),
            (Command::DeleteMarker(_), _) => return error("ERR Library not found"),
            (Command::SetFence(fence), _) => redis.fence = fence,
            (Command::ReadSettings, _) => {
                let syncs = self.scenario.servers[server].disks == [Disk::AppendOnlyFile];
                let settings = [
                    ("min-replicas-to-write", redis.fence.replicas.to_string()),
                    ("min-replicas-max-lag", redis.fence.max_lag.to_string()),
                    ("appendfsync", if syncs { "always" } else { "everysec" }.to_owned()),
                    ("no-appendfsync-on-rewrite", "no".to_owned()),
                ];
                return Frame::Array(
                    settings.into_iter().flat_map(|(name, value)| [bulk(name), bulk(value)]).collect(),
                );
            }
            (other, _) => panic!("{other:?} was sent to a server"),
        }
        status("OK")
    }

    pub fn set_marker(&mut self, server: usize, marker: Option<Arc<Configuration>>) {
        let data = &mut self.servers[server].data;
        let writes = data.writes.len();
        Arc::make_mut(&mut data.markers).push((writes, marker));
        data.advance(MARKER_BYTES);
    }
}
