//! Telling our own servers from another deployment's, which may have taken a member's address.
//!
//! A member that restarts from an append-only file has an unrelated history too. So a foreign server is one that also
//! has a deployment of its own.

use std::sync::Arc;

use super::by_address::ByAddress;
use super::copies::Copies;
use crate::config::MAX_PEERS_PER_GROUP;
use crate::monitor::base::{Context, Time};
use crate::monitor::watch::{Changes, Roster, Server};
use crate::wire::{Addr, Configuration, Id, Info};

/// An unexpected master gets this many publish periods, in which a hello may show it to be the rightful one.
pub const GRACE_PERIODS: u32 = 4;
/// One sentinel may be a newcomer of ours, made from a template that names an old master.
const FEWEST_SENTINELS: usize = 2;
/// A sentinel counts for this many publish periods after its hello, so that one does not add to its own successor.
const HEARD_PERIODS: u32 = 2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Ownership {
    #[default]
    Ours,
    /// Nothing ties it to the group's data, and nothing shows yet that it has another owner.
    Doubtful,
    Foreign,
}

pub struct OutsideSentinel {
    pub addr: Addr,
    pub heard: Time,
    /// It is at a peer's address and has seen no failover, like a peer that has restarted from its template.
    pub may_be_a_peer: bool,
}

#[derive(Default)]
pub struct Owners {
    evidence: ByAddress<Evidence>,
    markers: Option<Box<OwnMarkers>>,
}

/// In a managed group, a marker says whose a server is.
#[derive(PartialEq, Eq)]
pub struct OwnMarkers {
    /// `None` until it is known.
    pub latest: Option<Arc<Configuration>>,
    /// The process that an operator has made ours, whatever its marker says.
    pub adopted: Option<Id>,
}

#[derive(Default)]
struct Evidence {
    verdict: Ownership,
    /// Sentinels outside the group that name this process as their master.
    outside_sentinels: Vec<OutsideSentinel>,
    /// When it last had the group's history, it kept no append-only file that could hide that.
    lacked_append_only_file: bool,
    /// The process that was deposed for having restarted empty.
    emptied: Option<Box<Id>>,
}

impl Owners {
    pub fn of(&self, server: &Server) -> Ownership {
        match self.markers.as_deref().zip(server.marker()) {
            Some((own, marker)) if own.latest.as_ref().is_some_and(|it| it.group == marker.group) => Ownership::Ours,
            Some((own, _)) if own.adopted.is_some() && own.adopted == server.run_id() => Ownership::Ours,
            Some(_) => Ownership::Foreign,
            None => self.evidence.get(server.addr()).map_or(Ownership::Ours, |evidence| evidence.verdict),
        }
    }

    pub fn set_markers(&mut self, markers: Option<OwnMarkers>) {
        if self.markers.as_deref() != markers.as_ref() {
            self.markers = markers.map(Box::new);
        }
    }

    pub fn was_deposed_as_empty(&self, server: &Server) -> bool {
        let emptied = self.evidence.get(server.addr()).and_then(|evidence| evidence.emptied.as_deref());
        emptied.is_some_and(|&process| server.run_id() == Some(process))
    }

    pub fn note_emptied_master(&mut self, roster: &Roster) {
        self.evidence.entry(roster, roster.master.addr()).emptied = roster.master.run_id().map(Box::new);
    }

    pub fn note_outside_sentinel(&mut self, roster: &Roster, named: &Server, sentinel: OutsideSentinel) {
        let sentinels = &mut self.evidence.entry(roster, named.addr()).outside_sentinels;
        sentinels.retain(|known| known.addr != sentinel.addr);
        sentinels.drain(..sentinels.len().saturating_sub(MAX_PEERS_PER_GROUP));
        sentinels.push(sentinel);
    }

    /// The master is ours by definition, unless it is about to be failed over for being `foreign`.
    pub fn judge_master(&mut self, roster: &Roster, foreign: bool) {
        self.evidence.entry(roster, roster.master.addr()).verdict =
            if foreign { Ownership::Foreign } else { Ownership::Ours };
    }

    /// `server` has just answered INFO.
    pub(super) fn observe(
        &mut self,
        ctx: &Context,
        roster: &Roster,
        copies: &Copies,
        server: &Server,
        changes: &Changes,
    ) {
        let Some(info) = server.info() else { return };
        let evidence = self.evidence.entry(roster, server.addr());
        if changes.restarted {
            evidence.outside_sentinels.clear();
        }
        if info.replication_id.is_some_and(|history| copies.chain().includes(history)) && !info.loading {
            evidence.lacked_append_only_file = !info.has_append_only_file;
        }
        if server.addr() != roster.master.addr() {
            self.evidence.entry(roster, server.addr()).verdict =
                self.judge_replica(ctx, roster, copies, server, info, changes);
        }
    }

    fn judge_replica(
        &self,
        ctx: &Context,
        roster: &Roster,
        copies: &Copies,
        server: &Server,
        info: &Info,
        changes: &Changes,
    ) -> Ownership {
        let earlier = self.of(server);
        let stays_foreign = earlier == Ownership::Foreign && !changes.restarted;
        let undecided = if stays_foreign { Ownership::Foreign } else { Ownership::Doubtful };
        match () {
            _ if info.master().is_some_and(|master| !self.is_outsider(ctx, roster, master)) => Ownership::Ours,
            _ if server.is_parked() && !stays_foreign => Ownership::Ours,
            _ if self.was_deposed_as_empty(server) && earlier == Ownership::Ours => Ownership::Ours,
            _ if info.loading => undecided,
            _ if !is_unrelated(roster, copies, info) || (info.is_master() && !info.has_keys) => Ownership::Ours,
            _ if info.has_keys && self.has_own_deployment(ctx, roster, server) => Ownership::Foreign,
            _ if info.is_master() && must_be_parked(ctx, roster, server, earlier, changes) => Ownership::Ours,
            _ if self.is_named_process(server) && !stays_foreign => Ownership::Ours,
            _ => undecided,
        }
    }

    /// Whether a managed group's latest election has had this very process as a member.
    fn is_named_process(&self, server: &Server) -> bool {
        let latest = self.markers.as_ref().and_then(|own| own.latest.as_ref());
        latest.zip(server.run_id()).is_some_and(|(latest, process)| latest.names(process))
    }

    /// Whether `server` has a master, replicas or a quorum of sentinels that are not ours.
    pub fn has_own_deployment(&self, ctx: &Context, roster: &Roster, server: &Server) -> bool {
        let Some((info, evidence)) = server.info().zip(self.evidence.get(server.addr())) else { return false };
        let is_outsider = |addr| self.is_outsider(ctx, roster, addr);
        let master = info.upstream.as_ref().filter(|upstream| upstream.link_up).and_then(|it| it.master.as_ref());
        // A member that is back from its append-only file may be found first by a replica that we do not list.
        let may_be_a_member = info.has_append_only_file && !evidence.lacked_append_only_file && !info.has_synced();
        let has_own_replicas = info.feeds_a_replica && info.replicas.iter().all(is_outsider) && !may_be_a_member;
        let lately = ctx.now().minus(ctx.tuning.publish_period * HEARD_PERIODS);
        let sentinels = || evidence.outside_sentinels.iter().filter(|sentinel| sentinel.heard >= lately);
        let has_own_sentinels = sentinels().count() >= roster.options().quorum.max(FEWEST_SENTINELS)
            && !sentinels().all(|sentinel| sentinel.may_be_a_peer);
        master.is_some_and(is_outsider) || has_own_replicas || has_own_sentinels
    }

    fn is_outsider(&self, ctx: &Context, roster: &Roster, addr: &Addr) -> bool {
        roster.member(ctx, addr).is_none_or(|member| self.of(member) == Ownership::Foreign)
    }
}

/// A managed group's sentinel may have lost its file, and has markers to know its own servers by.
pub(super) fn is_unrelated(roster: &Roster, copies: &Copies, info: &Info) -> bool {
    copies.is_unrelated(info) || (roster.policy().is_managed && !copies.is_related(info))
}

/// A failover may need a lone master's copy. It is ours if it was a moment ago, or stock Sentinel would demote it by now.
fn must_be_parked(ctx: &Context, roster: &Roster, server: &Server, earlier: Ownership, changes: &Changes) -> bool {
    let has_had_its_grace = ctx.now().since(server.steady_since()) >= ctx.tuning.publish_period * GRACE_PERIODS;
    let is_ours = match earlier {
        Ownership::Ours => changes.before.is_some(),
        Ownership::Doubtful => has_had_its_grace,
        Ownership::Foreign => false,
    };
    (roster.policy().parks_replicas || roster.policy().is_managed) && is_ours && !changes.restarted
}
