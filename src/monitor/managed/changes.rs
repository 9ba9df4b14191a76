//! Under a master that stays: what has changed since the latest election, and when that calls for another.

use std::time::Duration;

use super::rules::{File, Reading, Situation, fence};
use crate::monitor::base::{Context, Time};
use crate::monitor::watch::{Roster, Server};
use crate::wire::{Addr, Epoch, MAX_MEMBERS, Marker};

/// The last leader's orders, and fresh INFO, arrive within this.
pub const SETTLING: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    /// There has been no election, or its leader has not lived to announce it.
    Unfinished,
    /// This sentinel has accepted no configuration.
    Uninformed,
    NewProcess(Addr),
    Leaving(Addr),
    Stray(Addr),
    MoreOnline,
    FewerOnline,
    /// The master has begun or ceased to sync every write.
    Persistence,
    Marker,
    Fence,
}

/// `master` is the incumbent.
pub fn find_changes(ctx: &Context, roster: &Roster, situation: &Situation, master: &Reading) -> Vec<Change> {
    let (Some(latest), Some(server)) = (&situation.latest, roster.member(ctx, &master.addr)) else {
        return vec![Change::Unfinished];
    };
    let online = server.info().map_or(0, |info| usize::from(info.good_replicas)).min(latest.members.len() - 1);
    let lacks_marker = server.inspection().is_some_and(|found| match &found.marker {
        Marker::Present(marker) => marker != latest,
        Marker::Absent => true,
        Marker::Unreadable(_) => false,
    });
    let of_the_master = [
        (Change::Unfinished, latest.epoch != roster.config_epoch()),
        (Change::MoreOnline, online > latest.online),
        (Change::FewerOnline, online < latest.online),
        (Change::Persistence, (master.file == File::Synced) != latest.is_synced),
        (Change::Marker, lacks_marker),
        (Change::Fence, master.fence.is_some_and(|shown| shown != fence(latest))),
    ];
    let mut changes: Vec<_> = of_the_master.into_iter().filter_map(|(change, holds)| holds.then_some(change)).collect();
    for reading in situation.readings.iter().filter(|reading| reading.addr != master.addr) {
        if !situation.members.contains(&reading.addr) && latest.members.len() == MAX_MEMBERS {
            continue;
        }
        changes.extend((!latest.names(reading.process)).then(|| Change::NewProcess(reading.addr.clone())));
        let has_to_move =
            |it: &Server| is_stray(ctx, it, server) && (!it.is_parked() || free_syncs(roster, server) > 0);
        changes.extend(
            roster.member(ctx, &reading.addr).is_some_and(has_to_move).then(|| Change::Stray(reading.addr.clone())),
        );
    }
    changes
}

pub fn is_stray(ctx: &Context, server: &Server, master: &Server) -> bool {
    server.addr() != master.addr() && !server.follows(ctx, master.addr())
}

/// How many more replicas `parallel-syncs` lets attach now.
pub fn free_syncs(roster: &Roster, master: &Server) -> usize {
    roster.options().parallel_syncs.saturating_sub(master.info().map_or(0, |info| info.syncing_replicas.into()))
}

#[derive(Default)]
pub struct Changes {
    open: Vec<Open>,
    epoch: Epoch,
}

struct Open {
    change: Change,
    since: Time,
    /// How many it has outlasted. What an election cannot mend calls for one ever more seldom.
    elections: u32,
}

impl Changes {
    pub fn update(&mut self, ctx: &mut Context, roster: &mut Roster, found: Vec<Change>) {
        let mut is_news = std::mem::replace(&mut self.epoch, roster.config_epoch()) != self.epoch;
        self.open.retain(|open| found.contains(&open.change));
        for open in self.open.iter_mut().filter(|open| is_news && open.change != Change::FewerOnline) {
            (open.since, open.elections) = (ctx.now(), open.elections + 1);
        }
        for change in found {
            if self.open.iter().all(|open| open.change != change) {
                self.open.push(Open { change, since: ctx.now(), elections: 0 });
                is_news = true;
            }
        }
        if is_news && !self.open.is_empty() {
            roster.servers_mut().for_each(|server| server.refresh(ctx, ctx.now()));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    pub fn clear(&mut self) {
        self.open = Vec::new();
    }

    /// Whether an election has failed to mend it.
    pub fn persists(&self, change: &Change) -> bool {
        self.open.iter().any(|open| open.change == *change && open.elections > 0)
    }

    pub fn is_any_due(&self, ctx: &mut Context, roster: &Roster) -> bool {
        self.open.iter().map(|open| open.due(roster)).min().is_some_and(|due| ctx.due(due))
    }

    /// A lowered fence bounds nothing, so replicas have to be away for as long as it takes to be down.
    pub fn may_lower_fence(&self, now: Time, roster: &Roster) -> bool {
        self.open.iter().any(|open| open.change == Change::FewerOnline && open.due(roster) <= now)
    }
}

impl Open {
    fn due(&self, roster: &Roster) -> Time {
        let options = roster.options();
        self.since
            + match self.change {
                Change::FewerOnline => options.down_after,
                _ => SETTLING.saturating_mul(4u32.saturating_pow(self.elections)).min(options.failover_timeout),
            }
    }
}
