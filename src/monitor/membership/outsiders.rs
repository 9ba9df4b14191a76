//! Hellos of unknown sentinels. One that watches another deployment under the same group name must neither become
//! a voter nor name our master, so the master that it names is looked at first.

use std::time::Duration;

use crate::monitor::base::{Context, Time};
use crate::monitor::data::{Memory, OutsideSentinel};
use crate::monitor::watch::{PeerLinks, Role, Roster, Server};
use crate::wire::{Addr, Epoch, Hello};

/// How many servers outside the group are looked at in one time.
const MAX_CLAIMS: usize = 4;
/// How long such a server has to answer.
const PATIENCE: Duration = Duration::from_secs(1);
/// A claim is dropped when it has not been repeated for this many publish periods.
const SILENT_PERIODS: u32 = 5;

/// Unknown sentinels name `server` as the group's master.
struct Claim {
    server: Server,
    since: Time,
    last_heard: Time,
    /// Their last hello, until it has been judged.
    hello: Option<Hello>,
}

#[derive(Default)]
pub struct Outsiders {
    claims: Vec<Claim>,
}

enum Verdict {
    Accept,
    Refuse,
    Wait,
}

impl Outsiders {
    pub fn servers_mut(&mut self) -> impl Iterator<Item = &mut Server> {
        self.claims.iter_mut().map(|claim| &mut claim.server)
    }

    /// The masters of those whose hellos are being refused.
    pub fn refused(&self) -> impl Iterator<Item = &Addr> {
        self.claims.iter().filter(|claim| claim.hello.is_none()).map(|claim| claim.server.addr())
    }

    /// Whether the hello counts at once. If not, `step` gives it back when it does.
    pub fn admit(
        &mut self,
        ctx: &mut Context,
        links: &PeerLinks,
        roster: &Roster,
        memory: &mut Memory,
        hello: &Hello,
    ) -> bool {
        // With nothing left of the group as we knew it, any news is better than none.
        let all_gone = roster.master.is_no_live_master()
            && roster.peers.iter().all(|peer| {
                peer.down_since.is_some() || ctx.now().since(peer.last_hello) > ctx.tuning.publish_period * 2
            })
            && roster.replicas.iter().all(|replica| {
                replica.is_down() || replica.info().is_some_and(|info| memory.copies().is_unrelated(info))
            });
        if all_gone || ctx.names.same(roster.master.addr(), &hello.master) {
            return true;
        }
        if let Some(index) = roster.find_replica(ctx, &hello.master) {
            let is_at_a_peers = roster.peers.iter().any(|peer| ctx.names.same(&links[peer.link].addr, &hello.sender));
            let may_be_a_peer = is_at_a_peers && hello.config_epoch == Epoch::ZERO;
            let sentinel = OutsideSentinel { addr: hello.sender.clone(), heard: ctx.now(), may_be_a_peer };
            memory.owners_mut().note_outside_sentinel(roster, &roster.replicas[index], sentinel);
        }
        let now = ctx.now();
        if let Some(claim) = self.claims.iter_mut().find(|claim| *claim.server.addr() == hello.master) {
            (claim.last_heard, claim.hello) = (now, Some(hello.clone()));
        } else if self.claims.len() < MAX_CLAIMS {
            let server = roster.new_server(ctx, hello.master.clone(), Role::Master);
            self.claims.push(Claim { server, since: now, last_heard: now, hello: Some(hello.clone()) });
        }
        ctx.agenda.wake(roster.job());
        false
    }

    /// Returns a hello that has turned out to be from one of our own.
    pub fn step(&mut self, ctx: &mut Context, roster: &Roster, memory: &Memory) -> Option<Hello> {
        for index in (0..self.claims.len()).rev() {
            let claim = &mut self.claims[index];
            claim.server.step(ctx, roster.options().down_after, ctx.tuning.ping_period);
            let accepted = match claim.judge(ctx, roster, memory) {
                Verdict::Wait => continue,
                Verdict::Accept => claim.hello.take(),
                Verdict::Refuse => {
                    claim.hello = None;
                    None
                }
            };
            if accepted.is_some() || ctx.due(claim.last_heard + ctx.tuning.publish_period * SILENT_PERIODS) {
                self.claims.remove(index).server.close(ctx);
            }
            if accepted.is_some() {
                ctx.agenda.wake(roster.job());
                return accepted;
            }
        }
        None
    }
}

impl Claim {
    fn judge(&self, ctx: &mut Context, roster: &Roster, memory: &Memory) -> Verdict {
        let Some(hello) = &self.hello else { return Verdict::Refuse };
        let (claimed, master) = (&self.server, &roster.master);
        let heard_both = claimed.info().is_some() && (master.info().is_some() || master.is_no_live_master());
        if !heard_both && !claimed.is_no_live_master() && !ctx.overdue(self.since + PATIENCE) {
            return Verdict::Wait;
        }
        let related = claimed.is_same_process(ctx, master)
            || master.follows(ctx, claimed.addr())
            || claimed.follows(ctx, master.addr())
            || claimed.info().is_some_and(|info| memory.copies().is_related(info));
        let foreign = claimed.info().is_some_and(|info| info.has_keys && memory.copies().is_unrelated(info));
        let harmless = hello.config_epoch <= roster.config_epoch() || master.is_no_live_master();
        if related || (harmless && !foreign) { Verdict::Accept } else { Verdict::Refuse }
    }
}
