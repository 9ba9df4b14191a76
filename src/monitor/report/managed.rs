//! A managed group: what an election would decide now, and which assumptions of its promise do not hold.

use std::time::Duration;

use super::Observer;
use crate::monitor::base::{Durability, Time};
use crate::monitor::data::Ownership;
use crate::monitor::managed::{
    Change, Managed, Resolve, Situation, Wait, answering_instead, fence, has_voters, implausible_epoch,
    unsupported_release,
};
use crate::monitor::watch::{Activity, Management, Peer, Server};
use crate::wire::{Addr, Marker};

/// For how long a guess is told of.
const GUESS_MEMORY: Duration = Duration::from_secs(3600);

impl<'a> Observer<'a> {
    pub(super) fn managed(self) -> Option<&'a Managed> {
        self.group.managed()
    }

    /// As a failover that began now would find it. A master that serves is taken to have gone.
    fn prospect(self, managed: &Managed) -> Situation {
        let roster = self.group.roster();
        let is_left = |server: &Server| server.addr() != roster.master.addr() || roster.master.is_down();
        managed.survey(self.ctx, self.links, roster, self.group.memory(), is_left)
    }

    /// The master that such a failover would choose, spelled as in the roster.
    pub(super) fn managed_choice(self) -> Option<Result<&'a Addr, Wait>> {
        let choice = self.prospect(self.managed()?).choose(Resolve::Patient, None);
        let in_roster = |addr| self.group.roster().member(self.ctx, addr).map(Server::addr).ok_or(Wait::NoneEligible);
        Some(choice.as_ref().map_err(Wait::clone).and_then(|choice| in_roster(&choice.master)))
    }

    pub(super) fn managed_obstacles(self) -> Vec<String> {
        let roster = self.group.roster();
        let lacks_voters =
            roster.votes_reachable(self.links) >= roster.votes_needed() && !has_voters(self.links, roster);
        let voters = lacks_voters.then(|| "too few sentinels have `managed yes`".to_owned());
        let failing =
            roster.peers.iter().filter(|peer| cannot_save(peer)).count() + usize::from(self.ctx.disk.error.is_some());
        let lacks_files = failing > 0 && roster.peers.len() + 1 < roster.votes_needed() + failing;
        let files = lacks_files.then(|| "too few sentinels can save their files".to_owned());
        let wait = self.managed_choice().and_then(Result::err).map(|wait| wait.to_string());
        [voters, files, wait].into_iter().flatten().collect()
    }

    /// How much longer a group without a master waits before it goes ahead by itself, if it does.
    pub(super) fn managed_wait_left(self) -> Option<Duration> {
        let (managed, roster) = (self.managed()?, self.group.roster());
        let situation = self.prospect(managed);
        let is_bounded =
            situation.choose(Resolve::Patient, None).is_err() && situation.choose(Resolve::WaitIsOver, None).is_ok();
        (is_bounded && self.group.detection().is_beyond_dispute())
            .then(|| managed.patience_ends(roster).since(self.ctx.now()))
    }

    /// What a group without a master waits for, and the one command that ends the wait.
    pub(super) fn managed_wait(self) -> Option<String> {
        let wait = self.managed_choice()?.err()?;
        let awaited = match &wait {
            Wait::Uninformed { missing } | Wait::TooFewWitnesses { missing, .. } | Wait::BetterCopy { missing } => {
                missing.iter().map(ToString::to_string).collect::<Vec<_>>().join(" or ")
            }
            Wait::Incomparable(..) => "an operator".to_owned(),
            Wait::NoneEligible => return Some("a member that may be promoted".to_owned()),
        };
        let limit = self.managed_wait_left().map(|left| format!(", for {} s more", left.as_secs_f64().ceil()));
        let command = self.force_command().map(|command| format!(". {command} ends the wait, and may lose writes"));
        Some([Some(awaited), limit, command].into_iter().flatten().collect())
    }

    fn force_command(self) -> Option<String> {
        let choice = self.prospect(self.managed()?).choose(Resolve::Forced, None).ok()?;
        let (name, Addr { host, port }) = (self.group.roster().name(), &choice.master);
        // `TO` would take that server's own copy.
        let target = (choice.master == choice.source).then(|| format!(" TO {host} {port}"));
        Some(format!("SENTINEL FAILOVER {name} FORCE{}", target.unwrap_or_default()))
    }

    /// Each assumption of the promise that is seen to fail, as a clause.
    pub(super) fn managed_breaches(self, managed: &Managed) -> Vec<String> {
        let (ctx, roster) = (self.ctx, self.group.roster());
        let mut breaches: Vec<_> = roster.peers.iter().filter_map(|peer| self.peer_breach(peer)).collect();
        breaches.extend(ctx.disk.error.as_ref().map(|_| "this sentinel cannot save its file".to_owned()));
        breaches.extend(roster.servers().flat_map(|server| self.server_breaches(managed, server)));
        let Some((latest, master)) = managed.latest().zip(roster.master.info()) else { return breaches };
        let (wanted, replicas) = (roster.options().wait_replicas, latest.members.len() - 1);
        breaches
            .extend((replicas < wanted).then(|| format!("wait-replicas is {wanted}, and the replicas are {replicas}")));
        // A member may announce another address than it is listed by.
        if master.replicas.len() > roster.replicas.iter().filter(|it| it.follows(ctx, roster.master.addr())).count() {
            for stranger in master.replicas.iter().filter(|addr| roster.member(ctx, addr).is_none()) {
                let (name, Addr { host, port }) = (roster.name(), stranger);
                breaches.push(format!("{stranger} acknowledges writes and is no member, which SENTINEL MEET {name} {host} {port} would make it"));
            }
        }
        let refusal = || roster.master.installation_error().map(|error| format!(" (\"{error}\")")).unwrap_or_default();
        if managed.persists(&Change::Marker) {
            breaches.push(format!(
                "the marker cannot be written{}, as over maxmemory or without the right to FUNCTION, so only replication ids \
                 order the copies",
                refusal()
            ));
        }
        if managed.persists(&Change::Fence) {
            breaches.push(format!("the fence cannot be set{}, which takes the right to CONFIG SET", refusal()));
        }
        breaches
    }

    fn peer_breach(self, peer: &Peer) -> Option<String> {
        let (addr, ours) = (self.ctx.show(&self.links[peer.link].addr), self.group.roster().options().wait_replicas);
        let said = peer.description_since(Time::ZERO);
        Some(match (peer.management?, said.and_then(|said| said.refusal.as_ref())) {
            _ if said.is_some_and(|said| said.activity == Activity::NotWatching) => return None,
            (_, Some(error)) => format!("sentinel {addr} refuses SENTINEL MASTER with \"{error}\""),
            (Management::Off, _) => format!("sentinel {addr} is a stock one, or lacks `managed yes`"),
            _ if cannot_save(peer) => format!("sentinel {addr} cannot save its file"),
            (Management::On { wait_replicas, .. }, _) if wait_replicas as usize == ours => return None,
            (Management::On { wait_replicas, .. }, _) => {
                format!("sentinel {addr} has wait-replicas {wait_replicas}, and this one {ours}")
            }
        })
    }

    fn server_breaches(self, managed: &Managed, server: &Server) -> Vec<String> {
        let addr = self.ctx.show(server.addr());
        if let Some(release) = unsupported_release(server) {
            return vec![format!(
                "{addr} runs {release}, which has no functions to keep a marker in, and counts as missing"
            )];
        }
        if let Some(other) = answering_instead(self.group.roster(), server) {
            let name = server.addr();
            return vec![format!("{name} leads to the server that announces itself as {other}, and counts as missing")];
        }
        if let Some(epoch) = implausible_epoch(self.ctx, server) {
            return vec![format!(
                "{addr} has a marker of epoch {epoch}, far beyond current-epoch, and counts as missing"
            )];
        }
        let is_ours = self.group.memory().ownership(server) != Ownership::Foreign;
        let info = server.info_on_this_link().filter(|info| !info.loading && is_ours);
        let Some((info, found)) = info.zip(server.inspection()) else { return Vec::new() };
        let unreadable = match &found.marker {
            Marker::Unreadable(error) => Some(error),
            _ => None,
        };
        let breaches = [
            managed.has_started_as_master(server).then(|| {
                format!("{addr} has started as a master, so replicas may have copied it. Start it with --replicaof 127.0.0.1 0")
            }),
            unreadable.map(|error| format!("the marker of {addr} cannot be read (\"{error}\"), so only replication ids order the copies")),
            found.settings.as_ref().err().map(|error| format!("{addr} refuses CONFIG GET (\"{error}\"), and gets no fence")),
            server.refuses().filter(|&command| command == "CLIENT KILL").map(|command| format!("{addr} has refused {command}")),
            info.has_failed_replay().then(|| {
                format!("{addr} has met errors in its append-only file, so no marker counts. Its default user needs all rights, even if it is off")
            }),
            info.is_writable_replica.then(|| format!("{addr} has replica-read-only no, and takes writes while it is parked")),
        ];
        breaches.into_iter().flatten().collect()
    }

    pub(super) fn managed_problems(self, managed: &Managed) -> Vec<String> {
        let breaches = self.managed_breaches(managed).into_iter();
        let mut problems: Vec<_> =
            breaches.map(|why| format!("An assumption of the managed group fails: {why}.")).collect();
        let situation = managed.survey(self.ctx, self.links, self.group.roster(), self.group.memory(), |_| true);
        problems.extend(self.blocked_election(&situation));
        problems
    }

    /// Under a master that serves: why no election can be held, and the command that holds one.
    fn blocked_election(self, situation: &Situation) -> Option<String> {
        let roster = self.group.roster();
        let (wait, master) = match situation.incumbent() {
            Some(master) => (situation.check_informed(Resolve::Patient).err()?, master),
            None if roster.master.is_down() => return None,
            None => (situation.choose(Resolve::Patient, None).err()?, situation.guess()?),
        };
        let (name, Addr { host, port }) = (roster.name(), &master.addr);
        Some(format!(
            "No election is possible, since {wait}. SENTINEL FAILOVER {name} FORCE TO {host} {port} goes on with that \
             server's copy, and may lose writes."
        ))
    }

    pub(super) fn managed_notes(self, managed: &Managed) -> Vec<String> {
        let (ctx, roster) = (self.ctx, self.group.roster());
        let Some(latest) = managed.latest().filter(|_| managed.is_in_force(roster)) else {
            return vec!["The group is managed, and has had no election yet.".to_owned()];
        };
        let (members, fence, wanted) = (latest.members.len(), fence(latest).replicas, roster.options().wait_replicas);
        let mut notes = vec![format!(
            "The group is managed, with {members} members since epoch {}. The fence is min-replicas-to-write {fence}.",
            latest.epoch
        )];
        if wanted > 0 && self.managed_breaches(managed).is_empty() {
            notes.push(format!(
                "wait-replicas is in force: no election discards a write for which WAIT has returned {wanted}."
            ));
        }
        notes.extend(
            managed.leaving().iter().map(|addr| format!("{addr} is removed by the next election under a live master.")),
        );
        let joining = roster
            .replicas
            .iter()
            .filter(|it| latest.members.iter().all(|member| !ctx.names.same(&member.addr, it.addr())));
        notes.extend(
            joining
                .map(|server| format!("{} is listed, and becomes a member once it answers.", ctx.show(server.addr()))),
        );
        let (name, lately) =
            (roster.name().to_string(), ctx.clock.wall.saturating_sub(GUESS_MEMORY).as_millis() as u64);
        let last = ctx.history.records.iter().rfind(|it| it.group == name && it.new_master.is_some());
        let guess = last.filter(|it| it.started_at_ms >= lately).and_then(|it| Some((it.epoch, it.detail.as_ref()?)));
        notes.extend(guess.map(|(epoch, detail)| format!("In the failover of epoch {epoch}, {detail}.")));
        notes
    }
}

fn cannot_save(peer: &Peer) -> bool {
    peer.description_since(Time::ZERO).is_some_and(|said| said.durability == Durability::Failed)
}
