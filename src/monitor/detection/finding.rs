//! What is said about a master that stays although its restart has, or may have, cost data.

use std::time::Duration;

use crate::monitor::base::{Context, Time};
use crate::monitor::data::{self, Memory, Order, Position};
use crate::monitor::watch::Roster;

/// Long enough for an alert to be read.
const SHOWN_FOR: Duration = Duration::from_secs(3600);

pub struct Finding {
    sentence: String,
    since: Time,
}

impl Finding {
    /// To be called before the master, which started at `start`, is trusted. Logs what it finds.
    pub fn of(ctx: &mut Context, roster: &Roster, memory: &Memory, start: &Position) -> Option<Self> {
        let furthest = memory.copies().furthest()?;
        let offset = |position: &Position| position.last_seen().map_or(0, |point| point.offset);
        let bytes = offset(&furthest).saturating_sub(offset(start));
        let (how, lost) = match memory.copies().compare(start, &furthest) {
            _ if !furthest.has_keys() && !start.has_keys() => return None,
            Order::Behind if *start == Position::Empty => ("empty, and the data that it had is lost".to_owned(), bytes),
            Order::Behind if bytes > data::allowance(roster) => {
                (format!("without the last {bytes} bytes of its stream, which are lost"), bytes)
            }
            Order::Unprovable => {
                ("from a file that leaves its position unknown, so its last writes may be lost".to_owned(), 0)
            }
            Order::Ahead | Order::Level | Order::Behind => return None,
        };
        let mut sentence = format!("The master restarted {how}.");
        if roster.policy().confirmations.is_some() {
            sentence += " wait-replicas did not cover that, so confirmed writes may be among them.";
            ctx.history.count_loss(&roster.name().to_string(), lost);
        }
        roster.warn(ctx, &sentence);
        Some(Self { sentence, since: ctx.now() })
    }

    pub fn sentence(&self, now: Time) -> Option<&str> {
        (now.since(self.since) < SHOWN_FOR).then_some(&self.sentence)
    }
}
