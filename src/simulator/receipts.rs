//! The writes that clients were told of, and the checker of `wait-replicas`.
//!
//! 14. A master that confirms a write, and the one that is left in the end, hold every write confirmed before.
//!
//! An exception strikes off the writes that it names, and no others.

use super::coverage::Excused;
use super::replication::Feed;
use super::world::World;

/// Of one group, in rising order.
#[derive(Default)]
pub struct Receipts {
    pub acknowledged: Vec<u32>,
    /// Those for which `WAIT` has returned `wait-replicas`, or 1 without that option.
    pub confirmed: Vec<Receipt>,
}

pub struct Receipt {
    pub write: u32,
    holders: Vec<usize>,
}

impl World {
    pub fn wait_replicas(&self, group: usize) -> usize {
        self.scenario.groups[group].options.wait_replicas
    }

    /// Answers each `WAIT` on `server` that enough replicas have acknowledged.
    pub fn confirm_writes(&mut self, server: usize) {
        let (group, master) = (self.scenario.servers[server].group, &self.servers[server]);
        if master.unconfirmed.is_empty() || !master.is_working(self.now) {
            return;
        }
        // That only members acknowledge writes is an assumption of a managed group.
        let members = self.is_managed(group).then(|| self.members(group));
        let acknowledges = |other: usize, write| {
            let replica = &self.servers[other];
            members.as_ref().is_none_or(|members| members.contains(&other))
                && replica.upstream.is_some_and(|up| up.master == server && up.feed == Feed::Flowing)
                && replica.crashed_at.is_none()
                && replica.holds(write)
        };
        let receipt = |&write: &u32| {
            let replicas = (0..self.servers.len()).filter(|&other| acknowledges(other, write));
            let holders: Vec<_> = replicas.chain([server]).collect();
            (holders.len() > self.wait_replicas(group).max(1)).then_some(Receipt { write, holders })
        };
        let confirmed: Vec<_> = master.unconfirmed.iter().map_while(receipt).collect();
        if !confirmed.is_empty() {
            self.check_holds_confirmed_writes(server);
        }
        self.servers[server].unconfirmed.drain(..confirmed.len());
        let receipts = &mut self.ledger.receipts.entry(group).or_default().confirmed;
        for receipt in confirmed {
            receipts.insert(receipts.partition_point(|earlier| earlier.write < receipt.write), receipt);
        }
    }

    /// The confirmed writes that `wait-replicas` promises to keep.
    fn promised(&self, group: usize) -> &[Receipt] {
        let receipts = self.ledger.receipts.get(&group).filter(|_| self.wait_replicas(group) > 0);
        receipts.map_or(&[], |receipts| &receipts.confirmed)
    }

    pub fn check_holds_confirmed_writes(&self, server: usize) {
        let mut held = self.servers[server].data.writes.iter();
        for Receipt { write, holders } in self.promised(self.scenario.servers[server].group) {
            assert!(held.any(|it| it == write), "14: Server({server}) lacks write {write}, confirmed on {holders:?}");
        }
    }

    /// For a group that is left without a master: no order has cost it a confirmed write.
    pub fn check_some_server_holds_each_confirmed_write(&self, group: usize) {
        let members = &self.scenario.groups[group].servers;
        for Receipt { write, holders } in self.promised(group) {
            let is_held = members.iter().any(|&server| self.servers[server].holds(*write));
            assert!(is_held, "14: no server is left with write {write}, confirmed on {holders:?}");
        }
    }

    /// Strikes off the promised writes of `server`'s group for which `is_excused` holds.
    fn excuse_writes(&mut self, server: usize, why: Excused, mut is_excused: impl FnMut(&Self, &mut Receipt) -> bool) {
        let group = self.scenario.servers[server].group;
        if self.promised(group).is_empty() {
            return;
        }
        let mut receipts = self.ledger.receipts.remove(&group).unwrap_or_default();
        let writes = receipts.confirmed.extract_if(.., |receipt| is_excused(self, receipt)).count();
        self.ledger.receipts.insert(group, receipts);
        if writes > 0 {
            self.coverage.excuse(why, writes);
            self.note(format_args!("{writes} confirmed writes are excused: {why:?}"));
        }
    }

    /// `server` has just started with whatever its disk had, or has dropped its data for a sync that failed.
    pub fn observe_loss_of_data(&mut self, server: usize) {
        let group = self.scenario.servers[server].group;
        if self.is_managed(group) {
            // An operator's removal holds once it is saved, whether or not its leader lives to write the marker.
            let (mut members, remaining) = (self.members(group), self.surviving_members(group));
            members.retain(|member| remaining.contains(member));
            return self.excuse_writes(server, Excused::LostByEveryHolder, |world, receipt| {
                members.iter().all(|&member| !world.servers[member].holds(receipt.write))
            });
        }
        self.excuse_writes(server, Excused::LostByEveryHolder, |world, Receipt { write, holders }| {
            holders.retain(|&holder| holder != server || world.servers[server].holds(*write));
            holders.is_empty()
        });
    }

    /// `replica` is about to sync from `master`.
    pub fn observe_attachment(&mut self, replica: usize, master: usize) {
        let source = &self.servers[master];
        if self.is_managed(self.scenario.servers[master].group) && source.promoted_at.is_some() {
            return;
        }
        let unasked = self.servers[replica].pointed_on_sight_of != Some(source.run_id) && source.promoted_at.is_none();
        let is_unchecked = unasked && source.has_restarted();
        // Until a full sync is over, it holds what it had copied before.
        let keeps_its_copy = self.servers[replica].upstream.is_some_and(|upstream| upstream.feed != Feed::Flowing);
        self.servers[replica].copied_unasked = is_unchecked || (keeps_its_copy && self.servers[replica].copied_unasked);
        self.servers[master].was_copied_unasked = is_unchecked;
        if unasked {
            self.excuse_writes(master, Excused::CopiedARestartedMasterUnasked, |world, receipt| {
                !world.servers[master].holds(receipt.write)
            });
        }
    }

    /// An operator has had `master` kept or promoted by `FORCE`.
    pub fn observe_force(&mut self, master: usize) {
        self.excuse_writes(master, Excused::Forced, |world, receipt| !world.servers[master].holds(receipt.write));
    }
}
