//! A leader that was away may not know what a copy lacks. So unless it saw that copy stream to the end, it asks its peers.

use std::time::Duration;

use crate::monitor::base::{Context, Time};
use crate::monitor::watch::{Description, Peer, PeerLinks, Roster, Server};

/// An objection lapses unless it is repeated.
const LIFETIME: Duration = Duration::from_secs(2);

fn objection<'a>(ctx: &Context, roster: &Roster, peer: &'a Peer) -> Option<&'a Description> {
    let since = roster.master.down_since()?.max(ctx.now().minus(LIFETIME));
    peer.description_since(since).filter(|said| !said.worse_copies.is_empty())
}

pub fn stand_against(ctx: &Context, roster: &Roster, replica: &Server) -> bool {
    let mut objections = roster.peers.iter().filter_map(|peer| objection(ctx, roster, peer));
    objections.any(|said| said.worse_copies.contains(&ctx.show(replica.addr()).to_string()))
}

/// Whether every peer within reach has had its say `since`, or its chance.
pub fn are_in(ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster, since: Time) -> bool {
    let (subject, mut all) = (roster.subject(), true);
    for peer in &mut roster.peers {
        if peer.is_reachable(links) && peer.description_since(since).is_none() {
            peer.inquire(ctx, links, &subject, since);
            all &= ctx.overdue(links[peer.link].probe.patience_ends(since));
        }
    }
    all
}

/// Keeps asking those who object, so as to go ahead the moment that they stop.
pub fn follow_up(ctx: &mut Context, links: &mut PeerLinks, roster: &mut Roster) {
    let Some(since) = roster.master.down_since() else { return };
    for index in 0..roster.peers.len() {
        if objection(ctx, roster, &roster.peers[index]).is_some() {
            let subject = roster.subject();
            roster.peers[index].inquire(ctx, links, &subject, since);
        }
    }
}
