//! Deciding that something is down: alone (SDOWN), and for a master together with the peers (ODOWN).

use std::time::Duration;

use super::{About, Group};
use crate::monitor::context::Context;
use crate::monitor::link::{LinkError, Request};
use crate::monitor::peer::PeerLinks;
use crate::monitor::probe::Probe;
use crate::monitor::server::{Role, Server};
use crate::monitor::time::next_try;
use crate::monitor::{EventKind, Time};
use crate::wire::{Command, Epoch, Frame, Id};

/// Peers reach SDOWN within a moment of each other, so one that says no is soon asked again.
const FASTEST_ASK: Duration = Duration::from_millis(2);
/// A peer's word that the master is down counts for this many ask periods.
const OPINION_PERIODS: u32 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DownCause {
    #[error("it has given no valid reply for down-after-milliseconds")]
    Silent,
    #[error("it refuses connections and its replicas have lost it")]
    Refusing,
    #[error("it reports itself as a replica")]
    Demoted,
    #[error("it restarted and is still loading")]
    Rebooting,
    #[error("it restarted without the data that a replica still holds")]
    Emptied,
}

/// What is still open about the master's last restart.
#[derive(Default)]
pub(super) struct Restart {
    /// When it was noticed, until the master has finished loading.
    loading_since: Option<Time>,
    /// When the master was found to have come back without keys.
    empty_since: Option<Time>,
}

impl Restart {
    pub fn is_suspect(&self) -> bool {
        self.empty_since.is_some()
    }
}

impl Group {
    pub(super) fn note_master_report(&mut self, ctx: &Context, restarted: bool) {
        let Some(info) = self.master.info() else { return };
        if restarted {
            self.restart = Restart { loading_since: Some(ctx.now()), empty_since: None };
        }
        if info.loading {
            return;
        }
        // Judged once: keys written after the restart do not bring the old ones back.
        let just_restarted = self.restart.loading_since.take().is_some();
        if just_restarted && info.is_master() && !info.has_keys && self.options.empty_restart_failover {
            self.restart.empty_since = Some(ctx.now());
        }
        if info.is_master() && !self.restart.is_suspect() {
            self.history = info.replication_id;
        }
    }

    pub fn is_rebooting(&self) -> bool {
        let loading = |since| self.master.probe.last_pong.is_none_or(|pong| pong < since);
        self.options.reboot_down_after.is_some() && self.restart.loading_since.is_some_and(loading)
    }

    pub(super) fn detect_failures(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        self.judge_master(ctx);
        let down_after = self.options.down_after;
        for index in 0..self.replicas.len() {
            let replica = &mut self.replicas[index];
            let silent = is_silent(ctx, &replica.probe, down_after, replica.is_down());
            if let Some(kind) = replica.set_down(ctx, silent) {
                self.emit(ctx, kind, About::Replica(&self.replicas[index].addr));
            }
        }
        for index in 0..self.peers.len() {
            let peer = &mut self.peers[index];
            let link = &mut links[peer.link];
            link.down_after = link.down_after.min(down_after);
            let silent = is_silent(ctx, &link.probe, down_after, peer.down_since.is_some());
            if let Some(kind) = set_down(ctx, &mut peer.down_since, silent) {
                self.emit(ctx, kind, About::Peer(link.id, &link.addr));
            }
        }
        self.ask_peers(ctx, links);
        self.count_opinions(ctx);
    }

    fn judge_master(&mut self, ctx: &mut Context) {
        let cause = self.find_down_cause(ctx);
        let change = self.master.set_down(ctx, cause.is_some());
        self.down_cause = cause.filter(|_| self.master.is_down());
        if let Some(kind) = change {
            self.emit(ctx, kind, About::Master);
            self.peers.iter_mut().for_each(|peer| peer.talk.agreed_at = None);
            if let Some(cause) = self.down_cause.filter(|&cause| cause != DownCause::Silent) {
                self.warn(ctx, format_args!("The master counts as down: {cause}."));
            }
        }
        if let Some(since) = self.master.down_since {
            self.replicas.iter_mut().for_each(|replica| replica.refresh(ctx, since));
        }
    }

    fn find_down_cause(&mut self, ctx: &mut Context) -> Option<DownCause> {
        let down_after = self.options.down_after;
        let demoted_at = self.master.role_since + down_after + ctx.tuning.info_period * 2;
        let reboot_limit = self.restart.loading_since.zip(self.options.reboot_down_after);
        if is_silent(ctx, &self.master.probe, down_after, self.master.is_down()) {
            Some(DownCause::Silent)
        } else if self.master_refuses(ctx) {
            Some(DownCause::Refusing)
        } else if self.master.role == Role::Replica && ctx.overdue(demoted_at) {
            Some(DownCause::Demoted)
        } else if self.is_rebooting() && reboot_limit.is_some_and(|(since, period)| ctx.overdue(since + period)) {
            Some(DownCause::Rebooting)
        } else {
            self.master_lost_its_data(ctx).then_some(DownCause::Emptied)
        }
    }

    /// A firewall can refuse connections too, so the replicas have to bear it out.
    fn master_refuses(&mut self, ctx: &mut Context) -> bool {
        let (Some(limit), Some(since)) = (self.options.refused_down_after, self.master.probe.refused_since) else {
            return false;
        };
        if self.down_cause == Some(DownCause::Refusing) {
            return true;
        }
        let (mut witnesses, mut unanimous) = (0, true);
        for replica in self.replicas.iter_mut().filter(|replica| replica.is_reachable()) {
            replica.poll(ctx, since);
            match replica.info_since(since).map(|info| &info.upstream) {
                Some(_) if !replica.follows(ctx, &self.master.addr) => {}
                Some(Some(upstream)) if !upstream.link_up => witnesses += 1,
                Some(_) => unanimous = false,
                None => unanimous &= ctx.overdue(replica.probe.patience_ends(since)),
            }
        }
        ctx.overdue(since + limit) && unanimous && witnesses > 0
    }

    fn master_lost_its_data(&mut self, ctx: &mut Context) -> bool {
        let Some(since) = self.restart.empty_since else { return false };
        let all_heard = self.replicas.iter().all(|replica| replica.info_since(since).is_some() || replica.is_down());
        let data_survives =
            self.replicas.iter().any(|replica| replica.priority != 0 && self.holds_lost_data(ctx, replica));
        // If no failover comes, an empty master is better than none.
        if (all_heard && !data_survives)
            || !self.options.empty_restart_failover
            || ctx.due(since + ctx.tuning.election_timeout)
        {
            self.restart.empty_since = None;
            self.master.refresh(ctx, ctx.now());
            return false;
        }
        self.replicas.iter_mut().for_each(|replica| replica.poll(ctx, since));
        data_survives
    }

    /// Whether the master restarted empty, and `replica` has said since that it has what the master had.
    pub fn holds_lost_data(&self, ctx: &Context, replica: &Server) -> bool {
        let Some(info) = self.restart.empty_since.and_then(|since| replica.info_since(since)) else { return false };
        let ours = replica.follows(ctx, &self.master.addr) || self.history.is_some_and(|id| info.descends_from(id));
        let master_has_it =
            self.master.info().zip(info.replication_id).is_some_and(|(master, id)| master.descends_from(id));
        ours && info.has_keys && !info.loading && !master_has_it && !replica.is_down()
    }

    fn ask_peers(&mut self, ctx: &mut Context, links: &mut PeerLinks) {
        let Some(since) = self.master.down_since.filter(|_| !ctx.in_tilt()) else { return };
        let period = ctx.tuning.ask_period;
        for peer in &mut self.peers {
            let (link, talk) = (&mut links[peer.link], &mut peer.talk);
            let next = match talk.opinion.asked.filter(|&asked| asked >= since) {
                None => since,
                Some(last) if talk.agreed_at.is_some() => last + period,
                Some(last) => next_try(since, last, FASTEST_ASK, period),
            };
            if talk.opinion.may_ask(link) && !link.is_ourselves && ctx.due(next) {
                let master = ctx.show(&self.master.addr);
                let question = Command::IsMasterDown { master, epoch: ctx.current_epoch, candidate: None };
                talk.opinion.ask(ctx, link, question, Request::Opinion(self.topic, None));
            }
        }
    }

    /// Whoever asks has just found the master down, so those who said no are worth asking again.
    pub fn handle_being_asked(&mut self, ctx: &mut Context) {
        if self.master.is_down() && self.agreed_down_since.is_none() {
            for peer in self.peers.iter_mut().filter(|peer| peer.talk.agreed_at.is_none()) {
                let opinion = &mut peer.talk.opinion;
                opinion.asked.take_if(|asked| ctx.now().since(*asked) >= FASTEST_ASK);
            }
            ctx.agenda.wake(self.job());
        }
    }

    /// Takes a peer's `[down, voted-for, vote-epoch]`. Any other reply counts as no, and as no vote.
    pub fn handle_opinion(&mut self, ctx: &mut Context, from: Id, canvassed: Option<Epoch>, reply: &Frame) {
        let (down, vote) = match reply {
            Frame::Array(items) => match &items[..] {
                [Frame::Integer(down), Frame::BulkString(candidate), Frame::Integer(epoch)] => {
                    let epoch =
                        u64::try_from(*epoch).ok().and_then(Epoch::new).filter(|&epoch| ctx.is_plausible(epoch));
                    (*down == 1, epoch.map(|epoch| (Id::parse(candidate), epoch)))
                }
                _ => (false, None),
            },
            _ => (false, None),
        };
        let Some(peer) = self.peers.iter_mut().find(|peer| peer.id == from) else { return };
        peer.talk.agreed_at = down.then_some(ctx.now());
        let Some(epoch) = canvassed else {
            peer.talk.opinion.open_on = None;
            return;
        };
        peer.talk.answered = epoch;
        if let Some(vote) = vote {
            peer.vote = vote;
            self.raise_epoch(ctx, vote.1);
        }
    }

    /// How many sentinels hold the master to be down, if we do.
    pub fn agreeing(&self) -> usize {
        1 + self.peers.iter().filter(|peer| peer.talk.agreed_at.is_some()).count()
    }

    fn count_opinions(&mut self, ctx: &mut Context) {
        let lifetime = ctx.tuning.ask_period * OPINION_PERIODS;
        for peer in &mut self.peers {
            peer.talk.agreed_at.take_if(|at| ctx.overdue(*at + lifetime));
        }
        let (have, need) = (self.agreeing(), self.options.quorum);
        match set_down(ctx, &mut self.agreed_down_since, self.master.is_down() && have >= need) {
            Some(EventKind::Down) => {
                self.emit_with(ctx, EventKind::AgreedDown, About::Master, format!("#quorum {have}/{need}"));
            }
            Some(_) => self.emit(ctx, EventKind::NoLongerAgreedDown, About::Master),
            None => {}
        }
    }
}

impl Server {
    fn set_down(&mut self, ctx: &mut Context, down: bool) -> Option<EventKind> {
        let change = set_down(ctx, &mut self.down_since, down);
        if change.is_some() {
            (self.steady_since, self.script_kill_sent) = (ctx.now(), false);
        }
        if self.is_down() && self.probe.busy && self.probe.link.is_up() && !self.script_kill_sent && !ctx.in_tilt() {
            self.script_kill_sent = true;
            self.send(ctx, Command::KillScript, Request::Unheeded);
        }
        change
    }
}

/// While we cannot open connections, we know nothing new and the last verdict stands.
fn is_silent(ctx: &mut Context, probe: &Probe, down_after: Duration, was_down: bool) -> bool {
    match probe.link.error {
        Some(LinkError::Local(_)) if !probe.link.is_up() => was_down,
        Some(_) if was_down => true,
        _ => probe.is_silent_for(ctx, down_after),
    }
}

/// Records a verdict and returns the event for a change. In TILT nothing newly counts as down.
fn set_down(ctx: &Context, since: &mut Option<Time>, down: bool) -> Option<EventKind> {
    match (down, *since) {
        (true, None) if !ctx.in_tilt() => {
            *since = Some(ctx.now());
            Some(EventKind::Down)
        }
        (false, Some(_)) => {
            *since = None;
            Some(EventKind::Up)
        }
        _ => None,
    }
}
