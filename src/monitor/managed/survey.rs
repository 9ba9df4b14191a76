//! Turns what the servers have answered into the plain values that the rules work on.

use super::rules::{File, Reading, Situation, members};
use super::store::{Store, member_at};
use crate::monitor::base::Context;
use crate::monitor::data::{self, Memory};
use crate::monitor::watch::{Roster, Server};
use crate::wire::{Addr, Configuration, Epoch, Info, Release};

/// Of the servers that answer, and are `heard`.
pub fn survey(
    ctx: &Context,
    roster: &Roster,
    memory: &Memory,
    store: &Store,
    is_informed: bool,
    heard: impl Fn(&Server) -> bool,
) -> Situation {
    let latest = store.latest().map(|latest| &**latest);
    let servers = roster.servers().filter(|server| heard(server) && can_be_read(ctx, roster, memory, server));
    let mut readings: Vec<Reading> = Vec::new();
    for reading in servers.filter_map(|server| read(ctx, roster, latest, memory, server)) {
        // One process under two addresses is one witness.
        if readings.iter().all(|other| other.process != reading.process) {
            readings.push(reading);
        }
    }
    let is_outdated = latest.is_some() && store.in_force(roster).is_none();
    // A replay that has skipped something may have skipped a marker.
    let are_markers_void = is_outdated || roster.servers().filter_map(Server::info).any(Info::has_failed_replay);
    readings.iter_mut().for_each(|reading| _ = reading.marker.take_if(|_| are_markers_void));
    let listed = roster.servers().map(|server| spelled(ctx, latest, server));
    Situation {
        latest: store.latest().cloned(),
        is_outdated,
        is_informed,
        members: members(latest, is_informed, listed),
        named: roster.master.addr().clone(),
        readings,
        wait_replicas: roster.options().wait_replicas,
    }
}

/// Its release, if that has no functions.
pub fn unsupported_release(server: &Server) -> Option<Release> {
    server.last_info().and_then(Info::release).filter(|release| !release.has_functions())
}

/// The member that answers in its place, because its name still leads to an IP address that has changed hands.
pub fn answering_instead<'a>(roster: &'a Roster, server: &Server) -> Option<&'a Addr> {
    let found = server.info_on_this_link().and(server.inspection())?;
    let (listed, settings) = (server.addr(), found.settings.as_ref().ok()?);
    let name = settings.own_name.as_ref().filter(|&name| listed.host.is_name() && *name != listed.host)?;
    roster.servers().map(Server::addr).find(|other| other.host == *name && other.port == listed.port)
}

/// No election could get above it, so its copy would outrank every later one.
pub fn implausible_epoch(ctx: &Context, server: &Server) -> Option<Epoch> {
    server.marker().map(|marker| marker.epoch).filter(|&epoch| !ctx.is_plausible(epoch))
}

pub fn can_be_read(ctx: &Context, roster: &Roster, memory: &Memory, server: &Server) -> bool {
    data::answers(ctx, roster, memory, server)
        && server.inspection().is_some()
        && unsupported_release(server).is_none()
        && answering_instead(roster, server).is_none()
        && implausible_epoch(ctx, server).is_none()
}

fn spelled(ctx: &Context, latest: Option<&Configuration>, server: &Server) -> Addr {
    latest.and_then(|latest| member_at(ctx, latest, server.addr())).unwrap_or(server.addr()).clone()
}

fn read(
    ctx: &Context,
    roster: &Roster,
    latest: Option<&Configuration>,
    memory: &Memory,
    server: &Server,
) -> Option<Reading> {
    let (info, settings) = (server.info()?, server.inspection()?.settings.as_ref().ok());
    let (at, chain) = (info.point()?, memory.copies().chain());
    Some(Reading {
        addr: spelled(ctx, latest, server),
        process: info.run_id?,
        is_master: info.is_master(),
        is_streaming: info.upstream.as_ref().is_some_and(|upstream| upstream.link_up),
        marker: server.marker().filter(|marker| latest.is_some_and(|latest| latest.group == marker.group)).cloned(),
        at,
        forked_from: info.forked_from.filter(|_| !info.lacks_backlog()),
        has_ancestry: info.has_ancestry(),
        has_keys: info.has_keys,
        may_hide_a_flush: info.may_hide_a_flush(),
        is_superseded: chain.includes(at.history) && !chain.is_latest(at.history),
        file: match info.has_append_only_file {
            true if settings.is_some_and(|it| it.syncs_every_write) && !info.awaits_first_rewrite => File::Synced,
            true => File::AppendOnly,
            false => File::Snapshot,
        },
        priority: server.priority(),
        preference: roster.preference(ctx, server),
        fence: settings.map(|settings| settings.fence),
        release: info.release(),
    })
}
