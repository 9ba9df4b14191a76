//! What ends TILT early. It guards against acting on what was true before a stall, so it may end once all of that is renewed.

use super::peer::Activity;
use super::peer_link::PeerLinks;
use super::roster::Roster;
use crate::monitor::base::{Context, Time};

/// Asks every server and peer. Returns whether all have answered a question from after `since`, and no peer has a later
/// configuration or is about to make one.
pub fn refresh_all(ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, since: Time) -> bool {
    let (subject, ours, mut is_fresh) = (roster.subject(), roster.config_epoch(), true);
    for server in roster.servers_mut().filter(|server| server.info_since(since).is_none()) {
        server.refresh(ctx, since);
        is_fresh = false;
    }
    for peer in &mut roster.peers {
        let said = peer.description_since(since).filter(|said| said.config_epoch <= ours);
        if !said.is_some_and(|said| matches!(said.activity, Activity::Idle | Activity::NotWatching)) {
            peer.inquire(ctx, links, &subject, since);
            is_fresh = false;
        }
    }
    is_fresh
}
