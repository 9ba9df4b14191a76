//! Parking servers, so that they take and confirm no more writes: the master in a planned failover, and every member
//! under `wait-replicas`. Then it shows who has all writes, and they are passed on to the chosen replica.

use std::collections::BTreeMap;
use std::time::Duration;

use super::abort::Abort;
use super::mandate;
use super::scope::Scope;
use super::stage::Transfer;
use crate::monitor::base::{Context, LinkId, Time};
use crate::monitor::data::{self, CompleteCopies, Doubt, Memory, Position, Refusal, RoleChange};
use crate::monitor::watch::{OrderState, Roster, Server};
use crate::wire::{Addr, Epoch, Info, Release};

/// What a parked server had sent its replica arrives within this, or the link between them is gone.
const DRAIN_LIMIT: Duration = Duration::from_secs(2);
/// A replica whose sync fails begins another, for ever. The source counts those of all its replicas together.
const MOST_SYNCS_EACH: u32 = 2;

/// What a failover that began now would find, if the promise is made. A master that is up is taken to have gone.
pub fn prospect(ctx: &Context, roster: &Roster, memory: &Memory) -> Option<Result<CompleteCopies, Doubt>> {
    let is_left = |server: &Server| server.addr() != roster.master.addr() || roster.master.is_down();
    let heard = |server: &Server| is_left(server) && data::answers(ctx, roster, memory, server);
    roster.policy().confirmations.is_some().then(|| usable_copies(ctx, roster, memory, heard))
}

/// One whose last writes can be brought to a server that may be promoted, if any of those is `heard`.
fn usable_copies(
    ctx: &Context,
    roster: &Roster,
    memory: &Memory,
    heard: impl Fn(&Server) -> bool,
) -> Result<CompleteCopies, Doubt> {
    let complete = data::complete_copies(ctx, roster, memory, &heard)?;
    let mut eligible = roster.replicas.iter().filter(|replica| heard(replica) && replica.priority() != 0).peekable();
    let is_stuck = eligible.peek().is_some() && !eligible.any(|replica| complete.can_reach(roster, replica));
    match complete.first().filter(|_| is_stuck && !complete.includes(&roster.master)) {
        Some(holder) => Err(Doubt::TooNew(ctx.show(holder))),
        None => Ok(complete),
    }
}

/// Where the master stands, if it is only parked and holds all that the group is known to have had. The leader that
/// parked it has not lived to finish, so the next one promotes a replica with all of that, or else reinstates it.
pub fn parked_master(ctx: &Context, roster: &Roster, memory: &Memory) -> Option<Position> {
    let (master, copies) = (&roster.master, memory.copies());
    let position =
        copies.position(master).filter(|_| master.is_parked() && data::answers(ctx, roster, memory, master))?;
    copies.compare(&position, &copies.furthest()?).holds_all().then_some(position)
}

/// A writable replica takes writes that no offset shows. A master does not report the setting, so its replicas' is taken.
pub fn stops_writes(roster: &Roster) -> bool {
    !roster.servers().filter_map(Server::info).any(|info| info.is_writable_replica)
}

#[derive(Default)]
pub struct Parking {
    /// The connection on which each server was told to park. While it stands, no other sentinel has given it an order.
    connections: BTreeMap<Addr, LinkId>,
    /// How many full syncs the source had served before it was made one.
    earlier_syncs: u32,
    /// The master, while it has stepped down and still has its clients.
    unblocking: Option<Addr>,
}

impl Parking {
    pub fn park(
        &mut self,
        ctx: &mut Context,
        roster: &mut Roster,
        memory: &Memory,
        addr: &Addr,
    ) -> Result<(), Refusal> {
        self.order(ctx, roster, memory, addr, RoleChange::Park)
    }

    /// A proxy can repeat a blocked pop only if that has ended in `-UNBLOCKED`. A server that drops its clients in the same
    /// breath never sends that reply, so with proxies it steps down one round trip earlier. [`Self::has_drained`] goes on.
    pub fn park_master(&mut self, ctx: &mut Context, roster: &mut Roster, memory: &Memory) -> Result<(), Refusal> {
        let master = roster.master.addr().clone();
        self.unblocking = roster.proxies.are_present(ctx.now()).then(|| master.clone());
        let change = if self.unblocking.is_some() { RoleChange::Unblock } else { RoleChange::Park };
        self.order(ctx, roster, memory, &master, change)
    }

    fn order(
        &mut self,
        ctx: &mut Context,
        roster: &mut Roster,
        memory: &Memory,
        addr: &Addr,
        change: RoleChange<'_>,
    ) -> Result<(), Refusal> {
        let connection = roster.server(addr).and_then(|it| it.probe().link.connection()).ok_or(Refusal::NotYet)?.id;
        data::change_role(ctx, roster, memory, addr, change)?;
        self.connections.insert(addr.clone(), connection);
        Ok(())
    }

    pub fn make_source(
        &mut self,
        ctx: &mut Context,
        roster: &mut Roster,
        memory: &Memory,
        addr: &Addr,
    ) -> Result<(), Refusal> {
        self.earlier_syncs = roster.server(addr).and_then(Server::info).map_or(0, |info| info.full_syncs);
        data::change_role(ctx, roster, memory, addr, RoleChange::ServeAsSource)
    }

    pub fn commands(&self, server: &Server) -> bool {
        server.probe().link.is_up() && self.connections.get(server.addr()).copied() == server.probe().link.id()
    }

    pub fn holds(&self, server: &Server) -> bool {
        self.has_obeyed(server) && self.unblocking.as_ref() != Some(server.addr())
    }

    fn has_obeyed(&self, server: &Server) -> bool {
        self.commands(server) && server.order_state() == Some(&OrderState::Obeyed) && server.is_parked()
    }

    /// Before Redis 7, a parked master drops its replicas, and may refuse them in a way that costs each a full sync.
    /// So they are parked first. Returns whether that is done, or has been tried for long enough `since`.
    pub fn detach_replicas(&mut self, ctx: &mut Context, roster: &mut Roster, memory: &Memory, since: Time) -> bool {
        if roster.master.info().and_then(Info::release).is_none_or(Release::keeps_replicas_when_demoted) {
            return true;
        }
        let is_due = |it: &&Server| it.is_streaming() && it.follows(ctx, roster.master.addr()) && !self.commands(it);
        for addr in roster.replicas.iter().filter(is_due).map(|replica| replica.addr().clone()).collect::<Vec<_>>() {
            _ = self.park(ctx, roster, memory, &addr);
        }
        !self.awaits_any(ctx, roster, since)
    }

    pub fn awaits_any(&self, ctx: &mut Context, roster: &Roster, since: Time) -> bool {
        let awaited = roster.servers().filter(|server| self.commands(server) && server.has_open_order());
        awaited.map(|server| server.probe().patience_ends(since)).max().is_some_and(|ends| !ctx.overdue(ends))
    }

    /// Parks every member that answers. The election of `epoch` was won at `since`.
    pub fn gather(
        &mut self,
        scope: &mut Scope<'_>,
        epoch: Epoch,
        since: Time,
    ) -> Result<Option<CompleteCopies>, Abort> {
        let Scope { ctx, roster, memory, .. } = scope;
        let is_due = |server: &&Server| data::answers(ctx, roster, memory, server) && !self.commands(server);
        for addr in roster.servers().filter(is_due).map(|server| server.addr().clone()).collect::<Vec<_>>() {
            // One that is not parked does not count as heard.
            _ = self.park(ctx, roster, memory, &addr);
        }
        let connections = roster.servers().filter(|it| self.commands(it)).filter_map(|it| it.probe().link.connection());
        let asked_from = connections.map(|connection| connection.since).fold(since, Time::max);
        let up_to_date = mandate::is_up_to_date(scope, epoch, asked_from);

        let Scope { ctx, roster, memory, .. } = scope;
        // One that is not needed as a witness may still have more, or be the preferred one.
        if self.awaits_any(ctx, roster, since) {
            return Ok(None);
        }
        match usable_copies(ctx, roster, memory, |server| self.holds(server)) {
            Ok(complete) if up_to_date => Ok(Some(complete)),
            _ if !ctx.overdue(since + roster.options().down_after.max(ctx.tuning.ping_period)) => Ok(None),
            Ok(_) => Err(Abort::NotElected { rival: None }),
            Err(doubt) => Err(Abort::InDoubt(doubt)),
        }
    }

    /// Whether `chosen` has caught up with `source`, which was made a master for that purpose at `since`.
    pub fn has_copied(
        &self,
        ctx: &mut Context,
        roster: &mut Roster,
        memory: &Memory,
        pair: &Transfer,
        since: Time,
    ) -> Result<bool, Abort> {
        let deadline = since + roster.options().failover_timeout;
        let (source, chosen) = self.both(roster, pair)?;
        // A full sync takes as long as it takes, and would take no less in the next attempt.
        let is_syncing = source.info().is_some_and(|info| !info.replicas.is_empty())
            && ![source, chosen].iter().any(|it| it.probe().is_silent_for(ctx, roster.options().down_after));
        if !is_syncing && ctx.overdue(deadline) {
            return Err(failure("it did not get the last writes within failover-timeout"));
        }
        let syncs_each = |info: &Info| {
            info.full_syncs.saturating_sub(self.earlier_syncs).div_ceil(info.replicas.len().max(1) as u32)
        };
        if source.info().is_some_and(|info| syncs_each(info) > MOST_SYNCS_EACH) {
            return Err(failure("its full sync keeps failing"));
        }
        if source.has_open_order() || chosen.has_open_order() {
            return Ok(false);
        }
        if source.upstream().is_some() {
            return Err(failure("the server with the last writes would not feed it"));
        }
        // The election has decided that it needs this copy, which equal offsets do not overrule. They count once it streams.
        let told = chosen.follows(ctx, &pair.from);
        let caught_up = told && chosen.upstream().is_some_and(|it| it.link_up) && has_all_of(memory, chosen, source);
        if let Some(chosen) = roster.server_mut(&pair.to).filter(|_| !caught_up) {
            match chosen.order_state() {
                Some(OrderState::Failed(why)) => return Err(failure(why)),
                _ if told => chosen.poll(ctx, since),
                _ => data::change_role(ctx, roster, memory, &pair.to, RoleChange::CopyFrom(&pair.from))
                    .map_err(|_| failure("it may not copy the server with the last writes"))?,
            }
        }
        // A master's first replica gives it a new history.
        roster.server_mut(&pair.from).into_iter().for_each(|source| source.poll(ctx, since));
        Ok(caught_up)
    }

    /// Whether the source, told to park at `since`, has done so, and the chosen replica has its very last byte.
    /// An error says why it never will.
    pub fn has_drained(
        &mut self,
        ctx: &mut Context,
        roster: &mut Roster,
        memory: &Memory,
        pair: &Transfer,
        since: Time,
    ) -> Result<bool, String> {
        let Transfer { from, to } = pair;
        if roster.server(from).is_some_and(|source| self.has_obeyed(source)) && self.unblocking.take().is_some() {
            self.park(ctx, roster, memory, from).map_err(|_| format!("{from} cannot be parked"))?;
        }
        let source = roster.server(from).filter(|source| self.commands(source));
        let (source, chosen) = source.zip(roster.server(to)).ok_or(format!("the connection to {from} was lost"))?;
        if let Some(OrderState::Failed(why)) = source.order_state() {
            return Err(format!("{from} cannot be parked: {why}"));
        }
        if self.holds(source) && has_all_of(memory, chosen, source) {
            return Ok(true);
        }
        if ctx.overdue(since + DRAIN_LIMIT.min(roster.options().down_after / 2)) {
            return Err(format!("{to} did not get the last writes of {from}"));
        }
        if self.holds(source) {
            roster.server_mut(to).into_iter().for_each(|chosen| chosen.poll(ctx, since));
        }
        Ok(false)
    }

    fn both<'a>(&self, roster: &'a Roster, pair: &Transfer) -> Result<(&'a Server, &'a Server), Abort> {
        let find = |addr: &Addr| roster.servers().find(|server| server.addr() == addr && self.commands(server));
        find(&pair.from).zip(find(&pair.to)).ok_or_else(|| failure("a connection was lost"))
    }
}

fn failure(why: &str) -> Abort {
    Abort::PromotionFailed(why.to_owned())
}

fn has_all_of(memory: &Memory, replica: &Server, source: &Server) -> bool {
    let positions = [replica, source].map(|server| server.info_on_this_link()?.point().map(Position::at));
    matches!(positions, [Some(own), Some(theirs)] if memory.copies().compare(&own, &theirs).holds_all())
}
