//! Why a group would or would not fail over, in sentences, from the predicates that take the decisions.

use std::time::Duration;

use super::Observer;
use crate::monitor::data::{Doubt, Position};
use crate::monitor::failover::{Field, Progress, Stage, Unfit, parked_master, patience_ends, stops_writes};
use crate::monitor::watch::{Peer, Settings};
use crate::wire::Addr;

impl<'a> Observer<'a> {
    /// All that is worth a line in the log.
    pub fn findings(self) -> Vec<String> {
        let field = self.group.survey(self.ctx);
        let obstacles = self.obstacles(&field);
        let verdict = (!obstacles.is_empty()).then(|| cannot_fail_over(&obstacles));
        verdict.into_iter().chain(self.problems(&field)).collect()
    }

    /// What would stop a failover that began now, each as a clause.
    pub(super) fn obstacles(self, field: &Field<'_>) -> Vec<String> {
        let (ctx, roster) = (self.ctx, self.group.roster());
        let (known, quorum) = (roster.peers.len() + 1, roster.options().quorum);
        let (reachable, needed) = (self.votes_to_be_had(), roster.votes_needed());
        let mut obstacles = Vec::new();
        if ctx.in_tilt() {
            obstacles.push("this sentinel is in TILT".to_owned());
        }
        if roster.is_paused() {
            obstacles.push(format!("the group is paused, which `redis-sentinel resume {}` ends", roster.name()));
        }
        if quorum > known {
            obstacles.push(format!("the quorum is {quorum}, but only {} known", count(known, "sentinel")));
        } else if reachable < needed {
            obstacles.push(format!("{needed} votes are needed, but only {} reachable", count(reachable, "sentinel")));
        }
        if self.managed().is_some() {
            obstacles.extend(self.managed_obstacles());
        } else if roster.replicas.is_empty() {
            obstacles.push("no replica is known".to_owned());
        } else if field.unfit().count() == roster.replicas.len() {
            obstacles.push("no replica is fit for promotion".to_owned());
        } else if self.favourite(field).is_none() {
            obstacles.push("every fit replica has just failed to be promoted".to_owned());
        }
        obstacles.extend(self.doubt().map(|doubt| format!("wait-replicas forbids it, since {doubt}")));
        if ctx.current_epoch.next().is_none() {
            obstacles.push("current-epoch is at its maximum".to_owned());
        }
        obstacles
    }

    pub(super) fn pause_left(self) -> Option<Duration> {
        self.group.roster().paused_until().map(|until| until.saturating_sub(self.ctx.clock.wall))
    }

    /// What is worth knowing, and no fault.
    pub(super) fn notes(self) -> Vec<String> {
        let (roster, mut notes) = (self.group.roster(), self.promise_notes());
        notes.extend(self.pause_left().map(|left| format!("The pause ends in {} s.", left.as_secs_f64().ceil())));
        notes.extend(self.restart_finding().filter(|_| roster.policy().confirmations.is_none()));
        notes.extend((!stops_writes(roster) && self.managed().is_none()).then(|| {
            "With replica-read-only no, a planned failover can lose writes if its leader dies or stalls.".to_owned()
        }));
        let copies = self.group.memory().copies();
        for replica in roster.replicas.iter().filter(|replica| replica.is_reachable() && self.managed().is_none()) {
            if let Some(Position::Unknown { last_seen, has_keys: true }) = copies.position(replica) {
                let rank = if last_seen.is_some() { "by where it was last seen" } else { "below any that is known" };
                notes
                    .push(format!("The position of {} is unknown, so it ranks {rank}.", self.ctx.show(replica.addr())));
            }
        }
        for link in roster.peers.iter().map(|peer| &self.links[peer.link]) {
            notes.extend(link.recent_denial(self.ctx.now()).map(|error| {
                let addr = self.ctx.show(&link.addr);
                format!(
                    "Sentinel {addr} has refused a request with \"{error}\". It has to give sentinel-user that right."
                )
            }));
        }
        let ours = Settings::of(roster.options());
        for (peer, theirs) in roster.peers.iter().filter_map(|peer| Some((peer, peer.settings?))) {
            let addr = self.ctx.show(&self.links[peer.link].addr);
            let pairs = [
                ("quorum", theirs.quorum, ours.quorum),
                ("down-after-milliseconds", theirs.down_after_ms, ours.down_after_ms),
            ];
            let differing = pairs.into_iter().filter(|(_, theirs, ours)| theirs != ours);
            notes.extend(
                differing
                    .map(|(name, theirs, ours)| format!("Sentinel {addr} has {name} {theirs}, and this one {ours}.")),
            );
        }
        notes
    }

    /// A peer that names another master does not vote on ours.
    pub(super) fn votes_to_be_had(self) -> usize {
        let agrees = |peer: &Peer| self.managed().is_some() || self.group.dissents().of(peer.id).is_none();
        let willing = |peer: &&Peer| peer.is_reachable(self.links) && agrees(peer);
        1 + self.group.roster().peers.iter().filter(willing).count()
    }

    /// The best replica that has not just failed to be promoted.
    pub(super) fn favourite(self, field: &Field<'a>) -> Option<&'a Addr> {
        if let Some(choice) = self.managed_choice() {
            return choice.ok();
        }
        let (roster, failover) = (self.group.roster(), self.group.failover());
        field.ranking().into_iter().find(|addr| failover.recent_failure(self.ctx, roster, addr).is_none())
    }

    /// What a failover that is needed or under way is waiting for.
    pub(super) fn waiting_for(self, field: &Field<'_>) -> Option<String> {
        let (roster, group) = (self.group.roster(), self.group);
        if let Some(attempt) = group.failover().attempt() {
            return Some(match attempt.stage() {
                Stage::Rehearsing(replica) => format!("{replica} to show that it keeps up with the master"),
                Stage::Electing => format!("{} votes in epoch {}", roster.votes_needed(), attempt.epoch()),
                Stage::Selecting => match attempt.awaited() {
                    Some(silent) => format!("{silent}, which may hold more data, to answer or go down"),
                    None => "fresh INFO from the replicas".to_owned(),
                },
                Stage::Holding(_) => "the proxies to hold their requests".to_owned(),
                Stage::CatchingUp(chosen) => format!("{chosen} to catch up with the paused master"),
                Stage::Copying(transfer) | Stage::Draining(transfer) => {
                    format!("{} to get the last writes from {}", transfer.to, transfer.from)
                }
                Stage::Reinstating => "the parked master to take writes again".to_owned(),
                Stage::Promoting(chosen) => format!("{chosen} to confirm its promotion"),
                Stage::Fencing(chosen) => format!("the master to be parked, and {chosen} to get its last writes"),
            });
        }
        if let Some(leader) = self.managed().and_then(|managed| managed.failover()) {
            return Some(leader.stage.awaits());
        }
        // In a managed group, most elections are no failovers.
        let may_be_failover = self.managed().is_none() || roster.master.is_down();
        if let Some(leader) = group.failover().deferring_to().filter(|_| may_be_failover) {
            return Some(format!("sentinel {leader} to finish, give up or go down"));
        }
        if roster.master.is_down() {
            return Some(self.before_standing(field));
        }
        let open = group.aftermath().progress().iter().filter(|(_, progress)| *progress != Progress::Done);
        let open: Vec<_> = open.map(|(addr, _)| addr.to_string()).collect();
        group.aftermath().is_repointing().then(|| match open.is_empty() {
            true => "the old master to step down".to_owned(),
            false => format!("{} to follow the new master", open.join(", ")),
        })
    }

    /// The absent member that a failover is waiting for, and for how much longer.
    pub(super) fn awaited_copy(self, field: &Field<'_>) -> Option<(Addr, Duration)> {
        let roster = self.group.roster();
        if !self.group.detection().agreement().has_majority(roster) || !field.ranking().is_empty() {
            return None;
        }
        field.unfit().find_map(|(_, unfit)| match unfit {
            Unfit::Worse(shortfall) => {
                Some((shortfall.holder().clone(), patience_ends(roster, self.group.detection()).since(self.ctx.now())))
            }
            _ => None,
        })
    }

    fn before_standing(self, field: &Field<'_>) -> String {
        let (roster, group) = (self.group.roster(), self.group);
        let agreement = group.detection().agreement();
        if roster.is_paused() {
            "the end of the pause".to_owned()
        } else if !group.detection().is_beyond_dispute() {
            let (quorum, agreeing) = (roster.options().quorum, agreement.count(roster));
            format!("a quorum of {quorum} to see the master down ({agreeing} so far)")
        } else if let Some(wait) = self.managed_wait() {
            wait
        } else if let Some(doubt) = self.doubt() {
            let needed = match doubt {
                Doubt::TooFewWitnesses { unheard, .. } if !unheard.is_empty() => {
                    unheard.iter().map(ToString::to_string).collect::<Vec<_>>().join(" or ")
                }
                _ => "an operator".to_owned(),
            };
            format!("{needed}. SENTINEL FAILOVER {} FORCE ends the wait, and may lose confirmed writes", roster.name())
        } else if let Some((holder, left)) = self.awaited_copy(field) {
            let (seconds, name) = (left.as_secs_f64().ceil(), roster.name());
            format!(
                "{holder}, which has the better copy, for {seconds} s more. SENTINEL FAILOVER {name} ends the wait, and gives that copy up"
            )
        } else if self.favourite(field).is_none()
            && field.ranking().is_empty()
            && parked_master(self.ctx, roster, group.memory()).is_none()
        {
            "a replica that is fit".to_owned()
        } else if self.ctx.now() < self.group.back_off_ends(self.links) {
            "the back-off after the last failover, or for every sentinel to see the master down".to_owned()
        } else if group.failover().is_pausing(self.ctx) {
            "the pause after a failed attempt".to_owned()
        } else {
            "a majority, and this sentinel's turn to stand".to_owned()
        }
    }
}

pub(super) fn cannot_fail_over(obstacles: &[String]) -> String {
    format!("A failover is not possible: {}.", obstacles.join("; "))
}

fn count(number: usize, noun: &str) -> String {
    if number == 1 { format!("1 {noun} is") } else { format!("{number} {noun}s are") }
}
