//! Why a group would or would not fail over, in sentences, from the predicates that take the decisions.

use std::time::Duration;

use super::context::{Cadence, Context};
use super::failover::{Progress, Stage, Unfit};
use super::group::Group;
use super::peer::PeerLinks;
use super::server::{Role, Server};
use crate::config::{MAX_PEERS_PER_GROUP, MAX_REPLICAS_PER_GROUP};

/// How long a sign of a copied id is held against the group.
const MEMORY: Duration = Duration::from_secs(30);

/// What the log has been told about a group. A problem has to outlast one review to be worth a line.
#[derive(Default)]
pub(super) struct Review {
    cadence: Cadence,
    /// Each problem of the last review, and whether it has been logged.
    known: Vec<(String, bool)>,
    /// Outlasts the logged problems, which may give way to passing ones before all is well.
    owes_all_clear: bool,
}

impl Group {
    /// What would stop a failover that began now, each as a clause.
    pub fn obstacles(&self, ctx: &Context, links: &PeerLinks) -> Vec<String> {
        let (known, reachable, needed) = (self.peers.len() + 1, self.votes_reachable(links), self.votes_needed());
        let mut obstacles = Vec::new();
        if ctx.in_tilt() {
            obstacles.push("this sentinel is in TILT".to_owned());
        }
        if self.options.quorum > known {
            obstacles.push(format!(
                "the quorum is {}, but only {} known",
                self.options.quorum,
                count(known, "sentinel")
            ));
        } else if reachable < needed {
            obstacles.push(format!("{needed} votes are needed, but only {} reachable", count(reachable, "sentinel")));
        }
        if self.replicas.is_empty() {
            obstacles.push("no replica is known".to_owned());
        } else if self.replicas.iter().all(|replica| self.fitness(ctx, replica).is_err()) {
            obstacles.push("no replica is fit for promotion".to_owned());
        }
        if ctx.current_epoch.next().is_none() {
            obstacles.push("current-epoch is at its maximum".to_owned());
        }
        obstacles
    }

    /// What a failover that is needed or under way is waiting for.
    pub fn waiting_for(&self, ctx: &Context) -> Option<String> {
        if let Some(attempt) = &self.attempt {
            return Some(match &attempt.stage {
                Stage::Electing => format!("{} votes in epoch {}", self.votes_needed(), attempt.epoch),
                Stage::Selecting => "fresh INFO from the replicas".to_owned(),
                Stage::CatchingUp(chosen) => format!("{chosen} to catch up with the paused master"),
                Stage::Promoting(chosen) => format!("{chosen} to confirm its promotion"),
                Stage::Fencing(_) => "the old master to step down".to_owned(),
            });
        }
        if let Some(deference) = self.deference {
            return Some(format!("sentinel {} to finish, give up or go down", deference.leader));
        }
        if self.master.is_down() {
            return Some(match self.agreed_down_since {
                None => {
                    format!("a quorum of {} to see the master down ({} so far)", self.options.quorum, self.agreeing())
                }
                Some(_) if self.ranking(ctx).is_empty() => "a replica that is fit".to_owned(),
                Some(_) if ctx.now() < self.candidacy.not_before => "the pause after a failed attempt".to_owned(),
                Some(_) => "a majority, and this sentinel's turn to stand".to_owned(),
            });
        }
        let replicas = self.repointing.as_ref()?.replicas.iter().filter(|(_, progress)| *progress != Progress::Done);
        let open: Vec<_> = replicas.map(|(addr, _)| addr.to_string()).collect();
        Some(if open.is_empty() {
            "the old master to step down".to_owned()
        } else {
            format!("{} to follow the new master", open.join(", "))
        })
    }

    /// Everything wrong or risky. The sentences hold no running figures, so a new sentence is a new fact.
    pub fn problems(&self, ctx: &Context, links: &PeerLinks) -> Vec<String> {
        let mut problems = Vec::new();
        self.server_problems(ctx, &mut problems);
        self.peer_problems(ctx, links, &mut problems);
        self.layout_problems(ctx, &mut problems);
        problems
    }

    fn server_problems(&self, ctx: &Context, problems: &mut Vec<String>) {
        let master = &self.master;
        if let Some(cause) = self.down_cause {
            problems.push(format!("Master {} is down: {cause}.", ctx.show(&master.addr)));
        } else if master.role == Role::Replica {
            problems.push(format!("Master {} reports itself as a replica.", ctx.show(&master.addr)));
        }
        problems.extend(broken_link(ctx, "master", master));
        for replica in &self.replicas {
            let addr = ctx.show(&replica.addr);
            problems.extend(broken_link(ctx, "replica", replica));
            // Priority 0 is a choice, not a fault.
            if let Some(unfit) = self.fitness(ctx, replica).err().filter(|&unfit| unfit != Unfit::PriorityZero) {
                problems.push(unfit_sentence(ctx, replica, unfit));
            }
            match replica.info().filter(|_| replica.is_reachable()).map(|info| &info.upstream) {
                Some(None) => problems.push(format!("Replica {addr} reports itself as a master.")),
                Some(Some(upstream)) if !replica.follows(ctx, &master.addr) => {
                    let other =
                        upstream.master.as_ref().map_or_else(|| "another master".to_owned(), ToString::to_string);
                    problems.push(format!("Replica {addr} follows {other}."));
                }
                Some(Some(upstream)) if upstream.never_synced() => {
                    problems.push(format!("Replica {addr} has never finished a sync, so it would be promoted last."));
                }
                Some(Some(upstream)) if !upstream.link_up && !master.is_down() => {
                    problems.push(format!("Replica {addr} has lost its link to the master."));
                }
                _ => {}
            }
        }
    }

    fn peer_problems(&self, ctx: &Context, links: &PeerLinks, problems: &mut Vec<String>) {
        for peer in &self.peers {
            let link = &links[peer.link];
            let addr = ctx.show(&link.addr);
            if let Some(error) = &link.probe.link.error {
                problems.push(format!("The link to sentinel {addr} is broken: {error}."));
            } else if peer.down_since.is_some() {
                problems.push(format!("Sentinel {addr} does not answer."));
            }
            if link.is_ourselves {
                problems.push(format!("Sentinel {} is listed at this sentinel's own address, {addr}.", peer.id));
            }
            if link.moves[1].is_some_and(|at| ctx.now().since(at) < MEMORY) {
                problems.push(format!(
                    "Sentinel {} keeps changing its address: two sentinels may share a copied myid.",
                    peer.id
                ));
            }
            if let Some(dissent) = &peer.talk.dissent {
                let (master, epoch) = (&dissent.master, dissent.config_epoch);
                problems.push(format!("Sentinel {addr} names another master: {master}, from epoch {epoch}."));
            }
        }
    }

    fn layout_problems(&self, ctx: &Context, problems: &mut Vec<String>) {
        match self.peers.len() + 1 {
            1 => problems.push("No other sentinel is known, so this one is a single point of failure.".to_owned()),
            2 => problems.push("With two sentinels, losing either stops every failover. Run three.".to_owned()),
            _ => {}
        }
        if let Some((addr, _)) = self.twin.as_ref().filter(|(_, heard)| ctx.now().since(*heard) < MEMORY) {
            problems.push(format!(
                "The sentinel at {addr} has the same myid as this one. Remove the copied line from one file."
            ));
        }
        if let Some(addr) = self.refused_name.as_ref().filter(|_| !ctx.options.resolve_hostnames) {
            problems.push(format!("{addr} is ignored, because resolve-hostnames is off."));
        }
        if self.replicas.len() >= MAX_REPLICAS_PER_GROUP {
            problems.push(format!("The limit of {MAX_REPLICAS_PER_GROUP} replicas is reached; more are ignored."));
        }
        if self.peers.len() >= MAX_PEERS_PER_GROUP {
            problems.push(format!("The limit of {MAX_PEERS_PER_GROUP} other sentinels is reached; more are ignored."));
        }
    }

    pub fn log_problems(&mut self, ctx: &mut Context, links: &PeerLinks) {
        // The first review comes before anything has been dialled, and the next may follow it at once.
        let first = !self.review.cadence.has_run();
        if !self.review.cadence.fire(ctx, ctx.tuning.publish_period, self.master.probe.link.phase()) || first {
            return;
        }
        let obstacles = self.obstacles(ctx, links);
        let verdict = (!obstacles.is_empty()).then(|| cannot_fail_over(&obstacles));
        let previous = std::mem::take(&mut self.review.known);
        for problem in verdict.into_iter().chain(self.problems(ctx, links)) {
            let logged = previous.iter().find(|(known, _)| *known == problem).map(|&(_, logged)| logged);
            if logged == Some(false) {
                self.warn(ctx, &problem);
                self.review.owes_all_clear = true;
            }
            self.review.known.push((problem, logged.is_some()));
        }
        if self.review.known.is_empty() && std::mem::take(&mut self.review.owes_all_clear) {
            ctx.notice(format!("{}: No problem is left.", self.name));
        }
    }

    pub fn log_unfit_replicas(&self, ctx: &mut Context) {
        for replica in &self.replicas {
            if let Err(unfit) = self.fitness(ctx, replica) {
                self.warn(ctx, unfit_sentence(ctx, replica, unfit));
            }
        }
    }
}

pub(super) fn cannot_fail_over(obstacles: &[String]) -> String {
    format!("A failover is not possible: {}.", obstacles.join("; "))
}

fn unfit_sentence(ctx: &Context, replica: &Server, unfit: Unfit) -> String {
    format!("Replica {} cannot be promoted: {unfit}.", ctx.show(&replica.addr))
}

fn broken_link(ctx: &Context, role: &str, server: &Server) -> Option<String> {
    server.link_error().map(|error| format!("The link to {role} {} is broken: {error}.", ctx.show(&server.addr)))
}

fn count(number: usize, noun: &str) -> String {
    if number == 1 { format!("1 {noun} is") } else { format!("{number} {noun}s are") }
}
